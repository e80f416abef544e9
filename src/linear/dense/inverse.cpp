// The kernels of SmallSolver, for each size.
#define STIFFRK_KERNELS "linear/dense/inverse.cpp"
#include "simd/each_target.hpp"

#include "linear/core/systems.hpp"
#include "linear/dense/inversion-inl.hpp"
#include "linear/dense/row_orders.hpp"
#include "linear/dense/strips-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <int N>
struct Small {
    static constexpr Index kRows = padded(N);
    static constexpr Index kPlane = kRows * N;
    using D = TagFor<kRows>;
    using V = hn::Vec<D>;
    static constexpr D d{};
    static constexpr Index kL = kLanes<D>;
    static constexpr Index kVectors = (N + kL - 1) / kL;

    /// Copies a matrix to padded columns.
    static HWY_INLINE void pack(const MatrixView& matrix, double* out) {
        for_each_vector<N>(D(), [&](Index i) STIFFRK_LAMBDA {
            read_strip(D(), matrix, i, 0, N, [&](Index j, V entries) STIFFRK_LAMBDA {
                hn::StoreU(entries, D(), out + j * kRows + i);
            });
        });
    }

    static HWY_NOINLINE void reorder(const double* matrix, const uint8_t* rows, double* __restrict out) {
        for (Index j = 0; j < kPlane; j += kRows)
            for (Index i = 0; i < kRows; ++i) out[j + i] = i < N ? matrix[j + rows[i]] : 0;
    }

    /// The inversion of lambda M - J.
    template <class Ptr>
    struct ShiftedInversion : Inversion<N, D, Ptr> {
        using Inversion<N, D, Ptr>::a;
        using Inversion<N, D, Ptr>::excess;
        using typename Inversion<N, D, Ptr>::Divisor;

        /// Couplings give J an imaginary part.
        HWY_INLINE ShiftedInversion(typename Ptr::Value lambda, const double* mass, const double* jacobian,
                                    const double* im_jacobian) {
            const auto shift = splat(d, lambda);
            STIFFRK_UNROLL
            for (Index e = 0; e < N * kVectors; ++e) {
                const Index offset = e / kVectors * kRows + e % kVectors * kL;
                const V m = hn::LoadU(d, mass + offset);
                auto& entry = a[e / kVectors][e % kVectors];
                if constexpr (Ptr::kComplex)
                    entry = {hn::MulSub(shift.re, m, hn::LoadU(d, jacobian + offset)),
                             hn::MulSub(shift.im, m, hn::LoadU(d, im_jacobian + offset))};
                else
                    entry = hn::MulSub(shift, m, hn::LoadU(d, jacobian + offset));
            }
        }

        /// A 2 by 2 inverse is the adjugate over the determinant, which needs one division and no row order.
        HWY_INLINE void adjugate() {
            const auto top = is_lane(d, 0);
            const auto x00 = lane(d, a[0][0], 0);
            const auto x10 = lane(d, a[0][0], 1);
            const auto x01 = lane(d, a[1][0], 0);
            const auto x11 = lane(d, a[1][0], 1);
            const auto none = zero<Ptr>(d);
            const Divisor divisor(minus_product(mul(x00, x11), x01, x10), excess);
            a[0][0] = divisor.divide(select(top, x11, none - x10));
            a[1][0] = divisor.divide(select(top, none - x01, x00));
        }

        /// The steps gave (P A)^-1, and A^-1 = (P A)^-1 P.
        HWY_INLINE bool finish(const uint8_t* rows, double* out) const {
            STIFFRK_UNROLL
            for (Index e = 0; e < N * kVectors; ++e)
                store(a[e / kVectors][e % kVectors], d,
                      planes_like(Ptr{}, out + rows[e / kVectors] * kRows + e % kVectors * kL, kPlane));
            return hn::AllTrue(d, hn::Le(excess, hn::Set(d, tuning::kLargestSmallMultiplier *
                                                                tuning::kLargestSmallMultiplier)));
        }
    };

    template <class... Inversions>
    static HWY_INLINE void run(Inversions&... inversions) {
        if constexpr (N == 2 && kL == 2) {
            (inversions.adjugate(), ...);
        } else {
            STIFFRK_UNROLL
            for (Index k = 0; k < N; ++k) (inversions.step(k), ...);
        }
    }

    template <class Ptr>
    static HWY_INLINE void multiply(double* inverse, Ptr b) {
        multiply_in_place<N, kRows, D>(planes_like(b, inverse, kPlane), b);
    }
};

template <int N>
class SmallInverse final : public SmallSolver {
    using K = Small<N>;
    static constexpr Index kPlane = K::kPlane;

  public:
    using SmallSolver::SmallSolver;

    void jacobian_changed() override { K::pack(terms_.jacobian, jacobian_); }

