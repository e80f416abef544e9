// A case in words.
#pragma once

#include <cstdio>

#include "combination.hpp"

namespace stiffrk::campaign {

/// What printf would print, for a short text.
template <class... Arguments>
std::string printed(const char* format, Arguments... arguments) {
    std::array<char, 256> text{};
    std::snprintf(text.data(), text.size(), format, arguments...);
    return text.data();
}

/// The whole combination, on one line.
std::string describe(const Scenario& scenario, const Combination& combination);
/// Its numbers, on several.
std::string describe_numbers(const Scenario& scenario, const Combination& combination);

}  // namespace stiffrk::campaign
