// Block LU of one matrix in panels of 8 columns: the storage and the steps.
//
// With D the diagonal tile of a panel, A = [I 0; L I] [D U; 0 S], L = A21 D^-1, U = A12 and S = A22 - L U.
// A sweep of the panel leaves D^-1 and L, so U needs no triangular solve, and a solve is a chain of products
// with panels. The pivots are those of ordinary LU with threshold pivoting.
#include "linear/core/systems.hpp"
#include "linear/dense/strips-inl.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Columns that one pass of the update holds in registers.
inline constexpr Index kGroup = 4;

/// A panel is a stack of slabs. Each slab holds 8 rows, column after column, and then their imaginary parts.
/// So every offset within a slab is a constant, and a pass down the panel reads memory in order.
template <class Ptr>
struct Panel {
    static constexpr Index kPlane = kTile * kTile;
    static constexpr Index kSlab = Ptr::kComplex ? 2 * kPlane : kPlane;
    double* top;

    HWY_INLINE Ptr at(Index row, Index column) const {
        return planes_like(Ptr{}, top + (row >> 3) * kSlab + column * kTile + (row & 7), kPlane);
    }
    /// The panel from a row on, which is a multiple of 8.
    HWY_INLINE Panel from(Index row) const { return {top + row * (kSlab / kTile)}; }

    HWY_INLINE void swap_rows(Index first, Index second) const {
        const Ptr a = at(first, 0);
        const Index distance = at(second, 0).re - a.re;
        for (Index j = 0; j < kTile; ++j) swap_entries(a, j * kTile, j * kTile + distance);
    }
};

/// Writes rows [first, end) of E(lambda) to the panel that starts at `column`, filled up with the identity.
template <class Ptr>
HWY_NOINLINE void assemble_panel(const Terms& terms, typename Ptr::Value lambda, Index column, Index first,
                                 Index end, Panel<Ptr> panel) {
    const Wide d;
    std::fill(panel.from(first).top, panel.from(end).top, 0.0);
    for (Index k = -1; k < terms.further_count(); ++k) {
        const MatrixView matrix = k < 0 ? terms.jacobian : terms.further(k);
        const auto c = splat(d, k < 0 ? -1 : terms.coefficient(k, lambda));
        const Index stop = std::min(column + kTile, matrix.columns);
        for (Index row = matrix.first_row(column) & -kLanes<Wide>; row < matrix.end_row(stop - 1);
             row += kLanes<Wide>)
            read_strip(d, matrix, row, column, stop, [&](Index j, hn::Vec<Wide> entries) STIFFRK_LAMBDA {
                const Ptr target = panel.at(row, j - column);
                store(plus_product(load(d, target), c, entries), d, target);
            });
    }
    // Whole vectors, since a load across a number that was just stored on its own would stall.
    const auto shift = splat(d, terms.mass.exists() ? typename Ptr::Value{} : lambda);
    const auto one = splat(d, typename Ptr::Value{1});
    const Index columns = terms.size() - column;
    const auto square_part = panel.from(column);
    STIFFRK_UNROLL
    for (Index j = 0; j < kTile; ++j) {
        const Ptr p = square_part.at(j & -kLanes<Wide>, j);
        const auto entries = load(d, p);
        store(select(is_lane(d, j % kLanes<Wide>), j < columns ? entries + shift : one, entries), d, p);
    }
}

/// Where the tiles of a full or band matrix lie. All sizes are multiples of 8.
struct TileShape {
    Index rows = 0;
    Index lower = 0;   ///< how far a panel reaches below its diagonal tile
    Index upper = 0;   ///< and above it, before row swaps
    Index height = 0;  ///< the rows that a panel has room for
    Index origin = 0;  ///< where row 0 of the first panel is among them
    Index pitch = 0;   ///< from one panel's row 0 to the next; in a band each panel starts a tile lower
    Index block = 0;   ///< columns that are eliminated before the rest of the matrix is updated

