// Block LU without row swaps of all the systems of a step: the size of the tiles, and the order of the work.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/crout_lu.cpp"
#include <hwy/foreach_target.h>

#include <atomic>

#include "linalg/kernels/crout-inl.hpp"
#include "linalg/single_precision.hpp"
#include "linalg/systems.hpp"
#include "linalg/threading.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

#if !(HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2)

/// Tiles of one or two rows are no match for the panels of tile_lu.cpp.
std::unique_ptr<Backend> make_crout(const Capacity& /*capacity*/) { return nullptr; }

#else

namespace {

/// Bounds the norm of a row's multipliers within one tile.
constexpr double kLargestCroutMultiplier = 16;

/// The tiles first .. end - 1 along one side.
struct Span {
    Index first;
    Index end;
};

template <class D>
class Crout {
    using T = hn::TFromD<D>;
    using V = hn::Vec<D>;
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
        stride_ = capacity.stride;
        shape_ = CroutShape(capacity.n, terms.lower, terms.upper, kL);
        plane_size_ = plane_size(shape_);
        sizes_ = reinterpret_cast<T*>(room);
        planes_ = sizes_ + shape_.tiles * kL;
        measured_ = false;
        threading_ = Threading(costs(), capacity.options.threads);
    }

    /// Sums |J_ij| along each row, and returns the largest sum. From now on a multiplier may also be as large
    /// as it would have been had the rows been scaled by these sums.
    HWY_NOINLINE double measure_rows() {
        const D d;
        if (std::exchange(measured_, true)) return largest_size_;
        const CroutShape shape = shape_;
        std::fill_n(sizes_, shape.tiles * kL, T{0});
        for (Index j = 0; j < shape.tiles; ++j) {
            for (Index i = std::max<Index>(0, j - shape.upper);
                 i < std::min(shape.tiles, j + shape.lower + 1); ++i) {
                HWY_ALIGN T tile[kL * kL];
                read_tile(d, terms_->jacobian, i * kL - shape.filling, j * kL - shape.filling, tile);
                V sum = hn::Load(d, sizes_ + i * kL);
                STIFFRK_UNROLL
                for (Index k = 0; k < kL; ++k) sum = hn::Add(sum, hn::Abs(hn::Load(d, tile + k * kL)));
                hn::Store(sum, d, sizes_ + i * kL);
            }
        }
        V largest = hn::Zero(d);
        for (Index i = 0; i < shape.tiles; ++i) largest = hn::Max(largest, hn::Load(d, sizes_ + i * kL));
        return largest_size_ = hn::GetLane(hn::MaxOfLanes(d, largest));
    }

    bool factor(const Shifts& shifts) {
        // Once the active part outgrows the caches, the work goes by blocks.
        constexpr Index kLargestUnblocked = 96 / kL;
        shifts_ = shifts;
        const int systems = shifts.systems();
        const bool blocked = std::min(shape_.lower, shape_.upper) > kLargestUnblocked;
        block_ = blocked ? 32 / kL : shape_.tiles;
        const Span all{0, shape_.tiles};
        if (!blocked && threading_.factor == 1) return eliminate({0, systems}, all, all);

        std::atomic<bool> regular = true;
        if (blocked && threading_.shares_blocks(shifts)) {
            for (Index round = 0; round * block_ < shape_.tiles && regular; ++round) {
                parallel_for(threading_.factor, tasks_in(round) * systems, [&](Index task, int) {
                    if (!run_task(systems - 1 - static_cast<int>(task % systems), round, task / systems))
                        regular = false;
                });
            }
            return regular;
        }
        parallel_for(threading_.factor, systems, [&](Index system, int) {
            for (Index round = 0; round * block_ < shape_.tiles; ++round)
                for (Index task = tasks_in(round); task-- > 0 && regular;)
                    if (!run_task(systems - 1 - static_cast<int>(system), round, task)) regular = false;
        });
        return regular;
    }

    void solve(double* b) {
        threading_.solve_each(shifts_, b, stride_,
                              [this](SystemRange range, double* side) { solve(range, side); });
    }

    /// b starts at the first system of the range.
    HWY_NOINLINE void solve(SystemRange range, double* b) const {
        const int reals = std::clamp(shifts_.reals, range.first, range.end);
        const auto side = [&]<class Ptr>(Ptr, int k) STIFFRK_LAMBDA {
            const int plane = shifts_.plane(k);
            return Side<Ptr>{b + (plane - shifts_.plane(range.first)) * stride_, vector_of(plane),
                             tiles_of<Ptr>(plane)};
        };
        [[maybe_unused]] const Arithmetic<T> arithmetic;
        int r = range.first;
        int c = reals;
        for (; r < reals && c < range.end; ++r, ++c)
            substitute(side(RealPtrTo<T>(), r), side(ComplexPtrTo<T>(), c));
        for (; r < reals; ++r) substitute(side(RealPtrTo<T>(), r));
        for (; c < range.end; ++c) substitute(side(ComplexPtrTo<T>(), c));
    }

