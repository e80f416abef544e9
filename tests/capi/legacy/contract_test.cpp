// What programs written for the Fortran codes lean on, and the faults of those codes that we do not repeat.
#include <sys/mman.h>

#include <csetjmp>
#include <cstring>
#include <stdexcept>
#include <thread>

#include "support/heap.hpp"
#include "support/legacy_call.hpp"

namespace stiffrk::tests {
namespace {

using LegacyContract = testing::TestWithParam<Solver>;
STIFFRK_FOR_SOLVERS(LegacyContract, all_solvers);
using LegacyRadauContract = testing::TestWithParam<Solver>;
STIFFRK_FOR_SOLVERS(LegacyRadauContract, radau_solvers);

/// One problem for each kind of storage that the solver has.
std::vector<LegacyCall> storage_kinds(Solver solver) {
    std::vector<LegacyCall> calls;
    for (const char* name : {"backward", "hires", "bruss1d-40", "amplifier", "fem-24", "nonlocal-13"})
        calls.emplace_back(solver, name, 1e-4);
    calls.back().ask_for_hessenberg_form();
    if (solver != Solver::sdirk4)
        for (const char* name : {"string-20", "heavy-string-20"}) calls.emplace_back(solver, name, 1e-4);
    if (solver == Solver::radau5 || solver == Solver::radau) calls.emplace_back(solver, "pendulum3", 1e-4);
    return calls;
}

/// An address that faults when it is read, written or called.
template <class T>
T* forbidden() {
    static void* const page = mmap(nullptr, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return reinterpret_cast<T*>(page);
}

TEST_P(LegacyContract, PassesRparAndIparOnUntouched) {
    LegacyCall call(GetParam(), "amplifier", 1e-3);
    call.rpar = forbidden<double>();
    call.ipar = forbidden<Fint>();
    EXPECT_EQ(call.run(), 1);
}

TEST_P(LegacyContract, TakesConstantsAliasesAndDummiesAsArguments) {
    static const Fint n = 2, off = 0, lwork = 100, liwork = 30, lrcont = 12;  // in read-only memory
    static const double xend = 1, tolerance = 1e-8;
    const Fint* unused = forbidden<Fint>();
    double x = 0, h = 0, y[] = {1, 0}, work[lwork] = {};
    Fint iwork[liwork] = {}, idid = 0;
    static constexpr auto fcn = [](const Fint*, const double*, const double* u, double* f, auto*...) {
        f[0] = u[1], f[1] = -u[0];
    };
    if (GetParam() == Solver::sdirk4) {
        STIFFRK_F77(sdirk4)
        (&n, fcn, &x, y, &xend, &h, &tolerance, &tolerance, &off, forbidden<stiffrk_sdirk_jac>(), &off, &n,
         unused, forbidden<stiffrk_sdirk_mas>(), &off, unused, unused, forbidden<stiffrk_sdirk_solout>(),
         &off, work, &lwork, iwork, &liwork, &lrcont, &idid);
    } else if (GetParam() == Solver::rodas) {
        STIFFRK_F77(rodas)
        (&n, fcn, &off, &x, y, &xend, &h, &tolerance, &tolerance, &off, forbidden<stiffrk_radau_jac>(), &off,
         &n, unused, forbidden<stiffrk_radau_fcn>(), unused, forbidden<stiffrk_radau_mas>(), &off, unused,
         unused, forbidden<stiffrk_radau_solout>(), &off, work, &lwork, iwork, &liwork, nullptr, nullptr,
         &idid);
    } else {
        (GetParam() == Solver::radau ? STIFFRK_F77(radau) : STIFFRK_F77(radau5))(
            &n, fcn, &x, y, &xend, &h, &tolerance, &tolerance, &off, forbidden<stiffrk_radau_jac>(), &off, &n,
            unused, forbidden<stiffrk_radau_mas>(), &off, unused, unused, forbidden<stiffrk_radau_solout>(),
            &off, work, &lwork, iwork, &liwork, nullptr, nullptr, &idid);
    }
    EXPECT_EQ(idid, 1);
    EXPECT_NEAR(y[0], std::cos(1.0), 1e-6);
}

TEST_P(LegacyContract, IgnoresUpperBandwidthsOfFullMatrices) {
    Problem problem = make_problem("fem-24");
    problem.layout = {};
    LegacyCall call(GetParam(), problem);
    call.mujac = call.mumas = -LegacyCall::junk;
    EXPECT_EQ(call.run(), 1);
    EXPECT_LT(call.distance(plain_result(GetParam(), "fem-24")), 1e-3);
    EXPECT_EQ(call.mujac, -LegacyCall::junk);
    EXPECT_EQ(call.mumas, -LegacyCall::junk);
}

TEST_P(LegacyContract, StaysInsideTheLeastWorkspaceAndLeavesTheOptions) {
    for (LegacyCall& call : storage_kinds(GetParam())) {
        SCOPED_TRACE(call.problem.name);
        call.work.resize(call.lwork + 256, 0.5);
        call.iwork.resize(call.liwork + 256, 5);
        const LegacyCall before = call;
        EXPECT_EQ(call.run(), 1);
        EXPECT_TRUE(std::equal(call.work.begin() + call.lwork, call.work.end(), &before.work[call.lwork]));
        EXPECT_TRUE(
            std::equal(call.iwork.begin() + call.liwork, call.iwork.end(), &before.iwork[call.liwork]));
        EXPECT_TRUE(std::equal(&call.work[0], &call.work[call.real_options()], before.work.begin()));
        EXPECT_TRUE(std::equal(&call.iwork[0], &call.iwork[call.is_sdirk() ? 4 : 12], before.iwork.begin()));
        EXPECT_EQ(call.rtol, before.rtol);
        EXPECT_EQ(call.atol, before.atol);
    }
}

TEST_P(LegacyContract, RefusesOneWordLessThanTheLeastWorkspace) {
    const Messages messages;
    for (const LegacyCall& call : storage_kinds(GetParam())) {
        SCOPED_TRACE(call.problem.name);
        LegacyCall short_work = call, short_iwork = call;
        --short_work.lwork, --short_iwork.liwork;
        EXPECT_EQ(short_work.run(), -1);
        EXPECT_EQ(short_iwork.run(), -1);
    }
}

TEST_P(LegacyContract, IsNotMisledByNanInUnusedPartsOfWork) {
    for (LegacyCall& call : storage_kinds(GetParam())) {
        SCOPED_TRACE(call.problem.name);
        for (const Fint ijac : {0, 1}) {
            call.ijac = ijac;
            LegacyCall clean = call, dirty = call;
            std::fill(dirty.work.begin() + dirty.real_options(), dirty.work.end(), NAN);
            EXPECT_EQ(dirty.run(), clean.run());
            EXPECT_EQ(dirty.y, clean.y);
        }
    }
}

TEST_P(LegacyContract, IgnoresTheCornersOfBandStorage) {
    LegacyCall call(GetParam(), "fem-24");
    const auto spoil_corners = [&](double* band) { band[0] = band[3 * call.n - 1] = NAN; };
    call.on_mas = spoil_corners;
    call.on_jac = [&](double, double*, double* dfy) { spoil_corners(dfy); };
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.y, plain_result(GetParam(), "fem-24"));
}

TEST_P(LegacyContract, KeepsContDfyAndAmWhereTheFortranDoes) {
    LegacyCall call(GetParam(), "fem-24");
    const Fint n = call.n, s = call.most_stages();
    const Fint cont = 21 + (call.is_rodas() ? 10 : 2 * s + 2) * n;
    const Fint dfy = call.is_sdirk() ? 8 + 12 * n : cont + (s + 1) * n;
    call.on_jac = [&](double, double*, double* matrix) { EXPECT_EQ(matrix, &call.WORK(dfy)); };
    call.on_mas = [&](double* matrix) { EXPECT_EQ(matrix, &call.WORK(dfy + 3 * n)); };
    call.on_solout = [&](const Step& step) {
        if (call.is_sdirk()) return;
        EXPECT_EQ(step.cont, &call.WORK(cont));
        EXPECT_TRUE(std::equal(step.y, step.y + n, step.cont + (call.is_rodas() ? n : 0)));
        EXPECT_TRUE(call.solver == Solver::radau || step.lrc == 4 * n);
    };
    EXPECT_EQ(call.run(), 1);
}

TEST_P(LegacyContract, LetsJacAndMasFillTheirMatricesOnlyOnce) {
    for (LegacyCall& once : storage_kinds(GetParam())) {
        SCOPED_TRACE(once.problem.name);
        const Messages messages;
        const Problem& problem = once.problem;
        const int rows = problem.n - problem.layout.m1;
        const int ldfy = problem.layout.lower < 0 ? rows : problem.layout.lower + problem.layout.upper + 1;
        // Both runs work with the first Jacobian throughout; only one of them writes it again.
        once.xend = once.x + (once.xend - once.x) / 100;
        once.renew_jacobians();
        LegacyCall always = once;
        always.on_jac = [&](double, double*, double* dfy) {
            write_jacobian(problem, problem.layout, problem.t0, problem.y0.data(), dfy, ldfy);
        };
        once.on_jac = [&](double, double*, double*) { once.fill_matrices = false; };
        for (int leg = 0; leg < 2; ++leg) {
            EXPECT_EQ(once.run(), always.run());
            EXPECT_EQ(once.y, always.y);
            once.xend = always.xend = 2 * once.xend - problem.t0;
        }
    }
}

TEST_P(LegacyContract, LetsFcnAndJacWriteToTheirY) {
    for (const Fint ijac : {0, 1}) {
        LegacyCall call(GetParam(), "hires");
        call.ijac = ijac;
        const auto convert_units = [&](double, double* y, double*) {
            for (const double unit : {4.0, 0.25})
                for (volatile double* v = y; v != y + call.n; ++v) *v = *v * unit;
        };
        LegacyCall plain = call;
        call.on_fcn = call.on_jac = convert_units;
        EXPECT_EQ(call.run(), 1);
        EXPECT_EQ(plain.run(), 1);
        EXPECT_EQ(call.y, plain.y);
    }
}

TEST_P(LegacyContract, GivesSoloutTheCallersYOrForSdirk4ACopy) {
    LegacyCall call(GetParam(), "rober");
    call.on_solout = [&](const Step& step) {
        EXPECT_EQ(step.nr, call.outputs);
        EXPECT_GE(*step.irtrn, 0);
        EXPECT_EQ(step.y == call.y.data(), !call.is_sdirk());
        if (step.nr == 1) {
            EXPECT_EQ(step.xold, step.x);
        }
        if (step.nr == 20) step.y[2] += 1e-3;
    };
    EXPECT_EQ(call.run(), 1);
    EXPECT_NEAR(call.y[0] + call.y[1] + call.y[2], call.is_sdirk() ? 1 : 1.001, 1e-9);  // a conserved sum
}

TEST_P(LegacyContract, GoesOnFromWhatTheLastCallLeft) {
    LegacyCall call(GetParam(), "hires", 1e-7);
    for (int leg = 1; leg <= 50; ++leg) {
        call.xend = call.problem.t_end * leg / 50;
        ASSERT_EQ(call.run(), 1);
        EXPECT_EQ(call.counters()[NACCPT], call.outputs - 1);
        EXPECT_GT(call.h, 0);
    }
    EXPECT_GT(correct_digits(call.problem, call.y), 4);
}

TEST_P(LegacyContract, EndsExactlyAtXendWhateverRemains) {
    LegacyCall call(GetParam(), "backward", 1e-2);
    for (int k = 1; k < 200; ++k) {
        // Equal steps of hmax leave a remainder of a few rounding errors, of either sign.
        call.x = 4, call.y = call.problem.y0;
        call.h = call.HMAX() = 1e-5 * k / 7;
        call.xend = 4 - 10 * call.h - (k % 5) * 1e-15;
        ASSERT_EQ(call.run(), 1) << k;
        ASSERT_EQ(call.x, call.xend) << k;
        ASSERT_NEAR(call.y[0], std::cos(call.x), 1e-6) << k;
    }
}

TEST_P(LegacyContract, CrossesAnIntervalOfOneRoundingError) {
    LegacyCall call(GetParam(), "backward");
    call.xend = std::nextafter(call.x, 0.0);
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.x, call.xend);
    EXPECT_LT(call.distance(call.problem.y0), 1e-6);
}

TEST_P(LegacyContract, SucceedsAtOnceOnAnEmptyInterval) {
    LegacyCall call(GetParam(), "hires");
    call.xend = call.x;
    call.h = 0.125;
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.y, call.problem.y0);
    EXPECT_EQ(call.h, 0.125);
    EXPECT_EQ(call.counters()[NSTEP], 0);
}

