#include "step/vector_kernels.hpp"

#define STIFFRK_KERNELS "step/vector_kernels.cpp"
#include "simd/each_target.hpp"

#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <Index Length>
struct Vectors {
    using D = TagFor<Length>;

    static void weights(Index stride, const double* y, const double* rtol, const double* atol, double* out) {
        const D d;
        for (Index i = 0; i < fixed_or<Length>(stride); i += kLanes<D>) {
            const auto scale =
                hn::MulAdd(hn::LoadU(d, rtol + i), hn::Abs(hn::LoadU(d, y + i)), hn::LoadU(d, atol + i));
            hn::StoreU(hn::Div(hn::Set(d, 1.0), scale), d, out + i);
        }
    }

    static double sum_of_squares(Index stride, const double* v, const double* weights) {
        const D d;
        auto sum = hn::Zero(d);
        for (Index i = 0; i < fixed_or<Length>(stride); i += kLanes<D>) {
            const auto x = hn::Mul(hn::LoadU(d, v + i), hn::LoadU(d, weights + i));
            sum = hn::MulAdd(x, x, sum);
        }
        return sum_of_lanes(d, sum);
    }

    static void combine(Index stride, int count, const double* factors, double scale, const double* v,
                        const double* base, double* out) {
        const D d;
        const Index length = fixed_or<Length>(stride);
        for (Index i = 0; i < length; i += kLanes<D>) {
            auto sum = hn::Zero(d);
            for (int k = 0; k < count; ++k)
                sum = hn::MulAdd(hn::Set(d, factors[k]), hn::LoadU(d, v + k * length + i), sum);
            hn::StoreU(
                hn::MulAdd(hn::Set(d, scale), sum, base == nullptr ? hn::Zero(d) : hn::LoadU(d, base + i)), d,
                out + i);
        }
    }

    static void add(Index stride, const double* a, const double* b, double* out) {
        const D d;
        for (Index i = 0; i < fixed_or<Length>(stride); i += kLanes<D>)
            hn::StoreU(hn::Add(hn::LoadU(d, a + i), hn::LoadU(d, b + i)), d, out + i);
    }

    static void copy(Index stride, const double* v, double* out) {
        const D d;
        for (Index i = 0; i < fixed_or<Length>(stride); i += kLanes<D>)
            hn::StoreU(hn::LoadU(d, v + i), d, out + i);
    }
};

template <int N>
double filter(const double* inverse, const double* a, const double* b, const double* weights, double* out) {
    const TagFor<padded(N)> d;
    auto squares = hn::Zero(d);
    const auto entry = [&](int j) STIFFRK_LAMBDA {
        return b == nullptr ? hn::Set(d, a[j]) : hn::Add(hn::Set(d, a[j]), hn::Set(d, b[j]));
    };
    matrix_times_each<N>(inverse, entry, [&](Index i, auto e) STIFFRK_LAMBDA {
        hn::StoreU(e, d, out + i);
        const auto scaled = hn::Mul(e, hn::LoadU(d, weights + i));
        squares = i == 0 ? square(scaled) : plus_square(squares, scaled);
    });
    return sum_of_lanes(d, squares);
}

}  // namespace

VectorKernels choose_vector_kernels(Index n, Index stride) {
    const auto whole = with_vector_size<decltype(VectorKernels::filter), 2>(
        n, [](auto size) STIFFRK_LAMBDA { return &filter<size()>; });
    return with_length(stride, [&](auto length) STIFFRK_LAMBDA {
        using Chosen = Vectors<length()>;
        return VectorKernels{Chosen::weights, Chosen::sum_of_squares, Chosen::combine,
                             Chosen::add,     Chosen::copy,           whole};
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(VectorKernels vector_kernels(Index n, Index stride), choose_vector_kernels, n, stride)
