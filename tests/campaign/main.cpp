// The seeded campaign of docs/accuracy.md. It fails if `auto`, alone or across lanes, ever reports success
// far from the solution, or fails too often.
#include <atomic>
#include <future>
#include <mutex>
#include <thread>

#include "command.hpp"
#include "soundness.hpp"
#include "testproblems/harness/measure.hpp"
#include "trial.hpp"

namespace {

using namespace stiffrk::campaign;
namespace bench = stiffrk::bench;

constexpr const char* usage =
    "usage: campaign [--groups COUNT] [--seed NUMBER] [--only REGEX] [--solvers REGEX] [--held-out]\n"
    "                [--verify] [--format text|csv|json]\n"
    "Each family that --only matches gets COUNT groups of 8 members. Bad runs of `auto` go to stderr.\n"
    "--held-out takes the families that no method is tuned on, in place of the others.\n"
    "--verify runs no solver, and checks the references and the conditioning of the members.";

constexpr int kMembers = 8;
constexpr double kReferenceRtol = 1e-7;
constexpr double kMostFailures = 0.003;
/// The share of what the judge allows that may be owed to the reference or the model.
constexpr double kMostUnsoundness = 0.2;

struct Contestant {
    const char* name;
    const char* method;
    bool lanes;
    bool on_trial;
    Variant variant = Variant::plain;
};
constexpr std::array kContestants{Contestant{"auto", "auto", false, true},
                                  Contestant{"costly", "auto", false, true, Variant::costly},
                                  Contestant{"autonomous", "auto", false, true, Variant::autonomous},
                                  Contestant{"gmres", "auto", false, true, Variant::gmres},
                                  Contestant{"matrix-free", "auto", false, true, Variant::matrix_free},
                                  Contestant{"varying-mass", "auto", false, true, Variant::varying_mass},
                                  Contestant{"implicit", "auto", false, true, Variant::implicit},
                                  Contestant{"lanes", "auto", true, true},
                                  Contestant{"radau5", "radau5", false, false},
                                  Contestant{"rodas3", "rodas3", false, false},
                                  Contestant{"rodas4", "rodas4", false, false},
                                  Contestant{"rodas5p", "rodas5p", false, false}};

struct Tally {
    double runs = 0, far = 0, failed = 0, worst = 0, log_calls = 0;

    void add(const Verdict& verdict) {
        ++runs;
        log_calls += std::log(static_cast<double>(std::max<int64_t>(1, verdict.calls)));
        if (!verdict.failure.empty()) {
            ++failed;
        } else {
            far += verdict.distance > 1 ? 1 : 0;
            worst = std::max(worst, verdict.distance);
        }
    }
};

/// The first group has the least size and the second the greatest.
Group draw_group(const Family& family, size_t number, Random& random) {
    const int most = family.most_size / family.least_size;
    const auto drawn = static_cast<int>(random.log_uniform(1, most + 1));
    Group group{family, family.least_size * (number == 0 ? 1 : number == 1 ? most : drawn)};
    for (int k = 0; k < kMembers; ++k) {
        group.members.push_back(family.draw(group.n, random));
        group.references.push_back(solve_tightly(family, group.members.back(), kReferenceRtol));
    }
    return group;
}

class Campaign {
  public:
    Campaign(std::vector<Family> families, const std::string& solvers, uint64_t seed)
        : seed_(seed), families_(std::move(families)) {
        for (const Contestant& contestant : kContestants)
            is_entered_.push_back(bench::matches(contestant.name, solvers));
        if (std::ranges::count(is_entered_, true) == 0)
            throw std::runtime_error("no solver matches " + solvers);
        tallies_.resize(families_.size() + 1);
    }

    void run(size_t groups) {
        std::atomic<size_t> next = 0;
        std::vector<std::future<void>> workers(std::max(1U, std::thread::hardware_concurrency()));
        for (auto& worker : workers)
            worker = std::async(std::launch::async, [&] {
                for (size_t k = next++; k < groups * families_.size(); k = next++)
                    run_group(k % families_.size(), k / families_.size());
            });
        for (auto& worker : workers) worker.get();
    }

    std::vector<bench::Table> tables() const {
        std::vector<bench::Table> tables;
        for (size_t c = 0; c < kContestants.size(); ++c) {
            if (!is_entered_[c]) continue;
            tables.push_back({kContestants[c].name, {"family", "runs", "far", "failed", "worst", "calls"}});
            for (size_t k = 0; k < tallies_.size(); ++k) {
                const Tally& tally = tallies_[k][c];
                tables.back().rows.push_back(
                    {k < families_.size() ? families_[k].name : "all", tally.runs, tally.far, tally.failed,
                     tally.worst, std::round(std::exp(tally.log_calls / std::max(1.0, tally.runs)))});
            }
        }
        return tables;
    }

