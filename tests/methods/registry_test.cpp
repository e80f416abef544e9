// The manual's matrix of methods and features, against the table and against what the library refuses.
#include "methods/registry.hpp"

#include <gtest/gtest.h>

#include <fstream>
#include <map>
#include <sstream>

#include "stiffrk/tableau.h"
#include "support/api.hpp"
#include "support/ensemble.hpp"

namespace stiffrk::tests {
namespace {

using Cells = std::vector<std::string>;

/// The heading, and then a row for each feature.
std::vector<Cells> read_matrix() {
    std::ifstream manual(STIFFRK_SOURCE_DIR "/docs/methods.md");
    std::string line;
    while (std::getline(manual, line) && line != "## What combines with what") continue;
    std::vector<Cells> rows;
    while (std::getline(manual, line) && !line.starts_with('#')) {
        if (!line.starts_with("| ")) continue;
        std::erase(line, '`');
        std::istringstream cells(line.substr(1));
        rows.emplace_back();
        for (std::string cell; std::getline(cells, cell, '|');)
            rows.back().push_back(cell.substr(1, cell.size() - 2));
    }
    return rows;
}

stiffrk_status solve(stiffrk_solver* solver, const char* method) {
    EXPECT_EQ(stiffrk_set_method(solver, method), STIFFRK_OK);
    Vector y{1, 0};
    return stiffrk_solve(solver, 0, 1, y.data());
}

struct Decay : Solver {
    Decay() : Solver(2, plain([](double, auto y, auto out) { out[0] = -y[0], out[1] = -y[1]; })) {}
};

stiffrk_status with_singular_mass(const char* method) {
    const Decay s;
    s.set_diagonal_mass({1, 0});
    return solve(s, method);
}

stiffrk_status with_index_2(const char* method) {
    const Solver s(2, plain([](double t, auto y, auto f) { f[0] = y[1], f[1] = y[0] - std::cos(t); }));
    s.set_diagonal_mass({1, 0});
    const std::array<int32_t, 2> index{1, 2};
    stiffrk_set_index(s, index.data());
    return solve(s, method);
}

stiffrk_status with_residual(const char* method) {
    const auto residual = [](double, const double* y, const double* yp, double* r, void*) {
        for (const int i : {0, 1}) r[i] = yp[i] + y[i];
        return 0;
    };
    const testproblems::Handle s(stiffrk_create_implicit(2, residual, nullptr));
    return solve(s.get(), method);
}

stiffrk_status with_sensitivities(const char* method) {
    const Decay s;
    const Vector initial{1, 0};
    stiffrk_set_sensitivities(s, 1, initial.data(), 1);
    return solve(s, method);
}

stiffrk_status with_zero_rtol(const char* method) {
    const Decay s;
    stiffrk_set_tolerances(s, 0, 1e-6);
    return solve(s, method);
}

stiffrk_status with_gmres(const char* method) {
    const Decay s;
    stiffrk_set_linear_solver(s, "gmres");
    return solve(s, method);
}

stiffrk_status with_batch(const char* method) {
    const Ensemble e(1, 0, [](const BatchPoint& point) {
        point.out[0] = -point.y[0];
        return 0;
    });
    stiffrk_set_method(e.model(), method);
    return e.solve({1}, {}).status;
}

template <auto set, int32_t value>
stiffrk_status with_option(const char* method) {
    const Decay s;
    set(s, value);
    return solve(s, method);
}

TEST(Registry, TheManualSaysWhatTheTableHasAndTheLibraryRefuses) {
    struct Feature {
        std::optional<Capability> capability;
        stiffrk_status (*run)(const char* method);
    };
    const std::map<std::string, Feature> features{
        {"A constant, singular M", {std::nullopt, with_singular_mass}},
        {"Variables of index 2 or 3", {kIndex2And3, with_index_2}},
        {"Implicit systems", {kImplicitSystems, with_residual}},
        {"Sensitivities", {kSensitivities, with_sensitivities}},
        {"A zero rtol or atol", {kZeroTolerances, with_zero_rtol}},
        {"GMRES", {kIterativeSolvers, with_gmres}},
        {"An ensemble's batch callback", {kBatchCallback, with_batch}},
        {"Diagonal iteration",
         {kTableauOptions, with_option<stiffrk_set_diagonal_iterations, STIFFRK_UNTIL_CONVERGED>}},
        {"Cash's step control",
         {kTableauOptions, with_option<stiffrk_set_step_control, STIFFRK_CONTROL_CASH>}}};
    const std::map<std::string, stiffrk_status> statuses{
        {"yes", STIFFRK_OK}, {"UNSUPPORTED", STIFFRK_UNSUPPORTED}, {"BAD_OPTION", STIFFRK_BAD_OPTION}};

    const std::vector<Cells> matrix = read_matrix();
    ASSERT_EQ(matrix.size(), 1 + features.size());
    const Cells& names = matrix.front();
    for (int k = 0; !Method::named(method_name(k), {}).has(kTableauOptions); ++k)
        EXPECT_EQ(names.at(k + 1), method_name(k));
    for (const Cells& row : std::span(matrix).subspan(1)) {
        const Feature& feature = features.at(row.front());
        for (size_t k = 1; k < names.size(); ++k) {
            SCOPED_TRACE(row.front() + " with " + names[k]);
            const Method method = Method::named(names[k].c_str(), {});
            EXPECT_EQ(!feature.capability || method.has(*feature.capability), row.at(k) == "yes");
            EXPECT_EQ(feature.run(names[k].c_str()), statuses.at(row.at(k)));
        }
    }
}

TEST(Registry, ARefusalNamesTheMethodsThatWouldDo) {
    const Decay s;
    stiffrk_set_sensitivities(s, 1, nullptr, 1);
    EXPECT_EQ(solve(s, "SDIRK4"), STIFFRK_UNSUPPORTED);
    EXPECT_EQ(s.message(), "method is sdirk4 but must be auto, radau5 or radau for sensitivities");
    EXPECT_EQ(stiffrk_set_method(s, "euler"), STIFFRK_BAD_OPTION);
    EXPECT_TRUE(
        s.message().starts_with("method is \"euler\" but must be one of auto, radau5, radau, sdirk4, rodas3, "
                                "rodas4, rodas5p, gauss_S"));
}

}  // namespace
}  // namespace stiffrk::tests
