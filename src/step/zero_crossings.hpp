// Finds where a component first turns negative. A saturated rate, such as y / (K + y), falls off only within
// K of zero, so a long step can pass that place with no stage near it.
#pragma once

#include <optional>
#include <vector>

#include "step/work.hpp"

namespace stiffrk {

class ZeroCrossings {
  public:
    /// Throws std::bad_alloc.
    explicit ZeroCrossings(Index n) : is_signed_(n) {}

    void reset() { std::ranges::fill(is_signed_, 0); }

    /// The share of the step to y_new at which the first crosses that ends a tolerance below zero.
    std::optional<double> find(const Work& work, const double* y_new) {
        std::optional<double> first;
        for (Index i = 0; i < work.n; ++i) {
            if (!(y_new[i] * work.weights[i] < -1) || is_signed_[i] != 0) continue;
            const double y = work.y[i];
            if (y > 0) first = std::min(first.value_or(1), y / (y - y_new[i]));
            is_signed_[i] = y * work.weights[i] < -1 ? 1 : 0;
        }
        return first;
    }

  private:
    std::vector<uint8_t> is_signed_;  ///< two steps have ended below zero
};

}  // namespace stiffrk
