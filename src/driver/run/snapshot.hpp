// The state of a run, and its bytes. docs/c-api.md describes the format, which every later release must read.
#pragma once

#include <array>

#include "driver/config.hpp"

namespace stiffrk {

struct Snapshot {
    double t0 = 0;
    double t_end = 0;
    double t = 0;
    double h = 0;     ///< the length of the next attempt, or 0 to leave it to the method
    double lead = 0;  ///< f is called no sooner than this after t
    bool stop_is_due = false;
    bool has_left_opening = false;
    /// The first eight of stiffrk_counter, and the attempts that no longer count against max_steps.
    std::array<int64_t, 9> counters{};
    std::vector<double> y;
    std::vector<double> slope{};  ///< of an implicit system
    std::vector<double>
        events{};  ///< for each: its count, whether it has just fired, |g| then, and its swing
    std::vector<double> sensitivities{};  ///< the columns, their delays, and the step that found a jump
};

/// Calls f once, for a mark of the problem. Throws std::bad_alloc.
std::vector<unsigned char> write_snapshot(const Config& config, const Snapshot& snapshot);
/// Calls f once. Throws a Refusal for bytes that are damaged, or from another problem.
Snapshot read_snapshot(const Config& config, std::span<const unsigned char> bytes);

}  // namespace stiffrk
