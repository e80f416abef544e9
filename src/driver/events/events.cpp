#include "driver/events/events.hpp"

#include <cmath>
#include <utility>

#include "driver/system/bound_model.hpp"
#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// The narrowest panel, as a share of the step. It bounds the work on a g that jumps or is noisy.
constexpr double kNarrowest = 0x1p-12;
/// The same for the first panel after a restart, where a function may leave its zero and soon be back.
constexpr double kNarrowestFirst = 0x1p-40;
constexpr double kNarrowestForPhases = 0x1p-20;
/// Changes of g below this share of its largest value are taken for rounding errors.
constexpr double kNoise = 1e-13;
/// Making y consistent may move g by this share of its swing, and it still counts as being at its zero.
constexpr double kCorrectionShare = 1e-2;
/// Of the largest |g| since the zero before.
constexpr double kWidestDeadBand = 1e-4;
/// The tangent is followed for this many times the last bounce's length, so that g rises above its rounding.
constexpr double kTangentReach = 64;
/// After so many skimmed steps one gets a whole panel, lest g has begun to oscillate in time with the steps.
constexpr int kMostSkimmed = 7;
/// A solution that has been sent back across a switch so many times, without getting anywhere, slides on it.
constexpr int kMostReturns = 16;

}  // namespace

Events::Events(const Config& config, UserSystem& system, Report& report, Series* log, Listener listener)
    : config_(config),
      system_(system),
      report_(report),
      log_(log),
      listener_(std::move(listener)),
      counts_(system.event_counts),
      count_(counts_.total()),
      watches_(count_),
      y_(config.n),
      slope_(config.n),
      pool_(kIntervals + 4, count_),
      samples_(pool_.take(kIntervals + 1)),
      left_(pool_.take()),
      right_(pool_.take()),
      trial_(pool_.take()) {
    recent_.reserve(count_ + 64);
    fired_.reserve(count_);
}

void Events::reset() {
    std::fill(watches_.begin(), watches_.end(), Watch{});
    recent_.clear();
    total = returns_ = 0;
    fired_.clear();
    terminal = STIFFRK_NO_EVENT;
    width_ = INFINITY;
}

void Events::save(std::vector<double>& values) const {
    for (const Watch& watch : std::span(watches_).first(counts_.users))
        values.insert(values.end(), {static_cast<double>(watch.count), watch.fired ? 1.0 : 0.0, watch.at_zero,
                                     watch.swing});
}

void Events::restore(std::span<const double> values, bool keeps_total) {
    const int64_t before = total;
    reset();
    if (keeps_total) total = before;
    for (Watch& watch : std::span(watches_).first(counts_.users)) {
        watch.count = static_cast<int64_t>(std::clamp(values[0], 0.0, 1e15));
        watch.fired = values[1] != 0;
        watch.at_zero = values[2];
        watch.swing = values[3];
        values = values.subspan(4);
    }
}

void Events::succeed(const Events& other) {
    std::copy_n(other.watches_.begin(), counts_.users, watches_.begin());
    recent_ = other.recent_;
    total = other.total;
    terminal = other.terminal;
    accumulating_ = other.accumulating_;
}

stiffrk_status Events::evaluate(double t, const double* y, double* g) {
    const int code = system_.events(t, y, g, count_ > counts_.users);
    if (code < 0) return report_.fail(STIFFRK_STOPPED, "at t = %.16g, the event callback asked to stop", t);
    if (code > 0)
        return report_.blame(report_.fail(STIFFRK_STEP_TOO_SMALL,
                                          "at t = %.16g, the event callback refused an accepted state", t),
                             {STIFFRK_CAUSE_REFUSED});
    for (Index k = 0; k < count_; ++k) {
        if (!std::isfinite(g[k]))
            return report_.fail(STIFFRK_NOT_FINITE,
                                "at t = %.16g, event function %td is %g but must be finite", t, k, g[k]);
    }
    return STIFFRK_OK;
}

double Events::time_of(const Piece& piece, double tau) const {
    return tau == piece.tau_end ? piece.t_end + std::copysign(overhang_, direction_) : piece.time(tau);
}

stiffrk_status Events::sample(const Piece& piece, double tau, double* g) {
    if (tau != piece.tau_end) piece.evaluate(config_, tau, y_.data(), nullptr);
    return evaluate(time_of(piece, tau), tau == piece.tau_end ? y_end_ : y_.data(), g);
}

