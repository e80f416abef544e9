// GMRES with a stored J, and its incomplete factors as the preconditioner.
#include <utility>

#include "linear/core/backend.hpp"
#include "linear/core/single_precision.hpp"
#include "linear/krylov/gmres.hpp"
#include "linear/krylov/incomplete.hpp"

namespace stiffrk {
namespace {

using namespace tuning;

class IncompleteSolver final : public Gmres {
  public:
    IncompleteSolver(const Pencil& pencil, const LinearOptions& options, const Levels& levels)
        : Gmres(pencil, options, false),
          pattern_(pencil.jacobian, pencil.mass, levels),
          values_(Buffer::uninitialised(pattern_.value_count())),
          party_size_(round_up((n_ + 1 + pattern_.own.size()) * kLargestRow, kTile)),
          factors_(Buffer::uninitialised(size_product((options.reals + options.pairs + 1) / 2, party_size_))),
          tolerances_(Buffer::uninitialised(n_)),
          row_scales_(Buffer::uninitialised(n_)) {}

    void reset() override {
        Gmres::reset();
        is_loaded_ = false;
        pause_ = 0;
        boost_ = stiffness_ = unstable_size_ = 0;
    }
    void jacobian_changed() override { is_loaded_ = false; }

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        boost_ *= kBoostFading;
        pause_ = control_.failed && is_single(format_) ? kSinglePause : std::max(0, pause_ - 1);
        // The load shows the stiffness, so it begins with a guess from the last.
        const bool guess = is_loaded_ ? is_single(format_) : takes_single();
        if (!is_loaded_) load(guess);
        const bool single = takes_single();
        if (single != guess) load(single);
        use(!single                 ? Format::two_doubles
            : shifts.systems() <= 2 ? Format::two_singles
                                    : Format::four_singles);
        sweeps_ = sweep_kernels(format_, pattern_.width);
        eliminate();
        return Factored::ok;
    }

    LinearCosts costs() const override {
        const auto entries =
            static_cast<double>(2 * n_ + std::ssize(pattern_.plain) + 3 * pattern_.own.size());
        const double per_pair = is_single(format_) ? 0.15 : 0.5;
        return {10 * entries, (1.5 + usual_iterations_) * 4 * entries, per_pair, per_pair, false};
    }

  private:
    bool takes_single() const {
        return shifts_.allows_single && options_.choice.without != "single" && pause_ == 0 &&
               single_precision_suffices(stiffness_, shifts_);
    }

    /// Takes the present weights as the units. Each row is also divided by its diagonal entry of M.
    void measure() {
        for (Index i = 0; i < n_; ++i) tolerances_[i] = 1 / options_.weights[i];
        if (!pencil_.mass.exists()) return void(std::copy_n(options_.weights, n_, row_scales_.data()));
        std::fill_n(row_scales_.data(), n_, 0.0);
        pencil_.mass.for_each_entry([&](Index i, Index j, double m) { row_scales_[i] += i == j ? m : 0; });
        for (Index i = 0; i < n_; ++i)
            row_scales_[i] = options_.weights[i] / (row_scales_[i] != 0 ? row_scales_[i] : 1);
    }

    template <class T>
    void load_as(T* values) {
        const Index count = pattern_.value_count();
        for_each_chunk(n_, [&](Rows rows, Index) {
            std::fill(values + rows.first * count / n_, values + rows.end * count / n_, T{});
        });
        // Entries that share a slot are in one column.
        const auto add = [&](const MatrixView& matrix, const int32_t* slots, double sign) {
            for_each_chunk(matrix.columns, [&](Rows columns, Index) {
                for (Index j = columns.first; j < columns.end; ++j) {
                    const double scale = sign * tolerances_[j];
                    for (Index k = matrix.column_starts[j]; k < matrix.column_starts[j + 1]; ++k)
                        values[slots[k]] +=
                            static_cast<T>(matrix.origin[k] * (scale * row_scales_[matrix.row_indices[k]]));
                }
            });
        };
        add(pencil_.jacobian, pattern_.jacobian_slots.data(), -1);
        add(pencil_.mass, pattern_.mass_slots.data(), 1);
        T* const mass = values + pattern_.mass_diagonal_at();
        if (!pencil_.mass.exists()) std::fill_n(mass, n_, T{1});
        T largest = 0;
        for (Index i = 0; i < n_; ++i)
            largest = std::max<T>(largest, mass[i] != 0 ? std::abs(values[i]) : INFINITY);
        stiffness_ = 2.0 * largest;
    }
    void load(bool single) {
        measure();
        single ? load_as(reinterpret_cast<float*>(values_.data())) : load_as(values_.data());
        is_loaded_ = true;
    }

