// The handle of a tableau: its setters and its analysis.
#include "stiffrk/tableau.h"

#include <algorithm>
#include <array>
#include <utility>

#include "methods/tableau/setup/families.hpp"
#include "methods/tableau/setup/order.hpp"
#include "methods/tableau/setup/stability.hpp"
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;
using namespace stiffrk::tableau;

/// Setters do the analysis, so that reading can neither fail nor race.
struct stiffrk_tableau {
    Tableau tableau;
    std::array<int32_t, STIFFRK_TABLEAU_L_STABLE + 1> properties{};
    std::array<std::vector<double>, STIFFRK_TABLEAU_DENOMINATOR + 1> arrays;
    Report report;
    Report refusal;  ///< the latest since the coefficients were set
};

namespace {

static_assert(kMaxStages == STIFFRK_MAX_STAGES);
/// The analysis raises coefficients to powers of up to 2 s, which must not overflow.
constexpr double kLargestCoefficient = 1e9;
constexpr const char* kCoefficientRule = "at most 1e9 in magnitude";

bool is_coefficient(double x) { return std::abs(x) <= kLargestCoefficient; }

stiffrk_tableau analysed(Tableau t, const Report& refusal) {
    // Stages that serve only the error estimate are no part of the method.
    const Tableau method = with_stages(t, needed_stages(t.a, t.b));
    const StabilityFunction r = stability_function(method);
    const bool a_stable = is_a_stable(r);
    return {t,
            {t.stages(), order_of(t, t.b), t.embedded.empty() ? 0 : order_of(t, t.embedded),
             stage_order(method), condition_b(method), condition_c(method), condition_d(method),
             is_stiffly_accurate(t), a_stable, a_stable && r.vanishes_at_infinity()},
            {rounded(transposed(t.a)), rounded(t.b), rounded(t.c), rounded(t.embedded), rounded(t.diagonal),
             rounded(r.numerator), rounded(r.denominator)},
            {},
            refusal};
}

/// A setter that only adds to the tableau does not make up for an earlier refusal.
enum class Change : uint8_t { defines, adds };

/// Runs body(tableau) on a copy, and keeps that unless the body throws.
template <class Body>
stiffrk_status attempt(stiffrk_tableau* handle, Change change, const Body& body) {
    if (handle == nullptr) return STIFFRK_BAD_OPTION;
    const BriefVisit visit;
    stiffrk_status status = STIFFRK_OK;
    try {
        Tableau t = handle->tableau;
        body(t);
        *handle = analysed(std::move(t), change == Change::adds ? handle->refusal : Report());
    } catch (const Refusal& refusal) {
        status = handle->report.fail(refusal);
    } catch (const Unsupported& refusal) {
        status = handle->report.fail(STIFFRK_UNSUPPORTED, "the tableau %s", refusal.what());
    } catch (const std::bad_alloc&) {
        status = handle->report.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out");
    }
    if (status != STIFFRK_OK) handle->refusal = handle->report;
    return status;
}

Vector read(const char* name, const double* values, int count) {
    check_each(name, values, count, kCoefficientRule, is_coefficient);
    return {values, values + count};
}

/// Reads s values that are added to a tableau, or none.
Vector read_addition(const char* name, const double* values, const Tableau& t) {
    if (t.stages() == 0)
        refuse(STIFFRK_BAD_OPTION, "the tableau is empty, but needs its coefficients before its %s", name);
    return read(name, values, values != nullptr ? t.stages() : 0);
}

}  // namespace

stiffrk_tableau* stiffrk_tableau_create(void) { return new (std::nothrow) stiffrk_tableau; }

void stiffrk_tableau_destroy(stiffrk_tableau* tableau) { delete tableau; }

const char* stiffrk_tableau_message(const stiffrk_tableau* tableau) {
    return tableau == nullptr ? "the tableau is NULL" : tableau->report.text();
}

stiffrk_status stiffrk_tableau_set_name(stiffrk_tableau* tableau, const char* name) {
    return attempt(tableau, Change::defines, [&](Tableau& t) {
        check_present("name", name);
        const std::optional<int> k = find_method(name);
        if (!k) refuse(STIFFRK_BAD_OPTION, "name is \"%.40s\" but must be one of %s", name, kNamePatterns);
        t = make_method(*k);
    });
}

