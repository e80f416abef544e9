// Runs a Schedule. The lanes of a vector are systems, so one pass through the lists serves up to four.
//
// With C the Schur complements of J - lambda I, the slots hold U = C, P = -1 / C_ii and L = C P. So
// (lambda I - J) x = b is solved by w_i = b_i + sum_k L_ik w_k and x_i = P_i (w_i + sum_j U_ij x_j).
#define STIFFRK_KERNELS "linear/sparse/scheduled_lu.cpp"
#include "simd/each_target.hpp"

#include <vector>

#include "linear/core/systems.hpp"
#include "linear/sparse/schedule.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

#if HWY_TARGET == HWY_SCALAR

/// Without vectors the tiles are as fast.
std::unique_ptr<Backend> make_scheduled(const Capacity& /*capacity*/) { return nullptr; }

#else

namespace {

using D = TagFor<0>;
constexpr Index kL = kLanes<D>;
using Entry = Schedule::Entry;
using Row = Schedule::Row;

/// Numbers that lie Pitch doubles apart. A complex one is a vector of real parts and then one of imaginary
/// parts.
template <class Tag, class Ptr, Index Pitch>
struct Slots {
    using Value = Number<Tag, Ptr>;
    double* start;

    /// By its name in a Schedule.
    HWY_INLINE Slots at(Index name) const {
        return {reinterpret_cast<double*>(reinterpret_cast<char*>(start) +
                                          name * (Pitch * sizeof(double) / Schedule::kUnit))};
    }
    HWY_INLINE Value get() const { return load(Tag(), planes_like(Ptr{}, start, kLanes<Tag>)); }
    HWY_INLINE void set(Value value) const { store(value, Tag(), planes_like(Ptr{}, start, kLanes<Tag>)); }
    HWY_INLINE void move(Index count) { start += count * Pitch; }
};

/// Solves in place. The newest unknown enters each sum last.
template <class Factors, class Unknowns>
HWY_INLINE void substitute(const Schedule& schedule, const Factors factors, const Unknowns x) {
    const Entry* const entries = schedule.entries.data();
    const Row* const rows = schedule.rows.data();
    const Row* const end = rows + schedule.rows.size();
    for (const Row* row = rows; row != end; ++row) {
        const Entry* entry = row->first;
        const Entry* const pivot = row->pivot;
        if (entry == pivot) continue;
        const Unknowns own = x.at(row->unknown);
        auto sum = own.get();
        Factors a = factors;
        for (a.move(entry - entries); entry != pivot; ++entry, a.move(1))
            sum = plus_product(sum, a.get(), x.at(entry->unknown).get());
        own.set(sum);
    }
    for (const Row* row = end; row-- != rows;) {
        const Entry* entry = row->end - 1;
        const Entry* const pivot = row->pivot;
        const Unknowns own = x.at(row->unknown);
        auto sum = own.get();
        Factors a = factors;
        for (a.move(entry - entries); entry != pivot; --entry, a.move(-1))
            sum = plus_product(sum, a.get(), x.at(entry->unknown).get());
        own.set(mul(sum, a.get()));
    }
}

/// The systems from `first` on, one in each lane. All count as complex; lanes beyond the last system repeat
/// it.
struct Group {
    using V = hn::Vec<D>;
    static constexpr Index kSlot = 2 * kL;
    using Numbers = Slots<D, ComplexPtr, kSlot>;

    const Schedule& schedule;
    const Shifts& shifts;
    int first;
    Numbers slots;
    Numbers unknowns;

