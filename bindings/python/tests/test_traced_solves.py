"""Solves with jit=True or a Model run without Python, and give what Python's callbacks do."""

import concurrent.futures
import gc
import math
import multiprocessing
import sys
import types
import weakref

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from models import TIGHT, A, advection, event, linear, linear_solution, oscillator, van_der_pol
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import (
    Cause,
    Status,
    _solver,
    check_jacobian,
    current_stop,
    solve_dae,
    solve_ensemble,
    solve_ivp,
    trace,
)
from stiffrk.tracing import _compiled, _tracer

RATE = 1.0
SINGULAR = scipy.sparse.csr_matrix([[1.0, 0], [0, 0]])
RATES = np.linspace(1, 2, 20)


def traced(fun, t_span=(0, 1), y0=(1.0,), **options):
    result = solve_ivp(fun, t_span, y0, **{"jit": True, **TIGHT, **options})
    assert result.compiled == "trace"
    assert result.success, result.message
    return result


def decay(t, y, p):
    return -p[0] * y


@pytest.fixture
def without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)


@pytest.mark.usefixtures("without_numba")
@pytest.mark.parametrize("method", ["auto", "radau5", "radau", "sdirk4", "rodas4", "gauss_2"])
def test_fun_and_events_run_without_python(method, in_python):
    events = [event(lambda t, y, mu: y[0], direction=-1, terminal=2), lambda t, y, mu: (t > 0.25, y[0] - 1.5)]
    options = {"args": (10.0,), "events": events, "method": method, "rtol": 1e-7, "atol": 1e-9}
    expected = solve_ivp(van_der_pol, (0, 9), [2, 0], **options)
    assert expected.compiled is None
    in_python.clear()
    result = traced(van_der_pol, (0, 9), [2, 0], **options)
    assert not in_python
    assert (result.status, result.nfev_extra) == (1, 0)
    for found, wanted in zip(result.t_events, expected.t_events, strict=True):
        assert_allclose(found, wanted, rtol=1e-5)


def test_a_residual_and_a_mass_function(in_python):
    def residual(t, y, yp, p):
        return [math.exp(y[0]) * yp[0] - p[0], y[1] - y[0] ** 2]

    options = {"params": [2], "sensitivities": True, "jit": True, **TIGHT}
    results = [solve_dae(residual, (0, 1), [0, 0], [2, 0], **options)]
    for form in (list, np.diag, lambda diagonal: SINGULAR * diagonal[0]):
        mass = lambda t, y, p, form=form: form([math.exp(y[0]), 0])  # noqa: E731
        results.append(
            solve_ivp(lambda t, y, p: [p[0], y[1] - y[0] ** 2], (0, 1), [0, 0], mass=mass, **options)
        )
    model = trace(residual, [0, 0], [2], implicit=True)
    results.append(solve_dae(model, (0, 1), [0, 0], [2, 0], sensitivities=True, **TIGHT))
    for result in results:
        assert result.compiled == "trace"
        assert_allclose(result.y_last, [math.log(3), math.log(3) ** 2], rtol=1e-7)
        assert_allclose(result.dy_dp[0, 0, -1], 1 / 3, rtol=1e-6)
    assert not in_python


def test_a_pulse_is_not_missed_and_has_its_sensitivities():
    def fun(t, y, p):
        return 1e6 if p[0] <= t < p[0] + p[1] else -y[0] * (t > 800)

    result = traced(fun, (0, 801), [0], params=[500, 1e-6], sensitivities=True)
    assert_allclose(result.y_last, 1 / math.e, rtol=1e-6)
    assert_allclose(result.dy_dp[0, :, -1], [0, 1e6 / math.e], rtol=1e-5, atol=1e-3)


def test_usual_inputs():
    samples, knots = [1.0, 5.0, 2.0, 0.0], np.array([0, 1, 1.001, 1.002])

    def fun(t, y):
        if t < 1.5:
            step = 1
        elif t > 1.5:
            step = 3
        return [samples[int(t)], np.interp(t, knots, [0, 0, 1000, 0]), t % 1 < 1e-3, step]

    assert_allclose(traced(fun, (0, 3), [0, 0, 0, 0]).y_last, [8, 1, 3e-3, 6], rtol=1e-6)


