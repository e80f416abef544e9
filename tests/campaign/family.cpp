#include "family.hpp"

#include <string_view>

#include "bench/measure.hpp"

namespace stiffrk::campaign {

Random Family::stream(uint64_t seed, uint64_t number) const {
    uint64_t mixed = seed * 1'000'003 + number;
    for (const char letter : std::string_view(name)) mixed = mixed * 131 + letter;
    return Random(mixed);
}

std::vector<Family> families_matching(const std::string& expression) {
    std::vector<Family> families;
    for (const auto& some : {circuit_families(), reaction_families(), machine_families()})
        for (const Family& family : some)
            if (bench::matches(family.name, expression)) families.push_back(family);
    if (families.empty()) throw std::runtime_error("no family matches " + expression);
    return families;
}

}  // namespace stiffrk::campaign
