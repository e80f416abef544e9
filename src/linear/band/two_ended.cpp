// Narrow bands without row swaps. Elimination along a narrow band is one long chain of dependent operations,
// so this runs four chains at once: from the top and from the bottom, and for two systems, in the lanes of a
// vector. The odd lanes see the matrix turned by 180 degrees.
//
// The ends meet in a middle block of K or K + 1 rows. Each lane starts with half of that block. When both
// have added their updates, the halves are summed, and each lane finishes the whole block in its own order.
#define STIFFRK_KERNELS "linear/band/two_ended.cpp"
#include "simd/each_target.hpp"

#include "linear/band/ends-inl.hpp"
#include "linear/core/systems.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Each lane has `outer` rows of its own, and then the `middle` rows that both have.
struct Halves {
    Index n = 0;
    Index outer = 0;
    Index middle = 0;

    Halves() = default;
    Halves(Index size, Index k) : n(size), outer((size - k) / 2), middle(size - 2 * outer) {}
    Index rows() const { return outer + middle; }
    /// The share that a lane has of row i of a right-hand side, or of an entry whose lesser index is i.
    double share(Index i) const { return i < outer ? 1.0 : i < rows() ? 0.5 : 0.0; }
};

/// The terms of E(lambda) in the order in which the elimination needs them. Border i has the 2 K + 1 entries
/// (i, i - K) .. (i, i - 1), (i, i), (i - 1, i) .. (i - K, i). K borders of zeros follow the last.
struct Borders {
    Pair* packed = nullptr;  ///< J, then the further terms
    Index term_size = 0;
    Index further = 0;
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

    // Away from the ends, a diagonal outside the band reads the main one, and drops it.
    Index offsets[2 * K + 1][2];
    decltype(Pair{} < Pair{}) is_kept[2 * K + 1];
    for (Index e = -K; e <= K; ++e) {
        for (const int lane : {0, 1}) {
            const Index sign = 1 - 2 * lane;
            is_kept[e + K][lane] = -sign * e <= matrix.lower && sign * e <= matrix.upper ? -1 : 0;
            offsets[e + K][lane] = is_kept[e + K][lane] & (sign * (e < 0 ? e * matrix.stride : -e));
        }
    }
    const Index end = matrix.columns == halves.n ? std::max<Index>(K, halves.outer) : K;
    for (Index i = K; i < end; ++i) {
        const double* const top = matrix.column(i) + i;
        const double* const bottom = matrix.column(last - i) + (last - i);
        STIFFRK_UNROLL
        for (Index e = 0; e <= 2 * K; ++e)
            out[i * (2 * K + 1) + e] =
                is_kept[e] != 0 ? Pair{top[offsets[e][0]], bottom[offsets[e][1]]} : Pair{};
    }
    for (Index i = 0; i < K; ++i) careful(i);
    for (Index i = end; i < halves.rows() + K; ++i) careful(i);
}

/// A = L D U with unit L and U. An array has K multipliers and 1 / D for each row, then K entries of U for
/// each, and then room for D^-1 L^-1 b.
constexpr Index start_of_upper(Index k, Index rows) { return (k + 1) * rows; }
constexpr Index start_of_between(Index k, Index rows) { return (2 * k + 1) * rows; }

/// The active (K + 1)-square of the matrix stays in registers.
template <int K, class Array>
struct Elimination {
    using Ends = typename Array::Ends;
    using Lanes = typename Ends::Lanes;
    Array factors;
    Index upper;
    const Ends* coefficients;  ///< of the identity, and then of the further terms
    Ends window[K + 1][K + 1] = {};
    Lanes largest_multiplier = {};
    Lanes extreme_pivot = {};

