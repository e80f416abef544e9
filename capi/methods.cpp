// The methods by name, and the options of those that are given by a tableau.
#include "methods.hpp"

#include <array>
#include <string>
#include <utility>

#include "base/names.hpp"
#include "methods/radau/stepper.hpp"
#include "methods/sdirk/stepper.hpp"
#include "methods/tableau/setup/families.hpp"
#include "methods/tableau/stepper.hpp"
#include "solver.hpp"
#include "stiffrk/tableau.h"

namespace stiffrk::capi {
namespace {

constexpr int kMostIterations = 1000;
static_assert(tableau::kUntilConverged == STIFFRK_UNTIL_CONVERGED);

/// Method::data. The options outlast a change of method, since setters may come in any order.
struct Choice {
    int32_t diagonal_iterations = 0;
    int32_t control = STIFFRK_CONTROL_PREDICTIVE;
    tableau::Tableau tableau;
    std::shared_ptr<const tableau::Scheme> scheme;        ///< null for a method with a stepper of its own
    std::string conflict;                                 ///< why the options do not suit the method
    decltype(Method::objection) own_objection = nullptr;  ///< of a method with a stepper of its own
};

const Choice& choice_of(const Method& method) { return *static_cast<const Choice*>(method.data.get()); }
Choice copy_of_choice(const Config& config) {
    return config.method.data ? choice_of(config.method) : Choice{};
}

const char* objection(const Config& config, bool singular_mass) {
    const Choice& choice = choice_of(config.method);
    if (!choice.conflict.empty()) return choice.conflict.c_str();
    if (!choice.scheme)
        return choice.own_objection != nullptr ? choice.own_objection(config, singular_mass) : nullptr;
    if (!config.mass.exists()) return nullptr;
    const int index = !config.index3.empty() ? 3 : !config.index2.empty() ? 2 : singular_mass ? 1 : 0;
    return choice.scheme->objection(index);
}

std::unique_ptr<Stepper> make_from_tableau(const Config& config, const Problem& problem,
                                           const Settings& settings) {
    const Choice& choice = choice_of(config.method);
    return tableau::make_stepper(problem, settings, *choice.scheme,
                                 {.cash_control = choice.control == STIFFRK_CONTROL_CASH});
}

/// Makes the scheme for the choice's tableau. Throws Unsupported if no options would let it run.
void prepare(Choice& choice) {
    choice.conflict.clear();
    if (choice.tableau.stages() == 0) {
        choice.scheme = nullptr;
        if (choice.diagonal_iterations != 0)
            choice.conflict = "has no diagonal iteration; radau_iia_3, for one, has";
        if (choice.control != STIFFRK_CONTROL_PREDICTIVE)
            choice.conflict = "has a step control of its own; that of Cash is for methods such as cash_4";
        return;
    }
    try {
        choice.scheme = std::make_shared<tableau::Scheme>(choice.tableau, choice.diagonal_iterations);
    } catch (const tableau::Unsupported& refusal) {
        choice.scheme = std::make_shared<tableau::Scheme>(choice.tableau, 0);
        choice.conflict = refusal.what();
    }
}

stiffrk_status install(Config& config, Report& report, Method method, Choice choice) {
    try {
        prepare(choice);
    } catch (const tableau::Unsupported& refusal) {
        return report.fail(STIFFRK_UNSUPPORTED, "method %s %s", method.name, refusal.what());
    }
    if (method.objection != objection) choice.own_objection = method.objection;
    method.overshoots = choice.scheme && choice.scheme->overshoots();
    if (const tableau::Scheme* scheme = choice.scheme.get())
        method.least = {scheme->eigenvalues.planes() * (scheme->doubles_steps() ? 2 : 1),
                        16 + 8 * Index{scheme->stages}};
    method.data = std::make_shared<Choice>(std::move(choice));
    method.objection = objection;
    config.method = std::move(method);
    return STIFFRK_OK;
}

stiffrk_status set_option(stiffrk_solver* solver, int32_t Choice::*field, const char* name, int32_t value,
                          int32_t least, int32_t most) {
    return reshape(solver, [&](Config& config, Report& report) -> stiffrk_status {
        if (!in_range(report, name, value, least, most)) return STIFFRK_BAD_OPTION;
        Choice choice = copy_of_choice(config);
        choice.*field = value;
        return install(config, report, config.method, std::move(choice));
    });
}

const char* only_index_1(const Config& config, bool /*singular_mass*/) {
    return config.higher_index() ? "takes no variables of index 2 or 3" : nullptr;
}

constexpr Appetite auto_appetite(int stages) { return {stages, 28 + 5 * stages}; }

/// Does without the higher orders if their factors would not fit.
std::unique_ptr<Stepper> make_fitting_auto(const Config& config, const Problem& problem,
                                           const Settings& settings) {
    for (int stages = 7;; stages -= 2) {
        try {
            require_room(config, auto_appetite(stages));
            return make_auto(problem, settings, stages);
        } catch (const TooLarge&) {
            if (stages == 3) throw;
        }
    }
}

const std::array<Method, 4>& methods() {
    static const std::array<Method, 4> list{{
        {.name = "auto", .make = make_fitting_auto, .least = auto_appetite(3), .is_radau = true},
        {.name = "radau5",
         .make = [](const Config&, const Problem& p, const Settings& s) { return make_radau5(p, s); },
         .legacy = true,
         .least = {3, 24},
         .is_radau = true},
        {.name = "radau",
         .make = [](const Config&, const Problem& p, const Settings& s) { return make_radau(p, s); },
         .legacy = true,
         .least = {7, 40},
         .is_radau = true},
        {.name = "sdirk4",
         .make = [](const Config&, const Problem& p, const Settings& s) { return make_sdirk4(p, s); },
         .legacy = true,
         .objection = only_index_1,
         .least = {1, 24}},
    }};
    return list;
}

}  // namespace

Method default_method() { return methods().front(); }

stiffrk_status choose_tableau(Config& config, Report& report, const char* name,
                              const tableau::Tableau& tableau) {
    Choice choice = copy_of_choice(config);
    choice.tableau = tableau;
    return install(config, report, {name, make_from_tableau}, std::move(choice));
}

}  // namespace stiffrk::capi

