#include "methods/rosenbrock/stage_kernels.hpp"

#define STIFFRK_KERNELS "methods/rosenbrock/stage_kernels.cpp"
#include "simd/each_target.hpp"

#include "methods/rosenbrock/formulas-inl.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// The probe comes last, and has no next stage.
constexpr int kLastStage = kMostRosenbrockStages - 1;

template <Index Length>
struct Stages {
    using D = TagFor<Length>;
    using V = hn::Vec<D>;
    template <int Count>
    using Factors = RowFactors<D, Count>;

    /// The argument and the memory of the stage after the first Count.
    template <int Count>
    struct Next {
        const Factors<Count> a;
        const Factors<Count> coupling;

        HWY_INLINE explicit Next(const RosenbrockMethod& method)
            : a(method.a[Count]), coupling(method.coupling[Count]) {}
        HWY_INLINE void store(const RosenbrockStages& v, Index i, const V (&k)[Count]) const {
            const D d;
            hn::StoreU(a.times(k, hn::LoadU(d, v.y + i)), d, v.u + i);
            hn::StoreU(hn::Mul(hn::Set(d, v.per_h), coupling.times(k, hn::Zero(d))), d,
                       v.memories + (Count & 1) * fixed_or<Length>(v.stride) + i);
        }
    };

