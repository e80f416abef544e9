#include "ensemble/lane_engine.hpp"

#include <bit>
#include <utility>

#include "driver/system/bound_model.hpp"
#include "methods/rosenbrock/rules.hpp"
#include "methods/rosenbrock/stage_kernels.hpp"
#include "step/blind_spots.hpp"
#include "step/step_length.hpp"

namespace stiffrk {
namespace {

/// J is first compared with f after so many steps. The first ones are too short to show much.
constexpr double kFirstCheck = 8;
/// A run is rough if, of so many attempts, more than this share fails.
constexpr double kWindow = 256;
constexpr double kRoughShare = 0.3;
/// After so many steps one is relayed, lest an event function has begun to oscillate in time with them.
constexpr int kMostSkipped = 63;

}  // namespace

LaneEngine::LaneEngine(const BatchProblem& problem, const Members& members, Index most, Recorder& recorder,
                       Solo* solo, Caller caller)
    : lanes(problem, members.direction(), caller),
      problem_(problem),
      members_(members),
      recorder_(recorder),
      solo_(solo),
      tenants_(problem.width),
      watches_(problem.width * problem.event_count),
      event_values_(problem.event_count * lanes.ld),
      one_(2 * problem.n) {
    lanes.by_differences = problem.jacobian == nullptr;
    lanes.by_differences ? lanes.prepare_differences() : doubted_.reserve(most);
    for (Index k = 0; k < problem.width && problem.is_relayed; ++k)
        runs_.push_back(recorder.make_relayed_run());
}

void LaneEngine::run(std::span<const Index> queue) {
    run_rounds(queue);
    if (doubted_.empty()) return;
    lanes.by_differences = true;
    run_rounds(doubted_);
    lanes.by_differences = false;
    doubted_.clear();
}

void LaneEngine::run_rounds(std::span<const Index> queue) {
    queue_ = queue;
    busy_ = lanes.columns = round_up(std::min(std::ssize(queue), problem_.width), kTile);
    for (Index k = 0; k < lanes.columns; ++k) {
        if (queue_.empty()) fill(k, queue[0]);
        refill(k);
    }
    while (busy_ > 0 && !lanes.calls.stopped()) {
        attempt_steps(lanes);
        if (problem_.event_count > 0) evaluate_events();
        for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b)
            for (unsigned bits = lanes.attend[b]; bits != 0; bits &= bits - 1)
                attend(b * lanes.width + std::countr_zero(bits));
        if (busy_ > 0 && busy_ <= lanes.columns - kTile) close_ranks();
    }
    // After a stop, each lane takes the waiting members only to record them.
    for (Index k = 0; k < lanes.columns; ++k)
        while (lanes.at(k, row::verdict) != verdict::idle) retire(k, {Outcome::stopped, Setback::stopped});
}

void LaneEngine::aim(Index k, double origin, double length, const Clock& limits, double first_step,
                     const double* y) {
    Tenant& tenant = tenants_[k];
    lanes.aim(k, origin, length, limits,
              std::abs(members_.end(tenant.member) - members_.start(tenant.member)), first_step);
    // The sign of a zero could come to depend on the pattern, so there is only one zero.
    for (Index i = 0; i < lanes.n; ++i) lanes.y[i * lanes.ld + k] = y[i] + 0.0;
    lanes.at(k, row::next_check) = kFirstCheck;
    lanes.at(k, row::next_review) =
        std::min(kWindow, static_cast<double>(problem_.settings.max_steps - tenant.earlier.steps));
    tenant.progress = {};
    tenant.failures = 0;
}

void LaneEngine::fill(Index k, Index member) {
    const double* const parameters = members_.parameters + member * problem_.parameters;
    for (Index i = 0; i < problem_.parameters; ++i) lanes.parameters[i * lanes.ld + k] = parameters[i];
    tenants_[k] = {.member = member, .wanted = members_.outputs(member), .progress = {}};
    const double start = members_.start(member), end = members_.end(member),
                 given = members_.first_step(member);
    aim(k, start, end - start, {start, std::min(start, end), std::max(start, end)},
        given > 0 ? given : problem_.first_step, members_.y + member * lanes.n);
}

/// False if the member's run is over before a step.
bool LaneEngine::admit(Index k, Index member) {
    fill(k, member);
    if (problem_.is_relayed) return follow_run(k, runs_[k]->start(member, true));
    write_outputs(k);
    return true;
}

