#include "driver/derivatives/sensitivity_run.hpp"

#include <array>
#include <utility>

#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

constexpr int kMostBlocks = 8;
/// A jump at a stop time counts as fixed if no column moves it by more than this share of a step.
constexpr double kFixedShare = 1e-6;
/// An event marks a jump if no column parts them by more than this share of a step and of the delay.
constexpr double kMarkedShare = 1e-2;
/// Of its size: what a component may move on the way to the far side of a jump.
constexpr double kLongestLeadMove = 1e-4;
constexpr const char* kNeedsModel =
    "f or y jumps at a place that moves. That place must be a switch or an event function of a model";

}  // namespace

SensitivityRun::SensitivityRun(const Config& config, UserSystem& system, Report& report)
    : config_(config),
      report_(report),
      system_(system),
      n_(config.n),
      stride_(system.problem.pencil.stride()),
      variation_(config, system),
      rests_(config, system, variation_),
      delays_(std::make_unique<Delays>(config, system, variation_, rests_)),
      jumps_(config, system, variation_, report),
      tape_(config.sensitivities.has_adjoint() ? std::make_unique<Tape>(config, system) : nullptr),
      blocks_(Buffer::uninitialised(size_product(kMostBlocks * n_, columns()))) {}

void SensitivityRun::start(const double* y) {
    variation_.start(y);
    rests_.start();
    delays_->start();
    jumps_.start();
    if (tape_) tape_->start(y);
    piece_ = {};
    f_jumps_ = false;
}

void SensitivityRun::forget_history() {
    pieces_.clear();
    events_.clear();
}

void SensitivityRun::save(std::vector<double>& values) const {
    values.resize(size());
    current(values.data());
    for (Index c = 0; c < columns(); ++c) values.push_back(variation_.delays[c] / variation_.about[c].unit);
    values.push_back(variation_.step_at_jump);
}

void SensitivityRun::restore(const double* y, std::span<const double> values) {
    start(y);
    for (Index c = 0; c < columns(); ++c) {
        const double unit = variation_.about[c].unit;
        for (Index i = 0; i < n_; ++i) variation_.values[c * stride_ + i] = unit * values[c * n_ + i];
        variation_.delays[c] = unit * values[size() + c];
    }
    variation_.step_at_jump = values.back();
}

void SensitivityRun::renew_events() {
    delays_ = std::make_unique<Delays>(config_, system_, variation_, rests_);
    delays_->start();
}

stiffrk_status SensitivityRun::at_events(const Piece& piece, double tau, std::span<const int32_t> events,
                                         const Work& work, double t_end, bool& f_jumps) {
    const EventCounts& counts = system_.event_counts;
    int code = delays_->test_events(piece, tau, events, t_end);
    has_handler_here_ = config_.has_handler() && counts.is_users(events[0]);
    f_jumps = f_jumps_ = variation_.front.kind() == FrontFinder::Kind::jump;
    if (code == 0 && (f_jumps || config_.has_handler() || keeps_events() || counts.is_margin(events.back())))
        code = delays_->measure(piece, tau, events, work);
    for (size_t k = 0; k < events.size() && keeps_events() && counts.is_users(events[k]); ++k) {
        const double* const delays = delays_->of(events[k]);
        for (Index c = 0; c < columns(); ++c)
            events_.push_back(code == 0 ? delays[c] / variation_.about[c].unit : NAN);
        for (Index c = 0; c < columns(); ++c)
            for (Index i = 0; i < n_; ++i) {
                const double total = delays_->values()[c * stride_ + i] + delays[c] * delays_->slope()[i];
                events_.push_back(code == 0 ? total / variation_.about[c].unit : NAN);
            }
    }
    return code == 0 ? STIFFRK_OK : jumps_.refuse(piece.time(tau), "", code);
}

void SensitivityRun::at_jump_of_events(std::span<const int32_t> events) {
    for (size_t k = 0; k < events.size() && keeps_events(); ++k) {
        for (Index c = 0; c < columns(); ++c)
            events_.push_back(variation_.delays[c] / variation_.about[c].unit);
        events_.insert(events_.end(), size(), NAN);
    }
    jumps_.note_correction();
}

