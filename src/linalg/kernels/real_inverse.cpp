// Explicit inverses of real matrices of 9 to 24 rows: one panel as wide as the matrix.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/real_inverse.cpp"
#include <hwy/foreach_target.h>

#include "linalg/kernels/panel-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// The matrix is filled up to Width rows with the identity.
template <int Width>
class RealInverse final : public Backend {
    using Matrix = Panel<RealPtr, Width>;
    static constexpr Index kRows = round_up(Width, kTile);

  public:
    explicit RealInverse(const Capacity& capacity) : capacity_(capacity) {}

    Index room_needed(Index /*lower*/, Index /*upper*/) const override {
        return kRows * Width * capacity_.planes();
    }
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        room_ = room;
    }

    bool factor(const Shifts& shifts) override {
        systems_ = shifts.reals;
        for (int k = 0; k < systems_; ++k)
            if (!invert(matrix(k), shifts.values[k])) return false;
        return true;
    }

    void solve(double* b) override {
        for (int k = 0; k < systems_; ++k) solve_real(k, b + k * capacity_.stride);
    }
    HWY_NOINLINE void solve_real(int k, double* b) override {
        multiply_in_place<Width>(matrix(k), RealPtr{b});
    }

    LinearCosts costs() const override {
        return {Width * (30 + 0.15 * Width * kRows), 25 + Width * kRows / 12.0};
    }

  private:
    Matrix matrix(int k) const { return {room_ + k * kRows * Width}; }

    bool invert(Matrix a, double lambda) const {
        assemble_panel(*terms_, lambda, 0, 0, kRows, a);
        std::array<Index, Width> pivots;
        for (Index k = 0; k < Width; ++k) {
            pivots[k] = sweep_step<Width>(a, kRows, k);
            if (pivots[k] < 0) return false;
        }
        // The sweep gave (P A)^-1, and A^-1 = (P A)^-1 P.
        for (Index k = Width - 1; k >= 0; --k)
            for (Index row = 0; pivots[k] != k && row < kRows; row += kTile)
                std::swap_ranges(a.at(row, k).re, a.at(row, k).re + kTile, a.at(row, pivots[k]).re);
        return true;
    }

    Capacity capacity_;
    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    int systems_ = 0;
};

}  // namespace

std::unique_ptr<Backend> make_real_inverse([[maybe_unused]] const Capacity& capacity) {
    // With narrow vectors the extra arithmetic of an inverse costs more than its short chains save.
    if constexpr (kLanes<Wide> < 4) {
        return make_tile_backend(capacity);
    } else {
        return with_constant<3, kLargestRealInverse / 4>(
            (capacity.n + 3) / 4, [&](auto quads) STIFFRK_LAMBDA -> std::unique_ptr<Backend> {
                return std::make_unique<RealInverse<4 * quads()>>(capacity);
            });
    }
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_real_inverse);

std::unique_ptr<Backend> make_real_inverse_backend(const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_real_inverse)(capacity);
}

}  // namespace stiffrk
#endif
