// A solver for a model.
#pragma once

#include <gtest/gtest.h>

#include "stiffrk/model.hpp"
#include "support/api.hpp"

namespace stiffrk::tests {

/// Owns a handle and converts to it. It is the `user` of its callbacks.
class Traced {
  public:
    explicit Traced(const Model& model, Vector values = {})
        : parameters(std::move(values)), handle_(stiffrk_create_from_model(model.get(), this)) {
        stiffrk_set_parameters(*this, static_cast<int32_t>(parameters.size()), parameters.data(), nullptr);
    }
    Traced(const Traced&) = delete;
    Traced& operator=(const Traced&) = delete;
    ~Traced() { stiffrk_destroy(handle_); }
    operator stiffrk_solver*() const { return handle_; }

    /// From t = 0. It must succeed.
    Vector solve(double t_end, Vector y) const {
        EXPECT_EQ(stiffrk_solve(*this, 0, t_end, y.data()), STIFFRK_OK) << stiffrk_message(*this);
        return y;
    }

    Vector parameters;

  private:
    stiffrk_solver* const handle_;
};

}  // namespace stiffrk::tests
