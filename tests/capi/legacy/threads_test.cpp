// What the legacy solvers keep for each thread: their storage and the record behind the dense output.
#include <barrier>
#include <cstdlib>
#include <thread>

#include "codegen/cache.hpp"
#include "codegen/native.hpp"
#include "support/heap.hpp"
#include "support/legacy_call.hpp"

namespace stiffrk::tests {
namespace {

using LegacyThreads = testing::TestWithParam<Solver>;
STIFFRK_FOR_SOLVERS(LegacyThreads, all_solvers);

/// The dense output in the middle of each step. `pause` runs before each of the first five is taken.
std::vector<double> midpoints(Solver solver, const char* name, const std::function<void()>& pause) {
    LegacyCall call(solver, name, 1e-5);
    std::vector<double> values;
    call.on_solout = [&](const Step& step) {
        if (step.nr == 1) return;
        if (values.size() < 5) pause();
        values.push_back(step.at(2, (step.xold + step.x) / 2));
    };
    EXPECT_EQ(call.run(), 1);
    return values;
}

TEST_P(LegacyThreads, DoNotDisturbEachOther) {
    constexpr std::array names = {"vdpol", "hires", "fem-24", "nonlocal-50"};
    std::barrier all_are_in_solout(names.size());
    std::array<std::vector<double>, names.size()> results;
    {
        std::vector<std::jthread> threads;
        for (std::size_t k = 0; k < names.size(); ++k)
            threads.emplace_back([&, k] {
                results[k] = midpoints(GetParam(), names[k], [&] { all_are_in_solout.arrive_and_wait(); });
            });
    }
    for (std::size_t k = 0; k < names.size(); ++k)
        EXPECT_EQ(results[k], midpoints(GetParam(), names[k], [] {})) << names[k];
}

TEST_P(LegacyThreads, MayFailWhileTheHookIsBeingChanged) {
    static std::atomic<int> lines;
    static int first_user, second_user;
    lines = 0;
    const auto first = [](const char*, void* user) { lines += user == &first_user ? 1 : 0; };
    const auto second = [](const char*, void* user) { lines += user == &second_user ? 1 : 0; };
    stiffrk_set_legacy_message_hook(first, &first_user);
    {
        const auto fail_often = [&] {
            LegacyCall call(GetParam(), "vdpol");
            call.atol[0] = 0;
            for (int k = 0; k < 500; ++k) EXPECT_EQ(call.run(), -1);
        };
        const std::jthread one(fail_often), another(fail_often);
        for (int k = 0; k < 2000; ++k) {
            stiffrk_set_legacy_message_hook(second, &second_user);
            stiffrk_set_legacy_message_hook(first, &first_user);
        }
    }
    stiffrk_set_legacy_message_hook(nullptr, nullptr);
    EXPECT_EQ(lines, 1000);
}

/// The first few steps of a problem, which is enough to allocate everything.
LegacyCall short_call(Solver solver, const char* name, bool hessenberg = false) {
    LegacyCall call(solver, name, 1e-4);
    call.xend = call.x + 1e-5;
    if (hessenberg) call.ask_for_hessenberg_form();
    return call;
}

TEST_P(LegacyThreads, OnRequestChangeNoResultAndRunNoCallback) {
    for (const char* name : {"nonlocal-300", "bruss2d-800"}) {
        LegacyCall alone = short_call(GetParam(), name), helped = alone;
        EXPECT_EQ(alone.run(), 1);
        setenv("STIFFRK_THREADS", "2", 1);
        std::thread([&] {  // the variable is read when a thread first meets a problem's shape
            helped.on_fcn = [caller = std::this_thread::get_id()](auto...) {
                EXPECT_EQ(std::this_thread::get_id(), caller);
            };
            EXPECT_EQ(helped.run(), 1);
        })
            .join();
        unsetenv("STIFFRK_THREADS");
        EXPECT_LT(helped.distance(alone.y), 1e-6) << name;
    }
}

TEST_P(LegacyThreads, AllocateNothingInARepeatedCall) {
    for (const char* name : {"vdpol", "pollu", "amplifier", "bruss1d-40", "nonlocal-70", "bruss2d-800"}) {
        for (const Fint ijac : {0, 1}) {
            const bool reduced = name == std::string("nonlocal-70") && ijac == 1;
            const LinearSolverVariable variable(reduced ? "lapack" : "");
            LegacyCall call = short_call(GetParam(), name, reduced);
            call.ijac = ijac;
            EXPECT_EQ(call.run(), 1);
            call.xend *= 2;
            // The generated LU allocates when it meets a new pattern, and when its code turns native.
            for (int k = 0; k < 500 && stiffrk_legacy_linear_solver() == std::string("generated"); ++k)
                call.run();
            const HeapWatch heap;
            EXPECT_EQ(call.run(), 1);
            EXPECT_EQ(heap.allocations, 0) << name;
            EXPECT_EQ(stiffrk_legacy_linear_solver() == std::string("lapack-hessenberg"),
                      reduced && !call.is_rodas());
        }
    }
}

TEST_P(LegacyThreads, ShareTheGeneratedCodeOfShortCalls) {
    codegen::clear_cache();
    const Index before = codegen::native_bytes();
    LegacyCall first = short_call(GetParam(), "pollu");
    // Each call has a thread, and so a workspace, of its own.
    for (int k = 0; k < 150; ++k)
        std::thread([&] {
            LegacyCall call = short_call(GetParam(), "pollu");
            EXPECT_EQ(call.run(), 1);
            if (k == 0) first.y = call.y;
            EXPECT_EQ(call.y, first.y);
        }).join();
    EXPECT_EQ(codegen::native_bytes() > before, codegen::is_native_target());
}

TEST_P(LegacyThreads, NeedAtMostTwiceLworkAndAMegabyte) {
    std::vector<LegacyCall> calls;
    for (const char* name : {"hires", "nonlocal-300", "bruss1d-20000", "fem-20000", "bruss2d-800"})
        calls.push_back(short_call(GetParam(), name));
    calls.push_back(short_call(GetParam(), "nonlocal-400", true));
    if (GetParam() != Solver::sdirk4) calls.push_back(short_call(GetParam(), "string-400"));
    for (LegacyCall& call : calls) {
        std::thread([&] {
            const HeapWatch heap;
            EXPECT_EQ(call.run(), 1);
            EXPECT_GT(heap.peak_bytes, 0);
            EXPECT_LE(heap.peak_bytes, 2 * 8 * std::int64_t{call.lwork} + 1'000'000) << call.problem.name;
        }).join();
    }
}

}  // namespace
}  // namespace stiffrk::tests
