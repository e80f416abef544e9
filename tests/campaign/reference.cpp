#include "reference.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <string>

namespace stiffrk::campaign {
namespace {

constexpr int kStages = 5;
constexpr double kGamma = 0.25;
constexpr std::array<std::array<double, kStages - 1>, kStages> kBelowDiagonal{
    {{},
     {1.0 / 2},
     {17.0 / 50, -1.0 / 25},
     {371.0 / 1360, -137.0 / 2720, 15.0 / 544},
     {25.0 / 24, -49.0 / 48, 125.0 / 16, -85.0 / 12}}};

/// A band matrix with room for the fill of row swaps.
class Band {
  public:
    Band(int n, int width) : n_(n), width_(width), entries_(static_cast<size_t>(n) * (3 * width + 1)) {}

    double& operator()(int i, int j) { return entries_[i * 3 * width_ + j + width_]; }
    void clear() { std::ranges::fill(entries_, 0); }

    /// Overwrites b with the solution, and the matrix with rubbish.
    void solve(Vector& b) {
        Band& a = *this;
        for (int k = 0; k < n_; ++k) {
            const int rows = std::min(n_, k + width_ + 1), columns = std::min(n_, k + 2 * width_ + 1);
            int pivot = k;
            for (int i = k + 1; i < rows; ++i) pivot = std::abs(a(i, k)) > std::abs(a(pivot, k)) ? i : pivot;
            for (int j = k; j < columns; ++j) std::swap(a(k, j), a(pivot, j));
            std::swap(b[k], b[pivot]);
            for (int i = k + 1; i < rows; ++i) {
                const double multiplier = a(i, k) / a(k, k);
                for (int j = k + 1; j < columns; ++j) a(i, j) -= multiplier * a(k, j);
                b[i] -= multiplier * b[k];
            }
        }
        for (int i = n_ - 1; i >= 0; --i) {
            for (int j = i + 1; j < std::min(n_, i + 2 * width_ + 1); ++j) b[i] -= a(i, j) * b[j];
            b[i] /= a(i, i);
        }
    }

  private:
    int n_, width_;
    Vector entries_;
};

class Integrator {
  public:
    Integrator(const Family& family, const Member& member, double rtol)
        : family_(family),
          p_(member.p.data()),
          n_(static_cast<int>(member.y0.size())),
          rtol_(rtol),
          matrix_(n_, family.bandwidth),
          known_(n_),
          residual_(n_) {
        slopes_.fill(Vector(n_));
    }

    /// The largest |v_i| in tolerances; infinite for NaN.
    double size(const Vector& v, const Vector& y) const {
        double largest = 0;
        for (int i = 0; i < n_; ++i) {
            if (std::isnan(v[i])) return INFINITY;
            largest = std::max(largest, std::abs(v[i]) / (rtol_ * (family_.atol_over_rtol + std::abs(y[i]))));
        }
        return largest;
    }

    bool step(double t, double h, Vector& y) {
        const Vector start = y;
        for (int s = 0; s < kStages; ++s) {
            const auto& row = kBelowDiagonal[s];
            for (int i = 0; i < n_; ++i) {
                known_[i] = start[i];
                for (int k = 0; k < s; ++k) known_[i] += h * row[k] * slopes_[k][i];
                y[i] = known_[i] + (s > 0 ? h * kGamma * slopes_[s - 1][i] : 0);
            }
            if (!solve_stage(t + h * std::accumulate(row.begin(), row.end(), kGamma), h * kGamma, y))
                return false;
            for (int i = 0; i < n_; ++i) slopes_[s][i] = (y[i] - known_[i]) / (h * kGamma);
        }
        return true;
    }

  private:
    /// M (y - known) / tau = f(t, y)
    bool solve_stage(double t, double tau, Vector& y) {
        for (int pass = 0; pass < 12; ++pass) {
            family_.f(n_, t, y.data(), p_, residual_.data());
            matrix_.clear();
            family_.differentiate(n_, t, y.data(), p_, [&](int i, int j, double entry) {
                const double m = family_.mass_entry(n_, i, j) / tau;
                matrix_(i, j) = m - entry;
                residual_[i] -= m * (y[j] - known_[j]);
            });
            matrix_.solve(residual_);
            for (int i = 0; i < n_; ++i) y[i] += residual_[i];
            const double change = size(residual_, y);
            if (change < 0.1 || std::isinf(change)) return change < 0.1;
        }
        return false;
    }

    const Family& family_;
    const double* p_;
    int n_;
    double rtol_;
    Band matrix_;
    Vector known_, residual_;
    std::array<Vector, kStages> slopes_;
};

}  // namespace

double Path::at(double t, int i) const {
    const auto k = std::lower_bound(times.begin() + 1, times.end() - 1, t) - times.begin();
    const double share = (t - times[k - 1]) / (times[k] - times[k - 1]);
    return (1 - share) * states[k - 1][i] + share * states[k][i];
}

Path solve_tightly(const Family& family, const Member& member, double rtol) {
    constexpr int kMostAttempts = 1'000'000;
    Integrator integrator(family, member, rtol);
    Path path{{0}, {member.y0}};
    double h = 1e-6 * family.t_end;
    for (int landing = 1, attempt = 0; landing <= family.landings + family.landings / 100; ++attempt) {
        const double t = path.times.back(), target = family.t_end * landing / family.landings;
        const bool lands = t + 1.1 * h >= target;
        const double end = lands ? target : t + h, length = end - t;
        if (attempt == kMostAttempts || length == 0)
            throw std::runtime_error(std::string(family.name) + ": no reference beyond " + std::to_string(t));
        Vector whole = path.states.back(), halves = whole;
        double error = INFINITY;
        const double lead_in = family.has_corners ? length / 512 : 0;
        if (integrator.step(t, length, whole) && (lead_in == 0 || integrator.step(t, lead_in, halves)) &&
            integrator.step(t + lead_in, length / 2 - lead_in, halves) &&
            integrator.step(t + length / 2, length / 2, halves)) {
            std::ranges::transform(whole, halves, whole.begin(), std::minus());
            error = integrator.size(whole, halves);
        }
        h = length * std::clamp(0.8 * std::pow(error, -0.2), 0.2, 4.0);
        if (error > 1) continue;
        path.times.push_back(end);
        path.states.push_back(halves);
        landing += lands ? 1 : 0;
    }
    return path;
}

}  // namespace stiffrk::campaign
