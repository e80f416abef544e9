// Many cells of atmospheric chemistry under operator splitting: the lanes on one thread against a loop over
// KPP's Rosenbrock methods, each with its best first step, at equal error.
#include <functional>
#include <memory>
#include <random>

#include "bench/peers/mechanism.hpp"
#include "bench/support/sweep.hpp"
#include "stiffrk/ensemble.h"
#include "testproblems/batch.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;
using Vector = std::vector<double>;

constexpr const char* usage =
    "usage: bench_cells [--method NAME] [--peers REGEX] [--batch-size 0] [--part ratios|sweeps]\n"
    "                   [--format text|csv|json] MECHANISM.so BATCH.so [MECHANISM.so BATCH.so]...\n"
    "BATCH.so exports mechanism_batch_rhs and mechanism_batch_jacobian; see docs/ensembles.md.";

/// The cells differ in their time of day, and by up to a factor of 2 either way in each initial value.
constexpr int kCells = 16;
constexpr int kIntervals = 6;
constexpr double kInterval = 1200;

/// For each interval, the values of all cells.
using Course = std::vector<Vector>;

struct Grid {
    const Mechanism& mechanism;
    const Library& batch;
    int batch_size;
    Vector y0{}, fixed{};
    Course rates{}, reference{};

    void prepare() {
        std::mt19937_64 random(1);
        for (const double y : stiffrk::testproblems::repeated(mechanism.y0, kCells))
            y0.push_back(y * std::exp2(0x1p-63 * static_cast<double>(random()) - 1));
        rates.resize(kIntervals);
        for (int k = 0; k < kIntervals; ++k)
            for (int cell = 0; cell < kCells; ++cell)
                for (const double rate : mechanism.rates_at(
                         mechanism.t0 + cell * kDay / kCells + k * kInterval, mechanism.y0.data()))
                    rates[k].push_back(rate);
        Vector unused(mechanism.reactions);
        fixed.resize(mechanism.fixed_species);
        mechanism.need<void(double*, double*)>("get_rates")(unused.data(), fixed.data());
        constexpr int kRodas4 = 5;
        if (!kpp(kRodas4, kCarried, 1e-10, reference).succeeded()) throw std::runtime_error("no reference");
    }

    Run kpp(int method, double first_step, double rtol, Course& ends) const {
        Run run;
        Vector y = y0, steps(kCells);
        bool solved = true;
        double seconds = 0;
        for (const Vector& constants : rates) {
            seconds += busy_seconds_of([&] {
                for (std::size_t cell = 0; cell < kCells; ++cell) {
                    std::array<int, 8> counts{};
                    if (first_step != kCarried) steps[cell] = first_step;
                    mechanism.set_rates(&constants[cell * mechanism.reactions]);
                    solved &= mechanism.integrate(method, 0, kInterval, &y[cell * mechanism.n], rtol,
                                                  rtol * kAtolOverRtol, &steps[cell], counts.data()) == 0;
                    run.steps += counts[2] / double{kCells * kIntervals};
                }
            });
            ends.push_back(y);
        }
        if (solved) run.seconds = seconds / (kCells * kIntervals);
        return run;
    }

    /// The lanes get copies of the cells, so that they seldom run empty.
    Run lanes(const std::string& method, double first_step, double rtol, Course& ends) const {
        const std::size_t copies = std::max(4, 300 / mechanism.n);
        const auto count = static_cast<int64_t>(copies * kCells);
        const std::unique_ptr<stiffrk_ensemble, void (*)(stiffrk_ensemble*)> handle(
            stiffrk_ensemble_create(mechanism.n, mechanism.reactions, nullptr), stiffrk_ensemble_destroy);
        stiffrk_ensemble* const e = handle.get();
        const auto callback = [&](const char* name) {
            return batch.find<std::remove_pointer_t<stiffrk_batch_fn>>(name);
        };
        stiffrk_solver* const model = stiffrk_ensemble_model(e);
        if (stiffrk_ensemble_set_sparse_batch(e, callback("mechanism_batch_rhs"), mechanism.starts,
                                              mechanism.rows, callback("mechanism_batch_jacobian"),
                                              const_cast<double*>(fixed.data())) ||
            stiffrk_ensemble_set_batch_size(e, batch_size) || stiffrk_set_method(model, method.c_str()))
            throw std::runtime_error(stiffrk_ensemble_message(e));
        stiffrk_set_tolerances(model, rtol, rtol * kAtolOverRtol);
        stiffrk_set_autonomous(model, 1);

        Run run;
        Vector y = stiffrk::testproblems::repeated(y0, copies);
        std::vector<stiffrk_report> reports(count);
        const double share = 1 / static_cast<double>(count * kIntervals);
        bool solved = true;
        double seconds = 0;
        for (const Vector& constants : rates) {
            const Vector parameters = stiffrk::testproblems::repeated(constants, copies);
            seconds += busy_seconds_of([&] {
                solved &= stiffrk_ensemble_solve(e, 0, kInterval, count, y.data(), parameters.data(),
                                                 reports.data()) == 0;
            });
            for (stiffrk_report& report : reports) {
                run.steps += share * static_cast<double>(report.counts[STIFFRK_COUNT_STEPS]);
                run.evaluations += share * static_cast<double>(report.counts[STIFFRK_COUNT_RHS] +
                                                               report.counts[STIFFRK_COUNT_EXTRA_RHS]);
                if (first_step != kCarried) report.h = first_step;
            }
            ends.emplace_back(y.begin(), y.begin() + std::ssize(y0));
        }
        if (solved) run.seconds = share * seconds;
        return run;
    }

