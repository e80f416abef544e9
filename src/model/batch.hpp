// A model's f and its sparse Jacobian as the batch callbacks of an ensemble.
#pragma once

#include <atomic>

#include "model/model.hpp"

namespace stiffrk::model {

/// The `user` of the callbacks, which any number of threads may call.
class Batch {
  public:
    /// The first `extra` parameters of a point are not the model's.
    /// If it `holds` the switches, the model's are followed by a spare one, which is overwritten, and their
    /// values.
    Batch(const Model& model, Index extra, bool holds) : model_(model), extra_(extra), holds_(holds) {}

    const SparseMatrix& pattern() const {
        return model_.function({STIFFRK_OUTPUT_RHS, holds_, Request::entries, Op::state}).pattern;
    }

    /// A stiffrk_batch_fn: for Request::values of f, and for Request::entries of its Jacobian.
    template <Request::Form form>
    static int call(int32_t count, int32_t ld, const double* t, const double* y, const double* parameters,
                    double* result, int32_t* /*codes*/, void* self) {
        auto* const batch = static_cast<Batch*>(self);
        const Op by = form == Request::entries ? Op::state : Op::constant;
        batch->run({STIFFRK_OUTPUT_RHS, batch->holds_, form, by}, count, ld, t, y, parameters, result);
        return 0;
    }

    /// The same for the event functions.
    static int call_events(int32_t count, int32_t ld, const double* t, const double* y,
                           const double* parameters, double* result, int32_t* /*codes*/, void* self) {
        static_cast<Batch*>(self)->run({STIFFRK_OUTPUT_EVENTS}, count, ld, t, y, parameters, result);
        return 0;
    }

  private:
    void run(Request request, Index count, Index ld, const double* t, const double* y,
             const double* parameters, double* result);

    const Model& model_;
    const Index extra_;
    const bool holds_;
    std::array<std::atomic<const Compiled*>, 3> latest_{};  ///< for each callback; saves the model's lock
};

}  // namespace stiffrk::model
