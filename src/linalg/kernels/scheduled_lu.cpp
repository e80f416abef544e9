// Runs a Schedule. One pass through the lists serves two systems, or four with a second array of slots.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/scheduled_lu.cpp"
#include <hwy/foreach_target.h>

#include <vector>

#include "linalg/kernels/slots-inl.hpp"
#include "linalg/schedule.hpp"
#include "linalg/scheduled_backend.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

#if HWY_TARGET == HWY_SCALAR

/// Without vectors the tiles are as fast.
std::unique_ptr<SparseBackend> make_scheduled(const Capacity& /*capacity*/) { return nullptr; }

#else

namespace {

using namespace slots;
static_assert(Schedule::kSlot == kSlot);

/// KLU's default threshold for a diagonal pivot.
constexpr double kLargestSparseMultiplier = 1000;

/// The slots of up to 2 Arrays systems.
template <int Arrays>
struct Slots {
    double* first;
    Index distance;

    /// Calls body(array) for each vector of a slot; array[offset] is that vector of the slot at that offset.
    template <class Body>
    HWY_INLINE void each(const Body& body) const {
        STIFFRK_UNROLL
        for (Index v = 0; v < Arrays * kSlot; v += kLanes<D>)
            body(first + v / kSlot * distance + v % kSlot, v);
    }

    HWY_INLINE void run(const Schedule::Update& op) const {
        const Schedule::Update at = op;
        each([&](double* a, Index) STIFFRK_LAMBDA {
            const V p = Factor(hn::Load(D(), a + at.left)).times(hn::Load(D(), a + at.right));
            hn::Store(hn::Sub(hn::Load(D(), a + at.target), p), D(), a + at.target);
        });
    }

    /// Keeps in `largest` the greatest part of any result.
    HWY_INLINE void run(const Schedule::Scaling at, V& largest) const {
        each([&](double* a, Index) STIFFRK_LAMBDA {
            const V p = Factor(hn::Load(D(), a + at.target)).times(hn::Load(D(), a + at.factor));
            hn::Store(p, D(), a + at.target);
            largest = hn::Max(largest, hn::Abs(p));
        });
    }

    /// Adds to `range` a number that is huge or NaN if the pivot cannot be squared.
    HWY_INLINE void invert(uint32_t at, V& range) const {
        each([&](double* a, Index)
                 STIFFRK_LAMBDA { hn::Store(inverse(hn::Load(D(), a + at), range), D(), a + at); });
    }
};

class ScheduledBackend final : public SparseBackend {
  public:
    explicit ScheduledBackend(const Capacity& capacity)
        : n_(capacity.n),
          stride_(capacity.stride),
          arrays_((capacity.systems() + 1) / 2),
          words_(Schedule::words_per_column(n_)),
          most_entries_(std::min(n_ * n_ / 2 + n_, 40 * n_)),
          pattern_(static_cast<size_t>(n_ * words_)),
          analysed_(pattern_.size(), ~uint64_t{0}),

          schedule_(n_, most_entries_, std::min(n_ * n_ * n_ / 12, 150 * n_)) {}

    void reset() override { std::fill(pattern_.begin(), pattern_.end(), 0); }

    bool accepts(const MatrixView& jacobian) override {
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
        if (pattern_ != analysed_) {
            analysed_ = pattern_;
            fits_ = schedule_.analyse(pattern_.data());
        }
        return fits_;
    }

    Index room_needed(Index /*lower*/, Index /*upper*/) const override { return arrays_ * distance(); }
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        room_ = room;
    }

    bool factor(const Shifts& shifts) override {
        lanes_ = Lanes(shifts);
        wide_ = shifts.systems() > 2;
        return wide_ ? factor(Slots<2>{room_, distance()}, lanes_.shifts.data())
                     : factor(Slots<1>{room_, 0}, lanes_.shifts.data());
    }

    void solve(double* b) override {
        if (wide_)
            solve(Slots<2>{room_, distance()}, b);
        else
            solve(Slots<1>{room_, 0}, b);
    }

    /// Works in b itself, whose offsets are a quarter of those of the all.
    void solve_real(int k, double* b) override {
        const Schedule& s = schedule_;
        const double* a = room_ + k / 2 * distance() + k % 2 * 2;
        const auto run = [&](const Schedule::Update& op)
                             STIFFRK_LAMBDA { b[op.target / kSlot] -= a[op.left] * b[op.right / kSlot]; };
        for (const auto *op = s.forward.data(), *end = op + s.forward.size(); op != end; ++op) run(*op);
        for (Index i = 0; i < n_; ++i) b[i] *= a[(s.first_entry() + i) * kSlot];
        for (const auto *end = s.backward.data(), *op = end + s.backward.size(); op != end;) run(*--op);
    }

