// Walks over the real and complex systems of a set of shifts.
#pragma once

#include "linear/core/backend.hpp"
#include "simd/planes.hpp"

namespace stiffrk {

/// The shift whose numbers start at `plane`: complex if the pointer is.
template <class Ptr>
[[gnu::always_inline]] inline auto shift_at(const Shifts& shifts, int plane) {
    if constexpr (Ptr::kComplex)
        return std::complex<double>(shifts.values[plane], shifts.values[plane + 1]);
    else
        return shifts.values[plane];
}

/// The shift of system k, whether it is real or complex. A place beyond the last system repeats that.
[[gnu::always_inline]] inline std::complex<double> shift_of(const Shifts& shifts, int k) {
    k = std::min(k, shifts.systems() - 1);
    const int plane = shifts.plane(k);
    return {shifts.values[plane], k < shifts.reals ? 0 : shifts.values[plane + 1]};
}

/// Calls body(matrix, k, plane) for system k, whose planes lie `plane_size` apart from `room` on.
/// It is a macro because a kernel's lambda can be inlined only into code for the same instruction set.
#define STIFFRK_VISIT_SYSTEM(shifts, k, room, plane_size, body)                                            \
    ((k) < (shifts).reals                                                                                  \
         ? (body)(RealPtr{(room) + (k) * (plane_size)}, (k), (k))                                          \
         : (body)(planes_like(ComplexPtr{}, (room) + (shifts).plane(k) * (plane_size), (plane_size)), (k), \
                  (shifts).plane(k)))

/// Writes rows [first, end) of column j of E(lambda). They cover the band of the terms.
template <class Ptr>
[[gnu::always_inline]] inline void assemble_column(const Terms& terms, typename Ptr::Value lambda, Index j,
                                                   Index first, Index end, Ptr column) {
    for (Index i = first; i < end; ++i) column.set(i, {});
    const auto add = [&](const MatrixView& matrix, typename Ptr::Value coefficient)
        __attribute__((always_inline)) {
        if (j >= matrix.columns) return;
        const double* source = matrix.column(j);
        for (Index i = matrix.first_row(j), stop = matrix.end_row(j); i < stop; ++i)
            column.set(i, column.get(i) + coefficient * source[i]);
    };
    add(terms.jacobian, -1.0);
    for (Index k = 0; k < terms.further_count(); ++k) add(terms.further(k), terms.coefficient(k, lambda));
    if (!terms.mass.exists()) column.set(j, column.get(j) + lambda);
}

}  // namespace stiffrk
