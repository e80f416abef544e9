"""An exception in a Numba cfunc, or Ctrl-C, ends a compiled run. Otherwise the runs here would never end."""

import concurrent.futures
import sys
import threading

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from stiffrk import solve_ensemble, solve_ivp

numba = pytest.importorskip("numba")
ENDLESS = {"max_step": 1e-12, "max_steps": np.inf}
DOUBLE, INT = numba.float64, numba.intc
DOUBLES = numba.types.CPointer(DOUBLE)
VECTOR = INT(DOUBLE, DOUBLES, DOUBLES, DOUBLES)


@numba.cfunc(VECTOR)
def decay(t, y, f, p):
    if p[0] < 0:
        raise ArithmeticError("negative rate")
    f[0] = -p[0] * y[0]
    return 0


@numba.cfunc(INT(INT, INT, DOUBLES, DOUBLES, DOUBLES, DOUBLES, numba.types.voidptr, numba.types.voidptr))
def decay_in_lanes(count, ld, t, y, p, f, codes, user):
    for k in range(count):
        if p[k] < 0:
            raise ArithmeticError("negative rate")
        f[k] = -p[k] * y[k]
    return 0


@pytest.mark.parametrize(
    ("name", "signature"),
    [
        ("fun", VECTOR),
        ("events", VECTOR),
        ("jac", INT(DOUBLE, DOUBLES, DOUBLES, INT, DOUBLES)),
        ("handler", INT(INT, DOUBLE, DOUBLES, DOUBLES)),
        ("observer", INT(DOUBLE, DOUBLES, DOUBLES)),
    ],
)
def test_a_cfunc_that_raises_ends_the_run(name, signature, capfd):
    culprit = numba.cfunc(signature)(
        eval(f"lambda {', '.join('abcde'[: len(signature.args)])}: 1 // int(a < -9)")
    )
    hook = sys.unraisablehook
    options = {"fun": decay, "args": (1,), "tstops": [1e-10], name: culprit, **ENDLESS}
    with pytest.raises(ZeroDivisionError):
        solve_ivp(t_span=(0, 1), y0=[1], **options)
    assert sys.unraisablehook is hook
    assert capfd.readouterr() == ("", "")


def test_a_cfunc_that_raises_under_scipy():
    with pytest.raises(ZeroDivisionError):
        fun = numba.cfunc(VECTOR)(lambda t, y, f, p: 1 // int(t < 0.5) - 1)
        scipy.integrate.solve_ivp(fun, (0, 1), [0], stiffrk.Radau5)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("fun", [decay, decay_in_lanes])
def test_a_cfunc_that_raises_ends_an_ensemble(fun, threads):
    """With two threads, one is held up by the first members, and the other meets the exception."""
    rates = np.ones(128)
    rates[{1: 0, 2: 64 if fun is decay_in_lanes else 5}[threads]] = -1
    with pytest.raises(ArithmeticError, match="negative rate"):
        solve_ensemble(fun, (0, 1), [1], rates, vectorized=fun is decay_in_lanes, threads=threads, **ENDLESS)


def test_an_exception_goes_to_the_solve_of_its_own_thread():
    inside, failed = threading.Event(), threading.Event()

    def bystander(t, y):
        inside.set()
        assert failed.wait(60)
        return -y

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        other = pool.submit(solve_ivp, bystander, (0, 1), [1])
        assert inside.wait(60)
        error = pool.submit(solve_ivp, decay.ctypes, (0, 1), [1], args=(-1,)).exception()
        failed.set()
    assert isinstance(error, ArithmeticError)
    assert other.result().success


def member(t, y, p):
    return -p[0] * y


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (decay, {"vectorized": False}),
        (decay, {"vectorized": False, "threads": 2, "t_eval": [0.5], "sensitivities": True}),
        (decay_in_lanes, {"threads": 2}),
        (member, {"jit": True}),
    ],
)
def test_ctrl_c_stops_an_ensemble(fun, options, interrupt_soon):
    assert solve_ensemble(fun, (0, 1), [1], np.ones(200), **options).success.all()
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        interrupt_soon(0.1)
        solve_ensemble(fun, (0, 1), [1], np.ones(200), **options, **ENDLESS)
    for thread in set(threading.enumerate()) - before:
        thread.join()


@pytest.mark.parametrize("fun", [decay_in_lanes, member])
def test_ctrl_c_stops_the_chunks_on_a_pool_of_threads(fun, interrupt_soon):
    with concurrent.futures.ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        interrupt_soon(0.1)
        solve_ensemble(fun, (0, 1), [1], np.ones(6), executor=pool, chunk_size=2, **ENDLESS)
