// The problems of Cash (1979) and of van der Houwen and Sommeijer (1990), under their numbers there.
#include <cmath>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"

namespace stiffrk::testproblems {
namespace {

struct Cash1 {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        const double s = 0.01 + y[0] + y[1];
        dydt[0] = 0.01 - s * (y[0] * y[0] + 1001 * y[0] + 1001);
        dydt[1] = 0.01 - s * (1 + y[1] * y[1]);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        const double s = 0.01 + y[0] + y[1];
        const double first = y[0] * y[0] + 1001 * y[0] + 1001;
        const double second = 1 + y[1] * y[1];
        add(0, 0, -first - s * (2 * y[0] + 1001)), add(0, 1, -first);
        add(1, 0, -second), add(1, 1, -second - 2 * s * y[1]);
    }
};

/// Each component is driven by the squares of the later ones.
struct Cash2 {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = -y[0] + y[1] * y[1] + y[2] * y[2] + y[3] * y[3];
        dydt[1] = -10 * y[1] + 10 * (y[2] * y[2] + y[3] * y[3]);
        dydt[2] = -40 * y[2] + 40 * y[3] * y[3];
        dydt[3] = -100 * y[3] + 2;
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, -1), add(0, 1, 2 * y[1]), add(0, 2, 2 * y[2]), add(0, 3, 2 * y[3]);
        add(1, 1, -10), add(1, 2, 20 * y[2]), add(1, 3, 20 * y[3]);
        add(2, 2, -40), add(2, 3, 80 * y[3]);
        add(3, 3, -100);
    }
};

/// Each component is driven by the squares of the earlier ones.
struct Cash3 {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = -y[0] + 2;
        dydt[1] = -10 * y[1] + 20 * y[0] * y[0];
        dydt[2] = -40 * y[2] + 80 * (y[0] * y[0] + y[1] * y[1]);
        dydt[3] = -100 * y[3] + 200 * (y[0] * y[0] + y[1] * y[1] + y[2] * y[2]);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, -1);
        add(1, 0, 40 * y[0]), add(1, 1, -10);
        add(2, 0, 160 * y[0]), add(2, 1, 160 * y[1]), add(2, 2, -40);
        add(3, 0, 400 * y[0]), add(3, 1, 400 * y[1]), add(3, 2, 400 * y[2]), add(3, 3, -100);
    }
};

/// y' = -(y^Power - cos^Power t) / eps - sin t, with Power 1 or 3.
template <int Power>
struct ProtheroRobinson {
    static constexpr double eps = 1e-3;
    static double power(double x) { return Power == 1 ? x : x * x * x; }

    static void f(int /*n*/, double t, const double* y, double* dydt) {
        dydt[0] = -(power(y[0]) - power(std::cos(t))) / eps - std::sin(t);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, -(Power == 1 ? 1 : 3 * y[0] * y[0]) / eps);
    }
    static void exact(int /*n*/, double t, double* y) { y[0] = std::cos(t); }
};

/// Kaps's singular perturbation problem with eps = 1 / Stiffness. Its solution does not depend on eps.
template <int Stiffness>
struct Kaps {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = -(2.0 + Stiffness) * y[0] + Stiffness * y[1] * y[1];
        dydt[1] = y[0] - y[1] * (1 + y[1]);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, -(2.0 + Stiffness)), add(0, 1, 2.0 * Stiffness * y[1]);
        add(1, 0, 1), add(1, 1, -1 - 2 * y[1]);
    }
    static void exact(int /*n*/, double t, double* y) { y[0] = std::exp(-2 * t), y[1] = std::exp(-t); }
};

/// Two reactions that share their third species.
struct TwoReactions {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = -0.013 * y[0] - 1000 * y[0] * y[2];
        dydt[1] = -2500 * y[1] * y[2];
        dydt[2] = dydt[0] + dydt[1];
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        for (const int i : {0, 2}) add(i, 0, -0.013 - 1000 * y[2]), add(i, 2, -1000 * y[0]);
        for (const int i : {1, 2}) add(i, 1, -2500 * y[2]), add(i, 2, -2500 * y[1]);
    }
};