    TileShape() = default;
    TileShape(Index n, Index lower_bandwidth, Index upper_bandwidth)
        : rows(round_up(n, kTile)),
          lower(round_up(lower_bandwidth, kTile)),
          upper(round_up(upper_bandwidth, kTile)),
          height(2 * lower + upper + kTile),
          origin(lower + upper),
          pitch(height - kTile),
          block(kTile) {
        // Once the active part outgrows the first cache, each pass over it has to do more work.
        constexpr Index kLargestUnblocked = 64;
        constexpr Index kBlock = 48;
        if (height < rows) return;
        origin = 0;
        pitch = height = rows;
        if (std::min(lower, upper) > std::max(kLargestUnblocked, n / 2)) {
            lower = upper = rows;
            block = n < 5 * kBlock ? kBlock / 2 : kBlock;
            pitch = height = rows | kTile;  // an odd number of tiles spreads the panels over all cache sets
        }
    }

    Index plane_size() const { return size_product(height, rows); }
    Index block_end(Index first) const { return std::min(rows, first + block); }
    Index bottom(Index panel) const { return std::min(rows, panel + kTile + lower); }
};

/// What the elimination records about one matrix.
struct TileRecord {
    int32_t* pivots;  ///< for each row, the row that it was swapped with
    int32_t* top;     ///< for each panel, its first row in use; negative until it is assembled
    Index reach;      ///< the end of the columns that the elimination so far changes
};

/// Swaps the largest entry of the first column, from row k on, into row k. Returns its row, or -1 if it is
/// zero.
template <class Ptr>
HWY_NOINLINE Index swap_in_pivot(Panel<Ptr> panel, Index rows, Index k) {
    Index best = k;
    double best_size = magnitude(panel.at(k, 0).get(0));
    for (Index i = k + 1; i < rows; ++i) {
        if (const double size = magnitude(panel.at(i, 0).get(0)); size > best_size) {
            best = i;
            best_size = size;
        }
    }
    if (best_size == 0) return -1;
    panel.swap_rows(k, best);
    return best;
}

/// Step k of Gauss-Jordan elimination by column operations. Steps 0 .. 7 turn the panel [D; B], with D
/// square, into [D^-1; B D^-1]. Each step moves the columns one place to the left and the pivot column to the
/// end, so that the pivot column is always the first, and the last step restores the order. Returns the row
/// that was swapped with row k, or -1 if the column is zero.
template <class Ptr>
HWY_INLINE Index sweep_step(Panel<Ptr> panel, Index rows, Index k) {
    const Wide d;
    const auto from_pivot = [&](Index row) STIFFRK_LAMBDA {
        return hn::Sub(hn::Iota(d, static_cast<double>(row)), hn::Set(d, static_cast<double>(k)));
    };
    // Calls body(slab, i, whether it is D) for each vector of a column.
    const auto for_each_row = [&](const auto& body) STIFFRK_LAMBDA {
        for_each_vector<kTile>(d, [&](Index i) STIFFRK_LAMBDA { body(panel, i, true); });
        for (Index row = kTile; row < rows; row += kTile)
            for_each_vector<kTile>(d, [&](Index i) STIFFRK_LAMBDA { body(panel.from(row), i, false); });
    };
    const Ptr pivot_row = panel.at(k & 7, 0);

    auto largest = hn::Zero(d);
    for_each_row([&](Panel<Ptr> slab, Index i, bool is_top) STIFFRK_LAMBDA {
        const auto size = square(load(d, slab.at(i, 0)));
        largest =
            hn::Max(largest, is_top ? hn::IfThenElseZero(hn::Gt(from_pivot(i), hn::Zero(d)), size) : size);
    });
    const double size = std::norm(pivot_row.get(0));
    const auto bound =
        hn::Set(d, tuning::kLargestUnswappedMultiplier * tuning::kLargestUnswappedMultiplier * size);
    const bool serves = is_safe_square(size) && hn::AllFalse(d, hn::Gt(largest, bound));
    const Index swapped = serves ? k : swap_in_pivot(panel, rows, k);
    if (swapped < 0) return swapped;

    const auto inverse = splat(d, reciprocal(pivot_row.get(0)));
    Number<Wide, Ptr> u[kTile];
    STIFFRK_UNROLL
    for (Index j = 1; j < kTile; ++j) u[j] = splat(d, pivot_row.get(j * kTile));
    for_each_row([&](Panel<Ptr> slab, Index i, bool is_top) STIFFRK_LAMBDA {
        const auto is_pivot = hn::Eq(from_pivot(i), hn::Zero(d));
        auto l = mul(load(d, slab.at(i, 0)), inverse);
        if (is_top) l = select(is_pivot, inverse, l);
        STIFFRK_UNROLL
        for (Index j = 1; j < kTile; ++j) {
            const auto entries = load(d, slab.at(i, j));
            store(minus_product(is_top ? select(is_pivot, zero<Ptr>(d), entries) : entries, l, u[j]), d,
                  slab.at(i, j - 1));
        }
        store(l, d, slab.at(i, kTile - 1));
    });
    return swapped;
}

