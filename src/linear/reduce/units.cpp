// A change of units turns J into D J D^-1. That changes no solution, but it changes which entry of a column
// is the largest, and a pivot that is large only by its units loses all digits. So the solvers see R (lambda
// M - J) C.
//
// C holds the unit of each variable. R is C^-1 if M = I, which keeps that form, and otherwise evens out the
// rows. All are powers of 2, so the scaling itself rounds nothing. While C and R are multiples of I, as with
// one atol for all variables they mostly are, the matrices pass through untouched.
#include <bit>

#include "linear/core/backend.hpp"

namespace stiffrk {
namespace {

/// Keeps the squares of scaled entries in range.
constexpr double kLargestUnitSpread = 0x1p250;
constexpr double kLeastUnit = 0x1p-1000;
/// Between these, a common unit leaves right-hand sides within the range of single precision.
constexpr double kLeastPlainUnit = 0x1p-64;
constexpr double kLargestPlainUnit = 0x1p20;

double power_of_two_below(double x) {
    return std::bit_cast<double>(std::bit_cast<uint64_t>(x) & std::bit_cast<uint64_t>(HUGE_VAL));
}

/// The rows that a copy stores for each column of a full or band matrix.
Index height(const MatrixView& matrix) { return std::min(matrix.rows, matrix.lower + matrix.upper + 1); }

Index size_of_copy(const MatrixView& matrix) {
    return matrix.is_sparse() ? matrix.column_starts[matrix.columns]
                              : size_product(height(matrix), matrix.columns);
}

/// The largest over the least of the values that are positive and finite.
template <class Value>
double spread(Index count, const Value& value) {
    double least = INFINITY;
    double largest = 0;
    for (Index i = 0; i < count; ++i) {
        if (const double x = value(i); x > 0 && x < INFINITY) {
            least = std::min(least, x);
            largest = std::max(largest, x);
        }
    }
    return largest / least;
}

class ScaledSolver final : public LinearSolver {
  public:
    ScaledSolver(const Pencil& pencil, const LinearOptions& options, SolverMaker inner)
        : given_(pencil),
          seen_(pencil),
          n_(pencil.jacobian.rows),
          stride_(pencil.stride()),
          units_{options.units.y + pencil.m1(), options.units.rtol + pencil.m1(),
                 options.units.atol + pencil.m1()},
          room_(Buffer::uninitialised(room_needed())),
          columns_(room_.data()),
          rows_(columns_ + n_),
          sizes_(rows_ + n_),
          inner_(inner(seen_, options)),
          inverses_(inner_->inverses()) {}

    void reset() override { is_new_ = is_stale_ = true; }
    void jacobian_changed() override { is_stale_ = true; }

    Factored factor(const Shifts& shifts) override {
        if (is_stale_) load(shifts);
        if (!is_active_) return inner_->factor(shifts);
        planes_ = shifts.planes();
        const Factored result = inner_->factor(shifts);
        if (result == Factored::ok && inverses_ != nullptr) unscale_inverses();
        return result;
    }

    void solve(double* b) override {
        if (!scales_vectors_) return inner_->solve(b);
        multiply(rows_, b, planes_);
        inner_->solve(b);
        multiply(columns_, b, planes_);
    }
    void solve_real(int k, double* b) override {
        if (!scales_vectors_) return inner_->solve_real(k, b);
        multiply(rows_, b, 1);
        inner_->solve_real(k, b);
        multiply(columns_, b, 1);
    }

    double* inverses() const override { return inverses_; }
    const char* name() const override { return inner_->name(); }
    LinearCosts costs() const override { return inner_->costs(); }

  private:
    Index room_needed() const {
        Index room = 3 * n_ + size_of_copy(given_.jacobian) + size_of_copy(given_.mass);
        for (const MatrixView& coupling : given_.couplings) room += size_of_copy(coupling);
        return room;
    }

    /// Zero if the variable is zero and has no absolute tolerance.
    double wanted_unit(Index j) const {
        return std::max(units_.atol[j],
                        units_.rtol[j] * std::abs(units_.y[j]) * (1 / tuning::kLargestTolerance));
    }

    bool units_have_drifted() const {
        for (Index j = 0; j < n_; ++j) {
            const double wanted = std::max(wanted_unit(j), least_unit_);
            if (wanted > tuning::kLargestDrift * columns_[j] || columns_[j] > tuning::kLargestDrift * wanted)
                return true;
        }
        return false;
    }

    template <class Unit>
    void set_units(const Unit& unit) {
        double largest = 0;
        for (Index j = 0; j < n_; ++j) largest = std::max(largest, unit(j));
        least_unit_ = std::max(kLeastUnit, largest * (1 / kLargestUnitSpread));
        for (Index j = 0; j < n_; ++j) columns_[j] = power_of_two_below(std::max(unit(j), least_unit_));
        is_plain_ = columns_[0] >= kLeastPlainUnit && columns_[0] <= kLargestPlainUnit &&
                    std::equal(columns_ + 1, columns_ + n_, columns_);
    }

    /// Raises sizes_ to the largest term of each row of factor * matrix * C.
    void measure_rows(const MatrixView& matrix, double factor) const {
        double* const sizes = sizes_;
        const double* const columns = columns_;
        matrix.for_each_entry([=](Index i, Index j, double value) {
            sizes[i] = std::max(sizes[i], std::abs(value) * (factor * columns[j]));
        });
    }

