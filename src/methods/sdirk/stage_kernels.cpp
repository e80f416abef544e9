#include "methods/sdirk/stage_kernels.hpp"

#define STIFFRK_KERNELS "methods/sdirk/stage_kernels.cpp"
#include "simd/each_target.hpp"

#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <Index Length>
struct SdirkStages {
    using D = TagFor<Length>;
    static constexpr D d{};

    static void begin_stage(const SdirkVectors& vectors, double* z, int count, const double* a,
                            const double* guess, const double* sources) {
        const SdirkVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        with_constant<0, kSdirkStages>(count, [&](auto terms) STIFFRK_LAMBDA {
            for (Index i = 0; i < stride; i += kLanes<D>) {
                auto known = hn::Zero(d);
                auto start = hn::Zero(d);
                STIFFRK_UNROLL
                for (int j = 0; j < decltype(terms)::value; ++j) {
                    const auto source = hn::LoadU(d, sources + j * stride + i);
                    known = hn::MulAdd(hn::Set(d, a[j]), source, known);
                    start = hn::MulAdd(hn::Set(d, guess[j]), source, start);
                }
                hn::StoreU(hn::Add(hn::LoadU(d, v.y + i), start), d, v.g + i);
                hn::StoreU(start, d, z + i);
                hn::StoreU(hn::Sub(known, start), d, v.gap + i);
            }
        });
    }

    /// Applies the correction of the components from i on, and returns it weighted.
    static HWY_INLINE hn::Vec<D> apply(const SdirkVectors v, double* z, Index i, hn::Vec<D> correction) {
        const auto increment = hn::LoadU(d, z + i);
        const auto scaled = hn::Mul(correction, hn::LoadU(d, v.weights + i));
        hn::StoreU(hn::Add(hn::Add(hn::LoadU(d, v.y + i), increment), correction), d, v.g + i);
        hn::StoreU(hn::Add(increment, correction), d, z + i);
        hn::StoreU(hn::Sub(hn::LoadU(d, v.gap + i), correction), d, v.gap + i);
        return scaled;
    }

    static double correct(const SdirkVectors& vectors, double* z) {
        const SdirkVectors v = vectors;
        auto sum = hn::Zero(d);
        for (Index i = 0; i < fixed_or<Length>(v.stride); i += kLanes<D>) {
            const auto scaled = apply(v, z, i, hn::LoadU(d, v.g + i));
            sum = hn::MulAdd(scaled, scaled, sum);
        }
        return sum_of_lanes(d, sum);
    }

    template <int N>
    static double whole_pass(const SdirkVectors& vectors, double* z, const double* mass_gap, double shift,
                             const double* inverse) {
        const SdirkVectors v = vectors;
        auto squares = hn::Zero(d);
        const auto residual = [&](int j) STIFFRK_LAMBDA {
            return hn::MulAdd(hn::Set(d, shift), hn::Set(d, mass_gap[j]), hn::Set(d, v.f[j]));
        };
        matrix_times_each<N>(inverse, residual, [&](Index i, auto correction) STIFFRK_LAMBDA {
            const auto scaled = apply(v, z, i, correction);
            squares = i == 0 ? square(scaled) : plus_square(squares, scaled);
        });
        return sum_of_lanes(d, squares);
    }

    static void advance(const SdirkVectors& vectors, const SdirkMethod& method) {
        const SdirkVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            hn::Vec<D> z[kSdirkStages];
            STIFFRK_UNROLL
            for (int j = 0; j < kSdirkStages; ++j) z[j] = hn::LoadU(d, v.z + j * stride + i);
            const auto y = hn::LoadU(d, v.y + i);
            hn::StoreU(hn::Add(y, z[kSdirkStages - 1]), d, v.y + i);
            hn::StoreU(y, d, v.dense + i);
            STIFFRK_UNROLL
            for (int p = 0; p < kSdirkDegree; ++p) {
                auto sum = hn::Zero(d);
                STIFFRK_UNROLL
                for (int j = 0; j < kSdirkStages; ++j)
                    sum = hn::MulAdd(hn::Set(d, method.dense[p][j]), z[j], sum);
                hn::StoreU(sum, d, v.dense + (p + 1) * stride + i);
            }
            hn::StoreU(z[kSdirkStages - 1], d, v.dense + (kSdirkDegree + 1) * stride + i);
        }
    }
};

}  // namespace

SdirkKernels choose_sdirk_kernels(Index n, Index stride) {
    const auto whole = with_vector_size<decltype(SdirkKernels::whole_pass), 2>(
        n,
        [](auto size) STIFFRK_LAMBDA { return &SdirkStages<padded(size())>::template whole_pass<size()>; });
    return with_length(stride, [&](auto length) STIFFRK_LAMBDA {
        using Chosen = SdirkStages<length()>;
        return SdirkKernels{Chosen::begin_stage, Chosen::correct, whole, Chosen::advance};
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(SdirkKernels sdirk_kernels(Index n, Index stride), choose_sdirk_kernels, n, stride)
