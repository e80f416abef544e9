// Explicit inverses of matrices of 9 to 24 rows: one panel as wide as the matrix.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/wide_inverse.cpp"
#include <hwy/foreach_target.h>

#include "linalg/kernels/panel-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// The matrix is filled up to Width rows with the identity.
template <int Width>
class WideInverse final : public Backend {
    /// Up to 12 rows, the widest vectors would be half empty.
    using D = std::conditional_t<(Width <= 12), TagFor<0>, Wide>;
    template <class Ptr>
    using Matrix = Panel<Ptr, Width, D>;
    static constexpr Index kRows = round_up(Width, kTile);
    static constexpr Index kPlane = kRows * Width;

  public:
    explicit WideInverse(const Capacity& capacity) : capacity_(capacity) {}

    Index room_needed(Index /*lower*/, Index /*upper*/) const override { return kPlane * capacity_.planes(); }
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        room_ = room;
    }

    bool factor(const Shifts& shifts) override {
        reals_ = shifts.reals;
        planes_ = shifts.planes();
        bool regular = true;
        for_each_system([&]<class Ptr>(Matrix<Ptr> a, int plane)
                            STIFFRK_LAMBDA { regular = regular && invert(a, shift_at<Ptr>(shifts, plane)); });
        return regular;
    }

    void solve(double* b) override {
        const Index stride = capacity_.stride;
        for_each_system([&]<class Ptr>(Matrix<Ptr> a, int plane)
                            STIFFRK_LAMBDA { multiply(a, planes_like(Ptr{}, b + plane * stride, stride)); });
    }
    void solve_real(int k, double* b) override { multiply(Matrix<RealPtr>{room_ + k * kPlane}, RealPtr{b}); }

    LinearCosts costs() const override { return {Width * (25 + 0.15 * Width * kRows), 15 + kPlane / 12.0}; }

  private:
    template <class Body>
    HWY_INLINE void for_each_system(const Body& body) const {
        int plane = 0;
        for (; plane < reals_; ++plane) body(Matrix<RealPtr>{room_ + plane * kPlane}, plane);
        if constexpr (Width <= kLargestComplexInverse)
            for (; plane < planes_; plane += 2) body(Matrix<ComplexPtr>{room_ + plane * kPlane}, plane);
    }

    template <class Ptr>
    static HWY_NOINLINE void multiply(Matrix<Ptr> a, Ptr b) {
        multiply_in_place<Width>(a, b);
    }

    template <class Ptr>
    HWY_NOINLINE bool invert(Matrix<Ptr> a, typename Ptr::Value lambda) const {
        assemble_panel(*terms_, lambda, 0, 0, kRows, a);
        std::array<Index, Width> pivots;
        for (Index k = 0; k < Width; ++k) {
            pivots[k] = sweep_step<Width>(a, kRows, k);
            if (pivots[k] < 0) return false;
        }
        // The sweep gave (P A)^-1, and A^-1 = (P A)^-1 P.
        for (Index k = Width - 1; k >= 0; --k) {
            for (Index row = 0; pivots[k] != k && row < Width; row += kLanes<D>) {
                const auto first = load(D(), a.at(row, k));
                store(load(D(), a.at(row, pivots[k])), D(), a.at(row, k));
                store(first, D(), a.at(row, pivots[k]));
            }
        }
        return true;
    }

    Capacity capacity_;
    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    int reals_ = 0;
    int planes_ = 0;
};

template <int Width, int... Wider>
std::unique_ptr<Backend> make_narrowest(const Capacity& capacity) {
    if constexpr (sizeof...(Wider) > 0)
        if (capacity.n > Width) return make_narrowest<Wider...>(capacity);
    return std::make_unique<WideInverse<Width>>(capacity);
}

}  // namespace

std::unique_ptr<Backend> make_wide_inverse([[maybe_unused]] const Capacity& capacity) {
    // With narrow vectors the extra arithmetic of an inverse costs more than its short chains save.
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
    return make_narrowest<10, 12, kLargestComplexInverse, 20, kLargestRealInverse>(capacity);
#else
    return make_tile_backend(capacity);
#endif
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_wide_inverse);

std::unique_ptr<Backend> make_wide_inverse_backend(const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_wide_inverse)(capacity);
}

}  // namespace stiffrk
#endif
