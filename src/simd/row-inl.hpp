// Complex numbers of several systems, side by side in a register. The width is fixed by the storage and not
// by the processor, so it is a vector of the compiler's rather than of Highway's.
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

template <class T, int L>
struct Row {
    using V [[gnu::vector_size(L * sizeof(T)), gnu::may_alias]] = T;

    static HWY_INLINE V* rows(double* bundle) { return reinterpret_cast<V*>(bundle); }
    static HWY_INLINE const V* rows(const double* bundle) { return reinterpret_cast<const V*>(bundle); }

    /// Lane i gets lane (i & kAnd) ^ kXor.
    template <int kAnd, int kXor, int... I>
    static HWY_INLINE V moved(V v, std::integer_sequence<int, I...> /*lanes*/) {
        return __builtin_shufflevector(v, v, ((I & kAnd) ^ kXor)...);
    }
    static HWY_INLINE V swapped(V v) { return moved<~0, 1>(v, std::make_integer_sequence<int, L>()); }
    static HWY_INLINE V real_parts(V v) { return moved<~1, 0>(v, std::make_integer_sequence<int, L>()); }
    static HWY_INLINE V imaginary_parts(V v) { return moved<~1, 1>(v, std::make_integer_sequence<int, L>()); }

    /// The first `systems` numbers, repeated to fill the row.
    static HWY_INLINE V of(const auto& z, int systems = L / 2) {
        V v{};
        STIFFRK_UNROLL
        for (int l = 0; l < L; ++l)
            v[l] = static_cast<T>(l % 2 == 0 ? z[l / 2 % systems].real() : z[l / 2 % systems].imag());
        return v;
    }
    template <int... I>
    static HWY_INLINE V alternating(T even, T odd, std::integer_sequence<int, I...> /*lanes*/) {
        return V{(I % 2 == 0 ? even : odd)...};
    }
    static HWY_INLINE V all(T real, T imaginary) {
        return alternating(real, imaginary, std::make_integer_sequence<int, L>());
    }

    static HWY_INLINE V times_i(V v) { return swapped(v) * all(-1, 1); }
    static HWY_INLINE V times(V a, V b) {
        return real_parts(a) * b + imaginary_parts(a) * all(-1, 1) * swapped(b);
    }
    /// c - a b
    static HWY_INLINE V minus_product(V c, V a, V b) {
        return c - real_parts(a) * b - imaginary_parts(a) * all(-1, 1) * swapped(b);
    }
    /// |z|^2, in both lanes of each number.
    static HWY_INLINE V squares(V v) { return v * v + swapped(v * v); }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
