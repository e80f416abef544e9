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

#include "linalg/kernels/panel-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Columns that one pass of the update holds in registers.
inline constexpr Index kGroup = 4;

/// Where the tiles of a full or band matrix lie.
struct TileShape {
    Index n = 0;
    Index rows = 0;   ///< n in whole tiles
    Index lower = 0;  ///< how far a panel reaches below its diagonal tile, in whole tiles of rows
    Index upper = 0;  ///< and above it, before row swaps
    Index ld = 0;
    Index origin = 0;  ///< the offset of entry (0, 0)
    Index skew = 0;    ///< -1 for band storage, where each panel starts a tile lower than the last; else 0
    Index block = 0;   ///< columns that are eliminated before the rest of the matrix is updated

    TileShape() = default;
    TileShape(Index size, Index lower_bandwidth, Index upper_bandwidth)
        : n(size), rows(round_up(size, kTile)) {
        // Once the active part outgrows the first two caches, each pass over it has to do more work.
        constexpr Index kLargestUnblocked = 96;
        constexpr Index kBlock = 48;
        lower = round_up(lower_bandwidth, kTile);
        upper = round_up(upper_bandwidth, kTile);
        block = kTile;
        ld = 2 * lower + upper + kTile;
        if (ld < rows) {
            origin = lower + upper;
            skew = -1;
        } else {
            ld = rows;
            if (std::min(lower, upper) > std::max(kLargestUnblocked, n / 2)) {
                lower = upper = rows;
                block = kBlock;
            }
        }
        // An odd number of cache lines spreads the columns over all cache sets.
        if (ld % (8 * kTile) == 0 || (block > kTile && ld % (2 * kTile) == 0)) ld += kTile;
    }

    Index columns() const { return round_up(n, kGroup); }
    Index plane_size() const { return size_product(ld, columns()) + 3 * kTile; }
    /// The offset that row 0 would have in column j.
    Index column(Index j) const { return origin + j * ld + skew * (j & -kTile); }
    /// The end of the rows of the panel that starts at column `panel`.
    Index bottom(Index panel) const { return std::min(rows, panel + kTile + lower); }
    Index width(Index panel) const { return std::min(kTile, n - panel); }
};

/// What the elimination records about one matrix.
struct TileRecord {
    int32_t* pivots;  ///< for each row, the row that it was swapped with
    int32_t* top;     ///< for each panel, its first row in use
    int32_t* reach;   ///< for each panel, the end of the columns that its elimination changes
    int32_t* swaps;   ///< for each panel, whether it swapped rows
};

/// C -= A B for Vectors vectors of rows and kGroup columns, all in registers.
template <int Vectors, class Ptr>
HWY_INLINE void update_strip(Ptr c, Ptr a, Ptr b, Index ld, Index depth) {
    const Wide d;
    Number<Wide, Ptr> sum[kGroup][Vectors];
    STIFFRK_UNROLL
    for (Index j = 0; j < kGroup; ++j) {
        STIFFRK_UNROLL
        for (int v = 0; v < Vectors; ++v) sum[j][v] = load(d, c + (j * ld + v * kLanes<Wide>));
    }
    Index k = 0;
    do {
        Number<Wide, Ptr> left[Vectors];
        STIFFRK_UNROLL
        for (int v = 0; v < Vectors; ++v) left[v] = load(d, a + v * kLanes<Wide>);
        STIFFRK_UNROLL
        for (Index j = 0; j < kGroup; ++j) {
            const auto right = splat(d, b.get(j * ld + k));
            STIFFRK_UNROLL
            for (int v = 0; v < Vectors; ++v) sum[j][v] = minus_product(sum[j][v], left[v], right);
        }
        a = a + ld;
    } while (++k < depth);
    STIFFRK_UNROLL
    for (Index j = 0; j < kGroup; ++j) {
        STIFFRK_UNROLL
        for (int v = 0; v < Vectors; ++v) store(sum[j][v], d, c + (j * ld + v * kLanes<Wide>));
    }
}

/// Runs update_strip along the columns [first, end), with the rows of A staying in the first cache.
template <int Vectors, class Ptr>
HWY_NOINLINE void update_rows(const TileShape& shape, Ptr m, Index row, Index k, Index depth, Index first,
                              Index end) {
    const Ptr a = m + (shape.column(k) + row);
    for (Index j = first; j < end; j += kGroup) {
        const Ptr column = m + shape.column(j);
        update_strip<Vectors>(column + row, a, column + k, shape.ld, depth);
    }
}

