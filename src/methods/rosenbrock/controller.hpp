// RODAS's choice of the step size [HW, IV.7], which all the Rosenbrock methods share.
#pragma once

#include "base/rough_log.hpp"
#include "step/controller.hpp"
#include "step/state.hpp"

namespace stiffrk {

class RosenbrockController {
  public:
    RosenbrockController() = default;
    RosenbrockController(const Settings& settings, int order, double most_growth)
        : order_(order),
          per_safety_(1 / settings.safety),
          least_quotient_(1 / most_growth),
          most_quotient_(1 / settings.min_ratio),
          least_root_(error_root(kLeastRememberedSquare, order)) {}

    /// h_new / h after an attempt that has failed the error test with this squared error.
    double shrinkage(double square) const {
        return 1 / limited(root_of(square) * per_safety_, least_quotient_, most_quotient_);
    }

    /// Takes note of an attempt that has passed.
    void accept(const Settings& settings, double h, double square) {
        const double root = root_of(square);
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
    /// err^(1 / order). RODAS needs it exactly; for the other orders, pow would take a tenth of a small step.
    double root_of(double square) const {
        return order_ == 4 ? error_root(square, 4) : rough_exp2(rough_log2(square) * (0.5 / order_));
    }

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
