#include "run.hpp"

#include <algorithm>

namespace stiffrk::campaign {
namespace {

/// The model, with the callbacks for its events and stop times.
class Run : public Model {
  public:
    Run(const Scenario& scenario, const Combination& combination)
        : Model(scenario, combination.units),
          scenario_(scenario),
          combination_(combination),
          units_(combination.units),
          n_(scenario.n()),
          handle_(combination.is_implicit ? stiffrk_create_implicit(n_, residual, static_cast<Model*>(this))
                                          : stiffrk_create(n_, f, static_cast<Model*>(this)),
                  stiffrk_destroy),
          s_(handle_.get()) {}

    Result solve(const std::string& method, int64_t max_steps) {
        check(stiffrk_set_method(s_, method.c_str()));
        check(stiffrk_set_max_steps(s_, max_steps));
        check(stiffrk_set_history(s_, STIFFRK_KEEP_EVENTS));
        set_accuracy();
        set_algebra();
        set_cues();
        if (combination_.has_sensitivities) set_sensitivities();
        if (result_.status == STIFFRK_OK) integrate();
        result_.steps = stiffrk_count(s_, STIFFRK_COUNT_STEPS);
        if (result_.status == STIFFRK_OK) read_end();
        return result_;
    }

  private:
    static Run& of(void* user) { return static_cast<Run&>(*static_cast<Model*>(user)); }

    static int events(double t, const double* y, double* values, void* user) {
        for (const int cue : of(user).event_cues_) *values++ = of(user).event_function(cue, t, y);
        return 0;
    }

    static int handler(int32_t event, double t, double* y, void* user) {
        Run& run = of(user);
        const auto gap = [&](int cue) { return std::abs(run.event_function(cue, t, y)); };
        run.apply(
            event == STIFFRK_NO_EVENT ? std::ranges::min(run.stop_cues_, {}, gap) : run.event_cues_[event],
            y);
        return 0;
    }

    /// Keeps the first failure.
    bool check(stiffrk_status status) {
        if (result_.status == STIFFRK_OK && status != STIFFRK_OK)
            result_.status = status, result_.message = stiffrk_message(s_);
        return result_.status == STIFFRK_OK;
    }

    void set_accuracy() {
        const Family& family = *scenario_.family;
        Vector atol;
        for (const Unit& unit : units_.y)
            atol.push_back(combination_.rtol * family.atol_over_rtol * unit.gain);
        check(stiffrk_set_tolerance_vectors(s_, Vector(n_, combination_.rtol).data(), atol.data()));
        if (combination_.is_bounded) check(stiffrk_set_max_step(s_, family.max_step * units_.t));
        const std::vector<int32_t>& declared = combination_.nonnegative;
        if (!declared.empty()) check(stiffrk_set_nonnegative(s_, std::ssize(declared), declared.data()));
    }

    void set_algebra() {
        const bool is_exact = combination_.given != Given::nothing,
                   is_full = combination_.algebra == Algebra::full;
        const bool has_jacobian = is_exact && !combination_.is_implicit;
        if (combination_.algebra == Algebra::matrix_free)
            check(stiffrk_set_jacobian_product(s_, is_exact ? product : nullptr));
        else if (is_full)
            check(stiffrk_set_dense_jacobian(s_, has_jacobian ? full_jacobian : nullptr));
        else
            check(stiffrk_set_band_jacobian(s_, width(), width(), has_jacobian ? band_jacobian : nullptr));
        if (combination_.algebra == Algebra::gmres) check(stiffrk_set_linear_solver(s_, "gmres"));
        if (combination_.is_implicit && is_exact)
            check(stiffrk_set_residual_derivatives(s_, is_full ? derivatives<false> : derivatives<true>));
        if (!combination_.is_implicit && scenario_.family->mass != nullptr)
            check(stiffrk_set_dense_mass(s_, mass().data(), n_));
    }

