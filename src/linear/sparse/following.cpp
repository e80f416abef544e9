// The solver for a sparse Jacobian whose pattern changes during a run.
#include "linear/core/backend.hpp"
#include "linear/core/copying.hpp"

namespace stiffrk {
namespace {

/// Once its pattern is gone, the inner solver can still solve, but no longer factor.
class FollowingSolver final : public CopyingSolver {
  public:
    FollowingSolver(const Pencil& pencil, const LinearOptions& options, SolverMaker inner)
        : CopyingSolver(pencil), options_(options), make_(inner) {
        copy();
    }

    void mass_changed() override {
        copy();
        inner_->mass_changed();
    }
    double* inverses() const override { return nullptr; }

  private:
    void restart() override { copy(); }
    void copy() override {
        if (number_ == given_.pattern_number) return;
        seen_ = {given_.jacobian, given_.mass, {}};
        inner_ = make_(seen_, options_);
        inner_->reset();
        inner_->jacobian_changed();
        number_ = given_.pattern_number;
    }

    const LinearOptions options_;
    const SolverMaker make_;
    int64_t number_ = 0;
};

}  // namespace

std::unique_ptr<LinearSolver> make_following_solver(const Pencil& pencil, const LinearOptions& options,
                                                    SolverMaker inner) {
    return std::make_unique<FollowingSolver>(pencil, options, inner);
}

}  // namespace stiffrk
