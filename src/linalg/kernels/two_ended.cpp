// Narrow bands without row swaps. Elimination along a narrow band is one long chain of dependent operations,
// so this runs four chains at once: from the top and from the bottom in the two lanes of a vector, and a real
// and a complex system in step. Lane 1 sees the matrix turned by 180 degrees.
//
// The ends meet in a middle block of K or K + 1 rows. Each lane starts with half of that block. When both
// have added their updates, the halves are summed, and each lane finishes the whole block in its own order.
#include "linalg/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "linalg/kernels/two_ended.cpp"
#include <hwy/foreach_target.h>

#include "linalg/kernels/ends-inl.hpp"
#include "linalg/systems.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Growth along a band is limited by its width, so this can be more lenient than the threshold for full
/// matrices.
constexpr double kLargestBandMultiplier = 16;

/// Each lane has `outer` rows of its own, and then the `middle` rows that both have.
struct Halves {
    Index n = 0;
    Index outer = 0;
    Index middle = 0;

    Halves() = default;
    Halves(Index size, Index k) : n(size), outer((size - k) / 2), middle(size - 2 * outer) {}
    Index rows() const { return outer + middle; }
    /// The share that a lane has of row i of a right-hand side, or of an entry whose lesser index is i.
    double share(Index i) const { return i < outer ? 1.0 : 0.5; }
};

/// The terms of E(lambda) in the order in which the elimination needs them. Border i has the 2 K + 1 entries
/// (i, i - K) .. (i, i - 1), (i, i), (i - 1, i) .. (i - K, i). K borders of zeros follow the last.
struct Borders {
    const Terms* terms = nullptr;
    Pair* packed = nullptr;  ///< J, then the further terms
    Index term_size = 0;
    Index further = 0;
    bool has_identity = true;
};

template <int K>
HWY_NOINLINE void pack(const MatrixView& matrix, const Halves& halves, Pair* out) {
    const Index last = halves.n - 1;
    const auto careful = [&](Index i) STIFFRK_LAMBDA {
        for (Index e = -K; e <= K; ++e) {
            const Index row = i - std::max<Index>(e, 0);
            const Index column = i + std::min<Index>(e, 0);
            const double share = i < halves.rows() ? halves.share(std::min(row, column)) : 0.0;
            out[i * (2 * K + 1) + e + K] =
                share == 0 ? both(0)
                           : share * Pair{matrix.at(row, column), matrix.at(last - row, last - column)};
        }
    };
    // Away from the ends, each diagonal is a pointer and a step. One outside the band stays on a zero.
    static constexpr double kZero = 0;
    const bool square = matrix.columns == halves.n;
    const Index end = square ? std::max<Index>(K, halves.outer) : K;
    for (Index e = -K; e <= K; ++e) {
        const Index row = K - std::max<Index>(e, 0);
        const Index column = K + std::min<Index>(e, 0);
        const bool has_top = square && -e <= matrix.lower && e <= matrix.upper;
        const bool has_bottom = square && e <= matrix.lower && -e <= matrix.upper;
        const double* top = has_top ? matrix.column(column) + row : &kZero;
        const double* bottom = has_bottom ? matrix.column(last - column) + (last - row) : &kZero;
        const Index top_step = has_top ? matrix.stride + 1 : 0;
        const Index bottom_step = has_bottom ? -(matrix.stride + 1) : 0;
#pragma GCC unroll 4
        for (Index i = K; i < end; ++i, top += top_step, bottom += bottom_step)
            out[i * (2 * K + 1) + e + K] = Pair{*top, *bottom};
    }
    for (Index i = 0; i < K; ++i) careful(i);
    for (Index i = end; i < halves.rows() + K; ++i) careful(i);
}

/// A = L D U with unit L and U. Each row has K multipliers and 1 / D in `lower`, and K entries in `upper`.
template <int K, class Ends>
struct Factors {
    Ends* lower;
    Ends* upper;

    HWY_INLINE Factors(double* room, Index rows)
        : lower(reinterpret_cast<Ends*>(room)), upper(lower + (K + 1) * rows) {}
};

