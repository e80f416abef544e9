#include "ensemble/lane_engine.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "radau/coefficients.hpp"

namespace stiffrk {
namespace {

/// A pass costs about a quarter of a round. When fewer lanes than that need one, they go on in the next
/// round.
constexpr Index kPassesInRound = 4;
/// The square root of the unit roundoff.
constexpr double kRelativeIncrement = 1e-8;
/// For a component near zero, the increment is this fraction of its tolerance.
constexpr double kLeastIncrement = 1e-6;

/// Calls body(k) for the lanes whose bits are set.
template <class Body>
void for_each_lane(const Lanes& lanes, const std::vector<uint8_t>& sets, const Body& body) {
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b)
        for (unsigned bits = sets[b]; bits != 0; bits &= bits - 1)
            body((b << lanes.lane_bits) + std::countr_zero(bits));
}

}  // namespace

LaneEngine::LaneEngine(const BatchProblem& problem, const Members& members, Recorder& recorder,
                       std::atomic<bool>& stop)
    : lanes(problem, members.t0, members.t_end),
      verdicts(problem.width),
      problem_(problem),
      members_(members),
      recorder_(recorder),
      stop_(stop),
      no_codes_(problem.width),
      member_(problem.width),
      outputs_(problem.width) {}

void LaneEngine::run(std::span<const Index> queue) {
    busy_ = std::min(std::ssize(queue), problem_.width);
    queue_ = queue.subspan(busy_);
    lanes.columns = round_up(busy_, kTile);
    for (Index k = 0; k < lanes.columns; ++k) {
        fill(k, queue[k < busy_ ? k : 0]);
        if (k >= busy_) lanes.at(k, row::phase) = lanes.at(k, row::wants_jacobian) = 0;
    }
    while (busy_ > 0 && !stop_.load(std::memory_order_relaxed)) {
        refresh_jacobians();
        const Index started = lanes.kernels.begin(lanes);
        for (Index iterating = started; iterating * kPassesInRound > started;) {
            evaluate_stages();
            if (stop_.load(std::memory_order_relaxed)) break;
            iterating = lanes.kernels.iterate(lanes);
        }
        lanes.kernels.conclude(lanes);
        for_each_lane(lanes, lanes.attend, [&](Index k) { attend(k); });
        if (busy_ > 0 && busy_ <= lanes.columns - kTile) close_ranks();
    }
    // After a stop, each lane takes the waiting members only to record them.
    for (Index k = 0; k < lanes.columns; ++k) {
        while (lanes.at(k, row::phase) != phase::idle) retire(k, Outcome::stopped);
    }
}

void LaneEngine::call(stiffrk_batch_fn function, Index columns, const Columns& point, double* result) {
    if (stop_.load(std::memory_order_relaxed)) return;
    int32_t* const codes = lanes.codes.data();
    int code = -1;
    try {
        code = function(static_cast<int32_t>(columns), static_cast<int32_t>(lanes.ld), point.t, point.y,
                        point.parameters, result, codes, problem_.user);
    } catch (...) {  // counts as a request to stop
    }
    if (code != 0) stop_ = true;

    if (std::equal(codes, codes + columns, no_codes_.data())) return;
    any_verdict_ = true;
    for (Index k = 0; k < columns; ++k) {
        if (verdicts[k] == 0) verdicts[k] = codes[k];
        codes[k] = 0;
    }
}

void LaneEngine::clear_verdicts() {
    if (any_verdict_) std::fill(verdicts.begin(), verdicts.end(), 0);
    any_verdict_ = false;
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
        for (const Columns& stage : lanes.stages) stage.y[i * ld + k] = y[i];
    }
    for (const Columns& stage : lanes.stages) stage.t[k] = members_.t0;
    const double* const parameters = members_.parameters + member * problem_.parameters;
    for (Index i = 0; i < problem_.parameters; ++i) lanes.stages[0].parameters[i * ld + k] = parameters[i];

    const double given = members_.first_step(member);
    lane[row::phase * step] = phase::starting;
    lane[row::h * step] = lane[row::h_return * step] = given > 0 ? given : problem_.first_step;
    lane[row::wants_jacobian * step] = 1;
    member_[k] = member;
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
    for (const Columns& stage : lanes.stages) copy_rows(stage.t, 1 + lanes.n);
    copy_rows(lanes.stages[0].parameters, problem_.parameters);
    member_[to] = member_[from];
    outputs_[to] = outputs_[from];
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

void LaneEngine::retire(Index k, Outcome outcome) {
    const Index step = lanes.kernels.lanes;
    double* const lane = lanes.lane(k);
    const auto whole = [&](Index r) { return static_cast<int64_t>(lane[r * step]); };
    double* const y = members_.y + member_[k] * lanes.n;
    for (Index i = 0; i < lanes.n; ++i) y[i] = lane[(lanes.y + i) * step];
    const int64_t first_rhs = std::min<int64_t>(1, whole(row::jacobians));
    recorder_.record(
        member_[k],
        {.outcome = outcome,
         .setback =
             outcome == Outcome::stopped ? Setback::stopped : static_cast<Setback>(whole(row::setback)),
         .t = outcome == Outcome::finished ? lanes.t_last : lanes.origin + lane[row::t * step],
         .h = lane[row::h_return * step],
         .counters = {.rhs = first_rhs + kLaneStages * whole(row::solves),
                      .jacobians = whole(row::jacobians),
                      .steps = whole(row::steps),
                      .accepted = whole(row::accepted),
                      .rejected = whole(row::rejections),
                      .factorisations = whole(row::steps),
                      .solves = whole(row::solves)},
         .extra_rhs = problem_.jacobian != nullptr ? 0 : (lanes.n + 1) * whole(row::jacobians) - first_rhs,
         .outputs = outputs_[k]});
    if (queue_.empty()) {
        lane[row::phase * step] = phase::idle;
        lane[row::wants_jacobian * step] = 0;
        --busy_;
    } else {
        fill(k, queue_.front());
        queue_ = queue_.subspan(1);
    }
}

