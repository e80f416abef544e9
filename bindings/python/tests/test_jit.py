"""Callbacks that Numba compiles."""

import collections
import concurrent.futures
import gc
import math
import multiprocessing
import sys
import weakref

import numpy as np
import pytest
from models import TIGHT, event, van_der_pol
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import solve_ensemble, solve_ivp

numba = pytest.importorskip("numba")
pytestmark = pytest.mark.usefixtures("untraced")
Pair = collections.namedtuple("Pair", "first second")


def jacobian(t, y, mu):
    return [[0, 1], [-mu * (2 * y[0] * y[1] + 1), mu * (1 - y[0] ** 2)]]


def test_fun_jac_and_events_run_without_python(in_python, compilations):
    events = [event(lambda t, y, mu: y[0], direction=-1, terminal=2), lambda t, y, mu: t > 0.25]
    for mu in (100.0, 300.0):
        options = {"args": (mu,), "jac": jacobian, "events": events, **TIGHT}
        expected = solve_ivp(van_der_pol, (0, 9), [2, 0], **options)
        assert in_python
        in_python.clear()
        result = solve_ivp(van_der_pol, (0, 9), [2, 0], jit=True, **options)
        assert not in_python
        assert (result.status, result.nfev_extra) == (1, 0)
        assert result.nsteps < 2 * expected.nsteps
        assert_allclose(result.t_events[0], expected.t_events[0], rtol=1e-7)
        assert_allclose(result.t_events[1], [0.25])
    assert len(compilations) == 3


@pytest.mark.parametrize(
    ("fun", "y0"),
    [
        (lambda t, y: -y[0], [1]),
        (lambda t, y: (-y[0], 0), [1, 0]),
        (lambda t, y: -y.reshape(2, 1), [1, 2]),
        (lambda t, y: -y, [1j, 2]),
    ],
)
def test_forms_of_the_result(fun, y0, in_python):
    assert_allclose(solve_ivp(fun, (0, 1), y0, jit=True, **TIGHT).y_last, np.divide(y0, math.e), rtol=1e-8)
    assert not in_python


def test_args_of_every_kind(in_python, compilations):
    def fun(t, y, x, k, on, matrix, nested, pair):
        rate = x + k + matrix[0, 1] + nested[0][1] + nested[1][0] + pair.second[1, 0]
        return -rate * y if on else y

    for scale in (1, 2):
        matrix, strided = scale * np.array([[9, 1], [9, 9]]), np.array([9, 9, 0.5])[::2]
        args = (
            0.25 * scale,
            scale,
            True,
            matrix,
            (strided, (0.125,)),
            Pair(None, np.asfortranarray(matrix.T)),
        )
        result = solve_ivp(fun, (0, 1), [1], args=args, jit=True, **TIGHT)
        assert_allclose(result.y_last, math.exp(-3.25 * scale - 0.625), rtol=1e-7)
    assert not in_python
    assert len(compilations) == 1
    with pytest.raises(TypeError, match="args holds 'fast'"):
        solve_ivp(fun, (0, 1), [1], args=("fast",), jit=True)


def test_a_jacobian_as_a_band_or_as_the_values_of_its_pattern(in_python):
    def fun(t, y):
        return [-y[0], 1e4 * (y[0] - y[1])]

    reference = solve_ivp(fun, (0, 1), [1, 0], jac=lambda t, y: np.array([[-1, 0], [1e4, -1e4]]), jit=True)
    for options in (
        {"jac": lambda t, y: (-1, 1e4, -1e4), "jac_sparsity": [[1, 0], [1, 1]]},
        {"jac": lambda t, y: ((-1, -1e4), (1e4, np.nan)), "lband": 1},
    ):
        result = solve_ivp(fun, (0, 1), [1, 0], jit=True, **options)
        assert result.nsteps == reference.nsteps
        assert_allclose(result.y_last, reference.y_last, rtol=1e-6)
    assert not in_python


def test_njit_alone_is_enough_and_demands_nothing(in_python):
    fun = numba.njit(lambda t, y, rate: -len(rate) * y)
    assert_allclose(solve_ivp(fun, (0, 1), [1], args=(np.ones(2),)).y_last, math.exp(-2), rtol=1e-2)
    assert not in_python
    for options in (
        {"args": ("ab",)},
        {"args": (np.ones(2),), "recoverable": ValueError},
        {"args": (np.ones(2),), "jit": False},
    ):
        assert_allclose(solve_ivp(fun, (0, 1), [1], **options).y_last, math.exp(-2), rtol=1e-2)
        assert in_python
        in_python.clear()


