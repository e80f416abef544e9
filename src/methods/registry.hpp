// The table of the methods and their capabilities. No code above it asks for a method's name.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "step/stepper.hpp"

namespace stiffrk {

struct RosenbrockMethod;

namespace tableau {
struct Tableau;
struct Scheme;
}  // namespace tableau

enum Capability : uint16_t {
    // What a method takes; without it, a run is refused. docs/methods.md has these as a matrix.
    kIndex2And3 = 1 << 0,
    kImplicitSystems = 1 << 1,
    kSensitivities = 1 << 2,
    kZeroTolerances = 1 << 3,    ///< it does not transform the tolerances, bar a floor set by rounding
    kBatchCallback = 1 << 4,     ///< of an ensemble, whose lanes run a Rosenbrock method
    kTableauOptions = 1 << 5,    ///< diagonal iteration and Cash's control
    kIterativeSolvers = 1 << 6,  ///< GMRES, with or without a stored J

    // What is done for it. A method that takes the steps of a Fortran code has none of these.
    kRelativeTime = 1 << 7,  ///< time is counted from the start, so that steps may be below the spacing of t
    kScaledIncrements = 1 << 8,  ///< differences follow jacobian/increments.hpp
    kPolishedStart = 1 << 9,     ///< initial values that are nearly consistent are made so
    kInexactMatrices = 1 << 10,  ///< unasked, the linear systems may be solved by GMRES
    kVigilance = 1 << 11,        ///< dense output, rests, bounces and stalls are watched beside the error
};

/// What a method keeps in memory: factors, of which complex ones count twice, and about so many work vectors.
struct Appetite {
    int planes = 1;
    Index vectors = 16;
};
/// Throws TooLarge if that would not fit.
using RoomCheck = std::function<void(Appetite)>;

/// A row of the table, with the user's options. It is a plain value.
class Method {
  public:
    /// The options of a tableau. They outlast a change of method, since setters may come in any order.
    struct Options {
        int32_t diagonal_iterations = 0;
        bool cash_control = false;
    };
    struct Row;

    /// The default, `auto`.
    Method();
    /// The name must outlive the method. This and the next two throw a Refusal if there is no such method
    /// that can run.
    Method(const char* name, const tableau::Tableau& tableau, Options options);
    Method with(Options options) const;
    /// The method of this name, in any case.
    static Method named(const char* name, Options options);

    const char* name() const { return name_; }
    Options options() const { return options_; }
    bool has(Capability capability) const { return (capabilities_ & capability) != 0; }
    /// Throws a Refusal that names the methods which have it. `purpose` ends the sentence.
    void require(Capability capability, const char* purpose) const;
    /// Null unless it is a Rosenbrock method.
    const RosenbrockMethod* rosenbrock() const;
    Appetite least_appetite() const;
    /// It has nodes outside its step, and so needs f before the start and beyond the end of a run.
    bool overshoots() const;
    /// Why it cannot make a run, as a phrase that follows its name; or null. `index` is the highest of any
    /// variable, or 0 if M is regular.
    const char* objection(bool has_constant_mass, int index) const;
    /// The stepper refers to this object or a copy of it.
    std::unique_ptr<Stepper> make(const Problem& problem, const Settings& settings,
                                  const RoomCheck& require_room) const;
    /// Whether it opens such a run with a cheaper stepper. That one fails at the first trouble, and the
    /// method's own then goes on from the same point.
    bool has_opening(const Problem& problem, const Settings& settings) const;
    static std::unique_ptr<Stepper> make_opening(const Problem& problem, const Settings& settings);

  private:
    Method(const Row& row, Options options);

    const Row* row_;
    const char* name_;
    unsigned capabilities_;
    Options options_;
    std::shared_ptr<const tableau::Tableau> tableau_;  ///< null for a method with a stepper of its own
    std::shared_ptr<const tableau::Scheme> scheme_;
    std::string conflict_;  ///< why the options do not suit the tableau
};

/// The name of method k = 0, 1, ..., or null past the last.
const char* method_name(int k);
}  // namespace stiffrk
