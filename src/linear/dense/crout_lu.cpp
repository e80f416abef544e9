// Block LU without row swaps of all the systems of a step: the size of the tiles, and the order of the work.
#define STIFFRK_KERNELS "linear/dense/crout_lu.cpp"
#include "simd/each_target.hpp"

#include <bit>

#include "linear/core/single_precision.hpp"
#include "linear/core/systems.hpp"
#include "linear/dense/crout-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

#if !(HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2)

/// Tiles of one or two rows are no match for the panels of tile_lu.cpp.
std::unique_ptr<Backend> make_crout(const Capacity& /*capacity*/) { return nullptr; }

#else

namespace {

/// The tiles first .. end - 1 along one side, or those systems.
struct Span {
    Index first;
    Index end;
};

template <class D>
class Crout {
    using T = hn::TFromD<D>;
    using V = hn::Vec<D>;
    static constexpr D d{};
    static constexpr Index kL = kLanes<D>;
    template <class Ptr>
    using Tiles = CroutTiles<D, Ptr>;

  public:
    /// The room holds the rows' sizes, and then for each plane a vector and the tiles.
    static Index room_needed(const Capacity& capacity, Index lower, Index upper) {
        const CroutShape shape(capacity.n, lower, upper, kL);
        return (shape.tiles * kL + size_product(plane_size(shape), capacity.planes())) * sizeof(T) /
                   sizeof(double) +
               1;
    }

    void bind(const Capacity& capacity, const Terms& terms, double* room) {
        terms_ = &terms;
        shape_ = CroutShape(capacity.n, terms.lower, terms.upper, kL);
        plane_size_ = plane_size(shape_);
        sizes_ = reinterpret_cast<T*>(room);
        planes_ = sizes_ + shape_.tiles * kL;
        measured_ = false;
    }

    /// Sums |J_ij| along each row, and returns the largest sum. From now on a multiplier may also be as large
    /// as it would have been had the rows been scaled by these sums.
    HWY_NOINLINE double measure_rows() {
        if (std::exchange(measured_, true)) return largest_size_;
        [[maybe_unused]] const Arithmetic<T> arithmetic;
        const MatrixView jacobian = terms_->jacobian;
        V largest = hn::Zero(d);
        for (Index i = 0; i < shape_.tiles; ++i) {
            const Index row = i * kL - shape_.filling;
            V sums[2] = {hn::Zero(d), hn::Zero(d)};
            read_strip(d, jacobian, row, std::max<Index>(0, row - jacobian.lower),
                       std::min(jacobian.columns, row + kL + jacobian.upper),
                       [&](Index, V entries) STIFFRK_LAMBDA {
                           sums[1] = std::exchange(sums[0], hn::Add(sums[1], hn::Abs(entries)));
                       });
            const V sum = hn::Add(sums[0], sums[1]);
            hn::Store(sum, d, sizes_ + i * kL);
            largest = hn::Max(largest, sum);
        }
        return largest_size_ = hn::GetLane(hn::MaxOfLanes(d, largest));
    }

    bool factor(const Shifts& shifts, const Threading& threading) {
        // Once the active part outgrows the caches, the work goes by blocks.
        constexpr Index kLargestUnblocked = 96 / kL;
        shifts_ = shifts;
        const bool blocked = std::min(shape_.lower, shape_.upper) > kLargestUnblocked;
        block_ = blocked ? 32 / kL : shape_.tiles;
        const Span all{0, shape_.tiles};
        if (!blocked && threading.factor == 1) return eliminate({0, shifts.systems()}, all, all);
        return factor_in_rounds(
            shifts, threading, blocked, (shape_.tiles + block_ - 1) / block_,
            [this](int, Index round) { return tasks_in(round); },
            [this](int k, Index round, Index task) { return run_task(k, round, task); });
    }

    HWY_INLINE void solve(int k, double* b, Index stride) const {
        [[maybe_unused]] const Arithmetic<T> arithmetic;
        with_system(k, [&]<class Ptr>(Ptr, int plane) STIFFRK_LAMBDA {
            Tiles<Ptr>::solve(shape_, tiles_of<Ptr>(plane), vector_of(plane), b, stride);
        });
    }

    LinearCosts costs() const {
        const auto tiles = static_cast<double>(shape_.tiles);
        const auto count = static_cast<double>(shape_.count());
        const auto lower = static_cast<double>(shape_.lower_tiles);
        const double products =
            lower * (count - lower) / tiles * (shape_.lower + 1 == shape_.tiles ? 4.0 / 3 : 1);
        const double overhead = kL * (30 * tiles + 3 * count);
        const double arithmetic = 0.5 * kL * kL * products;
        return {overhead + arithmetic, 50 * tiles + count * (kL * sizeof(V) / 70.0 + 4),
                (1.5 * overhead + 3.6 * arithmetic) / (overhead + arithmetic), 2.2};
    }

