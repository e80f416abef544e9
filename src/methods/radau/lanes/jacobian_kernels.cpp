// Moves the lanes that want a Jacobian together, so that the callback works for them alone, and back.
#include "methods/radau/lanes/lanes.hpp"

#define STIFFRK_KERNELS "methods/radau/lanes/jacobian_kernels.cpp"
#include "simd/each_target.hpp"

#include "methods/radau/formulas-inl.hpp"
#include "methods/radau/lanes/real-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// For each set of lanes, four bits for each lane of the result: the lane that it is taken from.
struct Shuffles {
    uint32_t together[1 << kWidth]{};
    uint32_t apart[1 << kWidth]{};

    constexpr Shuffles() {
        for (uint32_t set = 0; set < 1U << kWidth; ++set) {
            for (uint32_t lane = 0, rank = 0; lane < kWidth; ++lane) {
                if ((set >> lane & 1) == 0) continue;
                together[set] |= lane << 4 * rank;
                apart[set] |= rank++ << 4 * lane;
            }
        }
    }
};
constexpr Shuffles kShuffles;

HWY_INLINE auto unpack(uint32_t shuffle) {
    const Bits d;
    return hn::IndicesFromVec(
        Wide(), hn::And(hn::Set(d, shuffle) >> hn::ShiftLeft<2>(hn::Iota(d, 0)), hn::Set(d, 7)));
}

using F = RadauFormulas<kLaneStages, Wide>;

/// Newton's iteration contracts faster with J from the middle stage. The last polynomial predicts that
/// point, up to this many of its own lengths ahead. A first step and a retry take J at y itself.
constexpr double kFurthestAhead = 2;
HWY_INLINE Mask looks_ahead(Rows s) { return hn::AndNot(s.is(row::accepted, 0), s.is(row::rejected, 0)); }

Index gather(Lanes& lanes) {
    const Wide d;
    const Index n = lanes.n;
    const Index ld = lanes.ld;
    const Index parameters = lanes.problem.parameters;
    const Columns side = lanes.side;
    Index count = 0;
    bool any_new = false;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Rows s{lanes.block(b)};
        const Mask wanted = s.is(row::wants_jacobian, 1);
        const uint8_t bits = lanes.wanted[b] = bits_of(wanted);
        if (bits == 0) continue;
        any_new |= any(hn::And(wanted, s.is(row::steps, 0)));
        const auto shuffle = unpack(kShuffles.together[bits]);
        const auto put = [&](V v, double* to)
                             STIFFRK_LAMBDA { hn::StoreU(hn::TableLookupLanes(v, shuffle), d, to + count); };
        const V ahead = hn::IfThenElseZero(
            looks_ahead(s),
            hn::Min(all(F::kMethod.c[1]) * s[row::h] * s[row::per_h_old], all(kFurthestAhead)));
        put(hn::MulAdd(ahead, all(lanes.direction) * s[row::h_accepted], all(lanes.origin) + s[row::t]),
            side.t);
        const Rows y = s + row::count;
        for (Index i = 0; i < n; ++i)
            put(y[i] + F::beyond(F::load_group((y + n + i).first, n * kWidth), ahead), side.y + i * ld);
        const Rows given{lanes.stages[0].parameters + b * kWidth, ld};
        for (Index i = 0; i < parameters; ++i) put(given[i], side.parameters + i * ld);
        count += count_of(wanted);
    }
    lanes.any_new = any_new;
    // The rows of t, y and the parameters follow each other. Their last tile is filled with the first column.
    for (Index k = count; k < round_up(count, kTile); k += kWidth)
        for (Index r = 0; r <= n + parameters; ++r) hn::StoreU(all(side.t[r * ld]), d, side.t + r * ld + k);
    return count;
}

void divide(Lanes& lanes, Index columns) {
    const Index n = lanes.n;
    for (Index k = 0; k < columns; k += kWidth) {
        const Rows f{lanes.side.f + k, lanes.ld};
        for (Index j = 0; j < n; ++j) {
            const Rows column = Rows{lanes.matrix + k, lanes.ld} + j * n;
            const V per_increment = all(1) / Rows{lanes.increments + k, lanes.ld}[j];
            for (Index i = 0; i < n; ++i) column.set(i, (column[i] - f[i]) * per_increment);
        }
    }
}

bool find_flaws(const Lanes& lanes, Index columns, double* f, double* flaws) {
    V total = all(0);
    for (Index k = 0; k < columns; k += kWidth) {
        V sum = all(0);
        for (Index i = 0; i < lanes.n; ++i) sum = hn::Or(sum, Rows{f + k, lanes.ld}[i] * all(0));
        Rows{flaws + k}.set(0, sum);
        total = total + sum;
    }
    return any(hn::Not(total == all(0)));
}