    void set_cues() {
        std::vector<int32_t> directions, terminal;
        Vector stops;
        bool needs_handler = false;
        for (int c = 0; c < scenario_.cue_count(); ++c) {
            const Cue& cue = scenario_.cues[c];
            needs_handler = needs_handler || cue.changes_state() || (cue.switches() && !cue.f_jumps);
            if (cue.is_event()) {
                event_cues_.push_back(c);
                directions.push_back(cue.direction);
                terminal.push_back(cue.effect == Effect::terminal ? cue.occurrence : 0);
            } else if (cue.trigger == Trigger::stop) {
                stop_cues_.push_back(c);
                stops.push_back(units_.t * scenario_.parameters[Scenario::place(c)]);
            }
        }
        if (!event_cues_.empty())
            check(
                stiffrk_set_events(s_, std::ssize(event_cues_), events, directions.data(), terminal.data()));
        if (!stops.empty()) check(stiffrk_set_stop_times(s_, std::ssize(stops), stops.data()));
        if (needs_handler) check(stiffrk_set_handler(s_, handler));
    }

    void set_sensitivities() {
        const bool has_df_dp = combination_.given == Given::jacobian_and_df_dp;
        check(stiffrk_set_parameters(s_, std::ssize(written), written.data(),
                                     has_df_dp ? by_parameters : nullptr));
        Vector initial(scenario_.columns.size() * n_);
        for (size_t k = 0; k < scenario_.columns.size(); ++k) {
            const Column& column = scenario_.columns[k];
            if (column.is_initial_value) initial[k * n_ + column.index] = 1;
            const double gain =
                column.is_initial_value ? units_.y[column.index].gain : units_.parameters[k].gain;
            column_sizes_.push_back(column.size * gain);
        }
        check(stiffrk_set_sensitivities(s_, std::ssize(scenario_.columns), initial.data(), 1));
        result_.sensitivities.resize(scenario_.columns.size());
    }

    /// Column k of the library's derivatives of y.
    Vector read_column(const double* values, size_t k) const {
        Vector column;
        for (int i = 0; i < n_; ++i)
            column.push_back(values[k * n_ + i] * column_sizes_[k] / units_.y[i].gain);
        return column;
    }

    /// Reads each output within its step, so that the run keeps no dense output.
    void integrate() {
        Vector y = to_user(scenario_.member.y0), values(column_sizes_.size() * n_);
        if (!check(stiffrk_start(s_, 0, units_.t * scenario_.family->t_end, y.data()))) return;
        for (const double time : output_times(*scenario_.family)) {
            const double t = units_.t * time;
            double reached = 0;
            if (!check(stiffrk_advance(s_, 1, &t, y.data()))) return;
            check(stiffrk_get_state(s_, &reached, nullptr));
            if (reached < t) return;
            result_.outputs.push_back(from_user(y.data()));
            for (const int32_t i : combination_.nonnegative) result_.went_negative |= y[i] < 0;
            if (!values.empty()) check(stiffrk_get_sensitivities(s_, 1, &t, values.data()));
            for (size_t k = 0; k < column_sizes_.size(); ++k)
                result_.sensitivities[k].push_back(read_column(values.data(), k));
        }
        while (result_.status == STIFFRK_OK && stiffrk_running(s_) != 0) check(stiffrk_step(s_, 1));
    }

    void read_end() {
        Vector y(n_);
        double t = 0;
        check(stiffrk_get_state(s_, &t, y.data()));
        result_.t = t / units_.t, result_.y = from_user(y.data());
        if (const int32_t event = stiffrk_terminal_event(s_); event != STIFFRK_NO_EVENT)
            result_.terminal_cue = event_cues_[event];
        for (int64_t k = 0; k < stiffrk_count(s_, STIFFRK_COUNT_EVENTS); ++k) {
            int32_t event = 0;
            if (!check(stiffrk_get_events(s_, k, 1, &event, &t, y.data()))) return;
            result_.events.push_back({event_cues_[event], t / units_.t, from_user(y.data())});
        }
    }

    const Scenario& scenario_;
    const Combination& combination_;
    const Units& units_;
    int n_;
    Handle handle_;
    stiffrk_solver* s_;
    std::vector<int> event_cues_, stop_cues_;
    Vector column_sizes_;  ///< in the user's units
    Result result_;
};

}  // namespace

Result run_combination(const Scenario& scenario, const Combination& combination, const std::string& method,
                       int64_t max_steps) {
    return Run(scenario, combination).solve(method, max_steps);
}

}  // namespace stiffrk::campaign