void LaneEngine::refill(Index k) {
    while (!queue_.empty())
        if (admit(k, std::exchange(queue_, queue_.subspan(1)).front())) return;
    lanes.at(k, row::verdict) = verdict::idle;
    lanes.at(k, row::h) = 0;
    --busy_;
}

/// Begins the segment that the lane's run wants next, if it wants one. False if that run is over, and
/// recorded.
bool LaneEngine::follow_run(Index k, stiffrk_status status) {
    MemberRun& member = *runs_[k];
    const Run& run = member.run();
    State& state = member.relay().state;
    if (status == STIFFRK_OK) status = member.prepare_step();
    if (status != STIFFRK_OK || !run.running()) {
        state.counters = counters(k);
        recorder_.record(tenants_[k].member, member, status);
        return false;
    }
    const Clock& clock = run.system().clock;
    Tenant& tenant = tenants_[k];
    // An output on the very end of a step must not slip into a gap, however the times are rounded.
    const double output = member.next_output();
    tenant.due = run.may_skip_steps() ? std::abs(output - clock.origin - state.t_start) -
                                            8 * kEpsilon * (std::abs(output) + std::abs(clock.origin))
                                      : 0;
    if (!std::exchange(member.relay().wants_start, false)) return true;
    tenant.earlier = counters(k);
    tenant.taken = tenant.t_before = tenant.skipped = 0;
    std::fill_n(watches_.begin() + k * problem_.event_count, problem_.event_count, Watch{});
    const auto [earliest, latest] = std::minmax({clock.time(state.t), clock.time(state.t_end)});
    aim(k, clock.origin + state.t, state.t_end - state.t, {0, earliest, latest}, state.h, run.y());
    lanes.at(k, row::next_output) = -HUGE_VAL;
    BoundModel& model = *run.system().model();
    const double* const inputs = model.switches().inputs(model.at(run.t(), run.y()));
    for (Index j = 1; j <= problem_.held; ++j)
        lanes.parameters[(problem_.parameters + j) * lanes.ld + k] = inputs[j];
    return true;
}

void LaneEngine::evaluate_events() {
    for (Index k = 0; k < lanes.columns; ++k)
        lanes.t_stage[k] = lanes.at(k, row::origin) + lanes.at(k, row::t);
    lanes.calls.call(problem_.events, lanes.columns,
                     {lanes.t_stage, lanes.y, lanes.parameters, event_values_.data()});
}

/// By the rule with which Events skims a step. The first of a segment never does.
bool LaneEngine::stays_clear(Index k) {
    bool is_clear = true;
    for (Index e = 0; e < problem_.event_count; ++e) {
        Watch& watch = watches_[k * problem_.event_count + e];
        const double b = event_values_[e * lanes.ld + k], a = std::exchange(watch.value, b);
        if (!std::isnan(a)) watch.trend.extend(a, b, lanes.at(k, row::h_accepted));
        is_clear = is_clear && a * b > 0 && watch.trend.stays_clear(std::min(std::abs(a), std::abs(b)));
    }
    return is_clear;
}

/// If the latest attempt was accepted. Returns as `follow_run`.
bool LaneEngine::relay_step(Index k) {
    Relay& relay = runs_[k]->relay();
    State& state = relay.state;
    Tenant& tenant = tenants_[k];
    if (std::exchange(tenant.taken, lanes.at(k, row::accepted)) == lanes.at(k, row::accepted)) return true;
    const double t = lanes.at(k, row::t), t_before = std::exchange(tenant.t_before, t);
    state.last = t == lanes.at(k, row::t_end);
    if (stays_clear(k) && !state.last && std::abs(t) < tenant.due && tenant.skipped < kMostSkipped)
        return ++tenant.skipped, true;
    if (std::exchange(tenant.skipped, 0) > 0) runs_[k]->note_gap();
    const Index n = lanes.n, stride = relay.work.stride;
    const int degree = lanes.method.degree;
    const double* const blocks = &lanes.at(k, lanes.dense);
    for (int m = 0; m <= degree; ++m)
        for (Index i = 0; i < n; ++i) relay.blocks[m * stride + i] = blocks[(m * n + i) * lanes.width];
    copy_out(lanes.y, k, state.y);
    state.h = lanes.direction * lanes.at(k, row::h_accepted);
    state.h_return = lanes.at(k, row::h_return);
    state.dense = {state.t_start + t_before, state.h, degree, kRosenbrockNodes.data(), relay.blocks, stride};
    state.t = state.last ? state.t_end : state.t_start + t;
    state.taken = static_cast<int64_t>(tenant.taken);
    return follow_run(k, runs_[k]->step());
}

