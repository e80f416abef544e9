// Compiled once for each value of VARIANT.
#include "chemistry.hpp"

#include <algorithm>

#include "testproblems/batch.hpp"

namespace stiffrk::bench {
namespace {

template <class Kinetics>
Chemistry make(const char* name, int count, double t_end, double atol_over_rtol) {
    using Callbacks = testproblems::EnsembleCallbacks<Kinetics, VARIANT>;
    static constexpr auto jac = [](const int* /*n*/, const double* t, const double* y, double* matrix,
                                   const int* /*ld*/, double* rates) {
        std::fill_n(matrix, Kinetics::size * Kinetics::size, 0.0);
        Callbacks::jacobian(*t, y, matrix, Kinetics::size, rates);
    };
    return {name,
            count,
            t_end,
            atol_over_rtol,
            {Kinetics::y0.begin(), Kinetics::y0.end()},
            {Kinetics::rates.begin(), Kinetics::rates.end()},
            Callbacks::f,
            Callbacks::jacobian,
            Callbacks::batch_f,
            Callbacks::batch_jacobian,
            [](const int* /*n*/, const double* t, const double* y, double* dydt, double* rates) {
                Callbacks::f(*t, y, dydt, rates);
            },
            jac,
            [](const int* n, const double* t, const double* y, const int* /*ml*/, const int* /*mu*/,
               double* matrix, const int* ld, double* rates) { jac(n, t, y, matrix, ld, rates); }};
}

}  // namespace

template <>
std::vector<Chemistry> chemistries<VARIANT>() {
    return {make<testproblems::RobertsonKinetics>("robertson", 100000, 1e8, 1e-6),
            make<testproblems::PollutionKinetics>("pollution", 10000, 60, 1e-4)};
}

}  // namespace stiffrk::bench
