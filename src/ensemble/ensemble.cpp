#include "ensemble/ensemble.hpp"

#include <exception>
#include <optional>
#include <utility>

#include "base/parallel.hpp"
#include "ensemble/member_run.hpp"
#include "ensemble/pivot_orders.hpp"
#include "methods/rosenbrock/opening.hpp"
#include "model/batch.hpp"

namespace stiffrk {
namespace {

/// The lanes keep full matrices in reserve.
constexpr Index kMostBatchEquations = 1000;
/// A thread's lanes reserve no more than this many doubles, unless a single tile needs more.
constexpr Index kMostLaneMemory = Index{1} << 26;

/// More lanes make for fewer calls and fuller Jacobian batches, and fewer stay in the cache. Set with
/// bench/ensemble.cpp.
Index batch_width(Index n, const EnsembleConfig& config, Index count) {
    const Index best = n <= 8 ? 40 : n <= 32 ? 24 : kTile;
    const Index wanted = config.batch_size > 0 ? config.batch_size : best;
    const Index affordable = kMostLaneMemory / (2 * n * n + 30 * n + config.parameters + row::count);
    return round_up(std::max<Index>(1, std::min({wanted, affordable, count})), kTile);
}

/// Unless the model names a Rosenbrock method, it is that of an opening of `auto`, or for a tight rtol the
/// one of highest order.
const RosenbrockMethod& lane_method(const Config& model) {
    if (const RosenbrockMethod* const named = model.method.rosenbrock()) return *named;
    const double rtol = std::ranges::min(model.tolerances().rtols);
    return rtol >= 1e-5 ? opening_method(model.settings()) : kRodas5p;
}

BatchProblem batch_problem(const Config& model, const EnsembleConfig& config, const Members& members) {
    BatchProblem problem{
        .n = model.n,
        .parameters = config.parameters,
        .rhs = config.rhs,
        .jacobian = config.jacobian,
        .pattern = config.pattern.exists() ? &config.pattern : nullptr,
        .user = config.user,
        .method = &lane_method(model),
        .has_mass = model.mass.exists(),
        .algebraic = model.mass.exists() && !find_algebraic_equations(model.mass).rows.empty(),
        .mass = {},
        .pivot_order = config.pivot_order,
        .width = batch_width(model.n, config, members.count),
        .first_step = model.first_step,
        .settings = model.settings()};
    // Where a single run would take Radau IIA, whose steps err far less than the tolerance, the steps aim at
    // a tenth of the usual error. Else their errors add up to tens of tolerances.
    constexpr double kTightSafety = 0.57;
    if (model.method.rosenbrock() == nullptr &&
        std::ranges::min(problem.settings.rtol) < rosenbrock::kLeastLooseRtol)
        problem.settings.safety = kTightSafety;
    if (problem.has_mass)
        model.mass.view().for_each_entry([&](Index i, Index j, double value) {
            problem.mass.push_back({i, j, value});
        });
    return problem;
}

/// What the threads share.
struct Job {
    const Config& model;
    const Members& members;
    const BatchProblem problem;
    const Index share;  ///< members that a thread takes at a time
    std::atomic<bool>& stop;
};

/// One thread's solver and its tally of failures.
class alignas(64) Worker final : Recorder {
  public:
    /// Runs the members from `first` up to `end`.
    void run(Job& job, Index first, Index end) {
        job_ = &job;
        const Members& members = job.members;
        const Index outputs = members.time_count * job.model.n;
        std::fill(members.values + first * outputs, members.values + end * outputs, NAN);
        if (const Index size = outputs * job.model.sensitivities.columns; members.sensitivities != nullptr)
            std::fill(members.sensitivities + first * size, members.sensitivities + end * size, NAN);
        const bool ready = prepare();
        queue_.clear();
        first_ = first;
        for (Index k = first; k < end; ++k) {
            if (!ready)
                turn_away(k, latest_.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out"));
            else if (!engine_ && job.stop)
                turn_away(k, stopped(members.start(k)));
            else if (const stiffrk_status status = check_member(k))
                turn_away(k, status);
            else if (const stiffrk_status verdict = make_consistent(k))
                turn_away(k, verdict);
            else if (engine_ && members.start(k) == members.end(k))
                hand_over(k, false);
            else if (engine_)
                queue_.push_back(k);
            else
                run_alone(k);
        }
        if (!queue_.empty()) orders_->run(queue_);
    }

    Host host;
    Aftermath aftermath;
    Index failures = 0;
    Index first_failed = PTRDIFF_MAX;
    stiffrk_status first_status = STIFFRK_OK;
    Report first_report;

    /// Has the notes of all its members.
    const Report& latest() const { return latest_; }

  private:
    void make_solo() {
        if (!solo_) solo_.emplace(job_->model, job_->problem, job_->members, Caller{host, job_->stop});
    }

    /// The model's own settings, for this thread.
    Config alone() {
        Config config = job_->model;
        config.host = &host;
        config.threads = 1;
        if (job_->problem.rhs != nullptr) config.method = {};
        return config;
    }

    bool prepare() {
        if (run_ || orders_) return true;
        try {
            if (job_->problem.rhs != nullptr && job_->problem.algebraic) {
                make_solo();
                first_calls_.resize(job_->share);
            }
            // An empty interval needs no callback, so the single-system run can serve it.
            if (job_->problem.rhs != nullptr && job_->members.t0 != job_->members.t_end) {
                queue_.reserve(job_->share);
                engine_.emplace(job_->problem, job_->members, job_->share, static_cast<Recorder&>(*this),
                                solo_ ? &*solo_ : nullptr, Caller{host, job_->stop});
                orders_.emplace(*engine_, job_->members, job_->share);
            } else {
                Config config = alone();
                if (job_->problem.rhs != nullptr) config.consistency = STIFFRK_START_TRUST;
                if (job_->members.sensitivities == nullptr) config.sensitivities.columns = 0;
                run_ = make_run(std::move(config));
            }
            return true;
        } catch (const std::bad_alloc&) {
            return false;
        }
    }

    stiffrk_status check_member(Index k) {
        const Members& members = job_->members;
        if (const double h = members.first_step(k); !(h >= 0 && h < INFINITY))
            return latest_.fail(STIFFRK_BAD_OPTION,
                                "its report's h is %g but must be finite and not negative", h);
        return check_state(job_->model, "y", members.y + k * job_->model.n, latest_);
    }

    /// A single-system run sees to this itself.
    stiffrk_status make_consistent(Index k) {
        if (first_calls_.empty()) return STIFFRK_OK;
        solo_->select(k);
        const stiffrk_status status = solo_->start(job_->members.y + k * job_->model.n);
        first_calls_[k - first_] = solo_->calls();
        if (status != STIFFRK_OK) latest_ = solo_->report;
        return status;
    }

    /// If the member failed, `latest_` says why.
    void finish(Index k, stiffrk_report report) {
        if (!first_calls_.empty())
            report.counts[STIFFRK_COUNT_EXTRA_RHS] += std::exchange(first_calls_[k - first_], 0);
        if (job_->members.reports != nullptr) job_->members.reports[k] = report;
        if (report.status == STIFFRK_OK) return;
        ++failures;
        try {
            aftermath.failures[k] = {latest_.cause(), latest_.text()};
        } catch (const std::bad_alloc&) {  // the status still stands
        }
        if (k > first_failed) return;
        first_failed = k;
        first_status = report.status;
        first_report = latest_;
    }

    void turn_away(Index k, stiffrk_status status) {
        finish(k, {job_->members.first_step(k), job_->members.start(k), status, STIFFRK_NO_EVENT, {}});
    }

    stiffrk_status stopped(double t) {
        return latest_.fail(STIFFRK_STOPPED, "at t = %.16g, the ensemble was asked to stop", t);
    }

    /// It takes the steps one by one, so that a long member sees a request to stop.
    void run_alone(Index k) {
        stiffrk_status status = run_->start(k, !engine_ || run_->config().model);
        while (status == STIFFRK_OK) {
            status = run_->step();
            if (status != STIFFRK_OK || !run_->run().running()) break;
            if (job_->stop.load(std::memory_order_relaxed)) status = stopped(run_->run().t());
        }
        record(k, *run_, status);
    }

    void record(Index k, const MemberRun& member_run, stiffrk_status status) override {
        const Run& run = member_run.run();
        std::copy_n(run.y(), job_->model.n, job_->members.y + k * job_->model.n);
        stiffrk_report report{job_->members.first_step(k), run.t(), status, run.terminal_event(), {}};
        if (run.count(STIFFRK_COUNT_ACCEPTED) > 0) report.h = run.next_step();
        for (int32_t c = 0; c < kCounters; ++c) report.counts[c] = run.count(c);
        try {
            if (run.history().events.size() > 0) aftermath.events[k] = run.history().events;
        } catch (const std::bad_alloc&) {
            report.status = latest_.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out");
        }
        if (status == STIFFRK_STOPPED && job_->stop) stopped(run.t());
        finish(k, report);
    }

    std::unique_ptr<MemberRun> make_run(Config config, int degree = 0) {
        return std::make_unique<MemberRun>(std::move(config), job_->members, job_->problem.parameters,
                                           latest_, degree);
    }

    std::unique_ptr<MemberRun> make_relayed_run() override {
        Config config = alone();
        config.method = Method::named("rodas4", {});  // for what is done for a Rosenbrock method
        return make_run(std::move(config), job_->problem.method->degree);
    }

    void doubt_jacobian() override {
        latest_.note(
            "the Jacobian of some members, or its pattern, disagreed with f, so they were solved with "
            "differences");
    }

    void hand_over(Index k, bool by_differences) override {
        try {
            if (!run_ || by_differences != run_->config().jacobian.by_differences()) {
                run_.reset();
                make_solo();
                Config config = job_->model.model ? alone() : solo_->config;
                if (by_differences) config.jacobian = {};
                config.consistency = STIFFRK_START_TRUST;
                run_ = make_run(std::move(config));
            }
        } catch (const std::bad_alloc&) {
            return turn_away(k, latest_.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out"));
        }
        solo_->select(k);
        run_alone(k);
    }

    void record(Index k, const Ending& ending) override {
        const Counters& c = ending.counters;
        finish(k, {ending.h,
                   ending.t,
                   ending.failure.outcome == Outcome::finished
                       ? STIFFRK_OK
                       : report_failure(latest_, ending.failure, ending.t, ending.h_tried,
                                        job_->model.max_steps),
                   STIFFRK_NO_EVENT,
                   {c.rhs, c.jacobians, c.steps, c.accepted, c.rejected, c.factorisations, c.solves,
                    ending.extra_rhs, 0, ending.outputs}});
    }

    Job* job_ = nullptr;
    Report latest_;
    std::unique_ptr<MemberRun> run_;
    std::optional<Solo> solo_;
    std::optional<LaneEngine> engine_;
    std::optional<PivotOrders> orders_;
    std::vector<Index> queue_;
    Index first_ = 0;                   ///< of the share
    std::vector<int64_t> first_calls_;  ///< of f, for the consistent values of each of its members
};

/// Lanes run partly empty at the end of a share, so it should be many batches long. Threads wait for the last
/// share, so each should get many.
Index share_size(const BatchProblem& problem, Index count, int threads) {
    const Index even = count / (Index{16} * threads) + 1;
    if (problem.rhs == nullptr) return std::min<Index>(even, 16);
    const Index most = std::min(64 * problem.width, count);
    return threads == 1 ? most : std::min(std::max(even, problem.width), most);
}

const char* feature_beyond_lanes(const Config& model) {
    const char* feature = nullptr;
    if (model.higher_index()) feature = "variables of index 2 or 3";
    if (model.observer != nullptr || model.attempt_observer != nullptr) feature = "observers";
    if (model.is_implicit()) feature = "a mass matrix that varies";
    if (model.sensitivities.columns > 0) feature = "sensitivities";
    if (model.equal_steps > 0) feature = "equal steps";
    if (model.linear.library != LinearLibrary::automatic || model.user_solver.solve != nullptr ||
        model.is_matrix_free())
        feature = "a choice of linear solver";
    return feature;
}

std::span<const model::Switch> located_switches(const Config& model) {
    return model.model && model.locates_switches ? model.model->switches().list
                                                 : std::span<const model::Switch>();
}

/// What a lane takes only if its steps are relayed to a run.
const char* feature_for_relay(const Config& model, const Own& own) {
    return !model.stop_times.empty() || own[STIFFRK_OWN_STOP_TIMES].exist ? "stop times"
           : !model.event_rules.empty()                                   ? "events"
           : !located_switches(model).empty()                             ? "switches"
                                                                          : nullptr;
}

/// A member that leaves its lane starts again, which the user's own callbacks would notice.
bool suits_relay(const Config& model, const BatchProblem& problem) {
    return model.events == nullptr && model.handler == nullptr && model.nonnegative.empty() &&
           !problem.algebraic && std::ranges::all_of(located_switches(model), &model::Switch::is_timed);
}

/// Whether the lanes take the members of a traced model.
bool suits_lanes(const Config& model) {
    return feature_beyond_lanes(model) == nullptr && model.method.has(kBatchCallback) &&
           model.method.objection(model.mass.exists(), 0) == nullptr && model.n <= kMostBatchEquations;
}

}  // namespace

void check_batch_config(const Config& model, const Own& own) {
    for (const char* const feature : {feature_beyond_lanes(model), feature_for_relay(model, own)})
        if (feature != nullptr)
            refuse(STIFFRK_UNSUPPORTED, "a batch callback does not go with %s; the ordinary one does",
                   feature);
    model.method.require(kBatchCallback, "with a batch callback");
    if (const char* const why = model.method.objection(model.mass.exists(), 0))
        refuse(STIFFRK_UNSUPPORTED, "method %s %s", model.method.name(), why);
    if (model.n > kMostBatchEquations)
        refuse(STIFFRK_UNSUPPORTED, "n is %td but must be at most %td with a batch callback", model.n,
               kMostBatchEquations);
}

stiffrk_status solve_ensemble(const Config& model, const EnsembleConfig& config, const Members& members,
                              std::atomic<bool>& stop, Aftermath& aftermath, Report& report) {
    aftermath = {};
    if (members.count == 0) return STIFFRK_OK;
    BatchProblem problem = batch_problem(model, config, members);
    std::optional<model::Batch> batch;
    const bool needs_relay = feature_for_relay(model, config.own) != nullptr;
    if (model.model && suits_lanes(model) && (!needs_relay || suits_relay(model, problem))) {
        problem.is_relayed = needs_relay;
        problem.event_count = std::ssize(model.event_rules);
        problem.events = model::Batch::call_events;
        problem.held = std::ssize(located_switches(model));
        problem.rhs = model::Batch::call<model::Request::values>;
        problem.jacobian = model::Batch::call<model::Request::entries>;
        problem.pattern =
            &batch.emplace(*model.model, config.parameters - model.model->parameters(), problem.held > 0)
                 .pattern();
        problem.user = &*batch;
        problem.is_exact = true;
    }
    const Index share = share_size(problem, members.count, config.threads);
    Job job{model, members, std::move(problem), share, stop};
    const Index shares = (members.count - 1) / share + 1;
    std::vector<Worker> workers(std::min<Index>(config.threads, shares));
    gather_team(*model.host, static_cast<int>(workers.size()));
    for (Worker& worker : workers) worker.host = *model.host;
    parallel_for(static_cast<int>(workers.size()), shares, [&](Index i, int thread) {
        workers[thread].run(job, i * share, std::min(members.count, (i + 1) * share));
    });

    Index failures = 0;
    const Worker* first = workers.data();
    for (Worker& worker : workers) {
        model.host->merge(worker.host);
        aftermath.failures.merge(worker.aftermath.failures);
        aftermath.events.merge(worker.aftermath.events);
        report.note_first_of(worker.latest());
        failures += worker.failures;
        if (worker.first_failed < first->first_failed) first = &worker;
    }
    if (failures == 0) return STIFFRK_OK;
    report.fail(first->first_status,
                "%td of %td members failed; the first is member %td (counting from 0): %s", failures,
                members.count, first->first_failed, first->first_report.text());
    return report.blame(first->first_status, first->first_report.cause());
}

}  // namespace stiffrk
