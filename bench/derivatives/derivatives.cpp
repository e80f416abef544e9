// Sensitivities against CVODES, and implicit problems against IDA, at equal error.
#include <functional>
#include <numeric>

#include "bench/peers/sundials.hpp"
#include "bench/support/network.hpp"
#include "bench/support/sweep.hpp"
#include "testproblems/harness/options.hpp"
#include "testproblems/implicit.hpp"

namespace {

using namespace stiffrk::bench;
using namespace stiffrk::testproblems;
using Object = Sundials::Object;
using Vector = std::vector<double>;

constexpr const char* usage =
    "usage: bench_derivatives [--cvodes CVODES.so] [--ida IDA.so] [--count SEEDS] [--format text|csv|json]";
constexpr int kSize = 25;

/// A solver gives its digits at a tolerance, or NaN. Returns each one's seconds for each number of digits.
std::vector<Vector> race(const std::vector<std::function<double(double)>>& solvers, const Vector& digits) {
    std::vector<std::vector<SweepPoint>> sweeps(solvers.size());
    std::vector<bool> is_spent(solvers.size());  // a run has been slow, as happens where rounding takes over
    for (int k = 4; k <= 22; ++k) {
        const std::vector<Run> runs =
            best_runs(solvers.size(),
                      [&](size_t s) {
                          Run run;
                          if (is_spent[s] || std::ranges::count_if(sweeps[s], [&](const auto& p) {
                                                 return p.run.digits > digits.back();
                                             }) >= 3)
                              return run;
                          const double seconds =
                              busy_seconds_of([&] { run.digits = solvers[s](std::pow(10, -k / 2.0)); });
                          is_spent[s] = seconds > 0.3;
                          if (!std::isnan(run.digits)) run.seconds = seconds;
                          return run;
                      },
                      {2, 0});
        for (size_t s = 0; s < runs.size(); ++s)
            if (runs[s].succeeded()) sweeps[s].push_back({k / 2.0, runs[s]});
    }
    std::vector<Vector> seconds;
    for (const double wanted : digits) {
        seconds.emplace_back();
        for (const auto& sweep : sweeps) seconds.back().push_back(read_sweep(sweep, wanted).seconds);
    }
    return seconds;
}

/// A network whose first rate constants are the parameters. Both solvers get the exact J. With `exact` they
/// get df/dp too, and CVODES the whole right side of the sensitivities; without, both take differences.
struct Fit {
    Problem problem;
    Vector rates;
    const Sundials& peer;

    static Fit& of(void* user) { return *static_cast<Fit*>(user); }
    void load() const {
        for (int k = 0; k < kSize; ++k) Network::reactions[k].rate = rates[k];
    }
    static void add_flux(const Network::Reaction& r, double flux, double* out) {
        Network::spread(r, flux, [&](int i, double value) { out[i] += value; });
    }
    static double product(const Network::Reaction& r, const double* y) {
        return y[r.a] * (r.b == Network::kNone ? 1 : y[r.b]);
    }
    static int f(double t, const double* y, double* dydt, void* user) {
        return of(user).load(), Network::f(kSize, t, y, dydt), 0;
    }
    static int jacobian(double t, const double* y, double* matrix, int32_t ld, void* user) {
        const auto add = [&](int i, int j, double value) { matrix[i + j * ld] += value; };
        return of(user).load(), Network::jacobian(kSize, t, y, add), 0;
    }
    static int by_rates(double, const double* y, double* matrix, int32_t ld, void*) {
        for (ptrdiff_t k = 0; k < kSize; ++k)
            add_flux(Network::reactions[k], product(Network::reactions[k], y), matrix + k * ld);
        return 0;
    }

    /// The end values of y and of each column. Empty after a failure.
    Vector ours(double rtol, bool exact) {
        const Handle s(stiffrk_create(kSize, f, this));
        stiffrk_set_tolerances(s.get(), rtol, rtol * problem.atol_over_rtol);
        stiffrk_set_dense_jacobian(s.get(), jacobian);
        stiffrk_set_parameters(s.get(), kSize, rates.data(), exact ? by_rates : nullptr);
        stiffrk_set_sensitivities(s.get(), kSize, nullptr, 1);
        Vector all = problem.y0;
        all.resize(size_t{kSize} * (kSize + 1));
        if (stiffrk_solve(s.get(), 0, problem.t_end, all.data()) != STIFFRK_OK) return {};
        stiffrk_get_sensitivities(s.get(), 1, &problem.t_end, &all[kSize]);
        return all;
    }