Counters LaneEngine::counters(Index k) const {
    const auto whole = [&](Index r) { return static_cast<int64_t>(lanes.at(k, r)); };
    const Counters& earlier = tenants_[k].earlier;
    const int64_t own = whole(row::steps), steps = earlier.steps + own;
    const int64_t solves = lanes.method.stages + 1;
    return {
        .rhs = earlier.rhs + own * (lanes.method.is_at_start(1) ? solves - 1 : solves) + whole(row::checks),
        .jacobians = steps,
        .steps = steps,
        .accepted = earlier.accepted + whole(row::accepted),
        .rejected = earlier.rejected + whole(row::rejections),
        .factorisations = steps,
        .solves = steps * solves};
}

/// Once no member waits, moves the last ones into the gaps, so that the calls get narrower.
void LaneEngine::close_ranks() {
    const Index columns = round_up(busy_, kTile);
    for (Index from = columns, to = 0; from < lanes.columns; ++from) {
        if (lanes.at(from, row::verdict) == verdict::idle) continue;
        while (lanes.at(to, row::verdict) != verdict::idle) ++to;
        for (Index r = 0; r < lanes.stages; ++r) lanes.at(to, r) = lanes.at(from, r);
        for (Index r = 0; r < lanes.n + problem_.parameter_rows(); ++r)
            lanes.y[r * lanes.ld + to] = lanes.y[r * lanes.ld + from];
        tenants_[to] = tenants_[from];
        if (problem_.is_relayed) runs_[to].swap(runs_[from]);
        std::copy_n(watches_.begin() + from * problem_.event_count, problem_.event_count,
                    watches_.begin() + to * problem_.event_count);
    }
    lanes.columns = columns;
}

void LaneEngine::attend(Index k) {
    const double found = lanes.at(k, row::verdict);
    if (found > verdict::stopped) return withdraw(k, found == verdict::wrong_jacobian);
    if (!problem_.is_relayed)
        write_outputs(k);
    else if (!relay_step(k))
        return refill(k);
    const double t = lanes.at(k, row::t);
    const double h = lanes.at(k, row::h);
    if (t == lanes.at(k, row::t_end))
        retire(k, {Outcome::finished, Setback::none});
    else if (found == verdict::stopped || !restore(k))
        retire(k, {Outcome::stopped, Setback::stopped});
    else if (lanes.at(k, row::last) == 0 && lanes.at(k, row::steps) > 0 &&
             (below_rounding(problem_.settings, t, h) || std::abs(h) < lanes.at(k, row::h_min)))
        give_up(k);
    else if (is_rough(k))
        withdraw(k, false);
}

void LaneEngine::write_outputs(Index k) {
    const Index n = lanes.n;
    const std::span<const double> times = tenants_[k].wanted.times;
    const double t = lanes.at(k, row::t);
    Index& next = tenants_[k].outputs;
    const auto due = [&] {
        return next < std::ssize(times) ? times[next] - lanes.at(k, row::origin) : lanes.at(k, row::t_end);
    };
    for (; next < std::ssize(times) && lanes.direction * (t - due()) >= 0; ++next) {
        double* const values = members_.values + (tenants_[k].wanted.place + next) * n;
        if (due() == t) {
            copy_out(lanes.y, k, values);
            continue;
        }
        // In a time that is 0 at the end of the step.
        const double h = lanes.direction * lanes.at(k, row::h_accepted);
        const DenseOutput dense{
            -h, h, lanes.method.degree, kRosenbrockNodes.data(), &lanes.at(k, lanes.dense), n * lanes.width};
        for (Index i = 0; i < n; ++i) values[i] = dense.value(i * lanes.width, due() - t);
        for (const Index i : problem_.settings.nonnegative) values[i] = std::max(values[i], 0.0);
    }
    lanes.at(k, row::next_output) = lanes.direction * due();
}

double* LaneEngine::copy_out(const double* array, Index k, double* to) const {
    for (Index i = 0; i < lanes.n; ++i) to[i] = array[i * lanes.ld + k];
    return to;
}

