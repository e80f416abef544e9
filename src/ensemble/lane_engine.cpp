#include "ensemble/lane_engine.hpp"

#include <bit>
#include <utility>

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

}  // namespace

LaneEngine::LaneEngine(const BatchProblem& problem, const Members& members, Index most, Recorder& recorder,
                       Solo* solo, Caller caller)
    : lanes(problem, members.t0, members.t_end, caller),
      problem_(problem),
      members_(members),
      recorder_(recorder),
      solo_(solo),
      tenants_(problem.width),
      one_(2 * problem.n) {
    lanes.by_differences = problem.jacobian == nullptr;
    lanes.by_differences ? lanes.prepare_differences() : doubted_.reserve(most);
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
    busy_ = std::min(std::ssize(queue), problem_.width);
    queue_ = queue.subspan(busy_);
    lanes.columns = round_up(busy_, kTile);
    for (Index k = 0; k < lanes.columns; ++k) {
        fill(k, queue[k < busy_ ? k : 0]);
        if (k >= busy_) lanes.at(k, row::verdict) = verdict::idle;
    }
    while (busy_ > 0 && !lanes.calls.stopped()) {
        attempt_steps(lanes);
        for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b)
            for (unsigned bits = lanes.attend[b]; bits != 0; bits &= bits - 1)
                attend(b * lanes.width + std::countr_zero(bits));
        if (busy_ > 0 && busy_ <= lanes.columns - kTile) close_ranks();
    }
    // After a stop, each lane takes the waiting members only to record them.
    for (Index k = 0; k < lanes.columns; ++k)
        while (lanes.at(k, row::verdict) != verdict::idle) retire(k, {Outcome::stopped, Setback::stopped});
}

void LaneEngine::fill(Index k, Index member) {
    const Index step = lanes.width;
    const Index ld = lanes.ld;
    double* const lane = lanes.lane(k);
    for (Index r = 0; r < row::count; ++r) lane[r * step] = 0;
    // The sign of a zero could come to depend on the pattern, so there is only one zero.
    const double* const y = members_.y + member * lanes.n;
    for (Index i = 0; i < lanes.n; ++i) lanes.y[i * ld + k] = y[i] + 0.0;
    const double* const parameters = members_.parameters + member * problem_.parameters;
    for (Index i = 0; i < problem_.parameters; ++i) lanes.parameters[i * ld + k] = parameters[i];

    const double given = members_.first_step(member);
    lane[row::h_return * step] = lane[row::h_given * step] = given > 0 ? given : problem_.first_step;
    lane[row::next_check * step] = kFirstCheck;
    lane[row::next_review * step] = std::min(kWindow, static_cast<double>(problem_.settings.max_steps));
    tenants_[k] = {member, 0, {}, 0};
    write_outputs(k);
}

void LaneEngine::refill(Index k) {
    if (queue_.empty()) {
        lanes.at(k, row::verdict) = verdict::idle;
        lanes.at(k, row::h) = 0;
        --busy_;
    } else {
        fill(k, queue_.front());
        queue_ = queue_.subspan(1);
    }
}

/// Once no member waits, moves the last ones into the gaps, so that the calls get narrower.
void LaneEngine::close_ranks() {
    const Index columns = round_up(busy_, kTile);
    for (Index from = columns, to = 0; from < lanes.columns; ++from) {
        if (lanes.at(from, row::verdict) == verdict::idle) continue;
        while (lanes.at(to, row::verdict) != verdict::idle) ++to;
        for (Index r = 0; r < lanes.stages; ++r) lanes.at(to, r) = lanes.at(from, r);
        for (Index r = 0; r < lanes.n + problem_.parameters; ++r)
            lanes.y[r * lanes.ld + to] = lanes.y[r * lanes.ld + from];
        tenants_[to] = tenants_[from];
    }
    lanes.columns = columns;
}

void LaneEngine::attend(Index k) {
    const double found = lanes.at(k, row::verdict);
    if (found > verdict::stopped) return withdraw(k, found == verdict::wrong_jacobian);
    write_outputs(k);
    const double t = lanes.at(k, row::t);
    const double h = lanes.at(k, row::h);
    if (t == lanes.t_end)
        retire(k, {Outcome::finished, Setback::none});
    else if (found == verdict::stopped || !restore(k))
        retire(k, {Outcome::stopped, Setback::stopped});
    else if (lanes.at(k, row::last) == 0 &&
             (below_rounding(problem_.settings, t, h) || std::abs(h) < lanes.h_min))
        give_up(k);
    else if (is_rough(k))
        withdraw(k, false);
}

void LaneEngine::write_outputs(Index k) {
    const Index n = lanes.n;
    const std::span<const double> times = members_.times;
    const double t = lanes.at(k, row::t);
    Index& next = tenants_[k].outputs;
    const auto due = [&] { return next < std::ssize(times) ? times[next] - lanes.origin : lanes.t_end; };
    for (; next < std::ssize(times) && lanes.direction * (t - due()) >= 0; ++next) {
        double* const values = members_.values + (tenants_[k].member * std::ssize(times) + next) * n;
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
    const int64_t most = problem_.settings.max_steps;
    lanes.at(k, row::next_review) = std::min(steps + kWindow, static_cast<double>(most));
    const double failures = steps - lanes.at(k, row::accepted);
    const double elapsed = std::abs(lanes.at(k, row::t));
    Tenant& tenant = tenants_[k];
    return static_cast<int64_t>(steps) >= most ||
           failures - std::exchange(tenant.failures, failures) > kRoughShare * kWindow ||
           (lanes.span < kEndless &&
            tenant.progress.is_hopeless(static_cast<int64_t>(steps), most, elapsed, lanes.span - elapsed));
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
    blows_up ? retire(k, failure) : withdraw(k, false);
}

/// The member is to start again.
void LaneEngine::withdraw(Index k, bool has_wrong_jacobian) {
    const Index member = tenants_[k].member;
    std::fill_n(members_.values + member * std::ssize(members_.times) * lanes.n,
                tenants_[k].outputs * lanes.n, NAN);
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
    const auto whole = [&](Index r) { return static_cast<int64_t>(lanes.at(k, r)); };
    const int64_t steps = whole(row::steps);
    const int64_t solves = steps * (lanes.method.stages + 1);
    copy_out(lanes.y, k, members_.y + tenants_[k].member * lanes.n);
    recorder_.record(
        tenants_[k].member,
        {.failure = failure,
         .t = failure.outcome == Outcome::finished ? lanes.t_last : lanes.origin + lanes.at(k, row::t),
         .h_tried = lanes.at(k, row::h),
         .h = lanes.at(k, row::h_return),
         .counters = {.rhs = solves - (lanes.method.is_at_start(1) ? steps : 0) + whole(row::checks),
                      .jacobians = steps,
                      .steps = steps,
                      .accepted = whole(row::accepted),
                      .rejected = whole(row::rejections),
                      .factorisations = steps,
                      .solves = solves},
         .extra_rhs = whole(row::extra_rhs),
         .outputs = tenants_[k].outputs});
    refill(k);
}

}  // namespace stiffrk
