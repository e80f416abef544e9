// A call of any of the legacy codes.
#include <algorithm>
#include <array>

#include "base/refusal.hpp"
#include "driver/run/diagnosis.hpp"
#include "platform/symbols.hpp"
#include "rodas_cont.hpp"
#include "workspace.hpp"

namespace stiffrk::legacy {
namespace {

void write_counters(const Arguments& a, const Counters& c) {
    const std::array values{c.rhs, c.jacobians, c.steps, c.accepted, c.rejected, c.factorisations, c.solves};
    for (Index k = 0; k < std::ssize(values) && a.stat == nullptr; ++k) a.iwork.set(13 + k, values[k]);
    if (a.stat == nullptr) return;
    // All threads share the block.
    const auto write = [&]<class Int>(Int* block) {
        if (a.stat->length < 0)
            a.stat->length =
                static_cast<int>(writable_size(block, values.size() * sizeof(Int)) / sizeof(Int));
        for (int k = 0, length = a.stat->length; k < length; ++k)
            std::atomic_ref(block[k]).store(static_cast<Int>(values[k]), std::memory_order_relaxed);
    };
    a.n.is_long() ? write(static_cast<int64_t*>(a.stat->address))
                  : write(static_cast<int32_t*>(a.stat->address));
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
    const bool is_long = a.n.is_long();
    Cell n(call.shape.n, is_long), nr(state.counters.accepted + 1, is_long), irtrn(1, is_long);
    double xold = state.dense.t_old;
    double x = state.t;
    workspace.in_solout = true;
    if (has_old_list(a.code)) {
        write_counters(a, state.counters);
        std::copy_n(state.y, call.shape.n, workspace.y_copy.data());
        call_back(*workspace.host, a.solout, nr.address(), &xold, &x, workspace.y_copy.data(), n.address(),
                  irtrn.address());
    } else {
        Cell lrc((a.code == Code::rodas ? 4 : (state.order + 3) / 2) * call.shape.n, is_long);
        call_back(*workspace.host, a.solout, nr.address(), &xold, &x, a.y, call.cont, lrc.address(),
                  n.address(), a.rpar, a.ipar.address(), irtrn.address());
        std::copy_n(a.y, call.shape.n, state.y);
    }
    workspace.in_solout = false;
    return irtrn.value() >= 0;
}

/// Takes over a new XEND, RTOL or ATOL from SOLOUT, as the next step of the originals would. Returns
/// `finished` if XEND is no longer ahead.
Outcome heed_changes(const Arguments& a, const Call& call, Workspace& workspace) {
    Stepper& stepper = *workspace.stepper;
    State& state = stepper.state;
    if (*a.xend != state.t_end) {
        if (!std::isfinite(*a.xend - state.t))
            refuse(STIFFRK_BAD_OPTION, "SOLOUT has made XEND %g, but it must be finite", *a.xend);
        if ((*a.xend - state.t) * state.direction <= 0) return Outcome::finished;
        state.t_end = *a.xend;
        if (state.first()) stepper.start(state.t, *a.xend, *a.h);
    }
    if (workspace.keeps_tolerances()) return Outcome::accepted;
    check_tolerances(a, call);
    const bool transforms = a.code == Code::radau5 || a.code == Code::radau;
    const int stages = (state.order + 1) / 2;
    load_tolerances(stepper.work, transforms ? std::optional((stages + 1.0) / (2 * stages)) : std::nullopt);
    compute_weights(stepper.work);
    return Outcome::accepted;
}

Idid explain(const Arguments& a, Outcome outcome, const State& state, const Settings& settings) {
    const Code code = a.code;
    switch (outcome) {
        case Outcome::too_many_steps:
            report(code, "more than NMAX = %lld steps are needed (IWORK(%d)), at X = %.16g with H = %g%s",
                   static_cast<long long>(settings.max_steps), code == Code::rodas ? 1 : 2, state.t, state.h,
                   hint_at_width(a));
            return too_many;
        case Outcome::step_too_small:
            report(code, "the step size is too small at X = %.16g with H = %g: %s%s", state.t, state.h,
                   describe(state.setback), hint_at_width(a));
            return too_small;
        case Outcome::singular:
            report(code, "the iteration matrix is repeatedly singular at X = %.16g with H = %g%s", state.t,
                   state.h, hint_at_width(a));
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
    if (observed) workspace.keeps_tolerances();
    Outcome outcome = Outcome::accepted;
    for (;;) {
        if (observed && !call_solout(a, call, lease)) outcome = Outcome::stopped;
        if (observed && outcome == Outcome::accepted) outcome = heed_changes(a, call, workspace);
        if (outcome != Outcome::accepted) break;
        outcome = stepper.step();
        *a.x = state.t;
        if (outcome != Outcome::accepted && outcome != Outcome::finished) break;
    }

    // RODAS tests NMAX before it looks whether it has arrived.
    if (a.code == Code::rodas && outcome == Outcome::finished &&
        state.counters.steps > call.settings.max_steps)
        outcome = Outcome::too_many_steps;
    publish(a, call, lease);
    *a.h = outcome == Outcome::finished ? state.h_return : state.h;
    write_counters(a, state.counters);
    if (a.code == Code::radau) a.iwork.set(12, (state.order + 1) / 2);
    return explain(a, outcome, state, call.settings);
}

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
        report(a.code, "%s%s", refusal.text.data(), hint_at_width(a));
        return bad_input;
    }
}

}  // namespace

void stiffrk_door_solve(const Arguments& a) {
    if (turn_away_stranger(a)) return;
    const Idid idid = solve(a);
    a.idid.set(0, has_old_list(a.code) && idid != done ? bad_input : idid);
}

[[gnu::noinline]] double stiffrk_door_interpolate(Code code, int64_t i, double s, const double* cont) {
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