def test_a_tank_runs_dry():
    result = traced(lambda t, y: -math.sqrt(y[0]) if y[0] > 0 else 0, (0, 3), t_eval=[1, 3])
    assert_allclose(result.y, [[0.25, 0]], atol=1e-7)


def test_sliding_is_named():
    result = solve_ivp(lambda t, y: -1 if y[0] > 0 else 1, (0, 2), [1], jit=True)
    assert (result.compiled, result.cause) == ("trace", Cause.CHATTERING)


def test_each_solve_traces_anew_and_reuses_code(monkeypatch):
    settings, table = types.SimpleNamespace(rate=1.0), np.ones(1)

    def fun(t, y):
        return -RATE * settings.rate * table[0] * y

    _compiled.compile_graph.cache_clear()
    for rates, graphs in (((1, 1, 1), 1), ((1, 1, 1), 1), ((2, 1, 1), 2), ((2, 3, 1), 3), ((1, 1, 4), 4)):
        monkeypatch.setitem(globals(), "RATE", rates[0])
        settings.rate, table[0] = rates[1:]
        assert_allclose(traced(fun).y_last, math.exp(-math.prod(rates)), rtol=1e-7)
        assert _compiled.compile_graph.cache_info().misses == graphs
    for rate in (1, 2):
        assert_allclose(traced(decay, params=[rate]).y_last, math.exp(-rate), rtol=1e-7)
    assert _compiled.compile_graph.cache_info().misses == 5


def test_a_solve_lets_go_of_its_functions():
    def fun(t, y):
        return -y

    traced(fun, handler=lambda *_: None, tstops=[0.5])
    gone = weakref.ref(fun)
    del fun
    gc.collect()
    assert gone() is None


@pytest.mark.parametrize("name", ["handler", "observer"])
@pytest.mark.parametrize("place", ["args", "params", "captured"])
def test_a_change_within_a_run(name, place, in_python):
    """It gives the Jacobian new entries, and the model a switch."""
    n, captured = 30, np.zeros(1)

    def fun(t, y, rates=captured):
        return rates[0] * (t > 0.75) * y[::-1] if rates[0] else 0 * y

    def change(t, y, rates=captured):
        rates[0] = 4 * (t >= 0.5)

    options = {name: change if name == "observer" else lambda event, *rest: change(*rest), "tstops": [0.5]}
    options |= {"args": {"args": (np.zeros(1),)}, "params": {"params": [0]}, "captured": {}}[place]
    result = traced(fun, y0=np.ones(n), **options)
    assert_allclose(result.y_last, math.e, rtol=1e-7)
    assert len(in_python) <= result.naccept + 3


def test_a_handler_changes_an_event_and_the_mass():
    state = {"level": 1, "mass": 1}

    def handler(event, t, y):
        state["level"] += 1
        state["mass"] *= 2

    options = {"events": lambda t, y: y[0] - state["level"], "mass": lambda t, y: [state["mass"]]}
    assert_allclose(traced(lambda t, y: 1, (0, 8), [0], handler=handler, **options).t_events, [[1, 3, 7]])


def test_sensitivities_through_a_change():
    doses, infusion = [3.0, 0.0], [0.0]

    def handler(event, t, y, p):
        infusion[0] = doses[current_stop()]

    options = {"params": [2], "sensitivities": True, "tstops": [1, 2], "handler": handler}
    result = traced(lambda t, y, p: infusion[0] * p[0] ** 2, (0, 3), [0], **options)
    assert_allclose([result.y_last[0], result.dy_dp[0, 0, -1]], [12, 12], rtol=1e-7)


def test_an_observer_that_changes_nothing_costs_no_trace(monkeypatch):
    traces, trace_graph, times = [], _tracer.trace_graph, []
    monkeypatch.setattr(_tracer, "trace_graph", lambda equations: traces.append(1) or trace_graph(equations))
    traced(linear, y0=[2, -997], observer=lambda t, y: times.append(t))
    assert len(times) > 10 and len(traces) == 1


