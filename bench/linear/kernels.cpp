// The real and the complex system of a RADAU5 step, factored and solved by us and by LAPACK, against size and
// bandwidth. Rates count the operations of plain elimination without row swaps, whatever is really done.
#include <complex>
#include <functional>
#include <random>
#include <thread>

#include "linear/select.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/harness/options.hpp"
#include "tests/support/lapack_solves.hpp"

namespace {

using namespace stiffrk;
using namespace stiffrk::bench;

constexpr const char* usage =
    "usage: bench_kernels [--part full|band] [--largest N] [--format text|csv|json] [SIZE...]\n"
    "A size is that of a full matrix, or with --part band the lower and upper bandwidth.";
constexpr int kBandSize = 2000;
constexpr Shifts kShifts{1, 1, {3.6, 2.7, 3.1}};

/// Independent chains of multiply-adds on the widest vectors that the processor has. Returns the operations.
double multiply_add_chains() {
    using Vector = double __attribute__((vector_size(__BIGGEST_ALIGNMENT__)));
    constexpr int kChains = 12, kLength = 200000, kLanes = sizeof(Vector) / sizeof(double);
    volatile double opaque = 0.5;
    const Vector half = Vector{} + opaque;
    Vector chains[kChains];
    for (int k = 0; k < kChains; ++k) chains[k] = half + k;
    for (int i = 0; i < kLength; ++i)
#pragma GCC unroll 12
        for (Vector& chain : chains) chain = chain * half + half;
    for (const Vector& chain : chains)
        for (int lane = 0; lane < kLanes; ++lane) opaque = chain[lane];
    return 2.0 * kChains * kLength * kLanes;
}

/// In GFlop/s: of one core, and of two at once, which tells whether they share their arithmetic units.
std::array<double, 2> peak_rates() {
    constexpr int kRepeats = 20;  // hides the start of the second thread
    double operations = 0;
    const auto one = [&] { operations = multiply_add_chains(); };
    const auto two = [] {
        const auto repeat = [] {
            for (int k = 0; k < kRepeats; ++k) multiply_add_chains();
        };
        const std::jthread other(repeat);
        repeat();
    };
    const auto best = [](const auto& action) {
        return best_runs(1, [&](std::size_t) { return Run{seconds_of(action)}; }, {3, 0.7})[0].seconds;
    };
    const double alone = best(one), together = best(two);
    return {1e-9 * operations / alone, 2e-9 * kRepeats * operations / together};
}

/// lambda I - J for LAPACK, assembled beforehand so that `factor` only has to copy it.
template <class Value>
class LapackSystem {
  public:
    LapackSystem(const MatrixView& jacobian, bool full, Value lambda)
        : full_(full),
          n_(static_cast<int>(jacobian.rows)),
          width_(static_cast<int>(jacobian.lower)),
          ld_(full ? n_ : 3 * width_ + 1),
          matrix_(Index{ld_} * n_),
          factors_(matrix_),
          side_(n_),
          pivots_(2 * n_) {
        jacobian.for_each_entry([&](Index i, Index j, double value) {
            matrix_[j * ld_ + (full ? i : 2 * width_ + i - j)] = (i == j ? lambda : Value{}) - value;
        });
    }
    void factor() {
        factors_ = matrix_;
        if (full_)
            (kReal ? dgetrf_ : zgetrf_)(&n_, &n_, doubles(factors_), &ld_, pivots_.data(), &info_);
        else
            (kReal ? dgbtrf_ : zgbtrf_)(&n_, &n_, &width_, &width_, doubles(factors_), &ld_, pivots_.data(),
                                        &info_);
        if (info_ != 0) throw std::runtime_error("LAPACK failed");
    }
    void solve() {
        const LapackInt one = 1;
        std::ranges::fill(side_, 1.0);
        if (full_)
            (kReal ? dgetrs_ : zgetrs_)("N", &n_, &one, doubles(factors_), &ld_, pivots_.data(),
                                        doubles(side_), &n_, &info_, 1);
        else
            (kReal ? dgbtrs_ : zgbtrs_)("N", &n_, &width_, &width_, &one, doubles(factors_), &ld_,
                                        pivots_.data(), doubles(side_), &n_, &info_, 1);
    }
    [[nodiscard]] Value first_unknown() const { return side_[0]; }

  private:
    static constexpr bool kReal = std::is_same_v<Value, double>;
    static double* doubles(std::vector<Value>& values) { return reinterpret_cast<double*>(values.data()); }

