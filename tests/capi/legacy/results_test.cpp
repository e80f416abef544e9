// What the legacy solvers compute: the Fortran codes' own steps, the methods' orders, and results that do not
// depend on how the matrices are stored.
#include <gmock/gmock.h>

#include <fstream>
#include <map>
#include <random>
#include <sstream>

#include "support/legacy_call.hpp"
#include "testproblems/define.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::define, testproblems::Layout;

const std::map<std::string, void (*)(Layout&)> layout_variations = {
    {"full", [](Layout& l) { l.lower = -1; }},
    {"full-mass", [](Layout& l) { l.mass_lower = -1; }},
    {"tridiagonal", [](Layout& l) { l.lower = l.upper = l.mass_lower = l.mass_upper = 1; }},
    {"tridiagonal-mass", [](Layout& l) { l.mass_lower = l.mass_upper = 1; }},
    {"second-order", [](Layout& l) { l.m1 = l.m2 = 1; }},
};

void use_vector_tolerances(LegacyCall& c) {
    c.itol = 1;
    for (int i = 1; i < c.n; ++i) {
        c.rtol.push_back(c.rtol[0] * (1 + 4 * (i % 3)));
        c.atol.push_back(c.atol[0] * (1 + i % 2));
    }
}

void stop_at(LegacyCall& c, int nr) {
    c.on_solout = [nr](const Step& step) {
        if (step.nr == nr) *step.irtrn = -1;
    };
}

void nudge_y_in_solout(LegacyCall& c) {
    c.on_solout = [](const Step& step) {
        if (step.nr == 6) step.y[0] *= 1 - 3e-7;
    };
}

void limit_stages(LegacyCall& c, int least, int most, int first = 0) {
    c.IWORK(11) = least, c.IWORK(12) = most, c.IWORK(13) = first;
    c.fit_workspace();
}

const std::map<std::string, void (*)(LegacyCall&)> call_variations = {
    {"fd", [](LegacyCall& c) { c.ijac = 0; }},
    {"h0", [](LegacyCall& c) { c.h = 0; }},
    {"hbig", [](LegacyCall& c) { c.h = 1e3; }},
    {"vector-tol", use_vector_tolerances},
    {"hessenberg", [](LegacyCall& c) { c.ask_for_hessenberg_form(); }},
    {"nmax", [](LegacyCall& c) { c.NMAX() = 12; }},
    {"nit", [](LegacyCall& c) { c.IWORK(3) = 10; }},
    {"zero-start", [](LegacyCall& c) { c.IWORK(4) = 1; }},
    {"gamma-quarter", [](LegacyCall& c) { c.IWORK(4) = 1; }},
    {"classical", [](LegacyCall& c) { c.IWORK(c.is_rodas() ? 3 : 8) = 2; }},
    {"uround", [](LegacyCall& c) { c.WORK(1) = 2.2e-16; }},
    {"safe", [](LegacyCall& c) { c.WORK(c.is_rodas() ? 5 : 2) = 0.75; }},
    {"thet", [](LegacyCall& c) { c.WORK(3) = 0.1; }},
    {"thet-negative", [](LegacyCall& c) { c.WORK(3) = -0.01; }},
    {"fnewt", [](LegacyCall& c) { c.WORK(4) = 0.003; }},
    {"quot", [](LegacyCall& c) { c.WORK(3) = 0.1, c.WORK(5) = 0.99, c.WORK(6) = 2; }},
    {"hmax", [](LegacyCall& c) { c.HMAX() = c.xend / (c.is_rodas() ? 150.5 : 150); }},
    {"ratio-limits",
     [](LegacyCall& c) { c.WORK(c.is_rodas() ? 3 : 8) = 0.5, c.WORK(c.is_rodas() ? 4 : 9) = 2; }},
    {"order-rule",
     [](LegacyCall& c) {
         std::ranges::copy(std::array{0.02, 0.5, 1.5, 0.7}, &c.WORK(10));
     }},
    {"interrupt", [](LegacyCall& c) { stop_at(c, 9); }},
    {"interrupt-first", [](LegacyCall& c) { stop_at(c, 1); }},
    {"clip", nudge_y_in_solout},
    {"autonomous", [](LegacyCall& c) { c.ifcn = 0; }},
    {"method2", [](LegacyCall& c) { c.IWORK(2) = 2; }},
    {"method3", [](LegacyCall& c) { c.IWORK(2) = 3; }},
    {"stages3", [](LegacyCall& c) { limit_stages(c, 3, 3); }},
    {"stages5", [](LegacyCall& c) { limit_stages(c, 5, 5); }},
    {"stages7", [](LegacyCall& c) { limit_stages(c, 7, 7); }},
    {"stages1-5", [](LegacyCall& c) { limit_stages(c, 1, 5, 3); }},
};