    LinearCosts costs() const {
        const auto tiles = static_cast<double>(shape_.tiles);
        const auto count = static_cast<double>(shape_.count());
        const auto lower = static_cast<double>(shape_.lower_tiles);
        const double products =
            lower * (count - lower) / tiles * (shape_.lower + 1 == shape_.tiles ? 4.0 / 3 : 1);
        return {kL * (30 * tiles + 3 * count + 0.5 * kL * products),
                50 * tiles + count * (kL * sizeof(V) / 70.0 + 4), 2.2, 2.2};
    }

  private:
    static Index plane_size(const CroutShape& shape) {
        return (size_product(shape.count(), kL) + shape.tiles) * kL;
    }
    HWY_INLINE T* vector_of(int plane) const { return planes_ + plane * plane_size_; }
    template <class Ptr>
    HWY_INLINE T* tiles_of(int plane) const {
        return vector_of(plane) + shape_.tiles * Tiles<Ptr>::kColumn;
    }

    /// A right-hand side, and where it is worked on.
    template <class Ptr>
    struct Side {
        using K = Tiles<Ptr>;
        double* b;
        T* w;
        T* tiles;

        HWY_INLINE void forward(Index i, Index place, Index count, Index filling, Index stride) const {
            const D d;
            const auto read = [&](const double* part) STIFFRK_LAMBDA {
                return i == 0 ? read_part(d, part, -filling, 0, kL) : read_whole(d, part + i * kL - filling);
            };
            typename K::Column start;
            real_part(start) = read(b);
            if constexpr (Ptr::kComplex) start.im = read(b + stride);
            store(K::row_product(start, tiles + place * K::kSize, w + (i - count) * K::kColumn, count), d,
                  K::at(w + i * K::kColumn));
        }
        HWY_INLINE void backward(Index j, Index place, Index count) const {
            K::backward(tiles + place * K::kSize, w + j * K::kColumn, count);
        }
        /// A vector of b has the end of one tile's unknowns and the start of the next one's.
        HWY_INLINE void finish(Index count, Index filling, Index stride) const {
            const D d;
            const hn::RebindToSigned<D> integers;
            const auto turn = hn::IndicesFromVec(
                d, hn::And(hn::Add(hn::Iota(integers, 0), hn::Set(integers, static_cast<int>(filling))),
                           hn::Set(integers, kL - 1)));
            const auto is_early = hn::FirstN(d, kL - filling);
            for (Index part = 0; part < (Ptr::kComplex ? 2 : 1); ++part) {
                V later = hn::Zero(d);
                for (Index i = count - 1; i >= 0; --i) {
                    const V turned = hn::TableLookupLanes(hn::Load(d, w + part * kL + i * K::kColumn), turn);
                    write_doubles(hn::IfThenElse(is_early, turned, later), d, b + part * stride + i * kL);
                    later = turned;
                }
            }
        }
    };

    /// Solves with one or two systems in step.
    template <class... Sides>
    HWY_NOINLINE void substitute(const Sides... sides) const {
        const CroutShape shape = shape_;
        const Index stride = stride_;
        Index place = 0;
        for (Index i = 0; i < shape.tiles; ++i) {
            const Index count = std::min(i, shape.lower);
            (sides.forward(i, place, count, shape.filling, stride), ...);
            place += count;
        }
        place = shape.count() - 1;
        for (Index j = shape.tiles - 1; j >= 0; --j) {
            const Index count = std::min(j, shape.upper);
            (sides.backward(j, place, count), ...);
            place -= count + 1;
        }
        (sides.finish(shape.tiles, shape.filling, stride), ...);
    }

    /// Calls body(tiles, plane).
    template <class Body>
    HWY_INLINE void for_each_system(SystemRange range, const Body& body) const {
        const int reals = shifts_.reals;
        int k = range.first;
        for (; k < std::min(reals, range.end); ++k) body(Tiles<RealPtrTo<T>>(), k);
        for (; k < range.end; ++k) body(Tiles<ComplexPtrTo<T>>(), 2 * k - reals);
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
        const SystemRange one{system, system + 1};
        if (round == 0) return eliminate(one, block(0), block(0));
        const Span done = block(round - 1);
        const Span other = block(round + (task + 1) / 2);
        if (task > 0) return task % 2 == 1 ? eliminate(one, other, done) : eliminate(one, done, other);
        return eliminate(one, other, done) && eliminate(one, done, other) && eliminate(one, other, other);
    }

    /// Whether the multipliers of tile (i, j), given as each row's sum of squares, are small enough.
    HWY_INLINE bool allows(V squares, Index i, Index j, T shift) const {
        constexpr T kLargestRatio = 1e12;
        const D d;
        const V bound = hn::Set(d, kLargestCroutMultiplier * kLargestCroutMultiplier);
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
        for (Index k = 0; k < terms_->further_count(); ++k) {
            const MatrixView& matrix = terms_->further(k);
            if ((i - j - 1) * kL >= matrix.lower || (j - i - 1) * kL >= matrix.upper) continue;
            HWY_ALIGN T term[kL * kL];
            read_tile(D(), matrix, i * kL - shape_.filling, j * kL - shape_.filling, term);
            Tiles<Ptr>::subtract(
                tile, typename Ptr::Value(terms_->coefficient(k, shift_at<Ptr>(shifts_, plane))), term);
        }
    }

