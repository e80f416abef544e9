// Block LU without row swaps, in square tiles whose columns are single vectors: the storage and the steps.
//
// In Crout's order each tile is formed once, in registers, from J and the tiles to its left and above it:
//     C_ij = (J - lambda M)_ij + sum_k L_ik U_kj,    U_ij = C_ij,    P_j = -C_jj^-1,    L_ij = C_ij P_j.
// With these signs, (lambda M - J) x = b is solved by
//     w_i = b_i + sum_k L_ik w_k,    x_i = P_i (w_i + sum_j U_ij x_j).
#include "linear/dense/inversion-inl.hpp"
#include "linear/dense/strips-inl.hpp"

#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Where the tiles of a full or band matrix lie. L is stored by rows of tiles and then U by columns, each
/// ending in its P, so that every product reads both factors in order.
///
/// It is the first tile that is only partly filled: there the filling shortens products, and in the last it
/// would lengthen them.
struct CroutShape {
    Index tiles = 0;
    Index filling = 0;  ///< the rows and columns before the first of the matrix
    Index lower = 0;    ///< in tiles
    Index upper = 0;
    Index upper_bandwidth = 0;  ///< in entries
    Index lower_tiles = 0;

    CroutShape() = default;
    HWY_INLINE CroutShape(Index n, Index lower_diagonals, Index upper_diagonals, Index side)
        : tiles((n + side - 1) / side),
          filling(tiles * side - n),
          lower(std::min(tiles - 1, (lower_diagonals + side - 1) / side)),
          upper(std::min(tiles - 1, (upper_diagonals + side - 1) / side)),
          upper_bandwidth(upper_diagonals),
          lower_tiles(before(tiles, lower)) {}

    /// The tiles of a triangle with this width in the rows before p.
    static HWY_INLINE Index before(Index p, Index width) {
        const Index ramp = std::min(p, width);
        return p * ramp - (ramp * (ramp + 1) >> 1);
    }
    HWY_INLINE Index place_of_l(Index i, Index j) const { return before(i + 1, lower) - (i - j); }
    HWY_INLINE Index place_of_u(Index i, Index j) const { return lower_tiles + before(j + 1, upper) + i; }
    Index count() const { return place_of_u(tiles, tiles - 1); }
};

template <class D>
HWY_INLINE void write_doubles(hn::Vec<D> v, D d, double* out) {
    if constexpr (std::is_same_v<hn::TFromD<D>, double>) {
        hn::StoreU(v, d, out);
    } else {
        const hn::Half<D> half;
        const hn::Repartition<double, D> doubles;
        hn::StoreU(hn::PromoteTo(doubles, LowerHalf(half, v)), doubles, out);
        hn::StoreU(hn::PromoteTo(doubles, UpperHalf(half, v)), doubles, out + kLanes<D> / 2);
    }
}

/// The tiles of a real or complex matrix. A column of a tile is followed by its imaginary part.
template <class D, class Ptr>
struct CroutTiles {
    using T = hn::TFromD<D>;
    using V = hn::Vec<D>;
    using Column = Number<D, Ptr>;
    static constexpr D d{};
    static constexpr Index kL = kLanes<D>;
    static constexpr Index kColumn = Ptr::kComplex ? 2 * kL : kL;
    static constexpr Index kSize = kL * kColumn;

    static HWY_INLINE Ptr at(T* column) { return planes_like(Ptr{}, column, kL); }

    /// Loads a column for good. Otherwise compilers load each part of a complex one again for its second use.
    static HWY_INLINE Column held(T* entries) {
        Column column = load(D(), at(entries));
        if constexpr (Ptr::kComplex) asm("" : "+v"(column.re.raw), "+v"(column.im.raw));
        return column;
    }

    /// sum + column x, for the number x at `entry`. `again` is the same place under another name: with
    /// AVX-512 a multiply-add can broadcast an operand from memory for free, but compilers do so only if it
    /// is used once.
    static HWY_INLINE Column gather(Column sum, Column column, T* entry, [[maybe_unused]] T* again) {
        const Column x = splat(d, at(entry).get(0));
        if constexpr (Ptr::kComplex && sizeof(V) > 32)
            return {hn::NegMulAdd(column.im, x.im, hn::MulAdd(column.re, x.re, sum.re)),
                    hn::MulAdd(column.re, x.im, hn::MulAdd(column.im, hn::Set(d, *again), sum.im))};
        else
            return plus_product(sum, column, x);
    }

    /// out = base + A B for a real base, if there is one. A is a row of tiles and B a column of them, `depth`
    /// of each. The first `skipped` columns of A and rows of B give nothing. Without a base, returns each
    /// row's sum of squares.
    static HWY_NOINLINE V product(T* out, const T* base, T* a, T* b, Index skipped, Index depth) {
        // AVX2 has registers for eight sums.
        constexpr Index kGroup = HWY_TARGET <= HWY_AVX3 ? kL : std::min<Index>(kL, 8 * kL / kColumn);
        V squares = hn::Zero(d);
#pragma GCC unroll 1
        for (Index group = 0; group < kL; group += kGroup) {
            Column sum[kGroup];
            STIFFRK_UNROLL
            for (Index j = 0; j < kGroup; ++j) sum[j] = zero<Ptr>(d);
            T* left = a;
            T* right = b + group * kColumn;
            T* const end = a + depth * kSize;
            const auto term = [&](Index k) STIFFRK_LAMBDA {
                const Column column = load(d, at(left + k * kColumn));
                T* again = right;
                if constexpr (sizeof(V) > 32) asm("" : "+r"(again));
                STIFFRK_UNROLL
                for (Index j = 0; j < kGroup; ++j)
                    sum[j] = gather(sum[j], column, right + j * kColumn + k, again + j * kColumn + k);
            };
            if (skipped > 0) {
                for (left += skipped * kColumn, right += skipped; left != a + kSize; left += kColumn, ++right)
                    term(0);
                right += kSize - kL;
            }
            for (; left != end; left += kSize, right += kSize) {
                STIFFRK_UNROLL
                for (Index k = 0; k < kL; ++k) term(k);
            }
            if (base != nullptr) {
                STIFFRK_UNROLL
                for (Index j = 0; j < kGroup; ++j)
                    real_part(sum[j]) = hn::Add(real_part(sum[j]), hn::Load(d, base + (group + j) * kL));
            } else {
                STIFFRK_UNROLL
                for (Index j = 0; j < kGroup; ++j) squares = plus_square(squares, sum[j]);
            }
            STIFFRK_UNROLL
            for (Index j = 0; j < kGroup; ++j) store(sum[j], d, at(out + (group + j) * kColumn));
        }
        return squares;
    }