/// `variations` is a comma-separated list of the names above and of tolN, for a tolerance of 10^-N.
LegacyCall varied_call(Solver solver, Problem problem, const std::string& variations) {
    double tolerance = 1e-6;
    std::vector<void (*)(LegacyCall&)> changes;
    std::istringstream list(variations);
    for (std::string name; std::getline(list, name, ',');) {
        if (name.starts_with("tol")) {
            tolerance = std::pow(10.0, -std::stoi(name.substr(3)));
        } else if (layout_variations.contains(name)) {
            layout_variations.at(name)(problem.layout);
        } else {
            changes.push_back(call_variations.at(name));
        }
    }
    LegacyCall call(solver, std::move(problem), tolerance);
    for (const auto change : changes) change(call);
    return call;
}

/// Replays the fields of a line of legacy_recorded.txt that follow the solver.
void replay(Solver solver, std::istream& fields) {
    std::string name, variations;
    Fint idid = 0, outputs = 0;
    Counters counters{};
    double x = 0, h = 0, y1 = 0, dense = 0;
    fields >> name >> variations >> idid;
    for (Fint& counter : counters) fields >> counter;
    ASSERT_TRUE(fields >> outputs >> x >> h >> y1 >> dense);

    // The recorded dense output is the last component, at the last of these points that the run reaches.
    LegacyCall call = varied_call(solver, make_problem(name), variations);
    double our_dense = 0;
    call.on_solout = [&, inner = call.on_solout](const Step& step) {
        for (const double share : {1e-4, 0.03, 0.37, 0.71}) {
            const double s = call.problem.t0 + share * (call.xend - call.problem.t0);
            if (step.nr > 1 && (s - step.xold) * (step.x - s) >= 0) our_dense = step.at(call.n, s);
        }
        if (inner) inner(step);
    };
    EXPECT_EQ(call.run(), idid);
    EXPECT_EQ(call.counters(), counters);
    EXPECT_EQ(call.outputs, outputs);
    EXPECT_NEAR(call.x, x, (idid == 1 ? 1e-12 : 3e-3) * std::abs(x));
    EXPECT_NEAR(call.h, h, 3e-3 * std::abs(h));
    EXPECT_NEAR(call.y[0], y1, 0.01 * (call.atol[0] + call.rtol[0] * std::abs(y1)));
    EXPECT_NEAR(our_dense, dense, 0.01 * (call.atol[0] + call.rtol[0] * std::abs(dense)));
}

using LegacyResults = testing::TestWithParam<Solver>;
STIFFRK_FOR_SOLVERS(LegacyResults, all_solvers);

TEST_P(LegacyResults, MatchTheFortranCodes) {
    const Messages messages;
    std::ifstream file(STIFFRK_SOURCE_DIR "/tests/data/legacy_recorded.txt");
    int runs = 0;
    for (std::string line, solver; std::getline(file, line);) {
        std::istringstream fields(line);
        if (!(fields >> solver) || solver != name_of(GetParam())) continue;
        SCOPED_TRACE(line);
        replay(GetParam(), fields);
        // Only LAPACK reduces matrices as small as these to Hessenberg form.
        const LinearSolverVariable variable("lapack");
        std::istringstream again(line);
        again >> solver;
        replay(GetParam(), again);
        const bool reduced = line.find("hessenberg") != std::string::npos;
        const bool factors =
            !testing::Value(line, testing::ContainsRegex("interrupt-first|^(radau5?|rodas) singular"));
        EXPECT_STREQ(stiffrk_legacy_linear_solver(), !factors  ? ""
                                                     : reduced ? "lapack-hessenberg"
                                                               : "lapack");
        ++runs;
    }
    EXPECT_GT(runs, 30);
}

