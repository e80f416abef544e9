// Consistent values where J is not stored.
#include <gmock/gmock.h>

#include <cmath>

#include "support/api.hpp"

namespace stiffrk::tests {
namespace {

/// x' = -x and 0 = exp(10 z) - level - x, too steep for a step to mend.
struct Steep : Solver {
    Steep()
        : Solver(2, plain([this](double, auto y, auto f) {
                     f[0] = -y[0], f[1] = std::exp(10 * y[1]) - level - y[0];
                 })) {
        set_diagonal_mass({1, 0});
        stiffrk_set_jacobian_product(*this, nullptr);
        stiffrk_set_stop_times(*this, 1, Vector{1}.data());
    }
    double level = 0;
};

TEST(MatrixFree, AHandlersChangeIsMadeConsistent) {
    Steep s;
    s.set_handler([](int32_t, double, double* y) { return y[0] = 1e4, 0; });
    Vector y{1, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK) << s.message();
    EXPECT_NEAR(y[1], (std::log(1e4) - 1) / 10, 1e-5);
}

TEST(MatrixFree, AnEventOnAStopTimeIsFound) {
    Steep s;
    s.set_handler([&](int32_t, double, double*) { return s.level = 1e4, 0; });
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[1] - 0.5; }));
    stiffrk_set_history(s, STIFFRK_KEEP_EVENTS);
    Vector y{1, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK) << s.message();
    EXPECT_EQ(s.event_times(), Vector{1});
}

TEST(MatrixFree, AStartIsCorrectedOnlyOnRequest) {
    Steep s;
    const Vector guess{1, 0.01};
    ASSERT_EQ(stiffrk_start(s, 0, 2, guess.data()), STIFFRK_OK) << s.message();
    EXPECT_EQ(s.y(), guess);
    stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
    ASSERT_EQ(stiffrk_start(s, 0, 2, guess.data()), STIFFRK_OK) << s.message();
    EXPECT_THAT(s.y(), testing::ElementsAre(1, testing::DoubleNear(0, 1e-9)));
}

/// x' = -x, and a discrete Laplace equation for the rest that runs from x to 0.
struct Line : Solver {
    static constexpr int kSize = 3000;

    Line()
        : Solver(kSize, plain([](double, auto y, auto f) {
                     f[0] = -y[0];
                     for (int i = 1; i < kSize; ++i)
                         f[i] = y[i - 1] - 2 * y[i] + (i + 1 < kSize ? y[i + 1] : 0);
                 })) {
        set_diagonal_mass(guess());
        stiffrk_set_jacobian_product(*this,
                                     [](double t, const double*, const double* v, double* out, void* user) {
                                         return static_cast<Solver*>(user)->f(t, v, out);
                                     });
        stiffrk_set_consistency(*this, STIFFRK_START_CORRECT);
    }
    static Vector guess() {
        Vector y(kSize);
        y[0] = 1;
        return y;
    }
    static Line& of(void* user) { return static_cast<Line&>(*static_cast<Solver*>(user)); }
    static int set_up(int32_t, double, const double*, const double*, int64_t, double shift, double,
                      void* user) {
        of(user).shift = shift;
        return 0;
    }
    /// Row i has the pivot (i + 1) / i.
    static int solve(int32_t, double* b, double*, void* user) {
        b[0] /= of(user).shift + 1;
        for (int i = 1; i < kSize; ++i) b[i] = (b[i] + b[i - 1]) * i / (i + 1);
        for (int i = kSize - 2; i > 0; --i) b[i] += b[i + 1] * i / (i + 1);
        return of(user).code;
    }
    double shift = 0;
    int code = 0;
};

TEST(MatrixFree, TheUsersPreconditionerServesTheCorrection) {
    Line s;
    EXPECT_NE(stiffrk_start(s, 0, 1, Line::guess().data()), STIFFRK_OK);
    EXPECT_THAT(s.message(), testing::HasSubstr("preconditioner"));

    stiffrk_set_preconditioner(s, Line::set_up, Line::solve, 0);
    ASSERT_EQ(stiffrk_start(s, 0, 1, Line::guess().data()), STIFFRK_OK) << s.message();
    EXPECT_EQ(s.y()[0], 1);
    EXPECT_NEAR(s.y()[Line::kSize / 2], 0.5, 1e-6);

    s.code = -1;
    EXPECT_EQ(stiffrk_start(s, 0, 1, Line::guess().data()), STIFFRK_STOPPED);
}

}  // namespace
}  // namespace stiffrk::tests
