// A model's f and its sparse Jacobian as the batch callbacks of an ensemble.
#pragma once

#include <atomic>

#include "model/model.hpp"

namespace stiffrk::model {

/// The `user` of the callbacks, which any number of threads may call. Switches are not held.
class Batch {
  public:
    /// The first `extra` parameters of a point are not the model's.
    Batch(const Model& model, Index extra) : model_(model), extra_(extra) {}

    const SparseMatrix& pattern() const {
        return model_.function({STIFFRK_OUTPUT_RHS, false, Request::entries, Op::state}).pattern;
    }

    /// A stiffrk_batch_fn: for Request::values of f, and for Request::entries of its Jacobian.
    template <Request::Form form>
    static int call(int32_t count, int32_t ld, const double* t, const double* y, const double* parameters,
                    double* result, int32_t* /*codes*/, void* self) {
        static_cast<Batch*>(self)->run(form, count, ld, t, y, parameters, result);
        return 0;
    }

  private:
    void run(Request::Form form, Index count, Index ld, const double* t, const double* y,
             const double* parameters, double* result);

    const Model& model_;
    const Index extra_;
    std::array<std::atomic<const Compiled*>, 2> latest_{};  ///< for each form; saves the model's lock
};

}  // namespace stiffrk::model