    /// Sets R beside a mass matrix, and returns whether it has changed.
    bool balance_rows(double lambda, bool new_units) {
        if (new_units) {
            std::fill_n(rows_, n_, 1 / columns_[0]);
            std::fill_n(sizes_, n_, 0.0);
            measure_rows(given_.mass, 1);
            // An M with even rows is as good as I.
            rows_need_care_ = !is_plain_ || std::count(sizes_, sizes_ + n_, 0.0) > 0 ||
                              spread(n_, [&](Index i) { return sizes_[i]; }) > tuning::kLargestDrift;
        }
        if (!rows_need_care_) return false;

        const Terms terms{given_.jacobian, given_.mass, given_.couplings};
        std::fill_n(sizes_, n_, 0.0);
        measure_rows(terms.jacobian, 1);
        for (Index k = 0; k < terms.further_count(); ++k)
            measure_rows(terms.further(k), std::abs(terms.coefficient(k, lambda)));
        if ((is_plain_ || !new_units) &&
            spread(n_, [&](Index i) { return sizes_[i] * rows_[i]; }) <= tuning::kLargestRowSpread)
            return false;
        for (Index i = 0; i < n_; ++i)
            if (sizes_[i] > kLeastUnit && sizes_[i] < INFINITY) rows_[i] = 1 / power_of_two_below(sizes_[i]);
        is_plain_ = false;
        return true;
    }

    /// Lays a copy out at `room`, and moves that on.
    static MatrixView place_copy(MatrixView matrix, double*& room) {
        const bool is_band = !matrix.is_sparse() && height(matrix) < matrix.rows;
        matrix.origin = room + (is_band ? matrix.upper : 0);
        if (!matrix.is_sparse()) matrix.stride = is_band ? height(matrix) - 1 : matrix.rows;
        room += size_of_copy(matrix);
        return matrix;
    }

    void scale(const MatrixView& from, const MatrixView& to) const {
        const double* __restrict const rows = rows_;
        for (Index j = 0; j < from.columns; ++j) {
            const double unit = columns_[j];
            const double* const source = from.column(j);
            double* __restrict const target = to.column(j);
            from.for_each_slot(j, [&](Index i, Index k) { target[k] = source[k] * (rows[i] * unit); });
        }
    }

    /// Shows the inner solver the matrices for new scales. What it has learnt from the old ones is void.
    [[gnu::noinline]] void rebind() {
        is_active_ = !is_plain_;
        scales_vectors_ = is_active_ && inverses_ == nullptr;
        double* room = sizes_ + n_;
        const auto shown = [&](const MatrixView& matrix) {
            return is_active_ ? place_copy(matrix, room) : matrix;
        };
        seen_.jacobian = shown(given_.jacobian);
        seen_.mass = shown(given_.mass);
        std::ranges::transform(given_.couplings, seen_.couplings.begin(), shown);
        if (is_active_ && given_.mass.exists())
            scale(given_.mass, seen_.mass);
        else if (is_active_)
            std::transform(columns_, columns_ + n_, rows_, [](double unit) { return 1 / unit; });
        inner_->reset();
    }

    void load(const Shifts& shifts) {
        bool changed = is_new_;
        if (is_new_) set_units([&](Index j) { return units_.atol[j]; });
        if (units_have_drifted()) [[unlikely]] {
            set_units([&](Index j) { return wanted_unit(j); });
            changed = true;
        }
        if (given_.mass.exists()) changed = balance_rows(std::abs(shifts.values[0]), changed) || changed;
        if (changed) rebind();
        if (is_active_) {
            scale(given_.jacobian, seen_.jacobian);
            for (size_t k = 0; k < given_.couplings.size(); ++k)
                scale(given_.couplings[k], seen_.couplings[k]);
        }
        inner_->jacobian_changed();
        is_new_ = is_stale_ = false;
    }

    /// A^-1 = C (R A C)^-1 R, so that the steppers can go on using the inverses themselves.
    void unscale_inverses() const {
        double* column = inverses_;
        for (int plane = 0; plane < planes_; ++plane)
            for (Index j = 0; j < n_; ++j, column += padded(n_))
                for (Index i = 0; i < n_; ++i) column[i] *= columns_[i] * rows_[j];
    }

    void multiply(const double* __restrict factors, double* __restrict b, int count) const {
        for (int k = 0; k < count; ++k, b += stride_)
            for (Index i = 0; i < n_; ++i) b[i] *= factors[i];
    }

    const Pencil& given_;
    Pencil seen_;
    const Index n_;
    const Index stride_;
    const Units units_;
    Buffer room_;  ///< three vectors and then the copies, which stay untouched until they are needed
    double* const columns_;  ///< C
    double* const rows_;     ///< R
    double* const sizes_;
    const std::unique_ptr<LinearSolver> inner_;
    double* const inverses_;
    double least_unit_ = 0;
    int planes_ = 0;
    bool is_new_ = true;    ///< nothing has been factored in this run
    bool is_stale_ = true;  ///< J has changed since it was loaded
    bool is_plain_ = true;  ///< R C = I
    bool is_active_ = false;
    bool scales_vectors_ = false;
    bool rows_need_care_ = false;
};

}  // namespace

std::unique_ptr<LinearSolver> make_solver_in_units(const Pencil& pencil, const LinearOptions& options,
                                                   SolverMaker inner) {
    return std::make_unique<ScaledSolver>(pencil, options, inner);
}

}  // namespace stiffrk
