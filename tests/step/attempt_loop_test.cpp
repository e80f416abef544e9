// The attempt loop carries a method that has no iteration.
#include "step/attempt_loop.hpp"

#include <gmock/gmock.h>

#include <numbers>

#include "linear/core/matrix.hpp"

namespace stiffrk::tests {
namespace {

/// The Rosenbrock method ROS2 for an autonomous f and M = I. With lambda = 1 / (gamma h),
///     (lambda - J) u_1 = f(y),    (lambda - J) u_2 = f(y + u_1 / gamma) - 2 lambda u_1,
/// and y_new = y + (3 u_1 + u_2) / (2 gamma). The first stage alone is a linearly implicit Euler step.
struct Ros2 {
    static constexpr int kMostSingularities = 5;
    static constexpr Needs kNeeds{1, 0, 3};
    static constexpr double kGamma = 1 + 1 / std::numbers::sqrt2;

    explicit Ros2(Work& work) : u(work.pool.take(2)), room(work.pool.take()) {}

    double* const u;
    double* const room;
    Shifts shifts{.reals = 1};
    double h_new = 0;
};

void begin_run(Work& work, State& state, Ros2& /*m*/, double h) {
    load_tolerances(work);
    state.order = 2;
    plan_first_step(work.settings, state, h);
}

Setback plan(Work& work, State& state, Ros2& m) {
    compute_weights(work);
    state.rejected = false;
    if (!state.first()) plan_step(work.settings, state, m.h_new);
    return evaluate_f0(work, state);
}

bool factor(Work& work, State& state, Ros2& m) {
    m.shifts.values[0] = 1 / (Ros2::kGamma * state.h);
    return factor_shifts(work, state.counters, m.shifts);
}

Verdict compute_stages(const Work& work, State& state, Ros2& m) {
    constexpr double kOne = 1;
    double* const second = m.u + work.stride;
    std::copy_n(work.f0, work.stride, m.u);
    work.linear->solve_real(0, m.u);
    combine(work, 1, &kOne, 1 / Ros2::kGamma, m.u, state.y, m.room);
    if (const Setback setback =
            evaluate(work.residual, state.counters.rhs, state.t + state.h, m.room, nullptr, second);
        setback != Setback::none)
        return {setback};
    combine(work, 1, m.shifts.values.data(), -2, m.u, second, second);
    work.linear->solve_real(0, second);
    return {};
}

Verdict estimate(const Work& work, State& state, Ros2& m) {
    constexpr std::array kDifference{0.5, 0.5};
    combine(work, 2, kDifference.data(), 1 / Ros2::kGamma, m.u, nullptr, m.room);
    const double error = std::sqrt(mean_square(work, m.room));
    const double ratio = std::clamp(0.9 / std::sqrt(error), 0.2, 5.0);
    m.h_new = ratio * state.h;
    return error < 1 ? Verdict{} : reject(state, ratio);
}

void commit(const Work& work, State& state, Ros2& m) {
    constexpr std::array kResult{1.5, 0.5};
    combine(work, 2, kResult.data(), 1 / Ros2::kGamma, m.u, state.y, state.y);
}

/// Kaps's problem, whose solution is (exp(-2 t), exp(-t)) however stiff it is.
class Kaps final : public System {
  public:
    explicit Kaps(double stiffness) : stiffness_(stiffness) {
        host = &host_;
        c_ = {f, &self_};
        problem_.system = this;
        problem_.pencil.jacobian = matrix_.view;
        settings.rtol = settings.atol = {&tolerance, 1};
    }

    int jacobian(const JacobianPoint& point) override {
        matrix_.view.column(0)[0] = -(stiffness_ + 2);
        matrix_.view.column(0)[1] = 1;
        matrix_.view.column(1)[0] = 2 * stiffness_ * point.y[1];
        matrix_.view.column(1)[1] = -1 - 2 * point.y[1];
        return 0;
    }

    /// Runs from 0 to 1, and returns the error.
    double solve(double h) {
        StepperFor<Ros2> stepper(problem_, settings, Ros2::kNeeds);
        double* const y = stepper.state.y;
        y[0] = y[1] = 1;
        stepper.start(0, 1, h);
        Outcome outcome = Outcome::accepted;
        while (outcome == Outcome::accepted) outcome = stepper.step();
        EXPECT_EQ(outcome, Outcome::finished);
        counters = stepper.state.counters;
        return std::hypot(y[0] - std::exp(-2.0), y[1] - std::exp(-1.0));
    }

    double tolerance = 1e-4;
    Settings settings;
    Counters counters;

  private:
    static int f(double /*t*/, const double* y, double* dydt, void* self) {
        const double stiffness = static_cast<Kaps*>(self)->stiffness_;
        dydt[0] = -(stiffness + 2) * y[0] + stiffness * y[1] * y[1];
        dydt[1] = y[0] - y[1] - y[1] * y[1];
        return 0;
    }

    const double stiffness_;
    void* const self_ = this;
    Host host_;
    OwnedMatrix matrix_ = OwnedMatrix::full(2);
    Problem problem_;
};

TEST(AttemptLoop, ARosenbrockMethodShowsItsOrder) {
    Kaps kaps(1);
    const auto error_with = [&](int steps) {
        const double error = kaps.solve(kaps.settings.fixed_step = 1.0 / steps);
        EXPECT_EQ(kaps.counters.jacobians, steps);
        EXPECT_EQ(kaps.counters.rhs, 2 * steps);
        return error;
    };
    EXPECT_NEAR(std::log2(error_with(512) / error_with(1024)), 2, 0.05);
}

TEST(AttemptLoop, ARosenbrockMethodKeepsItsJacobianForARetryAndReportsNoIteration) {
    Kaps kaps(1e6);
    std::vector<AttemptReport> attempts;
    kaps.settings.context = &attempts;
    kaps.settings.observe_attempt = [](const AttemptReport& attempt, void* context) {
        static_cast<std::vector<AttemptReport>*>(context)->push_back(attempt);
    };
    EXPECT_LT(kaps.solve(1), 10 * kaps.tolerance);
    EXPECT_LT(kaps.counters.steps, 1000);  // stability would hold an explicit method to half a million
    ASSERT_EQ(std::ssize(attempts), kaps.counters.steps);
    EXPECT_EQ(attempts[0].setback, Setback::error_test);
    EXPECT_THAT(attempts, testing::Each(testing::Field(&AttemptReport::newton_iterations, 0)));
    EXPECT_EQ(kaps.counters.jacobians, kaps.counters.accepted);
    EXPECT_EQ(kaps.counters.factorisations, kaps.counters.steps);
}

}  // namespace
}  // namespace stiffrk::tests