/// M(rows, columns) -= M(rows, k .. k + depth) M(k .. k + depth, columns)
template <class Ptr>
HWY_INLINE void subtract_product(const TileShape& shape, Ptr m, Index row, Index row_end, Index k,
                                 Index depth, Index first, Index end) {
    constexpr int kMost = kManyRegisters ? (Ptr::kComplex ? 3 : 4) : (Ptr::kComplex ? 1 : 3);
    for (Index left = (row_end - row) / kLanes<Wide>; left > 0;) {
        // A strip of one vector runs at half speed, so the last two strips share what is left.
        const Index take = left <= kMost ? left : left == kMost + 1 ? (left + 1) / 2 : kMost;
        with_constant<1, kMost>(take, [&](auto vectors) STIFFRK_LAMBDA {
            update_rows<vectors()>(shape, m, row, k, depth, first, end);
        });
        row += take * kLanes<Wide>;
        left -= take;
    }
}

/// Applies to one column, or to a right-hand side, the row swaps of the panels in [first, end).
template <class Ptr>
HWY_INLINE void apply_swaps(const TileShape& shape, const TileRecord& record, Index first, Index end,
                            Ptr column) {
    for (Index panel = first; panel < end; panel += kTile)
        for (Index k = panel; record.swaps[panel / kTile] != 0 && k < panel + shape.width(panel); ++k)
            if (record.pivots[k] != k) swap_entries(column, k, record.pivots[k]);
}

/// Swaps rows in the columns [first, end) as the panels in [k_first, k_end) did.
template <class Ptr>
HWY_INLINE void swap_rows(const TileShape& shape, const TileRecord& record, Ptr m, Index k_first, Index k_end,
                          Index first, Index end) {
    int32_t any = 0;
    for (Index panel = k_first; panel < k_end; panel += kTile) any |= record.swaps[panel / kTile];
    for (Index j = first; any != 0 && j < end; ++j)
        apply_swaps(shape, record, k_first, k_end, m + shape.column(j));
}

/// Brings the columns [first, end) up to date with the finished panels in [k_first, k_end).
template <class Ptr>
HWY_NOINLINE void update_columns(const TileShape& shape, const TileRecord& record, Ptr m, Index k_first,
                                 Index k_end, Index first, Index end) {
    swap_rows(shape, record, m, k_first, k_end, first, end);
    for (Index row = k_first + kTile; row < k_end; row += kTile)
        subtract_product(shape, m, row, row + kTile, k_first, row - k_first, first, end);
    subtract_product(shape, m, k_end, shape.bottom(k_end - kTile), k_first, k_end - k_first, first, end);
}

/// Notes how far to the right a finished panel acts. In a band, a row that was swapped up brings entries
/// beyond the upper bandwidth; the tiles that take them are cleared only now.
template <class Ptr>
HWY_INLINE void extend_reach(const TileShape& shape, const TileRecord& record, Ptr m, Index panel) {
    const Index p = panel / kTile;
    Index lowest = panel;
    for (Index k = panel; record.swaps[p] != 0 && k < panel + shape.width(panel); ++k)
        lowest = std::max<Index>(lowest, record.pivots[k] & -kTile);
    const Index own = std::min(shape.columns(), lowest + kTile + shape.upper);
    const Index reach = p == 0 ? own : std::max<Index>(own, record.reach[p - 1]);
    record.reach[p] = static_cast<int32_t>(reach);

    for (Index next = panel + kTile + shape.upper; next < reach; next += kTile) {
        const Index top = record.top[next / kTile];
        for (Index j = next; j < std::min(next + kTile, reach); ++j)
            for (Index row = panel; row < top; row += kLanes<Wide>)
                store(zero<Ptr>(Wide()), Wide(), m + (shape.column(j) + row));
        record.top[next / kTile] = static_cast<int32_t>(std::min(top, panel));
    }
}

/// The forward part of a solve for one panel: b(below) -= L b(panel).
template <class Ptr>
HWY_INLINE void forward_panel(const TileShape& shape, Ptr m, Index panel, Ptr b) {
    const Wide d;
    const Ptr a = m + shape.column(panel);
    const Index ld = shape.ld;
    const PanelFactor<kTile, Wide, Ptr> factor(b + panel);
    for (Index row = panel + kTile, end = shape.bottom(panel); row < end; row += kLanes<Wide>)
        store(sub(load(d, b + row), factor.times_rows(a + row, ld)), d, b + row);
}

/// The backward part: x = D^-1 b(panel), then b(above) -= U x, the nearest rows first.
template <int Width, class Ptr>
HWY_INLINE void backward_panel(const TileShape& shape, Index top, Ptr m, Index panel, Ptr b) {
    const Wide d;
    const Ptr a = m + shape.column(panel);
    const Index ld = shape.ld;
    multiply_in_place<Width>(d, a + panel, ld, b + panel);
    const PanelFactor<Width, Wide, Ptr> factor(b + panel);
    for (Index row = panel - kLanes<Wide>; row >= top; row -= kLanes<Wide>)
        store(sub(load(d, b + row), factor.times_rows(a + row, ld)), d, b + row);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
