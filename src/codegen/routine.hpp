// A Program that can be called. It is interpreted until it has run so often that native code will pay.
#pragma once

#include <atomic>

#include "codegen/native.hpp"

namespace stiffrk::codegen {

/// Any number of threads may run one at a time. The bits do not depend on which way it runs, but for the sign
/// and the payload of a NaN.
class Routine {
  public:
    explicit Routine(Program program);

    /// The caller lends room for extent(kTemporaries) doubles. The one run that generates the code
    /// allocates; if it cannot, the interpreter goes on.
    template <class... Arguments>
    void run(double* temporaries, Arguments*... arguments) const {
        Addresses addresses{const_cast<double*>(program_.constants().data()), temporaries,
                            const_cast<double*>(arguments)...};
        NativeFunction* const function = function_.load(std::memory_order_acquire);
        if (function != nullptr && interpreter_.width == program_.lanes()) [[likely]]
            return function(addresses.data());
        run_in_passes(addresses);
    }

    const Program& program() const { return program_; }
    bool is_native() const { return function_ != nullptr; }
    /// After so many, the interpreter has lost about the time that generating takes. To wait for that never
    /// costs more than twice the best choice in hindsight.
    Index interpreted_runs() const;

  private:
    void count_run() const;
    void run_in_passes(Addresses& addresses) const;

    const Program program_;
    const Interpreter interpreter_;
    mutable std::atomic<Index> runs_left_;
    mutable std::unique_ptr<NativeCode> code_;  ///< set by the thread that counts the last run
    mutable std::atomic<NativeFunction*> function_{nullptr};
};

}  // namespace stiffrk::codegen
