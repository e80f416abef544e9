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

/// Column i lists the entries of row i off the diagonal, in order. The value is k for entry k of J, and -1 -
/// k for that of M. Also sets the slots of the diagonal entries.
SparseMatrix list_entries(const MatrixView& jacobian, const MatrixView& mass, IncompletePattern& p) {
    const auto source = [&](const auto& add) {
        const auto list = [&](Index i, Index j, Index k) {
            if (i != j)
                add(p.places[i], p.places[j], k);
            else if (k >= 0)
                p.jacobian_slots[k] = p.places[i];
            else
                p.mass_slots[-1 - k] = static_cast<int32_t>(p.mass_diagonal_at() + p.places[i]);
        };
        Index k = 0;
        jacobian.for_each_place([&](Index i, Index j) { list(i, j, k++); });
        k = 0;
        mass.for_each_place([&](Index i, Index j) { list(i, j, --k); });
    };
    return SparseMatrix::collect(p.n, source).transposed();
}

/// Marks the entries that neither M nor the elimination touches. Returns the width at which the sweeps cost
/// least.
int find_plain(const SparseMatrix& list, std::vector<uint8_t>& may_be_plain) {
    constexpr Index kOwnCost = 3;  // in plain entries
    const Index n = list.size();
    std::vector<int32_t> owner(n, -1);
    std::array<Index, 5> left_over{};
    for (int32_t i = 0; i < n; ++i) {
        for_each_in_column(list.view(), i, [&](Index k, double source) {
            if (source < 0) owner[k] = i;
            for (Index e = list.starts[k + 1] - 1; k < i && e >= list.starts[k] && list.rows[e] > k; --e)
                owner[list.rows[e]] = i;
        });
        std::array<Index, 2> counts{};
        for (Index e = list.starts[i]; e < list.starts[i + 1]; ++e) {
            const int32_t j = list.rows[e];
            counts[j > i ? 1 : 0] += may_be_plain[e] = owner[j] != i ? 1 : 0;
        }
        for (Index width = 0; width < std::ssize(left_over); ++width)
            left_over[width] += std::max(counts[0], width) + std::max(counts[1], width) - 2 * width;
    }
    const auto cost = [&](int width) { return 2 * n * width + kOwnCost * left_over[width]; };
    return std::min({0, 2, 3, 4}, [&](int a, int b) { return cost(a) < cost(b); });
}

/// Lays out row i. From here on an entry's column names it: from 0 up among the plain ones, and from -1 down
/// among the own.
void lay_out(int32_t i, SparseMatrix& list, const std::vector<uint8_t>& may_be_plain, IncompletePattern& p) {
    Index e = list.starts[i];
    for (const Index side : {0, 1}) {
        Index place = (2 * Index{i} + side) * p.width;
        const Index end = place + p.width;
        int32_t previous = -1;
        int32_t name = 0;
        for (; e < list.starts[i + 1] && (side == 1 || list.rows[e] < i); ++e) {
            const int32_t j = list.rows[e];
            if (j != previous && may_be_plain[e] != 0 && place < end) {
                p.plain[place] = j;
                name = static_cast<int32_t>(place++);
            } else if (j != previous) {
                p.own.columns.push_back(j);
                name = static_cast<int32_t>(-p.own.size());
            }
            previous = j;
            list.rows[e] = name;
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
    SparseMatrix list = list_entries(jacobian, mass, *this);
    if (2 * (5 * n + 4 + std::ssize(list.rows)) > INT32_MAX) throw std::bad_alloc();
    std::vector<uint8_t> may_be_plain(list.rows.size());
    width = find_plain(list, may_be_plain);
    plain.assign(2 * (n + 1) * width, static_cast<int32_t>(n));
    own.starts.reserve(2 * n + 3);
    for (int32_t i = 0; i < n; ++i) lay_out(i, list, may_be_plain, *this);
    own.starts.resize(2 * n + 3, static_cast<int32_t>(own.size()));
    list.view().for_each_entry([&](Index name, Index, double value) {
        const auto source = static_cast<Index>(value);
        if (source < 0)
            mass_slots[-1 - source] = static_cast<int32_t>(own_mass_at() - 1 - name);
        else
            jacobian_slots[source] =
                static_cast<int32_t>(name >= 0 ? plain_at() + name : own_at() - 1 - name);
    });
}

}  // namespace stiffrk
