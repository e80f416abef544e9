// The table of linear solvers, and the choice among them. It follows the band that J really fills, whatever
// its storage, and depends on nothing but the matrices of the run, so results repeat.
#include "linear/select.hpp"

#include <utility>
#include <vector>

#include "base/names.hpp"
#include "linear/core/backend.hpp"
#include "linear/core/matrix.hpp"
#include "linear/sparse/generated.hpp"
#include "linear/sparse/graph.hpp"

namespace stiffrk {
namespace {

using namespace tuning;

constexpr int kNever = 1 << 30;

bool is_narrow_band(Index n, Index lower, Index upper) {
    const Index width = std::max(lower, upper);
    return width <= kWidestTwoEnded && 3 * width < n;
}

/// What a choice rests on.
struct Facts {
    const Terms& terms;
    const LinearOptions& options;
    Index uses = 0;  ///< the factorisations of this J so far, or of the last one if it had more

    Index n() const { return terms.size(); }
    bool is_sparse() const { return terms.jacobian.is_sparse(); }
    bool is_automatic() const { return options.choice.library == LinearLibrary::automatic; }
    bool is_plain_and_full() const {
        return terms.only_jacobian() && std::min(terms.lower, terms.upper) == n() - 1;
    }
    bool is_narrow() const { return is_narrow_band(n(), terms.lower, terms.upper); }
    /// With threads of our own we keep to our kernels, and so never compete with a threaded BLAS.
    bool is_large() const {
        return options.threads == 1 && n() >= kLeastLapackSize &&
               std::min(terms.lower, terms.upper) >= kLeastLapackBandwidth;
    }
    /// The cost of a typical step with one factorisation and so many solves.
    double cost(const LinearCosts& costs, int solves) const {
        const int pairs = std::min(options.pairs, 2);
        return costs.factor_with(pairs) + solves * costs.solve_with(pairs);
    }
};
using F = const Facts&;
using C = const LinearCosts&;

struct Row {
    /// One of these two. A solver that stands alone has its own room, and ends the list.
    std::unique_ptr<LinearSolver> (*alone)(const Pencil&, const Capacity&) = nullptr;
    std::unique_ptr<Backend> (*backend)(const Capacity&) = nullptr;
    bool on_request = false;                   ///< it also serves a user who asks for LAPACK or KLU
    bool (*may_serve)(F) = nullptr;            ///< judged once, by the storage
    bool (*suits)(F) = nullptr;                ///< judged for each J, by the band that it fills
    bool (*pays)(F, C own, C next) = nullptr;  ///< against the next that suits; if not, it is out for the run
    Index widest = kNever;                     ///< the widest band that it needs room for
    int pause = 0;                             ///< the Jacobians that it sits out after it has declined one
    int chances = kNever;                      ///< after declining so many, it is out for the run
    bool last = false;                         ///< it takes any matrix, and so ends the list
};

/// The first row that suits a matrix gets it. If that declines, the next does.
const Row kSolvers[] = {
#ifdef STIFFRK_WITH_KLU
    {.alone = make_sparse_solver, .on_request = true, .may_serve = [](F f) { return f.is_sparse(); }},
#endif
    {.alone = make_inverse_solver, .may_serve = [](F f) { return f.n() <= kTile; }},
    {.backend = make_hessenberg_backend,
     .on_request = true,
     .may_serve =
         [](F f) {
             return f.options.hessenberg && f.is_plain_and_full() &&
                    (!f.is_automatic() || f.n() >= kLeastHessenbergSize);
         },
     .suits = [](F f) { return !f.is_automatic() || f.uses > factorisations_per_reduction(f.n()); },
     .pays = [](F f, C own, C next) { return !f.is_automatic() || 2 * f.cost(own, 0) < f.cost(next, 0); }},
    {.backend = make_two_ended_backend,
     .suits = [](F f) { return f.is_narrow(); },
     .widest = kWidestTwoEnded,
     .pause = kUnswappedPause},
    {.backend = [](const Capacity& capacity) { return make_generated_backend(capacity, nullptr); },
     .may_serve = [](F f) { return f.is_plain_and_full() && f.n() > kTile && f.n() <= kLargestGenerated; },
     .suits = [](F f) { return !f.is_narrow(); },
     .pays =
         [](F f, C own, C next) {
             const int solves = f.options.pairs > 0 ? 3 : 9;
             const double search = static_cast<double>(f.n() * f.n()) / 4;  // for new entries
             return search + f.cost(own, solves) < f.cost(next, solves);
         },
     .chances = kGeneratedChances},
    {.backend = make_lapack_backend,
     .may_serve = [](F f) { return f.is_large(); },
     .suits = [](F f) { return f.is_large(); }},
    {.backend = make_crout_backend, .suits = [](F f) { return !f.is_narrow(); }, .pause = kUnswappedPause},
    {.backend = make_narrow_backend,
     .may_serve =
         [](F f) { return f.options.pairs > 0 && f.options.reals <= 1 && f.n() >= kLeastNarrowSize; },
     .suits = [](F f) { return f.terms.lower <= kDeepestNarrow && f.terms.upper <= kWidestNarrow; },
     .widest = kWidestNarrow},
    {.backend = make_tile_backend},
    {.backend = make_compact_backend, .last = true},
    {.backend = make_lapack_backend, .on_request = true, .last = true},
};

Terms terms_of(const Pencil& pencil) {
    Terms terms{pencil.jacobian, pencil.mass, pencil.couplings};
    terms.measure_band();
    return terms;
}

struct Candidate {
    const Row* row;
    std::unique_ptr<Backend> backend;
    int64_t resume = 0;  ///< the number of the next Jacobian that it may have
    int declined = 0;
};

/// Backends that take turns in one room.
class Chooser final : public LinearSolver {
  public:
    Chooser(const Pencil& pencil, const LinearOptions& options, std::vector<Candidate> candidates)
        : pencil_(pencil),
          options_(options),
          couplings_(pencil.couplings),
          terms_(terms_of(pencil)),
          candidates_(std::move(candidates)),
          active_(&candidates_.back()) {
        terms_.couplings = couplings_;
        // A faster layout may take twice the room of the original codes' Jacobian and factors, plus 512 KB.
        // The scaled copy of J has its share of that.
        const Index n = terms_.size();
        Index room = active_->backend->room_needed(terms_.lower, terms_.upper);
        const Index budget =
            2 * room + size_product(n, std::min(n, terms_.lower + terms_.upper + 1)) + (Index{1} << 16);
        for (const Candidate& c : candidates_) {
            const Index wish = c.backend->room_needed(std::min(terms_.lower, c.row->widest),
                                                      std::min(terms_.upper, c.row->widest));
            if (wish <= budget) room = std::max(room, wish);
        }
        room_ = Buffer::uninitialised(room);
    }