void SensitivityRun::note_step(const Piece& piece, bool goes_on) {
    const DenseOutput& own = variation_.dense;
    if (tape_) tape_->add_step(piece, goes_on, variation_.slope_after, variation_.dense_of(piece, 0));
    for (Index c = 0; c < columns() && !tape_; ++c) {
        const double* const first = own.blocks + c * variation_.column_stride;
        const double per_unit = 1 / variation_.about[c].unit;
        for (int k = 0; k <= own.degree; ++k)
            for (Index i = 0; i < n_; ++i)
                blocks_[k * size() + c * n_ + i] = first[k * own.stride + i] * per_unit;
    }
    if (piece.tau_end != piece.dense.t_old + piece.dense.h)
        variation_.evaluate(piece, piece.tau_end, variation_.values);
    rests_.clear(blocks_.data(), (own.degree + 1) * columns(), n_);
    rests_.note_step(piece);
    piece_ = piece;
    piece_.dense.blocks = blocks_.data();
    piece_.dense.stride = size();
    variation_.unbroken = goes_on ? variation_.unbroken + std::abs(piece.dense.h) : 0;
    delays_->note_step(piece, goes_on);
    jumps_.note_step();
    if (const Index c = std::exchange(variation_.noisy_column, -1); c >= 0 && !tape_)
        report_.note(
            "noise in the derivatives of f kept column %td of the sensitivities (counting from 0) from "
            "meeting "
            "the tolerances. Give those derivatives, or loosen the tolerances",
            c);
    if ((config_.history & STIFFRK_KEEP_DENSE) != 0 && !tape_) pieces_.add(piece_, size());
}

stiffrk_status SensitivityRun::refuse_jump(double t, Index row, Index column) const {
    const bool by_parameter = column < variation_.about.with_parameter();
    if (tape_) return jumps_.refuse(t, kNeedsModel);
    std::array<char, 300> why{};
    std::snprintf(
        why.data(), why.size(),
        "f[%td] jumps at a place that moves with %s %td (both counting from 0), and no event moves with it. "
        "Declare an event whose function crosses zero there, such as y[0] - level or t - time",
        row, by_parameter ? "parameter" : "column", by_parameter ? variation_.about[column].number : column);
    return jumps_.refuse(t, why.data());
}

stiffrk_status SensitivityRun::check_step(bool is_cut) {
    if (tape_ && !variation_.uses_matrices())
        return jumps_.refuse(piece_.t_end, "the Jacobian differs from differences of f, but must be exact");
    const auto& jump = variation_.jump;
    return jump && !is_cut ? refuse_jump(jump->t, jump->row, jump->column) : STIFFRK_OK;
}

/// Finds a column that does not move the jump by its delay, or else -1. Null stands for delays of zero.
int SensitivityRun::find_mover(const double* delays, double share, Index& column) {
    for (column = 0; column < columns(); ++column) {
        const FrontFinder::Expected expected{delays != nullptr ? delays[column] : 0, delays_->slope()};
        const double margin = share * (delays_->usual_step() + std::abs(expected.delay));
        bool moves = false;
        const int code =
            variation_.front.moves(column, variation_.values + column * stride_, expected, margin, moves);
        if (code != 0 || moves) return code;
    }
    column = -1;
    return 0;
}

stiffrk_status SensitivityRun::shift(double t, int32_t event, bool is_fixed, double time_scale) {
    const bool is_first = !jumps_.is_shifted();
    const double* const delays = is_fixed ? nullptr : delays_->of(event);
    const stiffrk_status status = jumps_.shift(t, event, delays, delays_->slope(), time_scale);
    if (status != STIFFRK_OK || !tape_ || !is_first || is_fixed || delays[0] == 0) return status;
    if (delays_->terms_of(event).empty()) return jumps_.refuse(t, kNeedsModel);
    tape_->add_delay(delays_->terms_of(event), delays_->slope(), 1, true);
    return STIFFRK_OK;
}

/// Where switches fall together whose jumps of y' merely add up, each may have its own delay. This makes up
/// for their taking that of the first. False if it cannot, or if a handler might come between them.
bool SensitivityRun::shift_apart(double t, std::span<const int32_t> margins) {
    BoundModel& model = *system_.model();
    const std::span<const Index> passed = model.switches().passed();
    const Index first_margin = system_.event_counts.total() - system_.event_counts.margins;
    const auto is_passed = [&](int32_t k, Index number) {
        return model.switches().owner_of(k - first_margin) == number && !delays_->terms_of(k).empty();
    };
    if (margins.size() < 2 || config_.has_mass() || !config_.nonnegative.empty() || jumps_.is_shifted() ||
        has_handler_here_ || (config_.has_handler() && config_.stop_number(t) >= 0) ||
        !std::ranges::equal(margins, passed, is_passed))
        return false;
    const Buffer parts(size_product(std::ssize(passed), n_));
    if (!model.split_jump(model.at(t, jumps_.y_before()), parts.data(), n_)) return false;
    for (Index k = 1; k < std::ssize(margins); ++k) {
        const double* const part = parts.data() + k * n_;
        for (Index c = 0; c < columns(); ++c) {
            const double later = delays_->of(margins[k])[c] - delays_->of(margins[0])[c];
            for (Index i = 0; i < n_; ++i) variation_.values[c * stride_ + i] -= later * part[i];
        }
        if (tape_) tape_->add_delay(delays_->terms_of(margins[k]), part, -1, false);
        if (tape_) tape_->add_delay(delays_->terms_of(margins[0]), part, 1, false);
    }
    return true;
}