TEST_P(LegacyContract, ReturnsTheStepTakenAfterASingleStep) {
    LegacyCall call(GetParam(), "hires", 1e-3);
    call.h = call.xend = 0x1p-14;
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.counters()[NACCPT], 1);
    EXPECT_EQ(call.h, 0x1p-14);
}

TEST_P(LegacyContract, KeepsTheDenseOutputAfterTheReturn) {
    const Messages messages;
    LegacyCall call(GetParam(), "hires");
    Step last{};
    double inside = 0;
    call.on_solout = [&](const Step& step) { last = step, inside = step.at(3, (step.xold + step.x) / 2); };
    EXPECT_EQ(call.run(), 1);
    for (const Solver other : all_solvers)
        if (other != GetParam()) plain_result(other, "vdpol", 1e-3);
    EXPECT_EQ(last.at(3, (last.xold + last.x) / 2), inside);
    EXPECT_TRUE(std::isnan(last.at(0, last.x)));
    EXPECT_TRUE(std::isnan(last.at(call.n + 1, last.x)));
    std::thread([&] { EXPECT_TRUE(std::isnan(last.at(3, last.x))); }).join();
    EXPECT_EQ(messages.lines.size(), 3U);
}

TEST_P(LegacyRadauContract, IgnoresTheHessenbergSwitchWhereItCannotApply) {
    const LinearSolverVariable variable("lapack");
    for (const char* name : {"vdpol", "bruss1d-40", "pendulum3", "string-20"}) {
        LegacyCall call(GetParam(), name, 1e-4);
        call.IWORK(1) = 1;
        EXPECT_EQ(call.run(), 1) << name;
        EXPECT_STREQ(stiffrk_legacy_linear_solver(), "lapack") << name;
        EXPECT_EQ(call.y, plain_result(GetParam(), name, 1e-4)) << name;
    }
}