    Factored factor(const Shifts& shifts) override {
        reals_ = shifts.reals;
        pairs_ = shifts.pairs;
        int k = 0;
        // Larger matrices would not fit in the registers together.
        if constexpr (2 * N <= 3 * K::kL)
            if (reals_ == 1 && pairs_ > 0 && try_first_two(shifts)) k = 2;
        for (; k < shifts.systems(); ++k)
            if (!try_inverse(shifts, k) && !recover(shifts, k)) return Factored::singular;
        return Factored::ok;
    }

    void solve(double* b) override {
        const Index stride = stride_;
        double* inverse = inverses_;
        const int pairs = pairs_;
#pragma GCC unroll 1
        for (int k = reals_; k > 0; --k, b += stride, inverse += kPlane) K::multiply(inverse, RealPtr{b});
#pragma GCC unroll 1
        for (int k = pairs; k > 0; --k, b += 2 * stride, inverse += 2 * kPlane)
            K::multiply(inverse, ComplexPtr{b, b + stride});
    }
    void solve_real(int k, double* b) override { K::multiply(inverses_ + k * kPlane, RealPtr{b}); }

  private:
    using Scratch = std::array<double, 2 * kPlane>;
    static constexpr std::array<double, kPlane> kZeros{};

    /// J plus the couplings' share, in the row order of system k.
    HWY_NOINLINE void couple(std::complex<double> lambda, int k, Scratch& out) const {
        Scratch sum{};
        std::copy_n(jacobian_, kPlane, sum.begin());
        for (Index t = 0; t < std::ssize(terms_.couplings); ++t) {
            const std::complex<double> c = terms_.coefficient(t, lambda);
            terms_.further(t).for_each_entry([&](Index i, Index j, double value) {
                sum[j * K::kRows + i] -= c.real() * value;
                sum[kPlane + j * K::kRows + i] -= c.imag() * value;
            });
        }
        for (const Index plane : {Index{0}, kPlane})
            K::reorder(&sum[plane], orders_[k].rows.data(), &out[plane]);
    }

    /// The real and imaginary part of the J of system k.
    template <class Ptr>
    HWY_INLINE std::pair<const double*, const double*> jacobian_of(const Shifts& shifts, int k,
                                                                   Scratch& scratch) const {
        if (!terms_.couplings.empty()) [[unlikely]] {
            couple(shift_at<Ptr>(shifts, shifts.plane(k)), k, scratch);
            return {scratch.data(), scratch.data() + kPlane};
        }
        if (orders_[k].natural) return {jacobian_, kZeros.data()};
        K::reorder(jacobian_, orders_[k].rows.data(), scratch.data());
        return {scratch.data(), kZeros.data()};
    }

    template <class Ptr>
    HWY_INLINE bool try_one(const Shifts& shifts, int k) {
        Scratch scratch;
        const int plane = shifts.plane(k);
        const auto [re, im] = jacobian_of<Ptr>(shifts, k, scratch);
        typename K::template ShiftedInversion<Ptr> inversion(shift_at<Ptr>(shifts, plane),
                                                             masses_ + k * kPlane, re, im);
        K::run(inversion);
        return inversion.finish(orders_[k].rows.data(), inverses_ + plane * kPlane);
    }

    HWY_NOINLINE bool try_inverse(const Shifts& shifts, int k) override {
        return k < shifts.reals ? try_one<RealPtr>(shifts, k) : try_one<ComplexPtr>(shifts, k);
    }

    /// The real and the first complex system in step, so that one fills the waits of the other.
    HWY_INLINE bool try_first_two(const Shifts& shifts) {
        Scratch scratch[2];
        const auto first = jacobian_of<RealPtr>(shifts, 0, scratch[0]);
        const auto second = jacobian_of<ComplexPtr>(shifts, 1, scratch[1]);
        typename K::template ShiftedInversion<RealPtr> real(shifts.values[0], masses_, first.first, nullptr);
        typename K::template ShiftedInversion<ComplexPtr> complex(
            shift_at<ComplexPtr>(shifts, 1), masses_ + kPlane, second.first, second.second);
        K::run(complex, real);
        const bool real_serves = real.finish(orders_[0].rows.data(), inverses_);
        return complex.finish(orders_[1].rows.data(), inverses_ + kPlane) && real_serves;
    }
};

}  // namespace

std::unique_ptr<LinearSolver> make_inverse(const Pencil& pencil, const Capacity& capacity) {
    return with_constant<1, kTile>(capacity.n, [&](auto n) STIFFRK_LAMBDA -> std::unique_ptr<LinearSolver> {
        return std::make_unique<SmallInverse<n()>>(pencil, capacity);
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<LinearSolver> make_inverse_solver(const Pencil& pencil,
                                                                   const Capacity& capacity),
                 make_inverse, pencil, capacity)
