// One system of atmospheric chemistry over a day: stiffrk against KPP's Rosenbrock methods and RODAS, each
// with its best first step, at equal error.
#include <functional>
#include <optional>

#include "bench/peers/mechanism.hpp"
#include "bench/support/sweep.hpp"
#include "testproblems/handle.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;
using Vector = std::vector<double>;

constexpr const char* usage =
    "usage: bench_mechanisms [--only REGEX] [--method NAME] [--rodas PEER.so] [--part ratios|sweeps]\n"
    "                        [--format text|csv|json] MECHANISM.so...\n"
    "REGEX picks among the schedules whole, restarted, whole-sunlit and restarted-sunlit.";

/// RODAS has no sparse solver.
constexpr int kLargestForRodas = 200;

struct Schedule {
    const char* name;
    int intervals;
    bool is_sunlit;  ///< the rate constants follow the sun, and are not frozen for each interval
};
constexpr std::array kSchedules{Schedule{"whole", 1, false}, Schedule{"restarted", 72, false},
                                Schedule{"whole-sunlit", 1, true}, Schedule{"restarted-sunlit", 72, true}};

/// Takes y from t0 to t1, and adds to the counters. False if it fails.
using Leg = std::function<bool(double t0, double t1, double* y, Run& run)>;
struct Contestant {
    std::string name;
    std::function<Leg(double rtol)> prepare;
    std::vector<SweepPoint> sweep{};
};

struct Day {
    const Mechanism& mechanism;
    Schedule schedule;
    std::vector<Vector> rates{}, reference{};  ///< for each interval

    [[nodiscard]] double time(int k) const { return mechanism.t0 + k * kDay / schedule.intervals; }

    void find_reference(const Leg& leg) {
        Vector y = mechanism.y0;
        mechanism.vary(schedule.is_sunlit ? 1 : 0);
        for (int k = 0; k < schedule.intervals; ++k) {
            rates.push_back(mechanism.rates_at(time(k), y.data()));
            if (Run run; !leg(time(k), time(k + 1), y.data(), run)) throw std::runtime_error("no reference");
            reference.push_back(y);
        }
    }

    /// The error is the root mean square over the ends of the intervals, of the worst species at each.
    [[nodiscard]] Run run(const Contestant& contestant, double decades) const {
        const Leg leg = contestant.prepare(std::pow(10.0, -decades));
        std::vector<Vector> ends = reference;
        Run run;
        bool solved = true;
        const double seconds = busy_seconds_of([&] {
            for (int k = 0; k < schedule.intervals && solved; ++k) {
                ends[k] = k == 0 ? mechanism.y0 : ends[k - 1];
                mechanism.set_rates(rates[k].data());
                solved = leg(time(k), time(k + 1), ends[k].data(), run);
            }
        });
        double sum = 0;
        for (int k = 0; k < schedule.intervals; ++k)
            sum += std::pow(mechanism.error(ends[k].data(), reference[k].data()), 2);
        run.digits = -0.5 * std::log10(sum / schedule.intervals + 1e-30);
        if (solved && std::isfinite(run.digits)) run.seconds = seconds;
        return run;
    }
};

Leg ours(const Day& day, const std::string& method, double rtol) {
    const Mechanism& m = day.mechanism;
    const std::shared_ptr<stiffrk_solver> handle(stiffrk_create(m.n, m.f, nullptr), stiffrk_destroy);
    if (stiffrk_set_method(handle.get(), method.c_str()) != STIFFRK_OK)
        throw std::runtime_error(stiffrk_message(handle.get()));
    stiffrk_set_tolerances(handle.get(), rtol, rtol * kAtolOverRtol);
    stiffrk_set_sparse_jacobian(handle.get(), m.starts, m.rows, m.sparse);
    stiffrk_set_autonomous(handle.get(), day.schedule.is_sunlit ? 0 : 1);
    return [handle](double t0, double t1, double* y, Run& run) {
        stiffrk_solver* const s = handle.get();
        const bool solved = stiffrk_solve(s, t0, t1, y) == STIFFRK_OK;
        run.steps += static_cast<double>(stiffrk_count(s, STIFFRK_COUNT_STEPS));
        run.evaluations += static_cast<double>(stiffrk_count(s, STIFFRK_COUNT_RHS) +
                                               stiffrk_count(s, STIFFRK_COUNT_EXTRA_RHS));
        return solved;
    };
}

