// The automatic choice on sparse Jacobians, given in full and by their pattern. The work is that of a step:
// a new J, one factorisation, and the solves of a Rosenbrock method or of Radau IIA with 3 or 7 stages.
//
//   bench_chemistry [--without SOLVER] [PATTERN...]
//
// A pattern is tree-N (a degradation mechanism with a few radicals), random-N (heavy fill), grid-N (five
// points on an N by N square), or a file with n and then pairs of a row and a column, from 0.
#include <chrono>
#include <cstdio>
#include <fstream>
#include <random>
#include <set>
#include <string>

#include "linear/select.hpp"

namespace stiffrk::bench {
namespace {

struct Pattern {
    int n = 0;
    std::set<std::pair<int, int>> places;  ///< column and row

    void react(std::initializer_list<int> reactants, std::initializer_list<int> products) {
        for (const int j : reactants) {
            for (const int i : reactants) places.insert({j, i});
            for (const int i : products) places.insert({j, i});
        }
    }
};

Pattern make_pattern(const std::string& name) {
    Pattern p;
    std::mt19937 random(1);
    const auto below = [&](int end) { return static_cast<int>(random() % end); };
    const auto size = [&] { return std::stoi(name.substr(name.find('-') + 1)); };
    if (name.starts_with("tree-")) {
        p.n = size();
        const int radicals = std::min(8, 2 + p.n / 10);
        for (int i = 1; i < p.n; ++i)
            for (int k = 0; k < 2; ++k)
                p.react({i, below(radicals)}, {std::max(0, i - 1 - below(12)), below(radicals)});
    } else if (name.starts_with("random-")) {
        p.n = size();
        for (int i = 0; i < p.n; ++i) p.react({i, below(p.n)}, {below(p.n), below(p.n)});
    } else if (name.starts_with("grid-")) {
        const int side = size();
        p.n = side * side;
        for (int i = 0; i < p.n; ++i) {
            if (i % side > 0) p.react({i, i - 1}, {});
            if (i >= side) p.react({i, i - side}, {});
        }
    } else {
        std::ifstream file(name);
        file >> p.n;
        for (int i = 0, j = 0; file >> i >> j;) p.places.insert({j, i});
    }
    for (int i = 0; i < p.n; ++i) p.places.insert({i, i});
    return p;
}

/// A diagonally dominant J in both storages.
struct Matrices {
    explicit Matrices(const Pattern& p) : full(Index{p.n} * p.n), starts(p.n + 1) {
        for (const auto& [j, i] : p.places) {
            values.push_back(i == j ? -2.0 : std::sin(i + 3.0 * j + 1) / p.n);
            full[i + Index{j} * p.n] = values.back();
            rows.push_back(i);
            starts[j + 1] = static_cast<int32_t>(rows.size());
        }
    }
    Buffer full;
    std::vector<int32_t> starts, rows;
    std::vector<double> values;
};

double seconds_for(int count, const auto& work) {
    const auto start = std::chrono::steady_clock::now();
    for (int k = 0; k < count; ++k) work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// The best of some rounds of about a millisecond.
double microseconds(const auto& work) {
    const int count = 1 + static_cast<int>(1e-3 / seconds_for(1, work));
    double best = INFINITY;
    for (int round = 0; round < 5; ++round) best = std::min(best, seconds_for(count, work) / count);
    return 1e6 * best;
}

void measure(const Pencil& pencil, int pairs, std::string_view without) {
    Shifts shifts{.reals = 1, .pairs = pairs};
    shifts.values.fill(1.5);
    const Buffer b(shifts.planes() * pencil.stride());
    std::unique_ptr<LinearSolver> solver;
    const auto factor = [&] {
        solver->jacobian_changed();
        solver->factor(shifts);
    };
    const auto solves = [&] {
        for (int k = 0; k < (pairs == 0 ? 4 : 3); ++k) {
            for (int plane = 0; plane < shifts.planes(); ++plane)
                std::fill_n(&b[plane * pencil.stride()], pencil.size(), 1.0);
            solver->solve(b.data());
        }
        if (pairs > 0) solver->solve_real(0, b.data());
    };
    const auto step = [&] { factor(), solves(); };

    // The first steps include the analysis and the generation of code. Slow ones are extrapolated.
    constexpr int kFirstSteps = 300;
    double first = seconds_for(1, [&] {
        solver = make_linear_solver(pencil, {.reals = 1, .pairs = pairs, .choice = {.without = without}});
        solver->reset();
        step();
    });
    const bool is_slow = seconds_for(1, step) > 3e-4 && solver->name() != std::string_view("generated");
    first += is_slow ? kFirstSteps * seconds_for(1, step) : seconds_for(kFirstSteps, step);
    if (!is_slow) seconds_for(kFirstSteps, step);
    const double factoring = microseconds(factor), solving = microseconds(solves);
    std::printf(" %-13s %9.2f %9.2f %9.2f %9.2f %9.0f %7.0f\n", solver->name(), factoring, solving,
                factoring + solving, 1e6 * first / kFirstSteps, solver->costs().factor_with(pairs),
                solver->costs().solve_with(pairs));
}

}  // namespace
}  // namespace stiffrk::bench

int main(int argc, char** argv) {
    using namespace stiffrk;
    std::vector<std::string> names(argv + 1, argv + argc);
    std::string without;
    if (names.size() >= 2 && names[0] == "--without") {
        without = names[1];
        names.erase(names.begin(), names.begin() + 2);
    }
    if (names.empty())
        names = {"tree-5",    "tree-10",   "tree-20",    "tree-74",    "tree-200", "tree-1000", "random-12",
                 "random-24", "random-60", "random-150", "random-400", "grid-8",   "grid-16",   "grid-31"};
    std::printf(
        "Microseconds; \"first\" is the mean of the first steps. The last two are the estimates in "
        "cycles.\n");
    std::printf("%-16s %6s %-8s %-13s %9s %9s %9s %9s %9s %7s\n", "pattern", "stages", "storage", "solver",
                "factor", "solves", "step", "first", "factor", "solve");
    for (const std::string& name : names) {
        const bench::Pattern pattern = bench::make_pattern(name);
        bench::Matrices m(pattern);
        const Index n = pattern.n;
        for (const int pairs : {0, 1, 3})
            for (const bool is_declared : {false, true}) {
                if (is_declared && !kHaveSparseSolver) continue;
                std::printf("%-16s %6d %-8s", name.c_str(), 1 + 2 * pairs, is_declared ? "declared" : "full");
                const MatrixView jacobian =
                    is_declared ? MatrixView::sparse(m.values.data(), n, m.starts.data(), m.rows.data())
                                : MatrixView::full(m.full.data(), n, n, n);
                bench::measure({jacobian, {}, {}}, pairs, without);
            }
    }
}
