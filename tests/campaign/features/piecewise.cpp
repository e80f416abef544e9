#include "piecewise.hpp"

#include <algorithm>

#include "model.hpp"

namespace stiffrk::campaign {
namespace {

constexpr int kProbesPerStep = 6;
constexpr size_t kMostOccurrences = 60;
constexpr int64_t kMostSteps = 20'000;
/// A component has left its bound once it is this share of its size above it. One that is nearer than that to
/// a level has not moved off it.
constexpr double kHair = 1e-8;
/// If a cue's jump takes it back across its level by less, an error of y that the judge allows decides
/// whether it occurs again.
constexpr double kClearance = 1e-4;

class Piecewise {
  public:
    Piecewise(const Scenario& scenario, double rtol, double max_step, const Vector& times)
        : scenario_(scenario),
          times_(times),
          units_(scenario.n()),
          model_(scenario, units_),
          handle_(stiffrk_create(scenario.n(), Model::f, &model_), stiffrk_destroy),
          y_(scenario.member.y0),
          is_past_(scenario.cues.size()) {
        stiffrk_solver* const s = handle_.get();
        stiffrk_set_tolerances(s, rtol, rtol * scenario.family->atol_over_rtol);
        stiffrk_set_max_step(s, max_step);
        stiffrk_set_max_steps(s, kMostSteps);
        stiffrk_set_dense_jacobian(s, Model::full_jacobian);
        stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
        if (scenario.family->mass != nullptr) stiffrk_set_dense_mass(s, model_.mass().data(), scenario.n());
        model_.is_piecewise = true;
        for (int c = 0; c < scenario.cue_count(); ++c) {
            is_past_[c] = cue(c).watches_state() && height(c, y_) > 0;
            model_.is_on[c] = cue(c).f_jumps && is_past_[c];
        }
    }

    Solution solve() {
        while (goes_on()) {
            const double end = next_time();
            if (end > t_ || end == scenario_.family->t_end) run_to(end);
            if (t_ < end || !goes_on()) continue;
            const size_t before = solution_.occurrences.size();
            for (int c = 0; c < scenario_.cue_count(); ++c)
                if (!cue(c).watches_state() && !is_past_[c] && place(c) == t_) cross(c);
            has_ended_ = has_ended_ || solution_.occurrences.size() == before;
        }
        return std::move(solution_);
    }

  private:
    const Cue& cue(int c) const { return scenario_.cues[c]; }
    double place(int c) const { return scenario_.parameters[Scenario::place(c)]; }
    bool goes_on() const { return !has_ended_ && solution_.flaw == nullptr; }
    double hair(int c) const { return kHair * scenario_.sizes[cue(c).watched]; }

    double height(int c, const Vector& y) const {
        const bool rests = cue(c).trigger == Trigger::bound && model_.is_on[c];
        return y[cue(c).watched] - place(c) - (rests ? hair(c) : 0);
    }

    double next_time() const {
        double next = scenario_.family->t_end;
        for (int c = 0; c < scenario_.cue_count(); ++c)
            if (!cue(c).watches_state() && !is_past_[c]) next = std::min(next, place(c));
        return next;
    }

    /// Corrects the state, and goes to `end` or to the first crossing before it that changes anything.
    void run_to(double end) {
        stiffrk_solver* const s = handle_.get();
        stiffrk_status status = stiffrk_start(s, t_, end, y_.data());
        if (status == STIFFRK_OK) settle();
        bool is_cut = false;
        while (status == STIFFRK_OK && !is_cut && goes_on() && stiffrk_running(s) != 0) {
            status = stiffrk_step(s, 1);
            if (status == STIFFRK_OK) is_cut = scan_step();
        }
        solution_.steps += stiffrk_count(s, STIFFRK_COUNT_STEPS);
        if (status != STIFFRK_OK) solution_.flaw = "a plain run fails";
    }

    /// Takes the corrected state. A cue's own jump across its level is no event.
    void settle() {
        stiffrk_get_state(handle_.get(), nullptr, y_.data());
        record();
        for (int c = 0; c < scenario_.cue_count(); ++c) {
            if (!cue(c).watches_state() || std::abs(height(c, y_)) < hair(c) / 2) continue;
            if (is_past_[c] == (height(c, y_) > 0)) continue;
            if (c != latest_ || !cue(c).changes_state())
                solution_.flaw = "a jump crosses another cue's level";
            if (std::abs(height(c, y_)) < kClearance * scenario_.sizes[cue(c).watched])
                solution_.flaw = "a jump ends beside its own level";
            is_past_[c] = !is_past_[c];
        }
    }

