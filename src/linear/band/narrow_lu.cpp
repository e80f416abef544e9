// Bands with few subdiagonals that need row swaps. A band has no runs of entries to fill a vector, so two
// systems share one, and their pivot rows. A slot holds an entry of each, as a real and an imaginary part.
#define STIFFRK_KERNELS "linear/band/narrow_lu.cpp"
#include "simd/each_target.hpp"

#include "linear/core/systems.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

#if HWY_TARGET == HWY_SCALAR

std::unique_ptr<Backend> make_narrow(const Capacity& /*capacity*/) { return nullptr; }

#else

namespace {

using D = TagFor<4>;
using V = hn::Vec<D>;
constexpr Index kSlot = kLanes<D>;
constexpr int kSystems = kSlot / 2;  // in a slot

HWY_INLINE V all(double x) { return hn::Set(D(), x); }
HWY_INLINE V alternating(double even, double odd) { return hn::OddEven(all(odd), all(even)); }
HWY_INLINE V get(const double* slots, Index i = 0) { return hn::LoadU(D(), slots + i * kSlot); }
HWY_INLINE void put(V value, double* slots, Index i = 0) { hn::StoreU(value, D(), slots + i * kSlot); }

/// A complex factor, made ready for several products.
struct Factor {
    V re;
    V signed_im;

    HWY_INLINE explicit Factor(V a)
        : re(hn::DupEven(a)), signed_im(hn::Xor(hn::DupOdd(a), alternating(-0.0, 0.0))) {}
    HWY_INLINE V times(V b) const { return hn::MulAdd(signed_im, hn::Reverse2(D(), b), hn::Mul(re, b)); }
    /// c - this b
    HWY_INLINE V from(V c, V b) const {
        return hn::NegMulAdd(signed_im, hn::Reverse2(D(), b), hn::NegMulAdd(re, b, c));
    }
};

/// |z|^2 in both lanes.
HWY_INLINE V norm(V z) {
    const V parts = hn::Mul(z, z);
    return hn::Add(parts, hn::Reverse2(D(), parts));
}
/// Whether |z| <= factor |pivot| in each system, given |z|^2.
HWY_INLINE bool is_within(V z_norm, double factor, V pivot) {
    return hn::AllTrue(D(), hn::Le(z_norm, hn::Mul(all(factor * factor), norm(pivot))));
}
/// The product over the systems, so that the scale of none matters.
HWY_INLINE double merit(V z) { return hn::GetLane(hn::Mul(norm(z), hn::Reverse(D(), norm(z)))); }

/// Column j has `above` entries of U, the inverted pivot and `lower` multipliers. The matrix is continued
/// with zeros beyond its first and last rows, so that every column looks the same.
struct Band {
    Index n;
    Index lower;
    Index above;
    double* entries;
    uint8_t* swaps;  ///< how far below the diagonal each pivot was

