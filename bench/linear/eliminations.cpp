// What each linear solver earns: whole solves with it and without it, in the geometric mean over those cases
// of one common list that it takes.
#include <functional>
#include <iterator>
#include <numeric>
#include <sstream>

#include "bench/support/network.hpp"
#include "capi/solver.hpp"
#include "testproblems/fields.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/harness/options.hpp"
#include "testproblems/legacy_arguments.hpp"

namespace {

using namespace stiffrk::bench;
using namespace stiffrk::testproblems;

constexpr const char* usage =
    "usage: bench_eliminations [--only REGEX] [--format text|csv|json]\n"
    "Each case is timed without the solver that served most of its steps, and without each part that has\n"
    "changed its result. REGEX picks among the cases.";

/// Every problem of a group is solved by each of its methods. None has under 5 unknowns, since the rivals of
/// `inverse` need vectors of 8. After the name of a problem:
///   .full, .sparse   the storage of J, where it is not the natural one;
///   .crossed         the equations in swapped pairs, as a DAE may list them, which needs row swaps;
///   .grid            a field of fields.hpp, of which only the pattern is given;
///   .legacy          through the drop-in with IWORK(1) = 1.
struct Group {
    const char* methods;
    double rtol;
    const char* problems;
};

constexpr Group kGroups[] = {
    {"auto radau5 sdirk4", 1e-6,
     "amplifier chemakzo hires transamp nonlocal-5 nonlocal-7 nonlocal-6.crossed "
     "nonlocal-9 nonlocal-12 nonlocal-14 nonlocal-17 nonlocal-20 nonlocal-24 nonlocal-33 nonlocal-50 "
     "nonlocal-10.crossed nonlocal-16.crossed nonlocal-22.crossed nonlocal-32.crossed nonlocal-50.crossed "
     "pollu network-12 network-20 network-35 network-70 cusp bruss2d-18 bruss2d-128 bruss2d-128.full "
     "bruss2d-32.crossed bruss2d-128.crossed hs-5.5 bruss1d-40 bruss1d-200.full bruss1d-1000 fem-24 fem-2000 "
     "medakzo lopsided-30 lopsided-1000 lopsided-200.crossed bruss1d-40.crossed bruss1d-1000.crossed "
     "medakzo.crossed transamp.sparse pollu.sparse cusp.sparse bruss1d-1000.sparse"},
    {"radau", 1e-9, "hires pollu nonlocal-20 nonlocal-50.crossed bruss1d-1000 bruss1d-1000.crossed"},
    {"auto radau5 sdirk4", 1e-4,
     "nonlocal-100 nonlocal-200 nonlocal-100.crossed nonlocal-200.crossed nonlocal-400.crossed bruss2d-800 "
     "bruss2d-800.crossed bruss1d-10000 bruss1d-10000.crossed lopsided-10000"},
    {"auto radau5", 1e-3, "nonlocal-400 bruss2d-1250.sparse bruss2d-3200.sparse"},
    {"auto radau5", 1e-3, "front-10.grid kinetics-7.grid ignition-11.grid front-16.grid"},
    {"auto", 1e-3, "brusselator-56.grid ozone-56.grid kinetics-10.grid"},
    {"radau5 radau", 1e-4, "linear-400.legacy linear-600.legacy linear-900.legacy"}};

/// These serve beside a solver, and so never give a run its name.
constexpr const char* kParts[] = {"single", "unpacking", "dissection", "hessenberg"};

struct Request {
    std::string without{};
    const char* library = "auto";
    bool names_solver = false;  ///< which slows the run
};

struct Result {
    double seconds = NAN;
    std::vector<double> y;
    std::string solver{};
};

using Subject = std::function<Result(const Request&)>;

std::vector<std::string> words_of(const char* text) {
    std::istringstream stream(text);
    return {std::istream_iterator<std::string>(stream), {}};
}

/// A linear system with a full J, which a run factors again and again: decay at rates up to 1e4 towards a
/// level that the mean of y lowers.
struct Linear {
    static double rate(int i, int n) { return 1 + 1e4 * i * i / (static_cast<double>(n) * n); }
    static void f(int n, double t, const double* y, double* dydt) {
        const double level = 2 + std::sin(3 * t) - std::accumulate(y, y + n, 0.0) / n;
        for (int i = 0; i < n; ++i) dydt[i] = rate(i, n) * (level - y[i]);
    }
    static void jacobian(int n, double /*t*/, const double* /*y*/, auto& add) {
        for (int j = 0; j < n; ++j)
            for (int i = 0; i < n; ++i) add(i, j, -rate(i, n) * ((i == j ? 1 : 0) + 1.0 / n));
    }
};

Problem problem_named(const std::string& name) {
    const auto size = [&] { return std::stoi(name.substr(name.find('-') + 1)); };
    if (name.starts_with("network-")) return make_network(size(), 1);
    if (name.starts_with("linear-")) return define<Linear>({.y0 = std::vector<double>(size()), .t_end = 3});
    return make_problem(name);
}

struct Crossed {
    const Problem& problem;
    bool is_band;
    std::vector<double> values = std::vector<double>(problem.jacobian_pattern.rows.size());
};

Handle crossed_handle(Crossed& crossed, double rtol) {
    const Problem& problem = crossed.problem;
    const auto f = [](double t, const double* y, double* dydt, void* user) {
        const Problem& p = static_cast<Crossed*>(user)->problem;
        const int code = p.f(t, y, dydt, p.user());
        for (int i = 0; i < p.n; i += 2) std::swap(dydt[i], dydt[i + 1]);
        return code;
    };
    const auto jacobian = [](double t, const double* y, double* matrix, int32_t ld, void* user) {
        auto& [p, is_band, values] = *static_cast<Crossed*>(user);
        std::ranges::fill(values, 0);
        sparse_jacobian(t, y, values.data(), p.user());
        const Pattern& pattern = p.jacobian_pattern;
        for (int j = 0; j < p.n; ++j)
            for (int k = pattern.column_starts[j]; k < pattern.column_starts[j + 1]; ++k)
                matrix[(pattern.rows[k] ^ 1) + (is_band ? p.upper + 1 - j : 0) + j * ld] = values[k];
        return 0;
    };
    Handle handle(stiffrk_create(problem.n, f, &crossed));
    stiffrk_solver* s = handle.get();
    stiffrk_set_tolerances(s, rtol, rtol * problem.atol_over_rtol);
    if (crossed.is_band)
        stiffrk_set_band_jacobian(s, problem.lower + 1, problem.upper + 1, jacobian);
    else
        stiffrk_set_dense_jacobian(s, jacobian);
    std::vector<double> mass(std::size_t{3} * problem.n);
    for (int j = 0; j < problem.n; ++j) mass[3 * j + 1 + ((j ^ 1) - j)] = 1;
    stiffrk_set_band_mass(s, 1, 1, mass.data(), 3);
    stiffrk_set_stop_times(s, std::ssize(problem.discontinuities), problem.discontinuities.data());
    return handle;
}

Result solve(const Handle& handle, const std::string& method, const Request& request, double t0, double t_end,
             const std::vector<double>& y0) {
    stiffrk_solver* s = handle.get();
    stiffrk_set_method(s, method.c_str());
    stiffrk_set_linear_solver(s, request.library);
    s->config.linear.without = request.without;
    std::map<std::string, int> steps;
    stiffrk_status status = STIFFRK_OK;
    Result result{.y = y0};
    result.seconds = busy_seconds_of([&] {
        status = stiffrk_start(s, t0, t_end, y0.data());
        while (status == STIFFRK_OK && stiffrk_running(s) != 0) {
            status = stiffrk_step(s, request.names_solver ? 1 : INT64_MAX);
            if (request.names_solver) ++steps[stiffrk_linear_solver(s)];
        }
    });
    if (status != STIFFRK_OK) throw std::runtime_error(stiffrk_message(s));
    stiffrk_get_state(s, &t0, result.y.data());
    if (request.names_solver)
        result.solver = std::ranges::max_element(steps, {}, [](const auto& e) { return e.second; })->first;
    return result;
}

Result solve_legacy(const Problem& problem, const std::string& method, double rtol, const Request& request) {
    const bool is_radau5 = method == "radau5";
    LegacyArguments call(is_radau5 ? LegacySolver::radau5 : LegacySolver::radau, problem, rtol);
    const LegacyCallbacks callbacks = legacy_callbacks(problem);
    call.fcn = as_routine(callbacks.fcn);
    call.jac = as_routine(callbacks.jac);
    call.rpar = callbacks.rpar;
    call.IWORK(1) = request.without == "hessenberg" ? 0 : 1;
    const Routine entry = as_routine(is_radau5 ? STIFFRK_F77(radau5) : STIFFRK_F77(radau));
    const double seconds = busy_seconds_of([&] {
        if (call.call(entry) != 1) throw std::runtime_error(problem.name + " fails in the drop-in");
    });
    return {seconds, call.y};
}

Subject make_subject(const std::string& method, const std::string& name, const std::string& form,
                     double rtol) {
    if (form == ".grid") {
        return [=, field = make_field(name)](const Request& request) {
            const Handle handle = make_handle(field, rtol);
            const Pattern pattern = field.pattern();
            stiffrk_set_sparse_jacobian(handle.get(), pattern.column_starts.data(), pattern.rows.data(),
                                        nullptr);
            return solve(handle, method, request, 0, field.t_end, field.y0);
        };
    }
    const Problem problem = problem_named(name);
    return [=](const Request& request) {
        if (form == ".legacy") return solve_legacy(problem, method, rtol, request);
        Crossed crossed{problem, 2 * (problem.lower + problem.upper + 3) <= problem.n};
        const Storage storage = form == ".full"     ? Storage::full
                                : form == ".sparse" ? Storage::sparse
                                                    : Storage::natural;
        return solve(form == ".crossed" ? crossed_handle(crossed, rtol) : make_handle(problem, rtol, storage),
                     method, request, problem.t0, problem.t_end, problem.y0);
    };
}

/// Adds a row for the solver and for each part that takes the case. Where LAPACK could take a solver's place,
/// the faster of it and the next in the table is the rival.
void judge(const std::string& name, const std::string& form, const Subject& subject, Table& table) {
    const bool is_sparse = form == ".sparse" || form == ".grid";
    const Result plain = subject({.names_solver = true});
    const auto add_row = [&](const std::string& part, std::vector<Request> requests) {
        requests.insert(requests.begin(), Request{});
        const std::vector<Run> runs = best_runs(
            requests.size(), [&](std::size_t k) { return Run{subject(requests[k]).seconds}; }, {2, 0.15});
        const bool by_lapack = runs.back().seconds < runs[1].seconds;
        const double rival = std::min(runs[1].seconds, runs.back().seconds);
        table.rows.push_back({name, part, 1e3 * runs[0].seconds,
                              by_lapack ? "lapack" : subject({.without = part, .names_solver = true}).solver,
                              1e3 * rival, rival / runs[0].seconds});
    };
    // The compact LU ends the table, and so has only LAPACK for a rival.
    if (plain.solver == "compact")
        add_row(plain.solver, {{.library = "lapack"}});
    else if (form != ".legacy" && !is_sparse)
        add_row(plain.solver, {{plain.solver}, {.library = "lapack"}});
    else if (plain.solver == "multifrontal" || plain.solver == "gmres")
        add_row(plain.solver, {{plain.solver}});
    for (const char* part : kParts)
        if (subject({part}).y != plain.y) add_row(part, {{part}});
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {{"--only", "."}, {"--format", "text"}};
    if (!parse_options(words, options, usage).empty()) throw std::runtime_error(usage);
    const Format format = format_named(options["--format"], usage);

    Table table{"cases", {"case", "solver", "ms", "rival", "rival_ms", "ratio"}};
    for (const Group& group : kGroups) {
        for (const std::string& problem : words_of(group.problems)) {
            const std::size_t dot = matches(problem, "\\.[a-z]+$") ? problem.rfind('.') : problem.size();
            const std::string form = problem.substr(dot);
            for (const std::string& method : words_of(group.methods))
                if (const std::string name = method + "/" + problem; matches(name, options["--only"]))
                    judge(name, form, make_subject(method, problem.substr(0, dot), form, group.rtol), table);
        }
    }
    if (table.rows.empty()) throw std::runtime_error("no case matches " + options["--only"]);

    std::map<std::string, std::vector<double>> ratios;
    for (const auto& row : table.rows)
        ratios[std::get<std::string>(row[1])].push_back(std::get<double>(row[5]));
    Table summary{"summary", {"solver", "cases", "geometric_mean", "least", "most"}};
    for (const auto& [solver, all] : ratios)
        summary.rows.push_back({solver, static_cast<double>(all.size()), geometric_mean(all),
                                std::ranges::min(all), std::ranges::max(all)});
    print({table, summary}, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