stiffrk_status SensitivityRun::cross(const Piece& piece, std::span<const int32_t> events, bool at_stop,
                                     double* y, double& lead) {
    const double t = piece.t_end;
    lead = 0;
    if (const int code = events.empty() && at_stop ? delays_->test_stop(piece) : 0)
        return jumps_.refuse(t, "", code);
    if (events.empty() ? !at_stop || variation_.front.kind() != FrontFinder::Kind::jump : !f_jumps_)
        return STIFFRK_OK;

    // At a stop time f may jump because of that, and an event only happen to fall there.
    Index mover = 0;
    int code = at_stop ? find_mover(nullptr, kFixedShare, mover) : 0;
    const bool is_fixed = mover < 0;
    if (code == 0 && !is_fixed && !events.empty() && all_finite(delays_->of(events[0]), columns()))
        code = find_mover(delays_->of(events[0]), kMarkedShare, mover);
    if (code != 0) return jumps_.refuse(t, "", code);
    for (const int32_t event : events)
        if (const stiffrk_status status = shift(t, event, is_fixed, delays_->usual_step())) return status;
    if (mover >= 0) return refuse_jump(t, variation_.front.row(), mover);
    if (is_fixed) return STIFFRK_OK;
    variation_.step_at_jump = piece.dense.h;
    lead = delays_->lead();
    // An algebraic variable that jumps has any slope.
    if (system_.implicit != nullptr) std::copy_n(delays_->slope(), n_, system_.accepted_slope);
    for (Index i = 0; i < n_; ++i) {
        const double most = kLongestLeadMove * variation_.about.size(i);
        y[i] += std::clamp(lead * delays_->slope()[i], -most, most);
    }
    return STIFFRK_OK;
}

stiffrk_status SensitivityRun::after_handler(double t, int32_t event, bool is_fixed, bool is_last,
                                             const double* y) {
    bool has_acted = false;
    if (const stiffrk_status status = jumps_.after_handler(t, event, y, has_acted);
        status != STIFFRK_OK || !has_acted)
        return status;
    if (is_last && system_.problem.algebraic)
        return jumps_.refuse(
            t,
            "no step follows that would make those of the algebraic variables consistent. End "
            "the run after its last stop time");
    const double time_scale = delays_->usual_step() > 0 ? delays_->usual_step() : 1;
    if (const stiffrk_status status = shift(t, event, is_fixed, time_scale)) return status;
    if (tape_) tape_->add_handler(jumps_.terms());
    return jumps_.differentiate_handler(t, event, y, time_scale);
}

/// A switch whose argument was NaN, in a branch that another has now opened, has no delay of its own.
stiffrk_status SensitivityRun::after_switches(double t, std::span<const int32_t> margins) {
    bool has_changed_f = false;
    stiffrk_status status = jumps_.after_switch(t, has_changed_f);
    const auto has_delays = [&](int32_t k) { return all_finite(delays_->of(k), columns()); };
    const bool any_has = std::ranges::any_of(margins, has_delays);
    if (status == STIFFRK_OK && has_changed_f && std::ranges::all_of(margins, has_delays) &&
        shift_apart(t, margins))
        return shift(t, margins[0], false, delays_->usual_step());
    for (const int32_t k : margins)
        if (status == STIFFRK_OK && has_changed_f && (has_delays(k) || !any_has))
            status = shift(t, k, false, delays_->usual_step());
    return status;
}

void SensitivityRun::current(double* out) const {
    for (Index c = 0; c < columns(); ++c)
        for (Index i = 0; i < n_; ++i)
            out[c * n_ + i] = variation_.values[c * stride_ + i] / variation_.about[c].unit;
}

void SensitivityRun::initial(double* out) const {
    std::fill_n(out, size(), 0.0);
    std::ranges::copy(config_.sensitivities.initial, out);
}

void SensitivityRun::interpolate(double t, double direction, double* out) const {
    if (piece_.dense.degree == 0 && pieces_.empty()) return current(out);
    const Piece piece = pieces_.empty() || (piece_.dense.degree > 0 && (t - piece_.t_begin) * direction > 0)
                            ? piece_
                            : pieces_.find(t, direction);
    piece.dense.evaluate(size(), piece.local(t), out, nullptr);
}

void SensitivityRun::of_event(Index number, double* dt, double* dy) const {
    // An exception may have ended the run between the event and its derivatives.
    const Index first = number * (columns() + size());
    const auto kept = [&](Index k) { return first + k < std::ssize(events_) ? events_[first + k] : NAN; };
    for (Index k = 0; dt != nullptr && k < columns(); ++k) dt[k] = kept(k);
    for (Index k = 0; dy != nullptr && k < size(); ++k) dy[k] = kept(columns() + k);
}

}  // namespace stiffrk