    /// Loads border i as the last row and column of the window.
    template <bool Further>
    HWY_INLINE void load(const Borders& borders, Index i, Ends diagonal) {
        const Pair* source = borders.packed + i * (2 * K + 1);
        Ends border[2 * K + 1];
        STIFFRK_UNROLL
        for (int e = 0; e <= 2 * K; ++e) border[e] = (e == K ? diagonal : Ends{}).minus_real(source[e]);
        for (Index k = 1; Further && k <= borders.further; ++k) {
            source += borders.term_size;
            STIFFRK_UNROLL
            for (int e = 0; e <= 2 * K; ++e) border[e] = border[e] + coefficients[k].scaled(source[e]);
        }
        STIFFRK_UNROLL
        for (int e = 0; e <= K; ++e) {
            window[K][e] = border[e];
            window[e][K] = border[2 * K - e];
        }
    }

    /// Eliminates row i and moves the window down. The next pivot waits only for the division and one
    /// multiply-add.
    HWY_INLINE void eliminate(Index i) {
        const Ends pivot = window[0][0];
        const Lanes per_divisor = 1.0 / pivot.divisor();
        const Ends next = window[1][1].minus_scaled(pivot.turned(window[1][0]) * window[0][1], per_divisor);
        const Ends inverse = pivot.inverse(per_divisor);
        Ends l[K];
        Ends u[K];
        STIFFRK_UNROLL
        for (int e = 0; e < K; ++e) {
            l[e] = pivot.turned(window[e + 1][0]).scaled(per_divisor);
            u[e] = window[0][e + 1];
        }
        STIFFRK_UNROLL
        for (int e = 1; e < K * K; ++e)
            window[e / K][e % K] = window[e / K + 1][e % K + 1].minus(l[e / K], u[e % K]);
        window[0][0] = next;
        STIFFRK_UNROLL
        for (int e = 0; e < K; ++e) {
            factors.set(i * (K + 1) + e, l[e]);
            factors.set(upper + i * K + e, u[e] * inverse);
            const Lanes size = l[e].norm();
            largest_multiplier = size > largest_multiplier ? size : largest_multiplier;
        }
        factors.set(i * (K + 1) + K, inverse);
        extreme_pivot += pivot.range(per_divisor);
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

    HWY_INLINE bool run(const Halves halves, const Borders borders) {
        const Ends shift = coefficients[0];
        for (Index i = -K; i < halves.rows(); ++i) {
            // Narrow kernels are fast enough to notice the tests that only the ends and further terms need.
            if (K <= 2 && i == 0 && borders.further == 0) {
                for (; i + K < halves.outer; ++i) {
                    load<false>(borders, i + K, shift);
                    eliminate(i);
                }
            }
            load<true>(borders, i + K,
                       i + K < halves.outer ? shift : shift.scaled(both(halves.share(i + K))));
            if (i < 0) [[unlikely]] {
                STIFFRK_UNROLL
                for (int e = 0; e < K * K; ++e) window[e / K][e % K] = window[e / K + 1][e % K + 1];
                continue;
            }
            if (i == halves.outer) [[unlikely]] {
                if (halves.middle == K)
                    join<K>();
                else
                    join<K + 1>();
            }
            eliminate(i);
        }
        bool stable = true;
        for (size_t lane = 0; lane < sizeof(Lanes) / sizeof(double); ++lane)
            stable =
                stable &&
                largest_multiplier[lane] <= tuning::kLargestBandMultiplier * tuning::kLargestBandMultiplier &&
                extreme_pivot[lane] < kGreatestSafeSquare;
        return stable;
    }
};

template <int K, class Array>
HWY_NOINLINE bool factor_ends(const Halves& halves, const Borders& borders,
                              const typename Array::Ends* coefficients, Array factors) {
    return Elimination<K, Array>{factors, start_of_upper(K, halves.rows()), coefficients}.run(halves,
                                                                                              borders);
}

/// The two substitutions.
template <int K, class Array>
struct Substitution {
    using Ends = typename Array::Ends;
    Array lower;
    Array upper;
    Array between;
    typename Ends::Side b;
    Ends window[K + 1] = {};

