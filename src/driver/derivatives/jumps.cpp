#include "driver/derivatives/jumps.hpp"

#include <array>

#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

constexpr const char* kOnlyAdding =
    "those of the algebraic variables are not known before a step, so the handler may only add "
    "to y here. Put its effect into the initial values";

}  // namespace

Jumps::Jumps(const Config& config, UserSystem& system, UserVariation& variation, Report& report)
    : config_(config),
      system_(system),
      variation_(variation),
      report_(report),
      n_(config.n),
      stride_(system.problem.pencil.stride()),
      handler_(variation.about, n_, n_,
               [this](double t, double* y, const double*, double* out) {
                   const int code = system_.handle(event_, t, y);
                   config_.clip(y);
                   std::copy_n(y, n_, out);
                   return std::min(code, 0);
               }),
      parameters_(config.sensitivities.parameters.size()),
      pool_(5, stride_),
      y_before_(pool_.take()),
      f_before_(pool_.take()),
      f_after_(pool_.take()),
      slope_(pool_.take()),
      room_(pool_.take()) {}

void Jumps::start() { is_shifted_ = has_stepped_ = false; }

void Jumps::note_step() {
    is_shifted_ = false;
    has_stepped_ = true;
}

stiffrk_status Jumps::refuse(double t, const char* why, int code) const {
    return code < 0 ? report_.fail(STIFFRK_STOPPED, "at t = %.16g, a callback asked to stop", t)
                    : report_.fail(STIFFRK_UNSUPPORTED, "at t = %.16g, the %s cannot be carried on: %s", t,
                                   config_.sensitivities.has_adjoint() ? "adjoint" : "sensitivities", why);
}

stiffrk_status Jumps::shift(double t, int32_t event, const double* delays, const double* slope,
                            double time_scale) {
    for (Index c = 0; c < variation_.columns; ++c) {
        const double delay = delays != nullptr ? delays[c] : 0;
        if (!std::isfinite(delay) && !system_.event_counts.is_users(event))
            return refuse(t,
                          "the solution only grazes a switch of the model, or the switch's argument jumps");
        if (!std::isfinite(delay)) {
            std::array<char, 200> why{};
            std::snprintf(
                why.data(), why.size(),
                "event function %d (counting from 0) jumps across its zero, or only grazes it. Write a "
                "continuous one that crosses zero, such as y[0] - level in place of y[0] > level",
                event);
            return refuse(t, why.data());
        }
        const double negligible = 1e-9 * time_scale * variation_.atol_shares[c].most;
        if (is_shifted_ && std::abs(delay - variation_.delays[c]) > 1e-4 * std::abs(delay) + negligible)
            return refuse(
                t,
                "two jumps fall together, but a parameter moves them apart, and their order may matter. "
                "Let one event mark both and take any stop time there away, or part them a little");
        if (is_shifted_ || delay == 0) continue;
        if (const Problem& problem = system_.problem;
            problem.algebraic && problem.is_matrix_free() && !problem.pencil.mass.is_diagonal())
            return refuse(
                t,
                "a parameter moves a jump, and products alone do not give y' beside a singular mass "
                "matrix that is not diagonal. Store the Jacobian, as a band or sparse one if need be");
        variation_.delays[c] = delay;
        for (Index i = 0; i < n_; ++i) variation_.values[c * stride_ + i] += delay * slope[i];
    }
    is_shifted_ = true;
    return STIFFRK_OK;
}

/// f at one point stands for the state of the model.
int Jumps::fingerprint(double t, const double* y, double* f) {
    const Operands at{system_.clock.time(t - system_.clock.origin), y,
                      config_.is_implicit() ? slope_ : nullptr};
    const int code = variation_.f.evaluate(at, f);
    if (code > 0) std::fill_n(f, n_, 0.0);
    return std::min(code, 0);
}

stiffrk_status Jumps::before_handler(double t, const double* y) {
    std::ranges::copy(config_.sensitivities.parameters, parameters_.begin());
    std::copy_n(y, n_, y_before_);
    if (system_.implicit != nullptr) std::copy_n(system_.accepted_slope, n_, slope_);
    const int code = fingerprint(t, y, f_before_);
    return code == 0 ? STIFFRK_OK : refuse(t, "", code);
}

/// A handler that leaves everything as it is may still add a parameter that is zero, or set a component to
/// one that it equals. But it may also keep a count, so it is called again only if that parameter has a
/// scale.
bool Jumps::may_hide_parameter(const double* y) {
    double largest = 0;
    for (Index i = 0; i < n_; ++i) largest = std::max(largest, std::abs(y[i]));
    for (Index c = 0; c < variation_.about.with_parameter(); ++c) {
        const Column& column = variation_.about[c];
        const double p = *column.parameter;
        const bool is_unused = variation_.about.norm(variation_.values + c * stride_) == 0;
        const bool is_in_y = is_unused && p != 0 && std::find(y, y + n_, p) != y + n_;
        if (std::abs(p) > kEpsilon * largest && !is_in_y) continue;
        if (column.has_scale && (is_in_y || std::abs(p) < kUsualIncrement * column.most_scale)) return true;
        if (is_unused)
            report_.note(
                "a call of the handler left y as it was, so it was not differentiated. If it %s parameter "
                "%td (counting from 0), which is %g, give that a scale",
                is_in_y ? "assigns" : "adds", column.number, p);
    }
    return false;
}

