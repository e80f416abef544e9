// RODAS's choice of the step size [HW, IV.7], which all the Rosenbrock methods share.
#pragma once

#include "step/controller.hpp"
#include "step/state.hpp"

namespace stiffrk {

class RosenbrockController {
  public:
    RosenbrockController() = default;
    RosenbrockController(const Settings& settings, int order)
        : order_(order),
          per_safety_(1 / settings.safety),
          least_quotient_(1 / settings.max_ratio),
          most_quotient_(1 / settings.min_ratio),
          least_root_(error_root(kLeastRememberedSquare, order)) {}

    /// h_new / h after an attempt that has failed the error test with this squared error.
    double shrinkage(double square) const {
        return 1 / limited(error_root(square, order_) * per_safety_, least_quotient_, most_quotient_);
    }

    /// Takes note of an attempt that has passed.
    void accept(const Settings& settings, double h, double square) {
        const double root = error_root(square, order_);
        double quotient = root * per_safety_;
        if (settings.predictive && root_accepted_ > 0)
            quotient = std::max(quotient,
                                predictive_quotient(root, h, root_accepted_, h_accepted_, settings.safety));
        h_accepted_ = h;
        root_accepted_ = std::max(root, least_root_);
        size_ = std::abs(h) / limited(quotient, least_quotient_, most_quotient_);
    }

    /// The length of the step after the one accepted. It does not grow right after a rejection.
    double next_size(const State& state) const {
        return std::min(size_, state.rejected ? std::min(state.h_max, std::abs(state.h)) : state.h_max);
    }

  private:
    int order_ = 0;
    double per_safety_ = 0;
    double least_quotient_ = 0;
    double most_quotient_ = 0;
    double least_root_ = 0;
    double size_ = 0;
    double h_accepted_ = 0;     ///< HACC
    double root_accepted_ = 0;  ///< ERRACC^(1 / order); 0 until there is a memory
};

}  // namespace stiffrk
