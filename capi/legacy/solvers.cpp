// A call of any of the legacy codes, and the entry points of RADAU5, RADAU and SDIRK4.
#include "solvers.hpp"

#include <algorithm>
#include <array>

#include "base/refusal.hpp"
#include "driver/run/diagnosis.hpp"
#include "rodas_cont.hpp"
#include "stat_block.hpp"
#include "workspace.hpp"

namespace stiffrk::legacy {
namespace {

void write_counters(const Arguments& a, const Counters& c) {
    const auto narrow = [](auto... counts) { return std::array{static_cast<Int>(counts)...}; };
    const std::array values =
        narrow(c.rhs, c.jacobians, c.steps, c.accepted, c.rejected, c.factorisations, c.solves);
    if (a.code == Code::sdirk4)
        write_stat_block(values);
    else
        std::ranges::copy(values, a.iwork + 13);
}

/// Copies the last accepted step to X, Y and CONT.
void publish(const Arguments& a, const Call& call, const Lease& lease) {
    const State& state = lease.workspace.stepper->state;
    const Index n = call.shape.n;
    *a.x = state.t;
    std::copy_n(state.y, n, a.y);
    if (a.code == Code::rodas)
        write_rodas_cont(state.dense, n, call.cont);
    else
        for (int k = 0; call.cont != nullptr && k <= state.dense.degree; ++k)
            std::copy_n(state.dense.blocks + k * state.dense.stride, n, call.cont + k * n);
    lease.show();
}

/// Returns whether to go on.
bool call_solout(const Arguments& a, const Call& call, const Lease& lease) {
    Workspace& workspace = lease.workspace;
    State& state = workspace.stepper->state;
    publish(a, call, lease);
    Int n = static_cast<Int>(call.shape.n);
    Int nr = static_cast<Int>(state.counters.accepted + 1);
    Int irtrn = 1;
    double xold = state.dense.t_old;
    double x = state.t;
    workspace.in_solout = true;
    if (a.code == Code::sdirk4) {
        write_counters(a, state.counters);
        std::copy_n(state.y, n, workspace.y_copy.data());
        workspace.host->call(reinterpret_cast<stiffrk_sdirk_solout*>(a.solout), &nr, &xold, &x,
                             workspace.y_copy.data(), &n, &irtrn);
    } else {
        Int lrc = static_cast<Int>((a.code == Code::rodas ? 4 : (state.order + 3) / 2) * call.shape.n);
        workspace.host->call(reinterpret_cast<stiffrk_radau_solout*>(a.solout), &nr, &xold, &x, a.y,
                             call.cont, &lrc, &n, a.rpar, a.ipar, &irtrn);
        std::copy_n(a.y, call.shape.n, state.y);
    }
    workspace.in_solout = false;
    return irtrn >= 0;
}

Idid explain(Code code, Outcome outcome, const State& state, const Settings& settings) {
    switch (outcome) {
        case Outcome::too_many_steps:
            report(code, "more than NMAX = %lld steps are needed (IWORK(%d)), at X = %.16g with H = %g",
                   static_cast<long long>(settings.max_steps), code == Code::rodas ? 1 : 2, state.t, state.h);
            return too_many;
        case Outcome::step_too_small:
            report(code, "the step size is too small at X = %.16g with H = %g: %s", state.t, state.h,
                   describe(state.setback));
            return too_small;
        case Outcome::singular:
            report(code, "the iteration matrix is repeatedly singular at X = %.16g with H = %g", state.t,
                   state.h);
            return singular;
        case Outcome::stopped:
            return interrupted;
        case Outcome::accepted:
        case Outcome::finished:
            break;
    }
    return done;
}

Idid integrate(const Arguments& a, const Call& call, const Lease& lease, Host& host) {
    Workspace& workspace = lease.workspace;
    Stepper& stepper = *workspace.stepper;
    State& state = stepper.state;
    workspace.attach(a, call, host);
    workspace.fetch_mass();

    std::copy_n(a.y, call.shape.n, state.y);
    state.counters = {};
    stepper.start(*a.x, *a.xend, *a.h);
    const bool observed = *a.iout != 0;
    Outcome outcome = Outcome::accepted;
    for (;;) {
        if (observed && !call_solout(a, call, lease)) outcome = Outcome::stopped;
        if (outcome != Outcome::accepted) break;
        outcome = stepper.step();
        if (outcome != Outcome::accepted && outcome != Outcome::finished) break;
    }

    // RODAS tests NMAX before it looks whether it has arrived.
    if (a.code == Code::rodas && outcome == Outcome::finished &&
        state.counters.steps > call.settings.max_steps)
        outcome = Outcome::too_many_steps;
    publish(a, call, lease);
    *a.h = outcome == Outcome::finished ? state.h_return : state.h;
    write_counters(a, state.counters);
    if (a.code == Code::radau) a.iwork[12] = (state.order + 1) / 2;
    return explain(a.code, outcome, state, call.settings);
}

}  // namespace

/// An exception from a callback passes through, as it does through the Fortran.
[[gnu::noinline]] Idid solve(const Arguments& a) {
    Host host;
    const Visit visit(host);
    try {
        const Call call = read_arguments(a);
        if (*a.x != *a.xend) return integrate(a, call, Lease(call, __builtin_frame_address(0)), host);
        write_counters(a, {});
        return done;
    } catch (const Refusal& refusal) {
        report(a.code, "%s", refusal.text.data());
        return bad_input;
    }
}

[[gnu::noinline]] double interpolate(Code code, Int i, double s, const double* cont) {
    const BriefVisit visit;
    const Workspace* workspace = find_shown(code, cont, s, __builtin_frame_address(0));
    if (workspace == nullptr || i < 1 || i > workspace->shape.n) {
        if (workspace == nullptr)
            report(code, "dense output was asked for, but this thread has taken no step");
        else
            report(code, "I is %lld in a call for dense output, but must be between 1 and N = %td",
                   static_cast<long long>(i), workspace->shape.n);
        return NAN;
    }
    DenseOutput dense = workspace->stepper->state.dense;
    if (cont != nullptr) {
        dense.blocks = cont;
        dense.stride = workspace->shape.n;
    }
    // It is computed before the visit ends.
    const volatile double value =
        code == Code::rodas && cont != nullptr ? rodas_cont_value(dense, i - 1, s) : dense.value(i - 1, s);
    return value;
}

}  // namespace stiffrk::legacy

