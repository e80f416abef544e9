// Seeded random pencils in guarded storage, and LAPACK's solutions of their systems.
#pragma once

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <complex>
#include <deque>
#include <random>
#include <vector>

#include "linear/core/backend.hpp"
#include "linear/select.hpp"
#include "simd/targets.hpp"
#include "support/lapack_solves.hpp"
// After targets.hpp.
#include <hwy/targets.h>

namespace stiffrk::tests {

/// Runs each test once for every instruction set that both the library and the processor have.
class EachTarget : public testing::TestWithParam<int64_t> {
  protected:
    void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
    void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};
#define STIFFRK_INSTANTIATE_FOR_TARGETS(suite)                                                \
    INSTANTIATE_TEST_SUITE_P(, suite, testing::ValuesIn(hwy::SupportedAndGeneratedTargets()), \
                             [](const auto& instance) { return hwy::TargetName(instance.param); })
#define STIFFRK_FOR_TARGETS(suite) \
    using suite = EachTarget;      \
    STIFFRK_INSTANTIATE_FOR_TARGETS(suite)

struct Band {
    Index lower, upper;
};
/// In place of a band: full storage, or no matrix at all.
inline constexpr Band kFull{-1, -1}, kAbsent{-2, -2};

/// A matrix whose storage ends at an unreadable page. The unused corners of a band, and the rows between the
/// columns of a full matrix, hold NaN and junk.
class GuardedMatrix {
  public:
    GuardedMatrix(Index rows, Index columns, Band band) {
        const Index ld = band.lower < 0 ? rows + rows % 3 : band.lower + band.upper + 1;
        const Index count = band.lower < 0 ? ld * (columns - 1) + rows : ld * columns;
        const Index page = sysconf(_SC_PAGESIZE);
        bytes_ = round_up(8 * count, page) + page;
        block_ = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (block_ == MAP_FAILED) throw std::bad_alloc();
        double* const first = static_cast<double*>(block_);
        double* const end = first + (bytes_ - page) / 8;
        EXPECT_EQ(mprotect(end, page, PROT_NONE), 0);
        for (double* p = first; p < end; ++p) *p = (end - p) % 4 == 0 ? -7e77 : NAN;
        view = band.lower < 0 ? MatrixView::full(end - count, rows, columns, ld)
                              : MatrixView::band(end - count, rows, band.lower, band.upper);
    }
    GuardedMatrix(const GuardedMatrix&) = delete;
    GuardedMatrix& operator=(const GuardedMatrix&) = delete;
    ~GuardedMatrix() { munmap(block_, bytes_); }

    MatrixView view;

  private:
    void* block_;
    Index bytes_;
};

inline void assign(const MatrixView& matrix, const auto& entry) {
    matrix.for_each_entry([&](Index i, Index j, double) { matrix.column(j)[i] = entry(i, j); });
}

inline std::vector<double> to_vector(const Buffer& b) { return {b.data(), b.data() + b.size()}; }

struct Shape {
    Index n;
    Band band = kFull;
    Band mass = kAbsent;
    int couplings = 0;
    Index m2 = 0;  ///< n beside a band
    int reals = 1, pairs = 1;
};

/// A pencil with its shifts. Whatever the `fill_` functions write is well conditioned.
class TestPencil {
  public:
    explicit TestPencil(const Shape& what) : shape(what), random_(1000 * what.n + what.band.lower) {
        const auto add = [&](Index columns, Band band) {
            return matrices_.emplace_back(shape.n, columns, band).view;
        };
        pencil.jacobian = add(shape.n, shape.band);
        if (shape.mass.lower != kAbsent.lower) {
            pencil.mass = add(shape.n, shape.mass);
            fill(pencil.mass, 1, 0.3);
        }
        for (int k = 0; k < shape.couplings; ++k) pencil.couplings.push_back(add(shape.m2, shape.band));
        fill_dominant();
        draw_shifts(shape.reals, shape.pairs);
    }

    double uniform(double low, double high) { return low + (high - low) * (random_() / 4294967296.0); }
    Index below(Index end) { return static_cast<Index>(random_() % end); }
    double& J(Index i, Index j) const { return pencil.jacobian.column(j)[i]; }

    void draw_shifts(int reals, int pairs) {
        shifts = {.reals = reals, .pairs = pairs};
        for (int k = 0; k < shifts.planes(); ++k) shifts.values[k] = uniform(1, 3);
    }

    /// No row swap is needed. J and the couplings hold zeros outside `filled`.
    void fill_dominant(Band filled = kFull) {
        fill(pencil.jacobian, -1, 1.5, filled);
        for (const MatrixView& coupling : pencil.couplings) fill(coupling, 0, 0.3, filled);
    }