    Index height() const { return above + 1 + lower; }
    HWY_INLINE double* diagonal(Index j) const { return entries + (j * height() + above) * kSlot; }
};

/// `coefficients` has a slot for lambda, and then one for each further term.
HWY_INLINE void assemble(const Band& band, const Terms& terms, const double* coefficients, Index j) {
    double* diagonal = band.diagonal(j);
    const Index first = terms.jacobian.first_row(j) - j;
    const Index end = terms.jacobian.end_row(j) - j;
    const double* source = terms.jacobian.column(j) + j;
    for (Index e = -band.above; e <= band.lower; ++e)
        put(e >= first && e < end ? hn::Mul(alternating(-1, 0), all(source[e])) : all(0), diagonal, e);
    if (!terms.mass.exists()) put(hn::Add(get(diagonal), get(coefficients)), diagonal);
    for (Index k = 0; k < terms.further_count(); ++k) {
        const MatrixView& matrix = terms.further(k);
        if (j >= matrix.columns) continue;
        const V c = get(coefficients, k + 1);
        for (Index i = matrix.first_row(j), stop = matrix.end_row(j); i < stop; ++i)
            put(hn::MulAdd(c, all(matrix.column(j)[i]), get(diagonal, i - j)), diagonal, i - j);
    }
}

/// False if no row suits both systems, or a pivot cannot be squared.
template <int Lower>
HWY_NOINLINE bool factor_band(const Band band, const Terms terms, const double* coefficients) {
    V range = all(0);
    Index reach = 0;
    for (Index j = 0; j < std::min(band.above, band.n); ++j) assemble(band, terms, coefficients, j);
    for (Index k = 0; k < band.n; ++k) {
        if (k + band.above < band.n) assemble(band, terms, coefficients, k + band.above);
        double* column = band.diagonal(k);
        V largest = all(0);
        STIFFRK_UNROLL
        for (int i = 1; i <= Lower; ++i) largest = hn::Max(largest, norm(get(column, i)));
        V pivot = get(column);
        Index swap = 0;
        if (!is_within(largest, tuning::kLargestUnswappedMultiplier, pivot)) {
            double best = merit(pivot);
            STIFFRK_UNROLL
            for (int i = 1; i <= Lower; ++i) {
                swap = merit(get(column, i)) > best ? i : swap;
                best = std::max(best, merit(get(column, i)));
            }
            const V chosen = get(column, swap);
            if (!is_within(hn::Max(largest, norm(pivot)), tuning::kLargestSharedMultiplier, chosen))
                return false;
            put(pivot, column, swap);
            pivot = chosen;
        }
        band.swaps[k] = static_cast<uint8_t>(swap);
        reach = std::min(band.n - 1, std::max(reach, k + swap + terms.upper));

        const V per_norm = hn::Div(all(1), norm(pivot));
        const V inverse = hn::Mul(hn::Xor(pivot, alternating(0.0, -0.0)), per_norm);
        range = hn::Add(range, hn::Add(norm(pivot), per_norm));
        put(inverse, column);
        V l[Lower];
        STIFFRK_UNROLL
        for (int i = 0; i < Lower; ++i) put(l[i] = Factor(get(column, i + 1)).times(inverse), column, i + 1);
        for (Index j = k + 1; j <= reach; ++j) {
            column += (band.height() - 1) * kSlot;
            const V u = get(column, swap);
            if (swap != 0) {
                put(get(column), column, swap);
                put(u, column);
            }
            STIFFRK_UNROLL
            for (int i = 0; i < Lower; ++i) put(Factor(l[i]).from(get(column, i + 1), u), column, i + 1);
        }
    }
    return hn::AllTrue(D(), hn::Le(range, all(kGreatestSafeSquare)));
}

template <int Lower>
HWY_NOINLINE void solve_band(const Band band, double* x) {
    const Index next_column = band.height() * kSlot;
    const double* column = band.diagonal(0);
    for (Index k = 0; k + 1 < band.n; ++k, x += kSlot, column += next_column) {
        const Index swap = band.swaps[k];
        const V top = get(x, swap);
        put(get(x), x, swap);
        put(top, x);
        const Factor factor(top);
        STIFFRK_UNROLL
        for (int i = 1; i <= Lower; ++i)
            if (k + i < band.n) put(factor.from(get(x, i), get(column, i)), x, i);
    }
    V latest = get(x);
    for (Index k = band.n - 1;; --k, x -= kSlot, column -= next_column) {
        const V unknown = Factor(get(column)).times(latest);
        put(unknown, x);
        if (k == 0) return;
        latest = Factor(get(column, -1)).from(get(x, -1), unknown);
        const Factor factor(unknown);
        for (Index i = 2, top = std::min(k, band.above); i <= top; ++i)
            put(factor.from(get(x, -i), get(column, -i)), x, -i);
    }
}

/// Has one vector of unknowns, and so takes at most one real shift.
class NarrowBackend final : public Backend {
  public:
    explicit NarrowBackend(const Capacity& capacity)
        : capacity_(capacity), swaps_(static_cast<size_t>(size_product(capacity.n, groups()))) {}

    Index room_needed(Index lower, Index upper) const override {
        const Index height = 2 * std::clamp<Index>(lower, 1, tuning::kDeepestNarrow) + upper + 1;
        return kSlot * (size_product(capacity_.n, height) * groups() + capacity_.terms + padded(capacity_.n));
    }

