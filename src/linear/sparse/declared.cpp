// The generated LU for compressed columns. It reads them where they are, and since its pivots and its check
// are the same in any units, nothing is scaled either.
#include <utility>

#include "linear/sparse/generated.hpp"

namespace stiffrk {
namespace {

class DeclaredSolver final : public LinearSolver {
  public:
    DeclaredSolver(const Pencil& pencil, const LinearOptions& options,
                   std::shared_ptr<const Elimination> elimination, SolverMaker reserve)
        : pencil_(pencil),
          options_(options),
          make_reserve_(reserve),
          generated_(
              make_generated_backend({pencil.size(), pencil.stride(), 1, options}, std::move(elimination))),
          room_(Buffer::uninitialised(generated_->room_needed(0, 0))) {
        // The reserve must not come back to the same pivots.
        options_.choice.without = generated_->name();
    }

    void reset() override {
        terms_.jacobian = pencil_.jacobian;
        generated_->bind(terms_, room_.data());
        declined_ = 0;
        active_ = generated_.get();
        if (reserve_) reserve_->reset();
    }

    void jacobian_changed() override { is_new_ = true; }

    Factored factor(const Shifts& shifts) override {
        if (is_new_ && declined_ < tuning::kGeneratedChances) active_ = generated_.get();
        if (active_ == generated_.get()) {
            is_new_ = false;
            if (generated_->factor(shifts) == Factored::ok) return Factored::ok;
            call_up_reserve();
        }
        if (std::exchange(is_new_, false)) reserve_->jacobian_changed();
        return reserve_->factor(shifts);
    }

    void solve(double* b) override { active_->solve(b); }
    void solve_real(int k, double* b) override { active_->solve_real(k, b); }
    LinearCosts costs() const override { return active_->costs(); }
    const char* name() const override { return active_->name(); }

  private:
    void call_up_reserve() {
        if (!reserve_) {
            auto made = make_reserve_(pencil_, options_);
            made->reset();
            reserve_ = std::move(made);
        }
        active_ = reserve_.get();
        is_new_ = true;
        ++declined_;
    }

    const Pencil& pencil_;
    LinearOptions options_;
    const SolverMaker make_reserve_;
    const std::unique_ptr<Backend> generated_;
    const Buffer room_;
    Terms terms_;
    std::unique_ptr<LinearSolver> reserve_;  ///< made when it is first needed
    LinearSolver* active_ = generated_.get();
    int declined_ = 0;    ///< Jacobians of this run
    bool is_new_ = true;  ///< the active solver has not seen this J
};

}  // namespace

std::unique_ptr<LinearSolver> make_declared_solver(const Pencil& pencil, const LinearOptions& options,
                                                   std::shared_ptr<const Elimination> elimination,
                                                   SolverMaker reserve) {
    return std::make_unique<DeclaredSolver>(pencil, options, std::move(elimination), reserve);
}

}  // namespace stiffrk
