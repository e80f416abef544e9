// Large grids: `auto`, given only the pattern of J, against CVODE with GMRES at its best; and single runs.
#include <sys/resource.h>

#include "bench/peers/cvode_gmres.hpp"
#include "bench/support/sweep.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;
using namespace stiffrk::testproblems;

constexpr const char* usage =
    "usage: bench_large [--peer CVODE.so] [--rtol NUMBER] [--solver auto|gmres|klu|matrix-free] [--threads "
    "COUNT] "
    "[--format text|csv|json] FIELD...\n"
    "With a peer, compares at equal error. Without, makes one run of each field, such as ignition-20.";

struct Setup {
    std::string solver = "auto";
    int threads = 1;
};

struct Result {
    Run run;
    double iterations = 0;
    std::string solver;
};

Result solve(const Field& field, const Setup& setup, double rtol, std::vector<double>& y) {
    const Pattern pattern = setup.solver == "matrix-free" ? Pattern{} : field.pattern();
    Result result;
    result.run.seconds = seconds_of([&] {
        const Handle handle = make_handle(field, rtol);
        stiffrk_solver* const s = handle.get();
        const stiffrk_status chosen = pattern.rows.empty()
                                          ? stiffrk_set_jacobian_product(s, nullptr)
                                          : stiffrk_set_linear_solver(s, setup.solver.c_str());
        if (!pattern.rows.empty())
            stiffrk_set_sparse_jacobian(s, pattern.column_starts.data(), pattern.rows.data(), nullptr);
        if (chosen != STIFFRK_OK || stiffrk_set_threads(s, setup.threads) != STIFFRK_OK ||
            stiffrk_set_concurrent_callbacks(s, 1) != STIFFRK_OK ||
            stiffrk_solve(s, 0, field.t_end, y.data()) != STIFFRK_OK)
            throw std::runtime_error(stiffrk_message(s));
        const auto count = [&](int32_t counter) { return static_cast<double>(stiffrk_count(s, counter)); };
        result.run.evaluations = count(STIFFRK_COUNT_RHS) + count(STIFFRK_COUNT_EXTRA_RHS);
        result.run.steps = count(STIFFRK_COUNT_STEPS);
        result.iterations = count(STIFFRK_COUNT_LINEAR_ITERATIONS);
        result.solver = stiffrk_linear_solver(s);
    });
    return result;
}

double peak_megabytes() {
    rusage used{};
    getrusage(RUSAGE_SELF, &used);
    return std::round(static_cast<double>(used.ru_maxrss) / 1024);
}

/// The reference is ours, and CVODE can have digits only as far as it agrees with that.
void compare(const std::string& name, const Setup& setup, const Library& library, Table& table) {
    constexpr std::array kDigits{4.0, 7.0};
    const Field field = make_field(name);
    std::vector<double> reference = field.y0;
    solve(field, {}, 1e-10, reference);
    const auto measure = [&](const auto& solver, double decades) {
        std::vector<double> y = field.y0;
        Run run = solver(std::pow(10, -decades), y);
        run.digits = field.correct_digits(y, reference);
        return run;
    };

    // Each setting of the peer is tried once, and a digit is taken to cost a factor of 1.4.
    std::vector<CvodeGmres> peers;
    for (const bool preconditioned : {true, false})
        for (const int dimension : {5, 15}) peers.emplace_back(library, field, dimension, preconditioned);
    CvodeGmres* best = nullptr;
    double least = INFINITY;
    for (CvodeGmres& peer : peers) {
        const auto trial = [&] {
            return measure([&](double rtol, auto& y) { return peer.solve(rtol, y); }, 7);
        };
        const Run run = in_child(trial, best == nullptr ? 60 : 2 + static_cast<unsigned>(least * 30));
        if (const double cost = run.seconds * std::pow(1.4, -run.digits); cost < least)
            least = cost, best = &peer;
    }
    if (best == nullptr) throw std::runtime_error("CVODE fails on " + name);

    const std::array<std::function<Run(double, std::vector<double>&)>, 2> solvers{
        [&](double rtol, auto& y) { return solve(field, setup, rtol, y).run; },
        [&](double rtol, auto& y) { return best->solve(rtol, y); }};
    std::array<std::vector<SweepPoint>, 2> sweeps;
    for (int k = 4; k <= 22; ++k) {
        for (size_t s = 0; s < solvers.size(); ++s) {
            if (std::ranges::count_if(sweeps[s],
                                      [&](const auto& p) { return p.run.digits > kDigits.back(); }) >= 3)
                continue;
            const auto trial = [&] { return measure(solvers[s], k / 2.0); };
            if (const Run run = s == 0 ? trial() : in_child(trial, 2 + static_cast<unsigned>(least * 100));
                run.succeeded())
                sweeps[s].push_back({k / 2.0, run});
        }
    }
    for (const double digits : kDigits) {
        const double ours = read_sweep(sweeps[0], digits).seconds,
                     theirs = read_sweep(sweeps[1], digits).seconds;
        table.rows.push_back({name, 1.0 * field.n(), digits, ours, theirs, theirs / ours, best->name()});
    }
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--peer", ""}, {"--rtol", "1e-4"}, {"--solver", "auto"}, {"--threads", "1"}, {"--format", "text"}};
    const std::vector<std::string> names = parse_options(words, options, usage);
    if (names.empty()) throw std::runtime_error(usage);
    const Format format = format_named(options["--format"], usage);
    const Setup setup{options["--solver"], std::stoi(options["--threads"])};
    Table ratios{"at equal error",
                 {"field", "n", "digits", "seconds", "CVODE", "speedup", "its best setting"}};
    Table runs{
        "runs",
        {"field", "n", "solver", "seconds", "steps", "calls", "iterations", "ms_per_iteration", "peak_mb"}};
    for (const std::string& name : names) {
        if (!options["--peer"].empty()) {
            compare(name, setup, Library(options["--peer"]), ratios);
            continue;
        }
        const Field field = make_field(name);
        std::vector<double> y = field.y0;
        const Result r = solve(field, setup, std::stod(options["--rtol"]), y);
        runs.rows.push_back({name, 1.0 * field.n(), r.solver, r.run.seconds, r.run.steps, r.run.evaluations,
                             r.iterations, 1e3 * r.run.seconds / r.iterations, peak_megabytes()});
    }
    print({runs.rows.empty() ? ratios : runs}, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