void sum_terms(const Lanes& lanes, Index columns, double* terms) {
    const Index n = lanes.n;
    for (Index k = 0; k < columns; k += kWidth) {
        const Rows matrix{lanes.matrix + k, lanes.ld};
        const Rows y{lanes.side.y + k, lanes.ld};
        for (Index i = 0; i < n; ++i) {
            V sum = hn::Abs(Rows{lanes.side.f + k, lanes.ld}[i]);
            for (Index j = 0; j < n; ++j) sum = sum + hn::Abs(matrix[i + j * n] * y[j]);
            Rows{terms + k, lanes.ld}.set(i, sum);
        }
    }
}

bool has_new_entries(const Lanes& lanes, Index columns) {
    V seen = all(0);
    for (Index k = 0; k < columns; k += kWidth) {
        const Rows matrix{lanes.matrix + k, lanes.ld};
        for (const int32_t entry : lanes.pattern.absent) seen = hn::Or(seen, matrix[entry]);
    }
    return any(hn::Not(seen == all(0)));
}

bool scatter(Lanes& lanes, Index columns) {
    const Wide d;
    const Index ld = lanes.ld;
    const std::span<const int32_t> entries = lanes.pattern.entries;
    double* const matrix = lanes.matrix;
    bool unusable = false;
    Index count = 0;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        if (lanes.wanted[b] == 0) continue;
        const Rows s{lanes.block(b)};
        const Mask wanted = s.is(row::wants_jacobian, 1);
        const auto shuffle = unpack(kShuffles.apart[lanes.wanted[b]]);
        const auto get = [&](const double* from) STIFFRK_LAMBDA {
            return hn::TableLookupLanes(hn::LoadU(d, from + count), shuffle);
        };
        const Rows jacobian = s + lanes.jacobian;
        V sum = all(0);
        for (Index e = 0; e < std::ssize(entries); ++e) {
            const V value = get(matrix + entries[e] * ld);
            sum = hn::Or(sum, value * all(0));
            jacobian.set(e, wanted, value);
        }
        Mask bad = hn::AndNot(sum == all(0), wanted);
        s.set(row::setback, bad, static_cast<double>(Setback::jacobian_not_finite));
        if (const Mask fresh = hn::And(wanted, s.is(row::steps, 0)); any(fresh)) {
            sum = all(0);
            for (Index i = 0; i < lanes.n; ++i) {
                const V f = get(lanes.side.f + i * ld);
                sum = taint(sum, f);
                s.set(lanes.slope + i, fresh, f);
            }
            const Mask bad_f = hn::AndNot(sum == all(0), fresh);
            s.set(row::setback, bad_f, static_cast<double>(Setback::rhs_not_finite));
            bad = hn::Or(bad, bad_f);
        }
        s.set(row::phase, bad, phase::failed);
        unusable |= any(bad);
        s.set(row::wants_jacobian, all(0));
        s.set(row::fresh, wanted, one_where(hn::Not(looks_ahead(s))));
        s.count(row::jacobians, wanted);
        count += count_of(wanted);
    }
    for (Index k = 0; lanes.problem.jacobian != nullptr && k < columns; k += kWidth)
        for (const int32_t entry : entries) Rows{matrix + k, ld}.set(entry, all(0));
    return unusable;
}

void fingerprint(Lanes& lanes, Index columns, uint64_t* words) {
    const Bits d;
    const Index size = lanes.n * lanes.n;
    for (Index k = 0; k < columns; k += kWidth) {
        const Rows matrix{lanes.matrix + k, lanes.ld};
        for (Index first = 0; first < size; first += 64) {
            auto word = hn::Zero(d);
            auto bit = hn::Set(d, 1);
            for (Index e = first; e < std::min(size, first + 64); ++e) {
                word = hn::Or(word, hn::IfThenZeroElse(hn::RebindMask(d, matrix.is(e, 0)), bit));
                bit = hn::Add(bit, bit);
                matrix.set(e, all(0));
            }
            hn::StoreU(word, d, words + first / 64 * lanes.ld + k);
        }
    }
}

}  // namespace

void fill_jacobian_kernels(LaneKernels& kernels) {
    kernels.gather = gather;
    kernels.divide = divide;
    kernels.find_flaws = find_flaws;
    kernels.sum_terms = sum_terms;
    kernels.has_new_entries = has_new_entries;
    kernels.scatter = scatter;
    kernels.fingerprint = fingerprint;
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(void choose_jacobian_kernels(LaneKernels& kernels), fill_jacobian_kernels, kernels)