def test_a_change_by_another_callback_is_reported():
    rates = np.ones(1)

    def preconditioner(t, y, shift, jacobian):
        rates[0] = 2
        return lambda b: b

    with pytest.warns(UserWarning, match="kept the old one"):
        traced(lambda t, y: -rates * y, preconditioner=preconditioner)


def test_a_change_to_what_cannot_be_traced_is_named():
    noisy = []
    options = {"tstops": [0.5], "handler": lambda *_: noisy.append(1)}
    with pytest.raises(TypeError, match=r"(?s)after a change at t = 0.5.*calls print"):
        traced(lambda t, y: print(t) or y if noisy else y, **options)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("math.sqrt(0.75 - t)", ValueError),
        ("max(0.0, math.sqrt(0.75 - t))", ValueError),
        ("min(0.1, 1, math.log(1.5 - y[0]) + 99) + 1", ValueError),
        ("samples[int(3 * t)]", IndexError),
        ("guarded(y[0])", ArithmeticError),
    ],
)
def test_errors_are_those_of_python(text, error, without_numba):
    def guarded(x):
        if x > 1.5:
            raise ArithmeticError("too large")
        return 1.0

    with pytest.raises(error):
        solve_ivp(
            eval(f"lambda t, y: {text}", {"math": math, "guarded": guarded, "samples": [1, 2]}),
            (0, 1),
            [1],
            jit=True,
        )


def test_a_recoverable_error_is_a_failure():
    result = solve_ivp(lambda t, y: math.sqrt(0.75 - t), (0, 1), [1], jit=True, recoverable=ValueError)
    assert (result.compiled, result.success) == ("trace", False)
    assert_allclose(result.t_last, 0.75)


@pytest.mark.parametrize(
    "options",
    [
        {"jac": lambda t, y: 1 / 0},
        {"jac": A, "jac_cost": 1e-3},
        {"jac_sparsity": np.eye(2)},
        {"lband": 0, "uband": 0},
        {"jac_sparsity": "detect"},
        {"linear_solver": "lapack"},
        {"linear_solver": "klu"},
        {"linear_solver": "gmres"},
        {"jvp": lambda t, y, v: 1 / 0},
        {"preconditioner": lambda t, y, shift, _: lambda b: np.linalg.solve(shift * np.eye(2) - A, b)},
        {"dfdt": lambda t, y: 1 / 0, "method": "rodas4"},
        {"mass": [1, 1], "autonomous": True, "dense_output": True, "record_steps": True},
        {"threads": 2, "concurrent_callbacks": True, "rhs_cost": 1e-3},
    ],
)
def test_other_options(options):
    result = traced(linear, y0=[2, -997], **options)
    assert_allclose(result.y_last, linear_solution(1), rtol=1e-6)
    assert result.nsteps < 3000
    if isinstance(options.get("jac_sparsity"), str):
        assert_array_equal(result.pattern, [[0, 1, 0, 1], [0, 0, 1, 1]])


def test_a_large_sparse_system_needs_no_pattern():
    matrix, y0 = advection(2000), np.sin(np.linspace(0, 3, 2000))
    result = traced(lambda t, y: matrix @ y, y0=y0, rtol=1e-6, atol=1e-8)
    expected = solve_ivp(lambda t, y: matrix @ y, (0, 1), y0, jac=matrix, rtol=1e-6, atol=1e-8)
    assert_allclose(result.y_last, expected.y_last, atol=1e-5)
    assert result.nfev_extra == 0


def test_what_cannot_be_traced_goes_to_numba():
    pytest.importorskip("numba")

    def counting(t, y, count):
        count[0] += 1
        return -y

    def refusing(t, y):
        if y[0] < 0:
            raise ArithmeticError
        return -y

    count = np.zeros(1)
    results = [
        solve_ivp(counting, (0, 1), [1], args=(count,), jit=True),
        solve_ivp(refusing, (0, 1), [1], jit=True, recoverable=ArithmeticError),
        solve_ivp(lambda t, y: -y, (0, 1), [1 + 0j], jit=True),
    ]
    for result in results:
        assert result.compiled == "numba"
        assert_allclose(result.y_last, 1 / math.e, rtol=1e-2)
    assert count[0] == results[0].nfev + results[0].nfev_extra


