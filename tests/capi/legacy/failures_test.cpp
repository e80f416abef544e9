// How the legacy solvers fail: bad input, non-finite values, lack of memory, and the messages that say so.
#include <gmock/gmock.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <thread>

#include "support/heap.hpp"
#include "support/legacy_call.hpp"

namespace stiffrk::tests {
namespace {

using testing::AllOf, testing::ContainsRegex, testing::ElementsAre, testing::HasSubstr, testing::Not;

using LegacyFailures = testing::TestWithParam<Solver>;
STIFFRK_FOR_SOLVERS(LegacyFailures, all_solvers);

void expect_refusal(LegacyCall& call, const std::string& argument) {
    const Messages messages;
    const LegacyCall before = call;
    int evaluations = 0;
    call.on_fcn = [&](auto...) { ++evaluations; };
    EXPECT_EQ(call.run(), -1);
    EXPECT_THAT(messages.lines, ElementsAre(AllOf(HasSubstr(argument), Not(HasSubstr("\n")))));
    EXPECT_EQ(evaluations + call.outputs, 0);
    EXPECT_EQ(std::memcmp(&call.x, &before.x, sizeof call.x), 0);
    EXPECT_EQ(std::memcmp(call.y.data(), before.y.data(), call.y.size() * sizeof(double)), 0);
    EXPECT_EQ(std::memcmp(call.rtol.data(), before.rtol.data(), sizeof(double)), 0);
}

/// The solvers that a rule binds, as bits in the order of Solver.
enum Scope {
    only_radau5 = 1,
    only_radau = 2,
    radau_codes = 3,
    only_sdirk4 = 4,
    newton_codes = 7,
    only_rodas = 8,
    all = 15
};
bool binds(int scope, Solver solver) { return (scope >> static_cast<int>(solver) & 1) != 0; }

TEST_P(LegacyFailures, BadOptionsAreRefusedByName) {
    struct BadValues {
        int scope, slot;
        std::vector<double> values;
    };
    const BadValues real_options[] = {{all, 1, {1e-20, 1, -1e-16, NAN}},
                                      {newton_codes, 2, {0.001, 1, NAN}},
                                      {newton_codes, 3, {1, NAN}},
                                      {only_radau5 | only_sdirk4, 4, {-1, NAN, INFINITY}},
                                      {only_radau5, 4, {1e-15}},
                                      {all, 5, {1.01, NAN}},
                                      {newton_codes, 6, {0.99, NAN}},
                                      {newton_codes, 7, {NAN}},
                                      {only_rodas, 1, {9e-17}},
                                      {only_rodas, 2, {NAN}},
                                      {only_rodas, 3, {-0.1, 1.01, NAN}},
                                      {only_rodas, 4, {0.99, NAN}},
                                      {only_rodas, 5, {0.001, 1}},
                                      {radau_codes, 8, {1.01, NAN}},
                                      {radau_codes, 9, {0.99, NAN}},
                                      {only_radau, 10, {NAN}},
                                      {only_radau, 11, {NAN}},
                                      {only_radau, 12, {NAN}},
                                      {only_radau, 13, {NAN}}};
    const BadValues integer_options[] = {{all, 2, {-1}},
                                         {newton_codes, 3, {-1}},
                                         {only_rodas, 1, {-1}},
                                         {only_rodas, 2, {4}},
                                         {only_radau, 3, {51}},
                                         {radau_codes, 5, {7, 9}},
                                         {radau_codes | only_rodas, 9, {-1, 5, 8}},
                                         {only_radau, 13, {-1, 2, 4, 9}}};
    const auto try_each = [&](const auto& options, const std::string& array) {
        for (const auto& [scope, slot, values] : options) {
            if (!binds(scope, GetParam())) continue;
            for (const double value : values) {
                const std::string name = array + "(" + std::to_string(slot);
                SCOPED_TRACE(testing::Message() << name << ") = " << value);
                LegacyCall call(GetParam(), "hires");
                if (array == "WORK") call.WORK(slot) = value;
                if (array == "IWORK") call.IWORK(slot) = static_cast<Fint>(value);
                expect_refusal(call, name);
            }
        }
    };
    try_each(real_options, "WORK");
    try_each(integer_options, "IWORK");
}

TEST_P(LegacyFailures, BadArgumentsAreRefusedByName) {
    struct BadInput {
        int scope;
        const char *argument, *problem;
        void (*spoil)(LegacyCall&);
    };
    using C = LegacyCall;
    static constexpr auto vectors = [](C& c) {
        c.itol = 1, c.rtol.resize(c.n, 1e-6), c.atol.resize(c.n, 1e-6);
    };
    const BadInput inputs[] = {
        {all, "N ", "hires", [](C& c) { c.n = 0; }},
        {all, "N ", "hires", [](C& c) { c.n = -8; }},
        {all, "X ", "hires", [](C& c) { c.x = NAN; }},
        {all, "XEND", "hires", [](C& c) { c.xend = INFINITY; }},
        {all, "XEND", "hires", [](C& c) { c.xend = NAN; }},
        {all, "XEND", "hires", [](C& c) { c.x = -1e308, c.xend = 1e308; }},
        {all, "H ", "hires", [](C& c) { c.h = NAN; }},
        {all, "Y(8)", "hires", [](C& c) { c.y[7] = NAN; }},
        {all, "Y(1)", "hires", [](C& c) { c.y[0] = -INFINITY; }},
        {all, "RTOL", "hires", [](C& c) { c.rtol[0] = 9e-16; }},
        {all, "RTOL", "hires", [](C& c) { c.rtol[0] = NAN; }},
        {all, "RTOL", "hires", [](C& c) { c.rtol[0] = INFINITY; }},
        {all, "ATOL", "hires", [](C& c) { c.atol[0] = 0; }},
        {all, "ATOL", "hires", [](C& c) { c.atol[0] = NAN; }},
        {all, "ATOL", "hires", [](C& c) { c.atol[0] = INFINITY; }},
        {all, "RTOL(8)", "hires", [](C& c) { vectors(c), c.rtol[7] = 0; }},
        {all, "ATOL(3)", "hires", [](C& c) { vectors(c), c.atol[2] = -1; }},
        {all, "FCN", "hires", [](C& c) { c.fcn = nullptr; }},
        {all, "JAC", "hires", [](C& c) { c.jac = nullptr; }},
        {all, "MAS", "fem-24", [](C& c) { c.mas = nullptr; }},
        {all, "SOLOUT", "hires", [](C& c) { c.solout = nullptr; }},
        {all, "MLJAC", "bruss1d-40", [](C& c) { c.mljac = -1; }},
        {all, "MUJAC", "bruss1d-40", [](C& c) { c.mujac = -1; }},
        {all, "MLMAS", "fem-24", [](C& c) { c.mlmas = -1; }},
        {all, "MUMAS", "fem-24", [](C& c) { c.mumas = -1; }},
        {all, "MLMAS", "fem-24", [](C& c) { c.mlmas = 2, c.fit_workspace(); }},
        {all, "MUMAS", "fem-24", [](C& c) { c.mumas = 2, c.fit_workspace(); }},
        {all, "MLMAS", "fem-24", [](C& c) { c.mlmas = c.n, c.fit_workspace(); }},
        {all, "LWORK", "hires", [](C& c) { c.lwork = -1; }},
        {all, "LWORK", "hires", [](C& c) { c.lwork = 1, c.work = std::vector{0.0}; }},
        {all, "LIWORK", "hires", [](C& c) { c.liwork = 1, c.iwork = std::vector<Fint>{0}; }},
        {only_rodas, "DFX", "hires", [](C& c) { c.idfx = 1, c.dfx = nullptr; }},
        {only_sdirk4, "LRCONT", "hires", [](C& c) { --c.lrcont; }},
        {only_sdirk4, "IWORK(1)", "bruss1d-40", [](C& c) { c.IWORK(1) = 1; }},
        {only_sdirk4, "IWORK(1)", "pendulum3", [](C& c) { c.IWORK(1) = 1; }},
        {radau_codes, "IWORK(", "hires", [](C& c) { c.IWORK(5) = 9, c.IWORK(6) = -1; }},
        {radau_codes, "IWORK(", "hires", [](C& c) { c.IWORK(6) = c.IWORK(7) = INT32_MAX, c.IWORK(5) = 10; }},
        {radau_codes, "IWORK(10)", "string-20", [](C& c) { c.IWORK(10) = -1; }},
        {radau_codes, "IWORK(10)", "string-20", [](C& c) { c.IWORK(10) = 3; }},
        {radau_codes, "IWORK(10)", "string-20", [](C& c) { c.IWORK(10) = INT32_MAX; }},
        {radau_codes, "IWORK(10)", "string-20", [](C& c) { c.mljac = c.mujac = 1, c.IWORK(10) = 5; }},
        {only_radau, "IWORK(13)", "hires", [](C& c) { c.IWORK(12) = 5, c.IWORK(13) = 7; }},
    };
    for (const BadInput& input : inputs) {
        if (!binds(input.scope, GetParam())) continue;
        SCOPED_TRACE(testing::Message() << "input " << &input - inputs << ", " << input.argument);
        LegacyCall call(GetParam(), input.problem);
        input.spoil(call);
        expect_refusal(call, input.argument);
    }
}

TEST_P(LegacyFailures, SizesDoNotWrapAround) {
    // With 32 bits, the N^2 terms of the first two vanish; the third overflows 64 bits too.
    for (const Fint n : {Fint{1} << 16, Fint{1} << 20, std::numeric_limits<Fint>::max()}) {
        LegacyCall call(GetParam(), "hires");
        call.n = call.mljac = n;
        call.lwork = call.liwork = call.lrcont = INT32_MAX;
        if (!call.is_sdirk()) call.IWORK(5) = 0;
        expect_refusal(call, "LWORK");
    }
    LegacyCall call(GetParam(), "bruss1d-40");
    call.mujac = std::numeric_limits<Fint>::max();
    expect_refusal(call, "LWORK");
}

TEST_P(LegacyFailures, MessageGivesRoutineValueAndRule) {
    const Messages messages;
    LegacyCall call(GetParam(), "hires");
    const Fint needed = call.lwork;
    call.lwork = 77;
    EXPECT_EQ(call.run(), -1);
    const char* routine = std::array{"RADAU5", "RADAU", "SDIRK4", "RODAS"}[static_cast<int>(GetParam())];
    EXPECT_THAT(messages.lines,
                ElementsAre(AllOf(HasSubstr(routine), HasSubstr("77"), HasSubstr(std::to_string(needed)))));
}

/// Runs to a failure, which must leave the last accepted point and one line that matches `cause`.
void expect_failure(LegacyCall& call, Fint idid, const char* cause) {
    const Messages messages;
    double x = call.x;
    std::vector<double> y = call.y;
    call.on_solout = [&](const Step& step) { x = step.x, y.assign(step.y, step.y + call.n); };
    EXPECT_EQ(call.run(), call.failure(idid));
    EXPECT_THAT(messages.lines, ElementsAre(ContainsRegex(cause)));
    EXPECT_EQ(call.x, x);
    EXPECT_EQ(call.y, y);
    EXPECT_TRUE(std::isfinite(call.h));
}

TEST_P(LegacyFailures, LeaveTheLastAcceptedPoint) {
    LegacyCall many_steps(GetParam(), "hires"), blow_up(GetParam(), "blow-up"),
        singular(GetParam(), "singular");
    many_steps.NMAX() = 12;
    expect_failure(many_steps, -2, "steps");
    expect_failure(blow_up, -3, "small");
    expect_failure(singular, -4, "singular");
}

TEST_P(LegacyFailures, NonFiniteFEndsTheRunPromptly) {
    for (const double bad : {NAN, INFINITY}) {
        for (const double from : {-1.0, 1.5}) {
            for (const Fint ijac : {0, 1}) {
                SCOPED_TRACE(testing::Message() << bad << " from " << from << ", IJAC = " << ijac);
                LegacyCall call(GetParam(), "hires");
                call.ijac = ijac;
                int evaluations = 0;
                call.on_fcn = [&](double x, double*, double* f) {
                    ++evaluations;
                    if (x > from) f[5] = bad;
                };
                expect_failure(call, -3, "finite");
                EXPECT_NEAR(call.x, std::max(from, 0.0), 1e-6);
                EXPECT_LT(evaluations, 10'000);
            }
        }
    }
}

void expect_failure_with_entry_of_j(Solver solver, double bad) {
    for (const char* name : {"vdpol", "hires", "fem-24", "nonlocal-70"}) {
        for (const int stages : {1, 3}) {
            SCOPED_TRACE(testing::Message() << name << ", RADAU's stages " << stages);
            LegacyCall call(solver, name);
            if (solver == Solver::radau) call.IWORK(11) = stages;
            call.renew_jacobians();
            const int diagonal = call.mljac < call.n ? 1 : 0;
            call.on_jac = [&](double, double*, double* dfy) {
                if (call.outputs > 3) dfy[diagonal] = bad;
            };
            expect_failure(call, -3, "finite");
            EXPECT_LT(call.counters()[NDEC], 2'000);
        }
    }
}

TEST_P(LegacyFailures, NanInJEndsTheRunPromptly) { expect_failure_with_entry_of_j(GetParam(), NAN); }
TEST_P(LegacyFailures, InfinityInJEndsTheRunPromptly) {
    expect_failure_with_entry_of_j(GetParam(), INFINITY);
}

TEST_P(LegacyFailures, NonFiniteMassIsRefused) {
    for (const double bad : {NAN, INFINITY}) {
        LegacyCall call(GetParam(), "fem-24");
        call.on_mas = [&](double* am) { am[4] = bad; };
        expect_refusal(call, "MAS");
    }
}

TEST_P(LegacyFailures, OneNonFiniteTrialIsOnlyAFailedAttempt) {
    const Messages messages;
    for (int spoilt = 30; spoilt < 60; ++spoilt) {
        LegacyCall call(GetParam(), "hires");
        double accepted = 0;
        int trials = 0;
        call.on_solout = [&](const Step& step) { accepted = step.x; };
        call.on_fcn = [&](double x, double*, double* f) {
            if (x > accepted && ++trials == spoilt) f[0] = NAN;
        };
        EXPECT_EQ(call.run(), 1) << spoilt;
        EXPECT_GT(correct_digits(call.problem, call.y), 3.5) << spoilt;
    }
    EXPECT_THAT(messages.lines, ElementsAre());
}

TEST_P(LegacyFailures, EachFailedAllocationIsAnError) {
    static int lines = 0;
    stiffrk_set_legacy_message_hook(
        [](const char* line, void*) { lines += std::strstr(line, "memory") ? 1 : 100; }, nullptr);
    for (const char* name : {"hires", "fem-24", "nonlocal-70"}) {
        const std::vector<double> expected = plain_result(GetParam(), name, 1e-3);
        bool refused = true;
        for (int granted = 0; refused; ++granted) {
            SCOPED_TRACE(testing::Message() << name << " with " << granted << " allocations");
            LegacyCall call(GetParam(), name, 1e-3);
            lines = 0;
            std::thread([&] {  // a new thread has nothing left over from earlier calls
                {
                    HeapWatch heap;
                    heap.fail_from = granted;
                    refused = call.run() == -1;
                }
                EXPECT_TRUE(refused || granted > 0);
                if (!refused) return;
                EXPECT_EQ(call.y, call.problem.y0);
                EXPECT_EQ(call.run(), 1);
            })
                .join();
            EXPECT_EQ(lines, refused ? 1 : 0);
            ASSERT_EQ(call.y, expected);
        }
    }
    stiffrk_set_legacy_message_hook(nullptr, nullptr);
}

/// What a call prints on stderr with STIFFRK_MESSAGES set to `destination`, or unset.
std::string printed_by(LegacyCall call, const char* destination) {
    destination != nullptr ? setenv("STIFFRK_MESSAGES", destination, 1) : unsetenv("STIFFRK_MESSAGES");
    testing::internal::CaptureStdout();
    testing::internal::CaptureStderr();
    call.run();
    EXPECT_EQ(testing::internal::GetCapturedStdout(), "");
    unsetenv("STIFFRK_MESSAGES");
    return testing::internal::GetCapturedStderr();
}

TEST_P(LegacyFailures, MessagesGoToStderrAFileOrTheHook) {
    LegacyCall bad(GetParam(), "hires");
    bad.atol[0] = -1;
    const std::string line = printed_by(bad, nullptr);
    EXPECT_THAT(line, HasSubstr("ATOL"));
    EXPECT_EQ(line.find('\n'), line.size() - 1);
    EXPECT_EQ(printed_by(bad, "off"), "");
    EXPECT_EQ(printed_by(bad, ""), line);

    const std::string path = testing::TempDir() + "stiffrk-messages-" + std::to_string(getpid());
    EXPECT_EQ(printed_by(bad, path.c_str()) + printed_by(bad, path.c_str()), "");
    std::ifstream file(path);
    EXPECT_EQ(std::string(std::istreambuf_iterator<char>(file), {}), line + line);
    EXPECT_EQ(printed_by(bad, (path + "/cannot-be-opened").c_str()), line);
    std::filesystem::remove(path);

    const Messages messages;
    EXPECT_EQ(printed_by(bad, nullptr), "");
    EXPECT_THAT(messages.lines, ElementsAre(line.substr(0, line.size() - 1)));
}

TEST_P(LegacyFailures, SuccessAndAStopBySoloutAreSilent) {
    LegacyCall call(GetParam(), "hires");
    EXPECT_EQ(printed_by(call, nullptr), "");
    call.on_solout = [](const Step& step) { *step.irtrn = step.nr == 4 ? -1 : 0; };
    EXPECT_EQ(printed_by(call, nullptr), "");
}

}  // namespace
}  // namespace stiffrk::tests