stiffrk_status Jumps::after_switch(double t, bool& has_changed_f) {
    if (const int code = fingerprint(t, y_before_, f_after_)) return refuse(t, "", code);
    has_changed_f = !std::equal(f_before_, f_before_ + n_, f_after_);
    return STIFFRK_OK;
}

stiffrk_status Jumps::after_handler(double t, int32_t event, const double* y, bool& has_acted) {
    if (config_.handler == nullptr) {
        BoundModel& model = *system_.model();
        model.differentiate_handler(event, system_.stop, model.at(t, y_before_), terms_);
        std::erase_if(terms_, [](const Term& term) { return term.value == 0; });
        has_acted = !std::equal(y, y + n_, y_before_) || !only_adds() || std::ssize(terms_) > n_;
        return STIFFRK_OK;
    }
    if (!std::ranges::equal(config_.sensitivities.parameters, parameters_))
        return refuse(t,
                      "the handler has changed a parameter. Keep what it changes in a variable of your own");
    if (const stiffrk_status status = after_switch(t, has_changed_f_)) return status;
    has_acted = has_changed_f_ || !std::equal(y, y + n_, y_before_) || may_hide_parameter(y);
    return STIFFRK_OK;
}

/// Whether one more call does what the first did, and leaves the model as that did.
bool Jumps::repeats(double t, const double* y, int& code) {
    if (code == 0) code = handler_.evaluate({t, y_before_}, room_);
    if (code == 0) code = fingerprint(t, y_before_, f_before_);
    return code == 0 && std::equal(y, y + n_, room_) && std::equal(f_before_, f_before_ + n_, f_after_);
}

/// Whether the model's H_y is the identity.
bool Jumps::only_adds() const {
    const auto is_by_y = [](const Term& term) { return term.by == model::Op::state; };
    const auto is_one = [&](const Term& term) {
        return is_by_y(term) && term.row == term.column && term.value == 1;
    };
    return std::ranges::count_if(terms_, is_by_y) == n_ && std::ranges::count_if(terms_, is_one) == n_;
}

/// Whether the callback's is.
bool Jumps::only_adds(const Operands& at, const double* y, int& code) {
    for (Index i = 0; i < n_; ++i) room_[i] = irregular_share(i) * variation_.about.size(i);
    Increment increment;
    if (code == 0) code = handler_.along(at, y, {.y = room_}, 1, increment);
    for (Index i = 0; i < n_ && code == 0; ++i)
        if (std::abs(handler_.found().derivative()[i] - room_[i]) > handler_.found().doubt(i)) return false;
    return true;
}

stiffrk_status Jumps::apply_terms(double t, const double* y) {
    if (system_.problem.algebraic && !has_stepped_ && !only_adds()) return refuse(t, kOnlyAdding);
    for (Index c = 0; c < variation_.columns; ++c) {
        double* const values = variation_.values + c * stride_;
        std::fill_n(room_, n_, 0.0);
        for (const Term& term : terms_)
            room_[term.row] += variation_.about[c].along(term, variation_.delays[c], values);
        for (const Index i : config_.nonnegative)
            if (y[i] == 0 && y_before_[i] > 0) room_[i] = 0;
        if (!all_finite(room_, n_)) return refuse(t, "a derivative of the handler is not finite");
        std::copy_n(room_, n_, values);
    }
    return STIFFRK_OK;
}

/// A handler that leaves y alone only switches the model, and is not called again. One that moves y is, so it
/// must do the same each time.
stiffrk_status Jumps::differentiate_handler(double t, int32_t event, const double* y, double time_scale) {
    if (config_.handler == nullptr) return apply_terms(t, y);
    if (has_changed_f_ && std::equal(y, y + n_, y_before_)) return STIFFRK_OK;
    event_ = event;
    handler_.start();
    const Operands at{t, y_before_};
    int code = 0;
    const bool is_pure = repeats(t, y, code);
    if (is_pure) code = handler_.measure_noise(at, y);
    if (is_pure && system_.problem.algebraic && !has_stepped_ && !only_adds(at, y, code))
        return refuse(t, kOnlyAdding);
    for (Index c = 0; c < variation_.columns && is_pure && code == 0; ++c) {
        double* const values = variation_.values + c * stride_;
        std::fill_n(room_, n_, 0.0);
        code = handler_.add_by_state(at, y, c, {variation_.delays[c], values}, time_scale, room_);
        if (code == 0) code = handler_.add_by_parameter(at, y, c, room_);
        if (code == 0) std::copy_n(room_, n_, values);
    }
    if (is_pure && repeats(t, y, code)) return STIFFRK_OK;
    return refuse(
        t,
        "a handler that changes y is called again for its derivatives, and this one then did something "
        "else. Let it depend on t, y, the parameters and the current stop alone",
        code);
}

}  // namespace stiffrk