    static int peer_f(double t, Object y, Object dydt, void* user) {
        return f(t, of(user).peer.values(y), of(user).peer.values(dydt), user);
    }
    static int peer_jacobian(double t, Object y, Object, Object matrix, void* user, Object, Object, Object) {
        return jacobian(t, of(user).peer.values(y),
                        of(user).peer.call<double*>("SUNDenseMatrix_Data", matrix), kSize, user);
    }
    static int peer_columns(int, double, Object state, Object, Object* columns, Object* results, void* user,
                            Object, Object) {
        const auto values = of(user).peer.values;
        const double* const y = values(state);
        for (int k = 0; k < kSize; ++k) {
            const double* const s = values(columns[k]);
            double* const out = values(results[k]);
            std::fill_n(out, kSize, 0.0);
            for (const Network::Reaction& r : Network::reactions)
                add_flux(r, r.rate * (r.b == Network::kNone ? s[r.a] : s[r.a] * y[r.b] + y[r.a] * s[r.b]),
                         out);
            add_flux(Network::reactions[k], product(Network::reactions[k], y), out);
        }
        return 0;
    }
    /// `corrector` is 1 for simultaneous and 2 for staggered.
    Vector theirs(double rtol, bool exact, int corrector) {
        Vector all = problem.y0;
        all.resize(size_t{kSize} * (kSize + 1));
        std::vector<Object> vectors;
        for (size_t k = 0; k <= kSize; ++k) vectors.push_back(peer.vector(kSize, &all[k * kSize]));
        const auto matrix =
            peer.call<Object>("SUNDenseMatrix", Sundials::Size{kSize}, Sundials::Size{kSize}, peer.context);
        const auto linear = peer.call<Object>("SUNLinSol_Dense", vectors[0], matrix, peer.context);
        auto cvode = peer.call<Object>("CVodeCreate", 2, peer.context);
        double t = 0;
        peer.call("CVodeInit", cvode, peer_f, 0.0, vectors[0]), peer.call("CVodeSetUserData", cvode, this);
        peer.call("CVodeSStolerances", cvode, rtol, rtol * problem.atol_over_rtol),
            peer.call("CVodeSetMaxNumSteps", cvode, 20000L);
        peer.call("CVodeSetLinearSolver", cvode, linear, matrix),
            peer.call("CVodeSetJacFn", cvode, peer_jacobian);
        peer.call("CVodeSensInit", cvode, kSize, corrector, exact ? peer_columns : nullptr, &vectors[1]);
        peer.call("CVodeSetSensParams", cvode, rates.data(), rates.data(), Object{});
        peer.call("CVodeSensEEtolerances", cvode), peer.call("CVodeSetSensErrCon", cvode, 1);
        const bool solved = peer.call("CVode", cvode, problem.t_end, vectors[0], &t, 1) == 0 &&
                            peer.call("CVodeGetSens", cvode, &t, &vectors[1]) == 0;
        peer.call<void>("CVodeFree", &cvode), peer.call("SUNLinSolFree", linear),
            peer.call<void>("SUNMatDestroy", matrix);
        for (const Object vector : vectors) peer.call<void>("N_VDestroy", vector);
        return solved ? all : Vector{};
    }