/// C -= A B for Rows rows and kGroup columns, all in registers. A and B span `depth` tiles.
template <Index Rows, class Ptr>
HWY_INLINE void update_strip(Panel<Ptr> c, Panel<Ptr> a, Panel<Ptr> b, Index depth, Index a_pitch) {
    constexpr Index kVectors = Rows / kLanes<Wide>;
    const Wide d;
    Number<Wide, Ptr> sum[kGroup * kVectors];
    const auto entry = [&](Index e)
                           STIFFRK_LAMBDA { return c.at(e % kVectors * kLanes<Wide>, e / kVectors); };
    STIFFRK_UNROLL
    for (Index e = 0; e < kGroup * kVectors; ++e) sum[e] = load(d, entry(e));
    do {
#pragma GCC unroll 1
        for (Index k = 0; k < kTile; ++k, a.top += kTile, ++b.top) {
            Number<Wide, Ptr> left[kVectors];
            STIFFRK_UNROLL
            for (Index v = 0; v < kVectors; ++v) left[v] = load(d, a.at(v * kLanes<Wide>, 0));
            STIFFRK_UNROLL
            for (Index j = 0; j < kGroup; ++j) {
                const auto right = splat(d, b.at(0, j).get(0));
                STIFFRK_UNROLL
                for (Index v = 0; v < kVectors; ++v)
                    sum[j * kVectors + v] = minus_product(sum[j * kVectors + v], left[v], right);
            }
        }
        a.top = a.from(a_pitch).top - kTile * kTile;
        b.top = b.from(kTile).top - kTile;
    } while (--depth > 0);
    STIFFRK_UNROLL
    for (Index e = 0; e < kGroup * kVectors; ++e) store(sum[e], d, entry(e));
}

/// update_strip for Tiles tiles of rows and a panel's columns.
template <Index Tiles, class Ptr>
HWY_NOINLINE void update_tiles(Panel<Ptr> c, Panel<Ptr> a, Panel<Ptr> b, Index depth, Index a_pitch) {
    // Eight sums fill the 16 registers of the narrower instruction sets.
    constexpr Index kRows = kLanes<Wide> == kTile ? Tiles * kTile : kLanes<Wide> * (Ptr::kComplex ? 1 : 2);
#pragma GCC unroll 1
    for (Index j = 0; j < kTile; j += kGroup) {
#pragma GCC unroll 1
        for (Index row = 0; row < Tiles * kTile; row += kRows)
            update_strip<kRows, Ptr>({c.top + j * kTile + row}, {a.top + row}, {b.top + j * kTile}, depth,
                                     a_pitch);
    }
}

/// One real or complex matrix.
template <class Ptr>
struct TileMatrix {
    const TileShape& shape;
    const Terms& terms;
    typename Ptr::Value lambda;
    TileRecord& record;
    double* storage;

    /// The panel that starts at a column, addressed from row 0 whether or not it has room for that row.
    HWY_INLINE Panel<Ptr> panel(Index column) const {
        return Panel<Ptr>{storage}.from(shape.origin + (column >> 3) * shape.pitch);
    }

    /// Assembles a panel when it is first needed, while it will still be in the cache. In a band, a row that
    /// was swapped up brings entries above the upper bandwidth; the tiles that take them are cleared only
    /// then.
    HWY_INLINE void prepare(Index column, Index first_row) const {
        int32_t& top = record.top[column >> 3];
        if (top < 0) {
            top = static_cast<int32_t>(std::max<Index>(0, column - shape.upper));
            assemble_panel(terms, lambda, column, top, shape.bottom(column), panel(column));
        }
        if (first_row < top) [[unlikely]] {
            std::fill(panel(column).from(first_row).top, panel(column).from(top).top, 0.0);
            top = static_cast<int32_t>(first_row);
        }
    }

