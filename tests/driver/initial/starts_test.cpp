// Starts from poor guesses and from points where a derivative vanishes.
#include <gmock/gmock.h>

#include <cmath>

#include "support/api.hpp"
#include "support/ensemble.hpp"

namespace stiffrk::tests {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

/// y0' = f0 and 0 = f1, with a mass matrix or as a residual, and with differences or the exact df1/dy.
struct Dae {
    std::function<void(double t, const double* y, double* f)> f;
    std::function<void(const double* y, double* by_y0, double* by_y1)> second_row = nullptr;
};

/// Calls check(solver) for each form and method.
void for_each_form(Dae dae, const std::function<void(stiffrk_solver*)>& check) {
    const auto f = [](double t, const double* y, double* out, void* user) {
        static_cast<Dae*>(user)->f(t, y, out);
        return 0;
    };
    const auto residual = [](double t, const double* y, const double* yp, double* r, void* user) {
        static_cast<Dae*>(user)->f(t, y, r);
        r[0] -= yp[0];
        return 0;
    };
    const auto jacobian = [](double, const double* y, double* matrix, int32_t ld, void* user) {
        static_cast<Dae*>(user)->second_row(y, &matrix[1], &matrix[1 + ld]);
        return 0;
    };
    const auto derivatives = [](double, const double* y, const double*, double* by_y, double* by_yp,
                                int32_t ld, void* user) {
        static_cast<Dae*>(user)->second_row(y, &by_y[1], &by_y[1 + ld]);
        by_yp[0] = -1;
        return 0;
    };
    for (const char* method : {"auto", "radau5", "radau"}) {
        for (int form = 0; form < (dae.second_row ? 4 : 2); ++form) {
            SCOPED_TRACE(testing::Message() << method << ", form " << form);
            const testproblems::Handle s(form % 2 == 0 ? stiffrk_create(2, f, &dae)
                                                       : stiffrk_create_implicit(2, residual, &dae));
            if (form % 2 == 0) stiffrk_set_band_mass(s.get(), 0, 0, Vector{1, 0}.data(), 1);
            if (form == 2) stiffrk_set_dense_jacobian(s.get(), jacobian);
            if (form == 3) stiffrk_set_residual_derivatives(s.get(), derivatives);
            stiffrk_set_method(s.get(), method);
            stiffrk_set_tolerances(s.get(), 1e-3, 1e-6);
            check(s.get());
        }
    }
}

void expect_correction(const Dae& dae, const Vector& guess, double consistent) {
    for_each_form(dae, [&](stiffrk_solver* s) {
        stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
        ASSERT_EQ(stiffrk_start(s, 0, 1, guess.data()), STIFFRK_OK) << stiffrk_message(s);
        Vector y(2);
        stiffrk_get_state(s, nullptr, y.data());
        EXPECT_EQ(y[0], guess[0]);
        EXPECT_NEAR(y[1], consistent, 1e-5);
        EXPECT_EQ(stiffrk_step(s, INT64_MAX), STIFFRK_OK) << stiffrk_message(s);
    });
}

Dae flow() {
    return {[](double, auto y, auto f) { f[0] = 1, f[1] = y[1] * std::abs(y[1]) - y[0] * y[0]; },
            [](auto y, auto by_x, auto by_q) { *by_x = -2 * y[0], *by_q = 2 * std::abs(y[1]); }};
}

TEST(Starts, AFlowLeavesItsRest) {
    const Dae pipe{[](double, auto y, auto f) { f[0] = 1, f[1] = y[1] * std::abs(y[1]) - y[0]; },
                   [](auto y, auto by_x, auto by_q) { *by_x = -1, *by_q = 2 * std::abs(y[1]); }};
    for (const Dae& dae : {flow(), pipe}) {
        for_each_form(dae, [](stiffrk_solver* s) {
            Vector y{0, 0};
            ASSERT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_OK) << stiffrk_message(s);
            EXPECT_NEAR(y[1], 1, 2e-3);
        });
    }
}

TEST(Starts, AFlowLeavesItsRestInTheLanes) {
    Ensemble e(2, 1, [](const BatchPoint& at) {
        at.out[0] = at.p[0];
        at.out[1] = at.y[1] * std::abs(at.y[1]) - at.y[0] * at.y[0];
        return 0;
    });
    stiffrk_set_band_mass(e.model(), 0, 0, Vector{1, 0}.data(), 1);
    const Ensemble::Solution solution = e.solve({0, 0, 0, 0}, {1, 2});
    ASSERT_EQ(solution.status, STIFFRK_OK) << e.message();
    EXPECT_THAT(solution.y, testing::Pointwise(testing::DoubleNear(1e-5), {1.0, 1.0, 2.0, 2.0}));
}