    /// `entering` is row i + K of b.
    HWY_INLINE void forward(Index i, Ends entering) {
        const Ends w = window[0];
        const Array row = lower + i * (K + 1);
        window[K] = entering;
        STIFFRK_UNROLL
        for (int e = 0; e < K; ++e) window[e] = window[e + 1].minus(row.get(e), w);
        between.set(i, w * row.get(K));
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
    HWY_INLINE Ends backward(Index i) {
        Ends x = between.get(i);
        STIFFRK_UNROLL
        for (int e = K - 1; e >= 0; --e) {
            x = x.minus(upper.get(i * K + e), window[e]);
            window[e + 1] = window[e];
        }
        return window[0] = x;
    }

    HWY_INLINE void run(const Halves halves) {
        const Index last = halves.n - 1;
        const auto side = [&](Index i) STIFFRK_LAMBDA {
            return i < halves.rows() ? Ends::gather(b, i, last - i).scaled(both(halves.share(i))) : Ends{};
        };
        STIFFRK_UNROLL
        for (int e = 0; e < K; ++e) window[e] = side(e);
        Index i = 0;
#pragma GCC unroll 2
        for (; i + K < halves.outer; ++i) forward(i, Ends::gather(b, i + K, last - i - K));
        for (; i < halves.rows(); ++i) {
            window[K] = side(i + K);
            if (i == halves.outer && halves.middle == K) join<K>();
            if (i == halves.outer && halves.middle != K) join<K + 1>();
            forward(i, window[K]);
        }
        // What is left in the window lies beyond the last row, and is zero.
#pragma GCC unroll 2
        for (--i; i >= 0; --i) backward(i).scatter(b, i, last - i);
    }
};

template <int K, class Array>
HWY_NOINLINE void solve_ends(const Halves& halves, Array factors, const typename Array::Ends::Side& b) {
    const Index rows = halves.rows();
    Substitution<K, Array>{factors, factors + start_of_upper(K, rows), factors + start_of_between(K, rows), b}
        .run(halves);
}

/// There are kernels for 1, 2, 3, 4 and tuning::kWidestTwoEnded.
Index kernel_width(Index lower, Index upper) {
    const Index width = std::max({lower, upper, Index{1}});
    return width <= 4 ? width : std::max(width, tuning::kWidestTwoEnded);
}

/// The complex systems go two by two. An odd one takes the last real system as its partner, or else itself.
class TwoEndedBackend final : public Backend {
  public:
    using Backend::Backend;

    Index room_needed(Index lower, Index upper) const override {
        const Index k = kernel_width(lower, upper);
        const Index rows = Halves(capacity_.n, k).rows() + k;
        const Index size = capacity_.options.reals + 2 * round_up(capacity_.options.pairs, 2);
        return size_product(2 * rows, (2 * k + 2) * size + (2 * k + 1) * capacity_.terms) +
               kTile * (capacity_.terms + 1);
    }

    /// The room holds the coefficients of the terms, the borders, the complex systems and the real ones.
    void prepare() override {
        k_ = kernel_width(terms_->lower, terms_->upper);
        halves_ = Halves(capacity_.n, k_);
        double* const packed = room_ + kTile * capacity_.terms;
        borders_ = {reinterpret_cast<Pair*>(packed), (halves_.rows() + k_) * (2 * k_ + 1),
                    terms_->further_count()};
        factors_ = packed + round_up(2 * borders_.term_size * capacity_.terms, kTile);
        real_size_ = 2 * halves_.rows() * (2 * k_ + 2);
        with_bandwidth([&](auto width) STIFFRK_LAMBDA {
            for (Index t = 0; t < capacity_.terms; ++t)
                pack<width()>(t == 0 ? terms_->jacobian : terms_->further(t - 1), halves_,
                              borders_.packed + t * borders_.term_size);
        });
    }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        bool stable = true;
        for (int c = 0; c < couples() && stable; ++c) {
            auto* const coefficients = reinterpret_cast<ComplexEnds*>(room_);
            for (Index t = 0; t < capacity_.terms; ++t) {
                const std::complex<double> a = coefficient(t, member(c, 0));
                const std::complex<double> b = coefficient(t, member(c, 1));
                coefficients[t] = {TwoPairs{a.real(), a.real(), b.real(), b.real()},
                                   TwoPairs{a.imag(), a.imag(), b.imag(), b.imag()}};
            }
            with_bandwidth([&](auto width) STIFFRK_LAMBDA {
                stable = factor_ends<width()>(halves_, borders_, coefficients, couple(c));
            });
        }
        for (int k = 0; k < lone_reals() && stable; ++k) {
            auto* const coefficients = reinterpret_cast<RealEnds*>(room_);
            for (Index t = 0; t < capacity_.terms; ++t) coefficients[t] = {both(coefficient(t, k).real())};
            with_bandwidth([&](auto width) STIFFRK_LAMBDA {
                stable = factor_ends<width()>(halves_, borders_, coefficients, real_factors(k));
            });
        }
        return safe_or_declined(stable);
    }

