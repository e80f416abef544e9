#include "methods/registry.hpp"

#include <array>

#include "base/names.hpp"
#include "base/refusal.hpp"
#include "methods/radau/stepper.hpp"
#include "methods/rosenbrock/coefficients.hpp"
#include "methods/rosenbrock/opening.hpp"
#include "methods/rosenbrock/stepper.hpp"
#include "methods/sdirk/stepper.hpp"
#include "methods/tableau/setup/families.hpp"
#include "methods/tableau/stepper.hpp"
#include "platform/memory_limit.hpp"

namespace stiffrk {

struct Method::Row {
    const char* name;
    unsigned capabilities;
    Appetite least{};
    std::unique_ptr<Stepper> (*make)(const Problem&, const Settings&, const RoomCheck&) = nullptr;
    bool has_opening = false;
    const RosenbrockMethod* rosenbrock = nullptr;
};

namespace {

constexpr Appetite auto_appetite(int stages) { return {stages, 28 + 5 * stages}; }

/// Does without the higher orders if their factors would not fit.
std::unique_ptr<Stepper> make_fitting_auto(const Problem& problem, const Settings& settings,
                                           const RoomCheck& require_room) {
    for (int stages = 7;; stages -= 2) {
        try {
            require_room(auto_appetite(stages));
            return make_auto(problem, settings, stages);
        } catch (const TooLarge&) {
            if (stages == 3) throw;
        }
    }
}

constexpr unsigned kRadau = kIndex2And3 | kImplicitSystems | kSensitivities | kIterativeSolvers;
constexpr unsigned kModern = kZeroTolerances | kRelativeTime | kScaledIncrements | kPolishedStart;

template <const RosenbrockMethod& Coefficients>
constexpr Method::Row rosenbrock(const char* name) {
    return {name,    kModern | kBatchCallback,
            {1, 32}, [](auto& p, auto& s, auto&) { return make_rosenbrock(p, s, &Coefficients); },
            false,   &Coefficients};
}

/// The first is the default.
constexpr std::array<Method::Row, 7> kMethods{{
    {"auto", kRadau | kModern | kBatchCallback | kInexactMatrices | kVigilance, auto_appetite(3),
     make_fitting_auto, true},
    {"radau5", kRadau | kBatchCallback, {3, 24}, [](auto& p, auto& s, auto&) { return make_radau5(p, s); }},
    {"radau", kRadau, {7, 40}, [](auto& p, auto& s, auto&) { return make_radau(p, s); }},
    {"sdirk4", kIterativeSolvers, {1, 24}, [](auto& p, auto& s, auto&) { return make_sdirk4(p, s); }},
    rosenbrock<kRodas3>("rodas3"),
    rosenbrock<kRodas4>("rodas4"),
    rosenbrock<kRodas5p>("rodas5p"),
}};
/// All tableaux share this row. Scheme::objection narrows it by the coefficients.
constexpr Method::Row kTableaux{"a tableau", kModern | kIndex2And3 | kIterativeSolvers | kTableauOptions};

std::string names_with(unsigned capabilities) {
    std::string names;
    for (const Method::Row& row : kMethods)
        if ((capabilities & ~row.capabilities) == 0) names.append(names.empty() ? "" : ", ").append(row.name);
    return names;
}

}  // namespace

Method::Method(const Row& row, Options options)
    : row_(&row), name_(row.name), capabilities_(row.capabilities), options_(options) {}

Method::Method() : Method(kMethods.front(), {}) {}

Method::Method(const char* name, const tableau::Tableau& tableau, Options options)
    : Method(kTableaux, options) {
    name_ = name;
    tableau_ = std::make_shared<tableau::Tableau>(tableau);
    // If the iterations are at fault, a later setter may still take them back.
    for (const int iterations : {options.diagonal_iterations, 0}) {
        try {
            scheme_ = std::make_shared<tableau::Scheme>(tableau, iterations);
            return;
        } catch (const tableau::Unsupported& refusal) {
            conflict_ = refusal.what();
        }
    }
    refuse(STIFFRK_UNSUPPORTED, "method %s %s", name, conflict_.c_str());
}

Method Method::with(Options options) const {
    return tableau_ ? Method(name_, *tableau_, options) : Method(*row_, options);
}

Method Method::named(const char* name, Options options) {
    for (const Row& row : kMethods)
        if (is_name(name, row.name)) return Method(row, options);
    if (const std::optional<int> k = tableau::find_method(name))
        return Method(tableau::method_name(*k), tableau::make_method(*k), options);
    refuse(STIFFRK_BAD_OPTION, "method is \"%.40s\" but must be one of %s, %s", name, names_with(0).c_str(),
           tableau::kNamePatterns);
}

void Method::require(Capability capability, const char* purpose) const {
    if (has(capability)) return;
    std::string names = names_with(capability);
    if (const size_t last = names.rfind(','); last != std::string::npos) names.replace(last, 1, " or");
    refuse(STIFFRK_UNSUPPORTED, "method is %s but must be %s %s", name_, names.c_str(), purpose);
}

const RosenbrockMethod* Method::rosenbrock() const { return row_->rosenbrock; }

Appetite Method::least_appetite() const {
    if (!scheme_) return row_->least;
    return {scheme_->eigenvalues.planes() * (scheme_->doubles_steps() ? 2 : 1),
            16 + 8 * Index{scheme_->stages}};
}

bool Method::overshoots() const { return scheme_ && scheme_->overshoots(); }

const char* Method::objection(bool has_constant_mass, int index) const {
    if (options_.cash_control && !has(kTableauOptions))
        return "has a step control of its own; that of Cash is for methods such as cash_4";
    if (options_.diagonal_iterations != 0 && !has(kTableauOptions))
        return "has no diagonal iteration; radau_iia_3, for one, has";
    if (index > 1 && !has(kIndex2And3)) return "takes no variables of index 2 or 3";
    if (!conflict_.empty()) return conflict_.c_str();
    return scheme_ && has_constant_mass ? scheme_->objection(index) : nullptr;
}

std::unique_ptr<Stepper> Method::make(const Problem& problem, const Settings& settings,
                                      const RoomCheck& require_room) const {
    return scheme_ ? tableau::make_stepper(problem, settings, *scheme_, {options_.cash_control})
                   : row_->make(problem, settings, require_room);
}

bool Method::has_opening(const Problem& problem, const Settings& settings) const {
    return row_->has_opening && suits_rosenbrock(problem, settings);
}

std::unique_ptr<Stepper> Method::make_opening(const Problem& problem, const Settings& settings) {
    return make_rosenbrock(problem, settings, nullptr);
}

const char* method_name(int k) {
    const int own = tableau::length(kMethods);
    return k < 0 ? nullptr : k < own ? kMethods[k].name : tableau::method_name(k - own);
}

}  // namespace stiffrk
