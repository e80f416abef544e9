// The solver for a sparse Jacobian whose pattern changes during a run.
#include "linear/core/backend.hpp"

namespace stiffrk {
namespace {

class FollowingSolver final : public LinearSolver {
  public:
    FollowingSolver(const Pencil& pencil, const LinearOptions& options, SolverMaker inner)
        : given_(pencil), options_(options), make_(inner) {
        follow();
    }

    void reset() override {
        follow();
        inner().reset();
    }
    void mass_changed() override {
        follow();
        inner().mass_changed();
    }
    void jacobian_changed() override { inner().jacobian_changed(); }
    Factored factor(const Shifts& shifts) override {
        follow();
        return inner().factor(shifts);
    }
    void solve(double* b) override { inner().solve(b); }
    void solve_real(int k, double* b) override { inner().solve_real(k, b); }
    LinearCosts costs() const override { return inner().costs(); }
    const char* name() const override { return inner().name(); }

  private:
    /// A solver for one pattern. Once that is gone it can still solve, but no longer factor.
    struct Fixed {
        Pencil pencil;
        std::unique_ptr<LinearSolver> solver;
    };

    LinearSolver& inner() const { return *fixed_->solver; }

    void follow() {
        if (number_ == given_.pattern_number) return;
        auto next = std::make_unique<Fixed>();
        next->pencil = {given_.jacobian, given_.mass, {}};
        next->solver = make_(next->pencil, options_);
        next->solver->reset();
        next->solver->jacobian_changed();
        fixed_ = std::move(next);
        number_ = given_.pattern_number;
    }

    const Pencil& given_;
    const LinearOptions options_;
    const SolverMaker make_;
    std::unique_ptr<Fixed> fixed_;
    int64_t number_ = 0;
};

}  // namespace

std::unique_ptr<LinearSolver> make_following_solver(const Pencil& pencil, const LinearOptions& options,
                                                    SolverMaker inner) {
    return std::make_unique<FollowingSolver>(pencil, options, inner);
}

}  // namespace stiffrk
