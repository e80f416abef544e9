#include "methods/tableau/setup/stability.hpp"

#include <algorithm>
#include <cmath>
#include <complex>

#include "methods/tableau/setup/eigensystem.hpp"

namespace stiffrk::tableau {
namespace {

/// A number counts as zero if it is this small beside its terms. Printed tableaux often have ten digits.
constexpr double kNegligible = 1e-8;

double magnitude(Extended x) { return std::abs(x.high); }

Vector magnitudes(Vector x) {
    for (Extended& entry : x) entry = magnitude(entry);
    return x;
}

/// det(I - z A), by the recurrence of Faddeev and LeVerrier.
Vector determinant(const Matrix& a) {
    const int size = length(a);
    Vector q{1};
    Matrix m = identity(size);
    for (int k = 1; k <= size; ++k) {
        m = times(a, m);
        Extended trace;
        for (int i = 0; i < size; ++i) trace += m[i][i];
        q.push_back(-trace / k);
        for (int i = 0; i < size; ++i) m[i][i] += q.back();
    }
    // Each zero eigenvalue of A lowers the degree.
    int degree = 0;
    for (int k = 1; k <= size; ++k)
        if (magnitude(q[k]) > 1e-13 * magnitude(q[degree]) * std::pow(norm(a) / size, k - degree)) degree = k;
    q.resize(degree + 1);
    return q;
}

/// |p(i y)|^2 as a polynomial in y^2.
Vector square_on_axis(const Vector& p) {
    Vector square(p.size());
    for (int i = 0; i < length(p); ++i)
        for (int j = i % 2; j < length(p); j += 2)
            square[(i + j) / 2] += (i - j) % 4 == 0 ? p[i] * p[j] : -p[i] * p[j];
    return square;
}

/// Whether the E-polynomial |Q(i y)|^2 - |P(i y)|^2 is nowhere negative. Sampling R along the axis would pass
/// methods that are A(alpha)-stable for 89.99 degrees, so this looks at both ends and at every extremum.
bool is_bounded_on_axis(const StabilityFunction& r) {
    const Vector e = plus(square_on_axis(r.denominator), -1, square_on_axis(r.numerator));
    const Vector terms = convolution(magnitudes(r.denominator), magnitudes(r.denominator));
    Vector significant;
    for (int k = 0; k < length(e); ++k) {
        const bool is_zero = magnitude(e[k]) <= kNegligible * terms[k + k].high;
        if (!is_zero || !significant.empty()) significant.push_back(is_zero ? 0 : e[k]);
    }
    while (!significant.empty() && significant.back().high == 0) significant.pop_back();
    if (significant.empty()) return true;
    if (significant.front().high < 0 || significant.back().high < 0) return false;

    double bound = 0;  // Fujiwara's, on the zeros
    const int degree = length(significant) - 1;
    for (int k = 0; k < degree; ++k)
        bound =
            std::max(bound, 2 * std::pow(magnitude(significant[k] / significant.back()), 1.0 / (degree - k)));
    for (const Extended u : sign_changes(derivative(significant), 0, bound))
        if (value_at(significant, u).high < -kNegligible * value_at(magnitudes(significant), u).high)
            return false;
    return true;
}

/// Whether Q has a zero in the left half-plane that P does not share.
bool has_left_pole(const StabilityFunction& r) {
    const int degree = length(r.denominator) - 1;
    Matrix companion = zeros(degree, degree);  // its eigenvalues are the reciprocals of the poles
    for (int k = 0; k < degree; ++k) {
        companion[0][k] = -r.denominator[k + 1];
        if (k > 0) companion[k][k - 1] = 1;
    }
    for (const std::complex<double> reciprocal : eigensystem(companion).values) {
        if (reciprocal.real() > 0) continue;
        const std::complex<double> z = 1.0 / reciprocal;
        std::complex<double> p;
        for (int k = length(r.numerator) - 1; k >= 0; --k) p = r.numerator[k].high + z * p;
        if (std::abs(p) > kNegligible * value_at(magnitudes(r.numerator), std::abs(z)).high) return true;
    }
    return false;
}

}  // namespace

// Q = det(I - z A), group by group. P is Q times the series R = 1 + sum_k z^k b^T A^(k-1) e, up to z^s.
StabilityFunction stability_function(const Tableau& tableau) {
    const Tableau t = with_stages(tableau, needed_stages(tableau.a, tableau.b));
    Vector q{1};
    for (const std::vector<int>& group : coupled_groups(t.a))
        q = convolution(q, determinant(submatrix(t.a, group)));
    Vector series{1};
    for (Vector v(t.stages(), 1); length(series) <= t.stages(); v = times(t.a, v))
        series.push_back(dot(t.b, v));
    Vector p = convolution(q, series);
    p.resize(series.size());

    // Rounded coefficients leave traces of higher powers. They show against Q, or against its trend.
    const int top = length(q) - 1;
    const double trend = top == 0 ? 0 : std::pow(magnitude(q[top]), 1.0 / top);
    for (int k = t.stages(); k > 0; --k) {
        const double scale = k <= top ? magnitude(q[k]) : std::pow(trend, k);
        if (magnitude(p[k]) > kNegligible * scale) break;
        p.pop_back();
    }
    return {p, q};
}

bool is_a_stable(const StabilityFunction& r) {
    return r.is_bounded_at_infinity() && is_bounded_on_axis(r) && !has_left_pole(r);
}

}  // namespace stiffrk::tableau
