#include "driver/derivatives/front_finder.hpp"

namespace stiffrk {
namespace {

constexpr Index kSamples = 5;
/// Of a step: the way over which the rate of f is taken at a stage, if t resolves that.
constexpr double kSecantShare = 0x1p-12;
/// A change of f stands out if it is this many times that of its neighbours, and this many times the noise.
constexpr double kContrast = 8;
constexpr double kAboveNoise = 128;
constexpr double kNegligibleMove = 1e-3;  // in tolerances
/// A change that outlasts so many halvings of a step is a jump.
constexpr int kHalvings = 47;

}  // namespace

FrontFinder::FrontFinder(const ColumnTable& columns, Linearisation& f, Index n)
    : columns_(columns),
      f_(f),
      n_(n),
      pool_(kSamples + 2, padded(n)),
      samples_(pool_.take(kSamples)),
      floors_(pool_.take()),
      moved_(pool_.take()) {
    rows_.reserve(n);
}

/// A change of f is no front if it is harmless, or noise, or if a move of y far within the tolerances makes
/// as much. One side of such a move may hold the front, so the smaller counts. The first sample is f at the
/// start.
int FrontFinder::find_floors(const double* harmless) {
    const Index stride = padded(n_);
    for (Index i = 0; i < n_; ++i) moved_[i] = kNegligibleMove * irregular_share(i) * columns_.tolerance(i);
    std::fill_n(floors_, n_, INFINITY);
    double* const moved_f = samples_ + stride;
    for (const double side : {1.0, -1.0}) {
        const int code = f_.evaluate(at_, moved_f, {.y = moved_}, side);
        if (code < 0) return code;
        for (Index i = 0; i < n_ && code == 0; ++i)
            floors_[i] = std::min(floors_[i], std::abs(moved_f[i] - samples_[i]));
    }
    for (Index i = 0; i < n_; ++i)
        floors_[i] = (std::isinf(floors_[i]) ? 0 : floors_[i]) + kAboveNoise * f_.noise()[i] +
                     kNegligibleMove * harmless[i];
    return 0;
}

// By the mean value theorem, the change of f over a smooth step is within the range that its rates at the
// stages give, or near it.
int FrontFinder::search(const Operands& at, const Operands& direction, double length,
                        std::span<const Stage> stages, const double* harmless) {
    const Index stride = padded(n_);
    double* const here = samples_ + stride;
    double* const behind = here + stride;
    double* const least = behind + stride;
    double* const most = least + stride;
    at_ = at, direction_ = direction, kind_ = Kind::none;
    int code = f_.evaluate(at, samples_);
    if (code == 0) code = find_floors(harmless);
    const double share =
        std::clamp(kAboveNoise * kEpsilon * std::abs(at.t / length), kSecantShare, 1 / kContrast);
    std::fill_n(least, n_, INFINITY);
    std::fill_n(most, n_, -INFINITY);
    for (const Stage& stage : stages) {
        if (code == 0) code = f_.evaluate(stage.at, here);
        if (code == 0) code = f_.evaluate(stage.at, behind, {direction.t, stage.slope}, -share * length);
        for (Index i = 0; i < n_; ++i) {
            const double change = (here[i] - behind[i]) / share;
            least[i] = std::min(least[i], change), most[i] = std::max(most[i], change);
        }
    }
    double best = 1, excess = 0, usual = 0;
    for (Index i = 0; i < n_ && code == 0; ++i) {
        const double middle = (least[i] + most[i]) / 2, unexplained = here[i] - samples_[i] - middle;
        const double level = kContrast * (most[i] - middle) + f_.noise()[i] / share + floors_[i];
        if (!(std::abs(unexplained) > best * level)) continue;
        best = std::abs(unexplained) / std::max(level, kEpsilon * std::abs(unexplained));
        row_ = i, excess = unexplained, usual = middle;
    }
    if (excess == 0) return std::min(code, 0);
    rows_.assign(1, row_);
    centre_ = half_width_ = length / 2;
    return narrow(excess, usual / length);
}

/// Bisects for as long as one half holds most of what the change of f has beyond its usual slope.
int FrontFinder::narrow(double excess, double slope) {
    const auto rest = [&](double x, double& value) {
        const int code = f_.evaluate(at_, samples_, direction_, x);
        value = samples_[row_] - slope * x;
        return code;
    };
    double left = 0, middle = 0, right = 0;
    int code = rest(centre_ - half_width_, left);
    if (code == 0) code = rest(centre_ + half_width_, right);
    int halvings = 0;
    for (; code == 0 && halvings < kHalvings; ++halvings) {
        code = rest(centre_, middle);
        const bool is_left = (middle - left) / excess > (right - middle) / excess;
        if ((is_left ? middle - left : right - middle) / excess < 0.5) break;
        half_width_ /= 2;
        centre_ += is_left ? -half_width_ : half_width_;
        (is_left ? right : left) = middle;
    }
    kind_ = code != 0 ? Kind::none : halvings == kHalvings ? Kind::jump : Kind::steep;
    return std::min(code, 0);
}

int FrontFinder::test(const Operands& at, const Operands& direction, double half_width) {
    const Index stride = padded(n_);
    at_ = at, direction_ = direction, kind_ = Kind::none;
    centre_ = 0, half_width_ = half_width;
    for (int k = 0; k < 4; ++k)
        if (const int code = f_.evaluate(at, samples_ + k * stride, direction, (2 * k - 3) * half_width))
            return std::min(code, 0);
    // The noise of f may come from a component that stands still. Then a far longer way shows none.
    constexpr double kFar = 512;
    double* const far = samples_ + 4 * stride;
    const int far_code = f_.evaluate(at, far, direction, -kFar * half_width);
    if (far_code < 0) return far_code;
    double best = 1;
    rows_.clear();
    for (Index i = 0; i < n_; ++i) {
        const auto change = [&](int k) {
            return std::abs(samples_[(k + 1) * stride + i] - samples_[k * stride + i]);
        };
        const double seen =
            far_code == 0 ? std::abs(far[i] - samples_[i]) + kEpsilon * std::abs(far[i]) : NAN;
        const double level =
            kContrast * (change(0) + change(2)) + kAboveNoise * std::fmin(f_.noise()[i], seen);
        if (change(1) > level) rows_.push_back(i);
        if (!(change(1) > best * level)) continue;
        best = change(1) / std::max(level, kEpsilon * change(1));
        row_ = i, kind_ = Kind::jump;
    }
    return 0;
}

int FrontFinder::change_across(const Operands& at, double half_width, double* change) {
    int code = f_.evaluate(at, samples_, direction_, centre_ - half_width);
    if (code == 0) code = f_.evaluate(at, change, direction_, centre_ + half_width);
    for (const Index i : rows_) change[i] -= samples_[i];
    return code;
}

// A share of the column is added to y and to the parameter. If that delays the front by more than the same
// share of `margin`, it leaves a bracket of that width, and the change of f across the bracket is gone.
int FrontFinder::moves(Index c, const double* values, const Expected& expected, double margin, bool& does) {
    constexpr double kLeastShare = 1e-6;
    constexpr double kVisibleEffect = 1e-8;
    const Column& column = columns_[c];
    const double per_unit = column.least_scale / column.unit;
    const double share =
        std::min(std::clamp(4 * std::abs(half_width_) / margin, kLeastShare, kUsualIncrement),
                 kUsualIncrement / (per_unit * columns_.norm(values)));
    const double half_width = std::max(2 * std::abs(half_width_), share * margin);
    double* const nominal = samples_ + padded(n_);
    double* const change = nominal + padded(n_);
    const auto move = [&](double by) {
        const double later = by * per_unit * expected.delay;
        for (Index i = 0; i < n_; ++i)
            moved_[i] = at_.y[i] + by * per_unit * values[i] + (later != 0 ? later * expected.slope[i] : 0);
        const MovedParameter parameter(column, by * column.least_scale);
        return change_across({at_.t + later, moved_, at_.slope}, half_width, change);
    };
    const auto is_gone = [&](Index i) { return std::abs(change[i]) < std::abs(nominal[i]) / 2; };
    const auto is_same = [&](Index i) {
        return std::abs(change[i] - nominal[i]) <= kVisibleEffect * std::abs(nominal[i]);
    };
    does = false;
    int code = change_across(at_, half_width, nominal);
    // A parameter that has no effect at its own size may be one near zero, so the move grows.
    for (int bits = 0; code == 0 && std::ldexp(column.least_scale, bits) <= column.most_scale; bits += 10) {
        const double gain = std::ldexp(1.0, bits);
        const double by = share * gain * (column.parameter != nullptr ? column.outward() : 1);
        if (gain > 1 && std::abs(by) * per_unit * columns_.norm(values) > kUsualIncrement) break;
        code = move(by);
        if (const auto gone = std::ranges::find_if(rows_, is_gone); code == 0 && gone != rows_.end()) {
            // A jump that has merely shrunk is back, with the other sign, after a longer move.
            code = move(4 * by);
            does = code == 0 && is_gone(row_ = *gone);
            break;
        }
        if (std::abs(by * per_unit * expected.delay) > half_width || !std::ranges::all_of(rows_, is_same))
            break;
    }
    return std::min(code, 0);
}

}  // namespace stiffrk
