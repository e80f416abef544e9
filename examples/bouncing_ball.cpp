// Events from C++: a ball loses a fifth of its speed at each bounce, and the run ends at the fifth.
#include <stiffrk/stiffrk.h>

#include <cmath>
#include <cstdio>
#include <memory>

constexpr double kGravity = 9.81;
constexpr double kRestitution = 0.8;

int main() {
    const auto fall = [](double, const double* y, double* dydt, void*) {
        dydt[0] = y[1];
        dydt[1] = -kGravity;
        return 0;
    };
    const auto height = [](double, const double* y, double* g, void*) {
        g[0] = y[0];
        return 0;
    };
    const auto bounce = [](int32_t, double t, double* y, void*) {
        std::printf("bounce at t = %.6f with speed %.6f\n", t, -y[1]);
        y[1] *= -kRestitution;
        return 0;
    };

    const std::unique_ptr<stiffrk_solver, decltype(&stiffrk_destroy)> s(stiffrk_create(2, fall, nullptr),
                                                                        stiffrk_destroy);
    const int32_t falling = -1;
    const int32_t bounces = 5;
    stiffrk_set_events(s.get(), 1, height, &falling, &bounces);
    stiffrk_set_handler(s.get(), bounce);

    double y[2] = {1, 0};
    if (stiffrk_solve(s.get(), 0, 100, y) != STIFFRK_OK) {
        std::puts(stiffrk_message(s.get()));
        return 1;
    }
    return std::abs(y[1] - std::sqrt(2 * kGravity) * std::pow(kRestitution, bounces)) < 1e-6 ? 0 : 1;
}
