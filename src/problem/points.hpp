// Evaluates f at several points at once: by the user's batch callback, on several threads, or both.
#pragma once

#include <exception>
#include <vector>

#include "base/storage.hpp"
#include "platform/host.hpp"

namespace stiffrk {

/// A time that the clock has mapped.
struct UserTime {
    double value;
};

using RhsFunction = int (*)(double t, const double* y, double* f, void* user);
using BatchFunction = int (*)(int32_t count, const double* t, const double* y, double* f, int32_t ld,
                              void* user);

/// The outcome is that of calling f point by point, in order, up to the first that fails. Later points may
/// have been evaluated too.
class Points {
  public:
    struct Outcome {
        int code;
        int done;  ///< the leading points that are known to have succeeded
    };

    /// One of the functions may be null. More than one thread needs the user's promise that this is safe.
    /// Throws std::bad_alloc.
    Points(RhsFunction single, BatchFunction batch, void* const* user, int threads);

    int threads() const { return static_cast<int>(workers_.size()); }
    /// As System::rhs. An exception from f is thrown on in the calling thread.
    Outcome evaluate(Host& host, int count, const UserTime* t, const double* y, double* f, Index stride);

  private:
    struct Worker {
        Host host;
        Outcome outcome{};
        std::exception_ptr exception;
    };

    int call(Host& host, int count, const UserTime* t, const double* y, double* f, Index stride) const;

    RhsFunction single_;
    BatchFunction batch_;
    void* const* user_;
    std::vector<Worker> workers_;
};

}  // namespace stiffrk
