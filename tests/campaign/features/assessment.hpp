// Holds the result of a successful run against what is expected.
#pragma once

#include "run.hpp"

namespace stiffrk::campaign {

struct Assessment {
    double distance = 0;  ///< the largest error, in units of what is allowed, so the run is wrong above 1
    std::string worst;    ///< which that was
    const char* doubt = nullptr;  ///< why a part of the result could not be judged
};

/// With e the combination's accuracy:
/// - y is held to the plain campaign's Judge at rtol = e, and a nonnegative component to its sign.
/// - The same events must occur, within 100 e of the interval, and the same one must end the run.
/// - A sensitivity times its column's size may be off by 100 e of its own peak, but at least 1e-4, and by 100
/// e of
///   the component's size, but at least 1e-5. It may lag as y may, and is not judged that near to a jump. Nor
///   is it where the reference's error is above half of what is allowed; more than a tenth of those raise a
///   doubt.
///
/// The derivatives of events are held likewise, with the interval as the size of a time.
///
/// With `verbose`, it prints what it compares.
Assessment assess(const Scenario& scenario, const Combination& combination, const Expectation& expected,
                  const Result& result, bool verbose = false);

}  // namespace stiffrk::campaign