TEST(LegacyRadau5, RejectsSevenStepsInTheBooksFigure) {  // Hairer and Wanner, IV.8, Fig. 8.1
    LegacyCall call(Solver::radau5, "vdpol-figure", 1e-4);
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.counters()[NREJCT], 7);
}

/// (cos t, -sin t). It is linear, so Newton's iteration adds no error however loose the tolerance.
struct Oscillator {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) { dydt[0] = y[1], dydt[1] = -y[0]; }
    static void jacobian(int /*n*/, double /*t*/, const double* /*y*/, auto& add) {
        add(0, 1, 1), add(1, 0, -1);
    }
};

struct Method {
    Solver solver;
    int stages_or_set, order, dense_order;
    double h;  ///< small enough for the leading error term to rule, and large enough to be clear of rounding
};

/// The errors at the end, and inside the first step, of a run with equal steps.
std::pair<double, double> errors_with_equal_steps(const Method& method, double h) {
    LegacyCall call(method.solver, define<Oscillator>({.y0 = {1, 0}, .t_end = 8, .first_step = h}), 1e3);
    call.HMAX() = h;
    if (method.solver == Solver::radau) limit_stages(call, method.stages_or_set, method.stages_or_set);
    if (method.solver == Solver::sdirk4) call.IWORK(4) = method.stages_or_set;
    if (call.is_rodas()) call.IWORK(2) = method.stages_or_set;
    const auto error = [](double t, double y1, double y2) {
        return std::hypot(y1 - std::cos(t), y2 + std::sin(t));
    };
    double dense_error = 0;
    call.on_solout = [&](const Step& step) {
        if (step.nr == 2) dense_error = error(0.4 * h, step.at(1, 0.4 * h), step.at(2, 0.4 * h));
    };
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(call.counters()[NACCPT], 8 / h);
    return {error(8, call.y[0], call.y[1]), dense_error};
}

/// RODAS's second set gains an order on a linear problem.
TEST(LegacyOrder, IsThatOfEachMethodAndItsDenseOutput) {
    for (const Method& method :
         {Method{Solver::radau5, 3, 5, 4, 0.25}, Method{Solver::radau, 1, 1, 2, 1.0 / 64},
          Method{Solver::radau, 3, 5, 4, 0.25}, Method{Solver::radau, 5, 9, 6, 1},
          Method{Solver::radau, 7, 13, 8, 4}, Method{Solver::sdirk4, 1, 4, 4, 1.0 / 16},
          Method{Solver::sdirk4, 2, 4, 4, 1.0 / 16}, Method{Solver::rodas, 1, 4, 4, 1.0 / 16},
          Method{Solver::rodas, 2, 5, 4, 1.0 / 16}, Method{Solver::rodas, 3, 4, 4, 1.0 / 16}}) {
        SCOPED_TRACE(testing::Message() << name_of(method.solver) << " " << method.stages_or_set);
        const auto [coarse, coarse_dense] = errors_with_equal_steps(method, method.h);
        const auto [fine, fine_dense] = errors_with_equal_steps(method, method.h / 2);
        EXPECT_NEAR(std::log2(coarse / fine), method.order, 0.35);
        EXPECT_GT(std::log2(coarse_dense / fine_dense), method.dense_order - 0.5);
    }
}

TEST(LegacyRodas, TakesTheDerivativeByXFromDfxOrADifferenceOrNotAtAll) {
    const auto run = [](Fint ifcn, Fint idfx) {
        LegacyCall call(Solver::rodas, define<Oscillator>({.y0 = {1, 0}, .t_end = 8}), 1e-7);
        call.ifcn = ifcn, call.idfx = idfx;
        Fint evaluations = 0, derivatives = 0;
        call.on_fcn = [&](double x, double*, double* f) { ++evaluations, f[1] += ifcn * std::sin(2 * x); };
        call.on_dfx = [&](double x, double*, double* fx) { ++derivatives, fx[1] = 2 * std::cos(2 * x); };
        EXPECT_EQ(call.run(), 1);
        const Counters counters = call.counters();
        EXPECT_EQ(derivatives, ifcn * idfx * counters[NJAC]);
        EXPECT_EQ(evaluations, counters[NFCN] + ifcn * (1 - idfx) * counters[NJAC]);
        EXPECT_NEAR(call.y[0], std::cos(8) + ifcn * (2 * std::sin(8) - std::sin(16)) / 3, 1e-5);
    };
    for (const Fint ifcn : {0, 1})
        for (const Fint idfx : {0, 1}) run(ifcn, idfx);
}

