// The small least-squares problem of GMRES for one system: min |beta e_1 - H y|, by Givens rotations.
#pragma once

#include <array>
#include <cmath>
#include <complex>

#include "linear/core/tuning.hpp"

namespace stiffrk {

class Projection {
  public:
    using Complex = std::complex<double>;
    using Column = std::array<Complex, tuning::kRestartLength + 1>;

    void begin(double beta) {
        size_ = 0;
        gain_ = 0;
        tails_[0] = beta;
    }

    /// Appends h, with the real `below` under it.
    void add_column(Column h, double below) {
        const int j = size_++;
        for (int i = 0; i < j; ++i) {
            const Complex upper = std::conj(cosines_[i]) * h[i] + sines_[i] * h[i + 1];
            h[i + 1] = cosines_[i] * h[i + 1] - sines_[i] * h[i];
            h[i] = upper;
        }
        const double pivot = std::sqrt(std::norm(h[j]) + below * below);
        cosines_[j] = h[j] / pivot;
        sines_[j] = below / pivot;
        tails_[j + 1] = -sines_[j] * tails_[j];
        // Only the inverse of the triangular factor R is kept.
        Column& inverse = inverse_[j] = {};
        for (int k = 0; k < j; ++k)
            for (int i = 0; i <= k; ++i) inverse[i] -= inverse_[k][i] * h[k] / pivot;
        inverse[j] = 1 / pivot;
        gain_ = std::max(gain_, length(inverse));
    }

    int size() const { return size_; }
    double residual() const { return std::abs(tails_[size_]); }
    double reduction() const { return tails_[0] > 0 ? residual() / tails_[0] : 0; }
    /// The most that the inverse has been seen to magnify a vector.
    double gain() const { return gain_; }

    Column solution() const {
        Column y{};
        for (int k = 0; k < size_; ++k)
            for (int i = 0; i <= k; ++i) y[i] += inverse_[k][i] * (std::conj(cosines_[k]) * tails_[k]);
        return y;
    }
    /// beta e_1 - H y
    Column remainder() const {
        Column r{};
        r[size_] = tails_[size_];
        for (int i = size_ - 1; i >= 0; --i) {
            r[i] = -sines_[i] * r[i + 1];
            r[i + 1] *= std::conj(cosines_[i]);
        }
        return r;
    }

    static double length(const Column& v) {
        double square = 0;
        for (const Complex z : v) square += std::norm(z);
        return std::sqrt(square);
    }

  private:
    using Reals = std::array<double, tuning::kRestartLength + 1>;
    int size_ = 0;
    Column cosines_{};
    Reals sines_{};
    Reals tails_{};  ///< the last entry of the rotated right-hand side, after each column
    double gain_ = 0;
    std::array<Column, tuning::kRestartLength> inverse_{};
};

}  // namespace stiffrk