def test_a_function_past_a_cap_is_traced_once(monkeypatch):
    pytest.importorskip("numba")

    def fun(t, y):
        f = -y
        for i in range(len(y)):
            if y[i] > 2:
                f[i] = 0
        return f

    assert solve_ivp(fun, (0, 1), np.ones(11), jit=True).compiled == "numba"
    assert traced(fun, y0=np.ones(3))
    monkeypatch.setattr(_tracer, "trace_graph", None)
    assert solve_ivp(fun, (0, 1), np.ones(11), jit=True).compiled == "numba"


def test_what_neither_takes_is_named(monkeypatch):
    pytest.importorskip("numba")
    log = []

    def fun(t, y, *yp):
        log.append(t)
        return -y

    reason = r"(?s)cannot be traced: it writes to a list.*log.append\(t\)\njit=False"
    with pytest.raises(TypeError, match=f"{reason}.*Numba cannot"):
        solve_ivp(fun, (0, 1), [1], jit=True)
    with pytest.raises(TypeError, match=f"{reason}.*Numba cannot"):
        solve_ensemble(fun, (0, 1), [1], jit=True)
    with pytest.raises(TypeError, match=reason):
        solve_dae(fun, (0, 1), [1], [0], jit=True)
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(ImportError, match=rf"{reason}.*stiffrk\[jit\]"):
        solve_ivp(fun, (0, 1), [1], jit=True)
    assert not log


def test_a_model_serves_again_and_again(monkeypatch, in_python):
    model = trace(
        lambda t, y, p: -RATE * p[0] * y, [1], [1], events=event(lambda t, y, p: y[0] - 0.5, terminal=1)
    )
    monkeypatch.setitem(globals(), "RATE", 9.0)

    def half_life(rate):
        return solve_ivp(model, (0, 1), [1], params=[rate], **TIGHT).t_last

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert_allclose(list(pool.map(half_life, RATES)), math.log(2) / RATES, rtol=1e-7)
    assert_allclose(traced(model).t_last, math.log(2), rtol=1e-7)
    assert not in_python
    late = {"events": lambda t, y, p, at: t - at, "args": (0.9,)}
    assert_allclose(traced(trace(decay, [1], [1]), **late).t_events, [[0.9]])
    with pytest.raises(ValueError, match="the model has its own"):
        traced(model, **late)


def test_a_model_is_a_function_elsewhere():
    model = trace(oscillator, [1, 0])
    assert_allclose(scipy.integrate.solve_ivp(model, (0, 1), [1, 0], **TIGHT).y[0, -1], math.cos(1), 1e-7)
    assert not check_jacobian(model, 0, [1, 0], jac=np.eye(2)).ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y0": [1, 2]}, "y0 has 2 values but must have 1"),
        ({"y0": [1j]}, "neither a complex y0"),
        ({"params": [1, 2]}, "params has 2 values but must have 1"),
        ({"args": (2,)}, "args is given, but a Model keeps"),
        ({"mass": lambda t, y, p: [1]}, "must be given to stiffrk.trace"),
        ({"batch": True}, "nor batch"),
        ({"jac": [[1]], "preconditioner": print}, "gets no J"),
        ({"yp0": [0]}, "implicit=False"),
    ],
)
def test_what_does_not_fit_a_model(options, message):
    with pytest.raises(ValueError, match=message):
        (solve_dae if "yp0" in options else solve_ivp)(
            trace(decay, [1], [1]), (0, 1), **{"y0": [1], **options}
        )