    /// Systems share their time here. These are the figures that, for one real and one complex system, add up
    /// to it.
    LinearCosts costs() const override {
        const Schedule& s = schedule_;
        const auto entries = static_cast<double>(s.entries.size());
        const auto batches = static_cast<double>(s.batches.size());
        return {entries + 0.8 * static_cast<double>(s.updates.size()) + 15 * batches,
                entries + static_cast<double>(n_) + 5 * batches};
    }

  private:
    Index distance() const { return round_up((schedule_.first_entry() + most_entries_) * kSlot, kTile); }

    template <int Arrays>
    HWY_NOINLINE bool factor(const Slots<Arrays> all, const double* lambdas) const {
        const D d;
        const Schedule& s = schedule_;
        const MatrixView jacobian = terms_->jacobian;
        const Index n = n_;
        const Index first = s.first_entry();
        const Schedule::Position* entries = s.entries.data();
        const auto entry_of = [&](Index e) STIFFRK_LAMBDA {
            return hn::Set(d, jacobian.column(entries[e].column)[entries[e].row]);
        };
        for (Index e = 0; e < n; ++e) {
            const V entry = entry_of(e);
            all.each([&](double* a, Index v) STIFFRK_LAMBDA {
                hn::Store(hn::MulAdd(entry, alternating(-1, 0), hn::LoadU(d, lambdas + v)), d,
                          a + (first + e) * kSlot);
            });
        }
        for (Index e = n, end = s.entries.size(); e < end; ++e) {
            const V entry = hn::Mul(entry_of(e), alternating(-1, 0));
            all.each([&](double* a, Index) STIFFRK_LAMBDA { hn::Store(entry, d, a + (first + e) * kSlot); });
        }

        V range = hn::Zero(d);
        V largest = hn::Zero(d);
        const uint32_t* pivots = s.pivots.data();
        const Schedule::Scaling* lower = s.lower.data();
        const Schedule::Update* updates = s.updates.data();
        Schedule::Batch done{};
        for (const auto *batch = s.batches.data(), *end = batch + s.batches.size(); batch != end; ++batch) {
            const Schedule::Batch next = *batch;
            for (; done.pivots < next.pivots; ++done.pivots) all.invert(pivots[done.pivots], range);
            for (; done.lower < next.lower; ++done.lower) all.run(lower[done.lower], largest);
            for (; done.updates < next.updates; ++done.updates) all.run(updates[done.updates]);
        }
        V unused = hn::Zero(d);
        for (const auto *op = s.upper.data(), *end = op + s.upper.size(); op != end; ++op)
            all.run(*op, unused);
        return hn::AllTrue(d, hn::And(hn::Lt(range, hn::Set(d, kGreatestSafeSquare)),
                                      hn::Le(largest, hn::Set(d, kLargestSparseMultiplier))));
    }

    template <int Arrays>
    HWY_NOINLINE void solve(const Slots<Arrays> all, double* b) const {
        const Schedule& s = schedule_;
        const Index n = n_;
        all.each([&](double* a, Index lane) STIFFRK_LAMBDA { lanes_.gather(lane, b, stride_, n, a); });
#pragma GCC unroll 2
        for (const auto *op = s.forward.data(), *end = op + s.forward.size(); op != end; ++op) all.run(*op);
        V unused = hn::Zero(D());
        const auto diagonal = static_cast<uint32_t>(s.first_entry() * kSlot);
        for (uint32_t at = 0, end = static_cast<uint32_t>(n * kSlot); at < end; at += kSlot)
            all.run(Schedule::Scaling{at, diagonal + at}, unused);

#pragma GCC unroll 2
        for (const auto *end = s.backward.data(), *op = end + s.backward.size(); op != end;) all.run(*--op);
        all.each([&](double* a, Index lane) STIFFRK_LAMBDA { lanes_.scatter(lane, a, n, b, stride_); });
    }

    Index n_;
    Index stride_;
    Index arrays_;
    Index words_;
    Index most_entries_;
    std::vector<uint64_t> pattern_;  ///< of all the Jacobians of this run
    std::vector<uint64_t> analysed_;

    Schedule schedule_;
    bool fits_ = false;

    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    Lanes lanes_;
    bool wide_ = false;
};

}  // namespace

std::unique_ptr<SparseBackend> make_scheduled(const Capacity& capacity) {
    return std::make_unique<ScheduledBackend>(capacity);
}

#endif

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_scheduled);

std::unique_ptr<SparseBackend> make_scheduled_backend(const Capacity& capacity) {
    // The slots are numbered with 16 bits, and a slot has lanes for two systems in each of two arrays.
    constexpr Index kLargestScheduled = 1000;
    if (capacity.n > kLargestScheduled || capacity.systems() > 4) return nullptr;
    return HWY_DYNAMIC_DISPATCH(make_scheduled)(capacity);
}

}  // namespace stiffrk
#endif