TEST(Starts, ADiodeIsSolvedFromPoorGuesses) {
    const Dae diode{[](double, auto y, auto f) {
        f[0] = -y[0] / 10, f[1] = (y[0] - y[1]) / 1000 - 1e-14 * std::expm1(y[1] / 0.02585);
    }};
    for (const double guess : {-5.0, 0.0, 1.5, 5.0, 15.0}) expect_correction(diode, {5, guess}, 0.69249);
    // Down the exponential, the first correction is too small for the check to refuse.
    for_each_form(diode, [](stiffrk_solver* s) {
        stiffrk_set_method(s, "radau5");
        Vector y{5, 5};
        EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_INCONSISTENT) << stiffrk_message(s);
        EXPECT_THAT(stiffrk_message(s), HasSubstr("equation 1"));
    });
}

TEST(Starts, AGuessWithoutASlopeIsLeft) {
    expect_correction(flow(), {2, 0}, 2);
    expect_correction({[](double, auto y, auto f) { f[0] = 0, f[1] = std::tanh(y[1]) - y[0]; }}, {0.5, 30},
                      std::atanh(0.5));
    expect_correction({[](double, auto y, auto f) { f[0] = 0, f[1] = std::exp(y[1]) - y[0]; }}, {2, -60},
                      std::log(2));
}

TEST(Starts, AFailedSearchNamesTheEquation) {
    const Dae no_root{[](double, auto y, auto f) { f[0] = 0, f[1] = y[1] * y[1] + 1; },
                      [](auto y, auto, auto by_y1) { *by_y1 = 2 * y[1]; }};
    const Dae wrong_slope{[](double, auto y, auto f) { f[0] = 0, f[1] = y[1] - 1; },
                          [](auto, auto, auto by_y1) { *by_y1 = 1e12; }};
    for (const Dae& dae : {no_root, wrong_slope}) {
        int failures = 0;
        for_each_form(dae, [&](stiffrk_solver* s) {
            stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
            Vector y{0, 2};
            const stiffrk_status status = stiffrk_solve(s, 0, 1, y.data());
            if (status == STIFFRK_OK) {
                EXPECT_NEAR(y[1], 1, 1e-5);
                return;
            }
            ++failures;
            EXPECT_EQ(status, STIFFRK_INCONSISTENT);
            EXPECT_THAT(stiffrk_message(s),
                        AllOf(HasSubstr("equation 1"), HasSubstr("no consistent values")));
        });
        EXPECT_GE(failures, 6);
    }
}

TEST(Starts, AFailedSearchForASlopeNamesTheEquation) {
    const auto residual = [](double, const double* y, const double* yp, double* r, void*) {
        r[0] = yp[0] + y[0], r[1] = yp[1] * yp[1] + 1;
        return 0;
    };
    const testproblems::Handle s(stiffrk_create_implicit(2, residual, nullptr));
    stiffrk_set_initial_slope(s.get(), Vector{0, 0.5}.data());
    EXPECT_EQ(stiffrk_start(s.get(), 0, 1, Vector{1, 0}.data()), STIFFRK_INCONSISTENT);
    EXPECT_THAT(stiffrk_message(s.get()), AllOf(HasSubstr("equation 1"), HasSubstr("no consistent values")));
}

TEST(Starts, AResidualThatIsNotFiniteNamesItsEquation) {
    for_each_form({[](double, auto y, auto f) { f[0] = 1, f[1] = y[1] + NAN; }}, [](stiffrk_solver* s) {
        EXPECT_EQ(stiffrk_start(s, 0, 1, Vector{0, 1}.data()), STIFFRK_NOT_FINITE);
        EXPECT_THAT(stiffrk_message(s), HasSubstr("not finite, in equation 1"));
    });
}

TEST(Starts, OnlyStructureIsCalledStructural) {
    const auto message_of = [](const auto& matcher) {
        return [&](stiffrk_solver* s) {
            Vector y{0, 0};
            EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_SINGULAR);
            EXPECT_THAT(stiffrk_message(s), matcher);
        };
    };
    for_each_form({[](double, auto y, auto f) { f[0] = 1, f[1] = std::max(y[1] - 1000, 0.0) - y[0]; }},
                  message_of(AllOf(HasSubstr("vanish at this point"), Not(HasSubstr("structurally")))));
    for_each_form({[](double, auto y, auto f) { f[0] = 1, f[1] = y[0]; }},
                  message_of(HasSubstr("structurally singular: equation 1")));
}

}  // namespace
}  // namespace stiffrk::tests