Leg kpp(const Mechanism& m, int method, double first_step, double rtol) {
    return [=, &m, h = 0.0](double t0, double t1, double* y, Run& run) mutable {
        std::array<int, 8> counts{};
        if (first_step != kCarried) h = first_step;
        const int code = m.integrate(method, t0, t1, y, rtol, rtol * kAtolOverRtol, &h, counts.data());
        run.evaluations += counts[0], run.steps += counts[2];
        return code == 0;
    };
}

Leg rodas(const Library& library, const Day& day, double first_step, double rtol) {
    const auto fcn = +[](const int*, const double* t, const double* y, double* f, const Mechanism* m) {
        m->f(*t, y, f, nullptr);
    };
    const auto jac =
        +[](const int* n, const double* t, const double* y, double* j, const int* ld, const Mechanism* m) {
            std::fill_n(j, *n * *ld, 0.0);
            m->full(*t, y, j, *ld, nullptr);
        };
    const int n = day.mechanism.n;
    return [=, &day, entry = library.find("rodas_"), work = Vector(n * (2 * n + 14) + 20),
            iwork = std::vector<int>(n + 20), h = 0.0](double t0, double t1, double* y, Run& run) mutable {
        const auto call = [&]<class... Pointers>(Pointers... arguments) {
            reinterpret_cast<void (*)(Pointers...)>(entry)(arguments...);
        };
        const int zero = 0, one = 1, lwork = n * (2 * n + 14) + 20, liwork = n + 20;
        const double atol = rtol * kAtolOverRtol;
        int idid = 0;
        void* const unused = nullptr;
        if (first_step != kCarried) h = first_step;
        std::fill_n(iwork.begin(), 20, 0);
        call(&n, fcn, day.schedule.is_sunlit ? &one : &zero, &t0, y, &t1, &h, &rtol, &atol, &zero, jac, &one,
             &n, &n, unused, &zero, unused, &zero, &zero, &zero, unused, &zero, work.data(), &lwork,
             iwork.data(), &liwork, &day.mechanism, unused, &idid);
        run.evaluations += iwork[13], run.steps += iwork[15];
        return idid == 1;
    };
}

std::vector<Contestant> peers_for(const Day& day, const std::optional<Library>& stock) {
    std::vector<Contestant> peers;
    for (const auto& [label, size] : kFirstSteps) {
        if (size == kCarried && day.schedule.intervals == 1) continue;
        for (int k = 0; k < std::ssize(kKppMethods); ++k)
            peers.push_back({std::string("KPP ") + kKppMethods[k] + ", " + label,
                             std::bind_front(kpp, std::cref(day.mechanism), k + 1, size)});
        if (stock && day.mechanism.n <= kLargestForRodas)
            peers.push_back(
                {std::string("RODAS, ") + label, std::bind_front(rodas, *stock, std::cref(day), size)});
    }
    return peers;
}

/// Tightens the tolerance until the digits have sufficed for a decade, or the steps are too many to matter.
void sweep(const Day& day, Contestant& contestant, double most_steps) {
    std::ignore = day.run(contestant, 3);  // warms the caches
    int sufficient = 0;
    for (int k = 1; k <= 24 && sufficient < 3; ++k) {
        const Run run = day.run(contestant, 0.5 * k);
        if (run.succeeded()) contestant.sweep.push_back({0.5 * k, run});
        sufficient = run.digits >= kDigits.back() ? sufficient + 1 : 0;
        if (run.steps > most_steps) break;
    }
}