void LaneEngine::evaluate_jacobians(Index columns, bool with_f) {
    clear_verdicts();
    const Columns& side = lanes.side;
    if (with_f || problem_.jacobian == nullptr) call(problem_.rhs, columns, side, side.f);
    if (problem_.jacobian != nullptr) return call(problem_.jacobian, columns, side, lanes.matrix);

    for (Index j = 0; j < lanes.n; ++j) {
        double* __restrict const y = side.y + j * lanes.ld;
        double* __restrict const increment = lanes.increments + j * lanes.ld;
        double* __restrict const saved = lanes.saved;
        for (Index k = 0; k < columns; ++k) {
            saved[k] = y[k];
            y[k] += increment[k];
            increment[k] = y[k] - saved[k];
        }
        call(problem_.rhs, columns, side, lanes.matrix + j * lanes.n * lanes.ld);
        std::copy_n(saved, columns, y);
    }
    lanes.kernels.divide(lanes, columns);
}

void LaneEngine::refresh_jacobians() {
    // A member that fails here makes way for one that needs a Jacobian too.
    for (bool again = true; again;) {
        const Index columns = round_up(lanes.kernels.gather(lanes), kTile);
        if (columns == 0) return;
        for (Index j = 0; problem_.jacobian == nullptr && j < lanes.n; ++j) {
            const double least = kLeastIncrement * lanes.atol[j];
            for (Index k = j * lanes.ld, end = k + columns; k < end; ++k)
                lanes.increments[k] = kRelativeIncrement * std::abs(lanes.side.y[k]) + least;
        }
        evaluate_jacobians(columns, lanes.any_new);
        if (stop_.load(std::memory_order_relaxed)) return;
        if (lanes.kernels.has_new_entries(lanes, columns)) admit_entries(columns);
        const bool unusable = lanes.kernels.scatter(lanes, columns);
        again = unusable || any_verdict_;
        if (!again) return;

        Index column = 0;
        for_each_lane(lanes, lanes.wanted, [&](Index k) {
            const int32_t verdict = verdicts[column++];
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
        const bool usable =
            verdicts[k] == 0 && std::all_of(pattern.absent.begin(), pattern.absent.end(), [&](int32_t entry) {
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

void LaneEngine::evaluate_stages() {
    clear_verdicts();
    for (const Columns& stage : lanes.stages) call(problem_.rhs, lanes.columns, stage, stage.f);
    for (Index k = 0; any_verdict_ && k < lanes.columns; ++k) {
        if (verdicts[k] == 0 || lanes.at(k, row::phase) != phase::iterating) continue;
        lanes.at(k, row::phase) = phase::failed;
        lanes.at(k, row::setback) =
            static_cast<double>(verdicts[k] > 0 ? Setback::refused : Setback::stopped);
        // A step of length zero draws attention, and so ends the member.
        lanes.at(k, row::ratio) = verdicts[k] > 0 ? 0.5 : 0;
    }
}

void LaneEngine::write_outputs(Index k) {
    const Index n = lanes.n;
    const Index step = lanes.kernels.lanes;
    const std::span<const double> times = members_.times;
    const double t = lanes.at(k, row::t);
    Index& next = outputs_[k];
    const auto due = [&] { return next < std::ssize(times) ? times[next] - lanes.origin : lanes.t_end; };
    for (; next < std::ssize(times) && lanes.direction * (t - due()) >= 0; ++next) {
        const double h = lanes.direction * lanes.at(k, row::h_accepted);
        const DenseOutput dense{.t_old = -h,
                                .h = h,
                                .degree = kLaneStages,
                                .nodes = radau_method(kLaneStages).nodes.data(),
                                .blocks = &lanes.at(k, lanes.y),
                                .stride = n * step};
        double* const values = members_.values + (member_[k] * std::ssize(times) + next) * n;
        for (Index i = 0; i < n; ++i)
            values[i] = due() == t ? dense.blocks[i * step] : dense.value(i * step, due() - t);
        for (const Index i : problem_.settings.nonnegative) values[i] = std::max(values[i], 0.0);
    }
    lanes.at(k, row::next_output) = lanes.direction * due();
}

void LaneEngine::attend(Index k) {
    write_outputs(k);
    const auto setback = static_cast<Setback>(lanes.at(k, row::setback));
    if (lanes.at(k, row::t) == lanes.t_end)
        retire(k, Outcome::finished);
    else if (setback == Setback::stopped)
        retire(k, Outcome::stopped);
    else if (lanes.at(k, row::steps) >= static_cast<double>(problem_.settings.max_steps))
        retire(k, Outcome::too_many_steps);
    else if (lanes.step_is_too_small(k))
        retire(k, setback == Setback::singular ? Outcome::singular : Outcome::step_too_small);
}

}  // namespace stiffrk
