#include "model.hpp"

#include <algorithm>

namespace stiffrk::campaign {
namespace {

constexpr int kNoParameter = -1;

Model& model_of(void* user) { return *static_cast<Model*>(user); }

}  // namespace

Model::Model(const Scenario& scenario, const Units& units)
    : is_on(scenario.cues.size()),
      scenario_(scenario),
      units_(units),
      x_(scenario.n()),
      state_(scenario.n()),
      slopes_(scenario.n()) {
    for (const WrittenParameter& parameter : units.parameters) written.push_back(parameter.value);
    const int n = scenario.n();
    for (int j = 0; j < n; ++j)
        for (int i = 0; i < n; ++i)
            mass_.push_back(scenario.family->mass_entry(n, i, j) * (units.y[i].gain / units.y[j].gain));
}

Vector Model::to_user(const Vector& x) const {
    Vector y;
    for (size_t i = 0; i < x.size(); ++i) y.push_back(units_.y[i].to_user(x[i]));
    return y;
}

Vector Model::from_user(const double* y) const {
    Vector x;
    for (const Unit& unit : units_.y) x.push_back(unit.from_user(*y++));
    return x;
}

double Model::parameter(int index) const {
    for (size_t k = 0; k < written.size(); ++k) {
        const WrittenParameter& nominal = units_.parameters[k];
        if (nominal.index == index)
            return scenario_.parameters[index] + (written[k] - nominal.value) / nominal.gain;
    }
    return scenario_.parameters[index];
}

double Model::event_function(int cue, double t, const double* y) const {
    const double place = parameter(Scenario::place(cue));
    const int i = scenario_.cues[cue].watched;
    return scenario_.cues[cue].watches_state() ? y[i] - units_.y[i].to_user(place) : t - units_.t * place;
}

void Model::apply(int cue, double* y) {
    const Cue& own = scenario_.cues[cue];
    const double amount = parameter(Scenario::amount(cue));
    if (own.effect == Effect::dose) y[own.target] += units_.y[own.target].gain * amount;
    if (own.effect == Effect::reset) y[own.target] = units_.y[own.target].to_user(amount);
    if (own.switches() && !own.f_jumps) is_on[cue] = true;
}

/// f in the user's units at the family's state x, which is the user's y.
template <class T, class P>
void Model::evaluate(double t, const double* y, const T* x, int seeded, T* dydt) const {
    const auto read = [&](int index) {
        P value = parameter(index);
        if constexpr (std::is_same_v<P, Dual>) value.gradient[0] = index == seeded ? 1 : 0;
        return value;
    };
    std::array<P, kParameters> p;
    for (int k = 0; k < kParameters; ++k) p[k] = read(k);
    P speed = 1 / units_.t;
    for (int c = 0; c < scenario_.cue_count(); ++c) {
        const Cue& cue = scenario_.cues[c];
        const bool acts = cue.f_jumps && !is_piecewise ? event_function(c, t, y) > 0 : is_on[c];
        if (!acts || !cue.switches()) continue;
        P& changed = cue.effect == Effect::speed ? speed : p[cue.target];
        changed = changed * (1 + read(Scenario::amount(c)));
    }

    const int n = scenario_.n();
    if constexpr (std::is_same_v<P, Dual>)
        scenario_.family->f_dual_parameters(n, t / units_.t, x, p.data(), dydt);
    else if constexpr (std::is_same_v<T, Dual>)
        scenario_.family->f_dual(n, t / units_.t, x, p.data(), dydt);
    else
        scenario_.family->f(n, t / units_.t, x, p.data(), dydt);

    for (int i = 0; i < n; ++i) dydt[i] = dydt[i] * (speed * units_.y[i].gain);
    for (int c = 0; c < scenario_.cue_count(); ++c) {
        const Cue& cue = scenario_.cues[c];
        if (cue.trigger == Trigger::bound && is_on[c]) dydt[cue.watched] = positive_part(dydt[cue.watched]);
    }
}

stiffrk::Model Model::trace(bool is_implicit, const std::vector<int>* stop_cues) const {
    const int n = scenario_.n();
    const stiffrk::Model model(n, static_cast<int32_t>(written.size()));
    const Expression t = model.time();
    const std::vector<Expression> y = model.states(), given = model.parameters(), slopes = model.slopes();
    std::vector<Expression> p(scenario_.parameters.begin(), scenario_.parameters.end()), x(n), f(n), events;
    for (size_t k = 0; k < given.size(); ++k) {
        const WrittenParameter& nominal = units_.parameters[k];
        p[nominal.index] += (given[k] - nominal.value) / nominal.gain;
    }
    std::vector<Expression> handled = y;
    Expression speed = 1 / units_.t;
    for (int c = 0; c < scenario_.cue_count(); ++c) {
        const Cue& cue = scenario_.cues[c];
        const Unit& unit = units_.y[cue.watched];
        const Expression& place = p[Scenario::place(c)];
        const Expression g =
            cue.watches_state() ? y[cue.watched] - (unit.zero + unit.gain * place) : t - units_.t * place;
        if (stop_cues != nullptr && cue.changes_state()) {
            const Expression is_due =
                cue.is_event()
                    ? model.event() == static_cast<double>(events.size())
                    : model.stop() ==
                          static_cast<double>(std::ranges::find(*stop_cues, c) - stop_cues->begin());
            const Unit& target = units_.y[cue.target];
            const Expression base = cue.effect == Effect::dose ? y[cue.target] : Expression(target.zero);
            handled[cue.target] =
                select(is_due, base + target.gain * p[Scenario::amount(c)], handled[cue.target]);
            model.set(STIFFRK_OUTPUT_HANDLER, handled);
        }
        if (cue.is_event()) events.push_back(g);
        if (cue.switches())
            (cue.effect == Effect::speed ? speed : p[cue.target]) *=
                select(cue.f_jumps ? g > 0 : Expression(is_on[c] ? 1 : 0), 1 + p[Scenario::amount(c)], 1);
    }
    for (int i = 0; i < n; ++i) x[i] = (y[i] - units_.y[i].zero) / units_.y[i].gain;
    scenario_.family->f_traced(n, t / units_.t, x.data(), p.data(), f.data());
    for (int i = 0; i < n; ++i) {
        f[i] *= speed * (is_implicit ? -units_.y[i].gain : units_.y[i].gain);
        for (int j = 0; j < n && is_implicit; ++j) f[i] += mass_[i + j * n] * slopes[j];
    }
    model.set(is_implicit ? STIFFRK_OUTPUT_RESIDUAL : STIFFRK_OUTPUT_RHS, f);
    model.set(STIFFRK_OUTPUT_EVENTS, events);
    model.finish();
    return model;
}

void Model::load(const double* y) {
    for (int i = 0; i < scenario_.n(); ++i) state_[i] = units_.y[i].from_user(y[i]);
}

void Model::differentiate(double t, const double* y, int seeded) {
    if (seeded == kNoParameter)
        evaluate<Dual, double>(t, y, state_.data(), seeded, slopes_.data());
    else
        evaluate<Dual, Dual>(t, y, state_.data(), seeded, slopes_.data());
}

/// Columns that lie further apart than the band is wide share one evaluation.
void Model::for_each_jacobian_entry(double t, const double* y, const auto& set) {
    const int n = scenario_.n(), period = 2 * width() + 1;
    for (int first = 0; first < std::min(n, period); ++first) {
        load(y);
        for (int j = first; j < n; j += period) state_[j].gradient[0] = 1;
        differentiate(t, y, kNoParameter);
        for (int j = first; j < n; j += period)
            for (int i = std::max(0, j - width()); i < std::min(n, j + width() + 1); ++i)
                set(i, j, slopes_[i].gradient[0] / units_.y[j].gain);
    }
}

int Model::f(double t, const double* y, double* dydt, void* user) {
    Model& model = model_of(user);
    for (size_t i = 0; i < model.x_.size(); ++i) model.x_[i] = model.units_.y[i].from_user(y[i]);
    model.evaluate<double, double>(t, y, model.x_.data(), kNoParameter, dydt);
    return 0;
}

int Model::full_jacobian(double t, const double* y, double* matrix, int32_t ld, void* user) {
    model_of(user).for_each_jacobian_entry(t, y,
                                           [&](int i, int j, double entry) { matrix[i + j * ld] = entry; });
    return 0;
}

int Model::band_jacobian(double t, const double* y, double* matrix, int32_t ld, void* user) {
    return full_jacobian(t, y, matrix + model_of(user).width(), ld - 1, user);
}

int Model::product(double t, const double* y, const double* v, double* result, void* user) {
    Model& model = model_of(user);
    model.load(y);
    for (size_t i = 0; i < model.state_.size(); ++i)
        model.state_[i].gradient[0] = v[i] / model.units_.y[i].gain;
    model.differentiate(t, y, kNoParameter);
    for (const Dual& slope : model.slopes_) *result++ = slope.gradient[0];
    return 0;
}

int Model::by_parameters(double t, const double* y, double* matrix, int32_t ld, void* user) {
    Model& model = model_of(user);
    model.load(y);
    for (const WrittenParameter& parameter : model.units_.parameters) {
        model.differentiate(t, y, parameter.index);
        for (size_t i = 0; i < model.slopes_.size(); ++i)
            matrix[i] = model.slopes_[i].gradient[0] / parameter.gain;
        matrix += ld;
    }
    return 0;
}

int Model::residual(double t, const double* y, const double* yp, double* result, void* user) {
    const Model& model = model_of(user);
    const int n = model.scenario_.n();
    f(t, y, result, user);
    for (int i = 0; i < n; ++i) {
        result[i] = -result[i];
        for (int j = std::max(0, i - model.width()); j < std::min(n, i + model.width() + 1); ++j)
            result[i] += model.mass_[i + j * n] * yp[j];
    }
    return 0;
}

template <bool kBand>
int Model::derivatives(double t, const double* y, const double* /*yp*/, double* by_y, double* by_yp,
                       int32_t ld, void* user) {
    Model& model = model_of(user);
    model.for_each_jacobian_entry(t, y, [&](int i, int j, double entry) {
        const int at = (kBand ? i - j + model.width() : i) + j * ld;
        by_y[at] = -entry;
        by_yp[at] = model.mass_[i + j * model.scenario_.n()];
    });
    return 0;
}
template int Model::derivatives<false>(double, const double*, const double*, double*, double*, int32_t,
                                       void*);
template int Model::derivatives<true>(double, const double*, const double*, double*, double*, int32_t, void*);

}  // namespace stiffrk::campaign
