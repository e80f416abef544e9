// One model serves many threads, also while its derivatives and its code are first made.
#include <thread>

#include "support/traced.hpp"

namespace stiffrk::tests {
namespace {

TEST(ModelThreads, ShareAModelAndGetTheSameBits) {
    const Model model = trace(2, 1, [](auto t, auto* y, auto* p, auto* f) {
        f[0] = y[1], f[1] = p[0] * (1 - y[0] * y[0]) * y[1] - y[0] + 0.123 * (t > 3);
    });
    std::vector<Vector> results(4);
    std::vector<std::thread> threads;
    for (Vector& result : results)
        threads.emplace_back([&] {
            const Traced s(model, {5});
            stiffrk_set_sensitivities(s, 1, nullptr, 1);
            result = s.solve(30, {2, 0});
        });
    for (std::thread& thread : threads) thread.join();
    for (const Vector& result : results) EXPECT_EQ(result, results[0]);
}

}  // namespace
}  // namespace stiffrk::tests
