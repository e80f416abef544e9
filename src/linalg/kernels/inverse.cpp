// Explicit inverses of small matrices. At these sizes time is latency, and a product with the inverse has
// none of the dependencies of a substitution. Gauss-Jordan elimination with row pivoting is forward stable
// (Higham, Accuracy and Stability of Numerical Algorithms, 14.4), and only the forward error matters to
// Newton's iteration.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/inverse.cpp"
#include <hwy/foreach_target.h>

#include "linalg/kernels/panel-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// The adjugate over the determinant, which needs one division. False if that is not safe.
template <class Ptr>
HWY_INLINE bool invert_two_by_two(const Terms& terms, typename Ptr::Value lambda, Ptr a) {
    const MatrixView& j = terms.jacobian;
    const auto e00 = lambda - j.origin[0];
    const auto e11 = lambda - j.origin[j.stride + 1];
    const double j10 = j.origin[1];
    const double j01 = j.origin[j.stride];
    const auto determinant = times(e00, e11) - j10 * j01;
    if (!is_safe_square(std::norm(determinant))) return false;

    const TagFor<2> d;
    const auto inverse = reciprocal(determinant);
    const auto put = [&](Index column, typename Ptr::Value top, typename Ptr::Value bottom) STIFFRK_LAMBDA {
        if constexpr (kLanes<TagFor<2>> == 2) {
            const auto is_top = hn::FirstN(d, 1);
            store(mul(select(is_top, splat(d, top), splat(d, bottom)), splat(d, inverse)), d, a + 2 * column);
        } else {
            a.set(2 * column, times(top, inverse));
            a.set(2 * column + 1, times(bottom, inverse));
        }
    };
    put(0, e11, j10);
    put(1, j01, e00);
    return true;
}

/// Inverts matrices of up to Width rows, filled up with the identity.
template <int Width>
class InverseSolver final : public LinearSolver {
    static constexpr Index kRows = padded(Width);
    static constexpr Index kPlane = kRows * Width;
    static constexpr bool kRealOnly = Width > kTile;
    using D = TagFor<kRows>;

  public:
    InverseSolver(const Pencil& pencil, const Capacity& capacity)
        : pencil_(pencil), stride_(capacity.stride), room_(kPlane * capacity.planes()) {}

    void reset() override { terms_ = {pencil_.jacobian, pencil_.mass, pencil_.couplings}; }

    bool factor(const Shifts& shifts) override {
        shifts_.reals = shifts.reals;
        shifts_.pairs = shifts.pairs;
        if constexpr (Width == 2) {
            if (terms_.only_jacobian() && terms_.jacobian.lower == 1 && terms_.jacobian.upper == 1) {
                bool safe = true;
                for_each_system([&]<class Ptr>(Ptr a, int, int plane) STIFFRK_LAMBDA {
                    safe = invert_two_by_two(terms_, shift_at<Ptr>(shifts, plane), a) && safe;
                });
                if (safe) return true;
            }
        }
        assemble(shifts);
        return invert();
    }

    void solve(double* b) override {
        const Index stride = stride_;
        for_each_system([&](auto a, int, int plane) STIFFRK_LAMBDA {
            multiply_in_place<Width>(D(), a, kRows, planes_like(a, b + plane * stride, stride));
        });
    }
    void solve_real(int k, double* b) override {
        multiply_in_place<Width>(D(), RealPtr{room_.data() + k * kPlane}, kRows, RealPtr{b});
    }

    LinearCosts costs() const override {
        constexpr double kVectors = (Width + kTile - 1) / kTile;
        return {Width * (20 + 1.5 * Width * kVectors), 10 + Width * kVectors};
    }

  private:
    template <class Body>
    HWY_INLINE void for_each_system(const Body& body) const {
        double* a = room_.data();
        const int reals = shifts_.reals;
        for (int k = 0; k < reals; ++k, a += kPlane) body(RealPtr{a}, k, k);
        if constexpr (!kRealOnly)
            for (int k = 0, pairs = shifts_.pairs; k < pairs; ++k, a += 2 * kPlane)
                body(ComplexPtr{a, a + kPlane}, reals + k, reals + 2 * k);
    }

    HWY_INLINE void assemble(const Shifts& shifts) const {
        const Terms terms = terms_;
        const Index n = kRealOnly ? terms.size() : Width;
        for_each_system([&]<class Ptr>(Ptr a, int, int plane) STIFFRK_LAMBDA {
            const auto lambda = shift_at<Ptr>(shifts, plane);
            for (Index j = 0; j < n; ++j) assemble_rows(D(), terms, lambda, j, 0, kRows, a + j * kRows);
            for (Index j = n; j < Width; ++j)
                for (Index i = 0; i < kRows; ++i) a.set(j * kRows + i, i == j ? 1.0 : 0.0);
        });
    }

    /// The systems advance together, so that one fills the waits of another.
    HWY_INLINE bool invert() const {
        std::array<std::array<int8_t, Width>, kMaxShifts> pivots;
        bool swapped = false;
        for (Index k = 0; k < Width; ++k) {
            bool singular = false;
            for_each_system([&](auto a, int system, int) STIFFRK_LAMBDA {
                const Index row = sweep_step<Width>(D(), a, kRows, round_up(Width, kLanes<D>), k);
                pivots[system][k] = static_cast<int8_t>(row);
                if (row != k) [[unlikely]] {
                    swapped = true;
                    singular = singular || row < 0;
                }
            });
            if (singular) return false;
        }
        if (!swapped) return true;
        // The sweep gave (P A)^-1, and A^-1 = (P A)^-1 P.
        for_each_system([&](auto a, int system, int) STIFFRK_LAMBDA {
            for (Index k = Width - 2; k >= 0; --k) {
                const Index other = pivots[system][k];
                for (Index row = 0; other != k && row < kRows; row += kLanes<D>) {
                    const auto first = load(D(), a + (k * kRows + row));
                    store(load(D(), a + (other * kRows + row)), D(), a + (k * kRows + row));
                    store(first, D(), a + (other * kRows + row));
                }
            }
        });
        return true;
    }

    const Pencil& pencil_;
    Terms terms_;
    Index stride_;
    Buffer room_;
    Shifts shifts_;
};

}  // namespace

std::unique_ptr<LinearSolver> make_inverse(const Pencil& pencil, const Capacity& capacity) {
    const auto make = [&](auto width) STIFFRK_LAMBDA -> std::unique_ptr<LinearSolver> {
        return std::make_unique<InverseSolver<width()>>(pencil, capacity);
    };
    if (capacity.n <= kTile) return with_constant<1, kTile>(capacity.n, make);
    return with_constant<3, 6>((capacity.n + 3) / 4, [&](auto quads) STIFFRK_LAMBDA {
        return make(std::integral_constant<int, 4 * quads()>());
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_inverse);

// Methods with real shifts alone solve a dozen times with each matrix, which pays for a larger inverse.
Index largest_inverse(const LinearOptions& options) { return options.pairs == 0 ? 24 : kTile; }

std::unique_ptr<LinearSolver> make_inverse_solver(const Pencil& pencil, const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_inverse)(pencil, capacity);
}

}  // namespace stiffrk
#endif