TEST(LegacyRodas, HasTheBlocksOfContThatCallersRead) {
    LegacyCall call(Solver::rodas, "hires", 1e-4);
    std::vector<double> old = call.y;
    call.on_solout = [&](const Step& step) {
        for (int i = 0; i < call.n && step.nr > 1; ++i) {
            const auto block = [&](int k) { return step.cont[k * call.n + i]; };
            EXPECT_EQ(block(0), old[i]);
            const double x = 0.25;
            EXPECT_NEAR(step.at(i + 1, step.xold + x * (step.x - step.xold)),
                        (1 - x) * block(0) + x * (block(1) + (1 - x) * (block(2) + x * block(3))), 1e-13);
        }
        old.assign(step.y, step.y + call.n);
    };
    EXPECT_EQ(call.run(), 1);
}

TEST(LegacyRadau, OneStageMethodConvergesWithTheTolerance) {
    for (const char* name : {"rober", "hires", "bruss1d-40", "fem-24", "string-20", "backward"}) {
        SCOPED_TRACE(name);
        const std::vector<double> reference = plain_result(Solver::radau5, name, 1e-10);
        const auto relative_error = [&](double tolerance) {
            LegacyCall call(Solver::radau, name, tolerance);
            limit_stages(call, 1, 1);
            EXPECT_EQ(call.run(), 1);
            EXPECT_EQ(call.IWORK(13), 1);
            return call.distance(reference) * tolerance;
        };
        // With order 1, the error goes as the square root of the tolerance.
        const double fine = relative_error(1e-5);
        EXPECT_LT(fine, 10 * std::sqrt(1e-5));
        EXPECT_LT(fine, relative_error(1e-3) / 3);
    }
}

TEST(LegacyRadau, RaisesTheOrderFromOneStageAndReportsIt) {
    LegacyCall call(Solver::radau, "rober", 1e-9);
    limit_stages(call, 1, 7);
    EXPECT_EQ(call.run(), 1);
    EXPECT_GT(call.IWORK(13), 3);
    EXPECT_LT(call.distance(plain_result(Solver::radau5, "rober", 1e-12)), 100);
}

TEST(LegacyRadau, RoundsEvenStageLimitsInward) {
    LegacyCall even(Solver::radau, "hires"), odd = even;
    limit_stages(even, 4, 6);
    limit_stages(odd, 5, 5);
    EXPECT_EQ(even.run(), 1);
    EXPECT_EQ(odd.run(), 1);
    EXPECT_EQ(even.y, odd.y);
}

/// M y' = A y - y^3 + sin t with random band matrices. A's large skew-symmetric part forces row swaps.
struct RandomSystem {
    struct Entry {
        int i, j;
        double value;
    };
    static inline std::vector<Entry> a, m;

    static void f(int n, double t, const double* y, double* dydt) {
        for (int i = 0; i < n; ++i) dydt[i] = std::sin(t) - y[i] * y[i] * y[i];
        for (const Entry& e : a) dydt[e.i] += e.value * y[e.j];
    }
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        for (int i = 0; i < n; ++i) add(i, i, -3 * y[i] * y[i]);
        for (const Entry& e : a) add(e.i, e.j, e.value);
    }
    static void mass(int /*n*/, auto& add) {
        for (const Entry& e : m) add(e.i, e.j, e.value);
    }

    /// Returns the problem in band storage. It is valid until the next draw.
    static Problem draw(unsigned seed, bool identity_mass) {
        std::mt19937 random(seed);
        const auto up_to = [&](int most) { return static_cast<int>(random() % (most + 1)); };
        const auto uniform = [&] { return static_cast<double>(random()) / 0x1p31 - 1; };
        const int n = 2 + up_to(seed % 4 == 0 ? 70 : 14);
        Layout band{.lower = up_to(std::min(n - 1, 9)), .upper = up_to(std::min(n - 1, 9))};
        band.mass_lower = identity_mass ? 0 : up_to(band.lower);
        band.mass_upper = identity_mass ? 0 : up_to(band.upper);
        a.clear(), m.clear();
        std::vector<double> y0;
        for (int i = 0; i < n; ++i) {
            y0.push_back(uniform());
            a.push_back({i, i, -20 * std::pow(100.0, i % 3 == 0 ? std::abs(uniform()) : 0)});
            m.push_back({i, i, 1});
            for (int j = std::max(0, i - band.lower); j <= std::min(n - 1, i + band.upper); ++j) {
                const double skew = j > i && j - i <= band.lower ? 60 * uniform() : 0;
                a.push_back({i, j, uniform() + skew});
                if (skew != 0) a.push_back({j, i, -skew});
                if (!identity_mass && i - j <= band.mass_lower && j - i <= band.mass_upper)
                    m.push_back({i, j, 0.02 * uniform()});
            }
        }
        return define<RandomSystem>({.y0 = y0, .t_end = 5, .layout = band});
    }
};