/// A solution that keeps being sent back across a switch at which f jumps slides on it. Where f is
/// continuous, the solution merely lies on a kink, which need not be located. Bounds have their own way to
/// slide.
int32_t Events::pass_switches(const double* y) {
    BoundModel& model = *system_.model();
    const ModelPoint point = model.at(t_fired_, y, system_.accepted_slope);
    returns_ = model.switches().pass(point) ? returns_ + 1 : 0;
    if (!model.switches().has_passed_in_y()) return -1;
    const BoundModel::Effect effect = model.find_effect(point);
    if (effect == BoundModel::Effect::jump) model.switches().note_jump();
    if (effect == BoundModel::Effect::kink) model.switches().free_passed(true);
    if (returns_ <= kMostReturns) return -1;
    if (config_.nonnegative.empty() && effect == BoundModel::Effect::jump)
        return model.switches().row_of(model.switches().passed()[0]);
    model.switches().free_passed(false);
    returns_ = 0;
    return -1;
}

/// A kink that moves with t may bound a pulse, so it is free only while the solution lies on it.
stiffrk_status Events::look_at_start(const Piece& piece) {
    const double t = piece.time(piece.dense.t_old);
    piece.evaluate(config_, piece.dense.t_old, y_.data(), nullptr);
    if (!std::exchange(has_gap_, false) && !system_.model()->hold_clear_switches(t, y_.data()))
        return STIFFRK_OK;
    just_armed_ = true;
    if (const stiffrk_status status = evaluate(t, y_.data(), point(0))) return status;
    update_sides(point(0));
    return STIFFRK_OK;
}

void Events::leave_switches() {
    counts_ = {counts_.users};
    count_ = counts_.users;
}

bool Events::hold_switches(double t, const double* y, bool is_corrected) {
    BoundModel* const model = system_.model();
    return model != nullptr &&
           model->switches().hold(model->at(system_.clock.time(t - system_.clock.origin), y), is_corrected);
}

stiffrk_status Events::note_lead(double t, const double* y) {
    if (const stiffrk_status status = evaluate(t, y, trial_)) return status;
    for (const int32_t k : fired_events())
        watches_[k].at_zero = std::max(watches_[k].at_zero, std::abs(trial_[k]));
    return STIFFRK_OK;
}

// After a restart, a stiff component sheds the error of the dense output, which may take g back across its
// zero. So unless y has jumped, g must leave the zero by more than that error.
stiffrk_status Events::arm(double t, const double* y, Change change) {
    const bool corrected = change == Change::correction;
    counts_ = system_.event_counts;
    count_ = counts_.total();
    has_gap_ = false;
    if (!corrected) has_jumped_ = change == Change::jump;
    const double error_share =
        has_jumped_ ? 0 : std::min(std::ranges::min(config_.tolerances().rtols), kWidestDeadBand);
    if (const stiffrk_status status = evaluate(t, y, point(0))) return status;
    if (const stiffrk_status status = find_headings(t, y)) return status;
    for (Index k = 0; k < count_; ++k) {
        Watch& watch = watches_[k];
        const double size = std::abs(point(0)[k]);
        watch.trend = {};
        // A g that jumps across zero was never near it.
        const double near = corrected ? kCorrectionShare * watch.swing
                                      : std::min(2 * watch.at_zero + kNoise * watch.swing, watch.swing / 4);
        watch.fired = watch.fired && size <= near;
        watch.dead_band = watch.fired ? std::max(2 * size, error_share * watch.bounces.last_peak()) : 0;
        watch.side = 0;
    }
    update_sides(point(0));
    just_armed_ = true;
    return check_accumulation(t);
}

/// Where bounces have become low, finds out whether the handler has turned g back once more. The next step's
/// polynomial is too coarse for that, so g is taken along the tangent. Beside a mass matrix, f is no tangent,
/// and a handler that changes y is taken to do as it did before.
stiffrk_status Events::find_headings(double t, const double* y) {
    for (Index k = 0; k < counts_.users; ++k) {
        Watch& watch = watches_[k];
        if (!watch.bounces.are_low(watch.scale) ||
            std::abs(point(0)[k]) > 2 * watch.at_zero + kNoise * watch.scale)
            continue;
        if (has_jumped_ || !config_.has_mass()) watch.bounces.note_heading(0);
        if (config_.has_mass()) continue;
        std::copy_n(y, config_.n, y_.data());
        int code = system_.extra_rhs(t - system_.clock.origin, y_.data(), nullptr, slope_.data());
        const double reach = std::copysign(kTangentReach * watch.bounces.interval(), direction_);
        for (const auto& [lead, g] : {std::pair{-reach, left_}, {reach, trial_}}) {
            for (Index i = 0; i < config_.n; ++i) y_[i] = y[i] + lead * slope_[i];
            if (code == 0)
                code = system_.events(system_.clock.time(t + lead - system_.clock.origin), y_.data(), g);
        }
        if (code < 0) return report_.fail(STIFFRK_STOPPED, "at t = %.16g, a callback asked to stop", t);
        if (code == 0) watch.bounces.note_heading(trial_[k] - left_[k]);
    }
    return STIFFRK_OK;
}

