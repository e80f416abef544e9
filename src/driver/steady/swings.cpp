#include "driver/steady/swings.hpp"

namespace stiffrk {
namespace {

constexpr int kSamplesPerStep = 4;
/// A cycle has so many periods in a window, and is so many tolerances wide.
constexpr double kLeastPeriods = 16;
constexpr double kLeastWidth = 4;
/// From one window to the next, it shrinks by less than the first share, and no range moves by the second.
constexpr double kMostDecay = 2e-3;
constexpr double kMostShift = 0.1;
/// After so many periods, other components may go on moving.
constexpr double kAmplePeriods = 1024;

}  // namespace

Swings::Swings(const Config& config, const double* y)
    : config_(config), y_(y, y + config.n), sample_(config.n) {
    open_window();
    open_window();
}

void Swings::open_window() {
    earlier_.swap(ranges_);
    ranges_.clear();
    for (const double value : y_) ranges_.push_back({value, value});
}

double Swings::tolerance(Index i) const {
    return config_.tolerances().at(i, std::max(std::abs(ranges_[i].low), std::abs(ranges_[i].high))) + 1e-290;
}

void Swings::note_step(const Piece& piece) {
    for (int k = 1; k <= kSamplesPerStep && piece.dense.degree > 0; ++k) {
        piece.evaluate(config_,
                       std::lerp(piece.dense.t_old, piece.tau_end, static_cast<double>(k) / kSamplesPerStep),
                       sample_.data(), nullptr);
        for (Index i = 0; i < config_.n; ++i) {
            Range& range = ranges_[i];
            range = {std::min(range.low, sample_[i]), std::max(range.high, sample_[i]),
                     range.travel + std::abs(sample_[i] - y_[i])};
        }
        y_.swap(sample_);
    }
}

std::pair<double, Index> Swings::widest() const {
    std::pair<double, Index> widest{0, 0};
    for (Index i = 0; i < config_.n; ++i) widest = std::max(widest, {ranges_[i].width() / tolerance(i), i});
    return widest;
}

Index Swings::find_cycle() const {
    Index found = -1;
    double most = kLeastWidth;
    bool is_stationary = true;
    for (Index i = 0; i < config_.n; ++i) {
        const Range &now = ranges_[i], &before = earlier_[i];
        const double shift = std::max(std::abs(now.low - before.low), std::abs(now.high - before.high));
        is_stationary = is_stationary && shift <= kMostShift * now.width() + kLeastWidth * tolerance(i);
        if (now.travel < 2 * kLeastPeriods * now.width() || now.width() < most * tolerance(i)) continue;
        most = now.width() / tolerance(i);
        found = i;
    }
    if (found < 0 || ranges_[found].width() < (1 - kMostDecay) * earlier_[found].width()) return -1;
    return is_stationary || ranges_[found].travel > 2 * kAmplePeriods * ranges_[found].width() ? found : -1;
}

}  // namespace stiffrk
