"""Exceptions, Ctrl-C, threads and compiled callbacks."""

import ctypes
import gc
import sys
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from models import TIGHT, A, event, linear, oscillator, van_der_pol
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import solve_ivp
from stiffrk.problems import Problem

DOUBLES = ctypes.POINTER(ctypes.c_double)
RHS = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_void_p)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("name", ["fun", "jac", "events", "handler", "observer"])
def test_an_exception_reaches_the_caller_with_its_traceback(name, error):
    calls = []

    def culprit(*arguments):
        calls.append(arguments)
        raise error("from a callback")

    hook = sys.unraisablehook
    with pytest.raises(error, match="from a callback") as caught:
        solve_ivp(**{"fun": linear, "t_span": (0, 1), "y0": [1, 1], "tstops": 0.5, name: culprit})
    assert traceback.extract_tb(caught.tb)[-1].name == "culprit"
    assert len(calls) == 1
    assert sys.unraisablehook is hook


def test_an_exception_passes_through_scipy():
    with pytest.raises(ZeroDivisionError):
        scipy.integrate.solve_ivp(lambda t, y: 1 / int(t < 0.5), (0, 1), [0], stiffrk.Radau5)


def test_an_exception_in_a_ctypes_wrapper_is_not_lost():
    with pytest.raises(ZeroDivisionError):
        solve_ivp(RHS(lambda t, y, f, user: 1 // 0), (0, 1), [0], max_steps=5)


ENDLESS = {"max_step": 1e-9, "max_steps": np.inf}


def test_ctrl_c_with_python_callbacks(interrupt_soon):
    solve_ivp(oscillator, (0, 1), [0, 1])
    for k in range(30):
        with pytest.raises(KeyboardInterrupt):
            interrupt_soon(1e-3 + 1e-5 * k)
            solve_ivp(lambda t, y: y, (0, 1), np.ones(40), t_eval=[], **ENDLESS)


@pytest.mark.parametrize("t_eval", [[], [300]])
def test_ctrl_c_with_compiled_callbacks(interrupt_soon, t_eval):
    problem = Problem("hires")
    with pytest.raises(KeyboardInterrupt):
        interrupt_soon(0.05)
        problem.solve(t_eval=t_eval, **ENDLESS)


def test_callbacks_may_keep_and_change_their_arrays():
    kept = []

    def keep(t, y):
        kept.append((y, y.tolist()))

    def spoil(t, y):
        f = A @ y
        y[:] = np.nan
        return f

    options = {"jac": lambda t, y: keep(t, y) or A, "events": lambda t, y: keep(t, y) or 1, "observer": keep}
    clean = solve_ivp(lambda t, y: keep(t, y) or A @ y, (0, 1), [1, 2], **options)
    assert_array_equal(solve_ivp(spoil, (0, 1), [1, 2], **options).y, clean.y)
    assert all(y.flags.owndata and y.tolist() == values for y, values in kept)


def test_a_solve_frees_everything_without_the_cycle_collector():
    def fun(t, y):
        return -y

    alive = weakref.ref(fun)
    gc.disable()
    try:
        solve_ivp(fun, (0, 1), 1, events=fun, jac=-1, dense_output=True, record_steps=True)
        del fun
        assert alive() is None
    finally:
        gc.enable()


def test_nested_and_concurrent_solves():
    nested = solve_ivp(lambda t, y: solve_ivp(lambda s, x: -x, (0, t), 1, **TIGHT).y[:, -1], (0, 1), 0)
    assert_allclose(nested.y[0, -1], 1 - 1 / np.e, rtol=1e-4)
    problem = Problem("hires")
    for solve in (lambda _: solve_ivp(van_der_pol, (0, 2), [2, 0]).y, lambda _: problem.solve().y):
        with ThreadPoolExecutor(4) as pool:
            for y in pool.map(solve, range(8)):
                assert_array_equal(y, solve(0))


def test_threads_with_a_python_fun():
    arguments = (lambda t, y: -np.arange(30) * y, (0, 1), np.ones(30))
    result = solve_ivp(*arguments, threads=2, concurrent_callbacks=True, **TIGHT)
    assert_allclose(result.y[:, -1], np.exp(-np.arange(30)), atol=1e-8)


def python_calls(action):
    frames = []
    sys.setprofile(lambda frame, kind, _: frames.append(frame) if kind == "call" else None)
    try:
        action()
    finally:
        sys.setprofile(None)
    return len(frames)


def test_compiled_callbacks_stay_out_of_python():
    problem = Problem("vdpol")
    assert problem.solve().nfev > 1000
    assert python_calls(problem.solve) < 150


def test_bursts_do_not_change_the_result():
    problem = Problem("vdpol")
    whole = problem.solve("radau5", max_step=2e-4, dense_output=True)
    times = np.r_[0, 0, np.linspace(1e-9, 1.9, 50)]
    result = problem.solve("radau5", max_step=2e-4, t_eval=times)
    assert (result.nsteps, result.t_last) == (whole.nsteps, 2)
    assert_allclose(result.y, whole.sol(times), rtol=1e-14)


def test_numba_cfuncs():
    numba = pytest.importorskip("numba")
    doubles = numba.types.CPointer(numba.float64)
    vector = numba.cfunc(numba.intc(numba.float64, doubles, doubles, doubles))

    @vector
    def fun(t, y, f, p):
        f[0] = p[0] * y[1]
        f[1] = -p[1] * y[0]
        return 0

    @numba.cfunc(numba.intc(numba.float64, doubles, doubles, numba.int32, doubles))
    def jac(t, y, matrix, ld, p):
        matrix[ld] = p[0]
        matrix[1] = -p[1]
        return 0

    @vector
    def crossing(t, y, g, p):
        g[0] = y[0] * p[0]
        return 0

    assert stiffrk.check_jacobian(fun, 0, [1, 1], (1, 4), jac=jac).ok
    event(crossing, terminal=True)
    for args in ((1, 4), (np.array([1.0, 4.0]),), ((ctypes.c_double * 2)(1, 4),)):
        for events in ([crossing], [lambda t, y, *p: 1, crossing]):
            result = solve_ivp(fun, (0, 9), [1, 0], jac=jac, events=events, args=args, **TIGHT)
            assert_allclose(result.t_events[-1], [np.pi / 4], rtol=1e-7)
    mixed = solve_ivp(lambda t, y, a, b: [a * y[1], -b * y[0]], (0, 9), [1, 0], events=crossing, args=(1, 4))
    assert_allclose(mixed.t[-1], np.pi / 4, rtol=1e-3)


def test_a_compiled_callback_is_checked_and_may_stop_the_run():
    assert solve_ivp(RHS(lambda *_: -1), (0, 1), [0]).code == stiffrk.Status.STOPPED
    void = ctypes.CFUNCTYPE(None, ctypes.c_double, DOUBLES, DOUBLES, ctypes.c_void_p)(lambda *_: None)
    with pytest.raises(TypeError, match="fun is compiled as void"):
        solve_ivp(void, (0, 1), [0])
    with pytest.raises(TypeError, match="int32_t ld"):
        solve_ivp(oscillator, (0, 1), [0, 1], jac=RHS(lambda *_: 0))
    with pytest.raises(ValueError, match="null pointer"):
        solve_ivp(RHS(), (0, 1), [0])
    with pytest.raises(TypeError, match="compiled callbacks take real numbers"):
        solve_ivp(RHS(lambda *_: 0), (0, 1), [0], args=("text",))
