#include "driver/steady/modes.hpp"

#include <numeric>

#include "jacobian/extrapolation.hpp"
#include "linear/lapack/routines.hpp"

namespace stiffrk {
namespace {

constexpr Index kMostVectors = 40;
/// From one shift to the next, if the vectors span the whole space, and if not.
constexpr double kWideRung = 1e4;
constexpr double kNarrowRung = 30;
/// Of an eigenvalue's size: a real part that counts, and the residual of a Ritz pair that does.
constexpr double kLeastShare = 1e-6;
constexpr double kMostResidual = 1e-8;

/// The vectors are in tolerances.
class Arnoldi {
  public:
    explicit Arnoldi(Work& work)
        : work_(work),
          n_(work.n),
          most_(std::min(n_, kMostVectors)),
          basis_((most_ + 1) * n_),
          room_(2 * work.stride) {}

    /// With the present factors. Returns the eigenvalues whose Ritz pairs have converged.
    std::vector<Mode> find(double shift) {
        const Index m = expand();
        const double last = hessenberg(m, m - 1);
        std::vector<double> real(m), imaginary(m), vectors(m * m), scratch(8 * m);
        const auto order = static_cast<LapackInt>(m), ld = static_cast<LapackInt>(most_ + 1),
                   room = 8 * order;
        LapackInt info = all_finite(hessenberg_.data(), std::ssize(hessenberg_)) ? 0 : 1;
        if (info == 0)
            dgeev_("N", "V", &order, hessenberg_.data(), &ld, real.data(), imaginary.data(), vectors.data(),
                   &order, vectors.data(), &order, scratch.data(), &room, &info, 1, 1);
        std::vector<Mode> modes;
        for (Index k = 0; k < m && info == 0; ++k) {
            const double* const vector = vectors.data() + k * m;
            const std::complex<double> value(real[k], imaginary[k]);
            const double residual =
                last * std::hypot(vector[m - 1], imaginary[k] > 0 ? vector[2 * m - 1] : 0);
            if (imaginary[k] < 0 || !(residual < kMostResidual * std::abs(value))) continue;
            const std::complex<double> eigenvalue = shift - 1.0 / value;
            modes.push_back({eigenvalue, eigenvalue.real() > -kLeastShare * std::abs(eigenvalue)
                                             ? largest(vector, m)
                                             : -1});
        }
        return modes;
    }

  private:
    double& hessenberg(Index i, Index j) { return hessenberg_[i + j * (most_ + 1)]; }
    double dot(const double* a, const double* b) const { return std::transform_reduce(a, a + n_, b, 0.0); }

    double normalise(double* v) const {
        const double length = std::sqrt(dot(v, v));
        for (Index i = 0; i < n_ && length > 0; ++i) v[i] /= length;
        return length;
    }

    /// Returns the number of vectors.
    Index expand() {
        hessenberg_.assign((most_ + 1) * most_, 0.0);
        for (Index i = 0; i < n_; ++i) basis_[i] = irregular(i) - 0.3;
        normalise(basis_.data());
        for (Index j = 0; j < most_; ++j) {
            double* const next = &basis_[(j + 1) * n_];
            double* const solved = room_.data() + work_.stride;
            for (Index i = 0; i < n_; ++i) room_[i] = basis_[j * n_ + i] / work_.weights[i];
            if (times_mass(work_.residual, room_.data(), solved) != solved)
                std::copy_n(room_.data(), n_, solved);
            work_.linear->solve_real(0, solved);
            for (Index i = 0; i < n_; ++i) next[i] = solved[i] * work_.weights[i];
            const double before = std::sqrt(dot(next, next));
            for (Index k = 0; k < 2 * (j + 1); ++k) {
                const double* const other = &basis_[k % (j + 1) * n_];
                const double share = dot(other, next);
                hessenberg(k % (j + 1), j) += share;
                for (Index i = 0; i < n_; ++i) next[i] -= share * other[i];
            }
            const double length = normalise(next);
            if (j + 1 == n_ || length <= kEpsilon * before) return j + 1;
            hessenberg(j + 1, j) = length;
        }
        return most_;
    }

    Index largest(const double* coefficients, Index m) const {
        std::vector<double> sum(n_);
        for (Index k = 0; k < m * n_; ++k) sum[k % n_] += coefficients[k / n_] * basis_[k];
        return std::ranges::max_element(sum, {}, [](double x) { return std::abs(x); }) - sum.begin();
    }

    const Work& work_;
    const Index n_;
    const Index most_;
    Buffer basis_;
    Buffer room_;
    std::vector<double> hessenberg_;
};

}  // namespace

/// Each shift answers for the modes of about its own size. The ladder ends once it is below all that were
/// seen, since the slowest modes are the first that a small shift shows.
Modes find_modes(Work& work, double slowest, double fastest) {
    const double rung = work.n <= kMostVectors ? kWideRung : kNarrowRung;
    Arnoldi arnoldi(work);
    Modes found;
    double next = fastest * irregular_share(0);
    while (next > slowest) {
        const double shift = next;
        next /= rung;
        if (work.linear->factor({.reals = 1, .values = {shift}}) != Factored::ok) continue;
        const std::vector<Mode> modes = arnoldi.find(shift);
        bool has_slower = modes.empty();
        for (const Mode& mode : modes) {
            const double size = std::abs(mode.eigenvalue), growth = mode.eigenvalue.real();
            const double least = std::max(kLeastShare * size, slowest);
            has_slower = has_slower || size < shift;
            if (size * rung < shift || size > shift * rung) continue;
            if (growth > least && (!found.growing || growth > found.growing->eigenvalue.real()))
                found.growing = mode;
            if (std::abs(growth) <= kLeastShare * size && kLeastShare * size > slowest) found.undamped = mode;
        }
        if (!has_slower) break;
    }
    return found;
}

}  // namespace stiffrk
