// Runs the routines of an Elimination. One real shift has scalar ones. Otherwise the lanes of a vector are
// systems, so that one run serves up to four.
#define STIFFRK_KERNELS "linear/sparse/generated_lu.cpp"
#include "simd/each_target.hpp"

#include <vector>

#include "linear/core/systems.hpp"
#include "linear/sparse/generated.hpp"
#include "linear/sparse/markowitz.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

using D = TagFor<0>;
constexpr Index kL = kLanes<D>;
constexpr Index kMostLanes = std::max<Index>(kL, 2);

/// Sets a bit of `pattern` for each entry of a full matrix that is not zero, column by column.
void mark_entries(const MatrixView& matrix, uint64_t* pattern) {
    const Index n = matrix.rows;
    const Index words = words_for(n);
    const auto zeros_at = [](const double* entries) STIFFRK_LAMBDA {
        uint8_t bytes[8];
        hn::StoreMaskBits(D(), hn::Eq(hn::LoadU(D(), entries), hn::Zero(D())), bytes);
        return uint64_t{bytes[0]};
    };
    for (Index first = 0; first < n; first += 64) {
        const Index rows = std::min<Index>(64, n - first);
        const Index whole = (rows - 1) & -kL;
        uint64_t* word = pattern + first / 64;
        const double* column = matrix.origin + first;
        for (Index j = n; j > 0; --j, column += matrix.stride, word += words) {
            // The last vector overlaps the one before, so that it stays within the column.
            uint64_t zeros = zeros_at(column + rows - kL) >> (whole + kL - rows);
#pragma GCC unroll 4
            for (Index i = whole - kL; i >= 0; i -= kL) zeros = zeros << kL | zeros_at(column + i);
            *word |= ~zeros & ~uint64_t{0} >> (64 - rows);
        }
    }
}

/// The real and the imaginary part of the right-hand side in each lane.
using Sides = std::array<std::array<double*, 2>, kMostLanes>;

/// Transposes a square of numbers at a time, between the work vectors and the unknowns of a routine.
template <Index Lanes>
HWY_INLINE void exchange(const Sides& sides, double* unknowns, Index n, bool inward) {
    for (Index i = 0; i < n; i += Lanes) {
        STIFFRK_UNROLL
        for (int part = 0; part < 2; ++part) {
            const auto side = [&](Index k) STIFFRK_LAMBDA { return sides[k][part] + i; };
            const auto number = [&](Index k)
                                    STIFFRK_LAMBDA { return unknowns + (2 * (i + k) + part) * Lanes; };
#if HWY_TARGET == HWY_SCALAR
            for (Index k = 0; k < Lanes; ++k)
                for (Index l = 0; l < Lanes; ++l)
                    inward ? number(k)[l] = side(l)[k] : side(l)[k] = number(k)[l];
#else
            const TagFor<Lanes> d;
            hn::Vec<TagFor<Lanes>> block[Lanes];
            STIFFRK_UNROLL
            for (Index k = 0; k < Lanes; ++k) block[k] = hn::LoadU(d, inward ? side(k) : number(k));
            transpose(block);
            STIFFRK_UNROLL
            for (Index k = 0; k < Lanes; ++k) hn::StoreU(block[k], d, inward ? number(k) : side(k));
#endif
        }
    }
}

class GeneratedBackend final : public Backend {
  public:
    GeneratedBackend(const Capacity& capacity, std::shared_ptr<const Elimination> declared)
        : Backend(capacity),
          n_(capacity.n),
          most_slots_(declared ? declared->slots() : Elimination::most_slots(n_)),
          pattern_(static_cast<size_t>(declared ? 0 : n_ * words_for(n_))),
          analyses_{Analysis{pattern_, 0, std::move(declared)}, Analysis{pattern_, 0, nullptr}},
          elimination_(analyses_[0].elimination.get()) {}

    void reset() override {
        std::ranges::fill(pattern_, 0);
        first_ = true;
    }

    /// Adds J to the pattern of this run, which only grows.
    bool accepts(const Terms& terms) override {
        mark_entries(terms.jacobian, pattern_.data());
        // The analysis is a function of the pattern alone, so one from an earlier run may be used.
        Analysis& analysis = analyses_[first_ || pattern_ == analyses_[0].pattern ? 0 : 1];
        first_ = false;
        if (pattern_ != analysis.pattern || terms.jacobian.stride != analysis.stride) {
            analysis.elimination = analyse(terms.jacobian.stride);
            analysis.pattern = pattern_;
            analysis.stride = terms.jacobian.stride;
        }
        elimination_ = analysis.elimination.get();
        return elimination_ != nullptr && elimination_->fits();
    }

