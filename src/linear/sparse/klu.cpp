// KLU orders the pattern of lambda M - J once. Where that fills in much, our multifrontal LU does the work as
// long as the diagonal pivots are safe. Otherwise KLU factors, and keeps its pivots as long as they are.
#include "linear/core/systems.hpp"

#ifdef STIFFRK_WITH_KLU

#include <klu.h>

#include "linear/sparse/fronts.hpp"
#include "linear/sparse/graph.hpp"
#include "platform/memory_limit.hpp"

namespace stiffrk {
namespace {

/// The pattern of lambda M - J and KLU's analysis of it, which all systems share.
struct Analysis {
    Analysis(SparseMatrix entries, const LinearOptions& options) : pattern(std::move(entries)) {
        const double planes = options.reals + 2 * options.pairs;
        const bool with_fronts =
            options.choice.library != LinearLibrary::klu && options.choice.without != "multifrontal";
        const bool may_dissect = options.choice.without != "dissection";
        klu_common common;
        klu_defaults(&common);
        // KLU refuses a null array, even an empty one.
        pattern.rows.reserve(1);
        symbolic.reset(klu_analyze(static_cast<int>(pattern.size()), pattern.starts.data(),
                                   pattern.rows.data(), &common));
        if (!symbolic) throw std::bad_alloc();
        const double filled = symbolic->lnz + symbolic->unz + symbolic->nzoff;
        factor_size = 1.5 * filled;  // with KLU's indices
        // No ordering saves more than this, and planning takes a time in proportion.
        require_memory(sizeof(double) * planes * filled / 4);
        if (!with_fronts || symbolic->est_flops < tuning::kLeastFrontIntensity * filled) return;
        if (symbolic->est_flops >= tuning::kLeastDissectedIntensity * filled && may_dissect &&
            std::equal(symbolic->P, symbolic->P + pattern.size(), symbolic->Q)) {
            const std::vector<int32_t> order = dissect(graph_of(pattern.view()));
            fronts = plan_fronts(pattern, order.data(), order.data(), filled / 2);
            if (fronts && fronts->flops > symbolic->est_flops) fronts.reset();
        }
        if (!fronts)
            fronts = plan_fronts(pattern, symbolic->P, symbolic->Q, tuning::kMostExtraFill * filled / 2);
        if (fronts)
            factor_size = static_cast<double>(fronts->factor_size + fronts->front_size + fronts->stack_size);
    }

    struct Release {
        void operator()(klu_symbolic* symbolic) const {
            klu_common common;
            klu_defaults(&common);
            klu_free_symbolic(&symbolic, &common);
        }
    };
    SparseMatrix pattern;
    std::unique_ptr<klu_symbolic, Release> symbolic;
    std::optional<FrontTree> fronts;
    double factor_size = 0;  ///< in doubles, for each plane
};

/// The factors of one real or complex matrix. Different ones may be used on different threads.
class Factors {
  public:
    enum class Result : uint8_t { done, singular, out_of_memory };

    Factors(Analysis& analysis, bool complex)
        : starts_(analysis.pattern.starts.data()),
          rows_(analysis.pattern.rows.data()),
          symbolic_(analysis.symbolic.get()),
          complex_(complex),
          values_(Buffer::uninitialised((complex ? 2 : 1) * std::ssize(analysis.pattern.rows))),
          interleaved_(Buffer::uninitialised(complex ? 2 * Index{symbolic_->n} : 0)) {
        klu_defaults(&common_);
        set_klu_costs(symbolic_->est_flops, symbolic_->lnz + symbolic_->unz + symbolic_->nzoff);
        if (!analysis.fronts) return;
        fronts_.emplace(FrontFactors{analysis.pattern, *analysis.fronts, complex ? 2 : 1});
        by_fronts_ = true;
        const auto entries = static_cast<double>(analysis.fronts->factor_size);
        const double n = symbolic_->n;
        front_costs_ = {analysis.fronts->flops / 8 + 30 * entries + 800 * n, 3 * entries + 200 * n};
    }
    Factors(const Factors&) = delete;
    Factors& operator=(const Factors&) = delete;
    ~Factors() { release(); }

    /// Complex entries are pairs.
    double* values() const { return values_.data(); }

