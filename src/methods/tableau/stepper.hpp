// The stepper for every method that is given by a tableau.
#pragma once

#include <memory>

#include "methods/tableau/setup/scheme.hpp"
#include "step/stepper.hpp"

namespace stiffrk::tableau {

struct Options {
    bool cash_control = false;
};

/// The scheme must outlive the stepper, which may be started only if the scheme has no objection.
std::unique_ptr<Stepper> make_stepper(const Problem& problem, const Settings& settings, const Scheme& scheme,
                                      const Options& options);

}  // namespace stiffrk::tableau