    /// The room holds the unknowns, the coefficients of the terms, and the bands.
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        lower_ = std::max<Index>(terms.lower, 1);
        unknowns_ = room;
        coefficients_ = room + kSlot * padded(capacity_.n);
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        bool safe = true;
        for (int first = 0; first < shifts.systems() && safe; first += kSystems) {
            for (Index e = 0; e < capacity_.terms * kSystems; ++e) {
                // A place without a system repeats the last.
                const auto lambda =
                    shift_of(shifts, std::min<int>(first + e % kSystems, shifts.systems() - 1));
                const auto c = e < kSystems ? lambda : terms_->coefficient(e / kSystems - 1, lambda);
                coefficients_[2 * e] = c.real();
                coefficients_[2 * e + 1] = c.imag();
            }
            safe = with_constant<1, tuning::kDeepestNarrow>(lower_, [&](auto lower) STIFFRK_LAMBDA {
                return factor_band<lower()>(band(first), *terms_, coefficients_);
            });
        }
        return safe_or_declined(safe);
    }

    void solve(double* b) override {
        for (int first = 0; first < shifts_.systems(); first += kSystems) {
            Sides sides{};
            for (int k = first; k < std::min(first + kSystems, shifts_.systems()); ++k) {
                double** const parts = &sides[Index{2} * (k - first)];
                parts[0] = b + shifts_.plane(k) * capacity_.stride;
                if (k >= shifts_.reals) parts[1] = parts[0] + capacity_.stride;
            }
            solve(first, sides);
        }
    }
    void solve_real(int /*k*/, double* b) override { solve(0, {b}); }

    const char* name() const override { return "narrow"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(capacity_.n);
        const auto above = static_cast<double>(lower_ + terms_->upper);
        return {n * (12 + 0.5 * above * static_cast<double>(lower_ + 1)), n * (9 + above)};
    }

  private:
    /// The right-hand side of each lane; null for zeros.
    using Sides = std::array<double*, kSlot>;

    Index groups() const { return (capacity_.systems() + kSystems - 1) / kSystems; }
    Band band(int first) {
        const Index n = capacity_.n;
        Band band{n, lower_, lower_ + terms_->upper, coefficients_ + kSlot * capacity_.terms,
                  swaps_.data() + n * (first / kSystems)};
        band.entries += first / kSystems * kSlot * n * band.height();
        return band;
    }

    void solve(int first, const Sides sides) {
        const Index n = capacity_.n;
        double* const x = unknowns_;
        V rows[kSlot];
        for (Index i = 0; i < n; i += kSlot) {
            STIFFRK_UNROLL
            for (Index k = 0; k < kSlot; ++k) rows[k] = sides[k] != nullptr ? get(sides[k] + i) : all(0);
            transpose(rows);
            STIFFRK_UNROLL
            for (Index k = 0; k < kSlot; ++k) put(rows[k], x, i + k);
        }
        with_constant<1, tuning::kDeepestNarrow>(
            lower_, [&](auto lower) STIFFRK_LAMBDA { solve_band<lower()>(band(first), x); });
        for (Index i = 0; i < n; i += kSlot) {
            STIFFRK_UNROLL
            for (Index k = 0; k < kSlot; ++k) rows[k] = get(x, i + k);
            transpose(rows);
            STIFFRK_UNROLL
            for (Index k = 0; k < kSlot; ++k)
                if (sides[k] != nullptr) put(rows[k], sides[k] + i);
        }
    }

    Capacity capacity_;
    std::vector<uint8_t> swaps_;
    const Terms* terms_ = nullptr;
    Index lower_ = 1;
    double* unknowns_ = nullptr;
    double* coefficients_ = nullptr;
    Shifts shifts_;
};

}  // namespace

std::unique_ptr<Backend> make_narrow(const Capacity& capacity) {
    return std::make_unique<NarrowBackend>(capacity);
}

#endif

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_narrow_backend(const Capacity& capacity), make_narrow,
                 capacity)
