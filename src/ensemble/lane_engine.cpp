#include "ensemble/lane_engine.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "methods/radau/auto/stagnation.hpp"
#include "methods/radau/coefficients.hpp"
#include "step/blind_spots.hpp"

namespace stiffrk {
namespace {

/// A pass costs about a quarter of a round. When fewer lanes than that need one, they go on in the next
/// round.
constexpr Index kPassesInRound = 4;

/// Calls body(k) for the lanes whose bits are set.
template <class Body>
void for_each_lane(const Lanes& lanes, const std::vector<uint8_t>& sets, const Body& body) {
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b)
        for (unsigned bits = sets[b]; bits != 0; bits &= bits - 1)
            body((b << lanes.lane_bits) + std::countr_zero(bits));
}

}  // namespace

LaneEngine::LaneEngine(const BatchProblem& problem, const Members& members, Recorder& recorder, Solo& solo,
                       Caller caller)
    : lanes(problem, members.t0, members.t_end),
      calls(problem, lanes.ld, caller),
      jacobians(lanes, calls),
      problem_(problem),
      members_(members),
      recorder_(recorder),
      solo_(solo),
      member_(problem.width),
      outputs_(problem.width),
      progress_(problem.width),
      one_(problem.n) {}

void LaneEngine::run(std::span<const Index> queue) {
    busy_ = std::min(std::ssize(queue), problem_.width);
    queue_ = queue.subspan(busy_);
    lanes.columns = round_up(busy_, kTile);
    for (Index k = 0; k < lanes.columns; ++k) {
        fill(k, queue[k < busy_ ? k : 0]);
        if (k >= busy_) lanes.at(k, row::phase) = lanes.at(k, row::wants_jacobian) = 0;
    }
    while (busy_ > 0 && !calls.stopped()) {
        refresh_jacobians();
        const Index started = lanes.kernels.begin(lanes);
        bool any_converged = false;
        for (Index iterating = started; iterating * kPassesInRound > started;) {
            evaluate_stages();
            if (calls.stopped()) break;
            iterating = lanes.kernels.iterate(lanes);
            any_converged |= lanes.kernels.note(lanes);
        }
        if (any_converged) test_for_stagnation();
        if (calls.stopped()) break;
        lanes.kernels.conclude(lanes);
        for_each_lane(lanes, lanes.attend, [&](Index k) { attend(k); });
        if (busy_ > 0 && busy_ <= lanes.columns - kTile) close_ranks();
    }
    // After a stop, each lane takes the waiting members only to record them.
    for (Index k = 0; k < lanes.columns; ++k) {
        while (lanes.at(k, row::phase) != phase::idle) retire(k, Outcome::stopped);
    }
}

void LaneEngine::fill(Index k, Index member) {
    const Index n = lanes.n;
    const Index step = lanes.kernels.lanes;
    const Index ld = lanes.ld;
    double* const lane = lanes.lane(k);
    for (Index r = 0; r < row::count; ++r) lane[r * step] = 0;
    for (Index r = lanes.dense; r < lanes.slope; ++r) lane[r * step] = 0;
    const double* const y = members_.y + member * n;
    for (Index i = 0; i < n; ++i) {
        // The sign of a zero could come to depend on the pattern, so there is only one zero.
        lane[(lanes.y + i) * step] = y[i] + 0.0;
        lane[(lanes.harmless + i) * step] = 0;
        for (const Columns& stage : lanes.stages) stage.y[i * ld + k] = y[i];
    }
    for (const Columns& stage : lanes.stages) stage.t[k] = members_.t0;
    const double* const parameters = members_.parameters + member * problem_.parameters;
    for (Index i = 0; i < problem_.parameters; ++i) lanes.stages[0].parameters[i * ld + k] = parameters[i];

    const double given = members_.first_step(member);
    lane[row::phase * step] = phase::starting;
    lane[row::h * step] = lane[row::h_return * step] = lane[row::h_given * step] =
        given > 0 ? given : problem_.first_step;
    lane[row::wants_jacobian * step] = lane[row::strictness * step] = 1;
    member_[k] = member;
    progress_[k] = {};
    lane[row::next_review * step] = static_cast<double>(progress_[k].due());
    outputs_[k] = 0;
    write_outputs(k);
}