stiffrk_status Events::check_accumulation(double t) {
    const int32_t k = std::exchange(accumulating_, STIFFRK_NO_EVENT);
    if (k == STIFFRK_NO_EVENT) return STIFFRK_OK;
    report_.fail(
        STIFFRK_STEP_TOO_SMALL,
        "at t = %.16g, the zeros of event %d (counting from 0) accumulate, after %lld of them. The handler "
        "must change the model once they come close, as to a state of rest",
        t, k, static_cast<long long>(watches_[k].count));
    return report_.blame(STIFFRK_STEP_TOO_SMALL, {STIFFRK_CAUSE_ACCUMULATION, k});
}

double Events::bounce_interval() const {
    double least = INFINITY;
    for (const Watch& watch : watches_)
        if (watch.fired && watch.bounces.interval() > 0) least = std::min(least, watch.bounces.interval());
    return least;
}

void Events::update_sides(const double* g) {
    for (Index k = 0; k < count_; ++k) {
        Watch& watch = watches_[k];
        watch.scale = std::max(watch.scale, std::abs(g[k]));
        watch.side = counts_.is_margin(k) ? 1 : std::abs(g[k]) <= watch.dead_band ? 0 : g[k] > 0 ? 1 : -1;
        if (watch.side != 0) watch.dead_band = 0;
        if (!watch.bounces.note_value(g[k], watch.side)) accumulating_ = static_cast<int32_t>(k);
    }
}

/// Whether each moves by less than a radian between points that are `stride` apart.
bool Events::follows_phases(int stride) const {
    for (Index k = counts_.users + counts_.guides; counts_.is_phase(k); ++k)
        for (int p = 0; p < kIntervals; p += stride)
            if (std::abs(point(p + stride)[k] - point(p)[k]) > 1) return false;
    return true;
}

/// Whether every g keeps to its side, judged by the points that are `stride` apart.
bool Events::stays_clear(const Times& taus, int stride) const {
    if (!follows_phases(stride)) return false;
    for (Index k = 0; k < count_; ++k) {
        if (counts_.is_phase(k)) continue;
        const int side = watches_[k].side;
        Trend trend = watches_[k].trend;
        for (int p = 0; p < kIntervals; p += stride) {
            const double a = point(p)[k];
            const double b = point(p + stride)[k];
            trend.extend(a, b, std::abs(taus[p + stride] - taus[p]));
            if (counts_.is_margin(k) && a == b && a > 0) continue;
            if (!trend.stays_clear(std::min(side * a, side * b))) return false;
        }
    }
    return true;
}

/// Samples the points that are `stride` apart, and halves that until it is 1 or every g stays clear.
stiffrk_status Events::sample_panel(const Piece& piece, const Times& taus, int& stride) {
    for (int step = stride;; step = stride, stride /= 2) {
        for (int p = stride; p <= kIntervals; p += step)
            if (const stiffrk_status status = sample(piece, taus[p], point(p))) return status;
        if (stride == 1 || stays_clear(taus, stride)) return STIFFRK_OK;
    }
}

/// Between two points, a parabola with second difference d sags by d / 8 and its slope changes by d. An
/// interval is safe if g stays well clear of zero, or is plainly monotone.
bool Events::panel_is_resolved() const {
    for (Index k = 0; k < count_; ++k) {
        const auto g = [&](int p) { return point(p)[k]; };
        double bend = 0;
        for (int p = 1; p < kIntervals; ++p) bend = std::max(bend, std::abs(g(p - 1) - 2 * g(p) + g(p + 1)));
        if (bend <= kNoise * watches_[k].scale) continue;
        for (int p = 0; p < kIntervals; ++p) {
            const bool clear =
                (g(p) > 0) == (g(p + 1) > 0) && std::min(std::abs(g(p)), std::abs(g(p + 1))) > bend;
            if (!clear && std::abs(g(p + 1) - g(p)) < 2 * bend) return false;
        }
    }
    return true;
}

