// A test problem as the arguments of RADAU5, RADAU and SDIRK4, stored as Problem::layout says.
#pragma once

#include <array>

#include "testproblems/problems.hpp"

namespace stiffrk::testproblems {

/// The integers that describe a problem to the legacy codes.
struct LegacyShape {
    int n, ijac, mljac, mujac, imas, mlmas, mumas;
    std::array<int, 3> index_counts;  ///< IWORK(5:7)
    int m1, m2;                       ///< IWORK(9:10)
};
LegacyShape legacy_shape(const Problem& problem);

/// Callbacks for RADAU5 and RADAU. The problem travels in `rpar` and must outlive the call.
struct LegacyCallbacks {
    LegacyFcn fcn;
    void (*jac)(const int* n, const double* x, const double* y, double* dfy, const int* ldfy, double* rpar,
                int* ipar);
    void (*mas)(const int* n, double* am, const int* lmas, double* rpar, int* ipar);
    double* rpar;
};
LegacyCallbacks legacy_callbacks(const Problem& problem);

/// Callbacks for SDIRK4, which has no RPAR. They serve the problem of the calling thread's newest living
/// object of this class, so calls may nest.
class Sdirk4Callbacks {
  public:
    explicit Sdirk4Callbacks(const Problem& problem);
    Sdirk4Callbacks(const Sdirk4Callbacks&) = delete;
    Sdirk4Callbacks& operator=(const Sdirk4Callbacks&) = delete;
    ~Sdirk4Callbacks();

    const Sdirk4Fcn fcn;
    static void jac(const int* n, const double* x, const double* y, double* dfy, const int* ldfy);
    static void mas(const int* n, double* am, const int* lmas);

  private:
    const Problem* outer_;
};

}  // namespace stiffrk::testproblems