TEST_P(LegacyRadauContract, TakesZerosForTheIndexCountsAndM2) {
    LegacyCall call(GetParam(), "string-20");
    call.IWORK(5) = call.IWORK(10) = 0;
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.y, plain_result(GetParam(), "string-20"));
}

TEST_P(LegacyRadauContract, IgnoresM2WithoutM1) {
    LegacyCall call(GetParam(), "bruss1d-40");
    call.ijac = 0;
    LegacyCall plain = call;
    call.IWORK(10) = 7;
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(plain.run(), 1);
    EXPECT_EQ(call.y, plain.y);
}

/// Makes one of the four callbacks call `action`: MAS at once, and the others once the run is under way.
void interrupt_in(LegacyCall& call, int callback, const std::function<void()>& action) {
    const auto late = [&call, action](auto...) {
        if (call.outputs > 3) action();
    };
    call.renew_jacobians();
    if (callback == 0) call.on_fcn = late;
    if (callback == 1) call.on_jac = late;
    if (callback == 2) call.on_solout = late;
    if (callback == 3) call.on_mas = [action](double*) { action(); };
}

TEST_P(LegacyContract, AllowsNestedCallsFromEveryCallback) {
    for (const Solver inner : all_solvers) {
        const std::vector<double> inner_result = plain_result(inner, "rober", 1e-2);
        for (int callback = 0; callback < 4; ++callback) {
            SCOPED_TRACE(testing::Message() << name_of(inner) << " in callback " << callback);
            int nested = 0;
            const auto nest = [&] {
                if (nested++ < 20) {
                    EXPECT_EQ(plain_result(inner, "rober", 1e-2), inner_result);
                }
            };
            const auto trace = [&](const std::function<void()>& action) {
                LegacyCall call(GetParam(), "fem-24", 1e-4);
                interrupt_in(call, callback, action);
                std::vector<double> values;
                call.on_solout = [&, first = call.on_solout](const Step& step) {
                    if (first) first(step);
                    if (step.nr > 1) values.push_back(step.at(5, (step.xold + step.x) / 2));
                };
                EXPECT_EQ(call.run(), 1);
                return std::pair{values, call.counters()};
            };
            EXPECT_EQ(trace(nest), trace([] {}));
            EXPECT_GT(nested, 0);
        }
    }
}