/// What an earlier step has left in an algebraic variable shows at the probe, however short this one is.
/// False if a callback asked to stop.
bool LaneEngine::restore(Index k) {
    if (!problem_.algebraic || lanes.at(k, row::failures) != rosenbrock::kFailuresBeforeRestoring)
        return true;
    solo_->select(tenants_[k].member);
    double* const y = copy_out(lanes.y, k, one_.data());
    const Setback setback = solo_->restore(lanes.at(k, row::t), y);
    for (Index i = 0; i < lanes.n; ++i) lanes.y[i * lanes.ld + k] = y[i] + 0.0;
    lanes.at(k, row::extra_rhs) += static_cast<double>(solo_->calls());
    return setback == Setback::none;
}

/// Or has used up its attempts, or is going to.
bool LaneEngine::is_rough(Index k) {
    const double steps = lanes.at(k, row::steps);
    if (steps < lanes.at(k, row::next_review)) return false;
    const int64_t most = problem_.settings.max_steps - tenants_[k].earlier.steps;
    lanes.at(k, row::next_review) = std::min(steps + kWindow, static_cast<double>(most));
    const double failures = steps - lanes.at(k, row::accepted);
    const double elapsed = std::abs(lanes.at(k, row::t));
    const double length = std::abs(lanes.at(k, row::t_end));
    Tenant& tenant = tenants_[k];
    return static_cast<int64_t>(steps) >= most ||
           failures - std::exchange(tenant.failures, failures) > kRoughShare * kWindow ||
           (length < kEndless &&
            tenant.progress.is_hopeless(static_cast<int64_t>(steps), most, elapsed, length - elapsed));
}

/// The step has become too small. After a blow-up, a single run would do no better.
void LaneEngine::give_up(Index k) {
    Failure failure{Outcome::step_too_small, Setback::error_test};
    if (!problem_.has_mass && problem_.settings.min_step == 0)
        look_for_blow_up(lanes.n, copy_out(lanes.y, k, one_.data()), copy_out(lanes.f0, k, &one_[lanes.n]),
                         problem_.tolerances(), std::abs(lanes.at(k, row::t)), false, failure);
    // A fast transient looks alike, but a component that blows up has grown far beyond its start.
    constexpr double kLeastGrowth = 1e8;
    const Index i = failure.cause.culprit;
    const bool blows_up =
        failure.cause.code == STIFFRK_CAUSE_BLOW_UP &&
        std::abs(failure.value) > kLeastGrowth * (std::abs(members_.y[tenants_[k].member * lanes.n + i]) +
                                                  lanes.atol[i] / lanes.rtol[i]);
    blows_up && !problem_.is_relayed ? retire(k, failure) : withdraw(k, false);
}

/// The member is to start again.
void LaneEngine::withdraw(Index k, bool has_wrong_jacobian) {
    const Index member = tenants_[k].member;
    std::fill_n(members_.values + member * members_.time_count * lanes.n, members_.time_count * lanes.n, NAN);
    if (has_wrong_jacobian) recorder_.doubt_jacobian();
    bool waits = has_wrong_jacobian && !lanes.by_differences;
    try {
        if (waits) lanes.prepare_differences();
    } catch (const std::bad_alloc&) {
        waits = false;
    }
    waits ? doubted_.push_back(member)
          : recorder_.hand_over(member, has_wrong_jacobian || lanes.by_differences);
    refill(k);
}

void LaneEngine::retire(Index k, const Failure& failure) {
    const Index member = tenants_[k].member;
    if (problem_.is_relayed) {
        follow_run(k, STIFFRK_STOPPED);
    } else {
        copy_out(lanes.y, k, members_.y + member * lanes.n);
        recorder_.record(member, {.failure = failure,
                                  .t = failure.outcome == Outcome::finished
                                           ? members_.end(member)
                                           : lanes.at(k, row::origin) + lanes.at(k, row::t),
                                  .h_tried = lanes.at(k, row::h),
                                  .h = lanes.at(k, row::h_return),
                                  .counters = counters(k),
                                  .extra_rhs = static_cast<int64_t>(lanes.at(k, row::extra_rhs)),
                                  .outputs = tenants_[k].outputs});
    }
    refill(k);
}

}  // namespace stiffrk
