#include "driver/system/held_switches.hpp"

#include <utility>

namespace stiffrk {
namespace {

bool is_same(double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); }

}  // namespace

HeldSwitches::HeldSwitches(const model::Model& model, bool holds)
    : list_(model.switches().list.data(), holds ? model.switches().list.size() : 0),
      arguments_(model, {model::Request::kWatched}),
      rates_(model, {model::Request::kRates}),
      inputs_(1 + count()),
      is_free_(count(), 1),
      has_jumped_(count()),
      may_change_(count()),
      any_is_free_(!empty()) {
    if (empty()) return;
    phase_count_ = model.switches().phase_count;
    watched_ = Buffer(std::ssize(model.switches().watched));
    are_linear_in_time_ = watched_.size() == count() && std::ranges::all_of(list_, &model::Switch::is_timed);
    trial_ = Buffer(1 + count());
    earlier_ = Buffer(count());
    passed_.reserve(count());
    for (Index k = 0; k < count(); ++k) owners_.insert(owners_.end(), list_[k].margin_count(), k);
}

/// An argument depends only on earlier switches, so each pass settles at least one more.
const double* HeldSwitches::resolve(const ModelPoint& at, std::span<const char> marks) {
    std::copy_n(inputs_.data(), inputs_.size(), trial_.data());
    trial_[0] = at.t;
    for (bool has_changed = true; std::exchange(has_changed, false);) {
        arguments_.run(trial_.data(), at.y, nullptr, at.parameters, watched_.data());
        for (Index k = 0; k < count(); ++k) {
            const double value = marks.empty() || marks[k] != 0 ? list_[k].value(watched_[k]) : trial_[1 + k];
            if (!is_same(std::exchange(trial_[1 + k], value), value)) has_changed = true;
        }
    }
    return trial_.data();
}

const double* HeldSwitches::inputs_before_pass(const ModelPoint& at, Index except) {
    if (const double* const now = inputs(at); now != trial_.data())
        std::copy_n(now, inputs_.size(), trial_.data());
    for (const Index k : passed_) trial_[1 + k] = k == except ? inputs_[1 + k] : earlier_[k];
    return trial_.data();
}

bool HeldSwitches::has(const Setting& setting) const {
    return setting.is_free == is_free_ &&
           std::equal(setting.values.begin(), setting.values.end(), inputs_.data() + 1, is_same);
}

void HeldSwitches::take(const Setting& setting) {
    std::ranges::copy(setting.values, inputs_.data() + 1);
    is_free_ = setting.is_free;
    count_free();
}

void HeldSwitches::start() {
    std::ranges::fill(is_free_, 0);
    std::fill_n(inputs_.data(), inputs_.size(), NAN);
    std::ranges::fill(has_jumped_, 0);
    any_is_free_ = any_forced_is_free_ = false;
    passed_.clear();
}

bool HeldSwitches::hold(const ModelPoint& at, bool keeps) {
    if (empty()) return false;
    std::ranges::fill(may_change_, 1);
    for (const Index k : keeps ? passed() : std::span<const Index>()) may_change_[k] = 0;
    const double* const values = resolve(at, may_change_) + 1;
    bool has_changed = false;
    for (Index k = 0; k < count(); ++k) {
        if (is_same(values[k], inputs_[1 + k])) continue;
        earlier_[k] = std::exchange(inputs_[1 + k], values[k]);
        has_changed = has_changed || is_free_[k] == 0;
    }
    return has_changed;
}

bool HeldSwitches::pass(const ModelPoint& at) {
    const double* const values = true_inputs(at) + 1;
    bool is_a_return = true;
    passed_.clear();
    for (Index k = 0; k < count(); ++k) {
        if (is_same(values[k], inputs_[1 + k]) || is_free_[k] != 0) continue;
        is_a_return = is_a_return && !list_[k].is_timed && is_same(values[k], earlier_[k]);
        earlier_[k] = std::exchange(inputs_[1 + k], values[k]);
        passed_.push_back(k);
    }
    return is_a_return && !passed_.empty();
}

void HeldSwitches::count_free() {
    any_is_free_ = any_forced_is_free_ = false;
    for (Index k = 0; k < count(); ++k) {
        any_is_free_ = any_is_free_ || is_free_[k] != 0;
        any_forced_is_free_ = any_forced_is_free_ || (is_free_[k] != 0 && list_[k].is_forced);
    }
}

void HeldSwitches::free_passed(bool merely_kinks) {
    for (const Index k : passed_)
        if (!merely_kinks || (!list_[k].is_forced && has_jumped_[k] == 0)) is_free_[k] = 1;
    count_free();
}

void HeldSwitches::note_jump() {
    for (const Index k : passed_) has_jumped_[k] = 1;
}

bool HeldSwitches::hold_clear(const ModelPoint& at, const ModelPoint& other) {
    std::copy_n(inputs(at), inputs_.size(), inputs_.data());
    const double* const there = inputs(other);
    bool has_held = false;
    for (Index k = 0; k < count(); ++k)
        if (is_free_[k] != 0 && list_[k].is_forced && there[1 + k] == inputs_[1 + k])
            is_free_[k] = 0, has_held = true;
    count_free();
    return has_held;
}

void HeldSwitches::watch(const ModelPoint& at, double* guides, double* phases, double* margins) {
    if (empty()) return;
    arguments_.run(inputs(at), at.y, nullptr, at.parameters, watched_.data());
    for (Index k = 0; k < count(); margins += list_[k++].margin_count())
        list_[k].find_margins(is_free_[k] != 0 ? NAN : watched_[k], inputs_[1 + k], margins);
    const auto finite = [](double x) { return std::isfinite(x) ? x : 0; };
    const double* const first_phase = watched_.data() + count() + guide_count();
    std::transform(first_phase - guide_count(), first_phase, guides, finite);
    std::transform(first_phase, first_phase + phase_count_, phases, finite);
}

double HeldSwitches::time_to_next(const ModelPoint& at, double direction) {
    if (empty() || any_is_free_) return INFINITY;
    arguments_.run(inputs(at), at.y, nullptr, at.parameters, watched_.data());
    rates_.run(inputs(at), at.y, nullptr, at.parameters, trial_.data());
    double least = INFINITY;
    for (Index k = 0; k < count(); ++k) {
        const double rate = direction * trial_[k];
        const auto [low, high] = list_[k].range(inputs_[1 + k]);
        if (rate != 0) least = std::fmin(least, ((rate > 0 ? high : low) - watched_[k]) / rate);
    }
    return least;
}

}  // namespace stiffrk
