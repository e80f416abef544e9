// A two-bit adder of MOS gates in charge-oriented form: q' = i(t, v), 0 = q - g(v). Like the adder of the
// Test Set for IVP Solvers, it is declared as index 1 although dg/dv is singular. The netlist and the values
// are ours.
#include <cmath>

#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

class Adder {
  public:
    /// Nodes 0 to 3 are the inputs: the bits of a, then those of b.
    Adder() {
        const int low_carry = half_adder(0, 2, sum[0]);
        int partial = 0;
        const int first = half_adder(1, 3, partial);
        sum[2] = nor({nor({first, half_adder(partial, low_carry, sum[1])})});
    }

    /// The inputs count from 0 to 15. Each number lasts for 10 units of time, after a ramp of 5.
    static double input(int bit, double t) {
        const int number = static_cast<int>(t / 15);
        const double share = std::min(1.0, (t - 15 * number) / 5);
        return 5 * (share * (number >> bit & 1) + (1 - share) * (std::max(0, number - 1) >> bit & 1));
    }

    /// y holds the charges and then the voltages.
    void evaluate(double t, const double* y, double* f) const {
        const double* const v = y + nodes;
        double* const excess = f + nodes;
        std::fill_n(f, nodes, 0.0);
        std::copy_n(y, nodes, excess);
        for (int k = 0; k < nodes; ++k) f[k] = k < 4 ? 100 * (input(k, t) - v[k]) : 0;
        for (const int output : outputs_) f[output] += 0.4 * (5 - v[output]);
        for (const auto& [gate, drain, output] : transistors_) {
            const double open = std::max(0.0, v[gate] - 1), back = std::max(0.0, v[gate] - v[drain] - 1);
            const double lead = 50 * (v[output] - v[drain]), across = v[gate] - v[drain];
            f[output] -= lead;
            f[drain] += lead - (open * open - back * back);
            // All charges depend on the voltages between gates and drains, so each cluster of those floats.
            excess[gate] -= 0.05 * across + 0.03 * (std::hypot(0.1, across) - 0.1);
            excess[drain] += 0.05 * across + 0.02 * std::tanh(3 * across);
        }
    }

    int nodes = 4;
    std::array<int, 3> sum{};

  private:
    struct Transistor {
        int gate, drain, output;
    };

    int nor(std::initializer_list<int> inputs) {
        const int output = outputs_.emplace_back(nodes++);
        for (const int gate : inputs) transistors_.push_back({gate, nodes++, output});
        return output;
    }
    /// Returns the carry.
    int half_adder(int a, int b, int& bit) {
        const int carry = nor({nor({a}), nor({b})});
        bit = nor({carry, nor({a, b})});
        return carry;
    }

    std::vector<int> outputs_;
    std::vector<Transistor> transistors_;
};

TEST(HiddenIndex, NoCorrectionIsForcedWhereTheEquationsHold) {
    // One floating capacitor. At each stop time its two charges get out of balance by a fraction of a
    // tolerance.
    Solver s(4, plain([](double t, auto y, auto f) {
                 const double charge = std::sinh(y[2] - y[3]);
                 f[0] = 3 + std::sin(t) - y[2], f[1] = -y[3];
                 f[2] = y[0] - charge, f[3] = y[1] + charge + 0.1 * (y[2] - y[3]) * (y[2] - y[3]);
             }));
    s.set_diagonal_mass({1, 1, 0, 0});
    stiffrk_set_tolerances(s, 1e-4, 1e-4);
    stiffrk_set_first_step(s, 0.05);
    Vector smooth{0, 0, 1.5, 1.5}, y = smooth;
    SOLVE(s, 0, 10, smooth);
    stiffrk_set_stop_times(s, 40, grid(0, 10, 40).data());
    s.set_handler([](int32_t, double, double* q) { return q[1] += 1e-7, 0; });
    SOLVE(s, 0, 10, y);
    EXPECT_THAT(y, near(smooth, 1e-3));
}

TEST(HiddenIndex, AnAdderCountsAcrossItsStopTimes) {
    const Adder adder;
    const int n = 2 * adder.nodes;
    Vector mass(n), stops, times;
    std::fill_n(mass.begin(), adder.nodes, 1.0);
    for (int number = 0; number < 16; ++number) {
        stops.insert(stops.end(), {15.0 * number, 15.0 * number + 1.5, 15.0 * number + 4, 15.0 * number + 5});
        times.push_back(15.0 * number + 14.9);
    }
    Solver s(n, plain([&](double t, auto y, auto f) { adder.evaluate(t, y, f); }));
    s.set_diagonal_mass(mass);
    stiffrk_set_max_steps(s, 10'000);

    // The supply comes up slowly, from a state in which nothing flows.
    Solver start(n, plain([&](double t, auto y, auto f) {
                     Vector at_zero(n), zero(n);
                     adder.evaluate(0, zero.data(), at_zero.data());
                     adder.evaluate(0, y, f);
                     for (int i = 0; i < n; ++i) f[i] -= std::exp(-t * t) * at_zero[i];
                 }));
    start.set_diagonal_mass(mass);
    stiffrk_set_method(start, "radau5");
    stiffrk_set_first_step(start, 0.01);
    Vector y0(n);
    SOLVE(start, 0, 50, y0);

    stiffrk_set_stop_times(s, std::ssize(stops), stops.data());
    const auto counts = [&](const char* method, double tolerance, int32_t mode) {
        stiffrk_set_method(s, method);
        stiffrk_set_tolerances(s, tolerance, tolerance);
        stiffrk_set_consistency(s, mode);
        Vector y = y0, values(n * times.size());
        if (stiffrk_solve_at(s, 0, 240, y.data(), 16, times.data(), values.data()) != STIFFRK_OK)
            return false;
        for (int number = 0; number < 16; ++number) {
            int total = 0;
            for (int bit = 0; bit < 3; ++bit)
                total += values[number * n + adder.nodes + adder.sum[bit]] > 2.5 ? 1 << bit : 0;
            EXPECT_EQ(total, number % 4 + number / 4);
        }
        return true;
    };
    EXPECT_TRUE(counts("auto", 1e-4, STIFFRK_START_CHECK)) << s.message();
    EXPECT_TRUE(counts("radau5", 1e-4, STIFFRK_START_TRUST)) << s.message();
    // At tighter tolerances a kink makes the hidden variables jump. Rounding then ends a few runs in
    // a hundred, of `radau5` too. Without the rule of kFutileRejections it ends most.
    int solved = 0;
    for (const double tolerance : {2e-5, 1.3e-5, 1e-5, 8e-6, 6e-6, 4e-6})
        solved += counts("auto", tolerance, STIFFRK_START_CHECK) ? 1 : 0;
    EXPECT_GE(solved, 4);
}

}  // namespace
}  // namespace stiffrk::tests
