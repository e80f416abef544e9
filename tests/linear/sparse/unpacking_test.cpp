// Sparse matrices that go to the solvers for full and band storage.
#include <cmath>

#include "linear/core/solver.hpp"
#include "support/solving.hpp"

#ifdef STIFFRK_WITH_KLU
namespace stiffrk::tests {
namespace {

/// M y' = -y + 1000 (y_(i + shift) - y), round a ring or along a line. The diagonal of J comes in two parts.
/// Returns the last state.
Vector solve_chain(int32_t n, int32_t shift, bool has_mass, const char* choice, std::string& used) {
    const auto next = [=](int32_t i) { return shift == 1 ? std::min(i + 1, n - 1) : (i + shift) % n; };
    Solver s(n, plain([&](double, const double* y, double* f) {
                 for (int32_t i = 0; i < n; ++i) f[i] = -y[i] + 1000 * (y[next(i)] - y[i]);
             }));
    std::vector<int32_t> starts{0}, rows;
    Vector values;
    for (int32_t j = 0; j < n; ++j) {
        rows.insert(rows.end(), {j, j});
        values.insert(values.end(), {-1000, -1});
        for (int32_t i = 0; i < n; ++i)
            if (next(i) == j) rows.push_back(i), values.push_back(1000);
        starts.push_back(static_cast<int32_t>(rows.size()));
    }
    s.set_sparse_jacobian(starts, rows, plain([&](double, auto, auto j) { std::ranges::copy(values, j); }));
    if (has_mass) stiffrk_set_band_mass(s, 0, 1, grid(1, 2, 2 * n).data(), 2);
    stiffrk_set_method(s, "radau_iia_3");
    stiffrk_set_equal_steps(s, 5);
    stiffrk_set_linear_solver(s, choice);
    Vector y = grid(1, 2, n);
    EXPECT_EQ(stiffrk_solve(s, 0, 1e-3, y.data()), STIFFRK_OK) << s.message();
    used = stiffrk_linear_solver(s);
    return y;
}

TEST(Unpacking, TakesSmallAndNarrowMatricesAndAgreesWithKlu) {
    struct Case {
        int32_t n, shift;
        bool has_mass, unpacked;
    };
    for (const Case c : {Case{6, 4, false, true},
                         {30, 17, true, true},
                         {100, 47, false, true},
                         {100, 47, true, false},
                         {300, 147, true, false},
                         {300, 1, false, true},
                         {300, 1, true, true}}) {
        std::string used;
        const Vector expected = solve_chain(c.n, c.shift, c.has_mass, "klu", used);
        EXPECT_EQ(used, "klu");
        EXPECT_THAT(solve_chain(c.n, c.shift, c.has_mass, "auto", used), near(expected, 1e-9)) << c.n;
        EXPECT_EQ(used != "klu", c.unpacked) << c.n << " " << used;
    }
}

}  // namespace
}  // namespace stiffrk::tests
#endif
