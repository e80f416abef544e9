#include "run.hpp"

#include <algorithm>

namespace stiffrk::campaign {
namespace {

constexpr int kNoCue = -1;

std::vector<int> list_stops(const Scenario& scenario) {
    std::vector<int> cues{kNoCue};
    for (int c = 0; c < scenario.cue_count(); ++c)
        if (scenario.cues[c].trigger == Trigger::stop) cues.push_back(c);
    return cues;
}

/// The model, with the callbacks for its events and stop times.
class Run : public Model {
  public:
    Run(const Scenario& scenario, const Combination& combination)
        : Model(scenario, combination.units),
          scenario_(scenario),
          combination_(combination),
          units_(combination.units),
          n_(scenario.n()),
          stop_cues_(list_stops(scenario)),
          handle_(combination.is_traced
                      ? stiffrk_create_from_model(trace(combination.is_implicit,
                                                        combination.adjoint_bytes > 0 ? &stop_cues_ : nullptr)
                                                      .get(),
                                                  static_cast<Model*>(this))
                  : combination.is_implicit ? stiffrk_create_implicit(n_, residual, static_cast<Model*>(this))
                                            : stiffrk_create(n_, f, static_cast<Model*>(this)),
                  stiffrk_destroy),
          s_(handle_.get()) {}

    Result solve(const std::string& method, int64_t max_steps) {
        check(stiffrk_set_method(s_, method.c_str()));
        check(stiffrk_set_max_steps(s_, max_steps));
        check(stiffrk_set_history(s_, STIFFRK_KEEP_EVENTS));
        set_accuracy();
        set_algebra();
        set_events();
        set_stop_times();
        if (combination_.is_traced)
            check(stiffrk_set_parameters(s_, std::ssize(written), written.data(), nullptr));
        if (combination_.has_sensitivities) set_sensitivities();
        if (result_.status == STIFFRK_OK) integrate();
        result_.steps = stiffrk_count(s_, STIFFRK_COUNT_STEPS);
        if (result_.status == STIFFRK_OK) read_end();
        if (result_.status == STIFFRK_OK && pulls_back()) pull_back();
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
        const int cue = event == STIFFRK_NO_EVENT ? run.current_stop(t) : run.event_cues_[event];
        if (cue == kNoCue || (event != STIFFRK_NO_EVENT && stiffrk_current_stop(run.s_) != -1))
            run.result_.mistook_a_stop = true;
        else
            run.apply(cue, y);
        return run.combination_.is_traced
                   ? -stiffrk_replace_model(run.s_, run.trace(run.combination_.is_implicit).get())
                   : 0;
    }

    static int note_peaks(double t, const double* /*y*/, void* user) {
        Run& run = of(user);
        Vector values(run.column_sizes_.size() * run.n_);
        if (stiffrk_get_sensitivities(run.s_, 1, &t, values.data()) != STIFFRK_OK) return -1;
        for (size_t k = 0; k < run.column_sizes_.size(); ++k) {
            const Vector column = run.read_column(values.data(), k);
            for (int i = 0; i < run.n_; ++i)
                run.result_.peaks[k][i] = std::max(run.result_.peaks[k][i], std::abs(column[i]));
        }
        return 0;
    }

