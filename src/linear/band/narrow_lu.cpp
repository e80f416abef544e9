// Bands with few subdiagonals that need row swaps. A band has no runs of entries to fill a vector, so two
// systems share one, and their pivot rows. A slot holds an entry of each, as a real and an imaginary part.
#define STIFFRK_KERNELS "linear/band/narrow_lu.cpp"
#include "simd/each_target.hpp"

#include "linear/core/systems.hpp"
#include "simd/row-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

constexpr int kSlot = 4;
using R = Row<double, kSlot>;
using V = R::V;

/// Whether |z| <= factor |pivot| in both systems, given |z|^2.
HWY_INLINE bool is_within(V z_square, double factor, V pivot) {
    const auto within = z_square <= factor * factor * R::squares(pivot);
    return (within[0] & within[2]) != 0;
}
HWY_INLINE V larger(V a, V b) { return a > b ? a : b; }
/// The product over the systems, so that the scale of none matters.
HWY_INLINE double merit(V z) { return R::squares(z)[0] * R::squares(z)[2]; }

/// Column j has `above` entries of U, the inverted pivot and `lower` multipliers. The matrix is continued
/// with zeros beyond its first and last rows, so that every column looks the same.
struct Band {
    Index n;
    Index lower;
    Index above;
    V* entries;
    uint8_t* swaps;  ///< how far below the diagonal each pivot was

    Index height() const { return above + 1 + lower; }
    HWY_INLINE V* diagonal(Index j) const { return entries + j * height() + above; }
};

/// `coefficients` has a slot for lambda, and then one for each further term.
HWY_INLINE void assemble(const Band& band, const Terms& terms, const V* coefficients, Index j) {
    V* diagonal = band.diagonal(j);
    const Index first = terms.jacobian.first_row(j) - j;
    const Index end = terms.jacobian.end_row(j) - j;
    const double* source = terms.jacobian.column(j) + j;
    for (Index e = -band.above; e <= band.lower; ++e)
        diagonal[e] = e >= first && e < end ? source[e] * R::all(-1, 0) : V{};
    if (!terms.mass.exists()) diagonal[0] += coefficients[0];
    for (Index k = 0; k < terms.further_count(); ++k) {
        const MatrixView& matrix = terms.further(k);
        if (j >= matrix.columns) continue;
        const V c = coefficients[k + 1];
        for (Index i = matrix.first_row(j), stop = matrix.end_row(j); i < stop; ++i)
            diagonal[i - j] += c * matrix.column(j)[i];
    }
}

/// False if no row suits both systems, or a pivot cannot be squared.
template <int Lower>
HWY_NOINLINE bool factor_band(const Band band, const Terms terms, const V* coefficients) {
    V range{};
    Index reach = 0;
    for (Index j = 0; j < std::min(band.above, band.n); ++j) assemble(band, terms, coefficients, j);
    for (Index k = 0; k < band.n; ++k) {
        if (k + band.above < band.n) assemble(band, terms, coefficients, k + band.above);
        V* column = band.diagonal(k);
        V largest{};
        STIFFRK_UNROLL
        for (int i = 1; i <= Lower; ++i) largest = larger(largest, R::squares(column[i]));
        V pivot = column[0];
        Index swap = 0;
        if (!is_within(largest, tuning::kLargestUnswappedMultiplier, pivot)) {
            double best = merit(pivot);
            STIFFRK_UNROLL
            for (int i = 1; i <= Lower; ++i) {
                swap = merit(column[i]) > best ? i : swap;
                best = std::max(best, merit(column[i]));
            }
            if (!is_within(larger(largest, R::squares(pivot)), tuning::kLargestSharedMultiplier,
                           column[swap]))
                return false;
            std::swap(pivot, column[swap]);
        }
        band.swaps[k] = static_cast<uint8_t>(swap);
        reach = std::min(band.n - 1, std::max(reach, k + swap + terms.upper));

        const V per_square = 1 / R::squares(pivot);
        const V inverse = column[0] = pivot * R::all(1, -1) * per_square;
        range += R::squares(pivot) + per_square;
        V l[Lower];
        STIFFRK_UNROLL
        for (int i = 0; i < Lower; ++i) column[i + 1] = l[i] = R::times(column[i + 1], inverse);
        for (Index j = k + 1; j <= reach; ++j) {
            column += band.height() - 1;
            const V u = column[swap];
            if (swap != 0) std::swap(column[0], column[swap]);
            STIFFRK_UNROLL
            for (int i = 0; i < Lower; ++i) column[i + 1] = R::minus_product(column[i + 1], l[i], u);
        }
    }
    return range[0] + range[2] <= kGreatestSafeSquare;
}