    /// Applies the swaps of the rows in [first, end) to the panel at `column`.
    HWY_INLINE void swap_rows(Index first, Index end, Index column) const {
        for (Index k = first; k < end; ++k)
            if (record.pivots[k] != k) panel(column).swap_rows(k, record.pivots[k]);
    }

    /// Brings the panel at `column` up to date with the finished panels in [first, end), which may be none.
    HWY_NOINLINE void update(Index first, Index end, Index column) const {
        constexpr Index kMost = kLanes<Wide> < kTile ? 1 : Ptr::kComplex ? 3 : 4;
        prepare(column, first);
        if (first == end) return;
        swap_rows(first, end, column);
        const Panel<Ptr> c = panel(column);
        const Panel<Ptr> a = panel(first);
        for (Index row = first + kTile; row < end; row += kTile)
            update_tiles<1>(c.from(row), a.from(row), c.from(first), (row - first) >> 3, shape.pitch);
        for (Index row = end, left = (shape.bottom(end - kTile) - end) >> 3; left > 0;) {
            // A strip of one tile runs at half speed, so the last two strips share what is left.
            const Index take = left <= kMost ? left : left == kMost + 1 ? (left + 1) / 2 : kMost;
            with_constant<1, kMost>(take, [&](auto tiles) STIFFRK_LAMBDA {
                update_tiles<tiles()>(c.from(row), a.from(row), c.from(first), (end - first) >> 3,
                                      shape.pitch);
            });
            row += take * kTile;
            left -= take;
        }
    }

    /// Brings the block at `block` up to date with that at `done`, as far as that reaches.
    HWY_INLINE void update_block(Index done, Index block) const {
        for (Index column = block; column < std::min(shape.block_end(block), record.reach); column += kTile)
            update(done, shape.block_end(done), column);
    }

    /// Eliminates the panels of a block, each after it has caught up with those before it. False if the
    /// matrix is singular.
    HWY_NOINLINE bool factor_block(Index block) const {
        for (Index column = block; column < shape.block_end(block); column += kTile) {
            update(block, column, column);
            for (Index step = 0; step < kTile; ++step) {
                const Index row = sweep_step(panel(column).from(column), shape.bottom(column) - column, step);
                if (row < 0) return false;
                record.pivots[column + step] = static_cast<int32_t>(column + row);
                // Threads that share a matrix read this, and it is at its end before they begin.
                if (record.reach < shape.rows)
                    record.reach = std::max(record.reach, column + (row & -kTile) + kTile + shape.upper);
            }
            for (Index left = block; left < column; left += kTile) swap_rows(column, column + kTile, left);
        }
        return true;
    }

    /// For each panel, b(below) -= L b(panel). Then from the last, x = D^-1 b(panel) and b(above) -= U x, the
    /// nearest rows first.
    HWY_NOINLINE void solve(Ptr b) const {
        for (Index block = 0; block < shape.rows; block += shape.block) {
            const Index end = shape.block_end(block);
            for (Index k = block; k < end; ++k)
                if (record.pivots[k] != k) swap_entries(b, k, record.pivots[k]);
            for (Index column = block; column < end; column += kTile)
                subtract_products(column, column + kTile, shape.bottom(column), kTile, b);
        }
        for (Index column = shape.rows - kTile; column >= 0; column -= kTile) {
            multiply_in_place<kTile, kTile, Wide>(panel(column).from(column).at(0, 0), b + column);
            subtract_products(column, column - kTile, record.top[column >> 3] - kTile, -kTile, b);
        }
    }

  private:
    /// b(rows) -= tile b(panel), for the tiles of a panel from `row` on.
    HWY_INLINE void subtract_products(Index column, Index row, Index end, Index step, Ptr b) const {
        const Wide d;
        const Broadcasts<kTile, Wide, Ptr> x(b + column);
        for (const Panel<Ptr> p = panel(column); row != end; row += step) {
            for_each_vector<kTile>(d, [&](Index i) STIFFRK_LAMBDA {
                store(load(d, b + (row + i)) - x.times_rows(p.from(row).at(i, 0)), d, b + (row + i));
            });
        }
    }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
