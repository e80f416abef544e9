// Several points in one call, or on several threads, change neither steps nor bits.
#include <atomic>
#include <cmath>
#include <stdexcept>
#include <thread>

#include "support/chemistry.hpp"
#include "support/heap.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

struct Mode {
    bool single;
    bool batch;
    int threads;
};
constexpr Mode kPlain{true, false, 1};
constexpr std::array<Mode, 5> kModes{
    {{true, true, 1}, {false, true, 1}, {true, false, 2}, {true, true, 2}, {false, true, 3}}};

/// A handle that offers f in the given mode, and notes how it is called.
class Caller {
  public:
    Caller(int32_t n, Solver::Function f, Mode mode, const char* method)
        : n_(n),
          f_(std::move(f)),
          handle_(mode.single ? stiffrk_create(n, single, this) : stiffrk_create_batch(n, batch, this)) {
        if (mode.batch) stiffrk_set_batch_rhs(*this, batch);
        stiffrk_set_method(*this, method);
        stiffrk_set_threads(*this, mode.threads);
        stiffrk_set_concurrent_callbacks(*this, 1);
    }
    operator stiffrk_solver*() const { return handle_.get(); }

    /// The last state, then the status and the counters.
    Vector solve(Vector y, double t_end) const {
        const stiffrk_status status = stiffrk_solve(*this, 0, t_end, y.data());
        y.push_back(status);
        for (int32_t k = 0; k <= STIFFRK_COUNT_EXTRA_RHS; ++k)
            y.push_back(static_cast<double>(stiffrk_count(*this, k)));
        return y;
    }

    std::atomic<int32_t> widest = 0;
    std::atomic<int> stage_batches = 0;
    std::atomic<int> foreign_calls = 0;
    bool waits_for_company = false;  ///< in each call of the home thread, until another thread has made one

  private:
    static int single(double t, const double* y, double* f, void* user) {
        Caller& self = *static_cast<Caller*>(user);
        if (std::this_thread::get_id() != self.home_) ++self.foreign_calls;
        if (self.waits_for_company && self.foreign_calls == 0)
            std::this_thread::sleep_for(std::chrono::milliseconds(5));
        return self.f_(t, y, f);
    }
    static int batch(int32_t count, const double* t, const double* y, double* f, int32_t ld, void* user) {
        Caller& self = *static_cast<Caller*>(user);
        if (count > self.widest) self.widest = count;
        if (t[0] != t[count - 1]) ++self.stage_batches;
        for (std::ptrdiff_t k = 0; k < count; ++k)
            if (const int code = single(t[k], y + k * ld, f + k * ld, user)) return code;
        return ld >= self.n_ ? 0 : -1;
    }

    const int32_t n_;
    const Solver::Function f_;
    const std::thread::id home_ = std::this_thread::get_id();
    testproblems::Handle handle_;
};

TEST(Points, EveryModeTakesTheSameSteps) {
    const int32_t n = 30;
    const Solver::Function f = reaction_chain(n, 1e9);
    for (const char* method : {"auto", "radau5", "radau", "sdirk4", "gauss_3"}) {
        const Vector expected = Caller(n, f, kPlain, method).solve(first_alone(n), 1);
        ASSERT_EQ(expected[n], STIFFRK_OK) << method;
        for (const Mode mode : kModes) {
            const Caller caller(n, f, mode, method);
            EXPECT_EQ(caller.solve(first_alone(n), 1), expected) << method;
            EXPECT_EQ(caller.widest, mode.batch ? n / mode.threads : 0) << method;
            if (mode.batch && mode.threads == 1) {
                EXPECT_EQ(caller.stage_batches > 0, method != std::string("sdirk4"));
            }
        }
    }
}

