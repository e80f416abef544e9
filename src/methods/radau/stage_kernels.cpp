#include "methods/radau/stage_kernels.hpp"

#define STIFFRK_KERNELS "methods/radau/stage_kernels.cpp"
#include "simd/each_target.hpp"

#include "methods/radau/formulas-inl.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <int S, Index Length>
struct Stages {
    using D = TagFor<Length>;
    static constexpr D d{};
    using F = RadauFormulas<S, D>;
    using Group = typename F::Group;

    template <class... Damping>
    static void predict(const StageVectors& vectors, double ratio, Damping... damping) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            Group z;
            if (ratio == 0) [[unlikely]] {
                STIFFRK_UNROLL
                for (int k = 0; k < S; ++k) z.v[k] = hn::Zero(d);
            } else {
                z = F::extrapolate(F::load_group(v.dense + stride + i, stride), hn::Set(d, ratio),
                                   damping...);
            }
            F::store_group(F::plus(hn::LoadU(d, v.y + i), z), v.g + i, stride);
            F::store_group(F::product(F::kMethod.t_inverse, z), v.w + i, stride);
        }
    }

    static void beyond(const StageVectors& v, double ahead, double damping, double* out) {
        for (Index i = 0; i < v.stride; i += kLanes<D>)
            hn::StoreU(
                F::beyond(F::load_group(v.dense + v.stride + i, v.stride), hn::Set(D(), ahead), damping), D(),
                out + i);
    }

    static void residual(const StageVectors& vectors, const double* mass_w, const double* shifts) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        Group lambda;
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) lambda.v[k] = hn::Set(d, shifts[k]);
        for (Index i = 0; i < stride; i += kLanes<D>)
            F::store_group(
                F::residual(F::load_group(v.f + i, stride), F::load_group(mass_w + i, stride), lambda),
                v.g + i, stride);
    }

    static double correct(const StageVectors& vectors) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        auto sum = hn::Zero(d);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            Group w = F::load_group(v.w + i, stride);
            const auto squares = F::correct(w, F::load_group(v.g + i, stride), hn::LoadU(d, v.weights + i));
            sum = i == 0 ? squares : hn::Add(sum, squares);
            F::store_group(F::plus(hn::LoadU(d, v.y + i), F::product(F::kMethod.t, w)), v.g + i, stride);
            F::store_group(w, v.w + i, stride);
        }
        return sum_of_lanes(d, sum);
    }

    static void start_slope(const StageVectors& vectors, double scale, const double* base, double* out) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        for (Index i = 0; i < stride; i += kLanes<D>)
            hn::StoreU(
                hn::MulAdd(hn::Set(d, scale), F::dot(F::kMethod.start_slope, F::load_group(v.w + i, stride)),
                           base == nullptr ? hn::Zero(d) : hn::LoadU(d, base + i)),
                d, out + i);
    }

    static double slopes(const StageVectors& vectors, double per_h, const double* old_slope, double* jump,
                         double* new_slope) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        const auto scale = hn::Set(d, per_h);
        auto sum = hn::Zero(d);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            const Group w = F::load_group(v.w + i, stride);
            const auto change =
                hn::NegMulAdd(scale, F::dot(F::kMethod.start_slope, w), hn::LoadU(d, old_slope + i));
            const auto weighted = hn::Mul(change, hn::LoadU(d, v.weights + i));
            sum = hn::MulAdd(weighted, weighted, sum);
            hn::StoreU(change, d, jump + i);
            hn::StoreU(hn::Mul(scale, F::dot(F::kMethod.end_slope, w)), d, new_slope + i);
        }
        return sum_of_lanes(d, sum);
    }

    static void probe(const StageVectors& vectors, double per_h, double share, const double* jump) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            const Group w = F::load_group(v.w + i, stride);
            hn::StoreU(hn::Add(hn::LoadU(d, v.y + i), F::dot(F::kMethod.probe_value, w)), d, v.g + i);
            const auto slope = hn::Mul(hn::Set(d, per_h), F::dot(F::kMethod.probe_slope, w));
            hn::StoreU(hn::MulSub(hn::Set(d, share), hn::LoadU(d, jump + i), slope), d, v.g + stride + i);
        }
    }

    static void overshoot(const StageVectors& vectors, double reach) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        const double* const end = v.g + (S - 1) * stride;
        const auto correction = [&](Index i) STIFFRK_LAMBDA {
            return hn::Sub(hn::LoadU(d, end + i), hn::LoadU(d, v.end_before + i));
        };
        auto size = hn::Set(d, 1e-30);
        for (Index i = 0; i < stride; i += kLanes<D>)
            size = hn::Max(size, hn::Abs(hn::Mul(correction(i), hn::LoadU(d, v.weights + i))));
        const auto gain = hn::Max(hn::Div(hn::Set(d, reach), hn::MaxOfLanes(d, size)), hn::Set(d, 1));
        for (Index i = 0; i < stride; i += kLanes<D>)
            hn::StoreU(F::keeping_sign(hn::LoadU(d, end + i), hn::Mul(gain, correction(i))), d,
                       v.end_before + i);
    }

    /// Calls use(offset, residual, excess) for each vector of each stage.
    template <class Use>
    static HWY_INLINE void for_each_residual(const StageVectors& vectors, const double* mass_w,
                                             const double* shifts, const StagnationTest& given,
                                             const Use& use) {
        const StageVectors v = vectors;
        const StagnationTest test = given;
        const Index stride = fixed_or<Length>(v.stride);
        const auto gain = hn::Set(d, test.gain);
        const auto response = hn::Set(d, test.reach * std::abs(shifts[0]));
        Group lambda;
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) lambda.v[k] = hn::Set(d, shifts[k]);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            const Group slopes =
                F::product(F::kMethod.t, F::shifted(F::load_group(mass_w + i, stride), lambda));
            // The padding has an inertia of 1 and no weight, and so an infinite allowance.
            const auto allowance =
                hn::Mul(response, hn::Div(hn::LoadU(d, test.inertia + i), hn::LoadU(d, v.weights + i)));
            const auto change = [&](int k) STIFFRK_LAMBDA {
                return hn::Sub(hn::LoadU(d, v.f + k * stride + i), hn::LoadU(d, v.f_before + k * stride + i));
            };
            STIFFRK_UNROLL
            for (int k = 0; k < S; ++k) {
                const auto residual = hn::Sub(hn::LoadU(d, v.f + k * stride + i), slopes.v[k]);
                use(k * stride + i, residual,
                    F::excess(residual, change(k), k + 1 < S ? gain : hn::Set(d, test.last_gain), allowance));
            }
        }
    }

    static void keep_doubtful(const StageVectors& v, const double* mass_w, const double* shifts,
                              const StagnationTest& test) {
        for_each_residual(v, mass_w, shifts, test,
                          [&](Index offset, auto residual, auto excess) STIFFRK_LAMBDA {
                              hn::StoreU(hn::IfThenElseZero(hn::Gt(excess, hn::Zero(D())), residual), D(),
                                         v.f_before + offset);
                          });
    }

    static bool doubt(const StageVectors& v, const double* mass_w, const double* shifts,
                      const StagnationTest& test) {
        auto largest = hn::Zero(D());
        for_each_residual(v, mass_w, shifts, test, [&](Index, auto, auto excess) STIFFRK_LAMBDA {
            largest = hn::Max(largest, excess);
        });
        return !hn::AllFalse(D(), hn::Gt(largest, hn::Zero(D())));
    }

    static void advance(const StageVectors& vectors) {
        const StageVectors v = vectors;
        const Index stride = fixed_or<Length>(v.stride);
        for (Index i = 0; i < stride; i += kLanes<D>) {
            const Group w = F::load_group(v.w + i, stride);
            const auto y = hn::Add(hn::LoadU(d, v.y + i), F::dot(F::kMethod.t[S - 1], w));
            hn::StoreU(y, d, v.y + i);
            hn::StoreU(y, d, v.dense + i);
            F::store_group(F::product(F::kMethod.dense, w), v.dense + stride + i, stride);
        }
    }
};