using namespace stiffrk;
using namespace stiffrk::capi;

const char* stiffrk_method_name(int32_t k) {
    const int own = tableau::length(methods());
    return k < 0 ? nullptr : k < own ? methods()[k].name : tableau::method_name(k - own);
}

stiffrk_status stiffrk_set_method(stiffrk_solver* solver, const char* name) {
    return reshape(solver, [&](Config& config, Report& report) -> stiffrk_status {
        if (!present(report, "name", name)) return STIFFRK_BAD_OPTION;
        for (const Method& method : methods()) {
            if (!is_name(name, method.name)) continue;
            Choice choice = copy_of_choice(config);
            choice.tableau = {};
            return install(config, report, method, std::move(choice));
        }
        if (const std::optional<int> k = tableau::find_method(name))
            return choose_tableau(config, report, tableau::method_name(*k), tableau::make_method(*k));
        return report.fail(STIFFRK_BAD_OPTION,
                           "method is \"%.40s\" but must be one of auto, radau5, radau, sdirk4, %s", name,
                           tableau::kNamePatterns);
    });
}

stiffrk_status stiffrk_set_diagonal_iterations(stiffrk_solver* solver, int32_t count) {
    return set_option(solver, &Choice::diagonal_iterations, "diagonal_iterations", count,
                      STIFFRK_UNTIL_CONVERGED, kMostIterations);
}

stiffrk_status stiffrk_set_step_control(stiffrk_solver* solver, int32_t control) {
    return set_option(solver, &Choice::control, "step_control", control, STIFFRK_CONTROL_PREDICTIVE,
                      STIFFRK_CONTROL_CASH);
}