/// The elimination of one system. The active (K + 1)-square of the matrix stays in registers.
template <int K, class Ends>
struct Elimination {
    using Value = typename Ends::Ptr::Value;
    Factors<K, Ends> factors;
    Value lambda;
    Ends window[K + 1][K + 1] = {};
    Pair largest_multiplier = {};
    Pair extreme_pivot = {};

    /// Loads border i as the last row and column of the window.
    HWY_INLINE void load(const Borders& borders, Index i, double identity) {
        const Pair* source = borders.packed + i * (2 * K + 1);
        Ends border[2 * K + 1];
        STIFFRK_UNROLL
        for (int e = 0; e <= 2 * K; ++e) border[e] = Ends{} - source[e];
        if (borders.has_identity) border[K] = Ends::scaled(lambda, both(identity)) - source[K];
        if (borders.further > 0) [[unlikely]] {
            for (Index k = 0; k < borders.further; ++k) {
                const Value coefficient = borders.terms->coefficient(k, lambda);
                source += borders.term_size;
                STIFFRK_UNROLL
                for (int e = 0; e <= 2 * K; ++e) border[e] = border[e] + Ends::scaled(coefficient, source[e]);
            }
        }
        STIFFRK_UNROLL
        for (int e = 0; e <= K; ++e) {
            window[K][e] = border[e];
            window[e][K] = border[2 * K - e];
        }
    }

    /// Moves the window down the diagonal without eliminating.
    HWY_INLINE void shift() {
        STIFFRK_UNROLL
        for (int e = 0; e < K * K; ++e) window[e / K][e % K] = window[e / K + 1][e % K + 1];
    }

    /// Eliminates row i and moves the window down.
    HWY_INLINE void eliminate(Index i) {
        const Pair size = window[0][0].norm();
        const Pair per_size = 1.0 / size;
        extreme_pivot = larger(extreme_pivot, size + per_size);
        const Ends inverse = window[0][0].conjugate() * per_size;
        Ends l[K];
        Ends u[K];
        STIFFRK_UNROLL
        for (int e = 0; e < K; ++e) {
            l[e] = window[e + 1][0] * inverse;
            u[e] = window[0][e + 1];
            factors.lower[i * (K + 1) + e] = l[e];
            factors.upper[i * K + e] = u[e] * inverse;
            largest_multiplier = larger(largest_multiplier, l[e].norm());
        }
        factors.lower[i * (K + 1) + K] = inverse;
        STIFFRK_UNROLL
        for (int e = 0; e < K * K; ++e)
            window[e / K][e % K] = window[e / K + 1][e % K + 1].minus(l[e / K], u[e % K]);
    }

    template <int Middle>
    HWY_INLINE void join() {
        Ends sum[Middle * Middle];
        STIFFRK_UNROLL
        for (int e = 0; e < Middle * Middle; ++e)
            sum[e] = window[e / Middle][e % Middle] +
                     window[Middle - 1 - e / Middle][Middle - 1 - e % Middle].turn();
        STIFFRK_UNROLL
        for (int e = 0; e < Middle * Middle; ++e) window[e / Middle][e % Middle] = sum[e];
    }

    HWY_INLINE bool is_stable() const {
        constexpr double kBound = kLargestBandMultiplier * kLargestBandMultiplier;
        return largest_multiplier[0] <= kBound && largest_multiplier[1] <= kBound &&
               extreme_pivot[0] + extreme_pivot[1] < kGreatestSafeSquare;
    }
};

template <int K, class... Systems>
HWY_INLINE bool eliminate_together(const Halves halves, const Borders borders, Systems... systems) {
    for (Index i = 0; i < K; ++i) ((systems.load(borders, i, halves.share(i)), systems.shift()), ...);
    for (Index i = 0; i < halves.rows(); ++i) {
        const Index next = i + K;
        (systems.load(borders, next, next < halves.rows() ? halves.share(next) : 0.0), ...);
        if (i == halves.outer) [[unlikely]] {
            if (halves.middle == K)
                (systems.template join<K>(), ...);
            else
                (systems.template join<K + 1>(), ...);
        }
        (systems.eliminate(i), ...);
    }
    return (systems.is_stable() && ...);
}

/// The two substitutions for one system.
template <int K, class Ends>
struct Substitution {
    Factors<K, Ends> factors;
    typename Ends::Ptr b;
    Ends* between;  ///< D^-1 L^-1 b
    Ends window[K + 1] = {};

