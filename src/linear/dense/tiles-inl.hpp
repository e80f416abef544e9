// Block LU of one matrix in panels of 8 columns: the storage and the steps.
//
// With D the diagonal tile of a panel, A = [I 0; L I] [D U; 0 S], L = A21 D^-1, U = A12 and S = A22 - L U.
// A sweep of the panel leaves D^-1 and L, so U needs no triangular solve, and a solve is a chain of products
// with panels. The pivots are those of ordinary LU with threshold pivoting.
#if defined(STIFFRK_TILES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_TILES_INL
#undef STIFFRK_TILES_INL
#else
#define STIFFRK_TILES_INL
#endif

#include "linear/dense/panel-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Columns that one pass of the update holds in registers. The last panel is filled up to a multiple of it.
inline constexpr Index kGroup = 4;

/// Where the tiles of a full or band matrix lie. All sizes are multiples of 8, bar n.
struct TileShape {
    Index n = 0;
    Index rows = 0;
    Index lower = 0;   ///< how far a panel reaches below its diagonal tile
    Index upper = 0;   ///< and above it, before row swaps
    Index height = 0;  ///< the rows that a panel has room for
    Index origin = 0;  ///< where row 0 of the first panel is among them
    Index pitch = 0;   ///< from one panel's row 0 to the next; in a band each panel starts a tile lower
    Index block = 0;   ///< columns that are eliminated before the rest of the matrix is updated

    TileShape() = default;
    TileShape(Index size, Index lower_bandwidth, Index upper_bandwidth)
        : n(size),
          rows(round_up(size, kTile)),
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
    Index bottom(Index panel) const { return std::min(rows, panel + kTile + lower); }
    bool is_narrow(Index panel) const { return n - panel <= kGroup; }
};

/// What the elimination records about one matrix.
struct TileRecord {
    int32_t* pivots;  ///< for each row, the row that it was swapped with
    int32_t* top;     ///< for each panel, its first row in use; negative until it is assembled
    int32_t* swaps;   ///< for each panel, whether it swapped rows
    Index reach;      ///< the end of the columns that the elimination so far changes
    bool swapped;     ///< whether any panel did
};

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
HWY_NOINLINE void update_tiles(Panel<Ptr> c, Panel<Ptr> a, Panel<Ptr> b, Index depth, Index a_pitch,
                               Index columns) {
    // Eight sums fill the 16 registers of the narrower instruction sets.
    constexpr Index kRows = kLanes<Wide> == kTile ? Tiles * kTile : kLanes<Wide> * (Ptr::kComplex ? 1 : 2);
#pragma GCC unroll 1
    for (Index j = 0; j < columns; j += kGroup) {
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
    TileRecord& record;
    double* storage;

    /// The panel that starts at a column, addressed from row 0 whether or not it has room for that row.
    HWY_INLINE Panel<Ptr> panel(Index column) const {
        return Panel<Ptr>{storage}.from(shape.origin + (column >> 3) * shape.pitch);
    }

    /// Assembles a panel when it is first needed, while it will still be in the cache. In a band, a row that
    /// was swapped up brings entries above the upper bandwidth; the tiles that take them are cleared only
    /// then.
    HWY_INLINE void prepare(const Terms& terms, typename Ptr::Value lambda, Index column,
                            Index first_row) const {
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

    /// Calls swap(row, other row) for the row swaps of the panels in [first, end).
    template <class Swap>
    HWY_INLINE void replay_swaps(Index first, Index end, const Swap& swap) const {
        for (Index p = first; p < end; p += kTile)
            for (Index k = p; record.swaps[p >> 3] != 0 && k < std::min(p + kTile, shape.n); ++k)
                if (record.pivots[k] != k) swap(k, record.pivots[k]);
    }
    HWY_NOINLINE void swap_rows(Index first, Index end, Index column) const {
        replay_swaps(first, end,
                     [&](Index i, Index k) STIFFRK_LAMBDA { panel(column).swap_rows(i, k, kTile); });
    }
    HWY_NOINLINE void swap_entries_of(Ptr b, Index first, Index end) const {
        replay_swaps(first, end, [&](Index i, Index k) STIFFRK_LAMBDA { swap_entries(b, i, k); });
    }

    /// Brings the panel at `column` up to date with the finished panels in [first, end).
    HWY_INLINE void update(Index first, Index end, Index column) const {
        constexpr Index kMost = kLanes<Wide> < kTile ? 1 : Ptr::kComplex ? 3 : 4;
        if (record.swaps[first >> 3] != 0 || end > first + kTile) swap_rows(first, end, column);
        const Panel<Ptr> c = panel(column);
        const Panel<Ptr> a = panel(first);
        const Index columns = shape.is_narrow(column) ? kGroup : kTile;
        for (Index row = first + kTile; row < end; row += kTile)
            update_tiles<1>(c.from(row), a.from(row), c.from(first), (row - first) >> 3, shape.pitch,
                            columns);
        for (Index row = end, left = (shape.bottom(end - kTile) - end) >> 3; left > 0;) {
            // A strip of one tile runs at half speed, so the last two strips share what is left.
            const Index take = left <= kMost ? left : left == kMost + 1 ? (left + 1) / 2 : kMost;
            with_constant<1, kMost>(take, [&](auto tiles) STIFFRK_LAMBDA {
                update_tiles<tiles()>(c.from(row), a.from(row), c.from(first), (end - first) >> 3,
                                      shape.pitch, columns);
            });
            row += take * kTile;
            left -= take;
        }
    }

    /// The forward part of a solve for one panel: b(below) -= L b(panel).
    HWY_INLINE void forward(Index column, Ptr b) const {
        const Broadcasts<kTile, Wide, Ptr> x(b + column);
        const Panel<Ptr> p = panel(column);
        for (Index row = column + kTile, end = shape.bottom(column); row < end; row += kTile)
            subtract_product(x, p.from(row), b + row);
    }

    /// The backward part: x = D^-1 b(panel), then b(above) -= U x, the nearest rows first.
    template <int Width>
    HWY_INLINE void backward(Index column, Ptr b) const {
        const Panel<Ptr> p = panel(column);
        const Index top = record.top[column >> 3];
        multiply_in_place<Width>(p.from(column), b + column);
        const Broadcasts<Width, Wide, Ptr> x(b + column);
        for (Index row = column - kTile; row >= top; row -= kTile) subtract_product(x, p.from(row), b + row);
    }

  private:
    template <class X>
    static HWY_INLINE void subtract_product(const X& x, Panel<Ptr> tile, Ptr b) {
        const Wide d;
        for_each_vector<kTile>(d, [&](Index i) STIFFRK_LAMBDA {
            store(sub(load(d, b + i), x.times_rows(tile.at(i, 0))), d, b + i);
        });
    }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
