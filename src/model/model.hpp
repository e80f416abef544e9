// A finished model. It makes each derivative and each routine when that is first asked for, and keeps it.
#pragma once

#include <list>
#include <map>
#include <mutex>

#include "codegen/routine.hpp"
#include "linear/core/matrix.hpp"
#include "model/lowering.hpp"
#include "model/recipe.hpp"
#include "model/switches.hpp"

namespace stiffrk::model {

/// Names an output, or something derived from it.
struct Request {
    static constexpr int32_t kWatched = kOutputs;    ///< in place of an output: Switches::watched,
    static constexpr int32_t kRates = kOutputs + 1;  ///< or Switches::rates
    enum Form : uint8_t { values, entries, product, transposed_product };

    int32_t output;
    bool holds = false;  ///< the switches
    Form form = values;
    Op by = Op::constant;

    auto operator<=>(const Request&) const =
        default;  // NOLINT(modernize-use-nullptr): of the code that Clang writes
};

struct Function {
    std::vector<Id> results;
    /// Of entries. It has values only if they are all constant.
    SparseMatrix pattern;
    Index cycles = 0;  ///< roughly
};

struct Compiled {
    Compiled(const Function& of, Shape with, codegen::Program program)
        : function(of), shape(with), routine(std::move(program)) {}

    Index temporaries() const { return routine.program().extent(codegen::kTemporaries); }

    const Function& function;
    const Shape shape;
    const codegen::Routine routine;  ///< with the arguments that `lower` tells of
};

/// What the equations are like between the switches that are held.
struct Traits {
    bool is_autonomous;
    bool is_polynomial_in_time;  ///< and so without pulses of their own
    bool is_smooth;
    bool is_continuous;
    Index operations;
    Index cycles;
};

/// Any number of threads may use one. What it hands out lives as long as it does. Its functions throw
/// std::bad_alloc, or a Refusal.
class Model final : public codegen::Cached {
  public:
    /// From Recipe::key.
    explicit Model(const codegen::Key& key);
    Index bytes() const override { return bytes_; }

    Index n() const { return n_; }
    Index parameters() const { return parameters_; }
    /// 0 if the model lacks that output.
    Index size(int32_t output) const { return std::ssize(outputs_[0][output]); }
    Index columns(Op by) const { return by == Op::time ? 1 : by == Op::parameter ? parameters_ : n_; }
    /// f or F.
    int32_t equations() const {
        return size(STIFFRK_OUTPUT_RHS) > 0 ? STIFFRK_OUTPUT_RHS : STIFFRK_OUTPUT_RESIDUAL;
    }
    const Switches& switches() const { return switches_; }
    const Traits& traits(bool holds) const { return traits_[holds]; }

    const Function& function(Request request) const;
    const Compiled& compiled(Request request, Shape shape) const;

  private:
    void check() const;
    Function derive(const Request& request) const;

    const Index n_;
    const Index parameters_;
    std::array<Outputs, 2> outputs_;  ///< as they were given, and with the switches held
    std::array<Traits, 2> traits_{};
    Switches switches_;
    Index bytes_ = 0;

    mutable std::mutex mutex_;  ///< guards the rest
    mutable Graph graph_;
    mutable std::map<Request, Function> functions_;
    mutable std::list<Compiled> compiled_;
};

/// A function of a model and the room to run it, for one thread. It is compiled at its first run.
class Kernel {
  public:
    Kernel() = default;
    Kernel(const Model& model, Request request, Shape shape = {})
        : model_(&model), request_(request), shape_(shape) {}

    /// The arrays are those of `lower`.
    void run(const double* t, const double* y, const double* yp, const double* parameters, double* results) {
        if (compiled_ == nullptr) [[unlikely]]
            compile();
        compiled_->routine.run(temporaries_.data(), t, y, yp, parameters, results);
    }
    const Function& function() const { return model_->function(request_); }

  private:
    void compile();

    const Model* model_ = nullptr;
    Request request_{};
    Shape shape_;
    const Compiled* compiled_ = nullptr;
    Buffer temporaries_;
};

}  // namespace stiffrk::model