/// The real and the imaginary part of each right-hand side.
using Sides = std::array<std::array<double*, 2>, 2>;

/// Works in x. Where vectors coincide, they get the real part of the first system.
template <int Lower>
HWY_NOINLINE void solve_band(const Band band, const Sides b, V* x) {
    for (Index k = 0; k < band.n; ++k) x[k] = V{b[0][0][k], b[0][1][k], b[1][0][k], b[1][1][k]};
    const V* column = band.diagonal(0);
    for (Index k = 0; k + 1 < band.n; ++k, ++x, column += band.height()) {
        const V top = x[band.swaps[k]];
        std::swap(x[0], x[band.swaps[k]]);
        STIFFRK_UNROLL
        for (int i = 1; i <= Lower; ++i)
            if (k + i < band.n) x[i] = R::minus_product(x[i], top, column[i]);
    }
    V latest = x[0];
    for (Index k = band.n - 1;; --k, --x, column -= band.height()) {
        const V unknown = R::times(column[0], latest);
        STIFFRK_UNROLL
        for (int l = kSlot - 1; l >= 0; --l) b[l / 2][l % 2][k] = unknown[l];
        if (k == 0) return;
        latest = R::minus_product(x[-1], column[-1], unknown);
        for (Index i = 2, top = std::min(k, band.above); i <= top; ++i)
            x[-i] = R::minus_product(x[-i], unknown, column[-i]);
    }
}

/// Has one vector of unknowns, and so takes at most one real shift.
class NarrowBackend final : public Backend {
  public:
    explicit NarrowBackend(const Capacity& capacity)
        : Backend(capacity), swaps_(static_cast<size_t>(size_product(capacity.n, couples()))) {}

    /// The room holds the unknowns, the coefficients of the terms, and the bands.
    Index room_needed(Index lower, Index upper) const override {
        const Index height = 2 * std::clamp<Index>(lower, 1, tuning::kDeepestNarrow) + upper + 1;
        return kSlot * (capacity_.n + capacity_.terms + size_product(capacity_.n, height) * couples());
    }
    void prepare() override { lower_ = std::max<Index>(terms_->lower, 1); }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        V* const coefficients = R::rows(room_) + capacity_.n;
        bool safe = true;
        for (int k = 0; k < shifts.systems() && safe; k += 2) {
            const std::array lambda{shift_of(shifts, k), shift_of(shifts, k + 1)};
            coefficients[0] = R::of(lambda);
            for (Index t = 0; t < terms_->further_count(); ++t)
                coefficients[t + 1] =
                    R::of(std::array{terms_->coefficient(t, lambda[0]), terms_->coefficient(t, lambda[1])});
            safe = with_constant<1, tuning::kDeepestNarrow>(lower_, [&](auto lower) STIFFRK_LAMBDA {
                return factor_band<lower()>(band(k / 2), *terms_, coefficients);
            });
        }
        return safe_or_declined(safe);
    }

    void solve(double* b) override {
        for (int k = 0; k < shifts_.systems(); k += 2) solve(k / 2, {parts_of(k, b), parts_of(k + 1, b)});
    }
    void solve_real(int /*k*/, double* b) override { solve(0, {{{b, b}, {b, b}}}); }

    const char* name() const override { return "narrow"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(capacity_.n);
        const auto above = static_cast<double>(lower_ + terms_->upper);
        return {n * (12 + 0.5 * above * static_cast<double>(lower_ + 1)), n * (9 + above)};
    }

  private:
    Index couples() const { return (capacity_.systems() + 1) / 2; }
    Band band(Index couple) {
        const Index n = capacity_.n;
        Band band{n, lower_, lower_ + terms_->upper, R::rows(room_) + n + capacity_.terms,
                  swaps_.data() + n * couple};
        band.entries += couple * n * band.height();
        return band;
    }

    void solve(Index couple, const Sides& sides) {
        with_constant<1, tuning::kDeepestNarrow>(lower_, [&](auto lower) STIFFRK_LAMBDA {
            solve_band<lower()>(band(couple), sides, R::rows(room_));
        });
    }

    std::vector<uint8_t> swaps_;
    Index lower_ = 1;
};

}  // namespace

std::unique_ptr<Backend> make_narrow(const Capacity& capacity) {
    return std::make_unique<NarrowBackend>(capacity);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_narrow_backend(const Capacity& capacity), make_narrow,
                 capacity)
