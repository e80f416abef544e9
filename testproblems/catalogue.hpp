// The groups of problems, one for each file in models/.
#pragma once

#include <string_view>
#include <vector>

#include "testproblems/problems.hpp"

namespace stiffrk::testproblems {

/// A problem of fixed size, or a family whose members are named "name-n".
struct Recipe {
    std::string_view name;
    Problem (*make)(int n);    ///< a family may round n to a size that suits it
    std::vector<int> sizes{};  ///< the sizes that problem_names() lists; empty unless it is a family
    int largest = 10'000'000;  ///< keeps the count of a family's Jacobian terms well within 32 bits
};

std::vector<Recipe> small_problems();
std::vector<Recipe> chemistry_problems();
std::vector<Recipe> circuit_problems();
std::vector<Recipe> mechanics_problems();
std::vector<Recipe> multibody_problems();
std::vector<Recipe> diffusion_problems();
std::vector<Recipe> paper_problems();

/// The tabulated solution of the named problem; empty if there is none.
Reference stored_reference(std::string_view name);

}  // namespace stiffrk::testproblems
