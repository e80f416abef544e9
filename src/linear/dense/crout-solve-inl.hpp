// Solves with the factors of crout-inl.hpp.
#if defined(STIFFRK_CROUT_SOLVE_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_CROUT_SOLVE_INL
#undef STIFFRK_CROUT_SOLVE_INL
#else
#define STIFFRK_CROUT_SOLVE_INL
#endif

#include "linear/dense/crout-inl.hpp"

#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// A right-hand side, and where it is worked on.
template <class D, class Ptr>
struct CroutSide {
    using K = CroutTiles<D, Ptr>;
    using T = hn::TFromD<D>;
    using V = hn::Vec<D>;
    static constexpr Index kL = kLanes<D>;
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
HWY_NOINLINE void substitute(const CroutShape& stored, Index stride, const Sides... sides) {
    const CroutShape shape = stored;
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

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
#endif

#endif
