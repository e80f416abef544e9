// Bands with few subdiagonals that need row swaps. The systems in a vector share their pivot rows.
#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linear/band/narrow_lu.cpp"
#include <hwy/foreach_target.h>

#include <vector>

#include "linear/backend.hpp"
#include "linear/band/slots-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// The arithmetic of one real system, whose entries are Step doubles apart.
template <Index Step>
struct Scalars {
    using Value = double;
    static constexpr Index kStep = Step;
    struct Factor {
        double a;
        HWY_INLINE double times(double b) const { return a * b; }
        HWY_INLINE double from(double c, double b) const { return c - a * b; }
    };

    static HWY_INLINE double get(const double* p) { return *p; }
    static HWY_INLINE void put(double v, double* p) { *p = v; }
    static HWY_INLINE double all(double x) { return x; }
    static HWY_INLINE double real(double x) { return x; }
    static HWY_INLINE double add_scaled(double c, double a, double x) { return c + a * x; }
    static HWY_INLINE double norm(double z) { return z * z; }
    static HWY_INLINE double larger(double a, double b) { return std::max(a, b); }
    static HWY_INLINE bool within(double a, double factor, double b) { return a <= factor * b; }
    static HWY_INLINE double merit(double norm) { return norm; }
    static HWY_INLINE double inverse(double z, double& range) {
        const double result = 1 / z;
        range += z * z + result * result;
        return result;
    }
    static HWY_INLINE double coefficient(const Terms& terms, Index k, const double* lambda) {
        return terms.coefficient(k, *lambda);
    }
};

#if HWY_TARGET != HWY_SCALAR
/// The arithmetic of the systems in one vector of a slot.
struct Vectors {
    using Value = slots::V;
    using Factor = slots::Factor;
    static constexpr Index kStep = slots::kSlot;
    static constexpr slots::D kTag{};

    static HWY_INLINE Value get(const double* p) { return hn::LoadU(kTag, p); }
    static HWY_INLINE void put(Value v, double* p) { hn::StoreU(v, kTag, p); }
    static HWY_INLINE Value all(double x) { return hn::Set(kTag, x); }
    static HWY_INLINE Value real(double x) { return slots::alternating(x, 0); }
    static HWY_INLINE Value add_scaled(Value c, Value a, double x) { return hn::MulAdd(a, all(x), c); }
    static HWY_INLINE Value norm(Value z) { return slots::norm(z); }
    static HWY_INLINE Value larger(Value a, Value b) { return hn::Max(a, b); }
    static HWY_INLINE bool within(Value a, double factor, Value b) {
        return hn::AllTrue(kTag, hn::Le(a, hn::Mul(all(factor), b)));
    }
    /// The product over the systems, so that the scale of none matters.
    static HWY_INLINE double merit(Value norm) { return hn::GetLane(hn::Mul(norm, hn::Reverse(kTag, norm))); }
    static HWY_INLINE Value inverse(Value z, Value& range) { return slots::inverse(z, range); }
    static HWY_INLINE Value coefficient(const Terms& terms, Index k, const double* lambda) {
        if (k == std::ssize(terms.couplings)) return get(lambda);
        Value unused = all(0);
        const Factor per_lambda(inverse(get(lambda), unused));
        Value power = real(-1);
        for (; k < std::ssize(terms.couplings); ++k) power = per_lambda.times(power);
        return power;
    }
};
#endif

/// Column j has `above` entries of U, the inverted pivot and Lower multipliers. The matrix is continued with
/// zeros beyond its first and last rows, so that every column looks the same.
struct Band {
    Index n;
    Index lower;
    Index above;
    double* entries;
    uint8_t* swaps;  ///< how far below the diagonal each pivot was

    Index height() const { return above + 1 + lower; }
    template <class A>
    HWY_INLINE double* diagonal(Index j) const {
        return entries + (j * height() + above) * A::kStep;
    }
};

template <class A>
HWY_INLINE void assemble(const Band& band, const Terms& terms, const double* lambda, Index j) {
    constexpr Index kStep = A::kStep;
    double* diagonal = band.diagonal<A>(j);
    const auto none = A::all(0);
    const Index first = terms.jacobian.first_row(j) - j;
    const Index end = terms.jacobian.end_row(j) - j;
    const double* source = terms.jacobian.column(j) + j;
    for (Index e = -band.above; e <= band.lower; ++e)
        A::put(e >= first && e < end ? A::add_scaled(none, A::real(-1), source[e]) : none,
               diagonal + e * kStep);
    if (!terms.mass.exists()) A::put(A::add_scaled(A::get(diagonal), A::get(lambda), 1), diagonal);
    for (Index k = 0; k < terms.further_count(); ++k) {
        const MatrixView& matrix = terms.further(k);
        if (j >= matrix.columns) continue;
        const auto c = A::coefficient(terms, k, lambda);
        for (Index i = matrix.first_row(j), stop = matrix.end_row(j); i < stop; ++i) {
            double* entry = diagonal + (i - j) * kStep;
            A::put(A::add_scaled(A::get(entry), c, matrix.column(j)[i]), entry);
        }
    }
}

template <class A, int Lower>
HWY_NOINLINE bool factor_band(const Band band, const Terms terms, const double* lambda) {
    constexpr Index kStep = A::kStep;
    const Index along_row = (band.height() - 1) * kStep;
    auto range = A::all(0);
    Index reach = 0;
    for (Index j = 0; j < std::min(band.above, band.n); ++j) assemble<A>(band, terms, lambda, j);
    for (Index k = 0; k < band.n; ++k) {
        if (k + band.above < band.n) assemble<A>(band, terms, lambda, k + band.above);
        double* column = band.diagonal<A>(k);
        auto largest = A::all(0);
        STIFFRK_UNROLL
        for (int i = 1; i <= Lower; ++i) largest = A::larger(largest, A::norm(A::get(column + i * kStep)));
        auto pivot = A::get(column);
        Index swap = 0;
        if (!A::within(largest, tuning::kSwapThreshold * tuning::kSwapThreshold, A::norm(pivot))) {
            double best = A::merit(A::norm(pivot));
            STIFFRK_UNROLL
            for (int i = 1; i <= Lower; ++i) {
                const double merit = A::merit(A::norm(A::get(column + i * kStep)));
                swap = merit > best ? i : swap;
                best = std::max(best, merit);
            }
            const auto chosen = A::get(column + swap * kStep);
            if (!A::within(A::larger(largest, A::norm(pivot)),
                           tuning::kLargestSharedMultiplier * tuning::kLargestSharedMultiplier,
                           A::norm(chosen)))
                return false;
            A::put(pivot, column + swap * kStep);
            pivot = chosen;
        }
        band.swaps[k] = static_cast<uint8_t>(swap);
        reach = std::min(band.n - 1, std::max(reach, k + swap + terms.upper));

        const auto inverse = A::inverse(pivot, range);
        A::put(inverse, column);
        typename A::Value l[Lower];
        STIFFRK_UNROLL
        for (int i = 0; i < Lower; ++i) {
            l[i] = typename A::Factor{A::get(column + (i + 1) * kStep)}.times(inverse);
            A::put(l[i], column + (i + 1) * kStep);
        }
        for (Index j = k + 1; j <= reach; ++j) {
            column += along_row;
            const auto u = A::get(column + swap * kStep);
            if (swap != 0) {
                A::put(A::get(column), column + swap * kStep);
                A::put(u, column);
            }
            STIFFRK_UNROLL
            for (int i = 0; i < Lower; ++i) {
                double* entry = column + (i + 1) * kStep;
                A::put(typename A::Factor{l[i]}.from(A::get(entry), u), entry);
            }
        }
    }
    return A::within(range, 1, A::all(kGreatestSafeSquare));
}

/// The unknowns are XStep doubles apart.
template <class A, Index XStep, int Lower>
HWY_NOINLINE void solve_band(const Band band, double* x) {
    constexpr Index kStep = A::kStep;
    const Index next_column = band.height() * kStep;
    const double* column = band.diagonal<A>(0);
    for (Index k = 0; k + 1 < band.n; ++k, x += XStep, column += next_column) {
        const Index swap = band.swaps[k];
        const auto top = A::get(x + swap * XStep);
        A::put(A::get(x), x + swap * XStep);
        A::put(top, x);
        const typename A::Factor factor{top};
        STIFFRK_UNROLL
        for (int i = 1; i <= Lower; ++i)
            if (k + i < band.n)
                A::put(factor.from(A::get(x + i * XStep), A::get(column + i * kStep)), x + i * XStep);
    }
    auto latest = A::get(x);
    for (Index k = band.n - 1;; --k, x -= XStep, column -= next_column) {
        const auto unknown = typename A::Factor{A::get(column)}.times(latest);
        A::put(unknown, x);
        if (k == 0) return;
        latest = typename A::Factor{A::get(column - kStep)}.from(A::get(x - XStep), unknown);
        const typename A::Factor factor{unknown};
        for (Index i = 2, top = std::min(k, band.above); i <= top; ++i)
            A::put(factor.from(A::get(x - i * XStep), A::get(column - i * kStep)), x - i * XStep);
    }
}

