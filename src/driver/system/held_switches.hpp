// The values at which a run holds the switches of its model.
#pragma once

#include "model/model.hpp"

namespace stiffrk {

/// The arguments of a model's functions.
struct ModelPoint {
    double t;
    const double* y;
    const double* yp;
    const double* parameters;
};

/// A switch that is not held is free, and has its true value at each point. All are until `start`.
class HeldSwitches {
  public:
    /// Without `holds` it has none. Refers to the model. Throws std::bad_alloc.
    HeldSwitches(const model::Model& model, bool holds);

    bool empty() const { return list_.empty(); }
    Index count() const { return std::ssize(list_); }
    Index phase_count() const { return phase_count_; }
    Index guide_count() const { return watched_.size() - count() - phase_count_; }
    Index margin_count() const { return std::ssize(owners_); }
    /// Whether `time_to_next` knows them all.
    bool are_linear_in_time() const { return are_linear_in_time_; }
    bool any_is_free() const { return any_is_free_; }

    // t and then a value for each switch, as a model's routines take them.
    const double* inputs(const ModelPoint& at) {
        inputs_[0] = at.t;
        return any_is_free_ ? resolve(at, is_free_) : inputs_.data();
    }
    /// As if all were free.
    const double* true_inputs(const ModelPoint& at) { return resolve(at, {}); }
    /// Those from before the last `pass`, but for one switch, if that is given.
    const double* inputs_before_pass(const ModelPoint& at, Index except = -1);

    /// All that `inputs` depends on.
    struct Setting {
        std::vector<double> values;
        std::vector<char> is_free;
    };
    Setting setting() const { return {{inputs_.data() + 1, inputs_.data() + inputs_.size()}, is_free_}; }
    bool has(const Setting& setting) const;
    void take(const Setting& setting);

    /// Call `hold` next.
    void start();
    /// Gives the switches their true values, bar those just passed if it `keeps` them. Says whether any has
    /// changed.
    bool hold(const ModelPoint& at, bool keeps);
    /// The same where a margin has turned negative. Says whether that has only sent switches in y back to the
    /// values that they had before.
    bool pass(const ModelPoint& at);
    /// Those that `pass` has changed, until `note_step`.
    std::span<const Index> passed() const { return passed_; }
    bool has_passed_in_y() const {
        return std::ranges::any_of(passed_, [&](Index k) { return !list_[k].is_timed; });
    }
    void note_step() { passed_.clear(); }
    /// Frees those just passed. If they have `merely_kinks`, only those that are not forced and have never
    /// jumped.
    void free_passed(bool merely_kinks);
    void note_jump();
    /// Holds those that are forced and free again, if they have the same value at both points. Says whether
    /// any has.
    bool hold_clear(const ModelPoint& at, const ModelPoint& other);
    bool any_forced_is_free() const { return any_forced_is_free_; }
    Index owner_of(Index margin) const { return owners_[margin]; }
    int32_t row_of(Index k) const { return list_[k].row; }

    /// Writes finite values.
    void watch(const ModelPoint& at, double* guides, double* phases, double* margins);
    /// How long it takes, in that direction of t, until a switch changes whose argument is linear in t alone.
    double time_to_next(const ModelPoint& at, double direction);

  private:
    /// The held inputs, with the true values of the switches that are marked, or of all if there is no mark.
    const double* resolve(const ModelPoint& at, std::span<const char> marks);

    void count_free();

    std::span<const model::Switch> list_;
    Index phase_count_ = 0;
    model::Kernel arguments_;
    model::Kernel rates_;
    Buffer watched_;
    Buffer inputs_;
    Buffer trial_;
    Buffer earlier_;             ///< the value of each before its last change
    std::vector<Index> owners_;  ///< of each margin
    std::vector<Index> passed_;
    std::vector<char> is_free_;
    std::vector<char> has_jumped_;
    std::vector<char> may_change_;
    bool are_linear_in_time_ = false;
    bool any_is_free_ = false;
    bool any_forced_is_free_ = false;
};

}  // namespace stiffrk
