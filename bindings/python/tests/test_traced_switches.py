"""Switches of the kinds that circuits, synapses, limiters and dosing have."""

import bisect
import math

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from numpy.testing import assert_allclose
from stiffrk import solve_ivp, trace


def end(fun, t_span, y0=(0.0,), **options):
    result = solve_ivp(fun, t_span, y0, jit=True, **options)
    assert result.success and result.compiled == "trace"
    return result.y[0, -1]


def source(t):
    return 325 * np.sin(100 * np.pi * t)


@pytest.mark.parametrize("method", ["auto", "radau5"])
@pytest.mark.parametrize(
    "diode", [lambda t, v: max(source(t) - v, 0), lambda t, v: source(t) - v if source(t) > v else 0]
)
def test_a_rectifier_conducts_in_every_period(diode, method):
    assert_allclose(end(lambda t, y: [diode(t, y[0]) / 1e-4 - y[0]], (0, 0.5), method=method), 320.0, 1e-3)


def test_a_pulse_that_a_switch_starts_is_seen():
    assert_allclose(end(lambda t, y: [t % 100 * 1e4 * np.exp(-100 * (t % 100))], (0, 1000)), 10, 1e-2)


def test_a_window_beside_a_pole_is_seen():
    assert_allclose(end(lambda t, y: [1.0 * (np.tan(t) > 100)], (0, 10 * np.pi)), 10 * math.atan(0.01), 1e-6)


def test_a_remainder_at_a_multiple_of_its_period():
    assert_allclose(end(lambda t, y: [1e3 if t % 0.1 < 1e-4 else 0.0], (1, 2)), 1, 1e-6)
    assert_allclose(end(lambda t, y: [math.sqrt(t % 0.7)], (0, 7), rtol=1e-6), 10 * 0.7**1.5 / 1.5, 1e-4)


def test_the_kinks_of_a_limiter_are_let_go():
    def advection(t, u):
        a, b = u - np.roll(u, 1), np.roll(u, -1) - u
        flux = u + 0.5 * np.where(a * b > 0, np.where(abs(a) < abs(b), a, b), 0)
        return 50 * (np.roll(flux, 1) - flux)

    u0 = 1.0 * (abs(np.arange(50) - 20) < 8)
    held, free = (solve_ivp(advection, (0, 1), u0, jit=True, switching=each) for each in (True, False))
    assert held.success and free.nsteps < held.nsteps < 6 * free.nsteps
    assert_allclose(held.y_last, free.y_last, atol=5e-3)


KNOTS, LEVELS = [37, 37.01], np.array([0, 100.0, 0])


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: np.where((t > 37) & (t < 37.01), 100.0, 0.0),
        lambda t: 100.0 if (37 < t < 37.01) is True else 0.0,
        lambda t: LEVELS[np.searchsorted(KNOTS, t)],
        lambda t: LEVELS[bisect.bisect(KNOTS, t)],
        lambda t: np.interp(t, [-63, -62.99, -62.98], [0, 100, 0], period=100),
    ],
)
@pytest.mark.parametrize("pack", [list, np.array])
def test_ways_to_write_a_pulse(pulse, pack):
    assert_allclose(end(lambda t, y: pack([pulse(t), -y[1]]), (0, 100), [0, 1]), 1, 1e-6)


def test_equal_lags_have_their_own_derivatives():
    def fun(t, y, p):
        return [100.0 * (t > p[0]) + 10.0 * (t > p[1]) - y[0]]

    options = {"params": [2, 2], "jit": True, "rtol": 1e-8}
    wanted = -np.array([100, 10]) / math.e**2
    assert_allclose(solve_ivp(fun, (0, 4), [0], sensitivities=True, **options).dy_dp[0, :, -1], wanted, 1e-6)
    assert_allclose(
        solve_ivp(fun, (0, 4), [0], t_eval=[4], adjoint=True, **options).pullback([[1]])[0], wanted, 1e-6
    )
    with pytest.raises(ValueError, match="their order may matter"):
        solve_ivp(lambda t, y, p: [1.0 * (t > p[0]) * (t > p[1])], (0, 4), [0], sensitivities=True, **options)


def test_a_scipy_class_keeps_the_mass_and_the_switches_of_a_model():
    model = trace(lambda t, y: [100 if 5 < t < 5.01 else 0], [0], mass=lambda t, y: [[2.0]])
    assert_allclose(scipy.integrate.solve_ivp(model, (0, 10), [0], method=stiffrk.Auto).y[0, -1], 0.5)


def test_a_handler_may_give_a_large_jacobian_new_entries():
    def couple(event, t, y, k):
        k[0] = 0.5

    options = {"args": (np.zeros(1),), "handler": couple, "tstops": [1], "jit": True}
    result = solve_ivp(lambda t, y, k: k[0] * np.roll(y, 7) - y, (0, 2), np.ones(600), **options)
    assert_allclose(result.y_last, math.exp(-1.5), 1e-3)
