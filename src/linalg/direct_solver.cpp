// Chooses the factorisation of a full or band matrix. The choice follows the band that J really fills,
// whatever its storage, and depends on nothing but the matrices of the run, so results repeat. The sizes at
// which one backend hands over to the next were set with bench/kernels.cpp.
#include <vector>

#include "linalg/scaled_solver.hpp"
#include "linalg/scheduled_backend.hpp"
#include "linalg/sparse_solver.hpp"

namespace stiffrk {
namespace {

/// From this size and this lesser bandwidth on, LAPACK is as fast as the tiles, and a threaded one is faster.
constexpr Index kLeastLapackSize = 1500;
constexpr Index kLeastLapackBandwidth = 1000;
/// Below this size, looking for zero diagonals costs more than it can save.
constexpr Index kLeastTrimmedSize = 25;
/// Below this size the tiles are as fast as the narrow elimination with row swaps.
constexpr Index kLeastNarrowSize = 17;
/// With more superdiagonals than this, the tiles are faster even if there are few subdiagonals.
constexpr Index kWidestNarrow = 12;
/// After this many Jacobians that needed row swaps, a run gives up on the schedule.
constexpr int kSparseChances = 4;
/// After one that did, the eliminations without swaps sit out this many.
constexpr int kUnswappedPause = 3;
/// Below this size a Hessenberg form saves less in the factorisations than it adds to the solves.
constexpr Index kLeastHessenbergSize = 400;
/// The reduction has paid for itself after about this many factorisations.
constexpr Index factorisations_per_reduction(Index n) { return 4 + 3000 / n; }

class DirectSolver final : public LinearSolver {
  public:
    DirectSolver(const Pencil& pencil, const LinearOptions& options, const Capacity& capacity)
        : pencil_(pencil),
          threads_(options.threads),
          pairs_(std::min(options.pairs, 2)),
          couplings_(pencil.couplings) {
        terms_ = {pencil.jacobian, pencil.mass, couplings_};
        measure_band();
        const Index n = capacity.n;
        const Index lower = terms_.lower;
        const Index upper = terms_.upper;

        const bool invert = options.pairs == 0 && n <= kLargestWideInverse;
        tile_ = invert ? make_wide_inverse_backend(capacity) : make_tile_backend(capacity);
        if (!invert) crout_ = make_crout_backend(capacity);
        two_ended_ = make_two_ended_backend(capacity);
        narrow_ = make_narrow_backend(capacity);
        compact_ = make_compact_backend(capacity);
        if (suits_lapack(lower, upper)) lapack_ = make_lapack_backend(capacity);
        if (options.hessenberg && terms_.only_jacobian() && n >= kLeastHessenbergSize && lower == n - 1)
            hessenberg_ = make_hessenberg_backend(capacity);

        if (!invert && terms_.only_jacobian() && lower == n - 1 && upper == n - 1)
            scheduled_ = make_scheduled_backend(capacity);

        // A faster layout may take twice the room of the original codes' Jacobian and factors, plus 512 KB.
        // The scaled copy of J has its share of that.
        Index room = compact_->room_needed(lower, upper);
        const Index budget = 2 * room + size_product(n, std::min(n, lower + upper + 1)) + (Index{1} << 16);
        const Index narrow = std::min(kWidestTwoEnded, std::max(lower, upper));
        for (const Index wish :
             {tile_->room_needed(lower, upper), crout_ ? crout_->room_needed(lower, upper) : 0,
              two_ended_->room_needed(narrow, narrow),
              narrow_ ? narrow_->room_needed(std::min(lower, kDeepestNarrow), std::min(upper, kWidestNarrow))
                      : 0,
              hessenberg_ ? hessenberg_->room_needed(lower, upper) : 0,
              scheduled_ ? scheduled_->room_needed(lower, upper) : 0})
            if (wish <= budget) room = std::max(room, wish);
        room_ = Buffer::uninitialised(room);
    }

    void reset() override {
        terms_.jacobian = pencil_.jacobian;
        std::copy(pencil_.couplings.begin(), pencil_.couplings.end(), couplings_.begin());
        if (pencil_.mass.exists()) terms_.mass = trimmed(pencil_.mass);
        uses_ = pause_ = 0;
        active_ = nullptr;
        sparse_chances_ = scheduled_ && fits(*scheduled_) ? kSparseChances : 0;
        if (scheduled_) scheduled_->reset();
        if (crout_) crout_->reset();
    }

    void jacobian_changed() override {
        previous_uses_ = uses_;
        uses_ = 0;
        active_ = nullptr;
    }

