// Finds where a nonnegative component arrives at zero, and where it leaves. See problem/bounds.hpp.
#pragma once

#include <memory>
#include <optional>

#include "driver/history.hpp"
#include "driver/system/user_system.hpp"

namespace stiffrk {

/// Decides from the dense output alone, so it serves every method and every form of the equations. A step is
/// cut at its first contact, as at an event. Dips and rises within the tolerance are no contact until they
/// add up, so a component that merely decays to zero stays free and is clipped.
class Contacts {
  public:
    /// A component changes its state at a share x of the step.
    struct Change {
        Index component;
        bool arrives;  ///< or else it leaves
        double x;
        double height = 0;  ///< to which one that leaves has risen by then
    };

    /// Refers to both arguments. Throws std::bad_alloc.
    Contacts(const Config& config, const Problem& problem);

    /// Frees all components.
    void reset(double direction);
    /// Frees the resting components that a handler has raised.
    void release_raised(const double* y);
    /// Before a step: finds the components that have sunk into a thin layer, where Newton's iteration would
    /// lose them. It looks at a start, after a setback, and when one has just fallen below its atol. `span`
    /// is the length of the run. Returns the code of f.
    int find_sunk(double tau, const double* y, double span, bool has_cause);
    /// Follows that after a jump of f, and adds the resting components that it sets free.
    int find_lifted(double tau, const double* y);
    /// Puts the stepper's variables in place of the zeros of the resting components; clipping undoes that.
    /// Returns the components that cannot rest, whose negative values the method is to count as error.
    std::span<const Index> prepare_step(double* y);
    /// After a step: returns the local time of its first contact, or else its end.
    double find(const Piece& piece, const Work& work);
    /// Follows that, with y at that time. A step that passes through zero has not seen what f does close to
    /// it. So if f falls far slower there than the step does, this withdraws the contacts, and sets `tau`
    /// halfway to them. Returns the code of f.
    int confirm(const Piece& piece, const Work& work, const double* y, double& tau);
    /// Then, once the step has been cut for good.
    void note_step(const Piece& piece);
    /// What the latest search has found.
    std::span<const Change> changes() const { return changes_; }
    /// Makes those changes. One that leaves a thin layer does so at its top. Returns the code of f.
    int commit(double tau, double* y);
    /// A component that is held at zero although it cannot rest, or -1.
    Index find_stuck(const double* y) const;
    /// An algebraic variable that steps in a row have clipped by more than it ever amounted to, or -1. Equal
    /// steps have no error test to stop them.
    Index find_overruled() const;

    const std::vector<Index> declared;  ///< Config::nonnegative, as it was at construction
    Bounds bounds;

  private:
    std::optional<Change> find_arrival(const DenseOutput& dense, Index i, double tolerance) const;
    std::optional<Change> find_release(const DenseOutput& dense, Index i) const;
    bool may_rest(Index i) const;
    void set_resting(Index i, bool resting);

    const Config& config_;
    std::vector<Index> restless_;
    std::vector<Index> listed_;
    std::vector<Change> changes_;
    bool has_fallen_ = false;  ///< in the last step, a component has passed its atol
    Buffer peaks_;
    Buffer depths_;  ///< of a resting component: how far below zero its variable starts the next step
    Buffer
        excesses_;  ///< what clipping has lately added to a free component, or withheld from one that rests
};

/// The step after a contact is as long as the part that was kept, but at least a quarter of the whole. So a
/// contact that only the error of a step has feigned acts as a rejection.
inline double step_after_contact(const Piece& piece) {
    return std::max(std::abs(piece.tau_end - piece.dense.t_old), std::abs(piece.dense.h) / 4);
}

/// Readies the contacts and System::bounds for a start or a restart. Leaves both null if no component is
/// declared nonnegative, and allocates only if the declaration has changed. Throws std::bad_alloc.
void renew(std::unique_ptr<Contacts>& contacts, const Config& config, UserSystem& system, double direction);

}  // namespace stiffrk