    void reset() override {
        terms_.jacobian = pencil_.jacobian;
        std::ranges::copy(pencil_.couplings, couplings_.begin());
        terms_.mass = pencil_.mass.exists() && facts().is_automatic() ? trimmed(pencil_.mass) : pencil_.mass;
        uses_ = 0;
        for (Candidate& c : candidates_) {
            c.resume = c.declined = 0;
            c.backend->reset();
        }
    }

    void jacobian_changed() override { previous_uses_ = std::exchange(uses_, 0); }

    Factored factor(const Shifts& shifts) override {
        if (uses_ == 0) look_at_jacobian();
        const bool reduction_is_due = options_.hessenberg && uses_ > previous_uses_ &&
                                      uses_ == factorisations_per_reduction(terms_.size()) + 1;
        if (uses_ == 0 || (reduction_is_due && facts().is_automatic())) choose(candidates_.data());
        ++uses_;
        for (;;) {
            const Factored result = active_->backend->factor(shifts);
            if (result != Factored::declined) return result;
            const Row& row = *active_->row;
            active_->resume = ++active_->declined < row.chances ? jacobians_ + 1 + row.pause : INT64_MAX;
            choose(active_ + 1);
        }
    }

    void solve(double* b) override { active_->backend->solve(b); }
    void solve_real(int k, double* b) override { active_->backend->solve_real(k, b); }
    LinearCosts costs() const override { return active_->backend->costs(); }
    const char* name() const override { return active_->backend->name(); }

