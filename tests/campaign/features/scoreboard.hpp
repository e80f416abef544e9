// The counts of the feature campaign, and whether they pass.
#pragma once

#include <array>
#include <map>

#include "planting.hpp"
#include "testproblems/harness/table.hpp"

namespace stiffrk::campaign {

enum class Outcome : uint8_t { right, wrong, failed, stalled, refused, unjudged };
inline constexpr std::array kOutcomeNames{"right", "wrong", "failed", "stalled", "refused", "unjudged"};

inline const char* name_of(Outcome outcome) { return kOutcomeNames[static_cast<size_t>(outcome)]; }

class Scoreboard {
  public:
    /// The reason matters for a run that is refused or unjudged.
    void add(const Scenario& scenario, const Combination& combination, Outcome outcome,
             const std::string& reason);
    void add_planted(const PlantedError& error, bool is_noticed);

    std::vector<bench::Table> tables() const;
    /// Throws std::runtime_error if a run was wrong, failed or stalled.
    void check_runs() const;
    /// Throws std::runtime_error if too many runs went unchecked, or planted errors unnoticed.
    void check_coverage() const;

  private:
    using Counts = std::array<double, kOutcomeNames.size()>;
    struct Planted {
        double count = 0, noticed = 0, least_share = 0;
    };

    Counts all_{};
    std::map<std::string, Counts> by_family_, by_feature_;
    std::map<std::string, double> reasons_;
    std::map<std::string, Planted> planted_;
};

}  // namespace stiffrk::campaign
