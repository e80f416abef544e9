// Ensembles for tests: the handle, the results, and systems written as lambdas.
#pragma once

#include <gtest/gtest.h>

#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#include "stiffrk/ensemble.h"
#include "testproblems/batch.hpp"

namespace stiffrk::tests {

/// One point of a batch. The lambda returns its code.
struct BatchPoint {
    double t;
    testproblems::Column<const double> y, p;
    testproblems::Column<double> out;
};
using PointFunction = std::function<int(const BatchPoint&)>;

class Ensemble {
  public:
    using Values = std::vector<double>;

    struct Solution {
        stiffrk_status status;
        Values y;
        std::vector<stiffrk_report> reports;
        Values values;
    };

    Ensemble(int size, int parameter_count, stiffrk_rhs_fn rhs = nullptr)
        : n(size),
          p(parameter_count),
          handle_(stiffrk_ensemble_create(n, p, rhs), stiffrk_ensemble_destroy) {}
    Ensemble(int size, int parameter_count, PointFunction rhs, PointFunction dfdy = nullptr)
        : Ensemble(size, parameter_count) {
        f = std::move(rhs);
        jacobian = std::move(dfdy);
        stiffrk_ensemble_set_batch(*this, batch<&Ensemble::f>,
                                   jacobian ? batch<&Ensemble::jacobian> : nullptr, this);
    }
    Ensemble(const Ensemble&) = delete;

    operator stiffrk_ensemble*() const { return handle_.get(); }
    stiffrk_solver* model() const { return stiffrk_ensemble_model(*this); }
    std::string message() const { return stiffrk_ensemble_message(*this); }

    Solution solve(Values y, const Values& parameters) const {
        const size_t count = y.size() / n;
        Solution s{0, std::move(y), std::vector<stiffrk_report>(count), Values(count * n * times.size())};
        s.status = stiffrk_ensemble_solve_at(*this, t0, t_end, static_cast<int64_t>(count), s.y.data(),
                                             parameters.data(), s.reports.data(), std::ssize(times),
                                             times.data(), s.values.data());
        return s;
    }

    /// Whether member i of a and member k of b agree in every bit.
    bool same(const Solution& a, size_t i, const Solution& b, size_t k) const {
        const auto equal = [&](const auto& x, const auto& y, size_t length) {
            return length == 0 || std::memcmp(&x[i * length], &y[k * length], length * sizeof x[0]) == 0;
        };
        return equal(a.y, b.y, n) && equal(a.reports, b.reports, 1) &&
               equal(a.values, b.values, n * times.size());
    }
    void expect_same(const Solution& a, const Solution& b) const {
        for (size_t k = 0; k < a.reports.size(); ++k) ASSERT_TRUE(same(a, k, b, k)) << "member " << k;
    }

    const int n, p;
    PointFunction f, jacobian;
    double t0 = 0, t_end = 1;
    Values times;

  private:
    template <PointFunction Ensemble::*function>
    static int batch(int32_t count, int32_t ld, const double* t, const double* y, const double* parameters,
                     double* result, int32_t* codes, void* self) {
        for (int k = 0; k < count; ++k)
            codes[k] = (static_cast<Ensemble*>(self)->*function)(
                {t[k], {y + k, ld}, {parameters + k, ld}, {result + k, ld}});
        return 0;
    }

    std::unique_ptr<stiffrk_ensemble, void (*)(stiffrk_ensemble*)> handle_;
};

enum class Callbacks { ordinary, batch, batch_differences };

/// One of kinetics.hpp, with varied rate constants.
template <class Kinetics>
struct Reactors : Ensemble {
    Reactors(size_t count, Callbacks kind)
        : Ensemble(Kinetics::size, Kinetics::rates.size(), testproblems::EnsembleCallbacks<Kinetics>::f),
          y0(testproblems::repeated(Kinetics::y0, count)),
          rates(testproblems::varied_rates(Kinetics::rates, count)) {
        using C = testproblems::EnsembleCallbacks<Kinetics>;
        t_end = 60;
        times = {0, 1e-3, 1, 17, 60};
        stiffrk_set_tolerances(model(), 1e-6, 1e-10);
        stiffrk_set_dense_jacobian(model(), C::jacobian);
        if (kind != Callbacks::ordinary)
            stiffrk_ensemble_set_batch(*this, C::batch_f,
                                       kind == Callbacks::batch ? C::batch_jacobian : nullptr, nullptr);
    }
    Solution run() const { return solve(y0, rates); }

    Values y0, rates;
};

}  // namespace stiffrk::tests
