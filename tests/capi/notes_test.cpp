// The notes in the message of a run that succeeds.
#include <gmock/gmock.h>

#include "stiffrk/tableau.h"
#include "support/api.hpp"
#include "support/ensemble.hpp"
#include "support/heap.hpp"

namespace stiffrk::tests {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::StartsWith;
using Integers = std::vector<int32_t>;

const std::string kRefused = "note: a setting was refused before this run: ";

int decay(double /*t*/, const double* y, double* f, void* /*user*/) {
    f[0] = -y[0];
    return 0;
}
const Solver::Function kDecay = [](double t, const double* y, double* f) { return decay(t, y, f, nullptr); };

std::string notes_of_solve(const Solver& s) {
    double y = 1;
    EXPECT_EQ(stiffrk_solve(s, 0, 1, &y), STIFFRK_OK) << s.message();
    return s.message();
}

std::string notes_of_solve(const Ensemble& e) {
    Vector y{1, 2};
    EXPECT_EQ(stiffrk_ensemble_solve(e, 0, 1, 2, y.data(), nullptr, nullptr), STIFFRK_OK) << e.message();
    return e.message();
}

/// `status` is that of a setter which has just been called.
template <class Handle>
void expect_noted_once(const Handle& handle, stiffrk_status status) {
    const std::string refusal = handle.message();
    EXPECT_NE(status, STIFFRK_OK);
    EXPECT_NE(refusal, "");
    EXPECT_EQ(notes_of_solve(handle), kRefused + refusal);
    EXPECT_EQ(notes_of_solve(handle), "") << refusal;
}

TEST(Notes, AFloorOfRtolIsNotedByEachRunOfEachMethodThatHasOne) {
    for (const char* method : {"auto", "radau_iia_5"}) {
        Solver s(1, kDecay);
        ASSERT_EQ(stiffrk_set_method(s, method), STIFFRK_OK);
        stiffrk_set_tolerances(s, 1e-16, 1e-12);
        for (int run = 0; run < 2; ++run)
            EXPECT_THAT(notes_of_solve(s), StartsWith("note: rounding allows no rtol of 1e-16")) << method;
        stiffrk_set_tolerances(s, 1e-8, 1e-12);
        EXPECT_EQ(notes_of_solve(s), "") << method;
    }
}

TEST(Notes, ARefusedSetterIsNotedByTheNextSolveAlone) {
    Solver s(1, kDecay);
    const double negative = -1;
    const int32_t nine = 9;
    expect_noted_once(s, stiffrk_set_tolerances(s, -1, 1));
    expect_noted_once(s, stiffrk_set_tolerance_vectors(s, &negative, &negative));
    expect_noted_once(s, stiffrk_set_first_step(s, -1));
    expect_noted_once(s, stiffrk_set_max_steps(s, 0));
    expect_noted_once(s, stiffrk_set_method(s, "euler"));
    expect_noted_once(s, stiffrk_set_linear_solver(s, "cramer"));
    expect_noted_once(s, stiffrk_set_band_jacobian(s, 9, 0, nullptr));
    expect_noted_once(s, stiffrk_set_band_mass_function(s, 9, 0, nullptr));
    expect_noted_once(s, stiffrk_set_nonnegative(s, 1, &nine));
    expect_noted_once(s, stiffrk_set_events(s, 1, nullptr, nullptr, nullptr));
    expect_noted_once(s, stiffrk_set_stop_times(s, 1, nullptr));
    expect_noted_once(s, stiffrk_set_stop_at_ends(s, 2));
    expect_noted_once(s, stiffrk_set_parameter_scales(s, &negative));
    expect_noted_once(s, stiffrk_select_parameters(s, -1, nullptr));
    expect_noted_once(s, stiffrk_set_sensitivities(s, -1, nullptr, 1));
    expect_noted_once(s, stiffrk_set_tableau(s, nullptr));
    expect_noted_once(s, stiffrk_set_diagonal_iterations(s, -9));
    expect_noted_once(s, stiffrk_set_step_control(s, 99));
}

TEST(Notes, SoIsOneThatRanOutOfMemory) {
    const double time = 0.5;
    const auto starved = [&](stiffrk_solver* solver) {
        HeapWatch watch;
        watch.fail_from = 0;
        return stiffrk_set_stop_times(solver, 1, &time);
    };
    Solver s(1, kDecay);
    EXPECT_EQ(starved(s), STIFFRK_OUT_OF_MEMORY);
    expect_noted_once(s, starved(s));
    const Ensemble e(1, 0, decay);
    expect_noted_once(e, starved(e.model()));
}

TEST(Notes, SoIsOneThatACallbackMade) {
    Solver s(1, kDecay);
    stiffrk_status status = STIFFRK_OK;
    s.set_observer([&](double, const double*) {
        if (status == STIFFRK_OK) status = stiffrk_set_tolerances(s, 1e-3, 1e-3);
        return 0;
    });
    EXPECT_THAT(notes_of_solve(s), StartsWith("a callback may call only"));
    expect_noted_once(s, status);
}

TEST(Notes, ATableauPassesOnItsRefusalUntilItIsDefinedAnew) {
    Solver s(1, kDecay);
    const std::unique_ptr<stiffrk_tableau, void (*)(stiffrk_tableau*)> owner(stiffrk_tableau_create(),
                                                                             stiffrk_tableau_destroy);
    stiffrk_tableau* const tableau = owner.get();
    const Vector nodes{0.4, 1};
    ASSERT_EQ(stiffrk_tableau_set_nodes(tableau, 2, nodes.data()), STIFFRK_OK);
    EXPECT_EQ(stiffrk_tableau_set_embedded(tableau, nodes.data()), STIFFRK_BAD_OPTION);
    const std::string refusal = stiffrk_tableau_message(tableau);
    ASSERT_EQ(stiffrk_tableau_set_diagonal(tableau, nullptr), STIFFRK_OK);
    EXPECT_STREQ(stiffrk_tableau_message(tableau), "");
    ASSERT_EQ(stiffrk_set_tableau(s, tableau), STIFFRK_OK);
    EXPECT_EQ(s.message(), "");
    EXPECT_EQ(notes_of_solve(s), kRefused + "in the tableau, " + refusal);
    EXPECT_EQ(notes_of_solve(s), "");

    EXPECT_EQ(stiffrk_tableau_set_name(tableau, "euler"), STIFFRK_BAD_OPTION);
    ASSERT_EQ(stiffrk_set_tableau(s, tableau), STIFFRK_OK);
    EXPECT_THAT(notes_of_solve(s), HasSubstr("euler"));
    ASSERT_EQ(stiffrk_tableau_set_nodes(tableau, 2, nodes.data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_set_tableau(s, tableau), STIFFRK_OK);
    EXPECT_EQ(notes_of_solve(s), "");
}

TEST(Notes, OtherFailuresAreNotNotedAndDoNotDisplaceARefusal) {
    Solver s(1, kDecay);
    EXPECT_EQ(stiffrk_step(s, 1), STIFFRK_BAD_CALL);
    EXPECT_EQ(notes_of_solve(s), "");
    EXPECT_EQ(stiffrk_set_max_step(s, 0), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_set_tolerances(s, 1e-4, 1e-4), STIFFRK_OK);
    EXPECT_EQ(stiffrk_solve(s, 0, 1, nullptr), STIFFRK_BAD_OPTION);
    EXPECT_THAT(notes_of_solve(s), StartsWith(kRefused + "max_step is 0"));
    EXPECT_EQ(stiffrk_cause(s, nullptr), STIFFRK_CAUSE_NONE);
}

TEST(Notes, TheyLastThroughTheStepsAndGiveWayToAFailure) {
    Solver s(1, kDecay);
    const double y = 1;
    ASSERT_EQ(stiffrk_start(s, 0, 9, &y), STIFFRK_OK);
    EXPECT_EQ(stiffrk_set_max_step(s, 0), STIFFRK_BAD_OPTION);
    ASSERT_EQ(stiffrk_restart(s, 0, &y), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, 2), STIFFRK_OK);
    EXPECT_THAT(s.message(), StartsWith(kRefused));
    EXPECT_EQ(stiffrk_step(s, 0), STIFFRK_BAD_OPTION);
    EXPECT_EQ(s.message(), "count is 0 but must be at least 1");
}

TEST(Notes, ARepeatedNonnegativeIndexIsNotedUntilItIsMended) {
    Solver s(1, kDecay);
    ASSERT_EQ(stiffrk_set_nonnegative(s, 2, Integers{0, 0}.data()), STIFFRK_OK);
    EXPECT_THAT(notes_of_solve(s), StartsWith("note: nonnegative lists component 0 more than once"));
    EXPECT_EQ(stiffrk_set_max_step(s, 0), STIFFRK_BAD_OPTION);
    EXPECT_THAT(notes_of_solve(s), AllOf(StartsWith(kRefused), HasSubstr("\nnote: nonnegative lists")));
    ASSERT_EQ(stiffrk_set_nonnegative(s, 1, Integers{0}.data()), STIFFRK_OK);
    EXPECT_EQ(notes_of_solve(s), "");
}

TEST(Notes, AnEnsembleHasThemInTheLanesAndOutside) {
    const Ensemble alone(1, 0, decay);
    const Ensemble lanes(1, 0, [](const BatchPoint& at) { return at.out[0] = -at.y[0], 0; });
    const stiffrk_batch_fn jacobian = [](auto...) { return 0; };
    for (const Ensemble* each : {&alone, &lanes}) {
        const Ensemble& e = *each;
        expect_noted_once(e, stiffrk_ensemble_set_batch(e, nullptr, jacobian, nullptr));
        expect_noted_once(e, stiffrk_ensemble_set_batch_size(e, -1));
        expect_noted_once(e, stiffrk_ensemble_set_pivot_order(e, Integers{1}.data()));
        expect_noted_once(e, stiffrk_ensemble_set_threads(e, 0));
        expect_noted_once(e, stiffrk_set_tolerances(e.model(), -1, 1));
        ASSERT_EQ(stiffrk_set_nonnegative(e.model(), 2, Integers{0, 0}.data()), STIFFRK_OK);
        EXPECT_THAT(notes_of_solve(e), StartsWith("note: nonnegative lists component 0"));
    }
}

}  // namespace
}  // namespace stiffrk::tests
