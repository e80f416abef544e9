// Straight-line programs: what they mean, that native code gives the same bits, and when it is used.
#include "codegen/routine.hpp"

#ifdef __linux__
#include <sys/prctl.h>
#endif

#include <fstream>

#include "support/heap.hpp"
#include "support/pencil.hpp"
#include "support/programs.hpp"

namespace stiffrk::tests {
namespace {

using namespace codegen;

class Programs : public EachTarget {
  protected:
    static bool fuses() { return GetParam() != HWY_SCALAR && GetParam() != HWY_EMU128; }
};
STIFFRK_INSTANTIATE_FOR_TARGETS(Programs);

class Native : public testing::Test {
    void SetUp() override {
        if (!is_native_target()) GTEST_SKIP() << "no native code here";
    }
};

void warm_up(const Routine& routine, const RandomProgram& source) {
    for (Index k = 0; k <= routine.interpreted_runs(); ++k) source.results(routine);
}

TEST_P(Programs, MeanWhatPlainArithmeticGives) {
    for (const Index lanes : {1, 2, 4, 8})
        for (unsigned seed = 0; seed < 20; ++seed) {
            const RandomProgram source({.lanes = lanes, .seed = seed, .has_special_values = seed % 2 == 1});
            const auto found = source.results(Routine(source.program));
            // Whether plain C++ fuses is the compiler's choice.
            EXPECT_TRUE(same_bits(found, source.expected(true)) ||
                        (!fuses() && same_bits(found, source.expected(false))))
                << lanes << " lanes, seed " << seed;
        }
}

TEST_P(Programs, KeepTheirBitsWhenTheyTurnNative) {
    for (const Index lanes : {1, 2, 4, 8})
        for (unsigned seed = 0; seed < 40; ++seed) {
            // From fewer variables than registers to many more.
            const RandomProgram source({lanes, seed, 4 + 2 * Index{seed}, 400, seed % 4 == 3});
            const Routine routine(source.program);
            const auto interpreted = source.results(routine);
            for (Index k = 1; k < routine.interpreted_runs(); ++k) source.results(routine);
            ASSERT_FALSE(routine.is_native());
            source.results(routine);
            ASSERT_EQ(routine.is_native(), is_native_target()) << lanes << " lanes, seed " << seed;
            EXPECT_TRUE(same_bits(source.results(routine), interpreted)) << lanes << " lanes, seed " << seed;
        }
}

TEST(Program, RefusesWhatItCannotAddress) {
    Program program(4);
    const Place x = program.argument(Kind::varying);
    program.copy(x + (Place::kOffsets - 4), x);
    EXPECT_THROW(program.copy(x + Place::kOffsets, x), std::bad_alloc);
    while (program.arrays() < kMostArrays) program.argument(Kind::uniform);
    EXPECT_THROW(program.argument(Kind::uniform), std::bad_alloc);
}

TEST_F(Native, TakesAMillionOperations) {
    const RandomProgram source({.lanes = 4, .variables = 5000, .length = 600'000});
    ASSERT_GE(source.program.operations(), 1'000'000);
    EXPECT_NE(NativeCode::generate(source.program, choose_interpreter(4)), nullptr);
}

TEST_F(Native, IsDroppedIfItDisagreesWithTheInterpreter) {
    const auto make = [](Op op) {
        Program program(4);
        const Place x = program.argument(Kind::varying);
        program.apply(op, x, x, program.argument(Kind::uniform) + 3);
        return program;
    };
    const Interpreter interpreter = choose_interpreter(4);
    const auto code = emit(make(Op::add), interpreter.set, 4);
    EXPECT_NE(NativeCode::adopt(code, make(Op::add), interpreter), nullptr);
    EXPECT_EQ(NativeCode::adopt(code, make(Op::subtract), interpreter), nullptr);
}

TEST_F(Native, StaysUnderItsCap) {
    const RandomProgram source({});
    const Interpreter interpreter = choose_interpreter(1);
    auto code = emit(source.program, interpreter.set, 1);
    const Index before = native_bytes();
    code.resize(kMostNativeBytes - before);
    auto filling = NativeCode::adopt(code, source.program, interpreter);
    EXPECT_EQ(native_bytes(), kMostNativeBytes);
    EXPECT_EQ(NativeCode::generate(source.program, interpreter), nullptr);
    filling.reset();
    EXPECT_EQ(native_bytes(), before);
    EXPECT_NE(NativeCode::generate(source.program, interpreter), nullptr);
}

TEST_F(Native, LiesInPagesThatCannotBeWritten) {
    const RandomProgram source({});
    const auto code = NativeCode::generate(source.program, choose_interpreter(1));
    ASSERT_NE(code, nullptr);
    const auto address = reinterpret_cast<uintptr_t>(code->function());
    std::ifstream maps("/proc/self/maps");
    std::string found;
    for (std::string line; std::getline(maps, line);) {
        uintptr_t first = 0, end = 0;
        char dash = 0;
        std::string rights;
        std::istringstream(line) >> std::hex >> first >> dash >> end >> rights;
        if (first <= address && address < end) found = rights;
    }
    EXPECT_EQ(found, "r-xp");
}

TEST_F(Native, GivesWayToTheInterpreterOnRequest) {
    const RandomProgram source({});
    const Routine routine(source.program);
    setenv("STIFFRK_NATIVE_CODE", "0", 1);
    warm_up(routine, source);
    unsetenv("STIFFRK_NATIVE_CODE");
    EXPECT_FALSE(routine.is_native());
    EXPECT_TRUE(same_bits(source.results(routine), source.expected(true)));
}

TEST_F(Native, GivesWayToTheInterpreterWhenMemoryRunsOut) {
    Program program(1);
    const Place x = program.argument(Kind::varying);
    program.apply(Op::add, x, x, program.constant(1));
    for (const int fail_from : {0, 1, 2, 4, 6, 8, 10, 12, 1000}) {
        const Routine routine(program);
        double count = 0;
        bool is_native = false;
        {
            HeapWatch watch;
            watch.fail_from = fail_from;
            for (Index k = 0; k < routine.interpreted_runs() + 5; ++k) routine.run(nullptr, &count);
            is_native = watch.allocations <= fail_from;
        }
        EXPECT_EQ(count, routine.interpreted_runs() + 5);
        EXPECT_EQ(routine.is_native(), is_native) << fail_from;
    }
}

#ifdef __linux__
TEST_F(Native, GivesWayToTheInterpreterWhereTheSystemRefuses) {
    // Memory-deny-write-execute, from Linux 6.3 on. It cannot be undone, so a child process sets it.
    constexpr int kSetDenial = 65, kGetDenial = 66;
    if (prctl(kGetDenial, 0L, 0L, 0L, 0L) < 0) GTEST_SKIP() << "needs PR_SET_MDWE";
    const auto is_interpreted = [] {
        const RandomProgram source({});
        const Routine routine(source.program);
        warm_up(routine, source);
        return !routine.is_native() && same_bits(source.results(routine), source.expected(true));
    };
    EXPECT_EXIT(_exit(prctl(kSetDenial, 1L, 0L, 0L, 0L) == 0 && is_interpreted() ? 0 : 1),
                testing::ExitedWithCode(0), "");
}
#endif

}  // namespace
}  // namespace stiffrk::tests