    HWY_INLINE Ends side(const Halves& halves, Index i) const {
        return i < halves.rows() ? Ends::gather(b, i, halves.n - 1 - i) * both(halves.share(i)) : Ends{};
    }

    HWY_INLINE void forward(Index i) {
        const Ends w = window[0];
        const Ends* row = factors.lower + i * (K + 1);
        STIFFRK_UNROLL
        for (int e = 0; e < K; ++e) window[e] = window[e + 1].minus(row[e], w);
        between[i] = w * row[K];
    }

    template <int Middle>
    HWY_INLINE void join() {
        Ends sum[Middle];
        STIFFRK_UNROLL
        for (int e = 0; e < Middle; ++e) sum[e] = window[e] + window[Middle - 1 - e].turn();
        STIFFRK_UNROLL
        for (int e = 0; e < Middle; ++e) window[e] = sum[e];
    }

    /// The window holds the K latest unknowns. The newest enters the sum last.
    HWY_INLINE void backward(Index i, Index mirror) {
        Ends x = between[i];
        STIFFRK_UNROLL
        for (int e = K - 1; e >= 0; --e) {
            x = x.minus(factors.upper[i * K + e], window[e]);
            window[e + 1] = window[e];
        }
        window[0] = x;
        x.scatter(b, i, mirror);
    }
};

template <int K, class... Systems>
HWY_INLINE void substitute_together(const Halves halves, Systems... systems) {
    STIFFRK_UNROLL
    for (int e = 0; e < K; ++e) ((systems.window[e] = systems.side(halves, e)), ...);
    Index i = 0;
#pragma GCC unroll 2
    for (; i + K < halves.outer; ++i) {
        ((systems.window[K] = systems.window[K].gather(systems.b, i + K, halves.n - 1 - K - i)), ...);
        (systems.forward(i), ...);
    }
    for (; i < halves.rows(); ++i) {
        ((systems.window[K] = systems.side(halves, i + K)), ...);
        if (i == halves.outer && halves.middle == K) (systems.template join<K>(), ...);
        if (i == halves.outer && halves.middle != K) (systems.template join<K + 1>(), ...);
        (systems.forward(i), ...);
    }
    // What is left in the window lies beyond the last row, and is zero.
#pragma GCC unroll 2
    for (i = halves.rows() - 1; i >= 0; --i) (systems.backward(i, halves.n - 1 - i), ...);
}

/// The entry points for one bandwidth. With kinds (real, complex), the complex planes follow the real one.
template <int K, class... Kinds>
struct Together {
    static constexpr Index kPerRow = 2 * (2 * K + 2);  ///< doubles per plane: the factors and `between`

    template <class Ends>
    static HWY_INLINE int plane_of(int real_plane, int complex_plane) {
        return Ends::Ptr::kComplex ? complex_plane : real_plane;
    }

    static HWY_NOINLINE bool factor(const Halves& halves, const Borders& borders, const Shifts& shifts,
                                    double* room, int real_plane, int complex_plane) {
        const Index rows = halves.rows();
        return eliminate_together<K>(
            halves, borders,
            Elimination<K, Kinds>{
                {room + plane_of<Kinds>(real_plane, complex_plane) * kPerRow * rows, rows},
                shift_at<typename Kinds::Ptr>(shifts, plane_of<Kinds>(real_plane, complex_plane))}...);
    }

    template <class Ends>
    static HWY_INLINE Substitution<K, Ends> substitution(Index rows, double* room, double* b, Index stride) {
        const Factors<K, Ends> factors(room, rows);
        return {factors, planes_like(typename Ends::Ptr{}, b, stride), factors.upper + K * rows};
    }

    static HWY_NOINLINE void solve(const Halves& halves, double* room, int real_plane, int complex_plane,
                                   double* real_b, double* complex_b, Index stride) {
        const Index rows = halves.rows();
        substitute_together<K>(
            halves,
            substitution<Kinds>(rows, room + plane_of<Kinds>(real_plane, complex_plane) * kPerRow * rows,
                                Kinds::Ptr::kComplex ? complex_b : real_b, stride)...);
    }
};

