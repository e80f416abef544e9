// The weights w(x) of u(x) = y + sum_j w_j(x) (Y_j - y) must meet, for the trees t of order rho <= k,
//     w . A phi(t) = x^rho / density(t)                 for order k in the non-stiff components,
// and for those of order rho <= k + 1,
//     w . phi(t) = rho x^(rho - 1) / density(t)         for order k in the stiff and the algebraic ones.
// The conditions are added order by order while they can be met with small weights, and the least solution is
// taken. For one step of a collocation method this is the polynomial through the stages.
#include "methods/tableau/setup/interpolant.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "methods/tableau/setup/order.hpp"

namespace stiffrk::tableau {
namespace {

/// Beyond the stage order, a higher order is not worth weights whose magnitudes add up to more than this.
constexpr double kLargestWeights = 12;
/// The stages of the whole step are less accurate than those of its halves, and so cost more to use.
constexpr double kWholeStepShare = 1.0 / 8;

/// The least solution of a growing set of linear conditions, by Gram and Schmidt.
class LeastWeights {
  public:
    explicit LeastWeights(Vector shares) : shares_(std::move(shares)) {}

    /// Adds w . row = factor x^exponent. False if that contradicts the earlier conditions.
    bool require(const Vector& row, Extended factor, int exponent) {
        Vector direction = hadamard(row, shares_);
        Vector target(kMaxDegree + 1);
        target[exponent] = factor;
        const double size = norm(direction);
        for (int l = 0; l < length(directions_); ++l) {
            const Extended overlap = dot(direction, directions_[l]);
            direction = plus(std::move(direction), -overlap, directions_[l]);
            target = plus(std::move(target), -overlap, amounts_[l]);
        }
        if (!(norm(direction) > 1e-13 * size)) return norm(target) <= 1e-7 * factor.high;
        const Extended reciprocal = 1 / square_root(dot(direction, direction));
        directions_.push_back(plus(Vector(row.size()), reciprocal, direction));
        amounts_.push_back(plus(Vector(target.size()), reciprocal, target));
        return true;
    }

    /// The largest sum of the magnitudes of w(x).
    double size() const {
        double largest = 0;
        for (int k = 1; k < 8; ++k) {
            Vector values;
            for (const Vector& amount : amounts_) values.push_back(value_at(amount, k / 8.0));
            largest = std::max(largest, norm(weights_for(values)));
        }
        return largest;
    }

    /// Returns w(node), and replaces w(x) by (w(x) - w(node)) / (x - node).
    Vector divide(double node) {
        Vector values;
        for (Vector& amount : amounts_) {
            for (int k = length(amount) - 2; k >= 0; --k) amount[k] += node * amount[k + 1];
            values.push_back(amount.front());
            amount.erase(amount.begin());
        }
        return weights_for(values);
    }

  private:
    Vector weights_for(const Vector& values) const {
        return values.empty() ? Vector(shares_.size()) : hadamard(times(values, directions_), shares_);
    }

    Vector shares_;      ///< how freely each stage may be used
    Matrix directions_;  ///< orthonormal
    Matrix amounts_;     ///< of each direction, as a polynomial in x
};

/// Chebyshev's extreme points from 1 to 0, with 0 moved to second place.
std::vector<double> newton_nodes(int degree) {
    std::vector<double> nodes{1, 0};
    for (int k = 1; k < degree; ++k) nodes.push_back((1 + std::cos(std::numbers::pi * k / degree)) / 2);
    return nodes;
}

/// `spans` holds the length of the step to which each stage belongs.
Interpolant fit(const Tableau& t, Vector shares, const Vector& spans, int order) {
    bool implicit = false;
    Vector implicit_shares(shares.size());
    for (int i = 0; i < t.stages(); ++i) {
        // The stages are ordered, so an explicit one has nothing on or right of the diagonal.
        if (norm(Vector(t.a[i].begin() + i, t.a[i].end())) == 0) continue;
        implicit = true;
        implicit_shares[i] = shares[i];
    }
    LeastWeights best(implicit ? std::move(implicit_shares) : std::move(shares));

    const int q = condition_c(t);
    const int most = std::min({order, std::max(q + 3, 7), kMaxDegree});
    Forest forest(t);
    std::vector<Tree> trees = forest.grow();
    const auto improve = [&](int k, bool stiff) {
        LeastWeights trial = best;
        for (const Tree& tree : trees) {
            const Vector row = stiff ? tree.phi : implicit ? tree.a_phi : hadamard(tree.phi, spans);
            if (!trial.require(row, Extended(stiff ? k + 1 : 1) / tree.density, k)) return false;
        }
        if (k > q && !(trial.size() <= kLargestWeights)) return false;
        best = std::move(trial);
        return true;
    };
    Interpolant result{.vectors = t.stages()};
    for (int k = 1; k <= most && improve(k, false); ++k) {
        result.degree = k;
        trees = forest.grow();
        if (implicit && !improve(k, true)) break;
    }

    result.nodes = newton_nodes(result.degree);
    Matrix blocks;
    for (const double node : result.nodes) blocks.push_back(best.divide(node));
    result.weights = rounded(Matrix(blocks.begin() + 2, blocks.end()));
    return result;
}

}  // namespace

Interpolant::Basis Interpolant::values_at(double x) const {
    Basis values{1};
    for (int k = 0; k < degree; ++k) values[k + 1] = values[k] * (x - nodes[k]);
    return values;
}

Interpolant::Basis Interpolant::slopes_at(double x) const {
    const Basis values = values_at(x);
    Basis slopes{};
    for (int k = 0; k < degree; ++k) slopes[k + 1] = slopes[k] * (x - nodes[k]) + values[k];
    return slopes;
}

Interpolant fit_single_step(const Tableau& tableau, int order) {
    const Vector ones(tableau.stages(), 1);
    return fit(tableau, ones, ones, order);
}

// The three steps together are one Runge-Kutta method of 3 s stages.
Interpolant fit_doubled_step(const Tableau& tableau, int order) {
    const int s = tableau.stages();
    Tableau all{zeros(3 * s, 3 * s), Vector(s + s + s), {}};
    Vector shares;
    Vector spans;
    for (int part = 0; part < 3; ++part) {
        const double span = part == 0 ? 1 : 0.5;
        for (int i = 0; i < s; ++i) {
            Vector& row = all.a[part * s + i];
            for (int j = 0; j < s; ++j) {
                row[part * s + j] = span * tableau.a[i][j];
                if (part == 2) row[s + j] = span * tableau.b[j];
            }
            all.c.push_back((part == 2 ? 0.5 : 0) + span * tableau.c[i]);
            shares.push_back(part == 0 ? kWholeStepShare : 1);
            spans.push_back(span);
        }
    }
    return fit(all, shares, spans, order);
}

}  // namespace stiffrk::tableau
