"""An @njit function computes what it does when Python calls it."""

import concurrent.futures
import math

import numpy as np
import pytest
from models import TIGHT
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import solve_ensemble, solve_ivp

numba = pytest.importorskip("numba")
RATES = np.linspace(1, 2, 12)
COLUMN, ROW = np.array([[1.0], [2.0]]), np.array([1.0, 2.0])
RATE = 1.0


def counts_columns(t, y, p):
    m = y.shape[-1]
    return -p[0] * y * (y.size // m)


def counts_columns_late(t, y, p):
    return -p[0] * y * (1 + (t > 0.5) * (y.size // y.shape[-1] - 2))


@pytest.mark.parametrize(
    ("fun", "factors"),
    [
        (counts_columns, [[2], [2]]),
        (counts_columns_late, [[1], [1]]),
        (lambda t, y, p: -COLUMN * p[0] * y, COLUMN),
    ],
)
def test_a_function_of_columns(fun, factors):
    result = solve_ensemble(numba.njit(fun), (0, 1), [1, 1], RATES, **TIGHT)
    assert_allclose(result.y, np.exp(-RATES * factors), rtol=1e-6)


def test_a_jacobian_of_columns():
    def jac(t, y, p):
        matrix = np.zeros((2, 2, y.shape[1]))
        matrix[0, 0] = matrix[1, 1] = -p[0]
        return matrix

    def fun(t, y, p):
        return -p[0] * y

    result = solve_ensemble(numba.njit(fun), (0, 1), [1, 1], RATES, jac=numba.njit(jac), **TIGHT)
    assert_allclose(result.y, np.exp(-RATES * [[1], [1]]), rtol=1e-6)
    assert_array_equal(result.nsteps, solve_ensemble(fun, (0, 1), [1, 1], RATES, jac=jac, **TIGHT).nsteps)


def branches(t, y, p):
    return -p[0] * y if p[0] > 1.5 else -y


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y, p: np.array([-p[0] * y[0], y[0] - y[1]]),
        lambda t, y, p: -p[0] * ROW * y,
        lambda t, y, p: -p[0] * y / y.sum(),
        lambda t, y, p: p[0] * y - (t > 0.5) * y.max(),
        lambda t, y, p: p[0] * (np.roll(y, 1) - 2 * y),
        lambda t, y, p: -y - (p[0] == 2) * y.sum(),
        branches,
    ],
)
def test_a_function_of_one_system(fun, compilations):
    expected = solve_ensemble(fun, (0, 1), [1, 2], RATES, vectorized=False, **TIGHT)
    result = solve_ensemble(numba.njit(fun), (0, 1), [1, 2], RATES, **TIGHT)
    assert_allclose(result.y, expected.y, rtol=1e-5)
    assert len(compilations) == 1


def test_fun_and_jac_may_differ_in_kind():
    fun = numba.njit(lambda t, y, p: -COLUMN * p[0] * y)
    jac = numba.njit(lambda t, y, p: np.diag(-ROW * p[0]))
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        options = {"executor": executor, "chunk_size": 5, "recoverable": Exception, **TIGHT}
        result = solve_ensemble(fun, (0, 1), [1, 1], RATES, jac=jac, **options)
    assert_allclose(result.y, np.exp(-RATES * COLUMN), rtol=1e-6)


def test_an_error_in_a_function_of_columns_is_its_own():
    @numba.njit
    def fun(t, y, p):
        if (t > 0.5).any():
            raise ArithmeticError("too late")
        return -y

    with pytest.raises(ArithmeticError, match="too late"):
        solve_ensemble(fun, (0, 1), [1], RATES)


def test_a_refusal_of_one_column_does_not_change_the_kind():
    @numba.njit
    def fun(t, y, p):
        if np.any(p[0] == 2):
            raise ArithmeticError("too fast")
        return -p[0] * y * (y.size // y.shape[-1])

    result = solve_ensemble(fun, (0, 1), [1, 1], RATES, recoverable=ArithmeticError, **TIGHT)
    assert result.success.tolist() == [True] * 11 + [False]
    assert_allclose(result.y[0, :-1], np.exp(-2 * RATES[:-1]), rtol=1e-6)


def test_recompile_takes_effect(monkeypatch, in_python):
    fun, member = numba.njit(lambda t, y: -RATE * y), numba.njit(lambda t, y, p: -RATE * y)
    for rate in (1.0, 2.0):
        monkeypatch.setitem(globals(), "RATE", rate)
        fun.recompile()
        member.recompile()
        ends = [
            solve_ivp(fun, (0, 1), [1], jit=True, **TIGHT).y_last[0],
            solve_ivp(lambda t, y: fun(t, y), (0, 1), [1], jit=True, **TIGHT).y_last[0],
            solve_ensemble(member, (0, 1), [1], vectorized=False, **TIGHT).y[0, 0],
        ]
        assert not in_python
        ends += (solve_ivp(fun, (0, 1), [1], **TIGHT).y_last[0],)
        in_python.clear()
        assert_allclose(ends, math.exp(-rate), rtol=1e-7)


@pytest.mark.parametrize("jit", [None, True])
def test_a_change_behind_a_view_is_seen(jit):
    fun = numba.njit(lambda t, y, rate: -rate[-1] * y)
    plain, packed = np.ones(1), np.ones(2, [("flag", "i1"), ("rate", "f8")])
    for owner, view in ((plain, np.broadcast_to(plain, 3)), (packed["rate"], packed["rate"])):
        options = {"tstops": [0.5], "handler": lambda *_, owner=owner: owner.fill(3), **TIGHT}
        result = solve_ivp(fun, (0, 1), [1], args=(view,), jit=jit, **options)
        assert_allclose(result.y_last, math.exp(-2), rtol=1e-7)


@pytest.mark.parametrize("jit", [None, True])
def test_a_count_in_args_is_that_of_the_run(jit):
    @numba.njit
    def fun(t, y, count):
        count[0] += 1
        return -y

    count = np.zeros(1)
    result = solve_ivp(fun, (0, 1), [1], args=(count,), jit=jit)
    assert count[0] == result.nfev + result.nfev_extra