    /// Of the root mean square, over the cells and the ends of the intervals, of the worst species.
    [[nodiscard]] double digits(const Course& ends) const {
        double sum = 0;
        for (int k = 0; k < kIntervals; ++k)
            for (std::size_t first = 0; first < y0.size(); first += mechanism.n)
                sum += std::pow(mechanism.error(&ends[k][first], &reference[k][first]), 2);
        return -0.5 * std::log10(sum / (kCells * kIntervals) + 1e-30);
    }
};

struct Contestant {
    std::string name;
    bool is_ours;
    std::function<Run(double rtol, Course& ends)> solve;
    std::vector<SweepPoint> sweep{};

    [[nodiscard]] Run run(const Grid& grid, double decades) const {
        Course ends;
        Run result = solve(std::pow(10.0, -decades), ends);
        result.digits = grid.digits(ends);
        return result;
    }
    [[nodiscard]] double seconds(double digits) const { return read_sweep(sweep, digits).seconds; }
};

/// Ours come first.
std::vector<Contestant> contestants(const Grid& grid, const std::string& method, const std::string& peers) {
    std::vector<Contestant> all;
    for (const auto& [label, size] : kFirstSteps)
        all.push_back({method + " " + label, true, std::bind_front(&Grid::lanes, &grid, method, size)});
    for (const auto& [label, size] : kFirstSteps)
        for (int k = 0; k < std::ssize(kKppMethods); ++k)
            if (const std::string name = std::string("KPP ") + kKppMethods[k] + " " + label;
                matches(name, peers))
                all.push_back({name, false, std::bind_front(&Grid::kpp, &grid, k + 1, size)});
    if (all.back().is_ours) throw std::runtime_error("no peer matches " + peers);
    return all;
}

/// Tightens the tolerance until the digits have sufficed twice, or a peer's steps are too many to matter.
void sweep(const Grid& grid, Contestant& contestant, double most_steps) {
    for (int k = 1, sufficient = 0; k <= 20 && sufficient < 2; ++k) {
        const Run run = contestant.run(grid, 0.5 * k);
        if (run.succeeded() && std::isfinite(run.digits)) contestant.sweep.push_back({0.5 * k, run});
        sufficient = run.digits >= kDigits.back() ? sufficient + 1 : 0;
        if (run.steps > most_steps) break;
    }
}

Contestant& fastest(std::vector<Contestant>& all, bool is_ours, double digits) {
    return *std::ranges::min_element(all, {}, [&](const Contestant& c) {
        return std::pair{c.is_ours != is_ours, c.seconds(digits)};
    });
}

void measure(const Grid& grid, std::vector<Contestant> all, Table& ratios, Table& sweeps) {
    for (Contestant& contestant : all)
        sweep(grid, contestant,
              contestant.is_ours || all[0].sweep.empty() ? INFINITY : 2 * all[0].sweep.back().run.steps);
    const std::string name = grid.mechanism.library.path.stem();
    for (const double digits : kDigits) {
        // The two best are timed again, in turns, at the tolerances that give these digits.
        const std::array pair{&fastest(all, true, digits), &fastest(all, false, digits)};
        const auto decades = [&](std::size_t k) { return read_sweep(pair[k]->sweep, digits).decades; };
        if (std::isnan(decades(0) + decades(1))) continue;
        const std::vector<Run> runs =
            best_runs(2, [&](std::size_t k) { return pair[k]->run(grid, decades(k)); });
        ratios.rows.push_back({name, 1.0 * grid.mechanism.n, digits, 1e6 * runs[0].seconds, runs[0].digits,
                               runs[0].steps, 1e6 * runs[1].seconds, runs[1].digits, runs[1].steps,
                               runs[1].seconds / runs[0].seconds, pair[0]->name, pair[1]->name});
    }
    for (const Contestant& contestant : all)
        for (const auto& [decades, run] : contestant.sweep)
            sweeps.rows.push_back(
                {name, contestant.name, decades, run.digits, 1e6 * run.seconds, run.steps, run.evaluations});
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {{"--method", "auto"},
                                                  {"--peers", "."},
                                                  {"--batch-size", "0"},
                                                  {"--part", "ratios"},
                                                  {"--format", "text"}};
    const std::vector<std::string> paths = parse_options(words, options, usage);
    const Format format = format_named(options["--format"], usage);
    if (paths.empty() || paths.size() % 2 != 0 || !matches(options["--part"], "^(ratios|sweeps)$"))
        throw std::runtime_error(usage);
    Table ratios{"ratios",
                 {"mechanism", "n", "goal", "us", "digits", "steps", "peer_us", "peer_digits", "peer_steps",
                  "speedup", "ours", "peer"}};
    Table sweeps{"sweeps", {"mechanism", "solver", "decades", "digits", "us", "steps", "calls"}};
    for (std::size_t k = 0; k < paths.size(); k += 2) {
        const Mechanism mechanism(paths[k]);
        const Library batch(paths[k + 1]);
        Grid grid{mechanism, batch, std::stoi(options["--batch-size"])};
        grid.prepare();
        measure(grid, contestants(grid, options["--method"], options["--peers"]), ratios, sweeps);
    }
    print(options["--part"] == "sweeps" ? std::vector{sweeps, ratios} : std::vector{ratios}, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