    static void right_side(const RosenbrockStages& v, int stage, const double* f, const double* mass_memory) {
        const D d;
        const Index stride = fixed_or<Length>(v.stride);
        double* const k = v.k + stage * stride;
        const double* const f_t = v.f_t;
        const V share = hn::Set(d, v.h * v.method->d[stage]);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            V sum = stage > 0 ? hn::LoadU(d, mass_memory + i) : hn::Zero(d);
            if (f_t != nullptr) sum = hn::MulAdd(share, hn::LoadU(d, f_t + i), sum);
            hn::StoreU(hn::Add(sum, hn::LoadU(d, f + i)), d, k + i);
        }
    }

    static void prepare_next(const RosenbrockStages& stages, int stage) {
        const RosenbrockStages v = stages;
        const Index stride = fixed_or<Length>(v.stride);
        with_constant<1, kLastStage>(stage + 1, [&](auto count) STIFFRK_LAMBDA {
            constexpr int kCount = count();
            const Next<kCount> next(*v.method);
            for (Index i = 0; i < stride; i += kLanes<D>) {
                V k[kCount];
                load_stages<D, kCount>(v.k + i, stride, k);
                next.store(v, i, k);
            }
        });
    }

    template <int N, int Stage>
    static void whole_stage(const RosenbrockStages& stages, const double* f, const double* mass_memory,
                            const double* inverse) {
        const D d;
        const RosenbrockStages v = stages;
        const auto right_side = [&](int j) STIFFRK_LAMBDA {
            V known = Stage > 0 ? hn::Set(d, mass_memory[j]) : hn::Zero(d);
            if (v.f_t != nullptr)
                known = hn::MulAdd(hn::Set(d, v.h * v.method->d[Stage]), hn::Set(d, v.f_t[j]), known);
            return hn::Add(known, hn::Set(d, f[j]));
        };
        matrix_times_each<N>(inverse, right_side, [&](Index i, V latest) STIFFRK_LAMBDA {
            V k[Stage + 1];
            load_stages<D, Stage>(v.k + i, Length, k);
            k[Stage] = latest;
            if constexpr (Stage < kLastStage)
                if (Stage < v.method->stages) Next<Stage + 1>(*v.method).store(v, i, k);
            hn::StoreU(latest, d, v.k + Stage * Length + i);
        });
    }
    template <int N, int... Stage>
    static const RosenbrockKernels::WholeStage* whole_stages(std::integer_sequence<int, Stage...>) {
        static constexpr RosenbrockKernels::WholeStage kAll[]{whole_stage<N, Stage>...};
        return kAll;
    }

    static double finish(const RosenbrockStages& stages) {
        const D d;
        const RosenbrockStages v = stages;
        const Index stride = fixed_or<Length>(v.stride);
        return with_stages(*v.method, [&](auto count) STIFFRK_LAMBDA {
            constexpr int kCount = count();
            const Factors<kCount> b(v.method->b);
            V squares = hn::Zero(d);
            for (Index i = 0; i < stride; i += kLanes<D>) {
                V k[kCount];
                load_stages<D, kCount>(v.k + i, stride, k);
                // y is added last, so that it is rounded once.
                const V y_new = hn::Add(b.times(k, hn::Zero(d)), hn::LoadU(d, v.y + i));
                const V scale =
                    hn::MulAdd(hn::LoadU(d, v.rtol + i), hn::Abs(y_new), hn::LoadU(d, v.atol + i));
                const V weight = hn::Min(hn::LoadU(d, v.weights + i), hn::Div(hn::Set(d, 1.0), scale));
                hn::StoreU(y_new, d, v.u + i);
                hn::StoreU(weight, d, v.error_weights + i);
                squares = plus_square(squares, hn::Mul(k[kCount - 1], weight));
            }
            return sum_of_lanes(d, squares);
        });
    }

    static double largest(const RosenbrockStages& v, const double* x) {
        const D d;
        V most = hn::Zero(d);
        for (Index i = 0; i < fixed_or<Length>(v.stride); i += kLanes<D>)
            most = hn::Max(most, hn::Abs(hn::Mul(hn::LoadU(d, x + i), hn::LoadU(d, v.error_weights + i))));
        return hn::GetLane(hn::MaxOfLanes(d, most));
    }

    static bool excess(Index length, const double* f, const double* mass_memory,
                       const RosenbrockKernels::Allowance& given, double* r) {
        const D d;
        const Index stride = fixed_or<Length>(length);
        const auto [limit, weights, gain, pair] = given;
        auto any = hn::FirstN(d, 0);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            const V side = hn::Add(hn::LoadU(d, f + i), hn::LoadU(d, mass_memory + i));
            const V change = hn::Abs(hn::Sub(hn::LoadU(d, pair + i), hn::LoadU(d, pair + stride + i)));
            const V rest = hn::NegMulAdd(hn::Set(d, gain), change, hn::Abs(side));
            const auto exceeds = hn::Gt(hn::Mul(rest, hn::LoadU(d, weights + i)), hn::Set(d, limit));
            hn::StoreU(hn::IfThenElseZero(exceeds, side), d, r + i);
            any = hn::Or(any, exceeds);
        }
        return !hn::AllFalse(d, any);
    }

    static void advance(const RosenbrockStages& stages) {
        const D d;
        const RosenbrockStages v = stages;
        const Index stride = fixed_or<Length>(v.stride);
        const int degree = v.method->degree;
        with_stages(*v.method, [&](auto count) STIFFRK_LAMBDA {
            constexpr int kCount = count();
            for (Index i = 0; i < stride; i += kLanes<D>) {
                const V y = hn::LoadU(d, v.y + i);
                const V y_new = hn::LoadU(d, v.u + i);
                hn::StoreU(y_new, d, v.y + i);
                hn::StoreU(y_new, d, v.dense + i);
                hn::StoreU(y, d, v.dense + (degree + 1) * stride + i);
                V k[kCount];
                load_stages<D, kCount>(v.k + i, stride, k);
                // Not y_new - y, which has lost the slope of a short step to rounding.
                hn::StoreU(Factors<kCount>(v.method->b).times(k, hn::Zero(d)), d, v.dense + stride + i);
                for (int m = 2; m <= degree; ++m)
                    hn::StoreU(hn::Neg(Factors<kCount>(v.method->dense[m - 2]).times(k, hn::Zero(d))), d,
                               v.dense + m * stride + i);
            }
        });
    }
};

}  // namespace

RosenbrockKernels choose_rosenbrock_kernels(Index n, Index stride) {
    const auto whole =
        with_vector_size<const RosenbrockKernels::WholeStage*, 2>(n, [](auto size) STIFFRK_LAMBDA {
            return Stages<padded(size())>::template whole_stages<size()>(
                std::make_integer_sequence<int, kMostRosenbrockStages>());
        });
    return with_length(stride, [&](auto length) STIFFRK_LAMBDA {
        using Chosen = Stages<length()>;
        return RosenbrockKernels{Chosen::right_side, Chosen::prepare_next, whole,          Chosen::finish,
                                 Chosen::largest,    Chosen::excess,       Chosen::advance};
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(RosenbrockKernels rosenbrock_kernels(Index n, Index stride), choose_rosenbrock_kernels, n,
                 stride)
