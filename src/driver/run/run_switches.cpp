// How a run meets the switches of a model: at consistent values, and ahead in t.
#include "driver/run/run.hpp"
#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

/// Consistent values may change a switch, and that the consistent values. After so many rounds the step
/// decides.
constexpr int kMostRounds = 16;

}  // namespace

stiffrk_status Run::correct_with_switches(std::optional<Consistency::Goal> goal) {
    for (int round = 1;; ++round) {
        const stiffrk_status status = correct(goal, stepper_->state.y);
        if (status != STIFFRK_OK || !events_ || !events_->hold_switches(t(), y(), true) ||
            round == kMostRounds)
            return status;
    }
}

/// Ends the segment just beyond the next switch in t, where that is known. One that is too near for a step is
/// found within the next, as the others are.
void Run::aim_at_switch() {
    constexpr double kNearest = 1024 * kEpsilon;
    BoundModel& model = *system_.model();
    const double way = model.switches().time_to_next(model.at(t(), y()), direction_);
    const double end = t() + direction_ * (way + 2 * kEpsilon * (std::abs(t()) + way));
    if (!(way > kNearest * std::abs(t()))) return;
    // Only the sensitivities and the algebraic variables need to know which switch has changed.
    if (model.switches().are_linear_in_time() && !sensitivities_ && !corrects()) events_->leave_switches();
    if (!((segment_end_ - end) * direction_ > kNearest * std::abs(end))) return;
    segment_end_ = end;
    ends_at_switch_ = true;
}

bool Run::awaits_break() const {
    BoundModel* const model = system_.model();
    return stop_is_due_ ||
           (model != nullptr && model->switches().time_to_next(model->at(t(), y()), direction_) < INFINITY);
}

}  // namespace stiffrk