/// u_t = u u_xx - x cos(t) u_x - x^2 sin t by central differences, which are exact for u = x^2 cos t.
struct ConvectionDiffusion {
    static constexpr int intervals = 40;
    static constexpr double by_dx2 = intervals * intervals, by_2dx = intervals / 2.0;
    static double position(int i) { return (i + 1.0) / intervals; }

    static void f(int n, double t, const double* u, double* dudt) {
        const double cosine = std::cos(t);
        const double sine = std::sin(t);
        for (int i = 0; i < n; ++i) {
            const double x = position(i);
            const double left = i > 0 ? u[i - 1] : 0;
            const double right = i + 1 < n ? u[i + 1] : cosine;
            dudt[i] = by_dx2 * u[i] * (right - 2 * u[i] + left) - by_2dx * x * cosine * (right - left) -
                      x * x * sine;
        }
    }
    static void jacobian(int n, double t, const double* u, auto& add) {
        const double cosine = std::cos(t);
        for (int i = 0; i < n; ++i) {
            const double convection = by_2dx * position(i) * cosine;
            add(i, i, by_dx2 * ((i + 1 < n ? u[i + 1] : cosine) - 4 * u[i] + (i > 0 ? u[i - 1] : 0)));
            add(i, i - 1, by_dx2 * u[i] + convection);
            if (i + 1 < n) add(i, i + 1, by_dx2 * u[i] - convection);
        }
    }
    static void exact(int n, double t, double* u) {
        for (int i = 0; i < n; ++i) u[i] = position(i) * position(i) * std::cos(t);
    }
};

Problem cash1(int /*n*/) { return define<Cash1>({.source = "Cash (1979), P1", .y0 = {0, 0}, .t_end = 100}); }

Problem cash2(int /*n*/) {
    return define<Cash2>({.source = "Cash (1979), P2", .y0 = {1, 1, 1, 1}, .t_end = 20});
}

Problem cash3(int /*n*/) {
    return define<Cash3>({.source = "Cash (1979), P3", .y0 = {1, 1, 1, 1}, .t_end = 20});
}

template <int Power>
Problem prothero_robinson(int /*n*/) {
    return define<ProtheroRobinson<Power>>({.source = Power == 1
                                                          ? "van der Houwen and Sommeijer (1990), (5.1)"
                                                          : "van der Houwen and Sommeijer (1990), (5.2)",
                                            .y0 = {1}});
}

template <int Stiffness>
Problem kaps(int /*n*/) {
    return define<Kaps<Stiffness>>({.source = "van der Houwen and Sommeijer (1990), (5.3)", .y0 = {1, 1}});
}

Problem two_reactions(int /*n*/) {
    return define<TwoReactions>({.source = "van der Houwen and Sommeijer (1990), (5.4)",
                                 .y0 = {0.990731920827, 1.009264413846, -0.366532612659e-5},
                                 .t0 = 1,
                                 .t_end = 51});
}

Problem convection_diffusion(int /*n*/) {
    constexpr int n = ConvectionDiffusion::intervals - 1;
    std::vector<double> y0(n);
    ConvectionDiffusion::exact(n, 0, y0.data());
    return define<ConvectionDiffusion>(
        {.source = "van der Houwen and Sommeijer (1990), (5.5)", .y0 = y0, .layout = {1, 1}});
}

}  // namespace

std::vector<Recipe> paper_problems() {
    return {{"cash-p1", cash1},
            {"cash-p2", cash2},
            {"cash-p3", cash3},
            {"hs-5.1", prothero_robinson<1>},
            {"hs-5.2", prothero_robinson<3>},
            {"hs-5.3-eps3", kaps<1000>},
            {"hs-5.3-eps8", kaps<100'000'000>},
            {"hs-5.4", two_reactions},
            {"hs-5.5", convection_diffusion}};
}

}  // namespace stiffrk::testproblems