    /// Pivots that the values of an earlier run chose must not affect the next. Diagonal ones can stay.
    void forget_pivots() {
        if (pivoted_) release();
        pivoted_ = false;
        least_growth_ = tuning::kLeastReciprocalGrowth;
    }

    Result factor() {
        by_fronts_ = fronts_ && fronts_->factor(values());
        if (by_fronts_ || (numeric_ != nullptr && refactor() && reciprocal_growth() >= least_growth_))
            return Result::done;
        pivoted_ = pivoted_ || numeric_ != nullptr;
        release();
        numeric_ = (complex_ ? klu_z_factor : klu_factor)(starts_, rows_, values(), symbolic_, &common_);
        if (numeric_ == nullptr)
            return common_.status == KLU_SINGULAR ? Result::singular : Result::out_of_memory;
        least_growth_ = std::min(tuning::kLeastReciprocalGrowth, 0.01 * reciprocal_growth());
        pivoted_ = pivoted_ || common_.noffdiag > 0 || least_growth_ < tuning::kLeastReciprocalGrowth;
        count_costs();
        return Result::done;
    }

    /// The imaginary part lies `stride` after the real one.
    void solve(double* b, Index stride) {
        if (by_fronts_) return fronts_->solve(b, stride);
        const int n = symbolic_->n;
        if (!complex_) return void(klu_solve(symbolic_, numeric_, n, 1, b, &common_));
        const ComplexPtr parts{b, b + stride};
        auto* const z = reinterpret_cast<std::complex<double>*>(interleaved_.data());
        for (Index i = 0; i < n; ++i) z[i] = parts.get(i);
        klu_z_solve(symbolic_, numeric_, n, 1, interleaved_.data(), &common_);
        for (Index i = 0; i < n; ++i) parts.set(i, z[i]);
    }

    bool by_fronts() const { return by_fronts_; }
    /// As if the matrix were real.
    LinearCosts costs() const { return by_fronts_ ? front_costs_ : klu_costs_; }

  private:
    void release() { (complex_ ? klu_z_free_numeric : klu_free_numeric)(&numeric_, &common_); }

    /// False at a zero pivot.
    bool refactor() {
        return (complex_ ? klu_z_refactor : klu_refactor)(starts_, rows_, values(), symbolic_, numeric_,
                                                          &common_) != 0 &&
               (complex_ ? klu_z_rcond : klu_rcond)(symbolic_, numeric_, &common_) != 0 && common_.rcond > 0;
    }

    double reciprocal_growth() {
        (complex_ ? klu_z_rgrowth : klu_rgrowth)(starts_, rows_, values(), symbolic_, numeric_, &common_);
        return common_.rgrowth;
    }

    void count_costs() {
        (complex_ ? klu_z_flops : klu_flops)(symbolic_, numeric_, &common_);
        set_klu_costs(common_.flops, 0.0 + numeric_->lnz + numeric_->unz + numeric_->nzoff);
    }
    void set_klu_costs(double flops, double entries) {
        const double n = symbolic_->n;
        klu_costs_ = {2 * flops + 15 * entries + 50 * n, 5 * entries + 15 * n};
    }

    int* starts_;
    int* rows_;
    klu_symbolic* symbolic_;
    bool complex_;
    Buffer values_;
    Buffer interleaved_;
    klu_common common_{};
    klu_numeric* numeric_ = nullptr;
    double least_growth_ = tuning::kLeastReciprocalGrowth;
    bool pivoted_ = false;
    std::optional<FrontFactors> fronts_;
    bool by_fronts_ = false;
    LinearCosts klu_costs_;
    LinearCosts front_costs_;
};

class SparseSolver final : public LinearSolver {
  public:
    SparseSolver(const Pencil& pencil, const LinearOptions& options)
        : pencil_(pencil), options_(options), analysis_(joint_pattern(), options) {
        require_memory(sizeof(double) * analysis_.factor_size * (options.reals + 2 * options.pairs));
        const SparseMatrix& pattern = analysis_.pattern;
        const auto slot = [&](Index i, Index j) {
            const int32_t* rows = pattern.rows.data();
            return static_cast<int32_t>(
                std::lower_bound(rows + pattern.starts[j], rows + pattern.starts[j + 1], i) - rows);
        };
        pencil.jacobian.for_each_entry(
            [&](Index i, Index j, const double&) { jacobian_slots_.push_back(slot(i, j)); });
        for_each_mass_entry([&](Index i, Index j, double) { mass_slots_.push_back(slot(i, j)); });
        for (int k = 0; k < options.reals + options.pairs; ++k)
            systems_.push_back(std::make_unique<Factors>(analysis_, k >= options.reals));
    }