  private:
    static Index plane_size(const CroutShape& shape) {
        return (size_product(shape.count(), kL) + shape.tiles) * kL;
    }
    /// Calls body(a null pointer of system k's kind, its plane).
    template <class Body>
    HWY_INLINE void with_system(int k, const Body& body) const {
        k < shifts_.reals ? body(RealPtrTo<T>{}, k) : body(ComplexPtrTo<T>{}, shifts_.plane(k));
    }
    HWY_INLINE T* vector_of(int plane) const { return planes_ + plane * plane_size_; }
    template <class Ptr>
    HWY_INLINE T* tiles_of(int plane) const {
        return vector_of(plane) + shape_.tiles * Tiles<Ptr>::kColumn;
    }

    /// Round r finishes the blocks below and beside diagonal block r - 1, and then diagonal block r. Its
    /// tasks do not depend on each other, and the longest comes first.
    Index tasks_in(Index round) const {
        const Index reach = std::min(shape_.tiles - round * block_, std::max(shape_.lower, shape_.upper));
        return round == 0 ? 1 : 2 * ((reach + block_ - 1) / block_) - 1;
    }
    bool run_task(int system, Index round, Index task) const {
        const auto block = [&](Index k) {
            return Span{k * block_, std::min((k + 1) * block_, shape_.tiles)};
        };
        const Span one{system, system + 1};
        if (round == 0) return eliminate(one, block(0), block(0));
        const Span done = block(round - 1);
        const Span other = block(round + (task + 1) / 2);
        if (task > 0) return task % 2 == 1 ? eliminate(one, other, done) : eliminate(one, done, other);
        return eliminate(one, other, done) && eliminate(one, done, other) && eliminate(one, other, other);
    }

    /// Whether the multipliers of tile (i, j), given as each row's sum of squares, are small enough.
    HWY_INLINE bool allows(V squares, Index i, Index j, T shift) const {
        constexpr T kLargestRatio = 1e12;
        const V bound = hn::Set(d, tuning::kLargestBlockMultiplier * tuning::kLargestBlockMultiplier);
        if (hn::AllTrue(d, hn::Le(squares, bound))) [[likely]]
            return true;
        if (!measured_) return false;
        const auto size = [&](Index k) STIFFRK_LAMBDA {
            return hn::Add(hn::Load(d, sizes_ + k * kL), hn::Set(d, shift));
        };
        const V ratio = hn::Min(hn::Div(size(i), hn::MaxOfLanes(d, size(j))), hn::Set(d, kLargestRatio));
        return hn::AllTrue(d, hn::Le(squares, hn::Mul(bound, hn::Max(square(ratio), hn::Set(d, 1)))));
    }

    /// Subtracts the further terms from tile (i, j) of a system.
    template <class Ptr>
    HWY_NOINLINE void subtract_terms(T* tile, Index i, Index j, int plane) const {
        const Index row = i * kL - shape_.filling;
        const Index column = j * kL - shape_.filling;
        for (Index k = 0; k < terms_->further_count(); ++k) {
            const MatrixView matrix = terms_->further(k);
            const Index first = std::max({Index{0}, column, row - matrix.lower});
            const Index end = std::min({matrix.columns, column + kL, row + kL + matrix.upper});
            if (first >= end) continue;
            const auto factor =
                splat(d, typename Ptr::Value(-terms_->coefficient(k, shift_at<Ptr>(shifts_, plane))));
            read_strip(d, matrix, row, first, end, [&](Index at, V entries) STIFFRK_LAMBDA {
                const Ptr target = Tiles<Ptr>::at(tile + (at - column) * Tiles<Ptr>::kColumn);
                store(plus_product(load(d, target), factor, entries), d, target);
            });
        }
    }

    /// Finishes some tiles of row i of one system, given those of J.
    template <class Ptr>
    HWY_NOINLINE bool finish_tiles(int plane, Index i, Span columns, const T* base) const {
        using K = Tiles<Ptr>;
        const typename Ptr::Value shift(shift_at<Ptr>(shifts_, plane));
        const Index first_inner = std::max((i - shape_.lower) * kL, shape_.filling);
        const bool further = !terms_->only_jacobian();
        T* const l = tiles_of<Ptr>(plane) + shape_.place_of_l(i, 0) * K::kSize;
        T* u = tiles_of<Ptr>(plane) + shape_.place_of_u(0, columns.first) * K::kSize;
        // l and u point at where tile 0 of the row and of the column would be.
        for (Index j = columns.first; j < columns.end;
             ++j, u += std::min(j, shape_.upper) * K::kSize, base += kL * kL) {
            const Index own = std::min(i, j);
            const Index inner = std::min(own * kL, std::max(first_inner, j * kL - shape_.upper_bandwidth));
            const Index k = inner >> std::countr_zero(size_t{kL});
            // C is kept only above the diagonal; on it, it becomes P, and below it, L.
            HWY_ALIGN T undivided[K::kSize];
            T* const c = j < i ? undivided : u + i * K::kSize;
            K::product(c, base, l + k * K::kSize, u + k * K::kSize, inner & (kL - 1), own - k);
            if (further) subtract_terms<Ptr>(c, i, j, plane);
            if (j > i) continue;
            const Index filling = j == 0 ? shape_.filling : 0;
            const V squares = j < i ? K::product(l + j * K::kSize, nullptr, c, u + j * K::kSize, filling, 1)
                                    : K::invert(c, terms_->mass.exists() ? 0 : shift, filling);
            if (!allows(squares, i, j, std::abs(std::real(shift)))) return false;
        }
        return true;
    }

