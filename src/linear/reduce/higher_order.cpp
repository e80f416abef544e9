// Systems whose first m1 equations are y_i' = y_(i+m2).
//
// Those rows of (lambda M - J) x = b say x_i = (b_i + x_(i+m2)) / lambda. Let p be what this recurrence gives
// when the remaining unknowns x' are taken as zero. Then E(lambda) x' = b' + sum_k C_k p_k, and the
// recurrence, run again from the true x', gives the leading unknowns.
#include <vector>

#include "linear/core/multiplier.hpp"
#include "linear/core/systems.hpp"

namespace stiffrk {
namespace {

class HigherOrderSolver final : public LinearSolver {
  public:
    HigherOrderSolver(const Pencil& pencil, std::unique_ptr<LinearSolver> reduced)
        : m1_(pencil.m1()),
          m2_(pencil.m2()),
          stride_(pencil.stride()),
          reduced_(std::move(reduced)),
          couplings_(pencil.couplings.begin(), pencil.couplings.end()) {}

    void reset() override { reduced_->reset(); }
    void jacobian_changed() override {
        for (Multiplier& coupling : couplings_) coupling.load();
        reduced_->jacobian_changed();
    }

    Factored factor(const Shifts& shifts) override {
        inverses_ = shifts;
        const auto invert = [&](auto value, int, int) { value.set(0, reciprocal(value.get(0))); };
        for (int k = 0; k < shifts.systems(); ++k)
            STIFFRK_VISIT_SYSTEM(shifts, k, inverses_.values.data(), 1, invert);
        return reduced_->factor(shifts);
    }

    void solve(double* b) override {
        const auto for_each_side = [&](const auto& body) {
            for (int k = 0; k < inverses_.systems(); ++k)
                STIFFRK_VISIT_SYSTEM(inverses_, k, b, stride_, body);
        };
        for_each_side(
            [&]<class Ptr>(Ptr side, int, int plane) { condense(side, shift_at<Ptr>(inverses_, plane)); });
        couple(b, inverses_.planes());
        reduced_->solve(b + m1_);
        for_each_side(
            [&]<class Ptr>(Ptr side, int, int plane) { expand(side, shift_at<Ptr>(inverses_, plane)); });
    }

    void solve_real(int k, double* b) override {
        condense(RealPtr{b}, inverses_.values[k]);
        couple(b, 1);
        reduced_->solve_real(k, b + m1_);
        expand(RealPtr{b}, inverses_.values[k]);
    }

    const char* name() const override { return reduced_->name(); }
    LinearCosts costs() const override {
        LinearCosts costs = reduced_->costs();
        costs.solve = 1.5 * costs.solve + static_cast<double>(m1_);
        return costs;
    }

  private:
    /// Replaces the leading part of b with p.
    template <class Ptr>
    void condense(Ptr b, typename Ptr::Value inverse) const {
        const Index m2 = m2_;
        Ptr block = b + (m1_ - m2);
        for (Index i = 0; i < m2; ++i) block.set(i, times(block.get(i), inverse));
        while (block.re != b.re) {
            block = block + -m2;
            for (Index i = 0; i < m2; ++i) block.set(i, times(block.get(i) + block.get(i + m2), inverse));
        }
    }

    void couple(double* b, int count) const {
        const double* p = b;
        for (const Multiplier& coupling : couplings_) {
            coupling.apply(p, b + m1_, count, stride_, true);
            p += m2_;
        }
    }

    /// Adds to p what x' contributes: x' / lambda to the last block, x' / lambda^2 to the one before, and so
    /// on.
    template <class Ptr>
    void expand(Ptr b, typename Ptr::Value inverse) const {
        const Index m2 = m2_;
        const Ptr x = b + m1_;
        auto power = inverse;
        for (Index first = m1_ - m2; first >= 0; first -= m2) {
            const Ptr block = b + first;
            for (Index i = 0; i < m2; ++i) block.set(i, block.get(i) + times(x.get(i), power));
            power = times(power, inverse);
        }
    }

    Index m1_;
    Index m2_;
    Index stride_;
    std::unique_ptr<LinearSolver> reduced_;
    std::vector<Multiplier> couplings_;
    Shifts inverses_;  ///< 1 / lambda
};

}  // namespace

std::unique_ptr<LinearSolver> make_higher_order_solver(const Pencil& pencil,
                                                       std::unique_ptr<LinearSolver> reduced) {
    return std::make_unique<HigherOrderSolver>(pencil, std::move(reduced));
}

}  // namespace stiffrk
