#include "driver/derivatives/delays.hpp"

#include <utility>

#include "driver/system/bound_model.hpp"
#include "step/slope.hpp"

namespace stiffrk {
namespace {

/// f and g may write one switch in different ways, which agree to within so many rounding errors.
constexpr double kRoundings = 256;
/// But to no more than this share of a step.
constexpr double kLongestLead = 0x1p-30;
/// In an explosion, y would move too far. Beyond this share of its size, the second number of them must do.
constexpr double kLongestMove = 1e-7;
constexpr double kLeastRoundings = 8;
/// Over that time on either side, a continuous g changes by no more than this many times its rate says.
constexpr double kMostGain = 64;
constexpr double kStepFading = 0.9;

}  // namespace

Delays::Delays(const Config& config, UserSystem& system, UserVariation& variation, const Rests& rests)
    : config_(config),
      system_(system),
      variation_(variation),
      rests_(rests),
      n_(config.n),
      stride_(system.problem.pencil.stride()),
      count_(system.event_counts.total()),
      g_(variation.about, n_, count_,
         [&system](double t, double* y, const double*, double* g) { return system.events(t, y, g); }),
      pool_(8 + (count_ > 0 ? 2 * Variation::kMostPoints + variation.columns : 0), stride_),
      y_(pool_.take()),
      slope_(pool_.take()),
      tangent_(pool_.take()),
      last_slope_(pool_.take()),
      earlier_slope_(pool_.take()),
      earlier_y_(pool_.take()),
      last_blocks_(pool_.take(count_ > 0 ? Variation::kMostPoints : 0)),
      long_blocks_(pool_.take(count_ > 0 ? Variation::kMostPoints : 0)),
      f_(pool_.take()),
      room_(pool_.take()),
      values_(pool_.take(count_ > 0 ? variation.columns : 0)),
      per_event_(5, count_),
      value_(per_event_.take()),
      rates_(per_event_.take()),
      before_(per_event_.take()),
      after_(per_event_.take()),
      changes_(per_event_.take()),
      delays_(size_product(count_, variation.columns)),
      terms_(count_),
      is_replaced_(n_) {}

void Delays::start() {
    g_.start();
    in_time_ = {};
    usual_step_ = last_step_ = 0;
}

void Delays::note_step(const Piece& piece, bool goes_on) {
    usual_step_ = std::max(kStepFading * usual_step_, std::abs(piece.dense.h));
    const bool is_first = std::exchange(last_step_, goes_on ? piece.dense.h : 0) == 0;
    if (count_ == 0 || !goes_on) return;
    const auto keep = [&](DenseOutput& copy, double* blocks) {
        copy = piece.dense;
        std::copy_n(std::exchange(copy.blocks, blocks), (copy.degree + 1) * copy.stride, blocks);
    };
    keep(last_, last_blocks_);
    bool predicts = !is_first && last_.h / long_.h < 1;
    for (Index i = 0; i < n_ && predicts; ++i)
        predicts = std::abs(long_.value(i, piece.tau_end) - last_.value(i, piece.tau_end)) <
                   variation_.about.tolerance(i);
    if (!predicts) keep(long_, long_blocks_);
    piece.dense.evaluate(n_, piece.tau_end, nullptr, last_slope_);
}

void Delays::load(const Piece& piece, double tau) {
    t_ = piece.time(tau);
    piece.dense.evaluate(n_, tau, y_, slope_);
    config_.clip(y_);
    usual_step_ = std::max(usual_step_, std::abs(piece.dense.h));
}

/// Looks back along a tangent.
int Delays::find_rates(double* slope) {
    rests_.hold(slope);
    const double length = std::copysign(1 / std::max(variation_.about.norm(slope), 1 / usual_step_), -lead_);
    g_.forget_noise();
    int code = g_.evaluate({t_, y_}, value_);
    if (code == 0) code = g_.measure_noise({t_, y_}, value_);
    in_time_.widest = 1;
    if (code == 0) code = g_.along({t_, y_}, value_, {1, slope}, length, in_time_);
    for (Index k = 0; k < count_; ++k) {
        const double rate = g_.found().derivative()[k];
        rates_[k] = code == 0 && std::abs(rate) > g_.found().doubt(k) ? rate / length : NAN;
        if (!std::isnan(rates_[k])) g_.noise()[k] += kEpsilon * std::abs(t_ * rates_[k]);
    }
    return std::min(code, 0);
}

int Delays::choose_lead(double tau, std::span<const int32_t> events) {
    if (const int code = find_rates(tangent_)) return code;
    const double rounding = kEpsilon * (std::abs(t_) + std::abs(tau));
    double lead = kRoundings * rounding;
    for (const int32_t k : events)
        lead = std::max(
            lead, std::fmin(kRoundings * g_.noise()[k] / std::abs(rates_[k]), kLongestLead * usual_step_));
    lead =
        std::min(lead, std::max(kLeastRoundings * rounding, kLongestMove / variation_.about.norm(tangent_)));
    lead_ = std::copysign(lead, lead_);
    return 0;
}

int Delays::test_along(double tau, std::span<const int32_t> events, double t_end) {
    if (const int code = choose_lead(tau, events)) return code;
    const double lead = std::abs(lead_);
    variation_.front.clear();
    return std::abs(t_end - t_) > 4 * lead ? variation_.front.test(point(), {1, tangent_}, lead) : 0;
}

/// Where an algebraic variable jumps, the polynomial is so steep that f changes as much on either side. Then
/// the slope of the step before shows the jump.
int Delays::test_events(const Piece& piece, double tau, std::span<const int32_t> events, double t_end) {
    load(piece, tau);
    lead_ = piece.dense.h;
    std::copy_n(slope_, n_, tangent_);
    if (are_modelled(events) && system_.model()->has_no_jumps()) return variation_.front.clear(), 0;
    const int code = test_along(tau, events, t_end);
    if (code != 0 || variation_.front.kind() == FrontFinder::Kind::jump || !system_.problem.algebraic ||
        last_step_ == 0)
        return code;
    std::copy_n(last_slope_, n_, tangent_);
    return test_along(tau, events, t_end);
}

int Delays::test_stop(const Piece& piece) {
    load(piece, piece.tau_end);
    if (system_.model() != nullptr && system_.model()->has_no_jumps()) return variation_.front.clear(), 0;
    const double lead = kRoundings * kEpsilon * (std::abs(t_) + std::abs(piece.tau_end));
    lead_ = std::copysign(lead, piece.dense.h);
    return variation_.front.test(point(), {1, slope_}, lead);
}

/// Sets g just before and after the point.
int Delays::look_around() {
    const int code = g_.evaluate({t_, y_}, before_, {1, slope_}, -lead_);
    return code != 0 ? code : g_.evaluate({t_, y_}, after_, {1, slope_}, lead_);
}

/// An event function that jumps has no rate. A column is still known not to delay it, if its sign changes at
/// the event, and no move along the column changes that on either side.
int Delays::find_fixed(int32_t event) {
    const auto sign = [&](const double* g) { return (g[event] > 0) - (g[event] < 0); };
    if (sign(before_) == sign(after_)) return 0;
    for (Index c = 0; c < variation_.columns; ++c) {
        const Column& column = variation_.about[c];
        const double* const values = values_ + c * stride_;
        const double reach = kUsualIncrement / std::max(variation_.about.norm(values), 1e-200);
        const double outward = column.parameter != nullptr ? kUsualIncrement * column.outward() : 0;
        bool is_fixed = true;
        for (const auto& [by_y, by_p] : {std::pair{reach, 0.0},
                                         {0.0, outward * column.least_scale},
                                         {0.0, outward * column.most_scale}}) {
            for (Index i = 0; i < n_; ++i) room_[i] = y_[i] + by_y * values[i];
            const MovedParameter moved(column, by_p);
            for (const auto& [lead, nominal] : {std::pair{-lead_, before_}, {lead_, after_}}) {
                const int code = g_.evaluate({t_, room_}, changes_, {1, slope_}, lead);
                if (code < 0) return code;
                is_fixed = is_fixed && code == 0 && sign(changes_) == sign(nominal);
            }
        }
        if (is_fixed) delays_[event * variation_.columns + c] = 0;
    }
    return 0;
}

/// Sets `slope`, which holds a guess, from f just before a point on this tangent.
int Delays::solve_at(double tau, const double* y, const double* tangent, double h, const Work& work,
                     double* slope) {
    const Operands at{system_.clock.time(tau - lead_), y, config_.is_implicit() ? slope : nullptr};
    const auto evaluate = [&](double* f) { return variation_.f.evaluate(at, f, {0, tangent}, -lead_); };
    const int code = solve_for_slope(work, h, evaluate, f_, slope, room_);
    rests_.hold(slope);
    return code;
}

/// A stiff component of the polynomial is off by up to a tolerance, and its slope by that over h. The
/// filtered defect is that error, and its change over a short way is the error of the slope.
int Delays::refine_point(const Piece& piece, double tau, const Work& work) {
    constexpr double kShortShare = 1e-3;
    const AsideSolves aside(work.solves, kSlopeSolveShare);
    const double way =
        (2 * (tau - piece.dense.t_old) / piece.dense.h > 1 ? -kShortShare : kShortShare) * piece.dense.h;
    double* const other = values_;
    for (const auto& [at, error] : {std::pair{tau + way, other}, {tau, f_}}) {
        piece.dense.evaluate(n_, at, y_, slope_);
        if (const int code = variation_.f.evaluate({system_.clock.time(at), y_, point().slope}, error)) {
            load(piece, tau);
            return code;
        }
        filter_defect(work, slope_, error, room_);
    }
    for (Index i = 0; i < n_; ++i) {
        const double change = other[i] - f_[i], rounding = kLeastRoundings * kEpsilon * std::abs(y_[i]);
        if (std::abs(change) > rounding) slope_[i] += change / way;
        other[i] = y_[i] + f_[i];
    }
    config_.clip(y_);
    const int code = variation_.f.evaluate({system_.clock.time(tau), other, point().slope}, f_);
    if (code == 0) refine_slope(work, variation_.shift, f_, slope_, room_);
    if (code != 0 || !all_finite(slope_, n_)) load(piece, tau);
    return code;
}

/// Sets f_ to the change of y' over a way beyond the step before, by the line through the slopes at its ends.
/// Over a short way, a parabola through those of its polynomial is better. But beside a jump the iteration
/// may have left that rough, which shows at the ends. Then it corrects the line by no more than the line
/// adds.
void Delays::extrapolate(double way) {
    constexpr double kRoughnessGain = 16;
    const bool is_short = 2 * way / last_step_ < 1;
    for (Index i = 0; i < n_; ++i) {
        const auto back = [&](int k) { return last_.slope(i, last_.t_old + last_step_ - k * way); };
        const double line = (last_slope_[i] - earlier_slope_[i]) * way / last_step_;
        const double parabola = is_short ? 2 * back(0) - 3 * back(1) + back(2) : line;
        const double roughness =
            std::abs(back(0) - last_slope_[i]) + std::abs(last_.slope(i, last_.t_old) - earlier_slope_[i]);
        f_[i] = std::abs(parabola - line) > kRoughnessGain * roughness
                    ? parabola
                    : std::clamp(parabola, line - std::abs(line), line + std::abs(line));
    }
}

/// Takes `other` for the slope of the components that are marked. Those that M couples to them go along, or
/// else an error that they share in an algebraic direction would reach M y'.
void Delays::replace_slope(const double* other) {
    const MatrixView& mass = system_.problem.pencil.mass;
    for (bool has_spread = mass.exists(); std::exchange(has_spread, false);)
        mass.for_each_entry([&](Index i, Index j, double m) {
            if (m != 0 && is_replaced_[i] != is_replaced_[j])
                is_replaced_[i] = is_replaced_[j] = has_spread = true;
        });
    for (Index i = 0; i < n_; ++i)
        if (is_replaced_[i]) slope_[i] = other[i];
}

/// Steps shrink towards a jump, and in a stiff component a short one has the error of y over h in its slope.
/// The last long step has not. It is believed where it has predicted y since far better than their slope
/// would.
void Delays::prefer_long_step(const Piece& piece, double tau) {
    constexpr double kMargin = 8;
    constexpr double kLeastWay = 100;  // in short steps
    const double from = piece.dense.t_old, way = from - (long_.t_old + long_.h);
    if (std::abs(way) < kLeastWay * std::abs(last_.h + piece.dense.h)) return;
    for (Index i = 0; i < n_; ++i) {
        room_[i] = long_.slope(i, tau);
        const double miss = std::abs(long_.value(i, from) - last_.value(i, from));
        is_replaced_[i] = kMargin * miss < std::abs((room_[i] - slope_[i]) * way);
    }
    replace_slope(room_);
}

// The polynomial of a step across a jump has the slope of neither side. But unless the jump is slight the
// step is short, and the slopes at the two ends of the step before can be extrapolated. That errs by about
// the square of what it adds, so the polynomial stands in each component whose slope at its start is as near
// as that.
int Delays::find_slope(const Piece& piece, double tau, const Work& work) {
    const bool jumps = variation_.front.kind() == FrontFinder::Kind::jump;
    const double h = piece.dense.h;
    bool is_factored = true;
    double* const extrapolated = earlier_y_;
    if (jumps && last_step_ != 0) {
        double* const start = values_;
        piece.evaluate(config_, piece.dense.t_old, start, nullptr);
        last_.evaluate(n_, last_.t_old, earlier_y_, earlier_slope_);
        int code = solve_at(piece.dense.t_old, start, earlier_slope_, h, work, last_slope_);
        if (code == 0)
            code = solve_at(piece.dense.t_old - last_step_, earlier_y_, nullptr, h, work, earlier_slope_);
        if (code < 0) return code;
        if (code > 0) {
            last_.evaluate(n_, last_.t_old, nullptr, earlier_slope_);
            last_.evaluate(n_, last_.t_old + last_step_, nullptr, last_slope_);
        }
        piece.dense.evaluate(n_, piece.dense.t_old, nullptr, room_);
        rests_.hold(room_);
        rests_.hold(slope_);
        extrapolate(tau - piece.dense.t_old);
        for (Index i = 0; i < n_; ++i) {
            const double added = std::abs(f_[i]), size = std::max(added, std::abs(last_slope_[i]));
            is_replaced_[i] = std::abs(room_[i] - last_slope_[i]) * size >= 4 * added * added;
            extrapolated[i] = last_slope_[i] + f_[i];
        }
        is_factored = work.linear->factor({.reals = 1, .values = {variation_.shift}}) == Factored::ok;
    }
    if (jumps && last_step_ == 0) return solve_at(tau, y_, tangent_, h, work, slope_);
    if (!jumps && !config_.higher_index()) return refine_point(piece, tau, work);
    const double back = jumps ? -lead_ : 0;
    const int code =
        variation_.f.evaluate({system_.clock.time(tau + back), y_, point().slope}, f_, {0, tangent_}, back);
    if (code == 0 && is_factored) refine_slope(work, variation_.shift, f_, slope_, room_);
    if (jumps) replace_slope(extrapolated);
    return code;
}

bool Delays::are_modelled(std::span<const int32_t> events) const {
    return system_.model() != nullptr &&
           (config_.events == nullptr || !system_.event_counts.is_users(events[0]));
}

/// Sets the delays from the model's derivatives. False if the function stands still or jumps.
bool Delays::differentiate(int32_t event) {
    BoundModel& model = *system_.model();
    const EventCounts& counts = system_.event_counts;
    const bool is_switch = counts.is_margin(event);
    Terms& terms = terms_[event];
    model.find_gradient(model.at(t_, y_), is_switch,
                        is_switch ? model.switches().owner_of(event - (count_ - counts.margins)) : event,
                        terms);
    rests_.hold(slope_);
    double rate = 0;
    for (const Term& term : terms)
        rate += term.by == model::Op::parameter
                    ? 0
                    : term.value * (term.by == model::Op::time ? 1 : slope_[term.column]);
    for (Term& term : terms) term.value /= -rate;
    double* const delays = delays_.data() + event * variation_.columns;
    for (Index c = 0; c < variation_.columns; ++c) {
        delays[c] = rate != 0 ? 0 : NAN;
        for (const Term& term : terms) delays[c] += variation_.about[c].along(term, 0, values_ + c * stride_);
    }
    return all_finite(delays, variation_.columns);
}

int Delays::measure(const Piece& piece, double tau, std::span<const int32_t> events, const Work& work) {
    load(piece, tau);
    if (const int code = find_slope(piece, tau, work); code < 0) return code;
    if (last_step_ != 0) prefer_long_step(piece, tau);
    variation_.evaluate(piece, tau, values_);
    rests_.clear(values_, variation_.columns, stride_);
    if (are_modelled(events) && std::ranges::all_of(events, [&](int32_t k) { return differentiate(k); }))
        return 0;
    for (const int32_t k : events) terms_[k].clear();
    int code = are_modelled(events) && system_.model()->has_no_jumps() ? choose_lead(tau, events) : 0;
    if (code == 0) code = find_rates(slope_);
    // The tangent must lead to the zero. Else g jumps there, and its rate says nothing.
    if (code == 0) code = look_around();
    for (const int32_t k : events)
        if (code != 0 || std::abs(before_[k]) + std::abs(after_[k]) > kMostGain * std::abs(lead_ * rates_[k]))
            rates_[k] = NAN;
    for (Index c = 0; c < variation_.columns && code >= 0; ++c) {
        std::fill_n(changes_, count_, 0.0);
        code = g_.add_by_state({t_, y_}, value_, c, {0, values_ + c * stride_}, 1, changes_);
        if (code == 0) code = g_.add_by_parameter({t_, y_}, value_, c, changes_);
        for (const int32_t k : events)
            delays_[k * variation_.columns + c] = code == 0 ? -changes_[k] / rates_[k] : NAN;
    }
    for (const int32_t k : events)
        if (code >= 0 && std::isnan(rates_[k])) code = find_fixed(k);
    return std::min(code, 0);
}

}  // namespace stiffrk