void LaneEngine::copy_lane(Index from, Index to) {
    const Index step = lanes.kernels.lanes;
    const double* const source = lanes.lane(from);
    double* const target = lanes.lane(to);
    for (Index r = 0; r < lanes.jacobian + std::ssize(lanes.pattern.entries); ++r)
        target[r * step] = source[r * step];
    const auto copy_rows = [&](double* rows, Index count) {
        for (Index r = 0; r < count; ++r) rows[r * lanes.ld + to] = rows[r * lanes.ld + from];
    };
    for (Index r = lanes.harmless; r < lanes.end_before; ++r) target[r * step] = source[r * step];
    for (const Columns& stage : lanes.stages) copy_rows(stage.t, 1 + 3 * lanes.n);
    copy_rows(lanes.stages[0].parameters, problem_.parameters);
    member_[to] = member_[from];
    outputs_[to] = outputs_[from];
    progress_[to] = progress_[from];
}

/// Once no member waits, moves the last ones into the gaps, so that the calls get narrower.
void LaneEngine::close_ranks() {
    const Index columns = round_up(busy_, kTile);
    for (Index from = columns, to = 0; from < lanes.columns; ++from) {
        if (lanes.at(from, row::phase) == phase::idle) continue;
        while (lanes.at(to, row::phase) != phase::idle) ++to;
        copy_lane(from, to);
    }
    lanes.columns = columns;
}

Counters LaneEngine::counters(Index k) const {
    const auto whole = [&](Index r) { return static_cast<int64_t>(lanes.at(k, r)); };
    return {.rhs = std::min<int64_t>(1, whole(row::jacobians)) + kLaneStages * whole(row::solves) +
                   whole(row::checks),
            .jacobians = whole(row::jacobians),
            .steps = whole(row::steps),
            .accepted = whole(row::accepted),
            .rejected = whole(row::rejections),
            .factorisations = whole(row::steps),
            .solves = whole(row::solves)};
}

void LaneEngine::retire(Index k, Outcome outcome) {
    retire(k, {outcome, static_cast<Setback>(lanes.at(k, row::setback))});
}

void LaneEngine::retire(Index k, Failure failure) {
    const Index step = lanes.kernels.lanes;
    double* const lane = lanes.lane(k);
    const bool finished = failure.outcome == Outcome::finished;
    if (!finished && failure.outcome != Outcome::stopped && may_do_alone(k, failure)) return hand_over(k);
    double* const y = members_.y + member_[k] * lanes.n;
    for (Index i = 0; i < lanes.n; ++i) y[i] = lane[(lanes.y + i) * step];
    if (!finished && lane[row::accepted * step] > 0 &&
        std::abs(lane[row::h * step]) >= problem_.settings.min_step) {
        for (Index i = 0; i < lanes.n; ++i) one_[i] = dense_output(k).slope(i * step, 0);
        look_for_blow_up(lanes.n, y, one_.data(), solo_.config.tolerances(), std::abs(lane[row::t * step]),
                         problem_.algebraic, failure);
    }
    recorder_.record(member_[k], {.failure = failure,
                                  .t = finished ? lanes.t_last : lanes.origin + lane[row::t * step],
                                  .h_tried = lane[row::h * step],
                                  .h = lane[row::h_return * step],
                                  .counters = counters(k),
                                  .extra_rhs = static_cast<int64_t>(lane[row::extra_rhs * step]),
                                  .outputs = outputs_[k]});
    refill(k);
}

bool LaneEngine::may_do_alone(Index k, const Failure& failure) const {
    if (problem_.algebraic && may_be_degenerate(failure)) return true;
    // What looks like a jump may be a turn within the tolerance.
    if (problem_.is_vigilant && failure.cause.code == STIFFRK_CAUSE_CHATTERING) return true;
    return std::ranges::any_of(problem_.settings.nonnegative,
                               [&](Index i) { return lanes.at(k, lanes.y + i) <= lanes.atol[i]; });
}

void LaneEngine::hand_over(Index k) {
    double* const values = members_.values + member_[k] * std::ssize(members_.times) * lanes.n;
    std::fill_n(values, outputs_[k] * lanes.n, NAN);
    recorder_.hand_over(member_[k]);
    refill(k);
}

void LaneEngine::refill(Index k) {
    if (queue_.empty()) {
        lanes.at(k, row::phase) = phase::idle;
        lanes.at(k, row::wants_jacobian) = 0;
        --busy_;
    } else {
        fill(k, queue_.front());
        queue_ = queue_.subspan(1);
    }
}

