// Fits the constants that src/methods/radau/auto/constants.hpp marks as fitted. The aim is the least modelled
// cost of given errors, so that the result depends on no clock. It is judged on problems that the search
// never sees.
#include "bench/support/network.hpp"
#include "bench/support/sweep.hpp"
#include "capi/solver.hpp"
#include "methods/radau/auto/planner.hpp"
#include "testproblems/handle.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;
namespace problems = stiffrk::testproblems;

constexpr const char* usage =
    "usage: bench_fit_auto [--rounds COUNT] [--only REGEX] [--format text|csv|json]\n"
    "Each round tries both ways with each constant that REGEX matches, in steps half as large as the last "
    "round's.";

using Names = std::vector<const char*>;
const Names kFitting = {"vdpol",      "rober",        "orego",        "hires",       "pollu",
                        "cash-p2",    "hs-5.5",       "amplifier",    "chemakzo",    "nonlocal-13",
                        "bruss1d-40", "network-12.1", "network-20.2", "network-35.3"};
const Names kHeldOut = {"cash-p1",   "hs-5.4", "transamp",   "pendulum2",     "cusp",         "lopsided-30",
                        "string-20", "fem-24", "bruss2d-32", "network-12.51", "network-35.52"};

struct Constant {
    const char* name;
    double& value;
    double start = value;
};
#define CONSTANT(name) \
    Constant { #name, stiffrk::name }
const std::array kConstants{CONSTANT(kLogSafety),        CONSTANT(kTrendWeight),
                            CONSTANT(kFiveStageRtol),    CONSTANT(kThetaPower),
                            CONSTANT(kSlowestTheta),     CONSTANT(kOrderMargin),
                            CONSTANT(kHandicapPerStage), CONSTANT(kExtrapolationDoubt),
                            CONSTANT(kLeastHeldGrowth),  CONSTANT(kNegligibleRenewal),
                            CONSTANT(kDamping)};

/// Its `seconds` are the planner's cycles.
Run modelled_run(const problems::Problem& problem, double rtol) {
    const problems::Handle handle = make_handle(problem, rtol);
    stiffrk_solver* s = handle.get();
    stiffrk_set_max_steps(s, 20'000);
    if (stiffrk_start(s, problem.t0, problem.t_end, problem.y0.data()) != STIFFRK_OK) return {};
    const stiffrk::Stepper& stepper = s->run->stepper();
    stiffrk::Costs costs(stepper.work.problem, stepper.work.settings);
    double cycles = 0;
    while (stiffrk_running(s) != 0) {
        const stiffrk::Counters before = stepper.state.counters;
        if (stiffrk_step(s, 1) != STIFFRK_OK) return {};
        const auto added = [&](int64_t stiffrk::Counters::*counter) {
            return static_cast<double>(stepper.state.counters.*counter - before.*counter);
        };
        const int stages = (stepper.state.order + 1) / 2;
        costs.linear = stepper.work.linear->costs();
        const double passes = added(&stiffrk::Counters::solves), steps = added(&stiffrk::Counters::steps);
        const double further_calls = added(&stiffrk::Counters::rhs) - stages * passes - steps;
        cycles += steps * costs.fixed(stages) + further_calls * costs.rhs + passes * costs.pass(stages) +
                  added(&stiffrk::Counters::factorisations) * costs.factor(stages) +
                  added(&stiffrk::Counters::jacobians) * costs.jacobian;
    }
    return {.seconds = cycles, .digits = correct_digits(problem, {stepper.state.y, problem.y0.size()})};
}

/// Of errors 1e-4, 1e-7 and 1e-10 on each problem; infinite for one that is not reached.
std::vector<double> costs_of(const Names& names) {
    std::vector<double> costs;
    for (const char* name : names) {
        const std::string text = name;
        const problems::Problem problem = text.starts_with("network-")
                                              ? make_network(std::stoi(text.substr(text.find('-') + 1)),
                                                             std::stoi(text.substr(text.find('.') + 1)))
                                              : problems::make_problem(name);
        std::vector<SweepPoint> sweep;
        for (int k = 4; k <= 44; ++k)
            if (const Run run = modelled_run(problem, std::pow(10.0, -k / 4.0)); run.succeeded())
                sweep.push_back({k / 4.0, run});
        for (const double digits : {4, 7, 10}) costs.push_back(read_sweep(sweep, digits).seconds);
    }
    return costs;
}

/// The geometric mean of the ratios, where the first constants reached the error.
double relative_cost(const Names& names, const std::vector<double>& first) {
    const std::vector<double> costs = costs_of(names);
    std::vector<double> ratios;
    for (std::size_t k = 0; k < costs.size(); ++k)
        if (std::isfinite(first[k])) ratios.push_back(costs[k] / first[k]);
    return geometric_mean(ratios);
}

void run_command(const std::vector<std::string>& words) {
    constexpr double kFirstStep = 0.3;
    constexpr double kLeastGain = 0.003;  // any change of the steps moves the cost by about this much
    std::map<std::string, std::string> options = {{"--rounds", "3"}, {"--only", "."}, {"--format", "text"}};
    if (!parse_options(words, options, usage).empty() || !matches(options["--rounds"], "^[0-9]{1,2}$"))
        throw std::runtime_error(usage);
    const Format format = format_named(options["--format"], usage);

    const std::vector<double> fitting = costs_of(kFitting), held_out = costs_of(kHeldOut);
    double best = 1;
    for (int round = 0; round < std::stoi(options["--rounds"]); ++round) {
        const double step = 1 + std::ldexp(kFirstStep, -round);
        for (const Constant& constant : kConstants) {
            if (!matches(constant.name, options["--only"])) continue;
            const double here = constant.value;
            double chosen = here;
            for (const double trial : {here * step, here / step}) {
                constant.value = trial;
                if (const double cost = relative_cost(kFitting, fitting); cost < best - kLeastGain)
                    best = cost, chosen = trial;
            }
            constant.value = chosen;
        }
    }
    Table constants{"constants", {"name", "present", "fitted"}};
    for (const Constant& constant : kConstants)
        constants.rows.push_back({constant.name, constant.start, constant.value});
    print({constants,
           {"cost",
            {"problems", "fitted_over_present"},
            {{"fitting", best}, {"held_out", relative_cost(kHeldOut, held_out)}}}},
          format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