    /// Makes rows i and j trade places: with M = I, the first shift leaves zeros on their diagonal.
    void force_swap(Index i, Index j) {
        J(i, i) = J(j, j) = shifts.values[0];
        J(i, j) = uniform(50, 100), J(j, i) = -uniform(50, 100);
    }
    /// Pairs the rows across the widest distance that the band allows, or at random in a full matrix.
    void force_swaps() {
        const Index n = shape.n;
        if (shape.band.lower < 0) {
            std::vector<Index> rows(n);
            for (Index i = 0; i < n; ++i) rows[i] = i, std::swap(rows[i], rows[below(i + 1)]);
            for (Index i = 0; i + 1 < n; i += 2) force_swap(rows[i], rows[i + 1]);
        } else if (const Index d = std::min(pencil.jacobian.lower, pencil.jacobian.upper); d > 0) {
            for (Index i = 0; i + d < n; ++i)
                if (i / d % 2 == 0) force_swap(i, i + d);
        }
    }

    /// Reactions with rates over five decades: about four entries a row, and a few species that meet many.
    void fill_chemistry() {
        assign(pencil.jacobian, [](Index, Index) { return 0.0; });
        for (Index k = 0; k < 3 * shape.n; ++k) {
            const Index from = below(k % 6 == 0 ? 3 : shape.n), to = below(k % 6 == 1 ? 3 : shape.n);
            const double rate = std::pow(10.0, uniform(-2, 3));
            J(from, from) -= rate;
            if (to != from) J(to, from) += k % 4 == 0 ? -rate : rate;
        }
    }

    /// Multiplies J and the shifts, and so all of lambda M - J.
    void scale_by(double factor) {
        assign(pencil.jacobian, [&](Index i, Index j) { return factor * J(i, j); });
        for (double& value : shifts.values) value *= factor;
        scale_ *= factor;
    }

    LinearOptions options(int threads = 1) const {
        return {.reals = shape.reals, .pairs = shape.pairs, .threads = threads, .choice = choice};
    }
    /// A solver that is ready to factor.
    std::unique_ptr<LinearSolver> solver(const LinearOptions& wanted) const {
        auto made = make_linear_solver(pencil, wanted);
        made->reset();
        made->jacobian_changed();
        return made;
    }
    std::unique_ptr<LinearSolver> solver() const { return solver(options()); }

    /// The same at each call.
    Buffer right_sides() const {
        Buffer b(shifts.planes() * pencil.stride());
        for (int k = 0; k < shifts.planes(); ++k)
            for (Index i = 0; i < pencil.size(); ++i)
                b[k * pencil.stride() + i] = std::sin(1.0 + i * i + 7 * k);
        return b;
    }
    /// Factors and solves. Empty if the solver finds a matrix singular.
    std::vector<double> solutions(LinearSolver& with) const {
        if (with.factor(shifts) != Factored::ok) return {};
        const Buffer x = right_sides();
        with.solve(x.data());
        return to_vector(x);
    }

    /// Whether `solve` and `solve_real` agree with LAPACK as far as the condition number allows.
    testing::AssertionResult is_solved_by(LinearSolver& with) const {
        const std::vector<double> x = solutions(with);
        if (x.empty()) return failure() << "was called singular";
        const Index stride = pencil.stride();
        const Buffer b = right_sides(), alone = right_sides();
        for (int k = 0; k < shifts.reals; ++k) with.solve_real(k, alone.data() + k * stride);
        for (int k = 0; k < shifts.systems(); ++k) {
            const Reference reference = by_lapack(k, b.data());
            if (!(reference.condition < 1e8)) return failure() << "has condition " << reference.condition;
            const double error = distance(k, x.data(), reference.x);
            const double error_alone = k < shifts.reals ? distance(k, alone.data(), reference.x) : 0;
            const double bound = 2e-14 * reference.condition;
            if (!(error <= bound && error_alone <= bound))
                return failure() << "system " << k << " errs by " << error << ", and alone by " << error_alone
                                 << ", against " << bound;
        }
        for (Index i = 0; i < b.size(); ++i)
            if (i % stride >= pencil.size() && (x[i] != 0 || alone[i] != 0))
                return failure() << "lost the zero padding at " << i;
        return testing::AssertionSuccess();
    }
    testing::AssertionResult is_solved() const { return is_solved_by(*solver()); }

    testing::AssertionResult failure() const {
        return testing::AssertionFailure()
               << "n = " << shape.n << ", band " << shape.band.lower << "/" << shape.band.upper << ", mass "
               << shape.mass.lower << "/" << shape.mass.upper << ", " << shape.couplings << " couplings of "
               << shape.m2 << ", shifts " << shifts.reals << "+" << shifts.pairs << ": ";
    }