bool Events::crosses(Index k, double g) const {
    if (counts_.is_margin(k)) return g < 0;
    if (counts_.is_phase(k)) return false;
    const int side = watches_[k].side;
    return side != 0 && side * g <= 0 && !(counts_.is_users(k) && config_.event_rules[k].direction == side);
}

/// Moves b, and right_ with it, to just beyond the zero of function k, by the Illinois method. Every third
/// trial bisects unless the bracket has halved.
stiffrk_status Events::narrow(const Piece& piece, Index k, double a, double g_a, double& b) {
    const double resolution = kEpsilon * std::max({std::abs(a), std::abs(b), 1e-290});
    double g_b = right_[k];
    // On a switch itself, as between `a < b` and `a > b`, no branch may hold. So that is passed if it can be.
    const double on_switch = counts_.is_margin(k) && g_b != model::kOnSwitch ? model::kOnSwitch : NAN;
    double earlier_width = std::abs(b - a);
    int last_moved = 0;
    for (int trial = 1; std::abs(b - a) > 2 * resolution; ++trial) {
        const double width = std::abs(b - a);
        const double margin = resolution / width;
        double share = g_a / (g_a - g_b);
        if (trial % 3 == 0 && width > std::exchange(earlier_width, width) / 2) share = 0.5;
        const double tau = a + (b - a) * (std::isnan(share) ? 0.5 : std::clamp(share, margin, 1 - margin));
        if (tau == a || tau == b) break;
        if (const stiffrk_status status = sample(piece, tau, trial_)) return status;
        // A guide has done its work once it has led beyond a switch, as it may on the near side of a pole.
        if (!counts_.is_users(k) && !counts_.is_margin(k) &&
            std::any_of(trial_ + count_ - counts_.margins, trial_ + count_, [](double g) { return g < 0; })) {
            std::swap(right_, trial_);
            b = tau;
            break;
        }
        if (crosses(k, trial_[k]) && trial_[k] != on_switch) {
            std::swap(right_, trial_);
            b = tau;
            g_b = right_[k];
            if (std::exchange(last_moved, 1) == 1) g_a /= 2;
        } else {
            a = tau;
            g_a = trial_[k];
            if (std::exchange(last_moved, -1) == -1) g_b /= 2;
        }
    }
    return STIFFRK_OK;
}

void Events::count(Index k, double t, const double* y) {
    fired_.push_back(static_cast<int32_t>(k));
    recent_.push_back({k, t});
    if (log_ != nullptr) log_->add(t, static_cast<int32_t>(k), y, config_.n);
    ++total;
    const int32_t limit = config_.event_rules[k].terminal;
    if (++watches_[k].count >= limit && limit > 0 && terminal == STIFFRK_NO_EVENT)
        terminal = static_cast<int32_t>(k);
}

/// Counts all functions that have crossed by tau, where g is right_. Says whether the step ends there.
stiffrk_status Events::fire(const Piece& piece, double tau, int p, bool& cuts) {
    if (log_ != nullptr) piece.evaluate(config_, tau, y_.data(), nullptr);
    fired_.clear();
    t_fired_ = time_of(piece, tau);
    for (Index k = 0; k < counts_.users; ++k) {
        Watch& watch = watches_[k];
        watch.fired = crosses(k, right_[k]);
        if (!watch.fired) continue;
        count(k, piece.time(tau), y_.data());
        watch.at_zero = std::abs(right_[k]);
        watch.swing = std::abs(point(p + 1)[k] - point(p)[k]);
    }
    for (Index k = count_ - counts_.margins; k < count_; ++k)
        if (crosses(k, right_[k])) fired_.push_back(static_cast<int32_t>(k));
    if (fired_.empty()) return STIFFRK_OK;
    const stiffrk_status status = listener_ ? listener_(tau, fired_, cuts) : STIFFRK_OK;
    cuts = cuts || status != STIFFRK_OK || terminal != STIFFRK_NO_EVENT || config_.has_handler() ||
           has_fired_switch();
    return status;
}

stiffrk_status Events::catch_jump(double t, const double* y, const double* also) {
    fired_.clear();
    if (const stiffrk_status status = evaluate(t, y, right_)) return status;
    if (const stiffrk_status status = also != nullptr ? evaluate(t, also, trial_) : STIFFRK_OK) return status;
    for (Index k = 0; k < counts_.users; ++k)
        if (crosses(k, right_[k]) && (also == nullptr || crosses(k, trial_[k]))) count(k, t, y);
    return STIFFRK_OK;
}

