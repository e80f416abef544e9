// The C API with lambdas for callbacks.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "stiffrk/stiffrk.h"
#include "testproblems/handle.hpp"

namespace stiffrk::tests {

using Vector = std::vector<double>;

/// Owns a handle and converts to it.
class Solver {
  public:
    using Function = std::function<int(double t, const double* y, double* out)>;

    Solver(int32_t size, Function rhs)
        : n(size), f(std::move(rhs)), handle_(stiffrk_create(n, call_f, this)) {}
    Solver(const Solver&) = delete;
    Solver& operator=(const Solver&) = delete;
    operator stiffrk_solver*() const { return handle_.get(); }

    void set_events(int32_t count, Function g, const int32_t* directions = nullptr,
                    const int32_t* terminal = nullptr) {
        events_ = std::move(g);
        stiffrk_set_events(*this, count, call_events, directions, terminal);
    }
    void set_handler(std::function<int(int32_t event, double t, double* y)> handler) {
        handler_ = std::move(handler);
        stiffrk_set_handler(*this, [](int32_t event, double t, double* y, void* user) {
            return self(user).handler_(event, t, y);
        });
    }
    void set_observer(std::function<int(double t, const double* y)> observer) {
        observer_ = std::move(observer);
        stiffrk_set_observer(
            *this, [](double t, const double* y, void* user) { return self(user).observer_(t, y); });
    }
    void set_dense_jacobian(Function jacobian) {
        jacobian_ = std::move(jacobian);
        stiffrk_set_dense_jacobian(*this,
                                   [](double t, const double* y, double* matrix, int32_t ld, void* user) {
                                       self(user).ld = ld;
                                       return self(user).jacobian_(t, y, matrix);
                                   });
    }
    /// An empty function means differences.
    stiffrk_status set_sparse_jacobian(const std::vector<int32_t>& starts, const std::vector<int32_t>& rows,
                                       Function jacobian = {}) {
        jacobian_ = std::move(jacobian);
        return stiffrk_set_sparse_jacobian(*this, starts.data(), rows.data(),
                                           jacobian_ ? call_jacobian : nullptr);
    }
    void set_diagonal_mass(const Vector& diagonal) const {
        stiffrk_set_band_mass(*this, 0, 0, diagonal.data(), 1);
    }

    std::string message() const { return stiffrk_message(*this); }
    int64_t count(int32_t counter) const { return stiffrk_count(*this, counter); }
    double t() const {
        double t = 0;
        stiffrk_get_state(*this, &t, nullptr);
        return t;
    }
    Vector y() const {
        Vector y(n);
        stiffrk_get_state(*this, nullptr, y.data());
        return y;
    }
    /// Needs STIFFRK_KEEP_EVENTS.
    Vector event_times() const {
        Vector times(count(STIFFRK_COUNT_EVENTS));
        stiffrk_get_events(*this, 0, std::ssize(times), nullptr, times.data(), nullptr);
        return times;
    }

    const int32_t n;
    Function f;
    int32_t ld = 0;  ///< of the matrix that the dense Jacobian has to fill

  private:
    static Solver& self(void* user) { return *static_cast<Solver*>(user); }
    static int call_f(double t, const double* y, double* out, void* user) { return self(user).f(t, y, out); }
    static int call_events(double t, const double* y, double* g, void* user) {
        return self(user).events_(t, y, g);
    }
    static int call_jacobian(double t, const double* y, double* values, void* user) {
        return self(user).jacobian_(t, y, values);
    }

    testproblems::Handle handle_;
    Function events_;
    Function jacobian_;
    std::function<int(int32_t, double, double*)> handler_;
    std::function<int(double, const double*)> observer_;
};

/// Makes a callback of a body that cannot fail.
template <class Body>
Solver::Function plain(Body body) {
    return [body](double t, const double* y, double* out) {
        body(t, y, out);
        return 0;
    };
}

}  // namespace stiffrk::tests