    HWY_NOINLINE bool factor(const double* jacobian) const {
        const D d;
        Complex<V> lambda = zero<ComplexPtr>(d);
        STIFFRK_UNROLL
        for (int k = 0; k < kL; ++k)
            lambda = select(is_lane(d, k), splat(d, shift_of(shifts, first + k)), lambda);
        const Numbers a = slots;
        Numbers out = a;
        const Entry* entry = schedule.entries.data();
        const Schedule::Product* product = schedule.products.data();
        const auto next_entry = [&]() STIFFRK_LAMBDA {
            Complex<V> sum{hn::Set(d, jacobian[entry->source]), hn::Zero(d)};
            for (uint32_t terms = entry->products; terms > 0; --terms, ++product)
                sum = plus_product(sum, a.at(product->left).get(), a.at(product->right).get());
            return sum;
        };
        const auto put = [&](Complex<V> value) STIFFRK_LAMBDA {
            out.set(value);
            out.move(1);
            ++entry;
        };
        V range = hn::Zero(d);
        V excess = hn::Zero(d);
        for (const Row *row = schedule.rows.data(), *end = row + schedule.rows.size(); row != end; ++row) {
            for (auto left = row->pivot - entry; left > 0; --left)
                put(mul(next_entry(), a.at(entry->pivot).get()));
            const Complex<V> own{hn::Set(d, jacobian[entry->source]), hn::Zero(d)};
            const Complex<V> sum = next_entry();
            excess = hn::Max(excess, hn::NegMulAdd(hn::Set(d, tuning::kLargestScheduledGrowth *
                                                                  tuning::kLargestScheduledGrowth),
                                                   square(sub(lambda, own)), square(sub(sum, own))));
            const Complex<V> conjugate{hn::Sub(lambda.re, sum.re), hn::Sub(sum.im, lambda.im)};
            const V size = square(conjugate);
            const V per_size = hn::Div(hn::Set(d, 1.0), size);
            range = hn::Add(range, hn::Add(size, per_size));
            put({hn::Mul(conjugate.re, per_size), hn::Mul(conjugate.im, per_size)});
            for (auto left = row->end - entry; left > 0; --left) put(next_entry());
        }
        return hn::AllTrue(
            d, hn::And(hn::Lt(range, hn::Set(d, kGreatestSafeSquare)), hn::Le(excess, hn::Zero(d))));
    }

    /// sides[k] has the real and the imaginary part of the right-hand side in lane k.
    HWY_NOINLINE void solve(const std::array<std::array<double*, 2>, kL> sides) const {
        const D d;
        const Index n = schedule.rows.size();
        const Numbers x = unknowns;
        // Transposes a square of numbers at a time, between the work vectors and the slots.
        const auto exchange = [&](bool inward) STIFFRK_LAMBDA {
            for (Index i = 0; i < n; i += kL) {
                STIFFRK_UNROLL
                for (int part = 0; part < 2; ++part) {
                    double* const slot = x.start + i * kSlot + part * kL;
                    V block[kL];
                    STIFFRK_UNROLL
                    for (Index k = 0; k < kL; ++k)
                        block[k] = hn::LoadU(d, inward ? sides[k][part] + i : slot + k * kSlot);
                    transpose(block);
                    STIFFRK_UNROLL
                    for (Index k = 0; k < kL; ++k)
                        hn::StoreU(block[k], d, inward ? slot + k * kSlot : sides[k][part] + i);
                }
            }
        };
        exchange(true);
        substitute(schedule, slots, x);
        exchange(false);
    }
};

class ScheduledBackend final : public Backend {
  public:
    explicit ScheduledBackend(const Capacity& capacity)
        : Backend(capacity),
          n_(capacity.n),
          words_(words_for(n_)),
          most_entries_(std::min(n_ * n_ / 2 + n_, 40 * n_)),
          pattern_(static_cast<size_t>(n_ * words_)),
          analyses_{blank_analysis(), blank_analysis()} {}

    void reset() override {
        std::fill(pattern_.begin(), pattern_.end(), 0);
        first_ = true;
    }