/// The run restarts or ends at t, and `arm` finds the sides anew.
void Events::note_zeros(double t) {
    for (Index k = 0; k < count_; ++k) {
        Watch& watch = watches_[k];
        if (watch.fired && !watch.bounces.note_zero(t, watch.side, watch.at_zero) &&
            terminal == STIFFRK_NO_EVENT)
            accumulating_ = static_cast<int32_t>(k);
    }
}

/// Deals with the zeros between points p and p + stride of the panel.
stiffrk_status Events::scan_interval(const Piece& piece, const Times& taus, int p, int stride,
                                     std::optional<double>& cut) {
    double a = taus[p];
    const double b = taus[p + stride];
    const double* end = point(p + stride);
    for (Index k = 0; k < count_; ++k) watches_[k].trend.extend(point(p)[k], end[k], std::abs(b - a));
    for (const double* left = point(p);; left = left_) {
        double tau = b;
        bool found = false;
        std::copy_n(end, count_, right_);
        for (Index k = 0; k < count_; ++k) {
            if (!crosses(k, right_[k])) continue;
            found = true;
            if (const stiffrk_status status = narrow(piece, k, a, left[k], tau)) return status;
        }
        if (b == piece.tau_end && std::abs(b - tau) < overhang_) {
            tau = b;
            std::copy_n(end, count_, right_);
        }
        bool cuts = false;
        if (const stiffrk_status status = found ? fire(piece, tau, p, cuts) : STIFFRK_OK) {
            cut = tau;
            return status;
        }
        if (cuts) {
            cut = tau;
            note_zeros(piece.time(tau));
        } else {
            update_sides(right_);
            returns_ = 0;
        }
        if (accumulating_ != STIFFRK_NO_EVENT) cut = tau;
        if (cut || tau == b) return check_accumulation(piece.time(tau));
        std::copy_n(right_, count_, left_);
        a = tau;
    }
}

stiffrk_status Events::scan(const Piece& piece, const double* y_end, double overhang,
                            std::optional<double>& cut) {
    overhang_ = overhang;
    y_end_ = y_end;
    direction_ = piece.dense.h;
    recent_.clear();
    fired_.clear();
    if (counts_.margins > 0) system_.model()->switches().note_step();
    if (count_ == 0) return STIFFRK_OK;
    if (has_gap_ || (counts_.margins > 0 && system_.model()->switches().any_forced_is_free()))
        if (const stiffrk_status status = look_at_start(piece)) return status;
    const double length = std::abs(piece.dense.h);
    for (double a = piece.dense.t_old; a != piece.tau_end;) {
        const double coarse = (just_armed_ ? kNarrowestFirst : kNarrowest) * length;
        const double narrowest =
            std::max(counts_.phases > 0 ? std::min(coarse, kNarrowestForPhases * length) : coarse,
                     16 * kEpsilon * std::abs(a));
        width_ = std::max(width_, narrowest);
        const double rest = std::abs(piece.tau_end - a);
        const double width = std::min(width_, rest);
        Times taus{a};
        for (int p = 1; p <= kIntervals; ++p)
            taus[p] = p == kIntervals && width == rest
                          ? piece.tau_end
                          : a + std::copysign(width, piece.dense.h) * p / kIntervals;
        const bool whole_step = a == piece.dense.t_old && width == rest;
        int stride = whole_step && !just_armed_ && skimmed_ < kMostSkimmed ? kIntervals : 1;
        if (const stiffrk_status status = sample_panel(piece, taus, stride)) return status;
        skimmed_ = stride > 1 ? skimmed_ + 1 : 0;
        if (stride == 1 && width > narrowest &&
            (!follows_phases(1) || (width > coarse && !panel_is_resolved()))) {
            width_ = width / 2;
            continue;
        }
        just_armed_ = false;
        width_ = std::isinf(width_) ? 2 * width : std::max(width_, 2 * width);
        for (int p = 0; p < kIntervals; p += stride) {
            const stiffrk_status status = scan_interval(piece, taus, p, stride, cut);
            if (status != STIFFRK_OK || cut) return status;
        }
        std::copy_n(point(kIntervals), count_, point(0));
        a = std::abs(taus[kIntervals] - a) < rest ? taus[kIntervals] : piece.tau_end;
    }
    for (Watch& watch : watches_) watch.fired = false;
    return STIFFRK_OK;
}

void Events::forget_after(double t, double direction) {
    for (; !recent_.empty() && (recent_.back().t - t) * direction > 0; recent_.pop_back()) {
        Watch& watch = watches_[recent_.back().function];
        --watch.count;
        watch.fired = false;
        --total;
    }
    terminal = STIFFRK_NO_EVENT;
}

}  // namespace stiffrk