    const Shape shape;
    Pencil pencil;
    Shifts shifts;
    LinearChoice choice;

  private:
    using Complex = std::complex<double>;
    struct Reference {
        std::vector<Complex> x;
        double condition;
    };

    /// The entries beside the diagonal add up to less than `spread` in each row.
    void fill(const MatrixView& matrix, double diagonal, double spread, Band filled = kFull) {
        if (filled.lower < 0) filled = {matrix.lower, matrix.upper};
        const double size = spread / std::max<Index>(1, std::min(shape.n, filled.lower + filled.upper));
        assign(matrix, [&](Index i, Index j) {
            if (i - j > filled.lower || j - i > filled.upper) return 0.0;
            return i == j && diagonal != 0 ? diagonal * uniform(1, 2) : uniform(-size, size);
        });
    }

    /// Entry i of system k among vectors that lie `stride` apart.
    Complex entry(int k, const double* planes, Index stride, Index i) const {
        const double* re = planes + shifts.plane(k) * stride;
        return {re[i], k < shifts.reals ? 0 : re[stride + i]};
    }

    /// Works on the whole first-order system, without its scale.
    Reference by_lapack(int k, const double* b) const {
        const LapackInt n = pencil.size(), one = 1;
        const Index m1 = pencil.m1(), m2 = pencil.m2();
        const Complex lambda = entry(k, shifts.values.data(), 1, 0) / scale_;
        std::vector<Complex> a(Index{n} * n), x(n);
        const auto add = [&](const MatrixView& block, Index column, Complex factor) {
            block.for_each_entry(
                [&](Index i, Index j, double v) { a[m1 + i + (column + j) * n] += factor * v; });
        };
        for (Index i = 0; i < (pencil.mass.exists() ? m1 : n); ++i) a[i + i * n] = lambda;
        for (Index i = 0; i < m1; ++i) a[i + (i + m2) * n] = -1;
        for (int c = 0; c < shape.couplings; ++c) add(pencil.couplings[c], c * m2, -1);
        add(pencil.jacobian, m1, -1 / scale_);
        add(pencil.mass, m1, lambda);
        double norm = 0, rcond = 0;
        for (Index j = 0; j < n; ++j) {
            double sum = 0;
            for (Index i = 0; i < n; ++i)
                sum += std::abs(a[i + j * n].real()) + std::abs(a[i + j * n].imag());
            norm = std::max(norm, sum);
            x[j] = entry(k, b, pencil.stride(), j);
        }
        std::vector<int> pivots(2 * n);
        std::vector<double> work(Index{6} * n);
        LapackInt info = 0;
        auto* const lu = reinterpret_cast<double*>(a.data());
        zgetrf_(&n, &n, lu, &n, pivots.data(), &info);
        zgetrs_("N", &n, &one, lu, &n, pivots.data(), reinterpret_cast<double*>(x.data()), &n, &info, 1);
        zgecon_("1", &n, lu, &n, &norm, &rcond, work.data(), work.data() + Index{4} * n, &info, 1);
        return {x, 1 / rcond};
    }

    double distance(int k, const double* x, const std::vector<Complex>& reference) const {
        double difference = 0, size = 0;
        for (Index i = 0; i < pencil.size(); ++i) {
            difference += std::norm(scale_ * entry(k, x, pencil.stride(), i) - reference[i]);
            size += std::norm(reference[i]);
        }
        return std::sqrt(difference / size);
    }

    std::mt19937 random_;
    std::deque<GuardedMatrix> matrices_;
    double scale_ = 1;
};

/// A backend on its own, whichever make_linear_solver would choose.
class Alone final : public LinearSolver {
  public:
    Alone(const TestPencil& p, std::unique_ptr<Backend> (*make)(const Capacity&))
        : terms_{p.pencil.jacobian, p.pencil.mass, {}, p.pencil.jacobian.lower, p.pencil.jacobian.upper},
          backend_(make({p.shape.n, p.pencil.stride(), 1 + terms_.further_count(), p.options()})),
          room_(backend_->room_needed(terms_.lower, terms_.upper)) {
        std::fill_n(room_.data(), room_.size(), NAN);
        jacobian_changed();
    }
    void jacobian_changed() override { backend_->bind(terms_, room_.data()); }
    Factored factor(const Shifts& shifts) override { return backend_->factor(shifts); }
    void solve(double* b) override { backend_->solve(b); }
    void solve_real(int k, double* b) override { backend_->solve_real(k, b); }
    LinearCosts costs() const override { return backend_->costs(); }
    const char* name() const override { return backend_->name(); }

  private:
    Terms terms_;
    std::unique_ptr<Backend> backend_;
    Buffer room_;
};

}  // namespace stiffrk::tests
