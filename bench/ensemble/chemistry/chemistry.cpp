// Compiled once for each value of VARIANT.
#include "chemistry.hpp"

#include <algorithm>
#include <numeric>

#include "testproblems/batch.hpp"

namespace stiffrk::bench {
namespace {

/// The batch Jacobian as the entries of its pattern.
template <class Kinetics>
struct SparseJacobian {
    static constexpr int n = Kinetics::size;

    /// For each entry of the full matrix, the number of those before it that J has.
    static constexpr auto kPlaces = [] {
        std::array<int32_t, n * n + 1> places{};
        Kinetics::jacobian(Kinetics::rates, Kinetics::y0,
                           [&](int i, int j, double) { places[i + j * n + 1] = 1; });
        std::partial_sum(places.begin(), places.end(), places.begin());
        return places;
    }();

    static std::vector<int32_t> starts() {
        std::vector<int32_t> all(n + 1);
        for (int j = 0; j <= n; ++j) all[j] = kPlaces[j * n];
        return all;
    }
    static std::vector<int32_t> rows() {
        std::vector<int32_t> all;
        for (int e = 0; e < n * n; ++e)
            if (kPlaces[e + 1] > kPlaces[e]) all.push_back(e % n);
        return all;
    }
    [[gnu::flatten]] static int batch(int32_t count, int32_t ld, const double* /*t*/, const double* y,
                                      const double* rates, double* values, int32_t* /*codes*/,
                                      void* /*user*/) {
        using testproblems::Column;
        STIFFRK_INDEPENDENT_POINTS
        for (int k = 0; k < count; ++k)
            Kinetics::jacobian(Column<const double>{rates + k, ld}, Column<const double>{y + k, ld},
                               [&](int i, int j, double value) {
                                   Column<double>{values + k, ld}[kPlaces[i + j * n]] += value;
                               });
        return 0;
    }
};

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
            SparseJacobian<Kinetics>::starts(),
            SparseJacobian<Kinetics>::rows(),
            SparseJacobian<Kinetics>::batch,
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