@pytest.mark.usefixtures("without_numba")
@pytest.mark.parametrize(
    "options",
    [{}, {"vectorized": False}, {"method": "sdirk4"}, {"threads": 2, "jac": print}, {"sensitivities": True}],
)
def test_an_ensemble(options, in_python):
    def fun(t, y, p):
        return [-math.fabs(p[0]) * y[0], 1e4 * (y[0] - y[1])]

    for given, jit in ((fun, True), (trace(fun, [1, 1], [1]), None)):
        result = solve_ensemble(given, (0, 1), [1, 1], RATES, jit=jit, **options, **TIGHT)
        assert result.compiled == "trace" and ("sensitivities" in options or not result.nfev_extra.any())
        assert_allclose(result.y[0], np.exp(-RATES), rtol=1e-6)
        if "sensitivities" in options:
            assert_allclose(result.dy_dp[0, 0], -np.exp(-RATES), rtol=1e-6)
    assert not in_python


def test_an_ensemble_with_a_pulse_for_each_member():
    result = solve_ensemble(lambda t, y, p: 1e6 if 0 < t - p[0] < 1e-6 else 0, (0, 3), [0], RATES, jit=True)
    assert_allclose(result.y, 1, rtol=1e-6)


def test_a_member_that_raises(without_numba):
    with pytest.raises(ValueError, match=r"math domain|expected a"):
        solve_ensemble(lambda t, y, p: math.sqrt(p[0] - t), (0, 1), [0], [2, 0.5, 2], jit=True)
    options = {"jit": True, "recoverable": ValueError}
    result = solve_ensemble(lambda t, y, p: math.sqrt(p[0] - t), (0, 1), [0], [2, 0.5, 2], **options)
    assert result.success.tolist() == [True, False, True] and result.code[1] != Status.OK


def test_an_ensemble_sends_its_model_to_other_processes():
    arguments = (lambda t, y, p: -p[0] * y, (0, 1), [1], RATES)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        result = solve_ensemble(*arguments, jit=True, executor=executor, chunk_size=4)
    assert_array_equal(result.y, solve_ensemble(*arguments, jit=True).y)


def test_what_does_not_fit_the_model_of_an_ensemble():
    assert_allclose(
        solve_ensemble(trace(decay, [1], [2]), (0, 1), [[1, 2]], **TIGHT).y * math.e**2, [[1, 2]], 1e-6
    )
    with pytest.raises(ValueError, match="params has 2 rows but must have 1"):
        solve_ensemble(trace(decay, [1], [1]), (0, 1), [1], np.ones((2, 3)))


@pytest.mark.parametrize("jit", [None, True])
def test_a_kept_solver_serves_again_with_new_values(jit, monkeypatch):
    made, create = [], _solver.Solver._create_from
    monkeypatch.setattr(_solver.Solver, "_create_from", lambda *args: made.append(1) or create(*args))
    _compiled.compile_graph.cache_clear()
    fun = decay if jit else trace(decay, [1], [1])
    results = [
        solve_ivp(
            fun,
            (0, end),
            [y0],
            params=[p],
            t_eval=[end],
            sensitivities=True,
            first_step=end / 9,
            jit=jit,
            **TIGHT,
        )
        for end, y0, p in [(1, 1, 2), (2, 3, 0.5), (1, 1, 2)]
    ]
    assert len(made) == 1
    assert_allclose([results[1].y.item(), results[1].dy_dp.item()], [3 / math.e, -6 / math.e], 1e-6)
    assert results[0].dy_dp == results[2].dy_dp and results[0].nfev == results[2].nfev
    assert not np.shares_memory(results[0].y, results[2].y)
    solve_ivp(fun, (0, 1), [1], params=[1], t_eval=[1], rtol=1e-2, jit=jit)
    assert len(made) == 2


def test_a_path_without_a_result_and_a_harmless_try():
    def fun(t, y):
        try:
            slope = np.linalg.solve([[1 + y[0]]], [1])
        except np.linalg.LinAlgError:
            slope = 0
        if y[0] >= 0:
            return [slope[0], 0]

    if sys.version_info >= (3, 11):
        assert_allclose(traced(fun, y0=[0, 0]).y_last[0], math.sqrt(3) - 1, 1e-7)
