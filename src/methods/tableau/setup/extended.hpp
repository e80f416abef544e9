// Numbers of about 32 digits, and the little algebra on them that setting up a method needs.
#pragma once

#include <optional>
#include <vector>

namespace stiffrk::tableau {

/// The unevaluated sum of two doubles. Unlike long double, it has the same precision on every platform.
struct Extended {
    double high = 0;  ///< the nearest double
    double low = 0;

    constexpr Extended() = default;
    constexpr Extended(double value, double rest = 0) : high(value), low(rest) {}
    Extended operator-() const { return {-high, -low}; }
};

Extended operator+(Extended x, Extended y);
Extended operator*(Extended x, Extended y);
Extended operator/(Extended x, Extended y);
inline Extended operator-(Extended x, Extended y) { return x + -y; }
inline Extended& operator+=(Extended& x, Extended y) { return x = x + y; }
inline Extended& operator-=(Extended& x, Extended y) { return x = x - y; }
Extended square_root(Extended x);

using Vector = std::vector<Extended>;
using Matrix = std::vector<Vector>;  ///< by rows

template <class Container>
int length(const Container& container) {
    return static_cast<int>(container.size());
}

Matrix zeros(int rows, int columns);
Matrix identity(int size);
Matrix transposed(const Matrix& a);
/// The rows and columns with these numbers.
Matrix submatrix(const Matrix& a, const std::vector<int>& indices);
Vector entries(const Vector& x, const std::vector<int>& indices);

Extended dot(const Vector& x, const Vector& y);
/// x + factor y
Vector plus(Vector x, Extended factor, const Vector& y);
/// Entry by entry.
Vector hadamard(Vector x, const Vector& y);
Vector times(const Matrix& a, const Vector& x);
Vector times(const Vector& x, const Matrix& a);
Matrix times(const Matrix& a, const Matrix& b);

/// The sum of the magnitudes, and the largest such sum of a row.
double norm(const Vector& x);
double norm(const Matrix& a);
/// Nothing if the condition number is above the limit.
std::optional<Matrix> inverse(const Matrix& a, double largest_condition = 1e30);

std::vector<double> rounded(const Vector& x);
/// Row after row.
std::vector<double> rounded(const Matrix& a);

// A polynomial is the vector of its coefficients, from x^0 up.

Extended value_at(const Vector& polynomial, Extended x);
Vector derivative(const Vector& polynomial);
Vector convolution(const Vector& p, const Vector& q);
/// The points between `from` and `to` where the polynomial changes sign, in rising order.
Vector sign_changes(const Vector& polynomial, double from, double to);

}  // namespace stiffrk::tableau
