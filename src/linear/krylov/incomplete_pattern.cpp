#include <numeric>

#include "linear/krylov/incomplete.hpp"
#include "linear/tuning.hpp"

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
    Listing list{std::vector<Index>(p.n + 2), {}};
    for_each([&](int32_t i, int32_t j, int32_t) { list.starts[i + 2] += i != j ? 1 : 0; });
    std::partial_sum(list.starts.begin(), list.starts.end(), list.starts.begin());
    if (2 * (p.n + list.starts.back()) > INT32_MAX) throw std::bad_alloc();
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

/// Sets owner[j] = i if the entry (i, j), should it exist, is an own one. Earlier rows are laid out.
void mark_own(const IncompletePattern& p, int32_t i, std::span<const Listing::Entry> row,
              std::vector<int32_t>& owner) {
    for (const auto [k, source] : row) {
        if (source < 0) owner[k] = i;
        if (k > i) continue;
        for (const IncompletePattern::Entries* part : {&p.plain, &p.own})
            for (Index e = part->starts[2 * k + 1]; e < part->starts[2 * k + 2]; ++e)
                owner[part->columns[e]] = i;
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
    plain.columns.reserve(list.entries.size());
    std::vector<int32_t> owner(n, -1);
    for (int32_t i = 0; i < n; ++i) {
        const std::span<Listing::Entry> row = list.row(i);
        mark_own(*this, i, row, owner);
        int32_t previous = -1;
        auto entry = row.begin();
        for (const Index end : {Index{i}, n}) {
            for (; entry != row.end() && entry->column < end; ++entry) {
                const bool is_own = owner[entry->column] == i;
                Entries& part = is_own ? own : plain;
                if (entry->column != previous) part.columns.push_back(previous = entry->column);
                // From here on it names the entry: from 0 up among the plain ones, and from -1 down among the
                // own.
                entry->column = static_cast<int32_t>(is_own ? -part.size() : part.size() - 1);
            }
            for (Entries* part : {&plain, &own}) part->starts.push_back(static_cast<int32_t>(part->size()));
        }
    }
    for (const auto [name, source] : list.entries) {
        if (source < 0)
            mass_slots[-1 - source] = static_cast<int32_t>(own_mass_at() - 1 - name);
        else
            jacobian_slots[source] =
                static_cast<int32_t>(name >= 0 ? plain_at() + name : own_at() - 1 - name);
    }
}

}  // namespace stiffrk
