// Errors that are planted in right results, to show that the assessment can fail.
#pragma once

#include "run.hpp"

namespace stiffrk::campaign {

struct PlantedError {
    const char* name;
    /// The share of them that must be noticed.
    double least_noticed;
    /// Returns false if the result has nothing of the kind.
    bool (*plant)(const Scenario& scenario, Result& result);
};

const std::vector<PlantedError>& planted_errors();

}  // namespace stiffrk::campaign
