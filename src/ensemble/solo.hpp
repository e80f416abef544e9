// One member of a batch as a single system, for the rare work that is not done across lanes.
#pragma once

#include "driver/initial/consistency.hpp"
#include "driver/run/progress.hpp"
#include "ensemble/batch.hpp"
#include "ensemble/lanes/calls.hpp"

namespace stiffrk {

/// Each evaluation is a batch call with one tile of equal points. Only the constructor allocates.
class Solo {
  public:
    /// Throws std::bad_alloc.
    Solo(const Config& model, const BatchProblem& problem, const Members& members, Caller caller);
    Solo(const Solo&) = delete;
    Solo& operator=(const Solo&) = delete;

    /// Chooses the member, and starts the count of calls.
    void select(Index member);
    int64_t calls() const { return system_.extra_calls; }

    /// Does what the model's `consistency` asks for, if it is set. After a failure, `report` says why.
    stiffrk_status start(double* y);
    /// As Settings::restore. tau counts from the start.
    Setback restore(double tau, double* y);

    /// The callbacks of `config` are ours, so this one only hands our own environment on to BatchCalls.
    Host inner_host;
    const Config config;
    Report report;

  private:
    static Config adapted(Config model, const BatchProblem& problem, Solo* self);
    int call(stiffrk_batch_fn function, double t, const double* y);

    const BatchProblem& problem_;
    const Members& members_;
    BatchCalls calls_;
    VectorPool pool_;
    const Columns point_;
    UserSystem system_;
    std::optional<Consistency> consistency_;
};

}  // namespace stiffrk
