#include "trial.hpp"

#include <functional>
#include <memory>

#include "stiffrk/ensemble.h"

namespace stiffrk::campaign {
namespace {

constexpr int kLargestSize = 100;

void configure(stiffrk_solver* solver, const Group& group, const Setup& setup) {
    const Family& family = group.family;
    stiffrk_set_method(solver, setup.method);
    stiffrk_set_tolerances(solver, setup.rtol, setup.rtol * family.atol_over_rtol);
    stiffrk_set_max_steps(solver, 100'000);
    if (setup.bounded) stiffrk_set_max_step(solver, family.max_step);
    if (setup.variant == Variant::costly) stiffrk_set_costs(solver, 1e-3, 0);
    if (setup.variant == Variant::autonomous) stiffrk_set_autonomous(solver, 1);
    if (setup.variant == Variant::gmres) {
        const int width = std::min(family.bandwidth, group.n - 1);
        stiffrk_set_band_jacobian(solver, width, width, nullptr);
        stiffrk_set_linear_solver(solver, "gmres");
    }
    if (family.mass == nullptr || setup.variant >= Variant::varying_mass) return;
    Vector mass;
    for (int e = 0; e < group.n * group.n; ++e)
        mass.push_back(family.mass(group.n, e % group.n, e / group.n));
    stiffrk_set_dense_mass(solver, mass.data(), group.n);
}

bool depends_on_time(const Group& group, size_t k) {
    const Path& path = group.references[k];
    Vector now(group.n), at_start(group.n);
    for (size_t m = 0; m < path.times.size() && now == at_start; ++m) {
        group.family.f(group.n, path.times[m], path.states[m].data(), group.members[k].p.data(), now.data());
        group.family.f(group.n, 0, path.states[m].data(), group.members[k].p.data(), at_start.data());
    }
    return now != at_start;
}

void note(Verdict& verdict, double t, double distance) {
    if (distance > verdict.distance) verdict.distance = distance, verdict.where = t;
}

void judge_outputs(const Judge& judge, const Vector& times, const double* values, int n, Verdict& verdict) {
    for (const double t : times) {
        note(verdict, t, judge.distance(t, values));
        values += n;
    }
}

Verdict run_alone(const Group& group, const Setup& setup, size_t k) {
    struct Context {
        const Group& group;
        const double* p;
        Judge judge;
        Verdict verdict{};

        static Context& of(void* user) { return *static_cast<Context*>(user); }
        static int f(double t, const double* y, double* dydt, void* user) {
            of(user).group.family.f(of(user).group.n, t, y, of(user).p, dydt);
            return 0;
        }
        static int jacobian(double t, const double* y, double* matrix, int32_t ld, void* user) {
            of(user).group.family.differentiate(of(user).group.n, t, y, of(user).p,
                                                [&](int i, int j, double x) { matrix[i + j * ld] = x; });
            return 0;
        }
        static int product(double t, const double* y, const double* v, double* result, void* user) {
            const int n = of(user).group.n;
            std::array<Dual, kLargestSize> in, out;
            for (int i = 0; i < n; ++i) in[i] = y[i], in[i].gradient[0] = v[i];
            of(user).group.family.f_dual(n, t, in.data(), of(user).p, out.data());
            for (int i = 0; i < n; ++i) result[i] = out[i].gradient[0];
            return 0;
        }
        double factor(double t, const double* y, int i) const {
            return 1.5 + std::sin(i + 7 * t / group.family.t_end + y[i] / (1 + std::abs(y[i])));
        }
        /// Calls set(i, j, value) for the entries of M, times the factors.
        void for_each_mass(double t, const double* y,
                           const std::function<void(int, int, double)>& set) const {
            const Family& family = group.family;
            for (int i = 0; i < group.n; ++i) {
                const double own = factor(t, y, i);
                const int width = family.mass != nullptr ? family.bandwidth : 0;
                for (int j = std::max(0, i - width); j < std::min(group.n, i + width + 1); ++j)
                    set(i, j, own * (family.mass != nullptr ? family.mass(group.n, i, j) : 1));
            }
        }
        static int scaled_f(double t, const double* y, double* dydt, void* user) {
            f(t, y, dydt, user);
            for (int i = 0; i < of(user).group.n; ++i) dydt[i] *= of(user).factor(t, y, i);
            return 0;
        }
        static int scaled_jacobian(double t, const double* y, double* matrix, int32_t ld, void* user) {
            of(user).group.family.differentiate(
                of(user).group.n, t, y, of(user).p,
                [&](int i, int j, double x) { matrix[i + j * ld] = x * of(user).factor(t, y, i); });
            return 0;
        }
        static int mass(double t, const double* y, double* band, int32_t ld, void* user) {
            of(user).for_each_mass(t, y, [&](int i, int j, double m) { band[i - j + ld / 2 + j * ld] = m; });
            return 0;
        }
        static int residual(double t, const double* y, const double* yp, double* r, void* user) {
            scaled_f(t, y, r, user);
            of(user).for_each_mass(t, y, [&](int i, int j, double m) { r[i] -= m * yp[j]; });
            return 0;
        }
        static int derivatives(double t, const double* y, const double* /*yp*/, double* by_y, double* by_yp,
                               int32_t ld, void* user) {
            of(user).for_each_mass(t, y, [&](int i, int j, double m) { by_yp[i + j * ld] = -m; });
            return scaled_jacobian(t, y, by_y, ld, user);
        }
        static int observe(double t, const double* y, void* user) {
            note(of(user).verdict, t, of(user).judge.beyond_bounds(y));
            return 0;
        }
    };
    const Member& member = group.members[k];
    Context context{group, member.p.data(), {group.family, member, group.references[k], setup.rtol}};
    const std::unique_ptr<stiffrk_solver, void (*)(stiffrk_solver*)> handle(
        setup.variant == Variant::implicit
            ? stiffrk_create_implicit(group.n, Context::residual, &context)
            : stiffrk_create(group.n, setup.variant == Variant::varying_mass ? Context::scaled_f : Context::f,
                             &context),
        stiffrk_destroy);
    stiffrk_solver* const s = handle.get();
    configure(s, group, setup);
    stiffrk_set_observer(s, Context::observe);
    const int width = std::min(group.family.bandwidth, group.n - 1);
    if (setup.variant == Variant::varying_mass)
        stiffrk_set_band_mass_function(s, width, width, Context::mass);
    if (setup.exact && setup.variant == Variant::implicit)
        stiffrk_set_residual_derivatives(s, Context::derivatives);
    else if (setup.exact)
        stiffrk_set_dense_jacobian(
            s, setup.variant == Variant::varying_mass ? Context::scaled_jacobian : Context::jacobian);
    if (setup.variant == Variant::matrix_free)
        stiffrk_set_jacobian_product(s, setup.exact ? Context::product : nullptr);

    const Vector times = even_outputs(group.family);
    Vector y = member.y0, values(y.size() * kOutputs);
    Verdict& verdict = context.verdict;
    if (stiffrk_solve_at(s, 0, times.back(), y.data(), kOutputs, times.data(), values.data()) != STIFFRK_OK)
        verdict.failure = stiffrk_message(s);
    else
        judge_outputs(context.judge, times, values.data(), group.n, verdict);
    verdict.calls = stiffrk_count(s, STIFFRK_COUNT_RHS) + stiffrk_count(s, STIFFRK_COUNT_EXTRA_RHS);
    return verdict;
}

template <bool kJacobian>
int batch(int32_t count, int32_t ld, const double* t, const double* y, const double* parameters,
          double* result, int32_t* /*codes*/, void* user) {
    const Group& group = *static_cast<const Group*>(user);
    const int n = group.n;
    std::array<double, kLargestSize> own_y, dydt;
    Parameters p;
    for (int k = 0; k < count; ++k) {
        for (int i = 0; i < n; ++i) own_y[i] = y[i * ld + k];
        for (int i = 0; i < kParameters; ++i) p[i] = parameters[i * ld + k];
        if constexpr (kJacobian) {
            group.family.differentiate(n, t[k], own_y.data(), p.data(),
                                       [&](int i, int j, double x) { result[(i + j * n) * ld + k] = x; });
        } else {
            group.family.f(n, t[k], own_y.data(), p.data(), dydt.data());
            for (int i = 0; i < n; ++i) result[i * ld + k] = dydt[i];
        }
    }
    return 0;
}

std::vector<Verdict> run_in_lanes(const Group& group, const Setup& setup) {
    const std::unique_ptr<stiffrk_ensemble, void (*)(stiffrk_ensemble*)> handle(
        stiffrk_ensemble_create(group.n, kParameters, nullptr), stiffrk_ensemble_destroy);
    stiffrk_ensemble* const e = handle.get();
    configure(stiffrk_ensemble_model(e), group, setup);
    stiffrk_ensemble_set_batch(e, batch<false>, setup.exact ? batch<true> : nullptr,
                               const_cast<Group*>(&group));
    Vector y, parameters;
    for (const Member& member : group.members) {
        y.insert(y.end(), member.y0.begin(), member.y0.end());
        parameters.insert(parameters.end(), member.p.begin(), member.p.end());
    }
    const Vector times = even_outputs(group.family);
    Vector values(y.size() * kOutputs, NAN);
    std::vector<stiffrk_report> reports(group.members.size());
    stiffrk_ensemble_solve_at(e, 0, times.back(), std::ssize(reports), y.data(), parameters.data(),
                              reports.data(), kOutputs, times.data(), values.data());

    std::vector<Verdict> verdicts(reports.size());
    for (size_t k = 0; k < reports.size(); ++k) {
        const stiffrk_report& report = reports[k];
        verdicts[k].calls = report.counts[STIFFRK_COUNT_RHS] + report.counts[STIFFRK_COUNT_EXTRA_RHS];
        if (report.status != STIFFRK_OK)
            verdicts[k].failure =
                "status " + std::to_string(report.status) + " at " + std::to_string(report.t);
        else
            judge_outputs({group.family, group.members[k], group.references[k], setup.rtol}, times,
                          &values[k * group.n * kOutputs], group.n, verdicts[k]);
    }
    return verdicts;
}

}  // namespace

std::vector<Verdict> try_group(const Group& group, const Setup& setup) {
    if (setup.lanes) return run_in_lanes(group, setup);
    std::vector<Verdict> verdicts;
    // The dearer variants take the first members alone.
    const size_t count = setup.variant == Variant::matrix_free ? 1
                         : setup.variant >= Variant::gmres     ? 2
                                                               : group.members.size();
    for (size_t k = 0; k < count; ++k)
        if (setup.variant != Variant::autonomous || !depends_on_time(group, k))
            verdicts.push_back(run_alone(group, setup, k));
    return verdicts;
}

}  // namespace stiffrk::campaign