/// There are kernels for 1, 2, 3, 4 and kWidestTwoEnded.
Index kernel_width(Index lower, Index upper) {
    const Index width = std::max({lower, upper, Index{1}});
    return width <= 4 ? width : std::max(width, kWidestTwoEnded);
}

class TwoEndedBackend final : public Backend {
  public:
    explicit TwoEndedBackend(const Capacity& capacity) : capacity_(capacity) {}

    Index room_needed(Index lower, Index upper) const override {
        const Index k = kernel_width(lower, upper);
        const Index rows = Halves(capacity_.n, k).rows() + k;
        return size_product(2 * rows, (2 * k + 2) * capacity_.planes() + (2 * k + 1) * capacity_.terms);
    }

    void bind(const Terms& terms, double* room) override {
        const Index k = kernel_width(terms.lower, terms.upper);
        halves_ = Halves(capacity_.n, k);
        borders_ = {&terms, reinterpret_cast<Pair*>(room), (halves_.rows() + k) * (2 * k + 1),
                    terms.further_count(), !terms.mass.exists()};
        room_ = room + 2 * borders_.term_size * capacity_.terms;
        k_ = k;
        with_bandwidth([&](auto width) STIFFRK_LAMBDA {
            for (Index t = 0; t <= terms.further_count(); ++t)
                pack<width()>(t == 0 ? terms.jacobian : terms.further(t - 1), halves_,
                              borders_.packed + t * borders_.term_size);
        });
    }

    bool factor(const Shifts& shifts) override {
        shifts_ = shifts;
        bool stable = true;
        for_each_group([&]<class Group>(Group, int real, int complex) STIFFRK_LAMBDA {
            stable = stable && Group::factor(halves_, borders_, shifts, room_, real, complex);
        });
        return stable;
    }

    void solve(double* b) override {
        const Index stride = capacity_.stride;
        for_each_group([&]<class Group>(Group, int real, int complex) STIFFRK_LAMBDA {
            Group::solve(halves_, room_, real, complex, b + real * stride, b + complex * stride, stride);
        });
    }

    void solve_real(int k, double* b) override {
        with_bandwidth([&](auto width) STIFFRK_LAMBDA {
            Together<width(), RealEnds>::solve(halves_, room_, k, 0, b, nullptr, 0);
        });
    }

    LinearCosts costs() const override {
        const auto n = static_cast<double>(capacity_.n);
        const auto k = static_cast<double>(k_);
        return {n * (4 + k * (k + 1)), n * (2 + k / 2)};
    }

  private:
    template <class Body>
    HWY_INLINE void with_bandwidth(const Body& body) const {
        if (k_ > 4)
            body(std::integral_constant<int, kWidestTwoEnded>());
        else
            with_constant<1, 4>(k_, body);
    }

    /// Calls body(group, real plane, complex plane) until each system has been in a group. Beyond a bandwidth
    /// of 2, one system alone has enough independent work, and two would not fit in the registers.
    template <class Body>
    HWY_INLINE void for_each_group(const Body& body) const {
        with_bandwidth([&](auto width) STIFFRK_LAMBDA {
            constexpr int kWidth = width();
            int real = 0;
            int complex = shifts_.reals;
            if constexpr (kWidth <= 2)
                for (; real < shifts_.reals && complex < shifts_.planes(); ++real, complex += 2)
                    body(Together<kWidth, RealEnds, ComplexEnds>(), real, complex);
            for (; real < shifts_.reals; ++real) body(Together<kWidth, RealEnds>(), real, 0);
            for (; complex < shifts_.planes(); complex += 2)
                body(Together<kWidth, ComplexEnds>(), 0, complex);
        });
    }

    Capacity capacity_;
    Index k_ = 1;
    Halves halves_;
    Borders borders_;
    double* room_ = nullptr;
    Shifts shifts_;
};

}  // namespace

std::unique_ptr<Backend> make_two_ended(const Capacity& capacity) {
    return std::make_unique<TwoEndedBackend>(capacity);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(make_two_ended);

std::unique_ptr<Backend> make_two_ended_backend(const Capacity& capacity) {
    return HWY_DYNAMIC_DISPATCH(make_two_ended)(capacity);
}

}  // namespace stiffrk
#endif
