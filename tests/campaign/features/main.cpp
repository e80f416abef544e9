// The seeded campaign of the features. It runs the families with sensitivities, as F = 0, with GMRES, bounds,
// events, stop times and handlers, in random combinations and units. Each run must be right or clearly
// refused.
#include "assessment.hpp"
#include "description.hpp"
#include "draft.hpp"
#include "scoreboard.hpp"
#include "tests/campaign/command.hpp"

namespace {

using namespace stiffrk::campaign;
namespace bench = stiffrk::bench;

constexpr const char* usage =
    "usage: feature_campaign [--scenarios COUNT] [--seed NUMBER] [--only REGEX] [--method NAME]\n"
    "                        [--case NUMBER] [--verbose] [--without-sensitivities] [--traced]\n"
    "                        [--adjoint] [--format text|csv|json]\n"
    "Each family that --only matches gets COUNT scenarios, and each is run in 8 combinations. Bad runs go "
    "to\n"
    "stderr. --case runs one alone, and --verbose prints its numbers and each comparison.\n"
    "--without-sensitivities runs the same cases with their sensitivities switched off, and --traced "
    "as models.\n--adjoint runs those that an adjoint takes, as models and with pullbacks.";

constexpr uint64_t kCombinations = 8;
/// A case's number is (scenario * kFamilySlots + family) * kCombinations + combination, so it outlasts new
/// families.
constexpr uint64_t kFamilySlots = 125;
/// A run has stalled once it takes so many times the steps of the plain runs, counted as at least kFewSteps.
constexpr int64_t kStallRatio = 30, kFewSteps = 100;

struct Verdict {
    Outcome outcome;
    std::string reason;
};

Verdict classify_failure(const Result& result, int64_t plain_steps) {
    if (result.status == STIFFRK_TOO_MANY_STEPS)
        return {Outcome::stalled,
                "plain runs take " + std::to_string(plain_steps) + " steps. " + result.message};
    const bool is_refusal = result.status == STIFFRK_UNSUPPORTED || result.status == STIFFRK_BAD_OPTION;
    return {is_refusal && !result.message.empty() ? Outcome::refused : Outcome::failed, result.message};
}

void drop_sensitivities(Combination& combination) {
    combination.has_sensitivities = combination.has_scales = combination.selects = false;
    combination.given = std::min(combination.given, Given::jacobian);
    combination.parameter_styles.clear();
}

/// False if it has no sensitivities, or needs a bound or a handler that switches f. One in eight gets
/// checkpoints.
bool turn_to_adjoint(const Scenario& scenario, Combination& combination, uint64_t number) {
    combination.is_traced = true;
    combination.is_implicit = false;
    combination.nonnegative.clear();
    combination.algebra = std::min(combination.algebra, Algebra::band);
    combination.adjoint_bytes = number % 8 == 0 ? 8192 * scenario.n() + 65536 : 1 << 28;
    return combination.has_sensitivities && std::ranges::none_of(scenario.cues, [](const Cue& cue) {
               return cue.trigger == Trigger::bound || (cue.switches() && !cue.f_jumps);
           });
}

class Campaign {
  public:
    explicit Campaign(const Command& command)
        : seed_(command.number("--seed")),
          method_(command.text("--method")),
          verbose_(command.has("--verbose")),
          traces_(command.has("--traced")),
          pulls_back_(command.has("--adjoint")),
          drops_sensitivities_(command.has("--without-sensitivities")) {}

    /// Runs the cases from `first` to before `end`, which share a scenario.
    void run_cases(const Family& family, uint64_t first, uint64_t end) {
        Random random = family.stream(seed_, first / kCombinations / kFamilySlots);
        const Scenario scenario = draw_scenario(family, random);
        Scenario judged = scenario;
        if (drops_sensitivities_) judged.columns.clear();
        const Expectation expected = expect(judged);
        for (uint64_t number = first; number < end; ++number) {
            Random own(seed_ << 32 | number);
            Combination combination = draw_combination(scenario, expected, own);
            combination.is_traced = traces_;
            if (drops_sensitivities_) drop_sensitivities(combination);
            if (pulls_back_ && !turn_to_adjoint(scenario, combination, number)) continue;
            if (verbose_) std::fputs(describe_numbers(scenario, combination).c_str(), stdout);
            const Verdict verdict = try_case(scenario, expected, combination);
            scoreboard_.add(scenario, combination, verdict.outcome, verdict.reason);
            const bool is_bad = verdict.outcome == Outcome::wrong || verdict.outcome == Outcome::failed ||
                                verdict.outcome == Outcome::stalled;
            if (is_bad || verbose_ || end == first + 1)
                report(number, describe(scenario, combination), verdict);
        }
    }