    /// Finishes a rectangle of tiles, given those to its left and above it. The systems advance together, so
    /// that they share each strip of J.
    HWY_NOINLINE bool eliminate(Span systems, Span rows, Span columns) const {
        constexpr Index kStrip = 64 / kL;
        [[maybe_unused]] const Arithmetic<T> arithmetic;
        const Index filling = shape_.filling;
        const MatrixView jacobian = terms_->jacobian;
        bool regular = true;
        for (Index i = rows.first; i < rows.end && regular; ++i) {
            const Index end = std::min(columns.end, i + shape_.upper + 1);
            for (Index j = std::max(columns.first, i - shape_.lower); j < end; j += kStrip) {
                const Span span{j, std::min(end, j + kStrip)};
                const Index column = j * kL - filling;
                HWY_ALIGN T strip[kStrip * kL * kL];
                STIFFRK_UNROLL
                for (Index k = 0; k < kL; ++k) hn::Store(hn::Zero(d), d, strip + k * kL);
                read_strip(d, jacobian, i * kL - filling, std::max<Index>(0, column), span.end * kL - filling,
                           [&](Index at, V entries)
                               STIFFRK_LAMBDA { hn::Store(entries, d, strip + (at - column) * kL); });
                for (Index k = systems.first; k < systems.end; ++k)
                    with_system(static_cast<int>(k), [&]<class Ptr>(Ptr, int plane) STIFFRK_LAMBDA {
                        regular = regular && finish_tiles<Ptr>(plane, i, span, strip);
                    });
            }
        }
        return regular;
    }

    const Terms* terms_ = nullptr;
    CroutShape shape_;
    Index plane_size_ = 0;
    Index block_ = 0;  ///< in tiles
    T* sizes_ = nullptr;
    T* planes_ = nullptr;
    bool measured_ = false;
    double largest_size_ = 0;
    Shifts shifts_;
};

class CroutBackend final : public Backend {
    using Narrow = Crout<TagFor<0>>;
    using Broad = Crout<Wide>;
    using Single = Crout<hn::CappedTag<float, 8>>;

    template <class Self, class Body>
    static HWY_INLINE auto visit(Self& self, const Body& body) {
        return self.is_single_   ? body(self.single_)
               : self.is_narrow_ ? body(self.narrow_)
                                 : body(self.broad_);
    }

  public:
    using Backend::Backend;

    Index room_needed(Index lower, Index upper) const override {
        return std::max(Broad::room_needed(capacity_, lower, upper),
                        Single::room_needed(capacity_, lower, upper));
    }
    void reset() override { scaling_helps_ = is_single_ = false; }
    void prepare() override {
        is_narrow_ = std::min(terms_->lower, terms_->upper) <= tuning::kWidestNarrowTiled;
        use(is_single_);
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        if (shifts.allows_single && terms_->only_jacobian() && capacity_.options.choice.without != "single") {
            if (!is_single_) use(true);
            if (single_precision_suffices(single_.measure_rows(), shifts))
                return safe_or_declined(single_.factor(shifts, threading_));
        }
        if (is_single_) use(false);
        return safe_or_declined(visit(*this, [&](auto& crout) STIFFRK_LAMBDA {
            if (!scaling_helps_ && crout.factor(shifts, threading_)) return true;
            if (!terms_->only_jacobian()) return false;
            crout.measure_rows();
            return scaling_helps_ = crout.factor(shifts, threading_);
        }));
    }

    void solve_real(int k, double* b) override {
        visit(*this, [&](auto& crout) STIFFRK_LAMBDA { crout.solve(k, b, capacity_.stride); });
    }
    const char* name() const override { return "crout"; }
    LinearCosts costs() const override {
        return visit(*this, [](auto& crout) STIFFRK_LAMBDA { return crout.costs(); });
    }

  private:
    void use(bool single) {
        is_single_ = single;
        visit(*this, [&](auto& crout) STIFFRK_LAMBDA { crout.bind(capacity_, *terms_, room_); });
        if (capacity_.options.threads > 1) threading_ = Threading(costs(), capacity_.options.threads);
    }

    Narrow narrow_;
    Broad broad_;
    Single single_;
    bool is_narrow_ = false;
    bool is_single_ = false;
    bool scaling_helps_ = false;
};

}  // namespace

std::unique_ptr<Backend> make_crout(const Capacity& capacity) {
    return std::make_unique<CroutBackend>(capacity);
}

#endif

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_crout_backend(const Capacity& capacity), make_crout, capacity)
