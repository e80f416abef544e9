// Explicit inverses of real matrices of 9 to 24 rows, without row swaps: one panel as wide as the matrix.
#define STIFFRK_KERNELS "linear/dense/wide_inverse.cpp"
#include "simd/each_target.hpp"

#include "linear/dense/inversion-inl.hpp"
#include "linear/dense/panel-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// The matrix is filled up to Width rows with the identity.
template <int Width>
class WideInverse final : public Backend {
    using D = TagFor<0>;
    using Matrix = Panel<RealPtr, Width, D>;
    static constexpr Index kRows = round_up(Width, kTile);
    static constexpr Index kPlane = kRows * Width;

  public:
    using Backend::Backend;

    Index room_needed(Index /*lower*/, Index /*upper*/) const override { return kPlane * capacity_.planes(); }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        for (int k = 0; k < shifts.reals; ++k) {
            const Matrix a{room_ + k * kPlane};
            assemble_panel(*terms_, shifts.values[k], 0, 0, kRows, a);
            if (!invert(a)) return Factored::declined;
        }
        return Factored::ok;
    }

    HWY_NOINLINE void solve_real(int k, double* b) override {
        multiply_in_place<Width>(Matrix{room_ + k * kPlane}, RealPtr{b});
    }

    const char* name() const override { return "wide-inverse"; }
    LinearCosts costs() const override { return {Width * (25 + 0.15 * Width * kRows), 15 + kPlane / 12.0}; }

  private:
    /// Gauss-Jordan elimination with a vector of pivots at a time. False if rows have to be swapped.
    static HWY_NOINLINE bool invert(Matrix a) {
        constexpr Index kL = kLanes<D>;
        constexpr Index kVectors = Width / kL;
        const D d;
        for (Index home = 0; home < Width; home += kL) {
            double* const pivot_rows = a.at(home, 0).re;
            Inversion<kL, D, RealPtr> pivots;
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k) pivots.a[k][0] = hn::Load(d, pivot_rows + (home + k) * kTile);
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k) {
                pivots.step(k);
                hn::Store(hn::IfThenElseZero(is_lane(d, k), hn::Set(d, 1.0)), d,
                          pivot_rows + (home + k) * kTile);
            }

            hn::Vec<D> l[kL][kVectors];
            auto excess = pivots.excess;
            STIFFRK_UNROLL
            for (Index v = 0; v < kVectors; ++v) {
                auto squares = hn::Zero(d);
                STIFFRK_UNROLL
                for (Index k = 0; k < kL; ++k) {
                    l[k][v] = hn::Mul(load(d, a.at(v * kL, home)), lane(d, pivots.a[k][0], 0));
                    STIFFRK_UNROLL
                    for (Index m = 1; m < kL; ++m)
                        l[k][v] =
                            hn::MulAdd(load(d, a.at(v * kL, home + m)), lane(d, pivots.a[k][0], m), l[k][v]);
                    squares = plus_square(squares, l[k][v]);
                }
                if (v * kL > home) excess = hn::Add(excess, squares);
            }
            if (!hn::AllTrue(d, hn::Le(excess, hn::Set(d, tuning::kLargestBlockMultiplier *
                                                              tuning::kLargestBlockMultiplier))))
                return false;

            // The next pivots come first.
            for (Index step = kL; step < Width; ++step) {
                const Index j = home + step - (home + step < Width ? 0 : Width);
                const Broadcasts<kL, D, RealPtr> u({pivot_rows + j * kTile});
                hn::Store(hn::Zero(d), d, pivot_rows + j * kTile);
                STIFFRK_UNROLL
                for (Index v = 0; v < kVectors; ++v) {
                    auto column = load(d, a.at(v * kL, j));
                    STIFFRK_UNROLL
                    for (Index k = 0; k < kL; ++k) column = minus_product(column, l[k][v], u.x[k]);
                    store(column, d, a.at(v * kL, j));
                }
            }
            STIFFRK_UNROLL
            for (Index e = 0; e < kL * kVectors; ++e)
                store(l[e / kVectors][e % kVectors], d, a.at(e % kVectors * kL, home + e / kVectors));
        }
        return true;
    }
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
    return make_narrowest<12, 16, 20, tuning::kLargestWideInverse>(capacity);
#else
    return nullptr;
#endif
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_wide_inverse_backend(const Capacity& capacity),
                 make_wide_inverse, capacity)
