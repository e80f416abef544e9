"""Several points in one call of fun."""

import ctypes

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from numpy.testing import assert_array_equal
from stiffrk import solve_ivp

N = 12
COUNTERS = ("nfev", "nfev_extra", "njev", "nlu", "nsteps", "status")


def chain(t, y, rate=100.0):
    """For one point or many, with the same bits."""
    f = -rate * y * y - y
    f[1:] += rate * y[:-1]
    f[0] += t
    return f


def assert_same(result, expected):
    assert_array_equal(result.t, expected.t)
    assert_array_equal(result.y, expected.y)
    assert [result.get(name) for name in COUNTERS] == [expected.get(name) for name in COUNTERS]


def watched(shapes):
    def fun(t, y, *args):
        shapes.add((np.shape(t), y.shape))
        return chain(t, y, *args)

    return fun


@pytest.mark.parametrize("method", ["auto", "radau5", "gauss_3"])
@pytest.mark.parametrize("threads", [{}, {"threads": 2, "concurrent_callbacks": True}])
def test_a_batch_takes_the_same_steps(method, threads):
    shapes, arguments = set(), ((0, 1), np.linspace(1, 2, N), method)
    result = solve_ivp(watched(shapes), *arguments, args=(50.0,), batch=True, **threads)
    assert_same(result, solve_ivp(chain, *arguments, args=(50.0,)))
    assert all(y == (N, *t) for t, y in shapes)
    assert {(1,), (N // 2,) if threads else (N,), (2,) if threads else (3,)} <= {t for t, _ in shapes}


@pytest.mark.parametrize("option", ["batch", "vectorized"])
def test_complex_states(option):
    def fun(t, y):
        return np.roll(y, 1, axis=0) - 50 * y

    y0 = np.arange(3) + 1j
    assert_same(solve_ivp(fun, (0, 1), y0, **{option: True}), solve_ivp(fun, (0, 1), y0))


@pytest.mark.parametrize("solve", [solve_ivp, scipy.integrate.solve_ivp])
def test_vectorized_batches_the_differences_at_one_time(solve):
    shapes, arguments = set(), ((0, 1), np.linspace(1, 2, N), stiffrk.Auto)
    assert_same(solve(watched(shapes), *arguments, vectorized=True), solve(chain, *arguments))
    assert {((), (N, 1)), ((), (N, N))} <= shapes
    assert {t for t, _ in shapes} == {()}


def test_rows_may_come_as_a_list_with_numbers_among_them():
    def fun(t, y):
        return [y[1], -y[0], 1]

    assert_same(solve_ivp(fun, (0, 1), [1, 0, 0], batch=True), solve_ivp(fun, (0, 1), [1, 0, 0]))


@pytest.mark.parametrize("option", ["batch", "vectorized"])
def test_refusals_and_exceptions(option):
    refused = []

    def fun(t, y):
        if (y[1] > 1).any():
            refused.append(t)
            raise ArithmeticError("too large")
        return -y

    result = solve_ivp(fun, (0, 1), [1, 1, 1], recoverable=ArithmeticError, **{option: True})
    assert result.success and refused
    assert_same(result, solve_ivp(fun, (0, 1), [1, 1, 1], recoverable=ArithmeticError))
    with pytest.raises(ArithmeticError, match="too large"):
        solve_ivp(fun, (0, 1), [1, 1, 1], **{option: True})

    def interrupted(t, y):
        if y.shape[1] > 1:
            raise KeyboardInterrupt
        return -y

    with pytest.raises(KeyboardInterrupt):
        solve_ivp(interrupted, (0, 1), [1, 1], **{option: True})


def test_mistakes_are_named():
    with pytest.raises(ValueError, match=r"fun has shape \(2, 1\) but must have shape \(2, 2\)"):
        solve_ivp(lambda t, y: -y[:, :1], (0, 1), [1, 1], batch=True)
    with pytest.raises(TypeError, match="complex"):
        solve_ivp(lambda t, y: 1j * y, (0, 1), [1, 1], batch=True)
    with pytest.raises(ValueError, match="batch and vectorized"):
        solve_ivp(chain, (0, 1), [1, 1], batch=True, vectorized=True)


def test_a_compiled_batch():
    doubles, whole, counts = ctypes.POINTER(ctypes.c_double), ctypes.c_int32, set()

    @ctypes.CFUNCTYPE(whole, whole, doubles, doubles, doubles, whole, doubles)
    def fun(count, t, y, f, ld, rate):
        counts.add(count)
        for k in range(count):
            f[k * ld], f[k * ld + 1] = t[k] - y[k * ld], -rate[0] * y[k * ld + 1]
        return 0

    expected = solve_ivp(lambda t, y: [t - y[0], -9 * y[1]], (0, 1), [1, 1], rhs_cost=0)
    assert_same(solve_ivp(fun, (0, 1), [1, 1], args=(9,), batch=True), expected)
    assert {1, 2, 3} <= counts
    with pytest.raises(TypeError, match="fun is compiled as"):
        solve_ivp(fun, (0, 1), [1, 1], args=(9,))
