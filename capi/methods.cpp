// The methods by name.
#include <strings.h>

#include <array>
#include <string>

#include "radau/radau.hpp"
#include "sdirk/sdirk.hpp"
#include "solver.hpp"

namespace stiffrk::capi {
namespace {

const char* only_index_1(const Config& config, bool /*singular_mass*/) {
    return config.higher_index() ? "takes no variables of index 2 or 3" : nullptr;
}

const std::array<Method, 4>& methods() {
    static const std::array<Method, 4> list{{
        {"auto", [](const Config&, const Problem& p, const Settings& s) { return make_auto(p, s); }, false},
        {"radau5", [](const Config&, const Problem& p, const Settings& s) { return make_radau5(p, s); },
         true},
        {"radau", [](const Config&, const Problem& p, const Settings& s) { return make_radau(p, s); }, true},
        {"sdirk4", [](const Config&, const Problem& p, const Settings& s) { return make_sdirk4(p, s); }, true,
         nullptr, only_index_1},
    }};
    return list;
}

}  // namespace

Method default_method() { return methods().front(); }

}  // namespace stiffrk::capi

using namespace stiffrk;
using namespace stiffrk::capi;

const char* stiffrk_method_name(int32_t k) {
    return k >= 0 && k < std::ssize(methods()) ? methods()[k].name : nullptr;
}

stiffrk_status stiffrk_set_method(stiffrk_solver* solver, const char* name) {
    return reshape(solver, [&](Config& config, Report& report) -> stiffrk_status {
        if (!present(report, "name", name)) return STIFFRK_BAD_OPTION;
        for (const Method& method : methods()) {
            if (strcasecmp(name, method.name) != 0) continue;
            config.method = method;
            return STIFFRK_OK;
        }
        std::string names;
        for (const Method& method : methods()) names.append(names.empty() ? "" : ", ").append(method.name);
        return report.fail(STIFFRK_BAD_OPTION, "method is \"%.40s\" but must be one of %s", name,
                           names.c_str());
    });
}