    const Scoreboard& scoreboard() const { return scoreboard_; }

  private:
    Verdict try_case(const Scenario& scenario, const Expectation& expected, const Combination& combination) {
        if (expected.doubt != nullptr) return {Outcome::unjudged, expected.doubt};
        if (combination.accuracy > kLoosestAccuracy)
            return {Outcome::unjudged, "the model magnifies errors too far"};
        const Family& family = *scenario.family;
        const int64_t plain_steps = solve_piecewise(scenario, combination.rtol,
                                                    combination.is_bounded ? family.max_step : INFINITY, {})
                                        .steps;
        const Result result =
            run_combination(scenario, combination, method_, kStallRatio * std::max(plain_steps, kFewSteps));
        if (verbose_)
            std::printf("%.0f steps, where plain runs take %.0f; errors are magnified by %.3g\n",
                        static_cast<double>(result.steps), static_cast<double>(plain_steps),
                        expected.magnification);
        if (result.status != STIFFRK_OK) return classify_failure(result, plain_steps);

        const Assessment assessment = assess(scenario, combination, expected, result, verbose_);
        const std::string worst =
            printed("%.3g of what is allowed: ", assessment.distance) + assessment.worst;
        if (assessment.distance > 1) return {Outcome::wrong, worst};
        if (assessment.doubt != nullptr) return {Outcome::unjudged, assessment.doubt};
        for (const PlantedError& error : planted_errors())
            if (Result spoilt = result; error.plant(scenario, spoilt))
                scoreboard_.add_planted(error, assess(scenario, combination, expected, spoilt).distance > 1);
        return {Outcome::right, worst};
    }

    void report(uint64_t number, const std::string& description, const Verdict& verdict) const {
        const std::string rerun = "--seed " + std::to_string(seed_) + " --case " + std::to_string(number) +
                                  (method_ == "auto" ? "" : " --method " + method_) +
                                  (traces_ ? " --traced" : "") + (pulls_back_ ? " --adjoint" : "") +
                                  (drops_sensitivities_ ? " --without-sensitivities" : "");
        std::fflush(stdout);
        std::fprintf(stderr, "%s [%s] %s | %s\n", name_of(verdict.outcome), rerun.c_str(),
                     description.c_str(), verdict.reason.c_str());
    }

    uint64_t seed_;
    std::string method_;
    bool verbose_;
    bool traces_;
    bool pulls_back_;
    bool drops_sensitivities_;
    Scoreboard scoreboard_;
};

void run_command(const std::vector<std::string>& words) {
    const Command command(words, {{"--scenarios", "20"}, {"--method", "auto"}, {"--case", ""}},
                          {"--verbose", "--without-sensitivities", "--traced", "--adjoint"}, usage);
    const std::vector<Family> all = core_families(), chosen = command.choose(all);
    const auto is_chosen = [&](const Family& family) {
        return std::ranges::count(chosen, std::string_view(family.name), &Family::name) > 0;
    };
    Campaign campaign(command);
    if (!command.text("--case").empty()) {
        const uint64_t number = command.number("--case"), slot = number / kCombinations % kFamilySlots;
        if (slot >= all.size()) throw std::runtime_error("there is no case " + command.text("--case"));
        campaign.run_cases(all[slot], number, number + 1);
        campaign.scoreboard().check_runs();
        return;
    }
    for (uint64_t scenario = 0; scenario < command.number("--scenarios", 1); ++scenario)
        for (uint64_t slot = 0; slot < all.size(); ++slot) {
            const uint64_t first = (scenario * kFamilySlots + slot) * kCombinations;
            if (is_chosen(all[slot])) campaign.run_cases(all[slot], first, first + kCombinations);
        }
    bench::print(campaign.scoreboard().tables(), command.format());
    campaign.scoreboard().check_runs();
    campaign.scoreboard().check_coverage();
}

}  // namespace

int main(int argc, char** argv) { return bench::run_main(run_command, argc, argv); }