void LaneEngine::refresh_jacobians() {
    // A member that fails here makes way for one that needs a Jacobian too.
    for (bool again = true; again;) {
        const Index columns = round_up(lanes.kernels.gather(lanes), kTile);
        if (columns == 0) return;
        jacobians.evaluate(columns, lanes.any_new);
        if (calls.stopped()) return;
        if (problem_.jacobian == nullptr) {
            // f at the start counts as the method's own call.
            Index column = 0;
            for_each_lane(lanes, lanes.wanted, [&](Index k) {
                lanes.at(k, row::extra_rhs) +=
                    jacobians.calls_of(column++) - (lanes.at(k, row::jacobians) == 0 ? 1 : 0);
            });
        }
        if (lanes.kernels.has_new_entries(lanes, columns)) admit_entries(columns);
        const bool unusable = lanes.kernels.scatter(lanes, columns);
        again = unusable || calls.any_verdict();
        if (!again) return;

        Index column = 0;
        for_each_lane(lanes, lanes.wanted, [&](Index k) {
            const int32_t verdict = calls.verdicts[column++];
            if (verdict > 0) lanes.at(k, row::setback) = static_cast<double>(Setback::refused);
            if (verdict == 0 && lanes.at(k, row::phase) != phase::failed) return;
            if (verdict < 0) return retire(k, Outcome::stopped);
            if (lanes.at(k, row::fresh) == 1) return retire(k, Outcome::step_too_small);
            // The point was only a prediction.
            lanes.at(k, row::phase) = phase::starting;
            lanes.at(k, row::rejected) = lanes.at(k, row::wants_jacobian) = 1;
        });
    }
}

/// Adds the entries that have appeared to the pattern. Those of a member that is about to fail are dropped,
/// lest they slow the others; one NaN in the pattern stands for them.
void LaneEngine::admit_entries(Index columns) {
    Pattern& pattern = lanes.pattern;
    const Index known = std::ssize(pattern.entries);
    const auto admit = [&](int32_t entry) {
        if (!pattern.has(entry)) pattern.add(entry);
    };
    for (Index k = 0; k < columns; ++k) {
        double* const matrix = lanes.matrix + k;
        const bool usable = calls.verdicts[k] == 0 &&
                            std::all_of(pattern.absent.begin(), pattern.absent.end(), [&](int32_t entry) {
                                return std::isfinite(matrix[entry * lanes.ld]);
                            });
        for (const int32_t entry : pattern.absent) {
            if (!usable) matrix[entry * lanes.ld] = 0;
            if (matrix[entry * lanes.ld] != 0) admit(entry);
        }
        if (usable) continue;
        admit(0);
        matrix[0] = NAN;
    }
    const Index step = lanes.kernels.lanes;
    for (Index b = 0; b < problem_.width >> lanes.lane_bits; ++b)
        std::fill_n(lanes.block(b) + (lanes.jacobian + known) * step,
                    (std::ssize(pattern.entries) - known) * step, 0.0);
    pattern.plan();
}

/// Ends a lane's attempt for a callback's code.
void LaneEngine::fail(Index k, int32_t code) {
    lanes.at(k, row::phase) = phase::failed;
    lanes.at(k, row::setback) = static_cast<double>(setback_of(code));
    // A step of length zero draws attention, and so ends the member.
    lanes.at(k, row::ratio) = code > 0 ? 0.5 : 0;
}

void LaneEngine::evaluate_stages() {
    calls.clear_verdicts();
    for (Columns& stage : lanes.stages) {
        std::swap(stage.f, stage.f_before);
        calls.call(problem_.rhs, lanes.columns, stage, stage.f);
    }
    for (Index k = 0; calls.any_verdict() && k < lanes.columns; ++k)
        if (calls.verdicts[k] != 0 && lanes.at(k, row::phase) == phase::iterating) fail(k, calls.verdicts[k]);
}

/// Evaluates f for the converged lanes into f_before, which Newton's iteration has done with. If f may refuse
/// the point, that shows as NaN.
void LaneEngine::evaluate_aside(const Columns& stage, bool may_refuse) {
    if (!calls.attempt(problem_.rhs, lanes.columns, stage, stage.f_before)) return;
    const bool second_test = &stage == &lanes.stages[1];
    for (Index k = 0; k < lanes.columns; ++k) {
        const int32_t code = calls.codes[k];
        const double tested = second_test ? lanes.at(k, row::tested) : 1;
        if (code == 0 || tested == 0 || lanes.at(k, row::phase) != phase::converged) continue;
        if (code < 0 || !may_refuse || tested == 2) fail(k, code);
        for (Index i = 0; i < lanes.n; ++i) stage.f_before[i * lanes.ld + k] = NAN;
    }
}

/// Also evaluates f at the probe, for the error test.
void LaneEngine::test_for_stagnation() {
    evaluate_aside(lanes.stages[kLaneStages - 1], true);
    if (problem_.is_vigilant) evaluate_aside(lanes.stages[0], false);
    if (!lanes.kernels.doubt(lanes)) return;
    for (int stage = kLaneStages - 1; stage >= 0; --stage) {
        for (int test = 0; lanes.kernels.aim(lanes, stage, test); ++test) {
            evaluate_aside(lanes.stages[1], true);
            lanes.kernels.settle(lanes, stage);
        }
    }
}

