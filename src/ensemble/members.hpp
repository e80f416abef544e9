// The members of an ensemble: the caller's arrays, and what each has of its own.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "driver/config.hpp"
#include "stiffrk/ensemble.h"

namespace stiffrk {

/// One of stiffrk_own.
struct OwnValues {
    bool exist = false;
    Index count = 0;
    Index length = 0;
    std::vector<double> values;

    std::span<const double> of(Index k) const { return std::span(values).subspan(k * length, length); }
};
using Own = std::array<OwnValues, STIFFRK_OWN_SENSITIVITIES + 1>;

/// Member k has the k-th block of each array.
struct Members {
    Index count = 0;
    double t0 = 0;
    double t_end = 0;
    double* y = nullptr;
    const double* parameters = nullptr;
    stiffrk_report* reports = nullptr;  ///< may be null
    const double* times = nullptr;
    Index time_count = 0;
    double* values = nullptr;         ///< n for each time
    double* sensitivities = nullptr;  ///< n for each column and time; may be null
    const Own& own;

    /// The output times within a member's run.
    struct Outputs {
        std::span<const double> times;
        Index place;  ///< of the first, among those of all members
    };

    double direction() const { return t_end < t0 ? -1 : 1; }
    double first_step(Index k) const { return reports != nullptr ? reports[k].h : 0; }
    double start(Index k) const {
        return own[STIFFRK_OWN_START].exist ? own[STIFFRK_OWN_START].values[k] : t0;
    }
    double end(Index k) const { return own[STIFFRK_OWN_END].exist ? own[STIFFRK_OWN_END].values[k] : t_end; }
    Outputs outputs(Index k) const;
};

/// Throws a Refusal for own values that break the rules of stiffrk_own.
void check_own(const Members& members, const Config& model);

}  // namespace stiffrk
