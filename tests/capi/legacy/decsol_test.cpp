// The routines of decsol.f: each pair solves its kind of system, and IER and IP(N) keep their meaning.
#include <gtest/gtest.h>

#include <algorithm>
#include <complex>
#include <random>
#include <utility>
#include <vector>

#include "stiffrk/legacy.h"

namespace {

using Fint = stiffrk_fint;
using Complex = std::complex<double>;

enum class Storage { full, band, hessenberg };

/// A matrix in the storage of one DEC and SOL pair. What the pair may not read is NaN.
struct System {
    System(Storage kind, bool with_imaginary, Fint size, Fint below, Fint above, std::mt19937& random)
        : storage(kind),
          complex(with_imaginary),
          n(size),
          ml(kind == Storage::full ? n - 1 : below),
          mu(kind == Storage::band ? above : n - 1),
          ndim((kind == Storage::band ? 2 * ml + mu + 1 : n) + static_cast<Fint>(random() % 3)),
          a(n * n),
          ip(n) {
        std::uniform_real_distribution<double> uniform(-1, 1);
        for (Fint j = 0; j < n; ++j)
            for (Fint i = 0; i < n; ++i)
                if (inside(i, j)) a[i + j * n] = {uniform(random), complex ? uniform(random) : 0};
    }

    [[nodiscard]] bool inside(Fint i, Fint j) const { return i - j <= ml && j - i <= mu; }

    /// Returns IER.
    Fint factor() {
        ar.assign(ndim * n, NAN), ai = ar;
        for (Fint j = 0; j < n; ++j) {
            for (Fint i = 0; i < n; ++i) {
                const Fint k = (storage == Storage::band ? i - j + ml + mu : i) + j * ndim;
                if (inside(i, j)) ar[k] = a[i + j * n].real(), ai[k] = a[i + j * n].imag();
            }
        }
        Fint ier = -1;
        double *re = ar.data(), *im = ai.data();
        if (storage == Storage::full && !complex) STIFFRK_F77(dec)(&n, &ndim, re, ip.data(), &ier);
        if (storage == Storage::full && complex) STIFFRK_F77(decc)(&n, &ndim, re, im, ip.data(), &ier);
        if (storage == Storage::band && !complex) STIFFRK_F77(decb)(&n, &ndim, re, &ml, &mu, ip.data(), &ier);
        if (storage == Storage::band && complex)
            STIFFRK_F77(decbc)(&n, &ndim, re, im, &ml, &mu, ip.data(), &ier);
        if (storage == Storage::hessenberg && !complex)
            STIFFRK_F77(dech)(&n, &ndim, re, &ml, ip.data(), &ier);
        if (storage == Storage::hessenberg && complex)
            STIFFRK_F77(dechc)(&n, &ndim, re, im, &ml, ip.data(), &ier);
        return ier;
    }

    void solve(double* br, double* bi) const {
        const double *re = ar.data(), *im = ai.data();
        const Fint* p = ip.data();
        if (storage == Storage::full && !complex) STIFFRK_F77(sol)(&n, &ndim, re, br, p);
        if (storage == Storage::full && complex) STIFFRK_F77(solc)(&n, &ndim, re, im, br, bi, p);
        if (storage == Storage::band && !complex) STIFFRK_F77(solb)(&n, &ndim, re, &ml, &mu, br, p);
        if (storage == Storage::band && complex) STIFFRK_F77(solbc)(&n, &ndim, re, im, &ml, &mu, br, bi, p);
        if (storage == Storage::hessenberg && !complex) STIFFRK_F77(solh)(&n, &ndim, re, &ml, br, p);
        if (storage == Storage::hessenberg && complex) STIFFRK_F77(solhc)(&n, &ndim, re, im, &ml, br, bi, p);
    }