    /// Adds J to the pattern of this run, which only grows.
    bool accepts(const Terms& terms) override {
        const MatrixView& jacobian = terms.jacobian;
        const auto zeros_at = [](const double* entries) STIFFRK_LAMBDA {
            uint8_t bytes[8];
            hn::StoreMaskBits(D(), hn::Eq(hn::LoadU(D(), entries), hn::Zero(D())), bytes);
            return uint64_t{bytes[0]};
        };
        for (Index first = 0; first < n_; first += 64) {
            const Index rows = std::min<Index>(64, n_ - first);
            const Index whole = (rows - 1) & -kL;
            uint64_t* word = pattern_.data() + first / 64;
            const double* column = jacobian.origin + first;
            for (Index j = n_; j > 0; --j, column += jacobian.stride, word += words_) {
                // The last vector overlaps the one before, so that it stays within the column.
                uint64_t zeros = zeros_at(column + rows - kL) >> (whole + kL - rows);
#pragma GCC unroll 4
                for (Index i = whole - kL; i >= 0; i -= kL) zeros = zeros << kL | zeros_at(column + i);
                *word |= ~zeros & ~uint64_t{0} >> (64 - rows);
            }
        }
        // The analysis is a function of the pattern alone, so one from an earlier run may be used.
        Analysis& analysis = analyses_[first_ || pattern_ == analyses_[0].pattern ? 0 : 1];
        first_ = false;
        if (pattern_ != analysis.pattern) {
            analysis.pattern = pattern_;
            analysis.fits = analysis.schedule.analyse(pattern_.data(), jacobian.stride);
        }
        schedule_ = &analysis.schedule;
        return analysis.fits;
    }

    Index room_needed(Index /*lower*/, Index /*upper*/) const override {
        return round_up(capacity_.systems(), kL) * length();
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        bool stable = true;
        for (int first = 0; first < shifts.systems() && stable; first += kL)
            stable = group(first).factor(terms_->jacobian.origin);
        return safe_or_declined(stable);
    }

    void solve(double* b) override {
        if (shifts_.systems() == 1 && shifts_.reals == 1) return solve_real(0, b);
        for (int first = 0; first < shifts_.systems(); first += kL) {
            std::array<std::array<double*, 2>, kL> sides;
            for (int k = 0; k < kL; ++k) sides[k] = parts_of(first + k, b);
            group(first).solve(sides);
        }
    }

    /// Works in b itself.
    void solve_real(int k, double* b) override {
        using One = hn::CappedTag<double, 1>;
        const int lane = k % static_cast<int>(kL);
        substitute(*schedule_, Slots<One, RealPtr, Group::kSlot>{group(k - lane).slots.start + lane},
                   Slots<One, RealPtr, 1>{b});
    }

    const char* name() const override { return "scheduled"; }
    LinearCosts costs() const override {
        const Schedule& s = *schedule_;
        const auto entries = static_cast<double>(s.entries.size());
        const auto batches = static_cast<double>(s.batches());
        return {3.5 * entries + 3.5 * static_cast<double>(s.products.size()) + 30 * batches,
                2.5 * entries + 4 * static_cast<double>(n_) + 15 * batches, 0.05, 0.15};
    }

  private:
    struct Analysis {
        std::vector<uint64_t> pattern;
        Schedule schedule;
        bool fits = false;
    };
    Analysis blank_analysis() const {
        return {std::vector(pattern_.size(), ~uint64_t{0}),
                {n_, most_entries_, std::min(n_ * n_ * n_ / 12, 150 * n_)}};
    }

    /// The unknowns and the slots of one system.
    Index length() const { return 2 * (round_up(n_, 4) + round_up(most_entries_, 2)); }

    Group group(int first) const {
        double* const room = room_ + first * length();
        return {*schedule_, shifts_, first, {room + round_up(n_, 4) * Group::kSlot}, {room}};
    }

    Index n_;
    Index words_;
    Index most_entries_;
    std::vector<uint64_t> pattern_;  ///< of all the Jacobians of this run
    /// For the first Jacobian of a run, in which species that are still absent leave zeros, and for the later
    /// ones.
    std::array<Analysis, 2> analyses_;
    const Schedule* schedule_ = nullptr;
    bool first_ = true;
};

}  // namespace

std::unique_ptr<Backend> make_scheduled(const Capacity& capacity) {
    return std::make_unique<ScheduledBackend>(capacity);
}

#endif

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_scheduled_backend(const Capacity& capacity), make_scheduled,
                 capacity)
