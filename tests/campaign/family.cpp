#include "family.hpp"

#include <string_view>

namespace stiffrk::campaign {
namespace {

std::vector<Family> joined(std::initializer_list<std::vector<Family>> lists) {
    std::vector<Family> families;
    for (const auto& some : lists) families.insert(families.end(), some.begin(), some.end());
    return families;
}

}  // namespace

Random Family::stream(uint64_t seed, uint64_t number) const {
    uint64_t mixed = seed * 1'000'003 + number;
    for (const char letter : std::string_view(name)) mixed = mixed * 131 + letter;
    return Random(mixed);
}

std::vector<Family> core_families() {
    return joined({circuit_families(), reaction_families(), machine_families()});
}

std::vector<Family> tuning_families() {
    return joined({core_families(), control_families(), hysteresis_families(), physiology_families(),
                   hydrology_families()});
}

}  // namespace stiffrk::campaign
