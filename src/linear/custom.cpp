// The user's own solver.
#include "linear/core/systems.hpp"

namespace stiffrk {
namespace {

class CustomSolver final : public LinearSolver {
  public:
    CustomSolver(const Pencil& pencil, const LinearOptions& options)
        : pencil_(pencil),
          user_(*options.choice.callbacks),
          control_(*options.control),
          first_number_(user_.systems_taken) {
        user_.systems_taken += options.reals + options.pairs;
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        for (int k = 0; k < shifts.systems(); ++k)
            if (!control_.admits([&] { return user_.set_up(first_number_ + k, shift_of(shifts, k)); }))
                return Factored::singular;
        return Factored::ok;
    }
    void solve(double* b) override {
        control_.failed = false;
        for (int k = 0; k < shifts_.systems() && !control_.failed; ++k)
            solve_real(k, b + shifts_.plane(k) * pencil_.stride());
    }
    /// It serves the complex systems too.
    void solve_real(int k, double* b) override {
        double* const imaginary = k < shifts_.reals ? nullptr : b + pencil_.stride();
        control_.failed = !control_.admits([&] { return user_.solve(first_number_ + k, b, imaginary); });
        if (control_.failed) std::fill_n(b, pencil_.size(), NAN);
    }
    /// A guess, after a sparse direct solver.
    LinearCosts costs() const override {
        const auto n = static_cast<double>(pencil_.size());
        return {.factor = 3000 * n, .solve = 200 * n, .is_reentrant = false};
    }
    const char* name() const override { return "custom"; }

  private:
    const Pencil& pencil_;
    LinearCallbacks& user_;
    SolveControl& control_;
    const int first_number_;
    Shifts shifts_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_custom_solver(const Pencil& pencil, const LinearOptions& options) {
    return std::make_unique<CustomSolver>(pencil, options);
}

}  // namespace stiffrk
