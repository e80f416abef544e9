#include "driver/run/progress.hpp"

#include <numbers>
#include <utility>

namespace stiffrk {
namespace {

/// A run struggles if at least one of so many attempts fails.
constexpr int64_t kAttemptsPerFailure = 8;
/// It has stalled if, for so many windows, each covers less than this share of the time behind and ahead.
constexpr int kMostStalls = 4;
constexpr double kStalledShare = 1e-10;
/// Close to t = 0, rounding does not end a fall of h. This share of that time does.
constexpr double kVanishingShare = 1e-40;
/// A spell of chattering is sat out for this many calls of f, and `auto` goes on if so many attempts would
/// do.
constexpr int64_t kMostChatteringCalls = 20'000;
constexpr double kVigilantPatience = 500;

}  // namespace

/// Sets f at three times for one y, after the first vector of the room. Returns the code of f.
int JumpFinder::sample_in_time(const std::array<double, 3>& taus, const double* y) {
    double* const point = room_.data();
    for (Index k = 0; k < 3; ++k) {
        std::copy_n(y, n_, point);
        if (const int code = system_.extra_rhs(taus[k], point, system_.accepted_slope, point + (k + 1) * n_))
            return code;
    }
    return 0;
}

/// Far away on both sides, f is smaller by more than a singularity that can be integrated would make it.
Index JumpFinder::find_pole(double tau, const double* y) {
    constexpr double kLeastRatio = 1e5;
    const double far = 0x1p-16 * std::abs(system_.clock.time(tau));
    if (const int code = sample_in_time({tau - far, tau, tau + far}, y)) return code < 0 ? kStopped : kNone;
    const double* const f = room_.data() + n_;
    for (Index i = 0; i < n_; ++i)
        if (const double outer = std::min(std::abs(f[i]), std::abs(f[2 * n_ + i]));
            outer > 0 &&
            std::abs(f[n_ + i]) > kLeastRatio * std::max(std::abs(f[i]), std::abs(f[2 * n_ + i])))
            return i;
    return kNone;
}

/// A jump changes f by more than a far longer time does after it.
Index JumpFinder::find_in_time(double tau, double lead, const double* y) {
    constexpr double kLongerLead = 1e6;
    if (const int code = sample_in_time({tau, tau + lead, tau + kLongerLead * lead}, y))
        return code < 0 ? kStopped : kNone;
    const double* const f = room_.data() + n_;
    for (Index i = 0; i < n_; ++i)
        if (std::abs(f[n_ + i] - f[i]) > std::abs(f[2 * n_ + i] - f[n_ + i])) return i;
    return kNone;
}

// Along a line through y, the second difference of f falls by 4 with each halving if f is smooth, and by 2 at
// a kink. At a jump it stays. So the search keeps the half in which it is larger.
Index JumpFinder::find(double tau, const double* y, const Tolerances& tolerances) {
    constexpr double kReach = 30;         // in tolerances
    constexpr double kLeastRtol = 1e-9;   // so that rounding is no jump
    constexpr double kLeastShare = 1e-3;  // of the change along the whole line
    constexpr int kHalvings = 22;
    double* const point = room_.data();
    double* const scale = point + n_;
    double* const least = scale + n_;
    std::array<double*, 5> f{};
    for (size_t k = 0; k < f.size(); ++k) f[k] = least + (k + 1) * n_;
    for (Index i = 0; i < n_; ++i)
        scale[i] = tolerances.atol(i) + std::max(tolerances.rtol(i), kLeastRtol) * std::abs(y[i]);

    int code = 0;
    const auto evaluate = [&](double x, double* out) {
        // A direction that no plain combination of the variables is orthogonal to, and in which each moves at
        // least half the reach.
        for (Index i = 0; i < n_; ++i) {
            const double wave = std::cos(std::numbers::phi * static_cast<double>(i * i));
            point[i] = y[i] + x * kReach * scale[i] * 0.5 * (wave + std::copysign(1.0, wave));
        }
        if (code == 0) code = system_.extra_rhs(tau, point, system_.accepted_slope, out);
    };
    double left = -1;
    double width = 2;
    for (int k = 0; k < 5; k += 2) evaluate(left + width * k / 4, f[k]);
    for (Index i = 0; code == 0 && i < n_; ++i) least[i] = kLeastShare * std::abs(f[4][i] - f[0][i]);
    Index culprit = kNone;
    for (int halving = 0; halving < kHalvings; ++halving) {
        for (int k = 1; k < 5; k += 2) evaluate(left + width * k / 4, f[k]);
        if (code != 0) return code < 0 ? kStopped : kNone;
        double largest = 0;
        int half = 0;
        for (Index i = 0; i < n_; ++i) {
            for (int k = 0; k < 4; k += 2) {
                const double bend = std::abs(f[k][i] - 2 * f[k + 1][i] + f[k + 2][i]);
                if (bend > least[i] && least[i] > 0 && bend > largest * scale[i])
                    largest = bend / scale[i], half = k, culprit = i;
            }
        }
        if (largest == 0) return kNone;
        left += width * half / 4;
        width /= 2;
        f = half == 0 ? std::array{f[0], f[3], f[1], f[4], f[2]} : std::array{f[2], f[0], f[3], f[1], f[4]};
    }
    return culprit;
}

bool Progress::is_hopeless(int64_t attempts, int64_t max_steps, double elapsed, double remaining) {
    constexpr int64_t kFirstMark = 4096;
    if (attempts < std::max(kFirstMark, 2 * marked_attempts_)) return false;
    const auto spent = static_cast<double>(attempts - std::exchange(marked_attempts_, attempts));
    const double covered = elapsed - std::exchange(marked_elapsed_, elapsed);
    return remaining * spent > covered * static_cast<double>(std::min(max_steps - attempts, 50 * attempts));
}

std::optional<Failure> Progress::review(const Sample& now, JumpFinder& finder) {
    const int64_t attempts = now.counters.steps - counters_.steps;
    const int64_t accepted = now.counters.accepted - counters_.accepted;
    const double covered = now.elapsed - elapsed_;
    const bool struggles = (attempts - accepted) * kAttemptsPerFailure >= attempts;
    // A vigilant method has little patience. The others keep to the steps that they have always been allowed.
    // A sliding run need not have failed steps; then it must be doomed, and not gathering pace.
    const auto left = static_cast<double>(now.max_steps - now.counters.steps);
    const double patience = struggles && now.is_vigilant ? std::min(kVigilantPatience, left) : left;
    const bool is_slow = (struggles || covered < 1.5 * covered_) &&
                         now.remaining * static_cast<double>(attempts) > patience * covered;
    // Short steps crowd round any jump. Only one that is still near after a long step is being slid along.
    if (is_slow && now.h * static_cast<double>(accepted) < covered && attempts < 2 * kWindow)
        return std::nullopt;

    const Index culprit = is_slow ? finder.find(now.tau, now.y, now.tolerances) : JumpFinder::kNone;
    if (culprit == JumpFinder::kStopped) return Failure{Outcome::stopped, Setback::stopped};
    chattering_calls_ =
        culprit >= 0 ? chattering_calls_ + now.counters.rhs - counters_.rhs : chattering_calls_ / 2;
    const double room = std::min(now.elapsed, now.remaining);
    stalls_ = struggles && covered < kStalledShare * room ? stalls_ + 1 : 0;
    const bool stuck = stalls_ >= kMostStalls || (now.h < h_ && now.h < kVanishingShare * room);

    counters_ = now.counters;
    elapsed_ = now.elapsed;
    covered_ = covered;
    h_ = now.h;
    due_ = now.counters.steps + kWindow;
    if (culprit >= 0 && (stuck || chattering_calls_ >= kMostChatteringCalls))
        return Failure{Outcome::step_too_small,
                       Setback::error_test,
                       {STIFFRK_CAUSE_CHATTERING, static_cast<int32_t>(culprit)}};
    return stuck ? std::optional(Failure{Outcome::step_too_small, now.setback}) : std::nullopt;
}

}  // namespace stiffrk