/// Of the last accepted step, in a time that is 0 at its end.
DenseOutput LaneEngine::dense_output(Index k) const {
    const double h = lanes.direction * lanes.at(k, row::h_accepted);
    return {.t_old = -h,
            .h = h,
            .degree = kLaneStages,
            .nodes = radau_method(kLaneStages).nodes.data(),
            .blocks = &lanes.at(k, lanes.y),
            .stride = lanes.n * lanes.kernels.lanes};
}

void LaneEngine::write_outputs(Index k) {
    const Index n = lanes.n;
    const Index step = lanes.kernels.lanes;
    const std::span<const double> times = members_.times;
    const double t = lanes.at(k, row::t);
    Index& next = outputs_[k];
    const auto due = [&] { return next < std::ssize(times) ? times[next] - lanes.origin : lanes.t_end; };
    for (; next < std::ssize(times) && lanes.direction * (t - due()) >= 0; ++next) {
        const DenseOutput dense = dense_output(k);
        double* const values = members_.values + (member_[k] * std::ssize(times) + next) * n;
        for (Index i = 0; i < n; ++i)
            values[i] = due() == t ? dense.blocks[i * step] : dense.value(i * step, due() - t);
        solo_.config.clip(values);
    }
    lanes.at(k, row::next_output) = lanes.direction * due();
}

/// Hands a lane's member to Solo, and returns a copy of its state.
double* LaneEngine::select(Index k) {
    solo_.select(member_[k]);
    for (Index i = 0; i < lanes.n; ++i) one_[i] = lanes.at(k, lanes.y + i);
    return one_.data();
}

/// See kFailuresBeforeRestoring. False if a callback asked to stop.
bool LaneEngine::restore(Index k) {
    if (!problem_.algebraic || lanes.at(k, row::failures) != kFailuresBeforeRestoring ||
        lanes.at(k, row::accepted) == 0)
        return true;
    double* const y = select(k);
    const Setback setback = solo_.restore(lanes.at(k, row::t), y);
    for (Index i = 0; i < lanes.n; ++i) lanes.at(k, lanes.y + i) = y[i] + 0.0;
    lanes.at(k, row::extra_rhs) += static_cast<double>(solo_.calls());
    lanes.at(k, row::wants_jacobian) = 1;
    ++lanes.at(k, row::failures);
    double& share = lanes.at(k, row::strictness);
    if (stricter(share) * lanes.kappa >= 10 * lanes.rounding) share = stricter(share);
    return setback == Setback::none;
}

/// The single solver may do better then, since it can tighten its iteration.
bool LaneEngine::is_held_back(Index k) {
    const double t = lanes.at(k, row::t);
    return problem_.is_vigilant && lanes.span < kEndless &&
           progress_[k].is_hopeless(static_cast<int64_t>(lanes.at(k, row::steps)),
                                    problem_.settings.max_steps, std::abs(t), std::abs(lanes.t_end - t));
}

std::optional<Failure> LaneEngine::review(Index k) {
    if (lanes.at(k, row::rejected) == 1 || lanes.at(k, row::steps) < lanes.at(k, row::next_review))
        return std::nullopt;
    const Counters counts = counters(k);
    const double t = lanes.at(k, row::t);
    const std::optional<Failure> failure =
        progress_[k].review({counts, std::abs(t), std::abs(lanes.t_end - t), lanes.at(k, row::h_accepted), t,
                             select(k), solo_.config.tolerances(), problem_.is_vigilant,
                             problem_.settings.max_steps, static_cast<Setback>(lanes.at(k, row::setback))},
                            solo_.jump_finder);
    lanes.at(k, row::extra_rhs) += static_cast<double>(solo_.calls());
    lanes.at(k, row::next_review) = static_cast<double>(progress_[k].due());
    return failure;
}

void LaneEngine::attend(Index k) {
    write_outputs(k);
    const auto setback = static_cast<Setback>(lanes.at(k, row::setback));
    if (lanes.at(k, row::negativity) > kMostNegativity && setback != Setback::stopped)
        hand_over(k);
    else if (lanes.at(k, row::t) == lanes.t_end)
        retire(k, Outcome::finished);
    else if (setback == Setback::stopped || !restore(k))
        retire(k, Outcome::stopped);
    else if (lanes.at(k, row::steps) >= static_cast<double>(problem_.settings.max_steps))
        retire(k, Outcome::too_many_steps);
    else if (lanes.step_is_too_small(k))
        retire(k, setback == Setback::singular ? Outcome::singular : Outcome::step_too_small);
    else if (is_held_back(k))
        hand_over(k);
    else if (const std::optional<Failure> failure = review(k))
        retire(k, *failure);
}

}  // namespace stiffrk