def test_frozen_values_are_watched_and_functions_let_go(compilations):
    rates = np.ones(1)

    def decay(scale):
        return lambda t, y: -scale * rates * y

    for scale, rate, count in ((1, 1, 1), (1, 1, 1), (2, 1, 2), (2, 2, 3), (1, 1, 3)):
        fun, rates[0] = decay(scale), rate
        assert_allclose(solve_ivp(fun, (0, 1), [1], jit=True).y_last, math.exp(-scale * rate), rtol=1e-2)
        assert len(compilations) == count
    gone = weakref.ref(fun)
    del fun
    gc.collect()
    assert gone() is None


def test_errors_are_those_of_python(capfd):
    def fun(t, y, fault):
        if fault == 0 and y[0] > 1:
            raise ArithmeticError("too large")
        return -y[:1] if fault == 1 and t > 0.5 else -y * (y[2] if fault == 2 else 1)

    with pytest.raises(ArithmeticError, match="too large"):
        solve_ivp(fun, (0, 1), [1, 1], args=(0,), jit=True)
    assert solve_ivp(fun, (0, 1), [1, 1], args=(0,), jit=True, recoverable=ArithmeticError).success
    with pytest.raises(ValueError, match=r"fun has shape \(1,\) but must have shape \(2,\)"):
        solve_ivp(fun, (0, 1), [1, 1], args=(1,), jit=True, recoverable=ValueError)
    with pytest.raises(IndexError):
        solve_ivp(fun, (0, 1), [1, 1], args=(2,), jit=True)
    assert capfd.readouterr() == ("", "")


def test_what_cannot_be_compiled_is_named(monkeypatch):
    with pytest.raises(TypeError, match="Numba cannot compile fun"):
        solve_ivp(lambda t, y: van_der_pol(t, y), (0, 1), [1, 1], jit=True)
    with pytest.raises(TypeError, match=r"(?s)Numba cannot compile fun.*complex"):
        solve_ivp(lambda t, y: 1j * y, (0, 1), [1, 1], jit=True)
    with pytest.raises(TypeError, match="only a def or a lambda"):
        solve_ivp(np.multiply, (0, 1), [1, 1], jit=True)
    with pytest.raises(ValueError, match="jit and batch"):
        solve_ivp(van_der_pol, (0, 1), [1, 1], jit=True, batch=True)
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(ImportError, match=r"stiffrk\[jit\]"):
        solve_ivp(van_der_pol, (0, 1), [1, 1], jit=True)


def member(t, y, p):
    if p[0] < 0:
        raise ArithmeticError("negative rate")
    return -p[0] * y[0], p[1] * (y[0] - y[1])


def member_jacobian(t, y, p):
    return (-p[0], 0), (p[1], -p[1])


PARAMS = np.array([np.linspace(1, 2, 20), np.full(20, 1e4)])


@pytest.mark.parametrize("options", [{}, {"vectorized": False}, {"method": "sdirk4"}, {"threads": 2}])
def test_an_ensemble_of_ordinary_functions(options, in_python):
    result = solve_ensemble(member, (0, 1), [1, 1], PARAMS, jac=member_jacobian, jit=True, **options, **TIGHT)
    assert not in_python
    assert_allclose(result.y[0], np.exp(-PARAMS[0]), rtol=1e-6)
    assert result.nsteps.max() < 1000


def test_an_ensemble_runs_in_the_lanes(in_python):
    def fun(t, y, p):
        return -p[0] * y[0], p[1] * (y[0] - y[1])

    # Python callbacks fix the order of elimination, which for two equations is the same.
    expected = solve_ensemble(fun, (0, 1), [1, 1], PARAMS)
    in_python.clear()
    assert_array_equal(solve_ensemble(fun, (0, 1), [1, 1], PARAMS, jit=True).y, expected.y)
    assert_array_equal(solve_ensemble(numba.njit(fun), (0, 1), [1, 1], PARAMS, jit=True).y, expected.y)
    assert not in_python


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_member_that_raises(vectorized):
    params = PARAMS.copy()
    params[0, 3] = -1
    options = {"jit": True, "vectorized": vectorized}
    with pytest.raises(ArithmeticError, match="negative rate"):
        solve_ensemble(member, (0, 1), [1, 1], params, **options)
    result = solve_ensemble(member, (0, 1), [1, 1], params, recoverable=ArithmeticError, **options)
    assert np.flatnonzero(~result.success).tolist() == [3]


def test_an_ensemble_on_other_processes():
    pytest.importorskip("cloudpickle")
    arguments = (lambda t, y, p: -p[0] * y, (0, 1), [1], PARAMS)
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        result = solve_ensemble(*arguments, jit=True, executor=executor, chunk_size=4)
    assert_array_equal(result.y, solve_ensemble(*arguments, jit=True).y)