    /// Returns whether the step was cut short.
    bool scan_step() {
        const double start = t_;
        double end = 0;
        stiffrk_get_state(handle_.get(), &end, nullptr);
        for (int probe = 1; probe <= kProbesPerStep; ++probe) {
            const double t = probe == kProbesPerStep ? end : start + (end - start) * probe / kProbesPerStep;
            for (int c = 0; c >= 0;) {
                double reached = t;
                c = first_crossing(reached);
                advance(reached);
                if (c >= 0) go_back_to_level(c);
                if (c >= 0 && (cross(c) || !goes_on())) return true;
            }
        }
        return false;
    }

    Vector state_at(double t) const {
        Vector y(y_.size());
        stiffrk_interpolate(handle_.get(), 1, &t, y.data(), nullptr);
        return y;
    }

    /// The first cue to be crossed by time t, or -1. Moves t back to just past the crossing.
    int first_crossing(double& t) const {
        int first = -1;
        for (int c = 0; c < scenario_.cue_count(); ++c) {
            const auto is_crossed = [&](double when) {
                return is_past_[c] != (height(c, state_at(when)) > 0);
            };
            if (!cue(c).watches_state() || !is_crossed(t)) continue;
            first = c;
            double low = t_, middle = (low + t) / 2;
            while (low < middle && middle < t) {
                (is_crossed(middle) ? t : low) = middle;
                middle = (low + t) / 2;
            }
        }
        return first;
    }

    /// In a fast front, y moves far from one time that exists to the next.
    void go_back_to_level(int c) {
        const Vector before = state_at(std::nextafter(t_, -INFINITY));
        const double share = height(c, y_) / (height(c, y_) - height(c, before));
        for (size_t i = 0; i < y_.size() && share > 0 && share <= 1; ++i)
            y_[i] += share * (before[i] - y_[i]);
    }

    void advance(double t) {
        std::vector<Vector>& samples = solution_.samples;
        while (samples.size() < times_.size() && times_[samples.size()] <= t) {
            t_ = times_[samples.size()], y_ = state_at(t_);
            samples.push_back(y_);
            record();
        }
        t_ = t, y_ = state_at(t);
        record();
    }

    void record() {
        solution_.path.times.push_back(t_);
        solution_.path.states.push_back(y_);
    }

    /// Returns whether the run must start anew.
    bool cross(int c) {
        is_past_[c] = !is_past_[c];
        if (cue(c).direction == (is_past_[c] ? -1 : 1)) return false;
        latest_ = c;
        solution_.occurrences.push_back({c, t_, y_});
        if (solution_.occurrences.size() > kMostOccurrences) solution_.flaw = "too many events";
        if (cue(c).trigger == Trigger::bound) {
            model_.is_on[c] = !is_past_[c];
            if (model_.is_on[c]) y_[cue(c).watched] = place(c);
            return true;
        }
        if (cue(c).effect == Effect::terminal &&
            std::ranges::count(solution_.occurrences, c, &Occurrence::cue) == cue(c).occurrence)
            has_ended_ = true;
        if (cue(c).f_jumps) model_.is_on[c] = is_past_[c];
        model_.apply(c, y_.data());
        // No effect takes a resting component below its bound.
        for (int b = 0; b < scenario_.cue_count(); ++b)
            if (cue(b).trigger == Trigger::bound && model_.is_on[b])
                y_[cue(b).watched] = std::max(y_[cue(b).watched], place(b));
        return cue(c).changes_state() || cue(c).switches();
    }

    const Scenario& scenario_;
    const Vector& times_;
    Units units_;
    Model model_;
    Handle handle_;
    double t_ = 0;
    Vector y_;
    std::vector<bool> is_past_;  ///< for each cue
    int latest_ = -1;            ///< the cue that occurred last
    bool has_ended_ = false;
    Solution solution_;
};

}  // namespace

Solution solve_piecewise(const Scenario& scenario, double rtol, double max_step, const Vector& times) {
    return Piecewise(scenario, rtol, max_step, times).solve();
}

}  // namespace stiffrk::campaign
