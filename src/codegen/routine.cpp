#include "codegen/routine.hpp"

namespace stiffrk::codegen {
namespace {

/// The cost of generating, in units of what native code saves on one operation. On an AMD EPYC with AVX2, an
/// operation of a sparse LU takes 250 ns to generate and check, and then runs up to 1 ns faster.
constexpr Index kCostPerOperation = 250;
constexpr Index kFixedCost = 30'000;

}  // namespace

Routine::Routine(Program program)
    : program_(std::move(program)),
      interpreter_(choose_interpreter(program_.lanes())),
      runs_left_(interpreted_runs()) {}

Index Routine::interpreted_runs() const {
    return kCostPerOperation + kFixedCost / (program_.operations() + 1);
}

void Routine::count_run() const {
    // Once the count is over, threads no longer contend for it.
    if (runs_left_.load(std::memory_order_relaxed) < 0 || runs_left_.fetch_sub(1) != 0) return;
    try {
        code_ = NativeCode::generate(program_, interpreter_);
    } catch (const std::bad_alloc&) {
        return;
    }
    if (code_) function_.store(code_->function(), std::memory_order_release);
}

/// A pass takes as many lanes as a register holds.
void Routine::run_in_passes(Addresses& addresses) const {
    count_run();
    NativeFunction* const function = function_.load(std::memory_order_acquire);
    for (Index left = program_.lanes();;) {
        function != nullptr ? function(addresses.data()) : interpreter_.run(program_, addresses);
        if ((left -= interpreter_.width) == 0) return;
        for (int k = 0; k < program_.arrays(); ++k)
            if (!program_.is_uniform(k) && program_.extent(k) > 0) addresses[k] += interpreter_.width;
    }
}

}  // namespace stiffrk::codegen