void expect_same_run(LegacyCall first, LegacyCall second) {
    EXPECT_EQ(first.run(), 1);
    const Counters counters = first.counters();
    EXPECT_EQ(second.run(), 1);
    EXPECT_EQ(second.counters(), counters);
    EXPECT_LT(second.distance(first.y), 1e-3);
}

TEST_P(LegacyResults, AreTheSameInBandAndFullStorage) {
    for (unsigned seed = 0; seed < 24; ++seed) {
        SCOPED_TRACE(testing::Message() << "seed " << seed);
        const Problem problem = RandomSystem::draw(seed, false);
        const auto varied = [&](const char* variations) {
            return varied_call(GetParam(), problem, variations);
        };
        expect_same_run(varied("tol3"), varied("tol3,full"));
        expect_same_run(varied("tol3"), varied("tol3,full,full-mass"));
        expect_same_run(varied("tol3,fd"), varied("tol3,fd,full"));
    }
}

TEST_P(LegacyResults, AreTheSameWithAnIdentityMassOrHessenbergForm) {
    for (unsigned seed = 100; seed < 124; ++seed) {
        SCOPED_TRACE(testing::Message() << "seed " << seed);
        Problem problem = RandomSystem::draw(seed, true);
        const LegacyCall with_mass = varied_call(GetParam(), problem, "tol3");
        problem.formulas.add_mass = nullptr;
        expect_same_run(with_mass, varied_call(GetParam(), problem, "tol3"));
        const LinearSolverVariable variable("lapack");
        expect_same_run(with_mass, varied_call(GetParam(), problem, "tol3,full,hessenberg"));
        EXPECT_STREQ(stiffrk_legacy_linear_solver(),
                     problem.n > 2 && !with_mass.is_rodas() ? "lapack-hessenberg" : "lapack");
    }
}

TEST_P(LegacyResults, AreTheSameWithEqualVectorTolerances) {
    const LegacyCall scalar(GetParam(), "pollu");
    LegacyCall vector = scalar;
    vector.itol = 1;
    vector.rtol.assign(vector.n, scalar.rtol[0]);
    vector.atol.assign(vector.n, scalar.atol[0]);
    expect_same_run(scalar, vector);
}

TEST_P(LegacyResults, HaveADenseOutputThatJoinsTheSteps) {
    LegacyCall call(GetParam(), "hires", 1e-8);
    std::vector<double> previous;
    call.on_solout = [&](const Step& step) {
        for (int i = 0; i < call.n && step.nr > 1; ++i) {
            EXPECT_NEAR(step.at(i + 1, step.xold), previous[i], 1e-11);
            EXPECT_NEAR(step.at(i + 1, step.x), step.y[i], 1e-11);
        }
        previous.assign(step.y, step.y + call.n);
    };
    EXPECT_EQ(call.run(), 1);
    EXPECT_EQ(previous, call.y);
}

TEST(LegacyHigherOrder, StructureChangesNoStep) {
    for (const Solver solver : {Solver::radau5, Solver::radau, Solver::rodas}) {
        for (const char* name :
             {"string-6", "string-34", "heavy-string-14", "third-order-9", "third-order-51"}) {
            SCOPED_TRACE(name);
            const Problem structured = make_problem(name);
            Problem plain = structured;
            plain.layout = {};
            expect_same_run({solver, plain, 1e-4}, varied_call(solver, structured, "tol4,full"));
            expect_same_run({solver, plain, 1e-4}, varied_call(solver, structured, "tol4,tridiagonal"));
        }
    }
}

}  // namespace
}  // namespace stiffrk::tests
