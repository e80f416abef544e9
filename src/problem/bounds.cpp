#include "problem/bounds.hpp"

#include <utility>

namespace stiffrk {
namespace {

/// Where f is taken for its limit from above. Products with ordinary numbers are still normal numbers.
constexpr double kJustAbove = 1e-200;
/// What that changes in a continuous f, or in its J, is less than this, even under a square root.
constexpr double kTrace = 1e-90;
/// The top of a layer, in atols. Newton's iteration cannot resolve much less.
constexpr double kLayer = 0.25;
/// The foot of a layer is this share of it. Beyond the foot, f changes 7 times as much as within it if it is
/// linear, and 1.8 times under a square root.
constexpr double kFoot = 0.125;
constexpr double kMostChangeBeyondFoot = 2.5;
/// The balance is sought within so many halvings of the layer, by so many bisections of the exponent. The
/// last bracket is 1e-4 wide, relatively, and interpolation in it errs by the square of that.
constexpr double kOctaves = 128;
constexpr int kBisections = 20;
/// The outflow of one component may feed another. Each sweep settles at least one of such a chain.
constexpr int kMostSweeps = 32;
/// They stop at an inflow below this share of the largest, since diffusion would hand it on for ever.
constexpr double kLeastInflowShare = 1e-9;

}  // namespace

int evaluate_within(Bounds& bounds, int count, const UserTime* t, double* y, const double* slope, double* f,
                    Index stride) {
    return bounds.evaluate(count, t, y, slope, f, stride);
}

Bounds::Bounds(const Problem& problem, std::vector<Index> components)
    : problem_(problem),
      n_(problem.pencil.size()),
      components_(std::move(components)),
      states_(n_),
      equations_(n_),
      row_lengths_(n_) {}

void Bounds::reset(double direction, const Tolerances& tolerances) {
    for (const Index i : components_) layers_[i] = std::max(kLayer * tolerances.atol(i), kJustAbove);
    direction_ = direction;
    std::ranges::fill(states_, State::untouched);
    read_mass();
}

void Bounds::read_mass() {
    const MatrixView& mass = problem_.pencil.mass;
    std::ranges::fill(row_lengths_, 0);
    mass.for_each_entry([&](Index i, Index, double m) { row_lengths_[i] += m != 0 ? 1 : 0; });
    for (const Index j : components_) {
        equations_[j] = {j, direction_};
        if (!mass.exists()) continue;
        int count = 0;
        for_each_in_column(mass, j, [&](Index i, double m) {
            if (m != 0 && ++count == 1) equations_[j] = {i, row_lengths_[i] == 1 ? direction_ / m : 0};
        });
        if (count != 1) equations_[j] = {count == 0 ? kNoRow : kSeveralRows};
    }
}

/// Whether the user's f can be given y as it is.
bool Bounds::is_plain(const double* y) const {
    return std::ranges::none_of(components_, [&](Index i) {
        return states_[i] == State::untouched ? y[i] < 0 : states_[i] == State::resting || y[i] <= 0;
    });
}

/// Sets point_ to y, with zero for the resting components, and overshoots mirrored and stretched.
void Bounds::project(const double* y, double stretch) {
    std::copy_n(y, n_, point_);
    for (const Index i : components_) {
        if (rests(i))
            point_[i] = 0;
        else if (y[i] < 0 || (y[i] == 0 && states_[i] == State::free))
            point_[i] = std::max(-stretch * y[i], kJustAbove);
    }
}

/// A call of the user's f at point_, beyond the one that the stepper has counted.
int Bounds::call(const Point& at, double* f) {
    ++problem_.system->extra_calls;
    return problem_.system->user_rhs(1, &at.t, point_, at.slope, f, 0);
}

int Bounds::evaluate(int count, const UserTime* t, double* y, const double* slope, double* f, Index stride) {
    const System& system = *problem_.system;
    bool plain = true;
    for (int k = 0; k < count && plain; ++k) plain = is_plain(y + k * stride);
    if (plain) return system.user_rhs(count, t, y, slope, f, stride);

    for (Index k = 0, at = 0; k < count; ++k, at += stride)
        if (const int code = evaluate_one({t[k], y + at, slope != nullptr ? slope + at : nullptr}, f + at))
            return code;
    return 0;
}

int Bounds::evaluate_one(const Point& at, double* f) {
    project(at.y, 1);
    if (const int code = problem_.system->user_rhs(1, &at.t, point_, at.slope, f, 0)) return code;
    std::copy_n(f, n_, base_f_);
    if (std::ranges::any_of(components_, [&](Index i) { return at.y[i] < 0 && !rests(i); })) {
        project(at.y, 3);
        if (const int code = call(at, other_f_)) return code;
        for (Index i = 0; i < n_; ++i) f[i] += base_f_[i] - other_f_[i];
    }
    return balance(at, f);
}

/// Adds to f, or takes from it, what changes when component i rises until its outflow matches inflows_[i].
/// Beyond the layer's capacity that is extrapolated up to twice as much, so that f is smooth where the
/// component leaves.
int Bounds::add_outflow(const Point& at, Index i, double sign, double* f) {
    const auto evaluate_at_height = [&](double height, double* result) {
        project(at.y, 1);
        point_[i] = height;
        return call(at, result);
    };
    const double inflow = inflows_[i];
    std::copy_n(base_f_, n_, low_f_);
    if (const int code = evaluate_at_height(layers_[i], high_f_)) return code;
    capacities_[i] = drop(i, high_f_);
    if (!(capacities_[i] > 0)) return 0;
    double low = -kOctaves;
    double high = 0;
    for (int k = 0; k <= kBisections && inflow < capacities_[i] && low < high; ++k) {
        const double middle = k == 0 ? low : (low + high) / 2;
        if (const int code = evaluate_at_height(layers_[i] * std::exp2(middle), other_f_)) return code;
        const bool suffices = drop(i, other_f_) >= inflow;
        (suffices ? high : low) = middle;
        std::swap(suffices ? high_f_ : low_f_, other_f_);
    }
    const double share = std::min(2.0, (inflow - drop(i, low_f_)) / (drop(i, high_f_) - drop(i, low_f_)));
    for (Index j = 0; j < n_; ++j) f[j] += sign * (low_f_[j] - base_f_[j] + share * (high_f_[j] - low_f_[j]));
    return 0;
}

/// Meets the inflow of each resting component. Its variable then falls while the layer has capacity to spare,
/// and else rises.
int Bounds::balance(const Point& at, double* f) {
    const auto inflow = [&](Index i) { return rests(i) && can_rest(i) ? push(i, f) : 0; };
    double largest = 0;
    for (const Index i : components_) largest = std::max(largest, inflow(i));
    if (largest == 0) return 0;
    // Most often nothing holds them back, and one call shows that for all.
    project(at.y, 1);
    for (const Index i : components_) {
        if (inflow(i) > 0) point_[i] = layers_[i];
        inflows_[i] = 0;
    }
    if (const int code = call(at, other_f_)) return code;
    bool changed = std::ranges::any_of(
        components_, [&](Index i) { return inflow(i) > 0 && inflow(i) < 2 * drop(i, other_f_); });

    for (int sweep = 0; sweep < kMostSweeps && std::exchange(changed, false); ++sweep) {
        for (const Index i : components_) {
            const double more = inflow(i);
            if (!(more > 0)) continue;
            if (more < kLeastInflowShare * largest && (inflows_[i] > 0 || push(i, base_f_) <= 0)) continue;
            if (const int code = inflows_[i] > 0 ? add_outflow(at, i, -1, f) : 0) return code;
            inflows_[i] += more;
            if (const int code = add_outflow(at, i, 1, f)) return code;
            f[equations_[i].row] = 0;
            changed = true;
        }
    }
    for (const Index i : components_) {
        if (inflows_[i] == 0) continue;
        const double excess = inflows_[i] < 2 * capacities_[i] ? inflows_[i] / capacities_[i] - 1 : 1;
        f[equations_[i].row] = inflows_[i] * excess / equations_[i].per_mass;
    }
    return 0;
}

int Bounds::measure_layers(double tau, const double* y, const std::vector<Index>& listed) {
    if (listed.empty()) return 0;
    for (const auto& [height, f] : {std::pair{0.0, base_f_}, {kFoot, low_f_}, {1.0, high_f_}}) {
        project(y, 1);
        for (const Index i : listed) point_[i] = height * layers_[i];
        if (const int code = call(accepted(tau, y), f)) return code;
    }
    return 0;
}

int Bounds::keep_layered(double tau, const double* y, std::vector<Index>& listed) {
    if (const int code = measure_layers(tau, y, listed)) {
        listed.clear();
        return code;
    }
    std::erase_if(listed, [&](Index i) {
        const double within = drop(i, low_f_);
        const bool is_felt = within > kRootEpsilon * std::abs(push(i, base_f_));
        return !(is_felt && drop(i, high_f_) - within < kMostChangeBeyondFoot * within);
    });
    return 0;
}

int Bounds::keep_rising(double tau, const double* y, std::vector<Index>& listed) {
    if (listed.empty()) return 0;
    ++problem_.system->extra_calls;
    const int code = evaluate_one(accepted(tau, y), inside_f_);
    std::erase_if(listed, [&](Index i) { return code != 0 || !(push(i, inside_f_) > 0); });
    return code;
}

/// A difference from zero itself would straddle a jump.
bool Bounds::move_inside(JacobianPoint& point, bool by_differences) {
    if (std::ranges::none_of(components_, [&](Index i) { return rests(i) || point.y[i] <= 0; })) return false;
    std::copy_n(point.y, n_, inside_);
    for (const Index i : components_)
        inside_[i] = rests(i) ? 0 : std::max(std::abs(point.y[i]), by_differences ? kJustAbove : 0);
    point.y = inside_;
    return true;
}

int Bounds::evaluate_at(JacobianPoint& point) {
    point.f0 = inside_f_;
    return problem_.system->extra_rhs(point.t, point.y, point.slope, inside_f_);
}

/// Also removes the traces of kJustAbove, lest they move a component that is exactly zero.
void Bounds::hold_columns(const MatrixView& jacobian) const {
    for (Index j = 0; j < n_; ++j)
        for_each_in_column(jacobian, j, [&](Index i, double& entry) {
            if (rests(j) || (inside_[i] == kJustAbove && std::abs(entry) < kTrace)) entry = 0;
        });
}

const double* Bounds::without_resting(const double* v, double* room) const {
    for (Index i = 0; i < n_; ++i) room[i] = rests(i) ? 0 : v[i];
    return room;
}

}  // namespace stiffrk
