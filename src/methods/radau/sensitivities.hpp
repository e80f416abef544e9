// The sensitivities over one Radau step, once y has converged: the same collocation, applied to their linear
// equations. Each column is iterated by itself, with the step's factors, so its result does not rest on the
// step's J.
#pragma once

#include "methods/radau/column_scale.hpp"
#include "methods/radau/step.hpp"
#include "problem/variation.hpp"

namespace stiffrk {

class Sensitivities {
  public:
    /// Null if the problem has none. Refers to both arguments. Throws std::bad_alloc.
    static std::unique_ptr<Sensitivities> make(Work& work, RadauStep& step, int most_stages);
    Sensitivities(Work& work, RadauStep& step, int most_stages);

    /// Raises `square` to the largest squared error of a column, if they are under control.
    Setback follow(State& state, double& square);
    /// The attempt is accepted.
    void commit(const State& state);
    /// The squared error that a lower order would have left in the column that erred most in that step.
    double lower_square() const;
    /// Whether the largest error is that of a column whose noise exceeds its tolerances.
    bool is_noisy() const;

  private:
    StageVectors vectors_of(Index column) const;
    /// Point 0 is that of the error estimate, if there is one.
    int point_of(int stage) const { return stage + (variation_.is_controlled ? 1 : 0); }
    Setback polish(State& state);
    int correct_probe(double t);
    Setback prepare_points(const State& state);
    Setback look_for_front(const State& state);
    void remove_algebraic_part(double* v) const;
    void find_inconsistency(const double* w, double* change) const;
    void move_start(const double* change, double* start, double* w) const;
    Setback subtract_delays(const State& state);
    double size_of(const double* value) const;
    void weigh(Index column, const StageVectors& v, double least_share, double slack) const;
    Setback iterate(const State& state, Index column);
    Setback discount_noise(const State& state, Index column, double square);
    double square_by_trend(const State& state, Index column);
    Setback measure_error(const State& state, Index column, double& square);
    double square_of(const double* v) const {
        return work_.kernels.sum_of_squares(work_.stride, v, weights_) * work_.per_n;
    }

    Work& work_;
    RadauStep& step_;
    Variation& variation_;
    const Index group_;  ///< the distance between two columns' stage vectors
    VectorPool pool_;
    // For each column.
    double* const starts_;  ///< the values that this attempt begins with
    double* const w_;
    double* const dense_;
    double* end_slopes_;
    double* next_slopes_;
    double* const noise_;  ///< in the error estimate
    // Shared.
    double* const g_;
    double* const f_;
    double* const room_;
    double* const weights_;
    double* const worst_weights_;
    double* const error_;
    double* const slope_;
    double* const per_size_;  ///< 1 over the largest that y has been
    std::vector<ColumnSize> sizes_;
    std::vector<Slack> slacks_;
    // Of this attempt.
    Index worst_ = -1;  ///< the column with an error above that of y and all others
    double square_of_y_ = 0;
    bool has_twin_ = false;
    // Of the run.
    double longest_step_ = 0;
    double suspect_until_ = 0;     ///< see `look_for_front`
    std::vector<bool> is_pinned_;  ///< for each variable: M says that it is differential
};

}  // namespace stiffrk