    double digits(const Vector& all, const Vector& reference) const {
        double error = 1e-16;
        for (size_t e = 0; e < all.size(); ++e) {
            const double scale = e < kSize ? 1 : rates[e / kSize - 1];
            error = std::max(error, scale * std::abs(all[e] - reference[e]) /
                                        (problem.atol_over_rtol + scale * std::abs(reference[e])));
        }
        return all.empty() ? NAN : -std::log10(error);
    }
};

Table sensitivities(const Sundials& peer, int count) {
    const Vector digits{4, 7};
    std::array<std::array<Vector, 2>, 2> ratios;
    for (int seed = 100; seed < 100 + count; ++seed) {
        Fit fit{make_network(kSize, seed), {}, peer};
        for (int k = 0; k < kSize; ++k) fit.rates.push_back(Network::reactions[k].rate);
        const Vector reference = fit.ours(1e-11, true);
        if (reference.empty()) throw std::runtime_error("there is no reference for " + fit.problem.name);
        for (const bool exact : {true, false}) {
            const std::vector<Vector> seconds =
                race({[&](double rtol) { return fit.digits(fit.ours(rtol, exact), reference); },
                      [&](double rtol) { return fit.digits(fit.theirs(rtol, exact, 1), reference); },
                      [&](double rtol) { return fit.digits(fit.theirs(rtol, exact, 2), reference); }},
                     digits);
            for (size_t d = 0; d < digits.size(); ++d)
                if (const double best = std::min(seconds[d][1], seconds[d][2]); std::isfinite(best))
                    ratios[exact ? 0 : 1][d].push_back(best / seconds[d][0]);
        }
    }
    Table table{"sensitivities against CVODES", {"df/dp", "digits", "networks", "speedup", "lowest"}};
    for (size_t k = 0; k < 4; ++k)
        if (const Vector& some = ratios[k / 2][k % 2]; !some.empty())
            table.rows.push_back({k < 2 ? "exact" : "differences", digits[k % 2],
                                  static_cast<double>(some.size()), geometric_mean(some),
                                  std::ranges::min(some)});
    return table;
}

/// IDA restarts at the stop times too, and leaves the variables of index 2 out of its error test.
double ida_digits(const Sundials& peer, const ImplicitProblem& problem, double rtol) {
    struct Data {
        const Sundials& peer;
        const ImplicitProblem& problem;
    } data{peer, problem};
    const auto residual = +[](double t, Object y, Object yp, Object r, void* user) {
        const auto& [own, p] = *static_cast<Data*>(user);
        const int code = p.residual(t, own.values(y), own.values(yp), own.values(r), nullptr);
        return code != 0 || std::isfinite(std::accumulate(own.values(r), own.values(r) + p.n(), 0.0)) ? code
                                                                                                      : 1;
    };
    const Sundials::Size n = problem.n();
    Vector y = problem.y0, yp = problem.yp0, tested(n, 1);
    for (size_t i = 0; i < problem.index.size(); ++i) tested[i] = problem.index[i] == 1 ? 1 : 0;
    const std::array vectors{peer.vector(n, y.data()), peer.vector(n, yp.data()),
                             peer.vector(n, tested.data())};
    const auto matrix = peer.call<Object>("SUNDenseMatrix", n, n, peer.context);
    const auto linear = peer.call<Object>("SUNLinSol_Dense", vectors[0], matrix, peer.context);
    auto ida = peer.call<Object>("IDACreate", peer.context);
    peer.call("IDAInit", ida, residual, 0.0, vectors[0], vectors[1]), peer.call("IDASetUserData", ida, &data);
    peer.call("IDASStolerances", ida, rtol, rtol), peer.call("IDASetMaxNumSteps", ida, 300000L);
    peer.call("IDASetLinearSolver", ida, linear, matrix), peer.call("IDASetId", ida, vectors[2]),
        peer.call("IDASetSuppressAlg", ida, 1);
    peer.call("IDASetMaxErrTestFails", ida, 50);
    double t = 0;
    int flag = 0;
    for (const double stop : problem.stop_times.empty() ? Vector{problem.t_end} : problem.stop_times) {
        if (t > 0) peer.call("IDAReInit", ida, t, vectors[0], vectors[1]);
        peer.call("IDASetStopTime", ida, stop);
        if ((flag = peer.call("IDASolve", ida, stop, &t, vectors[0], vectors[1], 1)) < 0) break;
    }
    peer.call<void>("IDAFree", &ida), peer.call("SUNLinSolFree", linear),
        peer.call<void>("SUNMatDestroy", matrix);
    for (const Object vector : vectors) peer.call<void>("N_VDestroy", vector);
    return flag < 0 ? NAN : problem.correct_digits(y);
}

/// F = M y' - f for a test problem, with consistent slopes from a run of our own. It serves until the next
/// call.
ImplicitProblem as_implicit(const std::string& name) {
    static Problem p;
    static Vector mass;
    p = make_problem(name);
    mass = p.has_mass() ? sparse_mass(p) : Vector{};
    const auto residual = [](double t, const double* y, const double* yp, double* r, void*) {
        const int code = p.f(t, y, r, p.user());
        for (int j = 0; j < p.n; ++j) {
            if (!p.has_mass()) r[j] -= yp[j];
            for (int e = p.has_mass() ? p.mass_pattern.column_starts[j] : 0;
                 p.has_mass() && e < p.mass_pattern.column_starts[j + 1]; ++e)
                r[p.mass_pattern.rows[e]] -= mass[e] * yp[j];
        }
        return code;
    };
    ImplicitProblem problem{residual, p.t_end, p.y0, p.y0, p.y0};
    const Handle s = make_handle(p, 1e-12);
    stiffrk_set_history(s.get(), STIFFRK_KEEP_DENSE);
    stiffrk_solve(s.get(), 0, p.t_end, problem.reference.data());
    stiffrk_interpolate(s.get(), 1, &p.t0, nullptr, problem.yp0.data());
    return problem;
}

Table implicit(const Sundials& peer) {
    Table table{"implicit problems against IDA", {"problem", "digits", "ms", "IDA", "speedup"}};
    for (const std::string name : {"nand", "wheelset", "hires", "pollu", "chemakzo", "amplifier"}) {
        const ImplicitProblem problem =
            name == "nand" || name == "wheelset" ? make_implicit_problem(name) : as_implicit(name);
        const Vector digits = name == "wheelset" ? Vector{4, 6} : Vector{5, 8};
        const auto ours = [&](double rtol) {
            Vector y = problem.y0;
            return stiffrk_solve(make_handle(problem, rtol).get(), 0, problem.t_end, y.data()) == STIFFRK_OK
                       ? problem.correct_digits(y)
                       : NAN;
        };
        const std::vector<Vector> seconds =
            race({ours, [&](double rtol) { return ida_digits(peer, problem, rtol); }}, digits);
        for (size_t d = 0; d < digits.size(); ++d)
            table.rows.push_back(
                {name, digits[d], 1e3 * seconds[d][0], 1e3 * seconds[d][1], seconds[d][1] / seconds[d][0]});
    }
    return table;
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--cvodes", ""}, {"--ida", ""}, {"--count", "6"}, {"--format", "text"}};
    if (!parse_options(words, options, usage).empty() || words.empty()) throw std::runtime_error(usage);
    const Format format = format_named(options["--format"], usage);
    std::vector<Table> tables;
    if (!options["--cvodes"].empty())
        tables.push_back(
            sensitivities(Sundials(Library(options["--cvodes"])), std::stoi(options["--count"])));
    if (!options["--ida"].empty()) tables.push_back(implicit(Sundials(Library(options["--ida"]))));
    print(tables, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
