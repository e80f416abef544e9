// The memory of a legacy call. Each thread keeps its workspaces, so that a repeated call allocates nothing
// and the dense-output functions, which get no handle, can find the step they are asked about.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "call.hpp"
#include "jacobian/differences.hpp"
#include "step/stepper.hpp"

namespace stiffrk::legacy {

/// Every argument is an address.
template <class... Addresses>
void call_back(Host& host, AnyFunction function, Addresses... addresses) {
    host.call(reinterpret_cast<void (*)(Addresses...)>(function), addresses...);
}

/// The Fortran callbacks and the stepper that calls them.
class Workspace final : public System {
  public:
    /// Throws std::bad_alloc.
    explicit Workspace(const Call& call);

    /// Takes the callbacks, the settings and the places in WORK of a call with this shape.
    void attach(const Arguments& arguments, const Call& call, Host& caller);
    /// Calls MAS, if there is one. Throws a Refusal if M is not finite.
    void fetch_mass() const;

    /// Whether RTOL and ATOL are as when this was last asked.
    bool keeps_tolerances();

    int jacobian(const JacobianPoint& point) override;
    int time_derivative(double x, double* y, double* f_x) override;

    const Shape shape;
    std::unique_ptr<Stepper> stepper;
    Buffer y_copy;  ///< for the SOLOUT of the old list

    const void* frame =
        nullptr;  ///< the stack frame of the call that holds this workspace; null if none does
    const double* cont = nullptr;  ///< the CONT of the latest call
    uint64_t stamp = 0;            ///< when it last showed a step to the caller; 0 if never
    bool in_solout = false;

  private:
    void point_at(const Call& call);

    Cell n_;
    std::vector<double> tolerances_;
    const Arguments* arguments_ = nullptr;

    double* dfy_ = nullptr;
    double* am_ = nullptr;
    Problem problem_;
    Settings settings_;
    std::vector<Index> variables_;  ///< 0 .. n - 1
    std::optional<Differences> differences_;
};

/// Holds one of this thread's workspaces for the call whose stack frame is given.
class Lease {
  public:
    /// Throws a Refusal if there is no memory for it.
    Lease(const Call& call, const void* frame);
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease() {
        workspace.frame = nullptr;
        workspace.in_solout = false;
    }

    /// Makes this workspace's step the latest that the caller has seen.
    void show() const { workspace.stamp = ++*clock_; }

    Workspace& workspace;

  private:
    uint64_t* clock_;
};

/// The workspace that a dense-output function called from this frame, with this CONT and s, asks about. May
/// be null.
const Workspace* find_shown(Code code, const double* cont, double s, const void* frame);

}  // namespace stiffrk::legacy
