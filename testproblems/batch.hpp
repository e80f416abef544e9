// The systems of kinetics.hpp as the callbacks of an ensemble: plain loops over the points, as users write
// them.
#pragma once

#include <cmath>
#include <cstdint>
#include <random>
#include <vector>

#include "testproblems/kinetics.hpp"

/// Tells the compiler that the rows of a batch do not overlap, as `#pragma omp simd` would.
#ifdef __clang__
#define STIFFRK_INDEPENDENT_POINTS
#else
#define STIFFRK_INDEPENDENT_POINTS _Pragma("GCC ivdep")
#endif

namespace stiffrk::testproblems {

/// One point's values in the arrays of a batch.
template <class T>
struct Column {
    T* first;
    std::ptrdiff_t ld;
    T& operator[](std::ptrdiff_t i) const { return first[i * ld]; }
};

/// `Variant` keeps apart copies that are compiled with different options.
template <class Kinetics, int Variant = 0>
struct EnsembleCallbacks {
    static constexpr int n = Kinetics::size;

    [[gnu::flatten]] static int f(double /*t*/, const double* y, double* dydt, void* rates) {
        Kinetics::f(static_cast<const double*>(rates), y, dydt);
        return 0;
    }
    [[gnu::flatten]] static int jacobian(double /*t*/, const double* y, double* matrix, int32_t ld,
                                         void* rates) {
        Kinetics::jacobian(static_cast<const double*>(rates), y,
                           [&](int i, int j, double value) { matrix[i + j * ld] += value; });
        return 0;
    }

    [[gnu::flatten]] static int batch_f(int32_t count, int32_t ld, const double* /*t*/, const double* y,
                                        const double* rates, double* dydt, int32_t* /*codes*/,
                                        void* /*user*/) {
        STIFFRK_INDEPENDENT_POINTS
        for (int k = 0; k < count; ++k)
            Kinetics::f(Column<const double>{rates + k, ld}, Column<const double>{y + k, ld},
                        Column<double>{dydt + k, ld});
        return 0;
    }
    [[gnu::flatten]] static int batch_jacobian(int32_t count, int32_t ld, const double* /*t*/,
                                               const double* y, const double* rates, double* matrix,
                                               int32_t* /*codes*/, void* /*user*/) {
        STIFFRK_INDEPENDENT_POINTS
        for (int k = 0; k < count; ++k)
            Kinetics::jacobian(Column<const double>{rates + k, ld}, Column<const double>{y + k, ld},
                               [&](int i, int j, double value) {
                                   Column<double>{matrix + k, ld}[i + j * n] += value;
                               });
        return 0;
    }
};

/// Rate constants for `count` members, each between a tenth and ten times its nominal value.
inline std::vector<double> varied_rates(const auto& nominal, std::size_t count) {
    std::mt19937_64 random(1);
    std::vector<double> rates(count * nominal.size());
    for (std::size_t k = 0; k < rates.size(); ++k)
        rates[k] = nominal[k % nominal.size()] * std::pow(10.0, 0x1p-63 * static_cast<double>(random()) - 1);
    return rates;
}

/// `count` copies of y0.
inline std::vector<double> repeated(const auto& y0, std::size_t count) {
    std::vector<double> y(count * y0.size());
    for (std::size_t k = 0; k < y.size(); ++k) y[k] = y0[k % y0.size()];
    return y;
}

}  // namespace stiffrk::testproblems
