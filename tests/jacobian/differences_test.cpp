// Which columns get a second difference.
#include <cmath>
#include <set>

#include "driver/system/user_system.hpp"
#include "support/chemistry.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

constexpr int32_t kSize = 20;

/// The difference Jacobian at y = (first, 0, 0, ...), for a step h.
struct Taken {
    Taken(Solver::Function rhs, double h, double t = 10, double first = 1e-3, SparseMatrix mass_matrix = {})
        : f(std::move(rhs)), mass(std::move(mass_matrix)), system(config) {
        Vector y(kSize), f0(kSize);
        y[0] = first;
        f(0, y.data(), f0.data());
        EXPECT_EQ(system.jacobian({t, y.data(), nullptr, f0.data(), nullptr, h}), 0);
    }
    double at(Index i, Index j) const { return system.problem.pencil.jacobian.at(i, j); }

    Solver::Function f;
    SparseMatrix mass;
    Host host;
    Config config = [this] {
        Config made;
        made.n = kSize;
        made.f = [](double t, const double* y, double* out, void* user) {
            return static_cast<Taken*>(user)->f(t, y, out);
        };
        made.user = this;
        made.host = &host;
        made.mass = mass;
        return made;
    }();
    UserSystem system;
};

TEST(Differences, ASecondDifferenceTakesOutTheCurvatureAtZero) {
    const Solver::Function chain = reaction_chain(kSize, 0);
    const auto f = plain([&](double t, const double* y, double* out) {
        chain(t, y, out);
        out[kSize - 1] = 1e10 * y[7] * y[7];
    });
    // One difference would give 0.15.
    const Taken taken(f, 1);
    EXPECT_NEAR(taken.at(kSize - 1, 7), 0, 1e-9);
    EXPECT_NEAR(taken.at(6, 5), 6, 1e-6);
    EXPECT_EQ(taken.system.calls_per_jacobian, 2 * kSize - 1);
}

TEST(Differences, AnEntryThatDrownsInRoundingIsTakenAgain) {
    const auto f = plain([](double, const double* y, double* out) {
        std::fill_n(out, kSize, 0.0);
        out[0] = 1e7 * y[0] + 10 * y[7];
    });
    // The first increment changes f by less than half of its last bit.
    EXPECT_NEAR(Taken(f, 1, 10, 1).at(0, 7), 10, 0.2);
}

TEST(Differences, AnAlgebraicEquationExcusesNoErrorThatShowsInIt) {
    const SparseMatrix mass = SparseMatrix::collect(kSize, [](const auto& add) {
        for (Index i = 0; i + 1 < kSize; ++i) add(i, i, 1);
    });
    const Solver::Function chain = reaction_chain(kSize, 0);
    const auto f = plain([&](double t, const double* y, double* out) {
        chain(t, y, out);
        out[kSize - 1] = 1e10 * y[7] * y[7] - y[kSize - 1];
    });
    const Taken taken(f, 1e-6, 10, 1e-3, mass);
    EXPECT_NEAR(taken.at(kSize - 1, 7), 0, 1e-9);
}

// Four copies of E5, whose last digits hang on y_2 - y_3 - y_4 = 0.
TEST(Differences, VariablesThatLeaveZeroKeepTheirInvariant) {
    double start = 0;
    Solver s(16, plain([&](double t, const double* y, double* f) {
                 for (int copy = 0; copy < 4; ++copy, y += 4, f += 4) {
                     const double a = t >= start ? 7.89e-10 * y[0] : 0, b = 1.1e7 * y[0] * y[2];
                     f[0] = -a - b;
                     f[1] = a - 1.13e9 * y[1] * y[2];
                     f[3] = b - 1.13e3 * y[3];
                     f[2] = f[1] - f[3];
                 }
             }));
    for (const auto& [rtol, at] : {std::pair{1e-4, 0}, {1e-6, 0}, {1e-4, 1}, {1e-6, 1}}) {
        start = at;
        stiffrk_set_tolerances(s, rtol, 1.7e-24);
        Vector y(16);
        y[0] = y[4] = y[8] = y[12] = 1.76e-3;
        SOLVE(s, 0, 1e13, y);
        EXPECT_NEAR(y[1], 8.86e-23, 1e-23) << rtol << " " << at;
    }
}

TEST(Differences, TheirBaseIsAStageOfTheFirstPass) {
    std::set<Vector> points;
    int repeats = 0;
    Solver s(2, plain([&](double t, auto y, auto f) {
                 f[0] = y[1], f[1] = 10 * (1 - y[0] * y[0]) * y[1] - y[0];
                 repeats += points.insert({t, y[0], y[1]}).second ? 0 : 1;
             }));
    Vector y{2, 0};
    SOLVE(s, 0, 20, y);
    EXPECT_LT(10 * repeats, s.count(STIFFRK_COUNT_JACOBIANS));
}

TEST(Differences, AWholeRunTakesAtMostTwoCallsAColumn) {
    Solver s(60, reaction_chain(60, 10));
    Vector y = first_alone(60);
    SOLVE(s, 0, 1, y);
    EXPECT_LE(s.count(STIFFRK_COUNT_EXTRA_RHS), 120 * s.count(STIFFRK_COUNT_JACOBIANS));
    EXPECT_NEAR(std::reduce(y.begin(), y.end()), 1, 1e-7);
}

}  // namespace
}  // namespace stiffrk::tests
