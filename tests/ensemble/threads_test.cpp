#include <atomic>
#include <thread>

#include "support/ensemble.hpp"

namespace stiffrk::tests {
namespace {

TEST(EnsembleThreads, ChangeNoBit) {
    for (const Callbacks kind : {Callbacks::ordinary, Callbacks::batch, Callbacks::batch_differences}) {
        Reactors<testproblems::PollutionKinetics> e(70, kind);
        e.t_end = 1;
        e.times = {0.5};
        e.y0[20 * 41] = e.rates[25 * 13] = NAN;
        stiffrk_ensemble_set_batch_size(e, 8);
        const auto alone = e.run();
        const std::string message = e.message();
        EXPECT_EQ(message.find("2 of 70 members failed; the first is member 13"), 0) << message;
        for (const int threads : {2, 3}) {
            stiffrk_ensemble_set_threads(e, threads);
            e.expect_same(alone, e.run());
            EXPECT_EQ(e.message(), message);
        }
    }
}

#ifdef STIFFRK_WITH_OPENMP
TEST(EnsembleThreads, AThreadThatIsHeldUpLeavesTheRestToTheOthers) {
    static constexpr int kCount = 640;
    static std::atomic<int> highest;
    highest = 0;
    Ensemble e(1, 1, [](double, const double* y, double* dydt, void* user) {
        const int member = static_cast<int>(*static_cast<double*>(user));
        for (int seen = highest; seen < member && !highest.compare_exchange_weak(seen, member);) continue;
        // The first member waits for the last, which only the other thread can reach.
        for (int waited = 0; member == 0 && highest < kCount - 1; ++waited) {
            if (waited == 60000) return -1;
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
        dydt[0] = -y[0];
        return 0;
    });
    std::vector<double> numbers(kCount);
    for (int k = 0; k < kCount; ++k) numbers[k] = k;
    stiffrk_ensemble_set_threads(e, 2);
    EXPECT_EQ(e.solve(std::vector<double>(kCount, 1), numbers).status, STIFFRK_OK);
}
#endif

TEST(EnsembleThreads, AnExceptionStopsThemAll) {
    Ensemble e(1, 0, PointFunction([](const BatchPoint&) -> int { throw std::runtime_error("no"); }));
    stiffrk_ensemble_set_threads(e, 2);
    const auto s = e.solve(std::vector<double>(1000, 3), {});
    EXPECT_EQ(s.status, STIFFRK_STOPPED);
    EXPECT_EQ(s.y, std::vector<double>(1000, 3));
    for (const stiffrk_report& report : s.reports) ASSERT_EQ(report.status, STIFFRK_STOPPED);
}

TEST(EnsembleThreads, ARequestToStopEndsThisSolveAndNoOther) {
    static stiffrk_ensemble* to_stop;
    Ensemble e(1, 0, [](double t, const double* y, double* dydt, void*) {
        if (t > 0.25) stiffrk_ensemble_stop(to_stop);
        dydt[0] = -y[0];
        return 0;
    });
    stiffrk_set_max_step(stiffrk_ensemble_model(e), 0.01);
    stiffrk_ensemble_set_threads(e, 2);
    to_stop = e;
    for (const stiffrk_report& report : e.solve(std::vector<double>(100, 3), {}).reports) {
        ASSERT_EQ(report.status, STIFFRK_STOPPED);
        ASSERT_LT(report.t, 0.3);
    }
    to_stop = nullptr;
    EXPECT_EQ(e.solve(std::vector<double>(100, 3), {}).status, STIFFRK_OK);
}

}  // namespace
}  // namespace stiffrk::tests
