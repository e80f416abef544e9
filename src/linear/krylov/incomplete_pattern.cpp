#include <numeric>

#include "linear/core/tuning.hpp"
#include "linear/krylov/incomplete.hpp"

namespace stiffrk {
namespace {

void place_rows(const Levels& levels, IncompletePattern& p) {
    const Index count = tuning::slabs_for(p.n, levels.count());
    std::vector<Index> cuts;
    for (Index k = 0; k <= count; ++k)
        cuts.push_back(*std::ranges::lower_bound(levels.starts, k * p.n / count));
    // An empty slab would let two of one colour touch.
    cuts.erase(std::unique(cuts.begin(), cuts.end()), cuts.end());
    int32_t row = 0;
    for (const int colour : {0, 1}) {
        for (Index k = std::ssize(cuts) - 1 - colour; k > 0; k -= 2) {
            p.slabs[colour].push_back({row, row + cuts[k] - cuts[k - 1]});
            for (Index at = cuts[k] - 1; at >= cuts[k - 1]; --at) p.places[levels.nodes[at]] = row++;
        }
    }
}

/// The entries off the diagonal, by rows and then by columns.
struct Listing {
    struct Entry {
        int32_t column;
        int32_t source;  ///< k for entry k of J, and -1 - k for that of M
    };
    std::span<Entry> row(Index i) { return {entries.data() + starts[i], entries.data() + starts[i + 1]}; }

    std::vector<Index> starts;
    std::vector<Entry> entries;
    std::vector<uint8_t> may_be_plain;
};

/// Also sets the slots of the diagonal entries.
Listing list_entries(const MatrixView& jacobian, const MatrixView& mass, IncompletePattern& p) {
    const auto for_each = [&](const auto& visit) {
        int32_t k = 0;
        jacobian.for_each_entry(
            [&](Index i, Index j, const double&) { visit(p.places[i], p.places[j], k++); });
        k = 0;
        mass.for_each_place([&](Index i, Index j) { visit(p.places[i], p.places[j], --k); });
    };
    Listing list{std::vector<Index>(p.n + 2), {}, {}};
    for_each([&](int32_t i, int32_t j, int32_t) { list.starts[i + 2] += i != j ? 1 : 0; });
    std::partial_sum(list.starts.begin(), list.starts.end(), list.starts.begin());
    if (2 * (5 * p.n + 4 + list.starts.back()) > INT32_MAX) throw std::bad_alloc();
    list.entries.resize(list.starts.back());
    for_each([&](int32_t i, int32_t j, int32_t source) {
        if (i != j)
            list.entries[list.starts[i + 1]++] = {j, source};
        else if (source >= 0)
            p.jacobian_slots[source] = i;
        else
            p.mass_slots[-1 - source] = static_cast<int32_t>(p.mass_diagonal_at() + i);
    });
    for (Index i = 0; i < p.n; ++i) std::ranges::sort(list.row(i), {}, &Listing::Entry::column);
    return list;
}

/// Marks the entries that neither M nor the elimination touches. Returns the width at which the sweeps cost
/// least.
int find_plain(Index n, Listing& list) {
    constexpr Index kOwnCost = 3;  // in plain entries
    list.may_be_plain.resize(list.entries.size());
    std::vector<int32_t> owner(n, -1);
    std::array<Index, 5> left_over{};
    for (int32_t i = 0; i < n; ++i) {
        for (const auto [k, source] : list.row(i)) {
            if (source < 0) owner[k] = i;
            for (Index e = list.starts[k + 1] - 1; k < i && e >= list.starts[k] && list.entries[e].column > k;
                 --e)
                owner[list.entries[e].column] = i;
        }
        std::array<Index, 2> counts{};
        for (Index e = list.starts[i]; e < list.starts[i + 1]; ++e) {
            const int32_t j = list.entries[e].column;
            counts[j > i ? 1 : 0] += list.may_be_plain[e] = owner[j] != i ? 1 : 0;
        }
        for (Index width = 0; width < std::ssize(left_over); ++width)
            left_over[width] += std::max(counts[0], width) + std::max(counts[1], width) - 2 * width;
    }
    const auto cost = [&](int width) { return 2 * n * width + kOwnCost * left_over[width]; };
    return std::min({0, 2, 3, 4}, [&](int a, int b) { return cost(a) < cost(b); });
}

/// Lays out row i. From here on an entry's column names it: from 0 up among the plain ones, and from -1 down
/// among the own.
void lay_out(int32_t i, Listing& list, IncompletePattern& p) {
    Index e = list.starts[i];
    for (const Index side : {0, 1}) {
        Index place = (2 * Index{i} + side) * p.width;
        const Index end = place + p.width;
        int32_t previous = -1;
        int32_t name = 0;
        for (; e < list.starts[i + 1] && (side == 1 || list.entries[e].column < i); ++e) {
            const int32_t j = list.entries[e].column;
            if (j != previous && list.may_be_plain[e] != 0 && place < end) {
                p.plain[place] = j;
                name = static_cast<int32_t>(place++);
            } else if (j != previous) {
                p.own.columns.push_back(j);
                name = static_cast<int32_t>(-p.own.size());
            }
            previous = j;
            list.entries[e].column = name;
        }
        p.own.starts.push_back(static_cast<int32_t>(p.own.size()));
    }
}

}  // namespace

IncompletePattern::IncompletePattern(const MatrixView& jacobian, const MatrixView& mass, const Levels& levels)
    : n(jacobian.rows),
      places(n),
      jacobian_slots(jacobian.column_starts[n]),
      mass_slots(mass.exists() ? mass.column_starts[n] : 0) {
    place_rows(levels, *this);
    Listing list = list_entries(jacobian, mass, *this);
    width = find_plain(n, list);
    plain.assign(2 * (n + 1) * width, static_cast<int32_t>(n));
    own.starts.reserve(2 * n + 3);
    for (int32_t i = 0; i < n; ++i) lay_out(i, list, *this);
    own.starts.resize(2 * n + 3, static_cast<int32_t>(own.size()));
    for (const auto [name, source] : list.entries) {
        if (source < 0)
            mass_slots[-1 - source] = static_cast<int32_t>(own_mass_at() - 1 - name);
        else
            jacobian_slots[source] =
                static_cast<int32_t>(name >= 0 ? plain_at() + name : own_at() - 1 - name);
    }
}

}  // namespace stiffrk