template <int S, int N>
double whole_pass(const StageVectors& v, const double* mass_w, const double* shifts, const double* inverses) {
    constexpr Index kStride = padded(N);
    using D = TagFor<kStride>;
    using F = RadauFormulas<S, D>;
    const D d;
    typename F::Group lambda;
    STIFFRK_UNROLL
    for (int k = 0; k < S; ++k) lambda.v[k] = hn::Set(d, shifts[k]);
    typename F::Group f;
    STIFFRK_UNROLL
    for (int k = 0; k < S; ++k) f.v[k] = load_singly<N>(d, v.f + k * kStride);
    const auto r = F::residual(f, F::load_group(mass_w, kStride), lambda);

    const auto times = [&](int plane, int k) STIFFRK_LAMBDA {
        return matrix_times<N>(d, inverses + plane * N * kStride, r.v[k]);
    };
    typename F::Group correction;
    correction.v[0] = times(0, 0);
    STIFFRK_UNROLL
    for (int k = 1; k < S; k += 2) {
        correction.v[k] = hn::Sub(times(k, k), times(k + 1, k + 1));
        correction.v[k + 1] = hn::Add(times(k, k + 1), times(k + 1, k));
    }

    auto w = F::load_group(v.w, kStride);
    const auto squares = F::correct(w, correction, hn::LoadU(d, v.weights));
    double* const stored_w = v.w;
    F::store_group(F::plus(hn::LoadU(d, v.y), F::product(F::kMethod.t, w)), v.g, kStride);
    F::store_group(w, stored_w, kStride);
    return sum_of_lanes(d, squares);
}

}  // namespace

StageKernels choose_stage_kernels(int stages, Index n, Index stride) {
    return with_constant<0, kMostStages / 2>(stages / 2, [&](auto pairs) STIFFRK_LAMBDA {
        constexpr int kStages = 2 * pairs() + 1;
        const auto whole = with_vector_size<decltype(StageKernels::whole_pass), 1>(
            n, [](auto size) STIFFRK_LAMBDA { return &whole_pass<kStages, size()>; });
        return with_length(stride, [&](auto length) STIFFRK_LAMBDA {
            using Chosen = Stages<kStages, length()>;
            return StageKernels{
                Chosen::predict, Chosen::predict,       Chosen::beyond, Chosen::residual, Chosen::correct,
                whole,           Chosen::start_slope,   Chosen::slopes, Chosen::probe,    Chosen::overshoot,
                Chosen::doubt,   Chosen::keep_doubtful, Chosen::advance};
        });
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(StageKernels stage_kernels(int stages, Index n, Index stride), choose_stage_kernels, stages,
                 n, stride)
