// What a run of a scenario should give, how well that is known, and how far the model magnifies errors.
#pragma once

#include "piecewise.hpp"

namespace stiffrk::campaign {

/// A derivative by a column, times the column's size.
struct Derivative {
    double value = 0;
    double error = 0;  ///< estimated; infinite where nothing is known
    double drift = 0;  ///< the modulus of its slope in t
};

struct ColumnExpectation {
    std::vector<std::vector<Derivative>>
        outputs;  ///< for each output time that is reached, and each component
    /// For each occurrence: those of the components, and then that of its time.
    std::vector<std::vector<Derivative>> occurrences;
};

struct Expectation {
    const char* doubt = nullptr;  ///< why no run can be judged, if none can
    Solution solution;
    /// The growth of a small change of the initial values or of a level, relative to the sizes of the
    /// components and, for the times of events, to the interval. At least 1.
    double magnification = 1;
    std::vector<ColumnExpectation> columns;
};

/// The solution is verified by a second tolerance. Derivatives are central differences of whole tight runs,
/// and their error is the discrepancy between two increments.
Expectation expect(const Scenario& scenario);

}  // namespace stiffrk::campaign