    /// Finishes a rectangle of tiles, given those to its left and above it. The systems advance together, so
    /// that they share each tile of J.
    HWY_NOINLINE bool eliminate(SystemRange range, Span rows, Span columns) const {
        [[maybe_unused]] const Arithmetic<T> arithmetic;
        const CroutShape shape = shape_;
        const MatrixView jacobian = terms_->jacobian;
        const bool ahead = shape.count() * kL * kL > 20000;
        const bool further = terms_->further_count() > 0;
        bool regular = true;
        for (Index i = rows.first; i < rows.end && regular; ++i) {
            const Index end = std::min(columns.end, i + shape.upper + 1);
            for (Index j = std::max(columns.first, i - shape.lower); j < end; ++j) {
                HWY_ALIGN T base[kL * kL];
                read_tile(D(), jacobian, i * kL - shape.filling, j * kL - shape.filling, base, ahead);
                const Index inner = std::max(
                    {Index{0}, (i - shape.lower) * kL, j * kL - shape.upper_bandwidth, shape.filling});
                const Index k = std::min({inner / kL, i, j});
                const Index left = shape.place_of_l(i, k);
                const Index above = shape.place_of_u(k, j);
                const Index depth = std::min(i, j) - k;
                const Index filling = j == 0 ? shape.filling : 0;
                for_each_system(range, [&]<class Ptr>(Tiles<Ptr> tiles, int plane) STIFFRK_LAMBDA {
                    constexpr Index kSize = Tiles<Ptr>::kSize;
                    T* const l = tiles_of<Ptr>(plane) + left * kSize;
                    T* const u = tiles_of<Ptr>(plane) + above * kSize;
                    HWY_ALIGN T undivided[kSize];
                    T* const c = i > j ? undivided : u + depth * kSize;
                    tiles.product(c, base, l, u, depth > 0 ? inner - k * kL : 0, depth);
                    if (further) subtract_terms<Ptr>(c, i, j, plane);
                    if (i < j) return;
                    const typename Ptr::Value shift(shift_at<Ptr>(shifts_, plane));
                    const V squares =
                        i > j ? tiles.product(l + depth * kSize, nullptr, c, u + depth * kSize, filling, 1)
                              : tiles.invert(c, terms_->mass.exists() ? 0 : shift, filling);
                    regular = regular && allows(squares, i, j, std::abs(std::real(shift)));
                });
            }
        }
        return regular;
    }

    const Terms* terms_ = nullptr;
    Index stride_ = 0;
    CroutShape shape_;
    Index plane_size_ = 0;
    Index block_ = 0;  ///< in tiles
    T* sizes_ = nullptr;
    T* planes_ = nullptr;
    bool measured_ = false;
    double largest_size_ = 0;
    Threading threading_;
    Shifts shifts_;
};

class CroutBackend final : public Backend {
    using Double = Crout<Wide>;
    using Single = Crout<hn::CappedTag<float, 8>>;

    template <class Self, class Body>
    static HWY_INLINE auto visit(Self& self, const Body& body) {
        return self.is_single_ ? body(self.single_) : body(self.double_);
    }

  public:
    explicit CroutBackend(const Capacity& capacity) : capacity_(capacity) {}

    Index room_needed(Index lower, Index upper) const override {
        return std::max(Double::room_needed(capacity_, lower, upper),
                        Single::room_needed(capacity_, lower, upper));
    }
    void reset() override { scaling_helps_ = is_single_ = false; }
    void bind(const Terms& terms, double* room) override {
        terms_ = &terms;
        room_ = room;
        use(is_single_);
    }

    bool factor(const Shifts& shifts) override {
        if (shifts.rough && terms_->only_jacobian()) {
            if (!is_single_) use(true);
            if (single_precision_suffices(single_.measure_rows(), shifts)) return single_.factor(shifts);
        }
        if (is_single_) use(false);
        if (!scaling_helps_ && double_.factor(shifts)) return true;
        if (!terms_->only_jacobian()) return false;
        double_.measure_rows();
        return scaling_helps_ = double_.factor(shifts);
    }

    void solve(double* b) override {
        visit(*this, [&](auto& crout) STIFFRK_LAMBDA { crout.solve(b); });
    }
    void solve_real(int k, double* b) override {
        visit(*this, [&](auto& crout) STIFFRK_LAMBDA { crout.solve({k, k + 1}, b); });
    }
    LinearCosts costs() const override {
        return visit(*this, [](auto& crout) STIFFRK_LAMBDA { return crout.costs(); });
    }

  private:
    void use(bool single) {
        is_single_ = single;
        visit(*this, [&](auto& crout) STIFFRK_LAMBDA { crout.bind(capacity_, *terms_, room_); });
    }

    Capacity capacity_;
    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    Double double_;
    Single single_;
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

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_crout);

std::unique_ptr<Backend> make_crout_backend(const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_crout)(capacity);
}

}  // namespace stiffrk
#endif
