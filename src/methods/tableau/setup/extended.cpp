#include "methods/tableau/setup/extended.hpp"

#include <cmath>
#include <utility>

namespace stiffrk::tableau {
namespace {

/// x + y without error.
Extended exact_sum(double x, double y) {
    const double sum = x + y;
    const double y_part = sum - x;
    return {sum, (x - (sum - y_part)) + (y - y_part)};
}

}  // namespace

Extended operator+(Extended x, Extended y) {
    const Extended high = exact_sum(x.high, y.high);
    const Extended low = exact_sum(x.low, y.low);
    const Extended sum = exact_sum(high.high, high.low + low.high);
    return exact_sum(sum.high, sum.low + low.low);
}

Extended operator*(Extended x, Extended y) {
    // A plain product could be fused into the additions below, which need it rounded.
    const double product = std::fma(x.high, y.high, 0.0);
    return exact_sum(product, std::fma(x.high, y.high, -product) + (x.high * y.low + x.low * y.high));
}

Extended operator/(Extended x, Extended y) {
    Extended quotient = x.high / y.high;
    for (int pass = 0; pass < 2; ++pass) quotient += (x - quotient * y).high / y.high;
    return quotient;
}

Extended square_root(Extended x) {
    const Extended root = std::sqrt(x.high);
    return root + (x - root * root) / (2 * root);
}

Matrix zeros(int rows, int columns) { return Matrix(rows, Vector(columns)); }

Matrix identity(int size) {
    Matrix a = zeros(size, size);
    for (int i = 0; i < size; ++i) a[i][i] = 1;
    return a;
}

Matrix transposed(const Matrix& a) {
    Matrix result = zeros(a.empty() ? 0 : length(a[0]), length(a));
    for (int i = 0; i < length(a); ++i)
        for (int j = 0; j < length(a[i]); ++j) result[j][i] = a[i][j];
    return result;
}

Vector entries(const Vector& x, const std::vector<int>& indices) {
    Vector result(indices.size());
    for (int k = 0; k < length(indices); ++k) result[k] = x[indices[k]];
    return result;
}

Matrix submatrix(const Matrix& a, const std::vector<int>& indices) {
    Matrix result(indices.size());
    for (int k = 0; k < length(indices); ++k) result[k] = entries(a[indices[k]], indices);
    return result;
}

Extended dot(const Vector& x, const Vector& y) {
    Extended sum;
    for (int i = 0; i < length(x); ++i)
        if (x[i].high != 0) sum += x[i] * y[i];
    return sum;
}

Vector plus(Vector x, Extended factor, const Vector& y) {
    for (int i = 0; factor.high != 0 && i < length(y); ++i) x[i] += factor * y[i];
    return x;
}

Vector hadamard(Vector x, const Vector& y) {
    for (int i = 0; i < length(x); ++i) x[i] = x[i] * y[i];
    return x;
}

Vector times(const Matrix& a, const Vector& x) {
    Vector result(a.size());
    for (int i = 0; i < length(a); ++i) result[i] = dot(a[i], x);
    return result;
}

Vector times(const Vector& x, const Matrix& a) {
    Vector result(a.empty() ? 0 : a[0].size());
    for (int i = 0; i < length(a); ++i) result = plus(std::move(result), x[i], a[i]);
    return result;
}

Matrix times(const Matrix& a, const Matrix& b) {
    Matrix result(a.size());
    for (int i = 0; i < length(a); ++i) result[i] = times(a[i], b);
    return result;
}

double norm(const Vector& x) {
    double sum = 0;
    for (const Extended entry : x) sum += std::abs(entry.high);
    return sum;
}

double norm(const Matrix& a) {
    double largest = 0;
    for (const Vector& row : a)
        if (const double sum = norm(row); std::isnan(sum) || sum > largest) largest = sum;
    return largest;
}

std::optional<Matrix> inverse(const Matrix& a, double largest_condition) {
    const int size = length(a);
    Matrix left = a;
    Matrix right = identity(size);
    for (int k = 0; k < size; ++k) {
        int pivot = k;
        for (int i = k + 1; i < size; ++i)
            if (std::abs(left[i][k].high) > std::abs(left[pivot][k].high)) pivot = i;
        if (left[pivot][k].high == 0) return std::nullopt;
        left[k].swap(left[pivot]);
        right[k].swap(right[pivot]);
        const Extended reciprocal = 1 / left[k][k];
        left[k] = plus(Vector(size), reciprocal, left[k]);
        right[k] = plus(Vector(size), reciprocal, right[k]);
        for (int i = 0; i < size; ++i) {
            if (i == k) continue;
            const Extended factor = -left[i][k];
            left[i] = plus(std::move(left[i]), factor, left[k]);
            right[i] = plus(std::move(right[i]), factor, right[k]);
        }
    }
    if (!(norm(a) * norm(right) <= largest_condition)) return std::nullopt;
    return right;
}

std::vector<double> rounded(const Vector& x) { return rounded(Matrix{x}); }

std::vector<double> rounded(const Matrix& a) {
    std::vector<double> result;
    for (const Vector& row : a)
        for (const Extended entry : row) result.push_back(entry.high);
    return result;
}

Extended value_at(const Vector& polynomial, Extended x) {
    Extended value;
    for (int k = length(polynomial) - 1; k >= 0; --k) value = polynomial[k] + x * value;
    return value;
}

Vector derivative(const Vector& polynomial) {
    Vector result;
    for (int k = 1; k < length(polynomial); ++k) result.push_back(k * polynomial[k]);
    return result;
}

Vector convolution(const Vector& p, const Vector& q) {
    Vector result(p.size() + q.size() - 1);
    for (int i = 0; i < length(p); ++i)
        for (int j = 0; j < length(q); ++j) result[i + j] += p[i] * q[j];
    return result;
}

// Between two sign changes of its derivative a polynomial is monotonic. Bisection then narrows a zero down
// until Newton's method can finish.
Vector sign_changes(const Vector& polynomial, double from, double to) {
    if (length(polynomial) < 2) return {};
    const Vector slope = derivative(polynomial);
    Vector ends = sign_changes(slope, from, to);
    ends.push_back(to);
    const auto is_negative = [&](double x) { return value_at(polynomial, x).high < 0; };

    Vector result;
    for (const Extended end : ends) {
        double left = std::exchange(from, end.high);
        double right = end.high;
        const bool rising = is_negative(left);
        if (rising == is_negative(right)) continue;
        for (int pass = 0; pass < 400 && right - left > 1e-9 * std::abs(right); ++pass) {
            const double middle = (left + right) / 2;
            (is_negative(middle) == rising ? left : right) = middle;
        }
        Extended x = (left + right) / 2;
        for (int pass = 0; pass < 3; ++pass) {
            const Extended change = value_at(polynomial, x) / value_at(slope, x);
            if (std::abs(change.high) <= right - left) x -= change;
        }
        result.push_back(x);
    }
    return result;
}

}  // namespace stiffrk::tableau