class NarrowBackend final : public Backend {
    static constexpr Index kSlot = 4;

  public:
    explicit NarrowBackend(const Capacity& capacity)
        : capacity_(capacity),
          in_slots_(capacity.options.pairs > 0),
          swaps_(static_cast<size_t>(size_product(capacity.n, capacity.systems() + 1))) {}

    Index room_needed(Index lower, Index upper) const override {
        const Index entries = size_product(capacity_.n, 2 * std::max<Index>(lower, 1) + upper + 1);
        return in_slots_ ? kSlot * (entries * ((capacity_.systems() + 1) / 2) + padded(capacity_.n))
                         : entries * capacity_.systems();
    }

    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        lower_ = std::max<Index>(terms.lower, 1);
        unknowns_ = room;
        entries_ = in_slots_ ? room + kSlot * padded(capacity_.n) : room;
    }

    Factored factor(const Shifts& shifts) override {
        systems_ = shifts.systems();
        return with_constant<1, tuning::kDeepestNarrow>(lower_, [&](auto lower) STIFFRK_LAMBDA {
            bool regular = true;
            for (int k = 0; !in_slots_ && k < systems_; ++k)
                regular = regular && factor_band<Scalars<1>, lower()>(band(k), *terms_, &shifts.values[k]);
#if HWY_TARGET != HWY_SCALAR
            lanes_ = slots::Lanes(shifts);
            for (int k = 0; in_slots_ && k < systems_; k += kPerVector)
                regular = regular && factor_band<Vectors, lower()>(band(k), *terms_, &lanes_.shifts[2 * k]);
#endif
            return safe_or_declined(regular);
        });
    }

    void solve(double* b) override {
        for (int k = 0; !in_slots_ && k < systems_; ++k) solve_real(k, b + k * capacity_.stride);
#if HWY_TARGET != HWY_SCALAR
        for (int k = 0; in_slots_ && k < systems_; k += kPerVector) {
            lanes_.gather(2 * k, b, capacity_.stride, capacity_.n, unknowns_);
            with_constant<1, tuning::kDeepestNarrow>(lower_, [&](auto lower) STIFFRK_LAMBDA {
                solve_band<Vectors, kSlot, lower()>(band(k), unknowns_);
            });
            lanes_.scatter(2 * k, unknowns_, capacity_.n, b, capacity_.stride);
        }
#endif
    }

    void solve_real(int k, double* b) override {
        with_constant<1, tuning::kDeepestNarrow>(lower_, [&](auto lower) STIFFRK_LAMBDA {
            if (in_slots_)
                solve_band<Scalars<kSlot>, 1, lower()>(band(k), b);
            else
                solve_band<Scalars<1>, 1, lower()>(band(k), b);
        });
    }

    const char* name() const override { return "narrow"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(capacity_.n);
        const auto above = static_cast<double>(lower_ + terms_->upper);
        return {n * (12 + 0.5 * above * static_cast<double>(lower_ + 1)), n * (9 + above)};
    }

  private:
    /// The systems that share a vector, and so their pivots.
    static constexpr int kPerVector = std::max<int>(1, kLanes<TagFor<kSlot>> / 2);

    Band band(int k) {
        const Index n = capacity_.n;
        Band band{n, lower_, lower_ + terms_->upper, entries_,
                  swaps_.data() + n * (in_slots_ ? k / kPerVector : k)};
        band.entries += in_slots_ ? k / 2 * kSlot * n * band.height() + k % 2 * 2 : k * n * band.height();
        return band;
    }

    Capacity capacity_;
    bool in_slots_;
    std::vector<uint8_t> swaps_;
    const Terms* terms_ = nullptr;
    Index lower_ = 1;
    double* unknowns_ = nullptr;
    double* entries_ = nullptr;
    int systems_ = 0;
#if HWY_TARGET != HWY_SCALAR
    slots::Lanes lanes_;
#endif
};

}  // namespace

std::unique_ptr<Backend> make_narrow(const Capacity& capacity) {
    if (HWY_TARGET == HWY_SCALAR && capacity.options.pairs > 0) return nullptr;
    return std::make_unique<NarrowBackend>(capacity);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_narrow);

std::unique_ptr<Backend> make_narrow_backend(const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_narrow)(capacity);
}

}  // namespace stiffrk
#endif
