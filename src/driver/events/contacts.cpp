#include "driver/events/contacts.hpp"

#include <utility>

#include "problem/monotone_parts.hpp"

namespace stiffrk {
namespace {

// Shares of the tolerance.
/// A resting component leaves once its variable has risen by this much.
constexpr double kLeastRise = 0.1;
/// A step is cut this far beyond a contact, so that it has a length, and the next starts on the right side.
constexpr double kBeyond = 1e-4;

/// An arrival is confirmed if the step began above so many atols.
constexpr double kLeastConfirmed = 100;
/// A component is taken to rest in its layer if it would fall through it in this share of the run.
constexpr double kLongestFall = 1e-3;

}  // namespace

Contacts::Contacts(const Config& config, const Problem& problem)
    : declared(config.nonnegative),
      bounds(problem, declared),
      config_(config),
      peaks_(config.n),
      depths_(config.n),
      excesses_(config.n) {
    restless_.reserve(declared.size());
    listed_.reserve(declared.size());
    changes_.reserve(declared.size());
}

void Contacts::reset(double direction) {
    bounds.reset(direction, config_.tolerances());
    std::fill_n(peaks_.data(), config_.n, 0.0);
    std::fill_n(depths_.data(), config_.n, 0.0);
    has_fallen_ = false;
    restless_.clear();
    changes_.clear();
    std::fill_n(excesses_.data(), config_.n, 0.0);
}

void Contacts::set_resting(Index i, bool resting) {
    bounds.set_resting(i, resting);
    excesses_[i] = 0;
}

void Contacts::release_raised(const double* y) {
    for (const Index i : bounds.components())
        if (bounds.rests(i) && y[i] > 0) set_resting(i, false);
}

/// A constraint of higher index leaves a variable no freedom to rest.
bool Contacts::may_rest(Index i) const { return bounds.can_rest(i) && !config_.higher_index(); }

int Contacts::find_sunk(double tau, const double* y, double span, bool has_cause) {
    if (config_.is_implicit()) bounds.read_mass();
    changes_.clear();
    if (!std::exchange(has_fallen_, false) && !has_cause) return 0;
    const Tolerances tolerances = config_.tolerances();
    listed_.clear();
    for (const Index i : bounds.components())
        if (y[i] <= tolerances.atol(i) && !bounds.rests(i) && may_rest(i)) listed_.push_back(i);
    // Once more without the others, which may have made it seem so.
    for (size_t count = 0; !listed_.empty() && std::exchange(count, listed_.size()) != listed_.size();) {
        if (const int code = bounds.keep_layered(tau, y, listed_)) return code;
        std::erase_if(listed_,
                      [&](Index i) { return !(kLongestFall * span * bounds.fall(i) > bounds.layer(i)); });
    }
    for (const Index i : listed_) changes_.push_back({i, true, 0});
    return 0;
}

int Contacts::find_lifted(double tau, const double* y) {
    listed_.clear();
    for (const Index i : bounds.components())
        if (bounds.rests(i) && may_rest(i)) listed_.push_back(i);
    const int code = bounds.keep_rising(tau, y, listed_);
    for (const Index i : listed_) changes_.push_back({i, false, 0});
    return code;
}

std::span<const Index> Contacts::prepare_step(double* y) {
    const Tolerances tolerances = config_.tolerances();
    restless_.clear();
    for (const Index i : bounds.components()) {
        if (!may_rest(i)) {
            restless_.push_back(i);
            if (bounds.rests(i)) set_resting(i, false);
        }
        if (!bounds.rests(i)) continue;
        // The variable is as large as its moves, so its tolerance follows them down when a jump shortens h.
        depths_[i] += tolerances.atol(i) / std::clamp(tolerances.rtol(i), 1e-6, 0.1);
        if (depths_[i] == 0) depths_[i] = 1;
        y[i] = -depths_[i];
    }
    return restless_;
}

/// Where the component last passed zero, before it first lay below by more than the tolerance.
std::optional<Contacts::Change> Contacts::find_arrival(const DenseOutput& dense, Index i,
                                                       double tolerance) const {
    const double lowest = std::min(0.0, excesses_[i] - tolerance);
    if (lower_bound_in_step(dense, i) >= lowest) return std::nullopt;
    const MonotoneParts parts(dense, i);
    const std::span<const double> ends = parts.ends();
    const double level = -kBeyond * config_.tolerances().atol(i);
    double x = 0;
    for (size_t k = 1; k < ends.size(); ++k) {
        const double value = parts.value(ends[k]);
        if (value < level && (k == 1 || parts.value(ends[k - 1]) >= level))
            x = parts.crossing(level, ends[k - 1], ends[k]);
        if (value < lowest) return Change{i, true, value < level ? x : ends[k]};
    }
    return std::nullopt;
}

/// Where the variable was lowest, before it first rose from there by a share of the tolerance.
std::optional<Contacts::Change> Contacts::find_release(const DenseOutput& dense, Index i) const {
    const MonotoneParts parts(dense, i);
    const std::span<const double> ends = parts.ends();
    const double tolerance = config_.tolerances().at(i, depths_[i]);
    double lowest = parts.value(0) - excesses_[i];
    double x = 0;
    for (size_t k = 1; k < ends.size(); ++k) {
        const double before = parts.value(ends[k - 1]);
        const double value = parts.value(ends[k]);
        if (value <= lowest) {
            lowest = value;
            x = 0;
        } else if (x == 0 && value > before + kBeyond * tolerance) {
            x = parts.crossing(before + kBeyond * tolerance, ends[k - 1], ends[k]);
        }
        if (value > lowest + kLeastRise * tolerance)
            return Change{i, false, x > 0 ? x : ends[k], kBeyond * tolerance};
    }
    return std::nullopt;
}

double Contacts::find(const Piece& piece, const Work& work) {
    const DenseOutput& dense = piece.dense;
    changes_.clear();
    for (const Index i : bounds.components()) {
        if (!may_rest(i)) continue;
        // The method's own, which for a legacy one is the looser.
        const double tolerance = work.atol[i] + work.rtol[i] * dense.value(i, dense.t_old);
        if (const auto change = bounds.rests(i) ? find_release(dense, i) : find_arrival(dense, i, tolerance))
            changes_.push_back(*change);
    }
    if (changes_.empty()) return piece.tau_end;

    // Those that have got as far by the first contact change with it.
    const double x = std::ranges::min(changes_, {}, &Change::x).x;
    const double tau = x == 1 ? piece.tau_end : dense.t_old + x * dense.h;
    std::erase_if(changes_, [&](const Change& change) {
        const Index i = change.component;
        return change.x > x && (change.arrives ? dense.value(i, tau) > 0 || dense.slope(i, tau) * dense.h >= 0
                                               : dense.slope(i, tau) * dense.h <= 0);
    });
    for (Change& change : changes_)
        if (change.x > x) change = {change.component, change.arrives, x};
    return (tau - piece.tau_end) * dense.h < 0 ? tau : piece.tau_end;
}

int Contacts::confirm(const Piece& piece, const Work& work, const double* y, double& tau) {
    const DenseOutput& dense = piece.dense;
    listed_.clear();
    for (const Change& change : changes_)
        if (const Index i = change.component;
            change.arrives && dense.value(i, dense.t_old) > kLeastConfirmed * work.atol[i])
            listed_.push_back(i);
    if (const int code = bounds.measure_layers(tau, y, listed_)) return std::min(code, 0);
    const auto is_doubtful = [&](Index i) {
        return bounds.fall(i) != 0 && 2 * bounds.fall(i) < std::abs(dense.slope(i, tau));
    };
    if (std::ranges::none_of(listed_, is_doubtful)) return 0;
    changes_.clear();
    tau = (dense.t_old + tau) / 2;
    return 0;
}

void Contacts::note_step(const Piece& piece) {
    const Tolerances tolerances = config_.tolerances();
    for (const Index i : bounds.components()) {
        const double start = piece.dense.value(i, piece.dense.t_old);
        const double end = piece.dense.value(i, piece.tau_end);
        depths_[i] = std::abs(end - start);
        if (bounds.rests(i)) {
            excesses_[i] = std::max(0.0, excesses_[i] + (end - start));
            continue;
        }
        peaks_[i] = std::max(peaks_[i], start);
        excesses_[i] = end > 0 ? 0 : excesses_[i] - end;
        if (end < 0) bounds.set_resting(i, false);
        has_fallen_ = has_fallen_ || (start > tolerances.atol(i) && end <= tolerances.atol(i));
    }
}

int Contacts::commit(double tau, double* y) {
    listed_.clear();
    for (const Change& change : changes_) {
        set_resting(change.component, change.arrives);
        y[change.component] = change.height;
        if (!change.arrives) listed_.push_back(change.component);
    }
    const int code = bounds.keep_layered(tau, y, listed_);
    for (const Index i : listed_) y[i] = std::max(y[i], bounds.layer(i));
    return code;
}

Index Contacts::find_stuck(const double* y) const {
    const auto stuck =
        std::ranges::find_if(restless_, [&](Index i) { return y[i] <= config_.tolerances().atol(i); });
    return stuck != restless_.end() ? *stuck : -1;
}

Index Contacts::find_overruled() const {
    constexpr double kLeastAtols = 100;
    for (const Index i : restless_)
        if (bounds.is_algebraic(i) && excesses_[i] > peaks_[i] + kLeastAtols * config_.tolerances().atol(i))
            return i;
    return -1;
}

void renew(std::unique_ptr<Contacts>& contacts, const Config& config, UserSystem& system, double direction) {
    system.bounds = nullptr;
    if (config.nonnegative.empty()) return contacts.reset();
    if (!contacts || contacts->declared != config.nonnegative)
        contacts = std::make_unique<Contacts>(config, system.problem);
    contacts->reset(direction);
    system.bounds = &contacts->bounds;
}

}  // namespace stiffrk
