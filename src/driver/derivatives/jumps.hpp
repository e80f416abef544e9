// Carries the sensitivities across a place at which y or f jumps, by the jump condition (Rozenvasser, 1967;
// Galán, Feehery and Barton, 1999). For a column that delays the place by d, and a handler H(t, y, p),
//     S_after = H_y (S + y'_before d) + H_t d + H_p - y'_after d.
// The next step knows y'_after, and takes off the last term.
#pragma once

#include "driver/derivatives/delays.hpp"

namespace stiffrk {

class Jumps {
  public:
    /// Refers to all its arguments. Throws std::bad_alloc.
    Jumps(const Config& config, UserSystem& system, UserVariation& variation, Report& report);

    void start();
    /// A step has been taken.
    void note_step();
    /// The algebraic variables have been corrected, and their columns have not.
    void note_correction() { has_stepped_ = false; }
    /// Something jumps at t, after a step that came in with this slope. `delays` is null for a fixed time,
    /// and `event` is for messages. All that jumps at one time must move alike.
    stiffrk_status shift(double t, int32_t event, const double* delays, const double* slope,
                         double time_scale);

    // Around one call of the handler.
    stiffrk_status before_handler(double t, const double* y);
    /// Says whether the call has changed y or f.
    stiffrk_status after_handler(double t, int32_t event, const double* y, bool& has_acted);
    /// In place of that, after a model has switched.
    stiffrk_status after_switch(double t, bool& has_changed_f);
    /// Follows `after_handler` and `shift`.
    stiffrk_status differentiate_handler(double t, int32_t event, const double* y, double time_scale);

    bool is_shifted() const { return is_shifted_; }
    /// Those of the model's handler at its latest call.
    const Terms& terms() const { return terms_; }
    const double* y_before() const { return y_before_; }

    /// Reports that the sensitivities cannot be carried on, or for a negative code that a callback stopped.
    stiffrk_status refuse(double t, const char* why, int code = 1) const;

  private:
    int fingerprint(double t, const double* y, double* f);
    bool repeats(double t, const double* y, int& code);
    stiffrk_status apply_terms(double t, const double* y);
    bool only_adds() const;
    bool only_adds(const Operands& at, const double* y, int& code);
    bool may_hide_parameter(const double* y);

    const Config& config_;
    UserSystem& system_;
    UserVariation& variation_;
    Report& report_;
    const Index n_;
    const Index stride_;
    Linearisation handler_;
    int32_t event_ = STIFFRK_NO_EVENT;  ///< that it is called for
    std::vector<double> parameters_;    ///< as they were before the handler
    Terms terms_;
    VectorPool pool_;
    double* const y_before_;
    double* const f_before_;
    double* const f_after_;
    double* const slope_;  ///< for the fingerprints of an implicit system
    double* const room_;
    bool has_changed_f_ = false;
    bool is_shifted_ = false;  ///< since the last step
    bool has_stepped_ =
        false;  ///< since y last changed, so that the algebraic variables' columns are consistent
};

}  // namespace stiffrk