TEST(Points, RefusalsAndNansAreThoseOfSinglePoints) {
    const int32_t n = 12;
    for (const bool refuses : {true, false}) {
        // Component 5 starts on the edge of the domain, and long steps overshoot the other edge.
        std::atomic<int> outside = 0;
        const auto f = [&](double, const double* y, double* out) {
            for (int32_t i = 0; i < n; ++i) out[i] = -(1 + 10 * i) * y[i];
            if (y[5] <= 1 && y[n - 1] >= 0) return 0;
            ++outside;
            out[0] = NAN;
            return refuses ? 1 : 0;
        };
        const Vector expected = Caller(n, f, kPlain, "auto").solve(Vector(n, 1), 1);
        ASSERT_EQ(expected[n], STIFFRK_OK);
        ASSERT_GT(outside, 1);
        for (const Mode mode : kModes) EXPECT_EQ(Caller(n, f, mode, "auto").solve(Vector(n, 1), 1), expected);
    }
}

TEST(Points, AStopOrAnExceptionEndsTheRunAtTheSameState) {
    for (const bool throws : {true, false}) {
        const auto f = [&](double t, const double* y, double* out) {
            if (throws && t > 0.5) throw std::runtime_error("too late");
            out[0] = out[1] = -y[0];
            return t > 0.5 ? -1 : 0;
        };
        const Vector expected = Caller(2, f, kPlain, "radau5").solve({1, 1}, 1);
        ASSERT_EQ(expected[2], STIFFRK_STOPPED);
        for (const Mode mode : kModes) {
            const Caller caller(2, f, mode, "radau5");
            EXPECT_EQ(caller.solve({1, 1}, 1), expected);
            EXPECT_THAT(stiffrk_message(caller), testing::HasSubstr(throws ? "too late" : "asked to stop"));
        }
    }
}

TEST(Points, ManyColumnsComeInChunks) {
    const int32_t n = 400;
    const Solver::Function f = reaction_chain(n, 1);
    const Caller caller(n, f, kModes[0], "auto");
    EXPECT_EQ(caller.solve(first_alone(n), 0.1), Caller(n, f, kPlain, "auto").solve(first_alone(n), 0.1));
    EXPECT_GT(caller.widest, 16);
    EXPECT_LT(caller.widest, n / 2);
}

#ifdef STIFFRK_WITH_OPENMP
TEST(Points, ThreadsShareTheStagesOnlyIfTheyMay) {
    for (const char* method : {"auto", "radau5", "radau"}) {
        for (const int allowed : {0, 1}) {
            Caller caller(1, plain([](double, auto y, auto f) { f[0] = -y[0]; }), kModes[2], method);
            caller.waits_for_company = allowed == 1;
            stiffrk_set_concurrent_callbacks(caller, allowed);
            EXPECT_EQ(caller.solve({1}, 5)[1], STIFFRK_OK);
            EXPECT_EQ(caller.foreign_calls > 0, allowed == 1) << method;
        }
    }
}
#endif

TEST(Points, ASecondSolveAllocatesNothing) {
    for (const Mode mode : kModes) {
        const Caller caller(20, reaction_chain(20, 1), mode, "auto");
        Vector y = first_alone(20), again = y;
        SOLVE(caller, 0, 1, y);
        const HeapWatch watch;
        SOLVE(caller, 0, 1, again);
        EXPECT_EQ(watch.allocations, 0);
        EXPECT_EQ(again, y);
    }
}

TEST(Points, TheBatchCanBeTakenAwayUnlessItIsAllThereIs) {
    const Caller both(3, reaction_chain(3, 1), kModes[0], "auto");
    ASSERT_EQ(stiffrk_set_batch_rhs(both, nullptr), STIFFRK_OK);
    EXPECT_EQ(both.solve(first_alone(3), 1)[3], STIFFRK_OK);
    EXPECT_EQ(both.widest, 0);

    const Caller only(3, reaction_chain(3, 1), kModes[1], "auto");
    EXPECT_EQ(stiffrk_set_batch_rhs(only, nullptr), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_create_batch(3, nullptr, nullptr), nullptr);
}

}  // namespace
}  // namespace stiffrk::tests
