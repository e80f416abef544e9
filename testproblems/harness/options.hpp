// The command line of a benchmark.
#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "testproblems/harness/table.hpp"

namespace stiffrk::bench {

/// Replaces the defaults in `options` from pairs such as `--part speed`, and returns the other words.
inline std::vector<std::string> parse_options(const std::vector<std::string>& words,
                                              std::map<std::string, std::string>& options,
                                              const char* usage) {
    std::vector<std::string> rest;
    for (std::size_t k = 0; k < words.size(); ++k) {
        if (!words[k].starts_with("-")) {
            rest.push_back(words[k]);
        } else if (options.contains(words[k]) && k + 1 < words.size()) {
            options[words[k]] = words[k + 1], ++k;
        } else {
            throw std::runtime_error(usage);
        }
    }
    return rest;
}

inline Format format_named(const std::string& name, const char* usage) {
    const std::map<std::string, Format> formats = {
        {"text", Format::text}, {"csv", Format::csv}, {"json", Format::json}};
    if (!formats.contains(name)) throw std::runtime_error(usage);
    return formats.at(name);
}

}  // namespace stiffrk::bench
