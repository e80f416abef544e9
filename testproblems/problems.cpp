// Lookup by name, and errors against the reference solution.
#include "testproblems/problems.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

#include "testproblems/catalogue.hpp"

namespace stiffrk::testproblems {
namespace {

std::vector<Recipe> all_recipes() {
    std::vector<Recipe> all;
    for (const auto group : {small_problems, chemistry_problems, circuit_problems, mechanics_problems,
                             multibody_problems, diffusion_problems, paper_problems}) {
        const std::vector<Recipe> recipes = group();
        all.insert(all.end(), recipes.begin(), recipes.end());
    }
    return all;
}

std::string member_name(std::string_view family, int n) {
    return std::string(family) + "-" + std::to_string(n);
}

Problem make_member(const Recipe& family, std::string_view size) {
    const std::string start = "the size of " + std::string(family.name) + " is \"" + std::string(size) + "\"";
    int n = 0;
    const char* const end = size.data() + size.size();
    if (std::from_chars(size.data(), end, n).ptr != end || n < 1 || n > family.largest)
        throw std::invalid_argument(start + " but must be from 1 to " + std::to_string(family.largest));
    Problem problem = family.make(n);
    if (problem.n != n)
        throw std::invalid_argument(start + " but must fill its grid, as " + std::to_string(problem.n) +
                                    " does");
    return problem;
}

Problem completed(Problem problem, std::string_view name) {
    problem.name = name;
    Reference& reference = problem.reference;
    if (problem.exact != nullptr) {
        reference.values.resize(problem.n);
        problem.exact(problem.n, problem.t_end, reference.values.data());
        reference.source = "closed form";
        reference.digits = 15;
    } else {
        reference = stored_reference(name);
    }
    if (reference.components.empty()) {
        reference.components.resize(reference.values.size());
        std::iota(reference.components.begin(), reference.components.end(), 0);
    }
    return problem;
}

/// The largest |y - reference| / (absolute + relative |reference|).
double scaled_error(const Problem& problem, std::span<const double> y, double absolute, double relative) {
    if (std::ssize(y) != problem.n)
        throw std::invalid_argument("y has " + std::to_string(y.size()) + " components but " + problem.name +
                                    " has " + std::to_string(problem.n));
    const Reference& reference = problem.reference;
    if (reference.values.empty()) return std::numeric_limits<double>::quiet_NaN();
    double worst = 0;
    for (std::size_t k = 0; k < reference.values.size(); ++k) {
        const double value = y[reference.components[k]];
        const double wanted = reference.values[k];
        if (!std::isfinite(value)) return std::numeric_limits<double>::infinity();
        worst = std::max(worst, std::abs(value - wanted) / (absolute + relative * std::abs(wanted)));
    }
    return worst;
}

}  // namespace

std::vector<std::string> problem_names() {
    std::vector<std::string> names;
    for (const Recipe& recipe : all_recipes()) {
        if (recipe.sizes.empty()) names.emplace_back(recipe.name);
        for (const int n : recipe.sizes) names.push_back(member_name(recipe.name, n));
    }
    return names;
}

Problem make_problem(std::string_view name) {
    const std::size_t dash = name.rfind('-');
    for (const Recipe& recipe : all_recipes()) {
        if (recipe.sizes.empty()) {
            if (recipe.name == name) return completed(recipe.make(0), name);
        } else if (dash != std::string_view::npos && recipe.name == name.substr(0, dash)) {
            return completed(make_member(recipe, name.substr(dash + 1)), name);
        }
    }
    std::string message = "there is no test problem \"" + std::string(name) + "\"; the names are";
    for (const Recipe& recipe : all_recipes())
        message.append(" ").append(recipe.name).append(recipe.sizes.empty() ? "" : "-N");
    throw std::invalid_argument(message);
}

Problem make_problem(std::string_view family, int n) { return make_problem(member_name(family, n)); }

double absolute_error(const Problem& problem, std::span<const double> y) {
    return scaled_error(problem, y, 1, 0);
}

double correct_digits(const Problem& problem, std::span<const double> y) {
    const double error = scaled_error(problem, y, problem.atol_over_rtol, 1);
    return error < 1e-16 ? 16 : -std::log10(error);
}

}  // namespace stiffrk::testproblems
