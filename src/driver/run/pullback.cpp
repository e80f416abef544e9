// Takes the adjoint back through a run, and repeats the steps that its tape has not kept.
#include "driver/adjoint/sweep.hpp"
#include "driver/run/run.hpp"

namespace stiffrk {
namespace {

/// The run from a checkpoint to the next, unseen by the user, in what is left of the budget.
Config repeating(Config config, const Tape& tape, const Tape::Checkpoint& from) {
    config.sensitivities.adjoint_bytes = tape.spare_bytes();
    config.history = 0;
    config.observer = nullptr;
    config.attempt_observer = nullptr;
    if (from.probe.empty()) return config;
    config.sensitivities.initial = from.probe;
    config.first_step = from.h;
    config.consistency = STIFFRK_START_TRUST;
    return config;
}

void pull(const Config& config, const Tape& tape, bool begins_run, Sweep& sweep) {
    const std::span<const Tape::Checkpoint> points = tape.checkpoints();
    sweep.pull(tape.steps(), begins_run && points.size() == 1);
    for (size_t k = points.size() - 1; k-- > 0;) {
        const Config again = repeating(config, tape, points[k]);
        Report report;
        Run run(again, report);
        stiffrk_status status = run.start(points[k].t, points[k + 1].t, points[k].y.data());
        if (status == STIFFRK_OK) status = run.step(INT64_MAX);
        if (status != STIFFRK_OK) refuse(status, "from a checkpoint of the adjoint: %s", report.text());
        if (run.tape()->jumps() != points[k + 1].jumps - points[k].jumps)
            refuse(STIFFRK_UNSUPPORTED,
                   "from its checkpoint at t = %.16g, the adjoint meets other jumps than the run did; allow "
                   "it more bytes",
                   points[k].t);
        pull(again, *run.tape(), begins_run && k == 0, sweep);
    }
}

}  // namespace

void Run::pull_back(const Loss& loss, double* by_parameters, double* by_start) {
    if (!sweep_) sweep_ = std::make_unique<Sweep>(config_, system_);
    sweep_->start(loss, direction_);
    pull(config_, *tape(), true, *sweep_);
    sweep_->finish(by_parameters, by_start);
}

}  // namespace stiffrk