using stiffrk::legacy::any;
using stiffrk::legacy::Code;
using stiffrk::legacy::Int;

/// RADAU5 and RADAU have one argument list.
#define STIFFRK_DEFINE_RADAU(name)                                                                         \
    void STIFFRK_F77(name)(const Int* n, stiffrk_radau_fcn* fcn, double* x, double* y, const double* xend, \
                           double* h, const double* rtol, const double* atol, const Int* itol,             \
                           stiffrk_radau_jac* jac, const Int* ijac, const Int* mljac, const Int* mujac,    \
                           stiffrk_radau_mas* mas, const Int* imas, const Int* mlmas, const Int* mumas,    \
                           stiffrk_radau_solout* solout, const Int* iout, double* work, const Int* lwork,  \
                           Int* iwork, const Int* liwork, double* rpar, Int* ipar, Int* idid) {            \
        *idid = stiffrk::legacy::solve({Code::name, n,     any(fcn), x,        y,           xend,  h,      \
                                        rtol,       atol,  itol,     any(jac), ijac,        mljac, mujac,  \
                                        any(mas),   imas,  mlmas,    mumas,    any(solout), iout,  work,   \
                                        lwork,      iwork, liwork,   rpar,     ipar});                     \
    }

STIFFRK_DEFINE_RADAU(radau5)
STIFFRK_DEFINE_RADAU(radau)

void STIFFRK_F77(sdirk4)(const Int* n, stiffrk_sdirk_fcn* fcn, double* x, double* y, const double* xend,
                         double* h, const double* rtol, const double* atol, const Int* itol,
                         stiffrk_sdirk_jac* jac, const Int* ijac, const Int* mljac, const Int* mujac,
                         stiffrk_sdirk_mas* mas, const Int* imas, const Int* mlmas, const Int* mumas,
                         stiffrk_sdirk_solout* solout, const Int* iout, double* work, const Int* lwork,
                         Int* iwork, const Int* liwork, const Int* lrcont, Int* idid) {
    using namespace stiffrk::legacy;
    const Idid result =
        solve({Code::sdirk4, n,        any(fcn), x,     y,     xend,     h,       rtol,    atol,
               itol,         any(jac), ijac,     mljac, mujac, any(mas), imas,    mlmas,   mumas,
               any(solout),  iout,     work,     lwork, iwork, liwork,   nullptr, nullptr, lrcont});
    *idid = result == done ? 1 : -1;
}

double STIFFRK_F77(contr5)(const Int* i, const double* s, const double* cont, const Int* /*lrc*/) {
    return stiffrk::legacy::interpolate(Code::radau5, *i, *s, cont);
}

double STIFFRK_F77(contra)(const Int* i, const double* s, const double* cont, const Int* /*lrc*/) {
    return stiffrk::legacy::interpolate(Code::radau, *i, *s, cont);
}

double STIFFRK_F77(conts4)(const Int* i, const double* s) {
    return stiffrk::legacy::interpolate(Code::sdirk4, *i, *s, nullptr);
}