    IncompleteFactors factors_of(int first) const {
        IncompleteFactors f{pattern_,
                            values_.data(),
                            {},
                            std::copysign(boost_, shifts_.values[0]),
                            factors_.data() + first / systems_in(format_) * party_size_};
        for (int s = 0; s < kMostBundled; ++s) f.shifts[s] = shift_of(shifts_, first + s);
        return f;
    }

    template <class Body>
    void for_each_slab(int colour, const Body& body) const {
        const std::vector<Rows>& slabs = pattern_.slabs[colour];
        parallel_for(options_.threads, std::ssize(slabs), [&](Index k, int) { body(slabs[k]); });
    }

    void eliminate() const {
        for (int first = 0; first < shifts_.systems(); first += systems_in(format_)) {
            const IncompleteFactors f = factors_of(first);
            std::fill_n(f.pivots + n_ * row_size(format_), row_size(format_), 0.0);
            for (const int colour : {0, 1})
                for_each_slab(colour, [&](Rows rows) { sweeps_.factor(f, rows); });
        }
    }

    bool weights_have_drifted() const {
        int has_drifted = 0;
        for (Index i = 0; i < n_; ++i) {
            const double drift = std::abs(options_.weights[i] * tolerances_[i]);
            has_drifted |= static_cast<int>(drift > kLargestWeightDrift) |
                           static_cast<int>(drift < 1 / kLargestWeightDrift);
        }
        return has_drifted != 0;
    }

    /// Incomplete factors can be unstable, as those of central differences for a strong wind are. Those for a
    /// larger shift are less so (Manteuffel).
    void adapt() override {
        const double size = std::abs(shifts_.values[0]);
        const bool is_unstable = std::exchange(latest_iterations_, 0) > kUnstableIterations &&
                                 stretch_ > kUnstableStretch &&
                                 boost_ < kLargestBoost * std::max(size, unstable_size_);
        if (is_unstable) {
            boost_ = 2 * std::max(boost_, size);
            unstable_size_ = std::max(unstable_size_, size);
        }
        if (size > 0) gain_ = std::max(gain_, 1 + boost_ / size);
        const bool has_drifted = weights_have_drifted();
        if (has_drifted) load(is_single(format_));
        if (has_drifted || is_unstable) eliminate();
    }

    void sweep(const Party& party, const double* v, double* out) const {
        const IncompleteFactors f = factors_of(party.first);
        ++control_.preconditionings;
        for_each_slab(0, [&](Rows rows) { sweeps_.forward(f, rows, v, out); });
        for_each_slab(1, [&](Rows rows) {
            sweeps_.forward(f, rows, v, out);
            sweeps_.backward(f, rows, out);
        });
        for_each_slab(0, [&](Rows rows) { sweeps_.backward(f, rows, out); });
    }
    bool begin(const Party& party, double* out) override {
        pack(party.parts, {pattern_.places.data(), row_scales_.data()}, out);
        sweep(party, nullptr, out);
        return true;
    }
    bool apply(const Party& party, const Active& /*active*/, const double* v, double* out) override {
        sweep(party, v, out);
        return true;
    }
    Placing way_out() const override { return {pattern_.places.data(), tolerances_.data()}; }

    const IncompletePattern pattern_;
    Buffer values_;
    const Index party_size_;
    Buffer factors_;
    Buffer tolerances_;
    Buffer row_scales_;
    SweepKernels sweeps_{};
    double stiffness_ = 0;  ///< the largest |J_ii / M_ii|, doubled for the rest of its row
    double boost_ = 0;
    double unstable_size_ = 0;  ///< of the largest shift whose factors were unstable
    bool is_loaded_ = false;
    int pause_ = 0;  ///< the factorisations that stay in double precision
};

}  // namespace

std::unique_ptr<LinearSolver> make_incomplete_solver(const Pencil& pencil, const LinearOptions& options,
                                                     const Levels& levels) {
    return std::make_unique<IncompleteSolver>(pencil, options, levels);
}

}  // namespace stiffrk
