// How much later an event comes for each column, and whether f jumps there.
//
// For an event g(t, y, p) = 0, the delay is d = -(g_y S + g_p) / (g_t + g_y y'), with everything taken on the
// side that the solution comes from.
#pragma once

#include "driver/derivatives/rests.hpp"

namespace stiffrk {

class Delays {
  public:
    /// Refers to all its arguments. Throws std::bad_alloc.
    Delays(const Config& config, UserSystem& system, UserVariation& variation, const Rests& rests);

    void start();
    /// The step is over, and the run goes on from its end, or else from a new start.
    void note_step(const Piece& piece, bool goes_on);

    // These look at local time tau of the latest step, and return the code of a callback that asks to stop.
    /// Finds out whether f jumps where these events fire. Does not look beyond `t_end`.
    int test_events(const Piece& piece, double tau, std::span<const int32_t> events, double t_end);
    /// Follows that, and finds the delays.
    int measure(const Piece& piece, double tau, std::span<const int32_t> events, const Work& work);
    /// Finds out whether f jumps at the stop time that ends the step.
    int test_stop(const Piece& piece);

    /// For each column; NaN where the event function grazes its zero, or jumps at a place that moves.
    const double* of(int32_t event) const { return delays_.data() + event * variation_.columns; }
    /// The derivatives of that by y and the parameters. None unless they come from a model.
    const Terms& terms_of(int32_t event) const { return terms_[event]; }
    /// y' and the columns before the event.
    const double* slope() const { return slope_; }
    const double* values() const { return values_; }
    /// A time, signed as the run goes, that takes the solution clear of the rounding errors of g.
    double lead() const { return lead_; }
    /// A length of the steps before any jump shortened them.
    double usual_step() const { return usual_step_; }

  private:
    void load(const Piece& piece, double tau);
    Operands point() const { return {t_, y_, config_.is_implicit() ? slope_ : nullptr}; }
    int find_rates(double* slope);
    int choose_lead(double tau, std::span<const int32_t> events);
    int test_along(double tau, std::span<const int32_t> events, double t_end);
    int solve_at(double tau, const double* y, const double* tangent, double h, const Work& work,
                 double* slope);
    int refine_point(const Piece& piece, double tau, const Work& work);
    void extrapolate(double way);
    void replace_slope(const double* other);
    void prefer_long_step(const Piece& piece, double tau);
    int find_slope(const Piece& piece, double tau, const Work& work);
    bool are_modelled(std::span<const int32_t> events) const;
    bool differentiate(int32_t event);
    int look_around();
    int find_fixed(int32_t event);

    const Config& config_;
    UserSystem& system_;
    UserVariation& variation_;
    const Rests& rests_;
    const Index n_;
    const Index stride_;
    const Index count_;  ///< of the event functions
    Linearisation g_;
    Increment in_time_;
    VectorPool pool_;
    double* const y_;
    double* const slope_;
    double* const tangent_;        ///< that leads across the event
    double* const last_slope_;     ///< at the end of the step before,
    double* const earlier_slope_;  ///< and at its start
    double* const earlier_y_;
    double* const last_blocks_;  ///< of its polynomial
    double* const long_blocks_;
    double* const f_;
    double* const room_;
    double* const values_;
    VectorPool per_event_;
    double* const value_;
    double* const rates_;  ///< g_t + g_y y'; NaN if that is unknown
    double* const before_;
    double* const after_;
    double* const changes_;
    Buffer delays_;
    std::vector<Terms> terms_;
    std::vector<bool> is_replaced_;
    DenseOutput last_{};
    DenseOutput long_{};  ///< a step that predicts the shorter ones since, within the tolerance
    double t_ = 0;
    double lead_ = 0;
    double usual_step_ = 0;
    double last_step_ = 0;  ///< 0 if there is none since the last start
};

}  // namespace stiffrk