    void reset() override {
        for (const auto& factors : systems_) factors->forget_pivots();
    }

    void mass_changed() override {}

    Factored factor(const Shifts& shifts) override {
        shifts_ = shifts;
        finite_ = pencil_.jacobian.is_finite();
        if (!finite_) return Factored::ok;
        std::array<Factors::Result, kMaxShifts> results{};
        for_each_system(shifts_, costs().factor > tuning::kLeastThreadedSparseFactor ? options_.threads : 1,
                        [&](int k) {
                            assemble(k);
                            results[k] = system(k).factor();
                        });
        const Factors::Result worst = *std::max_element(results.begin(), results.end());
        if (worst == Factors::Result::out_of_memory) throw std::bad_alloc();
        return regular_or_singular(worst == Factors::Result::done);
    }

    void solve(double* b) override {
        for_each_system(shifts_, costs().solve > tuning::kLeastThreadedSparseSolve ? options_.threads : 1,
                        [&](int k) { solve_real(k, b + shifts_.plane(k) * pencil_.stride()); });
    }
    /// It serves the complex systems too. A J that is not finite shows in the solution, and the stepper then
    /// names it as the cause.
    void solve_real(int k, double* b) override {
        if (finite_)
            system(k).solve(b, pencil_.stride());
        else
            std::fill_n(b, pencil_.size(), NAN);
    }
    const char* name() const override { return system(0).by_fronts() ? "multifrontal" : "klu"; }
    LinearCosts costs() const override { return system(0).costs(); }

  private:
    template <class Visit>
    void for_each_mass_entry(const Visit& visit) const {
        if (pencil_.mass.exists()) return pencil_.mass.for_each_entry(visit);
        for (Index j = 0; j < pencil_.size(); ++j) visit(j, j, 1.0);
    }

    SparseMatrix joint_pattern() const {
        SparseMatrix pattern = SparseMatrix::collect(pencil_.size(), [&](const auto& add) {
            const auto mark = [&](Index i, Index j, const double&) { add(i, j, 0); };
            pencil_.jacobian.for_each_entry(mark);
            for_each_mass_entry(mark);
        });
        pattern.merge(false);
        pattern.values = std::vector<double>();
        return pattern;
    }

    Factors& system(int k) const {
        return *systems_[k < shifts_.reals ? k : options_.reals + k - shifts_.reals];
    }

    void assemble(int k) const {
        const Index width = k < shifts_.reals ? 1 : 2;
        const double* lambda = &shifts_.values[shifts_.plane(k)];
        double* values = system(k).values();
        std::fill_n(values, width * std::ssize(analysis_.pattern.rows), 0.0);
        const double* entry = pencil_.jacobian.origin;
        for (const int32_t slot : jacobian_slots_) values[width * slot] -= *entry++;
        const int32_t* slot = mass_slots_.data();
        for_each_mass_entry([&](Index, Index, double m) {
            for (Index part = 0; part < width; ++part) values[width * *slot + part] += lambda[part] * m;
            ++slot;
        });
    }

    const Pencil& pencil_;
    LinearOptions options_;
    Analysis analysis_;
    std::vector<int32_t> jacobian_slots_;  ///< where each entry goes in the joint pattern
    std::vector<int32_t> mass_slots_;
    std::vector<std::unique_ptr<Factors>> systems_;
    Shifts shifts_{options_.reals, options_.pairs};  ///< so that `costs` can foretell the first factorisation
    bool finite_ = true;
};

}  // namespace

std::unique_ptr<LinearSolver> make_sparse_solver(const Pencil& pencil, const Capacity& capacity) {
    return std::make_unique<SparseSolver>(pencil, capacity.options);
}

}  // namespace stiffrk

#endif