    /// Replaces a tile with the inverse of shift I - tile, leaving out the rows and columns before `first`.
    /// Returns Inversion::excess.
    static HWY_NOINLINE V invert(T* tile, typename Ptr::Value shift, Index first) {
        Inversion<kL, D, Ptr> inversion;
        const Column diagonal = splat(d, shift);
        STIFFRK_UNROLL
        for (Index j = 0; j < kL; ++j)
            inversion.a[j][0] =
                select(is_lane(d, j), diagonal, zero<Ptr>(d)) - load(d, at(tile + j * kColumn));
        STIFFRK_UNROLL
        for (Index k = 0; k < kL; ++k)
            if (k >= first) inversion.step(k);
        STIFFRK_UNROLL
        for (Index j = 0; j < kL; ++j) store(inversion.a[j][0], d, at(tile + j * kColumn));
        return inversion.excess;
    }

    /// start + the product of a row of `count` tiles with a vector, which is laid out like their columns.
    /// Solves wait for this sum, so it runs as four short chains.
    static HWY_INLINE Column row_product(Column start, T* tile, T* x, Index count) {
        Column sum[4] = {start, zero<Ptr>(d), zero<Ptr>(d), zero<Ptr>(d)};
        for (; count > 0; --count, tile += kSize, x += kColumn) {
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k)
                sum[k % 4] = plus_product(sum[k % 4], held(tile + k * kColumn), splat(d, at(x).get(k)));
        }
        return (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }

    /// Turns w_j into x_j, and adds U_ij x_j to the `count` parts of w above it, the nearest first.
    static HWY_INLINE void backward(T* tile, T* w, Index count) {
        store(row_product(zero<Ptr>(d), tile, w, 1), d, at(w));
        // Under another name, so that x is broadcast from memory, which is faster than from the register.
        asm("" : "+r"(w));
        Column x[kL];
        STIFFRK_UNROLL
        for (Index k = 0; k < kL; ++k) x[k] = splat(d, at(w).get(k));
        for (; count > 0; --count) {
            tile -= kSize;
            w -= kColumn;
            Column sum[2] = {load(d, at(w)), mul(held(tile), x[0])};
            STIFFRK_UNROLL
            for (Index k = 1; k < kL; ++k)
                sum[(k + 1) % 2] = plus_product(sum[(k + 1) % 2], held(tile + k * kColumn), x[k]);
            store(sum[0] + sum[1], d, at(w));
        }
    }

    /// Solves in b, whose imaginary part lies `stride` after the real one, by way of w.
    static HWY_NOINLINE void solve(const CroutShape shape, T* tiles, T* w, double* b, Index stride) {
        const Index filling = shape.filling;
        T* tile = tiles;
        for (Index i = 0; i < shape.tiles; ++i) {
            const auto read = [&](const double* part) STIFFRK_LAMBDA {
                if (i > 0) return read_whole(d, part + i * kL - filling);
                return from_doubles(d, [&]<class Doubles>(Doubles, Index offset) STIFFRK_LAMBDA {
                    return RowWindow<Doubles>(offset - filling, 0, kL, kL).load(part);
                });
            };
            Column start;
            real_part(start) = read(b);
            if constexpr (Ptr::kComplex) start.im = read(b + stride);
            const Index count = std::min(i, shape.lower);
            store(row_product(start, tile, w + (i - count) * kColumn, count), d, at(w + i * kColumn));
            tile += count * kSize;
        }
        for (Index j = shape.tiles - 1; j >= 0; --j)
            backward(tiles + shape.place_of_u(j, j) * kSize, w + j * kColumn, std::min(j, shape.upper));

        // A vector of b has the end of one tile's unknowns and the start of the next one's.
        const hn::RebindToSigned<D> integers;
        const auto turn = hn::IndicesFromVec(
            d, hn::And(hn::Add(hn::Iota(integers, 0), hn::Set(integers, static_cast<int>(filling))),
                       hn::Set(integers, kL - 1)));
        const auto is_early = hn::FirstN(d, kL - filling);
        for (Index part = 0; part < (Ptr::kComplex ? 2 : 1); ++part) {
            V later = hn::Zero(d);
            for (Index i = shape.tiles - 1; i >= 0; --i) {
                const V turned = hn::TableLookupLanes(hn::Load(d, w + part * kL + i * kColumn), turn);
                write_doubles(hn::IfThenElse(is_early, turned, later), d, b + part * stride + i * kL);
                later = turned;
            }
        }
    }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif
