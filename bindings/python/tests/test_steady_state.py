"""steady_state, traced and with callbacks."""

import math

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from stiffrk import Cause, Status, solve_ivp, steady_state

pytestmark = pytest.mark.parametrize("jit", [None, False])


def found(fun, y0, jit, *args, **options):
    result = steady_state(fun, y0, *args, jit=jit, **options)
    assert result.success, result.message
    assert result.compiled == (None if jit is False else "trace")
    return result


def binding(t, y, p):
    fast, slow = p[0] * y[0] * y[1] - p[1] * y[2], p[2] * y[2] - p[3] * y[3]
    return [-fast, -fast, fast - slow, slow]


def test_totals_are_kept_and_the_sensitivities_start_a_run(jit):
    p = [1e4, 1e3, 1e-2, 3e-3]
    result = found(binding, [2, 1, 0, 0], jit, p, "both")
    late = solve_ivp(
        binding, (0, 1e4), [2, 1, 0, 0], params=p, sensitivities="both", jit=True, rtol=1e-9, atol=1e-12
    )
    assert_allclose(result.y, late.y_last, 1e-6)
    assert_allclose([[1, 0, 1, 1], [0, 1, 1, 1]] @ result.y, [2, 1], 1e-9)
    assert_allclose(result.dy_dp * p, late.dy_dp[..., -1] * p, atol=1e-5)
    assert_allclose(result.dy_dy0, late.dy_dy0[..., -1], atol=1e-5)
    again = solve_ivp(binding, (0, 9), result.y, params=p, sensitivities=True, dy0_dp=result.dy_dp, jit=True)
    assert_allclose(again.dy_dp[..., -1] * p, result.dy_dp * p, atol=1e-5)


def test_the_sensitivities_of_an_end_that_depends_on_the_path(jit):
    result = found(lambda t, y, p: [-p[0] * y[0], -p[1] * y[0] * y[1]], [10, 1e6], jit, [0.2, 0.05], "both")
    spared = 1e6 * math.exp(-2.5)
    assert_allclose(result.dy_dp[1], spared * np.array([12.5, -50]), 1e-5)
    assert_allclose(result.dy_dy0[1], spared * np.array([-0.25, 1e-6]), 1e-5)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_the_sensitivities_keep_totals_where_a_reactant_runs_out(jit, rtol):
    def fun(t, y, p):
        return np.array([-1, -1, 1]) * p[0] * y[0] * y[1]

    result = steady_state(fun, [1, 2, 0], [1.0], sensitivities="both", rtol=rtol, jit=jit)
    assert_allclose(result.dy_dy0, [[0, 0, 0], [-1, 1, 0], [1, 0, 1]], atol=rtol)


def test_a_steady_start_takes_no_step(jit):
    result = found(
        lambda t, y, p: [p[1] * y[1] - p[0] * y[0], p[0] * y[0] - p[1] * y[1]], [3, 1], jit, [1, 3], True
    )
    assert result.nsteps == 0
    assert_allclose(result.dy_dp, [[-0.75, 0.25], [0.75, -0.25]], 1e-6)


def test_the_path_decides_among_equilibria(jit):
    for y0, wanted in ((0.31, 1), (0.29, 0), (0.3 + 1e-12, 1)):
        assert_allclose(found(lambda t, y: y * (1 - y) * (y - 0.3), [y0], jit).y, wanted, atol=1e-8)
    spared = scipy.optimize.brentq(lambda s: math.log(s / 0.99) - 3 * (s - 1), 0.01, 0.3)
    epidemic = found(lambda t, y: [-3 * y[0] * y[1], (3 * y[0] - 1) * y[1]], [0.99, 0.01], jit)
    assert_allclose(epidemic.y, [spared, 0], 1e-5, 1e-8)


@pytest.mark.parametrize(
    ("fun", "y0", "wanted", "options"),
    [
        (lambda t, y: [1e6 * (y[1] - y[0]), 1e-9 * (2 - y[1])], [1, 1], [2, 2], {}),
        (
            lambda t, y: [
                1e4 * y[1] * y[2] - 0.04 * y[0],
                0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
                3e7 * y[1] ** 2,
            ],
            [1, 0, 0],
            [0, 0, 1],
            {},
        ),
        (lambda t, y: [y[1], 1 - y[0] - 0.01 * y[1]], [0, 0], [1, 0], {}),
        (lambda t, y: [(t > 100) - y[0]], [0], [1], {}),
        (lambda t, y: [2 - y[1], y[0] ** 2 - y[1]], [1, 1], [math.sqrt(2), 2], {"mass": [1, 0]}),
        (lambda t, y: [0.0], [1], [4], {"tstops": [1e3], "handler": lambda event, t, y: y + 3}),
        (
            lambda t, y: [0.0],
            [1],
            [4],
            {"events": lambda t, y: t - 500, "handler": lambda event, t, y: y + 3},
        ),
        (lambda t, y: [-1.0, 1 - y[1]], [1, 0], [0, 1], {"nonnegative": [0]}),
        (lambda t, y: 1e3 * np.diff(np.r_[y[0], y, y[-1]], 2), np.linspace(0, 2, 150), np.ones(150), {}),
    ],
    ids=[
        "slow",
        "degenerate",
        "ringing",
        "late input",
        "index 1",
        "late dose",
        "late event",
        "on a bound",
        "large",
    ],
)
def test_kinds_of_approach(jit, fun, y0, wanted, options):
    assert_allclose(found(fun, y0, jit, **options).y, wanted, 2e-6, 1e-8)


def brusselator(t, y):
    return [1 + y[0] ** 2 * y[1] - 4 * y[0], 3 * y[0] - y[0] ** 2 * y[1]]


@pytest.mark.parametrize(
    ("fun", "y0", "cause"),
    [
        (lambda t, y: y * (1 - y), [0], Cause.UNSTABLE),
        (brusselator, [1, 3], Cause.UNSTABLE),
        (lambda t, y: 1e3 * np.diff(np.r_[0, y, 0], 2) + y - y**3, np.zeros(150), Cause.UNSTABLE),
        (brusselator, [1, 3 + 1e-10], Cause.CYCLE),
        (lambda t, y: [y[0] * (1 - y[1]), y[1] * (y[0] - 1)], [1, 2], Cause.CYCLE),
        (lambda t, y: [y[1], -y[0] + 1], [1, 1e-5], Cause.CYCLE),
        (lambda t, y: np.sin(t) - y, [0], Cause.CYCLE),
        (lambda t, y: y, [1], Cause.GROWTH),
        (lambda t, y: [y[1] - 3 * y[0], 3 * y[0] - y[1], 1e-6 * y[0]], [1, 0, 0], Cause.GROWTH),
    ],
)
def test_a_failure_is_prompt_and_says_which(jit, fun, y0, cause):
    result = steady_state(fun, y0, jit=jit)
    assert (result.success, result.code, result.cause) == (False, Status.NOT_STEADY, cause), result.message
    assert result.nsteps < 10_000


def test_sensitivities_without_a_limit_are_no_answer(jit):
    result = steady_state(lambda t, y, p: [p[0], 1 - y[1]], [1, 1], [0], True, jit=jit)
    assert not result.success and np.isnan(result.dy_dp).all()


def test_what_it_cannot_do_is_refused(jit):
    with pytest.raises(ValueError, match="a steady state needs steps that are chosen by their error"):
        steady_state(lambda t, y: -y, [1], n_steps=3, jit=jit)