  private:
    Facts facts() const { return {terms_, options_, std::max(uses_, previous_uses_)}; }

    void look_at_jacobian() {
        ++jacobians_;
        if (terms_.size() >= kLeastTrimmedSize && facts().is_automatic()) {
            terms_.jacobian = trimmed(pencil_.jacobian);
            std::ranges::transform(pencil_.couplings, couplings_.begin(), trimmed);
        }
        terms_.measure_band();
    }

    /// Binds the first candidate from c on that suits. The last one suits every matrix.
    void choose(Candidate* c) {
        const Facts f = facts();
        while (c->resume > jacobians_ || (c->row->suits != nullptr && !c->row->suits(f)) ||
               c->backend->room_needed(terms_.lower, terms_.upper) > room_.size())
            ++c;
        if (c->row->pays != nullptr) {
            choose(c + 1);
            if (!c->backend->accepts(terms_) || !c->row->pays(f, c->backend->costs(), costs())) {
                c->resume = INT64_MAX;
                return;
            }
        }
        active_ = c;
        c->backend->bind(terms_, room_.data());
    }

    const Pencil& pencil_;
    const LinearOptions options_;
    std::vector<MatrixView> couplings_;
    Terms terms_;
    Buffer room_;
    std::vector<Candidate> candidates_;
    Candidate* active_;
    int64_t jacobians_ = 0;
    Index uses_ = 0;  ///< factorisations with this J
    Index previous_uses_ = 0;
};

/// A direct solver for E(lambda), from the table.
std::unique_ptr<LinearSolver> select_solver(const Pencil& pencil, const LinearOptions& options) {
    const Terms terms = terms_of(pencil);
    const Facts facts{terms, options};
    const Capacity capacity{terms.size(), pencil.stride(), 1 + terms.further_count(), options};
    const std::string_view without = options.choice.without;
    const auto is_wanted = [&](const auto& solver) {
        return solver && (without.empty() || solver->name() != without);
    };
    std::vector<Candidate> candidates;
    for (const Row& row : kSolvers) {
        if (!(facts.is_automatic() || row.on_request) || (row.may_serve != nullptr && !row.may_serve(facts)))
            continue;
        if (row.alone != nullptr) {
            if (auto solver = row.alone(pencil, capacity); is_wanted(solver)) return solver;
        } else if (auto backend = row.backend(capacity); is_wanted(backend)) {
            candidates.reserve(std::size(kSolvers));
            candidates.push_back({&row, std::move(backend)});
            if (row.last) break;
        }
    }
    return std::make_unique<Chooser>(pencil, options, std::move(candidates));
}

/// The same in the units of the tolerances, if there are any.
std::unique_ptr<LinearSolver> make_direct_solver(const Pencil& pencil, const LinearOptions& options) {
    return options.units.y != nullptr ? make_solver_in_units(pencil, options, select_solver)
                                      : select_solver(pencil, options);
}

/// A sparse matrix that is small, or nearly fills its band, is solved faster in full or band storage. Null
/// for any other.
std::unique_ptr<LinearSolver> unpack_if_it_pays(const Pencil& pencil, const LinearOptions& options) {
    if (options.choice.without == "unpacking") return nullptr;
    const Index n = pencil.size();
    const Index places = n * std::min(n, band_of(pencil.mass, band_of(pencil.jacobian)).width());
    const bool fills_band = places <= kMostPlacesPerEntry * (pencil.jacobian.column_starts[n] + n);
    if (!fills_band && n > largest_unpacked(pencil.mass.exists())) return nullptr;
    return make_unpacking_solver(pencil, options, fills_band, make_linear_solver);
}

/// Up to a size, the products of an elimination are counted, and compared with those of full or band storage.
/// Null if that leaves the choice open.
std::unique_ptr<LinearSolver> choose_by_fill(const Pencil& pencil, const LinearOptions& options) {
    const Index n = pencil.size();
    const Bandwidths band = band_of(pencil.mass, band_of(pencil.jacobian));
    if (n <= kTile || n > kLargestGenerated || is_narrow_band(n, band.lower, band.upper)) return nullptr;
    auto elimination = Elimination::of(SparsePattern(pencil.jacobian));
    Index products = 0;
    for (Index rest = 1; rest < n; ++rest)
        products += std::min(rest, band.lower) * std::min(rest, band.upper);
    const LinearCosts unpacked{0.2 * static_cast<double>(products) + 90 * static_cast<double>(n)};
    const int pairs = std::min(options.pairs, 2);
    if (elimination->fits() && !pencil.mass.exists() && options.choice.without != "generated" &&
        elimination->costs(options.reals > 1 || pairs > 0).factor_with(pairs) < unpacked.factor_with(pairs))
        return make_declared_solver(pencil, options, std::move(elimination), make_linear_solver);
    if (kSparseProductCost * elimination->products() < products || options.choice.without == "unpacking")
        return nullptr;
    return make_unpacking_solver(pencil, options, band.width() < n, make_linear_solver);
}

/// A sparse matrix whose factors would fill in is iterated first. Null for any other.
std::unique_ptr<LinearSolver> iterate_if_it_pays(const Pencil& pencil, const LinearOptions& options) {
    if (!options.choice.may_iterate || options.choice.without == "gmres" ||
        pencil.size() < kLeastIteratedSize)
        return nullptr;
    const Levels levels = find_levels(graph_of(pencil.jacobian, pencil.mass));
    // Dissection ends with a dense matrix on a separator, which a level is. This is its mean width by node.
    double width = 0;
    for (Index l = 0; l < levels.count(); ++l) width += std::pow(static_cast<double>(levels.width(l)), 2);
    const auto n = static_cast<double>(pencil.size());
    width /= n;
    if (width * width * width < kLeastIteratedFill * n) return nullptr;
    return make_fallback_solver(pencil, options, levels, make_direct_solver);
}

}  // namespace

std::optional<LinearLibrary> linear_library_named(const char* name) {
    if (is_name(name, "auto")) return LinearLibrary::automatic;
    if (is_name(name, "lapack")) return LinearLibrary::lapack;
    if (is_name(name, "klu")) return LinearLibrary::klu;
    if (is_name(name, "gmres")) return LinearLibrary::gmres;
    return std::nullopt;
}

std::unique_ptr<LinearSolver> make_linear_solver(const Pencil& pencil, const LinearOptions& options) {
    const LinearChoice& choice = options.choice;
    if (choice.callbacks != nullptr)
        return choice.callbacks->role == LinearCallbacks::Role::whole_solver
                   ? make_custom_solver(pencil, options)
                   : make_callback_solver(pencil, options);
    if (pencil.pattern_number != 0) return make_following_solver(pencil, options, make_linear_solver);
    if (choice.library == LinearLibrary::gmres)
        return pencil.jacobian.is_sparse()
                   ? make_incomplete_solver(pencil, options,
                                            find_levels(graph_of(pencil.jacobian, pencil.mass)))
                   : make_thinning_solver(pencil, options, make_linear_solver);
    if (pencil.jacobian.is_sparse() && choice.library == LinearLibrary::automatic) {
        if (auto solver = choose_by_fill(pencil, options)) return solver;
        if (auto solver = unpack_if_it_pays(pencil, options)) return solver;
        if (auto solver = iterate_if_it_pays(pencil, options)) return solver;
    }
    auto solver = make_direct_solver(pencil, options);
    return pencil.couplings.empty() ? std::move(solver) : make_higher_order_solver(pencil, std::move(solver));
}

}  // namespace stiffrk