/// Leaves many calls by `escape`, and checks that later ones neither go wrong nor pile up memory.
void expect_recovery(Solver solver, bool (*escape)(LegacyCall&, int callback)) {
    const std::vector<double> expected = plain_result(solver, "fem-24");
    const auto escape_from_each_callback = [&] {
        for (int callback = 0; callback < 4; ++callback) {
            LegacyCall call(solver, "fem-24");
            EXPECT_TRUE(escape(call, callback)) << callback;
        }
        EXPECT_EQ(plain_result(solver, "fem-24"), expected);
    };
    escape_from_each_callback();
    const HeapWatch heap;
    for (int round = 0; round < 25; ++round) escape_from_each_callback();
    EXPECT_LT(heap.bytes, 20'000);
}

bool escape_by_exception(LegacyCall& call, int callback) {
    interrupt_in(call, callback, [] { throw std::range_error("from a callback"); });
    try {
        call.run();
    } catch (const std::range_error&) {
        return true;
    }
    return false;
}

bool escape_by_longjmp(LegacyCall& call, int callback) {
    static std::jmp_buf target;
    interrupt_in(call, callback, [] { std::longjmp(target, 1); });
    if (setjmp(target) != 0) return true;
    call.run();
    return false;
}

TEST_P(LegacyContract, LetsAnExceptionPassAndRecovers) { expect_recovery(GetParam(), escape_by_exception); }
TEST_P(LegacyContract, RecoversFromLongjmp) { expect_recovery(GetParam(), escape_by_longjmp); }

TEST_P(LegacyContract, GoesOnWhenANestedCallIsAbandoned) {
    for (const auto escape : {escape_by_exception, escape_by_longjmp}) {
        LegacyCall call(GetParam(), "hires", 1e-4);
        call.on_solout = [&](const Step& step) {
            if (step.nr == 1) return;
            const double middle = (step.xold + step.x) / 2, before = step.at(1, middle);
            LegacyCall inner(GetParam(), "fem-24");
            EXPECT_TRUE(escape(inner, static_cast<int>(step.nr % 4)));
            EXPECT_EQ(step.at(1, middle), before);
        };
        EXPECT_EQ(call.run(), 1);
        EXPECT_EQ(call.y, plain_result(GetParam(), "hires", 1e-4));
    }
}

}  // namespace
}  // namespace stiffrk::tests