    bool factor(const Shifts& shifts) override {
        if (active_ == nullptr) {
            if (terms_.size() >= kLeastTrimmedSize) {
                terms_.jacobian = trimmed(pencil_.jacobian);
                std::transform(pencil_.couplings.begin(), pencil_.couplings.end(), couplings_.begin(),
                               trimmed);
            }
            measure_band();
            pause_ = std::max(0, pause_ - 1);
            const Index width = std::max(terms_.lower, terms_.upper);
            const bool narrow = width <= kWidestTwoEnded && 3 * width < terms_.size();
            Backend* unswapped = narrow                                ? two_ended_.get()
                                 : &general_backend() == lapack_.get() ? nullptr
                                                                       : crout_.get();
            use(unswapped != nullptr && pause_ == 0 && fits(*unswapped) ? *unswapped : swapping_backend());
            if (!narrow && sparse_chances_ > 0) try_schedule();
        }
        if (reduction_pays()) use(*hessenberg_);
        ++uses_;
        // The fast backends may give up on a regular matrix, and hand it down.
        while (!active_->factor(shifts)) {
            if (active_ == two_ended_.get() || active_ == crout_.get()) {
                pause_ = kUnswappedPause + 1;
                use(swapping_backend());
            } else if (active_ == scheduled_.get() || active_ == narrow_.get()) {
                --sparse_chances_;
                use(general_backend());
            } else {
                return false;
            }
        }
        return true;
    }

    void solve(double* b) override { active_->solve(b); }
    void solve_real(int k, double* b) override { active_->solve_real(k, b); }
    LinearCosts costs() const override { return active_->costs(); }

  private:
    void measure_band() {
        terms_.lower = terms_.jacobian.lower;
        terms_.upper = terms_.jacobian.upper;
        for (Index k = 0; k < terms_.further_count(); ++k) {
            const MatrixView& matrix = terms_.further(k);
            terms_.lower = std::max(terms_.lower, matrix.lower);
            terms_.upper = std::max(terms_.upper, matrix.upper);
        }
    }

    bool fits(const Backend& backend) const {
        return backend.room_needed(terms_.lower, terms_.upper) <= room_.size();
    }

    /// With threads of our own we keep to our kernels, and so never compete with a threaded BLAS.
    bool suits_lapack(Index lower, Index upper) const {
        return threads_ == 1 && terms_.size() >= kLeastLapackSize &&
               std::min(lower, upper) >= kLeastLapackBandwidth;
    }

    Backend& swapping_backend() const {
        const bool narrow = narrow_ && terms_.size() >= kLeastNarrowSize && terms_.lower <= kDeepestNarrow &&
                            terms_.upper <= kWidestNarrow;
        return narrow && fits(*narrow_) ? *narrow_ : general_backend();
    }

    Backend& general_backend() const {
        if (lapack_ && suits_lapack(terms_.lower, terms_.upper)) return *lapack_;
        return fits(*tile_) ? *tile_ : *compact_;
    }

    /// The pattern of a run only grows, so a schedule that loses once is not asked again.
    void try_schedule() {
        const auto per_step = [&](const LinearCosts& costs) {
            return costs.factor_with(pairs_) + (pairs_ > 0 ? 3 : 9) * costs.solve_with(pairs_);
        };
        if (scheduled_->accepts(pencil_.jacobian) &&
            per_step(scheduled_->costs()) < per_step(active_->costs()))
            use(*scheduled_);
        else
            sparse_chances_ = 0;
    }

    /// Reduces at once if the last J was used often enough to pay for that, or else once this one has been.
    bool reduction_pays() const {
        return hessenberg_ && active_ != hessenberg_.get() &&
               std::max(uses_, previous_uses_) > factorisations_per_reduction(terms_.size()) &&
               active_->costs().factor_with(pairs_) > 2 * hessenberg_->costs().factor_with(pairs_) &&
               fits(*hessenberg_);
    }

    void use(Backend& backend) {
        active_ = &backend;
        backend.bind(terms_, room_.data());
    }

    const Pencil& pencil_;
    int threads_;
    int pairs_;  ///< in a typical step
    std::vector<MatrixView> couplings_;
    Terms terms_;
    Buffer room_;
    std::unique_ptr<Backend> tile_;
    std::unique_ptr<Backend> crout_;
    std::unique_ptr<Backend> two_ended_;
    std::unique_ptr<Backend> narrow_;
    std::unique_ptr<Backend> compact_;
    std::unique_ptr<Backend> lapack_;
    std::unique_ptr<Backend> hessenberg_;
    std::unique_ptr<SparseBackend> scheduled_;
    Backend* active_ = nullptr;
    int sparse_chances_ = 0;
    int pause_ = 0;
    int64_t uses_ = 0;  ///< factorisations with this J
    int64_t previous_uses_ = 0;
};

/// For the lower right blocks of the pencil.
std::unique_ptr<LinearSolver> make_reduced_solver(const Pencil& pencil, const LinearOptions& options) {
    if constexpr (kHaveSparseSolver)
        if (pencil.jacobian.is_sparse()) return make_sparse_solver(pencil, options);
    const Index terms = 1 + (pencil.mass.exists() ? 1 : 0) + std::ssize(pencil.couplings);
    const Capacity capacity{pencil.jacobian.rows, pencil.stride(), terms, options};
    if (capacity.n <= kTile) return make_inverse_solver(pencil, capacity);
    return std::make_unique<DirectSolver>(pencil, options, capacity);
}

}  // namespace

std::unique_ptr<LinearSolver> make_linear_solver(const Pencil& pencil, const LinearOptions& options) {
    std::unique_ptr<LinearSolver> solver = options.units.y != nullptr
                                               ? make_scaled_solver(pencil, options, make_reduced_solver)
                                               : make_reduced_solver(pencil, options);
    return pencil.couplings.empty() ? std::move(solver) : make_higher_order_solver(pencil, std::move(solver));
}

}  // namespace stiffrk