    bool full_;
    LapackInt n_, width_, ld_, info_ = 0;
    std::vector<Value> matrix_, factors_, side_;
    std::vector<int> pivots_;
};

/// The best time of each action, in batches that are long enough for the clock.
std::vector<Run> time_each(const std::vector<std::function<void()>>& actions) {
    std::vector<int> batches;
    for (const auto& action : actions) {
        double once = busy_seconds_of(action);
        if (once < 1e-3) once = busy_seconds_of(action);
        batches.push_back(1 + static_cast<int>(3e-4 / once));
    }
    return best_runs(actions.size(),
                     [&](std::size_t k) {
                         return Run{busy_seconds_of([&] {
                                        for (int i = 0; i < batches[k]; ++i) actions[k]();
                                    }) /
                                    batches[k]};
                     },
                     {4, 0.2});
}

/// A row of the table. A complex operation counts as four real ones.
std::vector<Cell> measure(int n, int width, bool full, double peak) {
    std::vector<double> values(Index{n} * (full ? n : 2 * width + 1));
    Pencil pencil;
    pencil.jacobian =
        full ? MatrixView::full(values.data(), n, n, n) : MatrixView::band(values.data(), n, width, width);
    std::mt19937 random(1);
    std::uniform_real_distribution<double> entry(-1, 1);
    pencil.jacobian.for_each_entry([&](Index i, Index j, double) {
        pencil.jacobian.column(j)[i] = entry(random) - (i == j ? 2 * std::sqrt(2.0 * width + 1) : 0);
    });

    const auto solver = make_linear_solver(pencil, {.reals = 1, .pairs = 1});
    solver->reset();
    const Index stride = pencil.stride();
    const Buffer b(3 * stride), ones(3 * stride);
    std::fill_n(ones.data(), n, 1.0), std::fill_n(ones.data() + stride, n, 1.0);
    LapackSystem<double> real(pencil.jacobian, full, kShifts.values[0]);
    LapackSystem<std::complex<double>> complex(pencil.jacobian, full, {kShifts.values[1], kShifts.values[2]});
    const std::vector<Run> runs = time_each({
        [&] { solver->jacobian_changed(), solver->factor(kShifts); },
        [&] { real.factor(), complex.factor(); },
        [&] { std::copy_n(ones.data(), 3 * stride, b.data()), solver->solve(b.data()); },
        [&] { real.solve(), complex.solve(); },
    });
    if (!(std::abs(b[0] - real.first_unknown()) +
              std::abs(std::complex(b[stride], b[2 * stride]) - complex.first_unknown()) <
          1e-12))
        throw std::runtime_error("the solutions differ at n = " + std::to_string(n));

    double operations = 0;
    for (int k = 0; k < n; ++k) {
        const double reach = std::min(width, n - 1 - k);
        operations += 5 * (1 + reach + 2 * reach * reach);
    }
    const double rate = 1e-9 * operations / runs[0].seconds;
    return {1.0 * (full ? n : width),
            1e6 * runs[0].seconds,
            1e6 * runs[1].seconds,
            1e6 * runs[2].seconds,
            1e6 * runs[3].seconds,
            rate,
            1e-9 * operations / runs[1].seconds,
            rate / peak};
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--part", ""}, {"--largest", "2000"}, {"--format", "text"}};
    std::vector<int> given;
    for (const std::string& word : parse_options(words, options, usage)) {
        if (!matches(word, "^[1-9][0-9]{0,3}$")) throw std::runtime_error(usage);
        given.push_back(std::stoi(word));
    }
    const Format format = format_named(options["--format"], usage);
    if (!matches(options["--part"], "^(full|band)?$")) throw std::runtime_error(usage);
    if (!given.empty() && options["--part"].empty()) options["--part"] = "full";
    const int largest = std::stoi(options["--largest"]);

    // Both sides of each change of kernel.
    const std::vector<int> sizes = {1,  2,  3,   4,   5,   6,   7,   8,   9,   10,  12,  13,   14,   16,
                                    17, 20, 24,  25,  28,  32,  33,  40,  48,  50,  56,  64,   65,   72,
                                    80, 96, 128, 129, 160, 200, 256, 320, 400, 512, 700, 1000, 1499, 1500};
    const std::vector<int> widths = {1,  2,  3,  4,  5,  6,  7,  8,  9,   12,  13, 16,
                                     17, 24, 32, 48, 64, 65, 96, 97, 128, 200, 400};
    const auto [peak, two_peaks] = peak_rates();
    std::vector<Table> tables = {
        {"peak", {"gflops", "two_thread_gflops", "band_size"}, {{peak, two_peaks, 1.0 * kBandSize}}}};
    for (const bool full : {true, false}) {
        if (options["--part"] == (full ? "band" : "full")) continue;
        tables.push_back({full ? "full" : "band",
                          {"size", "factor_us", "lapack_factor_us", "solve_us", "lapack_solve_us", "gflops",
                           "lapack_gflops", "share_of_peak"}});
        for (const int size : !given.empty() ? given : full ? sizes : widths)
            if (size <= largest)
                tables.back().rows.push_back(
                    full ? measure(size, size - 1, true, peak)
                         : measure(kBandSize, std::min(size, kBandSize - 1), false, peak));
    }
    print(tables, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
