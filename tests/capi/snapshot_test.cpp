// Saved states: at every step, and after damage that keeps the checksum.
#include <gtest/gtest.h>

#include <cmath>
#include <cstring>
#include <random>

#include "support/api.hpp"

namespace stiffrk::tests {
namespace {

using Bytes = std::vector<unsigned char>;

/// A ball that bounces, with its energy as an algebraic variable.
struct Ball : Solver {
    Ball()
        : Solver(3, [](double, const double* y, double* f) {
              return f[0] = y[1], f[1] = -1, f[2] = y[0] + y[1] * y[1] / 2 - y[2], 0;
          }) {
        const int32_t direction = 0, terminal = 4;
        set_diagonal_mass({1, 1, 0});
        set_events(
            1, [](double, const double* y, double* g) { return g[0] = y[0], 0; }, &direction, &terminal);
        set_handler([](int32_t, double, double* y) { return y[1] *= -0.9, 0; });
        stiffrk_set_max_step(*this, 0.3);
        stiffrk_set_max_steps(*this, 500);
    }

    void start(int steps) const {
        ASSERT_EQ(stiffrk_start(*this, 0, 100, Vector{1, 0, 1}.data()), STIFFRK_OK);
        if (steps > 0) stiffrk_step(*this, steps);
    }
    Bytes save() const {
        int64_t size = 0;
        EXPECT_EQ(stiffrk_save(*this, 0, nullptr, &size), STIFFRK_OK) << message();
        Bytes bytes(size);
        EXPECT_EQ(stiffrk_save(*this, size - 1, bytes.data(), nullptr), STIFFRK_BAD_OPTION);
        EXPECT_EQ(stiffrk_save(*this, size, bytes.data(), nullptr), STIFFRK_OK) << message();
        return bytes;
    }
};

TEST(Snapshot, ARunGoesOnAlikeFromAnyStep) {
    for (int steps = 0; steps < 25; ++steps) {
        const Ball first, second;
        first.start(steps);
        const Bytes bytes = first.save();
        ASSERT_EQ(stiffrk_restore(second, std::ssize(bytes), bytes.data()), STIFFRK_OK) << second.message();
        for (const Ball* const ball : {&first, &second}) ASSERT_EQ(stiffrk_step(*ball, 1000), STIFFRK_OK);
        EXPECT_EQ(first.y(), second.y());
        EXPECT_EQ(first.count(STIFFRK_COUNT_STEPS), second.count(STIFFRK_COUNT_STEPS));
        EXPECT_NEAR(second.t(), std::sqrt(2) * (1 + 2 * (0.9 + 0.81 + 0.729)), 1e-5) << steps;
    }
}

TEST(Snapshot, TheReaderSurvivesAnyBytes) {
    const Ball ball;
    ball.start(7);
    const Bytes good = ball.save();
    std::mt19937_64 random(1);
    int accepted = 0, refused = 0;
    for (int trial = 0; trial < 3000; ++trial) {
        Bytes bytes = good;
        if (trial % 8 == 0) bytes.resize(8 + 8 * (random() % 50));
        const double special = std::array{NAN, INFINITY, -1.0F, 0.0F, 1e38F}[random() % 5];
        if (trial % 3 == 0)
            std::memcpy(&bytes[8 * (random() % (bytes.size() / 8))], &special, 8);
        else
            bytes[random() % bytes.size()] = static_cast<unsigned char>(random());
        uint64_t sum = 0xCBF2'9CE4'8422'2325;
        for (size_t k = 0; k + 8 < bytes.size(); ++k) sum = (sum ^ bytes[k]) * 0x100'0000'01B3;
        std::memcpy(&bytes[bytes.size() - 8], &sum, 8);
        const Vector before = ball.y();
        const stiffrk_status status = stiffrk_restore(ball, std::ssize(bytes), bytes.data());
        if (status == STIFFRK_BAD_OPTION) {
            ++refused;
            ASSERT_EQ(ball.y(), before);
        } else if (status == STIFFRK_OK) {
            ++accepted;
            stiffrk_step(ball, 5);
        }
    }
    EXPECT_GT(accepted, 300);
    EXPECT_GT(refused, 300);
}

}  // namespace
}  // namespace stiffrk::tests