    Index room_needed(Index /*lower*/, Index /*upper*/) const override {
        const Index lanes = lanes_for(capacity_.options.reals, capacity_.options.pairs);
        return lanes == 1 ? most_slots_ : round_up(capacity_.systems(), lanes) * length();
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        lanes_ = lanes_for(shifts.reals, shifts.pairs);
        routines_ = &elimination_->routines(lanes_);
        constexpr double kLeastRatio = 1 / (tuning::kLargestFixedGrowth * tuning::kLargestFixedGrowth);
        for (int first = 0; first < shifts.systems(); first += lanes_) {
            alignas(64) double temporaries[EliminationRoutines::kTemporaries];
            alignas(64) double lambda[2 * kMostLanes];
            alignas(64) double verdict[2 * kMostLanes];
            for (int k = 0; k < lanes_; ++k) {
                lambda[k] = shift_of(shifts, first + k).real();
                lambda[lanes_ + k] = shift_of(shifts, first + k).imag();
            }
            routines_->factor.run(temporaries, terms_->jacobian.origin, lambda, factors(first), verdict);
            for (int k = 0; k < lanes_; ++k)
                if (!(verdict[k] >= kLeastRatio && std::abs(verdict[lanes_ + k]) < kGreatestSafeSquare))
                    return Factored::declined;
        }
        return Factored::ok;
    }

    void solve(double* b) override {
        if (lanes_ == 1) return solve_real(0, b);
        lanes_ == 2 ? solve_in_lanes<2>(b) : solve_in_lanes<kMostLanes>(b);
    }

    /// Works in b itself.
    void solve_real(int k, double* b) override {
        double temporary;
        const int lane = k & (lanes_ - 1);
        routines_->solve_real.run(&temporary, factors(k - lane) + lane, b);
    }

    const char* name() const override { return "generated"; }

    LinearCosts costs() const override {
        return elimination_->costs(capacity_.systems() > 1 || capacity_.options.pairs > 0);
    }

  private:
    struct Analysis {
        std::vector<uint64_t> pattern;
        Index stride;  ///< of J; 0 before the first
        std::shared_ptr<const Elimination> elimination;
    };

    static int lanes_for(int reals, int pairs) {
        return reals == 1 && pairs == 0 ? 1 : reals + pairs <= 2 ? 2 : static_cast<int>(kMostLanes);
    }

    /// Null if the entries are too many, or lie too far apart.
    std::shared_ptr<const Elimination> analyse(Index stride) const {
        Index count = 0;
        for (const uint64_t word : pattern_) count += std::popcount(word);
        if (count > most_slots_ || n_ * stride > codegen::Place::kOffsets) return nullptr;
        SparsePattern entries(n_, count);
        const Index words = words_for(n_);
        for (Index j = 0; j < n_; ++j)
            for_each_bit(&pattern_[j * words], words, [&](Index i) { entries.add(i, j, i + j * stride); });
        return Elimination::of(entries);
    }

    /// The room of one complex system. A group of lanes has its factors, and then its unknowns.
    Index length() const { return 2 * (round_up(most_slots_, 2) + round_up(n_, 4)); }
    double* factors(int first) const { return room_ + first * length(); }

    template <Index Lanes>
    void solve_in_lanes(double* b) {
        for (int first = 0; first < shifts_.systems(); first += Lanes) {
            alignas(64) double temporaries[2 * Lanes];
            double* const unknowns = factors(first) + 2 * Lanes * round_up(elimination_->slots(), 2);
            Sides sides;
            for (int k = 0; k < Lanes; ++k) sides[k] = parts_of(first + k, b);
            exchange<Lanes>(sides, unknowns, n_, true);
            routines_->solve.run(temporaries, factors(first), unknowns);
            exchange<Lanes>(sides, unknowns, n_, false);
        }
    }

    const Index n_;
    const Index most_slots_;
    std::vector<uint64_t> pattern_;  ///< of all the Jacobians of this run
    /// For the first Jacobian of a run, in which species that are still absent leave zeros, and for the later
    /// ones.
    std::array<Analysis, 2> analyses_;
    bool first_ = true;
    const Elimination* elimination_;
    const EliminationRoutines* routines_ = nullptr;
    int lanes_ = 1;
};

}  // namespace

std::unique_ptr<Backend> make_generated(const Capacity& capacity,
                                        std::shared_ptr<const Elimination> declared) {
    return std::make_unique<GeneratedBackend>(capacity, std::move(declared));
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_generated_backend(const Capacity& capacity,
                                                                 std::shared_ptr<const Elimination> declared),
                 make_generated, capacity, std::move(declared))
