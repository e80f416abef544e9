#include "methods/tableau/setup/tableau.hpp"

#include <bit>
#include <cstdint>
#include <utility>

namespace stiffrk::tableau {
namespace {

/// Bit j stands for stage j.
using StageSet = uint64_t;

StageSet only(int stage) { return StageSet{1} << stage; }

std::vector<int> members(StageSet set) {
    std::vector<int> stages;
    for (; set != 0; set &= set - 1) stages.push_back(std::countr_zero(set));
    return stages;
}

/// For each stage: itself, and all on which it depends directly or through others.
std::vector<StageSet> dependencies(const Matrix& a) {
    const int s = length(a);
    std::vector<StageSet> sets(s);
    for (int i = 0; i < s; ++i)
        for (int j = 0; j < s; ++j)
            if (i == j || a[i][j].high != 0) sets[i] |= only(j);
    for (int j = 0; j < s; ++j)
        for (StageSet& set : sets)
            if ((set & only(j)) != 0) set |= sets[j];
    return sets;
}

}  // namespace

Tableau from_coefficients(Matrix a, Vector b) {
    Vector c = times(a, Vector(b.size(), 1));
    return {std::move(a), std::move(b), std::move(c)};
}

Tableau with_stages(const Tableau& tableau, const std::vector<int>& stages) {
    const auto pick = [&](const Vector& x) { return x.empty() ? x : entries(x, stages); };
    return {submatrix(tableau.a, stages), pick(tableau.b), pick(tableau.c), pick(tableau.embedded),
            pick(tableau.diagonal)};
}

std::vector<int> needed_stages(const Matrix& a, const Vector& weights) {
    const std::vector<StageSet> sets = dependencies(a);
    StageSet needed = 0;
    for (int i = 0; i < length(a); ++i)
        if (weights[i].high != 0) needed |= sets[i];
    return members(needed);
}

std::vector<std::vector<int>> coupled_groups(const Matrix& a) {
    const int s = length(a);
    const std::vector<StageSet> sets = dependencies(a);
    std::vector<std::vector<int>> groups;
    StageSet done = 0;
    for (int pass = 0; pass <= s; ++pass) {
        for (int i = 0; i < s; ++i) {
            if ((done & only(i)) != 0 || (pass == 0 && norm(a[i]) != 0)) continue;
            StageSet group = 0;
            for (int j = 0; j < s; ++j)
                if (sets[j] == sets[i]) group |= only(j);
            if ((sets[i] & ~done) != group) continue;
            groups.push_back(members(group));
            done |= group;
        }
    }
    return groups;
}

}  // namespace stiffrk::tableau