    /// The cue that the library names, if that is due at t.
    int current_stop(double t) const {
        const int64_t position = stiffrk_current_stop(s_);
        if (position < 0 || position >= std::ssize(stop_cues_) || stop_cues_[position] == kNoCue)
            return kNoCue;
        const double due = scenario_.parameters[Scenario::place(stop_cues_[position])];
        return std::abs(t / units_.t - due) < 1e-3 * scenario_.family->t_end ? stop_cues_[position] : kNoCue;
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
        const bool is_exact = combination_.given != Given::nothing && !combination_.is_traced,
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

    void set_events() {
        std::vector<int32_t> directions, terminal;
        for (int c = 0; c < scenario_.cue_count(); ++c) {
            const Cue& cue = scenario_.cues[c];
            if ((cue.changes_state() && !pulls_back()) || (cue.switches() && !cue.f_jumps))
                check(stiffrk_set_handler(s_, handler));
            if (!cue.is_event()) continue;
            event_cues_.push_back(c);
            directions.push_back(cue.direction);
            terminal.push_back(cue.effect == Effect::terminal ? cue.occurrence : 0);
        }
        if (!event_cues_.empty())
            check(stiffrk_set_events(s_, std::ssize(event_cues_), combination_.is_traced ? nullptr : events,
                                     directions.data(), terminal.data()));
    }

    /// The cues' stop times follow one that is to be ignored: at the end, or beyond it if stops there count.
    void set_stop_times() {
        bool stops_at_ends = false;
        for (int c = 0; c < scenario_.cue_count(); ++c)
            stops_at_ends = stops_at_ends || scenario_.is_at_an_end(c);
        Vector stops{units_.t * scenario_.family->t_end * (stops_at_ends ? 2 : 1)};
        for (size_t k = 1; k < stop_cues_.size(); ++k)
            stops.push_back(units_.t * scenario_.parameters[Scenario::place(stop_cues_[k])]);
        if (stops.size() > 1) check(stiffrk_set_stop_times(s_, std::ssize(stops), stops.data()));
        if (stops_at_ends) check(stiffrk_set_stop_at_ends(s_, 1));
    }

    void set_sensitivities() {
        const bool has_df_dp = combination_.given == Given::jacobian_and_df_dp && !combination_.is_traced;
        check(stiffrk_set_parameters(s_, std::ssize(written), written.data(),
                                     has_df_dp ? by_parameters : nullptr));
        const std::vector<int32_t>& positions = combination_.positions;
        Vector initial(scenario_.columns.size() * n_), scales(written.size());
        for (size_t k = 0; k < scenario_.columns.size(); ++k) {
            const Column& column = scenario_.columns[k];
            if (column.is_initial_value) {
                initial[k * n_ + column.index] = 1;
                column_sizes_.push_back(column.size * units_.y[column.index].gain);
            } else {
                scales[positions[k]] = column.size * units_.parameters[positions[k]].gain;
                column_sizes_.push_back(scales[positions[k]]);
            }
        }
        if (combination_.has_scales) check(stiffrk_set_parameter_scales(s_, scales.data()));
        if (combination_.selects)
            check(stiffrk_select_parameters(s_, std::ssize(positions), positions.data()));
        result_.peaks.assign(scenario_.columns.size(), Vector(n_));
        result_.sensitivities.resize(scenario_.columns.size());
        if (pulls_back()) return void(check(stiffrk_set_adjoint(s_, combination_.adjoint_bytes)));
        check(stiffrk_set_sensitivities(s_, std::ssize(scenario_.columns), initial.data(), 1));
        check(stiffrk_set_observer(s_, note_peaks));
        result_.event_sensitivities.resize(scenario_.columns.size());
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
            if (pulls_back()) continue;
            if (!values.empty()) check(stiffrk_get_sensitivities(s_, 1, &t, values.data()));
            for (size_t k = 0; k < column_sizes_.size(); ++k)
                result_.sensitivities[k].push_back(read_column(values.data(), k));
        }
        while (result_.status == STIFFRK_OK && stiffrk_running(s_) != 0) check(stiffrk_step(s_, 1));
    }

    bool pulls_back() const { return combination_.adjoint_bytes > 0; }

    /// Each output and component is a loss of its own.
    void pull_back() {
        const Vector times = output_times(*scenario_.family);
        const size_t columns = column_sizes_.size();
        Vector by_parameters(written.size()), by_start(n_), values(columns * n_);
        for (size_t j = 0; j < result_.outputs.size(); ++j) {
            for (int i = 0; i < n_; ++i) {
                const double t = units_.t * times[j];
                Vector weights(n_);
                weights[i] = 1;
                if (!check(
                        stiffrk_pullback(s_, 1, &t, weights.data(), by_parameters.data(), by_start.data())))
                    return;
                for (size_t k = 0; k < columns; ++k) {
                    const Column& column = scenario_.columns[k];
                    values[k * n_ + i] = column.is_initial_value ? by_start[column.index] : by_parameters[k];
                }
            }
            for (size_t k = 0; k < columns; ++k)
                result_.sensitivities[k].push_back(read_column(values.data(), k));
        }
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
            if (combination_.has_sensitivities && !pulls_back()) read_event_sensitivities(k);
        }
    }

    void read_event_sensitivities(int64_t event) {
        Vector dt(column_sizes_.size()), dy(dt.size() * n_);
        check(stiffrk_get_event_sensitivities(s_, event, 1, dt.data(), dy.data()));
        for (size_t k = 0; k < dt.size(); ++k) {
            Vector& derivatives = result_.event_sensitivities[k].emplace_back(read_column(dy.data(), k));
            derivatives.push_back(dt[k] * column_sizes_[k] / units_.t);
        }
    }

    const Scenario& scenario_;
    const Combination& combination_;
    const Units& units_;
    int n_;
    std::vector<int> event_cues_, stop_cues_;
    Handle handle_;
    stiffrk_solver* s_;
    Vector column_sizes_;  ///< in the user's units
    Result result_;
};

}  // namespace

Result run_combination(const Scenario& scenario, const Combination& combination, const std::string& method,
                       int64_t max_steps) {
    Result result = Run(scenario, combination).solve(method, max_steps);
    if (combination.adjoint_bytes == 0) return result;
    Combination forward = combination;
    forward.adjoint_bytes = 0;
    result.peaks = Run(scenario, forward).solve(method, max_steps).peaks;
    return result;
}

}  // namespace stiffrk::campaign
