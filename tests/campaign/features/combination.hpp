// One way to put a scenario to the library.
#pragma once

#include "expectation.hpp"
#include "model.hpp"

namespace stiffrk::campaign {

enum class Algebra : uint8_t { full, band, gmres, matrix_free };
/// Which derivatives the user gives.
enum class Given : uint8_t { nothing, jacobian, jacobian_and_df_dp };

struct Combination {
    explicit Combination(int n) : units(n) {}

    Units units;
    double rtol = 0;
    /// The loosest tolerance relative to a component's size, which an offset raises, times the magnification.
    double accuracy = 0;
    bool is_bounded = false;  ///< h is at most Family::max_step
    bool is_implicit = false;
    bool is_traced = false;     ///< the library gets a model, and no callback for f or the events
    int64_t adjoint_bytes = 0;  ///< if positive, the sensitivities come from a pullback for each output
    bool has_sensitivities = false;
    Algebra algebra = Algebra::full;
    Given given = Given::nothing;
    std::vector<int32_t> nonnegative;
    bool has_scales = false;  ///< the size of each parameter is declared
    bool selects = false;     ///< the array of parameters has another order than the columns, and holds more
    std::vector<int32_t> positions;  ///< in that array, for each column by a parameter
    const char* y_style = "";
    std::vector<const char*> parameter_styles;  ///< for each column by a parameter
};

/// The loosest `accuracy` at which a run is judged.
inline constexpr double kLoosestAccuracy = 3e-4;

Combination draw_combination(const Scenario& scenario, const Expectation& expected, Random& random);

}  // namespace stiffrk::campaign
