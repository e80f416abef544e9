// The library under a program's floating-point traps. Its own arithmetic raises none and leaves no flag.
#include <atomic>
#include <cfenv>

#include "linear/core/solver.hpp"
#include "stiffrk/tableau.h"
#include "support/ensemble.hpp"
#include "support/legacy_call.hpp"
#include "testproblems/handle.hpp"

namespace stiffrk::tests {
namespace {

using Vector = std::vector<double>;
using testproblems::Storage;

constexpr int kTraps = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;

/// Many AArch64 processors have no traps. The flags are still checked there.
class Traps : public testing::Test {
  protected:
    void SetUp() override {
        std::feclearexcept(FE_ALL_EXCEPT);
        feenableexcept(kTraps);
        traps = fegetexcept();
    }
    void TearDown() override {
        EXPECT_EQ(fedisableexcept(FE_ALL_EXCEPT), traps);
        EXPECT_EQ(std::fetestexcept(kTraps), 0);
    }
    int traps = 0;
};

/// Sees the environment of the SSE unit too, which fegetexcept does not.
int traps_in_force() {
#ifdef __x86_64__
    return static_cast<int>(~__builtin_ia32_stmxcsr() >> 7) & FE_ALL_EXCEPT;
#else
    return fegetexcept();
#endif
}

/// A wild trial point may overflow in a model, as it would under the Fortran. That is the model's own affair.
struct Quiet {
    Quiet() { std::feholdexcept(&saved); }
    Quiet(const Quiet&) = delete;
    ~Quiet() { std::fesetenv(&saved); }
    std::fenv_t saved{};
};

const Problem* current = nullptr;
int quiet_f(double t, const double* y, double* dydt, void*) {
    const Quiet quiet;
    return current->f(t, y, dydt, current->user());
}

/// The catalogue, with each family at up to 1000 unknowns.
std::vector<Problem> catalogue() {
    std::vector<Problem> problems;
    for (const std::string& name : testproblems::problem_names())
        if (Problem problem = make_problem(name); problem.n <= 1000) problems.push_back(std::move(problem));
    return problems;
}

TEST_F(Traps, TheCatalogueThroughTheLegacyDoor) {
    const Messages messages;
    for (const Problem& problem : catalogue()) {
        Problem quiet = problem;
        current = &problem;
        quiet.f = quiet_f;
        for (const Solver solver : all_solvers) {
            if (solver == Solver::sdirk4 && problem.layout.m1 > 0) continue;
            LegacyCall call(solver, quiet, 1e-4);
            call.NMAX() = problem.n > 100 ? 6 : 300;
            call.on_solout = [](const Step& step) { EXPECT_TRUE(std::isfinite(step.at(1, step.x))); };
            call.run();
            EXPECT_GT(call.counters()[NJAC], 0) << problem.name;
            ASSERT_EQ(std::fetestexcept(kTraps), 0) << problem.name;
        }
    }
}

TEST_F(Traps, TheCatalogueThroughTheApi) {
    for (const Problem& problem : catalogue()) {
        Problem quiet = problem;
        current = &problem;
        quiet.f = quiet_f;
        for (const char* method :
             {"auto", "radau5", "radau", "sdirk4", "rodas4", "gauss_2", "lobatto_iiia_3", "cash_4"}) {
            for (const Storage storage : {Storage::natural, Storage::sparse}) {
                if (storage == Storage::sparse && (!kHaveSparseSolver || method[0] != 'a')) continue;
                const auto s = make_handle(quiet, 1e-4, storage, method[0] != 'r');
                ASSERT_EQ(stiffrk_set_method(s.get(), method), STIFFRK_OK);
                stiffrk_set_max_steps(s.get(), problem.n > 100 ? 4 : 200);
                Vector y = problem.y0;
                if (stiffrk_solve(s.get(), problem.t0, problem.t_end, y.data()) == STIFFRK_UNSUPPORTED)
                    continue;
                EXPECT_GT(stiffrk_count(s.get(), STIFFRK_COUNT_RHS) +
                              stiffrk_count(s.get(), STIFFRK_COUNT_EXTRA_RHS),
                          0)
                    << problem.name << " " << method;
                ASSERT_EQ(std::fetestexcept(kTraps), 0) << problem.name << " " << method;
            }
        }
    }
}

/// Triples whose two algebraic equations lack their own variable, which leaves zeros on the diagonal.
int crossed(double, const double* y, double* f, void* size) {
    for (int i = 0; i < *static_cast<int*>(size); i += 3)
        f[i] = y[i + 2] - y[i + 1], f[i + 1] = y[i] - y[i + 2], f[i + 2] = -y[i];
    return 0;
}

TEST_F(Traps, ZerosOnTheDiagonalAndSingularSystems) {
    for (int n : {6, 60, 240}) {
        for (const char* method : {"auto", "radau5", "sdirk4"}) {
            for (const bool band : {false, true}) {
                for (const bool singular : {false, true}) {
                    const stiffrk_rhs_fn nothing = [](double, const double*, double* f, void* size) {
                        return std::fill_n(f, *static_cast<int*>(size), 0.0), 0;
                    };
                    const testproblems::Handle s(stiffrk_create(n, singular ? nothing : crossed, &n));
                    Vector mass(n), y(n, 1);
                    for (int i = 2; i < n; i += 3) mass[i] = 1;
                    stiffrk_set_band_mass(s.get(), 0, 0, mass.data(), 1);
                    stiffrk_set_method(s.get(), method);
                    stiffrk_set_threads(s.get(), 2);
                    if (band) stiffrk_set_band_jacobian(s.get(), 2, 2, nullptr);
                    EXPECT_EQ(stiffrk_solve(s.get(), 0, 1, y.data()),
                              singular ? STIFFRK_SINGULAR : STIFFRK_OK);
                    EXPECT_NEAR(y[0], singular ? 1 : std::exp(-1), 1e-4);
                }
            }
        }
    }
}

TEST_F(Traps, ABatchThatFillsNoVector) {
    for (const Callbacks kind : {Callbacks::ordinary, Callbacks::batch, Callbacks::batch_differences}) {
        for (const int threads : {1, 2}) {
            const Reactors<testproblems::RobertsonKinetics> small(13, kind);
            const Reactors<testproblems::PollutionKinetics> large(13, kind);
            stiffrk_ensemble_set_threads(small, threads);
            stiffrk_ensemble_set_batch_size(small, 8);
            EXPECT_EQ(small.run().status, STIFFRK_OK);
            EXPECT_EQ(large.run().status, STIFFRK_OK);
        }
    }
}

TEST_F(Traps, BadInputIsRefused) {
    const Problem problem = make_problem("vdpol");
    const auto s = make_handle(problem, 1e-3);
    Vector y = problem.y0;
    const double nan = NAN;
    EXPECT_EQ(stiffrk_set_tolerances(s.get(), nan, 1), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_solve(s.get(), INFINITY, INFINITY, y.data()), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_solve(s.get(), 0, 0.1, y.data()), STIFFRK_OK);
    EXPECT_EQ(stiffrk_interpolate(s.get(), 1, &nan, y.data(), nullptr), STIFFRK_BAD_OPTION);
    stiffrk_tableau* const tableau = stiffrk_tableau_create();
    EXPECT_EQ(stiffrk_tableau_set_nodes(tableau, 1, &nan), STIFFRK_BAD_OPTION);
    stiffrk_tableau_destroy(tableau);

    const Messages messages;
    LegacyCall call(Solver::radau5, "vdpol");
    call.rtol[0] = nan;
    EXPECT_EQ(call.run(), -1);
}

TEST_F(Traps, TheDecsolRoutines) {
    for (const Fint n : {3, 20, 120}) {
        // Singular, out of range when squared or multiplied, and plain.
        for (const double scale : {0.0, 1e-200, 1e200, 1.0}) {
            const Fint one = 1, width = 1, band_height = 4;
            std::vector<Fint> ip(n);
            Vector a, b, re, im;
            const auto fresh = [&] {
                a.resize(std::max(n, band_height) * n);
                for (size_t e = 0; e < a.size(); ++e) a[e] = scale * std::sin(static_cast<double>(e * e + 1));
                b = a;
                re = im = Vector(n, 1e200);
            };
            Fint ier = 0;
            const auto check = [&] {
                EXPECT_EQ(ier != 0, scale == 0);
                ASSERT_EQ(std::fetestexcept(kTraps), 0);
                fresh();
            };
            fresh();
            STIFFRK_F77(dec)(&n, &n, a.data(), ip.data(), &ier);
            if (ier == 0) STIFFRK_F77(sol)(&n, &n, a.data(), re.data(), ip.data());
            check();
            STIFFRK_F77(decc)(&n, &n, a.data(), b.data(), ip.data(), &ier);
            if (ier == 0) STIFFRK_F77(solc)(&n, &n, a.data(), b.data(), re.data(), im.data(), ip.data());
            check();
            STIFFRK_F77(decb)(&n, &band_height, a.data(), &width, &width, ip.data(), &ier);
            if (ier == 0) STIFFRK_F77(solb)(&n, &band_height, a.data(), &width, &width, re.data(), ip.data());
            check();
            STIFFRK_F77(decbc)(&n, &band_height, a.data(), b.data(), &width, &width, ip.data(), &ier);
            if (ier == 0) STIFFRK_F77(solbc)
            (&n, &band_height, a.data(), b.data(), &width, &width, re.data(), im.data(), ip.data());
            check();
            STIFFRK_F77(elmhes)(&n, &n, &one, &n, a.data(), ip.data());
            STIFFRK_F77(dech)(&n, &n, a.data(), &one, ip.data(), &ier);
            if (ier == 0) STIFFRK_F77(solh)(&n, &n, a.data(), &one, re.data(), ip.data());
            check();
            STIFFRK_F77(dechc)(&n, &n, a.data(), b.data(), &one, ip.data(), &ier);
            if (ier == 0)
                STIFFRK_F77(solhc)(&n, &n, a.data(), b.data(), &one, re.data(), im.data(), ip.data());
            check();
        }
    }
}

/// Counts the callbacks that ran, and those of them that did so without the program's traps.
struct Witness {
    static inline std::atomic<int> calls, without;
    static inline int expected;
    static int see() { return ++calls, without += traps_in_force() != expected ? 1 : 0, 0; }
    static void expect_seen() {
        EXPECT_GT(calls.exchange(0), 0);
        EXPECT_EQ(without.exchange(0), 0);
    }
};

TEST_F(Traps, ApplyInEveryCallback) {
    Witness::expected = traps;
    const stiffrk_rhs_fn f = [](double, const double* y, double* out, void*) {
        return *out = -*y, Witness::see();
    };
    for (const char* method : {"auto", "gauss_3"}) {
        const testproblems::Handle handle(stiffrk_create(1, f, nullptr));
        stiffrk_solver* const s = handle.get();
        stiffrk_set_method(s, method);
        stiffrk_set_threads(s, 2);
        stiffrk_set_concurrent_callbacks(s, 1);
        stiffrk_set_dense_jacobian(
            s, [](double, const double*, double* j, int32_t, void*) { return *j = -1, Witness::see(); });
        stiffrk_set_events(
            s, 1, [](double t, const double*, double* g, void*) { return *g = t - 0.5, Witness::see(); },
            nullptr, nullptr);
        stiffrk_set_handler(s, [](int32_t, double, double*, void*) { return Witness::see(); });
        stiffrk_set_observer(s, [](double, const double*, void*) { return Witness::see(); });
        stiffrk_set_attempt_observer(
            s, [](double, double, int32_t, int32_t, int32_t, void*) { return Witness::see(); });
        double y = 1;
        EXPECT_EQ(stiffrk_solve(s, 0, 1, &y), STIFFRK_OK);
        Witness::expect_seen();
    }

    const Ensemble alone(1, 0, f);
    const Ensemble lanes(2, 0, [](const BatchPoint& x) {
        return x.out[0] = -x.y[0], x.out[1] = x.y[1] - x.y[0], Witness::see();
    });
    stiffrk_set_band_mass(lanes.model(), 0, 0, Vector{1, 0}.data(), 1);
    stiffrk_set_consistency(lanes.model(), STIFFRK_START_CORRECT);
    for (const Ensemble* e : {&alone, &lanes}) {
        stiffrk_ensemble_set_threads(*e, 2);
        EXPECT_EQ(e->solve(Vector(2000, 1), {}).status, STIFFRK_OK);
        Witness::expect_seen();
    }

    for (const Solver solver : all_solvers) {
        LegacyCall call(solver, "amplifier", 1e-3);
        call.xend = 1e-3;
        call.on_fcn = call.on_jac = [](double, double*, double*) { Witness::see(); };
        call.on_mas = [](double*) { Witness::see(); };
        call.on_solout = [](const Step&) { Witness::see(); };
        EXPECT_EQ(call.run(), 1);
        Witness::expect_seen();
    }
}

/// Without traps: the flags afterwards are those from before and those of the callbacks.
TEST(Flags, AreTheProgramsOwn) {
    static const volatile double zero = 0;
    const stiffrk_rhs_fn f = [](double t, const double* y, double* out, void*) {
        *out = t > 0.5 && t < 0.9 ? 1 / zero : *y;
        return 0;
    };
    std::feclearexcept(FE_ALL_EXCEPT);
    [[maybe_unused]] const volatile double tiny = (1e-200 + zero) * 1e-200;
    const testproblems::Handle s(stiffrk_create(1, f, nullptr));
    double y = 1;
    EXPECT_EQ(stiffrk_solve(s.get(), 0, 1, &y), STIFFRK_NOT_FINITE);
    EXPECT_EQ(std::fetestexcept(kTraps | FE_UNDERFLOW), FE_DIVBYZERO | FE_UNDERFLOW);

    std::feclearexcept(FE_ALL_EXCEPT);
    const Ensemble e(1, 0, f);
    stiffrk_ensemble_set_threads(e, 2);
    EXPECT_EQ(e.solve(Vector(40, 1), {}).status, STIFFRK_NOT_FINITE);
    EXPECT_EQ(std::fetestexcept(kTraps), FE_DIVBYZERO);
}

}  // namespace
}  // namespace stiffrk::tests
