// What a run does for its sensitivities: their dense output, and their way across events and handlers.
//
// An event g(t, y, p) = 0 comes later by d = -(g_y S + g_p) / (g_t + g_y y') for each column. A handler H(t,
// y, p) then makes S into H_y (S + y' d) + H_t d + H_p - y'_new d. All these derivatives are central
// differences.
#pragma once

#include "driver/events.hpp"
#include "driver/user_variation.hpp"

namespace stiffrk {

class SensitivityRun {
  public:
    /// Comes before the stepper is made. Refers to all its arguments. Throws std::bad_alloc.
    SensitivityRun(const Config& config, UserSystem& system, Report& report);

    void start(const double* y);
    /// Takes over an accepted step, which an event may have cut short. Throws std::bad_alloc.
    void note_step(const Piece& piece);
    /// Refuses an event of that step at which f jumps by itself.
    stiffrk_status check_event(const Piece& piece, const Events::Occurrence& event);

    // Around the handler, which is called for `calls`: events by their numbers, and STIFFRK_NO_EVENT.
    stiffrk_status before_handler(const Piece& piece, const double* y, std::span<const int32_t> calls);
    stiffrk_status after_handler(double t, const double* y_before, const double* y,
                                 std::span<const int32_t> calls);

    Index size() const { return n_ * variation_.columns; }
    /// Writes n values for each column. t is as for Run::interpolate.
    void interpolate(double t, double direction, double* out) const;

  private:
    stiffrk_status failure(int code, double t, const char* what) const;
    int event_rate(double t, const double* y, Index column, const double* direction, double by_time,
                   double span, double* rates);
    int call_handler(double t, double* y, std::span<const int32_t> calls) const;
    int fingerprint(double t, const double* y, double* f);

    const Config& config_;
    UserSystem& system_;
    Report& report_;
    const Index n_;
    const Index stride_;
    UserVariation variation_;
    Buffer blocks_;  ///< of the last step's polynomial, in the user's layout and units
    Piece piece_;
    Pieces pieces_;
    std::vector<double> parameters_;  ///< as they were before the handler
    VectorPool pool_;
    double* const slope_;
    double* const points_;   ///< four vectors
    double* const results_;  ///< and four more
    Buffer rates_;           ///< three numbers for each event
    double step_ = 0;
};

}  // namespace stiffrk