/// Times again, in turns, the runs that a reading near the best rests on.
void time_finalists(const Day& day, std::vector<Contestant>& all, double digits) {
    double best = INFINITY;
    for (std::size_t k = 1; k < all.size(); ++k)
        best = std::min(best, read_sweep(all[k].sweep, digits).seconds);
    std::vector<std::pair<SweepPoint*, const Contestant*>> turns;
    for (Contestant& contestant : all)
        if (const Reading reading = read_sweep(contestant.sweep, digits);
            &contestant == all.data() || reading.seconds < 1.3 * best)
            for (SweepPoint& point : contestant.sweep)
                if (std::abs(point.decades - reading.decades) < 1.5) turns.emplace_back(&point, &contestant);
    std::ranges::stable_sort(turns, {}, [](const auto& turn) { return turn.first->decades; });
    const std::vector<Run> runs = best_runs(
        turns.size(), [&](std::size_t k) { return day.run(*turns[k].second, turns[k].first->decades); },
        {2, 0.3});
    for (std::size_t k = 0; k < turns.size(); ++k)
        turns[k].first->run.seconds = std::fmin(turns[k].first->run.seconds, runs[k].seconds);
}

void measure(Day day, const std::string& method, const std::optional<Library>& stock, Table& ratios,
             Table& sweeps) {
    day.find_reference(ours(day, "auto", 1e-11));
    std::vector<Contestant> all = peers_for(day, stock);
    all.insert(all.begin(), {method, std::bind_front(ours, std::cref(day), method)});
    // No peer of a low order need be followed far beyond the steps that one of order 4 takes.
    Contestant pace{"", std::bind_front(kpp, std::cref(day.mechanism), 5, kCarried)};
    sweep(day, pace, INFINITY);
    for (Contestant& contestant : all)
        sweep(day, contestant, &contestant == all.data() ? INFINITY : pace.sweep.back().run.steps);
    for (const double digits : kDigits) time_finalists(day, all, digits);

    const std::string name = day.mechanism.library.path.stem();
    for (const double digits : kDigits) {
        const auto seconds = [&](const Contestant& c) { return read_sweep(c.sweep, digits).seconds; };
        const Contestant& peer = *std::ranges::min_element(all.begin() + 1, all.end(), {}, seconds);
        const auto steps = [&](const Contestant& c) {
            return std::isfinite(seconds(c)) ? nearest_run(c.sweep, read_sweep(c.sweep, digits).decades).steps
                                             : NAN;
        };
        ratios.rows.push_back({name, 1.0 * day.mechanism.n, day.schedule.name, digits, 1e3 * seconds(all[0]),
                               read_sweep(all[0].sweep, digits).decades, steps(all[0]), 1e3 * seconds(peer),
                               steps(peer), seconds(peer) / seconds(all[0]), peer.name});
    }
    for (const Contestant& contestant : all)
        for (const auto& [decades, run] : contestant.sweep)
            sweeps.rows.push_back({name, day.schedule.name, contestant.name, decades, run.digits,
                                   1e3 * run.seconds, run.steps, run.evaluations});
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--only", "."}, {"--method", "auto"}, {"--rodas", ""}, {"--part", "ratios"}, {"--format", "text"}};
    const std::vector<std::string> paths = parse_options(words, options, usage);
    const Format format = format_named(options["--format"], usage);
    if (paths.empty() || !matches(options["--part"], "^(ratios|sweeps)$")) throw std::runtime_error(usage);
    std::optional<Library> stock;
    if (!options["--rodas"].empty() && stock.emplace(options["--rodas"]).find("rodas_") == nullptr)
        throw std::runtime_error(stock->name + " does not export rodas_");

    Table ratios{"ratios",
                 {"mechanism", "n", "schedule", "digits", "ms", "decades", "steps", "peer_ms", "peer_steps",
                  "speedup", "peer"}};
    Table sweeps{"sweeps", {"mechanism", "schedule", "solver", "decades", "digits", "ms", "steps", "calls"}};
    for (const std::string& path : paths) {
        const Mechanism mechanism(path);
        for (const Schedule& schedule : kSchedules)
            if (matches(schedule.name, options["--only"]))
                measure({mechanism, schedule}, options["--method"], stock, ratios, sweeps);
    }
    if (ratios.rows.empty()) throw std::runtime_error("no schedule matches " + options["--only"]);
    print({options["--part"] == "sweeps" ? sweeps : ratios}, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
