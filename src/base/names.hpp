// The names of methods and solvers may be given in any case.
#pragma once

#include <algorithm>
#include <string_view>

namespace stiffrk {

/// `name` is in lower case. The locale has no say.
inline bool is_name(std::string_view given, std::string_view name) {
    return std::ranges::equal(given, name, {},
                              [](char c) { return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c; });
}

}  // namespace stiffrk
