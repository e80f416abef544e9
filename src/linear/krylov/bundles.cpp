#include "linear/krylov/bundles.hpp"

#define STIFFRK_KERNELS "linear/krylov/bundles.cpp"
#include "simd/each_target.hpp"

#include "simd/row-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <class T, int L>
struct Arithmetics {
    // Sums over rows need not tell them apart, so short ones go two to a register.
    static constexpr int kWidth = 32 / sizeof(T);
    static constexpr int kRows = kWidth / L;
    using W = Row<T, kWidth>;
    using V = typename W::V;
    static constexpr int kAtOnce = 4;
    /// The registers' worth that stay in the first-level cache, and that are summed in the precision of T.
    static constexpr Index kBlock = 256;

    static HWY_INLINE void add_lanes(V straight, V crossed, PerSystem& sums) {
        STIFFRK_UNROLL
        for (int l = 0; l < kWidth; l += 2)
            sums[l % L / 2] +=
                std::complex<double>(straight[l] + straight[l + 1], crossed[l] - crossed[l + 1]);
    }

    static void dots(Rows rows, Bundles bundles, int count, const double* bundle, PerSystem* sums) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        std::fill_n(sums, count, PerSystem{});
        const V* const w = W::rows(bundle);
        for (Index first = rows.first / kRows; first < rows.end / kRows; first += kBlock) {
            const Index end = std::min(first + kBlock, rows.end / kRows);
            for (int k = 0; k < count; ++k) {
                const V* const v = W::rows(bundles[k]);
                V straight[kAtOnce] = {};
                V crossed[kAtOnce] = {};
                for (Index i = first; i < end; i += kAtOnce) {
                    STIFFRK_UNROLL
                    for (int u = 0; u < kAtOnce; ++u) {
                        straight[u] += v[i + u] * w[i + u];
                        crossed[u] += v[i + u] * W::swapped(w[i + u]);
                    }
                }
                add_lanes((straight[0] + straight[1]) + (straight[2] + straight[3]),
                          (crossed[0] + crossed[1]) + (crossed[2] + crossed[3]), sums[k]);
            }
        }
    }

    static PerSystem combine(Rows rows, Bundles bundles, int count, const PerSystem* factors,
                             double* bundle) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        V real[tuning::kRestartLength + 1];
        V imaginary[tuning::kRestartLength + 1];
        for (int k = 0; k < count; ++k) {
            real[k] = W::real_parts(W::of(factors[k], L / 2));
            imaginary[k] = W::imaginary_parts(W::of(factors[k], L / 2));
        }
        V* const out = W::rows(bundle);
        PerSystem sums{};
        for (Index first = rows.first / kRows; first < rows.end / kRows; first += kBlock) {
            V squares{};
            for (Index i = first; i < std::min(first + kBlock, rows.end / kRows); i += kAtOnce) {
                V straight[kAtOnce] = {};
                V crossed[kAtOnce] = {};
                for (int k = 0; k < count; ++k) {
                    const V* const v = W::rows(bundles[k]) + i;
                    STIFFRK_UNROLL
                    for (int u = 0; u < kAtOnce; ++u) {
                        straight[u] += real[k] * v[u];
                        crossed[u] += imaginary[k] * v[u];
                    }
                }
                STIFFRK_UNROLL
                for (int u = 0; u < kAtOnce; ++u) out[i + u] = straight[u] += W::times_i(crossed[u]);
                squares += (straight[0] * straight[0] + straight[1] * straight[1]) +
                           (straight[2] * straight[2] + straight[3] * straight[3]);
            }
            add_lanes(squares, V{}, sums);
        }
        return sums;
    }

    using R = Row<T, L>;
    static HWY_INLINE Index row_of(Placing placing, Index i) {
        return placing.places != nullptr ? placing.places[i] : i;
    }

    static void pack(Rows components, const Parts& given, Placing placing, double* bundle) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        const Parts parts = given;
        for (Index i = components.first; i < components.end; ++i) {
            typename R::V row{};
            STIFFRK_UNROLL
            for (int l = 0; l < L; ++l)
                if (parts[l] != nullptr) row[l] = static_cast<T>(parts[l][i] * placing.scales[i]);
            R::rows(bundle)[row_of(placing, i)] = row;
        }
    }

    static void unpack(Rows components, const double* bundle, Placing placing, bool add, const Parts& given) {
        const Parts parts = given;
        for (Index i = components.first; i < components.end; ++i) {
            const typename R::V row = R::rows(bundle)[row_of(placing, i)];
            const double scale = placing.scales[i];
            STIFFRK_UNROLL
            for (int l = 0; l < L; ++l)
                if (parts[l] != nullptr) parts[l][i] = (add ? parts[l][i] : 0) + row[l] * scale;
        }
    }

    static BundleKernels table() { return {dots, combine, pack, unpack}; }
};

}  // namespace

BundleKernels choose_bundle_kernels(Format format) { return table_for<Arithmetics>(format); }

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(BundleKernels bundle_kernels(Format format), choose_bundle_kernels, format)
