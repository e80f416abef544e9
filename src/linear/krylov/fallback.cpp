// The automatic choice for a pattern that would fill in: iterate, until that has cost more than factoring
// would.
#include "linear/core/backend.hpp"

namespace stiffrk {
namespace {

using namespace tuning;

class FallbackSolver final : public LinearSolver {
  public:
    FallbackSolver(const Pencil& pencil, const LinearOptions& options, const Levels& levels,
                   SolverMaker direct)
        : pencil_(pencil),
          options_(options),
          make_direct_(direct),
          control_(*options.control),
          iterative_(make_incomplete_solver(pencil, options, levels)),
          active_(iterative_.get()) {}

    void reset() override {
        active_ = iterative_.get();
        active_->reset();
        account_ = {};
    }
    void mass_changed() override { active_->mass_changed(); }
    void jacobian_changed() override { active_->jacobian_changed(); }
    Factored factor(const Shifts& shifts) override {
        pairs_ = shifts.pairs;
        is_steady_ = shifts.values[0] == 0;
        if (active_ == iterative_.get() && direct_pays()) {
            active_ = direct_.get();
            control_.error = 0;
            control_.failed = false;
            active_->reset();
            active_->jacobian_changed();
        }
        return active_->factor(shifts);
    }
    void solve(double* b) override {
        const int64_t before = control_.iterations;
        active_->solve(b);
        book(before);
    }
    void solve_real(int k, double* b) override {
        const int64_t before = control_.iterations;
        active_->solve_real(k, b);
        book(before);
    }
    LinearCosts costs() const override { return active_->costs(); }
    const char* name() const override { return active_->name(); }

  private:
    void book(int64_t iterations_before) {
        if (active_ != iterative_.get() || control_.is_aside) return;
        const int64_t iterations = control_.iterations - iterations_before;
        // A solve that fails at once had a right-hand side that was not finite.
        if (control_.failed && (iterations > 0 || !account_.has_solved)) ++account_.failures;
        if (!control_.failed) account_.failures *= kFailureFading;
        account_.has_solved = true;
        account_.struggles = account_.struggles || iterations > kStrugglingIterations;
        if (account_.knows_direct)
            account_.loss += active_->costs().solve_with(pairs_) - predicted_.solve_with(pairs_);
    }

    /// The analysis for the direct solver is dear itself, so it waits until the iteration struggles.
    bool direct_pays() {
        // One failure only says that the step was too long, unless there is no step to shorten.
        const bool is_beaten = account_.failures > (is_steady_ ? 0 : kMostKrylovFailures);
        if (!(account_.struggles || is_beaten) || is_too_large_) return false;
        if (!direct_) {
            try {
                direct_ = make_direct_(pencil_, options_);
                predicted_ = direct_->costs();
            } catch (const std::bad_alloc&) {
                is_too_large_ = true;
                return false;
            }
        }
        account_.knows_direct = true;
        const double factor = predicted_.factor_with(pairs_);
        if (is_beaten || account_.loss > factor) return true;
        // The direct solver would be spared most of the factorisations that are so cheap here.
        account_.loss = std::max(0.0, account_.loss - kDirectRenewals * factor);
        return false;
    }

    struct Account {
        bool has_solved = false;
        double failures = 0;  ///< fading
        bool struggles = false;
        bool knows_direct = false;
        double loss = 0;  ///< of the iteration against the direct solver
    };

    const Pencil& pencil_;
    const LinearOptions options_;
    const SolverMaker make_direct_;
    SolveControl& control_;
    const std::unique_ptr<LinearSolver> iterative_;
    std::unique_ptr<LinearSolver> direct_;
    LinearCosts predicted_;
    bool is_too_large_ = false;
    LinearSolver* active_;
    Account account_;
    int pairs_ = 0;
    bool is_steady_ = false;
};

}  // namespace

std::unique_ptr<LinearSolver> make_fallback_solver(const Pencil& pencil, const LinearOptions& options,
                                                   const Levels& levels, SolverMaker direct) {
    return std::make_unique<FallbackSolver>(pencil, options, levels, direct);
}

}  // namespace stiffrk