    void solve(double* b) override {
        for (int k = 0; k < lone_reals(); ++k) solve_real(k, b + k * capacity_.stride);
        for (int c = 0; c < couples(); ++c) {
            const ComplexEnds::Side side{parts_of(member(c, 0), b), parts_of(member(c, 1), b)};
            with_bandwidth([&](auto width) STIFFRK_LAMBDA { solve_ends<width()>(halves_, couple(c), side); });
        }
    }

    void solve_real(int k, double* b) override {
        with_bandwidth([&](auto width) STIFFRK_LAMBDA {
            if (k < lone_reals()) return solve_ends<width()>(halves_, real_factors(k), b);
            // A partner's factors are the second quarter of each number.
            auto* const first = reinterpret_cast<RealEnds*>(couple(couples() - 1).entries);
            solve_ends<width()>(halves_, EndsArray<RealEnds, 4>{first + 1}, b);
        });
    }

    const char* name() const override { return "two-ended"; }
    LinearCosts costs() const override {
        const auto n = static_cast<double>(capacity_.n);
        const auto k = static_cast<double>(k_);
        return {n * (8 + 1.3 * k * k), n * (4 + 0.6 * k), 1, 1.25};
    }

  private:
    template <class Body>
    HWY_INLINE void with_bandwidth(const Body& body) const {
        if (k_ > 4)
            body(std::integral_constant<int, tuning::kWidestTwoEnded>());
        else
            with_constant<1, 4>(k_, body);
    }

    int couples() const { return (shifts_.pairs + 1) / 2; }
    int lone_reals() const { return std::max(0, shifts_.reals - shifts_.pairs % 2); }
    bool is_mixed(int c) const { return 2 * c + 1 == shifts_.pairs && shifts_.reals > 0; }
    /// The system in place m of a couple.
    int member(int c, int m) const {
        return m == 1 && is_mixed(c) ? shifts_.reals - 1
                                     : std::min(shifts_.reals + 2 * c + m, shifts_.systems() - 1);
    }
    EndsArray<RealEnds> real_factors(Index k) const {
        return {reinterpret_cast<RealEnds*>(factors_ + (4 * Index{couples()} + k) * real_size_)};
    }
    EndsArray<ComplexEnds> couple(Index c) const {
        return {reinterpret_cast<ComplexEnds*>(factors_ + 4 * c * real_size_)};
    }

    /// Of the identity for t = 0, and else of further term t - 1, in system k.
    std::complex<double> coefficient(Index t, int k) const {
        const std::complex<double> lambda = shift_of(shifts_, k);
        return t > 0 ? terms_->coefficient(t - 1, lambda) : terms_->mass.exists() ? 0 : lambda;
    }

    Index k_ = 1;
    Halves halves_;
    Borders borders_;
    double* factors_ = nullptr;
    Index real_size_ = 0;
};

}  // namespace

std::unique_ptr<Backend> make_two_ended(const Capacity& capacity) {
    return std::make_unique<TwoEndedBackend>(capacity);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(std::unique_ptr<Backend> make_two_ended_backend(const Capacity& capacity), make_two_ended,
                 capacity)
