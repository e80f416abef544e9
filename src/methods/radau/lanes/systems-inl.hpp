// Products with M, and solves, for a block of any size. They work in the scratch rows.
#if defined(STIFFRK_ENSEMBLE_SYSTEMS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_SYSTEMS_INL
#undef STIFFRK_ENSEMBLE_SYSTEMS_INL
#else
#define STIFFRK_ENSEMBLE_SYSTEMS_INL
#endif

#include "methods/radau/formulas-inl.hpp"
#include "methods/radau/lanes/lu-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

using F = RadauFormulas<kLaneStages, Wide>;
using Group = F::Group;

HWY_INLINE Group shifts_of(V per_h) {
    const RadauMethod::Row& lambda = F::kMethod.eigenvalues;
    return {{all(lambda[0]) * per_h, all(lambda[1]) * per_h, all(lambda[2]) * per_h}};
}

/// Replaces each of the three vectors in x by M times it.
HWY_NOINLINE inline void apply_mass(const Lanes& lanes, Rows x) {
    const Rows copy = Rows{lanes.scratch.data()} + 3 * lanes.n;
    std::copy_n(x.first, 3 * lanes.n * kWidth, copy.first);
    std::fill_n(x.first, 3 * lanes.n * kWidth, 0.0);
    for (const MassEntry& m : lanes.problem.mass)
        for (Index k = 0; k < 3; ++k)
            x.set(3 * m.row + k, hn::MulAdd(all(m.value), copy[3 * m.column + k], x[3 * m.row + k]));
}

/// Solves in place, in the first half of the scratch rows, with whichever factors each lane has.
HWY_NOINLINE inline void solve_any(const Lanes& lanes, Index b) {
    const Rows s{lanes.block(b)};
    const Rows x{lanes.scratch.data()};
    const Rows copy = x + 3 * lanes.n;
    const Mask pivoted = s.is(row::pivoted, 1);
    if (any(pivoted)) {
        std::copy_n(x.first, 3 * lanes.n * kWidth, copy.first);
        PivotedLu(lanes, b).solve(copy);
    }
    solve_on_diagonal<true>(Shape<0>(lanes), s + lanes.factors, x);
    if (!any(pivoted)) return;
    for (Index r = 0; r < 3 * lanes.n; ++r) x.set(r, pivoted, copy[r]);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
