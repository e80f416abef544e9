#include "problem/monotone_parts.hpp"

namespace stiffrk {
namespace {

double horner(const double* powers, int degree, double x) {
    double p = powers[degree];
    for (int k = degree - 1; k >= 0; --k) p = powers[k] + (x - 0.5) * p;
    return p;
}

/// Returns a place just beyond the one where the polynomial passes the level, or `to` if it does not.
double bisect(const double* powers, int degree, double level, double from, double to) {
    constexpr int kHalvings = 60;
    const bool ends_below = horner(powers, degree, to) < level;
    for (int k = 0; k < kHalvings; ++k) {
        const double middle = (from + to) / 2;
        ((horner(powers, degree, middle) < level) == ends_below ? to : from) = middle;
    }
    return to;
}

}  // namespace

// Each derivative is monotone between the zeros of the next, and so has at most one zero there (Rolle).
MonotoneParts::MonotoneParts(const DenseOutput& dense, Index component) : degree_(dense.degree) {
    for (int k = degree_; k >= 0; --k) {
        const double shift = k < degree_ ? 0.5 - dense.nodes[k] : 0;
        for (int j = degree_ - k; j > 0; --j) powers_[j] = powers_[j - 1] + shift * powers_[j];
        powers_[0] = dense.blocks[k * dense.stride + component] + shift * powers_[0];
    }
    ends_[1] = 1;
    count_ = 2;
    for (int order = degree_ - 1; order > 0; --order) {
        // The derivative of this order, divided by order!.
        Powers derivative{};
        double binomial = 1;
        for (int j = 0; j <= degree_ - order; ++j) {
            derivative[j] = binomial * powers_[j + order];
            binomial = binomial * (j + 1 + order) / (j + 1);
        }
        const auto is_negative = [&](double x) { return horner(derivative.data(), degree_ - order, x) < 0; };
        const Powers earlier = ends_;
        int count = 1;
        for (int k = 1; k < count_; ++k)
            if (is_negative(earlier[k - 1]) != is_negative(earlier[k]))
                ends_[count++] = bisect(derivative.data(), degree_ - order, 0, earlier[k - 1], earlier[k]);
        ends_[count] = 1;
        count_ = count + 1;
    }
}

double MonotoneParts::value(double x) const { return horner(powers_.data(), degree_, x); }

double MonotoneParts::crossing(double level, double from, double to) const {
    return bisect(powers_.data(), degree_, level, from, to);
}

double lower_bound_in_step(const DenseOutput& dense, Index component) {
    double reach = 0;
    for (int k = dense.degree; k > 0; --k)
        reach = (std::abs(dense.blocks[k * dense.stride + component]) + reach) *
                (0.5 + std::abs(0.5 - dense.nodes[k - 1]));
    return dense.blocks[component] - reach;
}

}  // namespace stiffrk