    void check() const {
        for (size_t c = 0; c < kContestants.size(); ++c) {
            const Tally& all = tallies_.back()[c];
            if (kContestants[c].on_trial && (all.far > 0 || all.failed > kMostFailures * all.runs))
                throw std::runtime_error(std::string(kContestants[c].name) + " has failed the campaign");
        }
    }

  private:
    void run_group(size_t which, size_t number) {
        const Family& family = families_[which];
        Random random = family.stream(seed_, number);
        const Group group = draw_group(family, number, random);
        for (int variant = 0; variant < 8; ++variant) {
            const double rtol = variant < 4 ? 1e-3 : random.log_uniform(1e-8, 1e-3);
            for (size_t c = 0; c < kContestants.size(); ++c) {
                const Contestant& contestant = kContestants[c];
                // Without a preconditioner, GMRES is not for DAEs or for the valve's rates of 1e12, and it is
                // slow.
                const bool needs_matrix =
                    family.mass != nullptr || std::string_view(family.name) == "valve" || number >= 8;
                if (!is_entered_[c] || (contestant.variant == Variant::matrix_free && needs_matrix)) continue;
                const Setup setup{
                    contestant.method, contestant.lanes, variant % 2 == 1, variant % 4 >= 2, rtol,
                    contestant.variant};
                const std::vector<Verdict> verdicts = try_group(group, setup);
                const std::scoped_lock lock(mutex_);
                for (size_t k = 0; k < verdicts.size(); ++k) {
                    tallies_[which][c].add(verdicts[k]);
                    tallies_.back()[c].add(verdicts[k]);
                    if (contestant.on_trial) complain(contestant, group, number, k, setup, verdicts[k]);
                }
            }
        }
    }

    static void complain(const Contestant& contestant, const Group& group, size_t number, size_t k,
                         const Setup& setup, const Verdict& verdict) {
        if (verdict.failure.empty() && verdict.distance <= 1) return;
        std::fprintf(stderr,
                     "%s: %s, group %zu, member %zu, n = %d, rtol = %.17g, %s h, %s J: ", contestant.name,
                     group.family.name, number, k, group.n, setup.rtol, setup.bounded ? "bounded" : "free",
                     setup.exact ? "exact" : "difference");
        if (verdict.failure.empty())
            std::fprintf(stderr, "far by %.3g at t = %g\n", verdict.distance, verdict.where);
        else
            std::fprintf(stderr, "%s\n", verdict.failure.c_str());
    }

    uint64_t seed_;
    std::vector<bool> is_entered_;  ///< for each contestant
    std::vector<Family> families_;
    std::vector<std::array<Tally, kContestants.size()>> tallies_;  ///< for each family, and for all
    std::mutex mutex_;
};

/// Measures the members that the same command would run.
void verify_families(const std::vector<Family>& families, const Command& command) {
    bench::Table table{"soundness", {"family", "reference error", "magnified error"}};
    bool is_sound = true;
    for (const Family& family : families) {
        Soundness worst{0, 0};
        for (size_t number = 0; number < command.number("--groups", 1); ++number) {
            Random random = family.stream(command.number("--seed"), number);
            const Group group = draw_group(family, number, random);
            for (int k = 0; k < kMembers; ++k) {
                const Soundness own =
                    measure_soundness(family, group.members[k], group.references[k], kReferenceRtol);
                worst = {std::max(worst.reference_error, own.reference_error),
                         std::max(worst.magnified_error, own.magnified_error)};
            }
        }
        table.rows.push_back({family.name, worst.reference_error, worst.magnified_error});
        is_sound = is_sound && std::max(worst.reference_error, worst.magnified_error) <= kMostUnsoundness;
    }
    bench::print({table}, command.format());
    if (!is_sound) throw std::runtime_error("a family is no fair test");
}

void run_command(const std::vector<std::string>& words) {
    const Command command(words, {{"--groups", "20"}, {"--solvers", "."}}, {"--held-out", "--verify"}, usage);
    const std::vector<Family> families =
        command.choose(command.has("--held-out") ? held_out_families() : tuning_families());
    if (command.has("--verify")) return verify_families(families, command);
    Campaign campaign(families, command.text("--solvers"), command.number("--seed"));
    campaign.run(command.number("--groups", 1));
    bench::print(campaign.tables(), command.format());
    campaign.check();
}

}  // namespace

int main(int argc, char** argv) { return bench::run_main(run_command, argc, argv); }