    Storage storage;
    bool complex;
    Fint n, ml, mu, ndim;
    std::vector<Complex> a;  ///< in full storage, whatever the pair's
    std::vector<double> ar, ai;
    std::vector<Fint> ip;
};

/// Calls `check` with a seeded random system of each kind, over sizes around the kernels' limits.
void for_each_system(const std::function<void(System&)>& check) {
    std::mt19937 random(1);
    for (const Storage storage : {Storage::full, Storage::band, Storage::hessenberg}) {
        for (const bool complex : {false, true}) {
            for (const Fint n : {1, 2, 3, 4, 5, 7, 8, 9, 16, 17, 33, 65, 150}) {
                for (int draw = 0; draw < (storage == Storage::full ? 1 : 4); ++draw) {
                    const auto width = [&] {
                        return static_cast<Fint>(random() % (draw == 0 ? n : std::min<Fint>(n, 4)));
                    };
                    const Fint ml = width(), mu = width();
                    SCOPED_TRACE(testing::Message()
                                 << "storage " << static_cast<int>(storage) << ", complex " << complex
                                 << ", n " << n << ", ml " << ml << ", mu " << mu);
                    System system(storage, complex, n, ml, mu, random);
                    check(system);
                }
            }
        }
    }
}

TEST(LegacyDecsol, EachPairSolvesWithASmallResidual) {
    for_each_system([](System& system) {
        const Fint n = system.n;
        ASSERT_EQ(system.factor(), 0);
        for (const double scale : {1.0, -3.0}) {  // the factors serve more than once
            const Complex b(scale, system.complex ? 2 : 0);
            std::vector<double> xr(n, b.real()), xi(n, b.imag());
            system.solve(xr.data(), xi.data());
            double norm = 0;
            for (Fint j = 0; j < n; ++j) norm += std::hypot(xr[j], xi[j]);
            for (Fint i = 0; i < n; ++i) {
                Complex residual = -b;
                for (Fint j = 0; j < n; ++j) residual += system.a[i + j * n] * Complex(xr[j], xi[j]);
                ASSERT_LT(std::abs(residual), 1e-13 * norm) << "row " << i;
            }
        }
    });
}

TEST(LegacyDecsol, RowsBeyondTheMatrixAreLeftAlone) {
    for_each_system([](System& system) {
        ASSERT_EQ(system.factor(), 0);
        const Fint rows = system.storage == Storage::band ? 2 * system.ml + system.mu + 1 : system.n;
        for (Fint j = 0; j < system.n; ++j)
            for (Fint i = rows; i < system.ndim; ++i) ASSERT_TRUE(std::isnan(system.ar[i + j * system.ndim]));
    });
}

TEST(LegacyDecsol, IerNamesTheSingularStage) {
    for_each_system([](System& system) {
        for (const Fint stage : {system.n, (system.n + 1) / 2, Fint{1}}) {
            std::fill_n(&system.a[(stage - 1) * system.n], system.n, 0);
            EXPECT_EQ(system.factor(), stage);
            EXPECT_EQ(system.ip.back(), 0);
        }
    });
}

TEST(LegacyDecsol, ImpossibleDimensionsGiveMinusOne) {
    for_each_system([](System& system) {
        const Fint n = std::exchange(system.n, 0);
        EXPECT_EQ(system.factor(), -1);
        if (system.storage == Storage::full) return;
        system.n = n, system.ml = -1;
        system.mu = std::min<Fint>(system.mu, 0);
        EXPECT_EQ(system.factor(), -1);
    });
}

TEST(LegacyDecsol, DecGivesTheDeterminant) {
    std::mt19937 random(2);
    for (const Fint n : {1, 2, 3, 6, 11, 40, 130}) {
        // A triangular matrix with a known diagonal, whose rows are then swapped at random.
        System system(Storage::full, false, n, 0, 0, random);
        double determinant = 1;
        for (Fint j = 0; j < n; ++j) {
            std::fill(system.a.begin() + j * n + j, system.a.begin() + (j + 1) * n, 0);
            system.a[j + j * n] = j % 3 == 0 ? -1.5 : 0.75;
            determinant *= system.a[j + j * n].real();
        }
        for (int swap = 0; swap < 8; ++swap) {
            const auto i = static_cast<Fint>(random() % n), k = static_cast<Fint>(random() % n);
            for (Fint j = 0; j < n; ++j) std::swap(system.a[i + j * n], system.a[k + j * n]);
            if (i != k) determinant = -determinant;
            ASSERT_EQ(system.factor(), 0);
            auto product = static_cast<double>(system.ip.back());
            for (Fint j = 0; j < n; ++j) product *= system.ar[j + j * system.ndim];
            EXPECT_NEAR(product / determinant, 1, 1e-12) << n;
        }
    }
}

TEST(LegacyDecsol, ElmhesRecordsASimilarityToHessenbergForm) {
    std::mt19937 random(3);
    std::uniform_real_distribution<double> uniform(-1, 1);
    for (const auto& shape :
         {std::array<Fint, 3>{1, 1, 1}, {2, 1, 2}, {3, 1, 3}, {12, 1, 12}, {12, 3, 10}, {50, 1, 50}}) {
        const Fint n = shape[0], low = shape[1], igh = shape[2], nm = n + 2;
        const auto at = [&](std::vector<double>& m, Fint i, Fint j) -> double& {
            return m[i - 1 + (j - 1) * nm];
        };
        std::vector<double> a(nm * n);
        for (Fint j = 1; j <= n; ++j)  // triangular outside low..igh, as balancing leaves it
            for (Fint i = 1; i <= n; ++i)
                at(a, i, j) = i <= j || (j >= low && i <= igh) ? uniform(random) : 0;
        std::vector<double> h = a;
        std::vector<Fint> swaps(n);
        STIFFRK_F77(elmhes)(&nm, &n, &low, &igh, h.data(), swaps.data());

        // Applying the recorded interchanges and multipliers to A must give the Hessenberg part of H.
        for (Fint m = low + 1; m < igh; ++m) {
            for (Fint k = 1; k <= n; ++k) std::swap(at(a, m, k), at(a, swaps[m - 1], k));
            for (Fint k = 1; k <= n; ++k) std::swap(at(a, k, m), at(a, k, swaps[m - 1]));
            for (Fint i = m + 1; i <= igh; ++i) {
                const double multiplier = at(h, i, m - 1);
                EXPECT_LE(std::abs(multiplier), 1);
                for (Fint k = 1; k <= n; ++k) at(a, i, k) -= multiplier * at(a, m, k);
                for (Fint k = 1; k <= n; ++k) at(a, k, m) += multiplier * at(a, k, i);
            }
        }
        for (Fint j = 1; j <= n; ++j)
            for (Fint i = 1; i <= n; ++i) ASSERT_NEAR(at(a, i, j), i <= j + 1 ? at(h, i, j) : 0, 1e-9) << n;
    }
}

}  // namespace
