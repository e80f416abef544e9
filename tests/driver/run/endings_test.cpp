// A run that cannot go on ends soon, and names the cause.
#include <cmath>

#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

using testing::AllOf, testing::HasSubstr;

std::pair<int32_t, int32_t> cause_of(const stiffrk_solver* s) {
    int32_t culprit = 0;
    const int32_t cause = stiffrk_cause(s, &culprit);
    return {cause, culprit};
}

TEST(Ending, BouncesAccumulate) {
    for (const char* method : {"auto", "radau5", "gauss_2"}) {
        for (const double floor : {-1.0, 0.0, 1000.0}) {
            for (const double restitution : {0.5, 0.1, 0.8}) {
                for (const int32_t direction : {0, -1}) {
                    SCOPED_TRACE(testing::Message()
                                 << method << " " << floor << " " << restitution << " " << direction);
                    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -9.8; }));
                    stiffrk_set_method(s, method);
                    stiffrk_set_tolerances(s, 1e-3, 1e-6);
                    s.set_events(2, plain([&](double, auto y, auto g) { g[0] = 1, g[1] = y[0] - floor; }),
                                 std::array{0, direction}.data());
                    s.set_handler([&](int32_t, double, double* y) { return y[1] *= -restitution, 0; });
                    Vector y{floor + 2, 0};
                    EXPECT_EQ(stiffrk_solve(s, 0, 10, y.data()), STIFFRK_STEP_TOO_SMALL);
                    EXPECT_EQ(cause_of(s), std::pair(int{STIFFRK_CAUSE_ACCUMULATION}, 1));
                    EXPECT_THAT(s.message(), AllOf(HasSubstr("event 1"), HasSubstr("accumulate")));
                    EXPECT_NEAR(s.t(), std::sqrt(4 / 9.8) * (1 + restitution) / (1 - restitution), 2e-3);
                    EXPECT_NEAR(y[0], floor, 1e-5);
                    EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 3000);
                }
            }
        }
    }
}

TEST(Ending, RegularBouncesDoNot) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -2; }));
    s.set_events(1, first_component);
    s.set_handler([](int32_t, double, double* y) { return y[1] = -y[1], 0; });
    Vector y{1, 0};
    SOLVE(s, 0, 1000, y);
    EXPECT_EQ(s.count(STIFFRK_COUNT_EVENTS), 500);
    EXPECT_EQ(cause_of(s), std::pair(int{STIFFRK_CAUSE_NONE}, -1));
}

// At some tolerances y strays further from the jump, which must be found all the same.
TEST(Ending, Chattering) {
    for (const double rtol : {1e-3, 1e-6, 1e-9, 1.002e-9, 1.004e-9, 1.008e-9}) {
        Solver s(2, plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = y[1] > 0.5 ? -1 : 1; }));
        stiffrk_set_tolerances(s, rtol, 1e-3 * rtol);
        Vector y{1, 0};
        EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_STEP_TOO_SMALL);
        EXPECT_EQ(cause_of(s), std::pair(int{STIFFRK_CAUSE_CHATTERING}, 1));
        EXPECT_THAT(s.message(), AllOf(HasSubstr("f[1]"), HasSubstr("event")));
        EXPECT_NEAR(y[1], 0.5, 10 * rtol);
        EXPECT_LT(s.count(STIFFRK_COUNT_RHS) + s.count(STIFFRK_COUNT_EXTRA_RHS), 40'000);
    }
}

TEST(Ending, ManyJumpsThatAreCrossedAreNoChattering) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = y[0] > 0 ? -2 : 2; }));
    stiffrk_set_tolerances(s, 1e-8, 1e-8);
    Vector y{1, 0};
    SOLVE(s, 0, 2000, y);
    EXPECT_NEAR(y[0], 1, 1e-2);
}

TEST(Ending, ABlowUp) {
    const std::array<Solver::Function, 3> models{
        plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = y[1] * y[1]; }),
        plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = std::exp(y[1] - 1); }),
        plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = 0.5 * y[1] * y[1] * y[1]; })};
    for (const char* method : {"auto", "radau5"}) {
        for (size_t k = 0; k < models.size(); ++k) {
            SCOPED_TRACE(testing::Message() << method << " " << k);
            Solver s(2, models[k]);
            stiffrk_set_method(s, method);
            Vector y{1, 1};
            EXPECT_NE(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK);
            EXPECT_EQ(cause_of(s), std::pair(int{STIFFRK_CAUSE_BLOW_UP}, 1)) << s.message();
            EXPECT_THAT(s.message(), HasSubstr("y[1]"));
            EXPECT_NEAR(s.t(), 1, 1e-4);
            EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 3000);
        }
    }
}

TEST(Ending, ARefusalAtZeroTimeIsNotGroundDown) {
    Solver s(1, [](double t, auto, auto f) { return f[0] = 1, t > 0 ? 1 : 0; });
    Vector y{1};
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_STEP_TOO_SMALL);
    EXPECT_EQ(cause_of(s), std::pair(int{STIFFRK_CAUSE_REFUSED}, -1));
    EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 250);
}

TEST(Ending, TheObserverIsToldFromOtherStops) {
    Solver s(1, still);
    s.set_observer([](double t, const double*) { return t > 0 ? -1 : 0; });
    Vector y{1};
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_STOPPED);
    EXPECT_EQ(stiffrk_cause(s, nullptr), STIFFRK_CAUSE_OBSERVER);
    s.f = [](double, auto, auto) { return -1; };
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_STOPPED);
    EXPECT_EQ(stiffrk_cause(s, nullptr), STIFFRK_CAUSE_NONE);
    EXPECT_EQ(cause_of(nullptr), std::pair(int{STIFFRK_CAUSE_NONE}, -1));
}

}  // namespace
}  // namespace stiffrk::tests