stiffrk_status stiffrk_tableau_set_nodes(stiffrk_tableau* tableau, int32_t stages, const double* c) {
    return attempt(tableau, Change::defines, [&](Tableau& t) {
        const double* next = c;
        const auto is_new = [&](double x) {
            return std::none_of(c, next++, [&](double other) { return std::abs(other - x) < 1e-8; });
        };
        check_range("stages", stages, 1, kMaxShifts);
        const Vector nodes = read("c", c, stages);
        check_each("c", c, stages, "distinct from the other nodes, by at least 1e-8", is_new);
        t = collocation(nodes);
        check_value(is_coefficient(norm(t.a)), "the norm of A for these nodes", norm(t.a), kCoefficientRule);
    });
}

stiffrk_status stiffrk_tableau_set_coefficients(stiffrk_tableau* tableau, int32_t stages, const double* a,
                                                const double* b, const double* c) {
    return attempt(tableau, Change::defines, [&](Tableau& t) {
        check_range("stages", stages, 1, kMaxStages);
        const Vector columns = read("a", a, stages * stages);
        Matrix matrix = zeros(stages, stages);
        for (int k = 0; k < length(columns); ++k) matrix[k % stages][k / stages] = columns[k];
        t = from_coefficients(std::move(matrix), read("b", b, stages));
        if (c != nullptr) t.c = read("c", c, stages);
    });
}

stiffrk_status stiffrk_tableau_set_embedded(stiffrk_tableau* tableau, const double* weights) {
    return attempt(tableau, Change::adds, [&](Tableau& t) {
        t.embedded = read_addition("embedded weights", weights, t);
        if (weights == nullptr) return;
        const double sum = dot(t.embedded, Vector(t.stages(), 1)).high;
        const double distance = norm(plus(t.b, -1, t.embedded));
        check_value(order_of(t, t.embedded) > 0, "the sum of the embedded weights", sum, "1");
        check_value(distance > 1e-8, "the distance of the embedded weights from b", distance,
                    "above 1e-8 to show an error");
    });
}

stiffrk_status stiffrk_tableau_set_diagonal(stiffrk_tableau* tableau, const double* diagonal) {
    return attempt(tableau, Change::adds, [&](Tableau& t) {
        int stage = 0;
        t.diagonal = read_addition("diagonal", diagonal, t);
        check_each("diagonal", diagonal, length(t.diagonal),
                   "0 where the row of A is zero, and elsewhere positive",
                   [&](double d) { return norm(t.a[stage++]) == 0 ? d == 0 : d > 0; });
    });
}

int32_t stiffrk_tableau_property(const stiffrk_tableau* tableau, int32_t property) {
    const bool known = tableau != nullptr && property >= 0 && property < length(tableau->properties);
    return known ? tableau->properties[property] : -1;
}

int32_t stiffrk_tableau_array(const stiffrk_tableau* tableau, int32_t array, int32_t capacity,
                              double* values) {
    if (tableau == nullptr || array < 0 || array >= length(tableau->arrays)) return -1;
    const std::vector<double>& source = tableau->arrays[array];
    if (values != nullptr) std::copy_n(source.begin(), std::clamp(capacity, 0, length(source)), values);
    return length(source);
}

stiffrk_status stiffrk_set_tableau(stiffrk_solver* solver, const stiffrk_tableau* tableau) {
    return reshape(solver, [&](Config& config) {
        check_present("tableau", tableau);
        if (tableau->tableau.stages() == 0)
            refuse(STIFFRK_BAD_OPTION, "tableau is empty but must have coefficients");
        config.method = Method("given by the tableau", tableau->tableau, config.method.options());
        if (tableau->refusal.text()[0] != '\0') {
            solver->report.fail(STIFFRK_BAD_OPTION, "in the tableau, %s", tableau->refusal.text());
            solver->report.remember_refusal();
            solver->report.clear();
        }
    });
}
