"""Switching models, the causes of failures, and recoverable exceptions."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from models import event
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import Cause, Status, solve_ensemble, solve_ivp

pytestmark = pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning")


def detector(t, y, capacity=1e-7):
    return (1e-14 * (np.exp((10 * np.sin(1000 * np.pi * t) - y) / 0.0271425) - 1) - y / 1000) / capacity


def test_a_peak_detector():
    result = solve_ivp(detector, (0, 0.02), [0])
    assert result.success and abs(result.y).max() < 10
    assert_allclose(result.y_last, 4.18e-5, atol=1e-6)
    assert (result.cause, result.culprit) == (Cause.NONE, None)


def test_a_batch_of_peak_detectors():
    result = solve_ensemble(detector, (0, 0.0205), [0], np.geomspace(1e-8, 1e-6, 64))
    assert result.success.all()
    assert_allclose(result.y, 9.252, atol=0.02)


def test_a_mass_matrix_on_an_endless_interval():
    half = event(lambda t, y: y[0] - 0.5, terminal=True)
    result = solve_ivp(lambda t, y: -y, (0, np.inf), [1], mass=[2], events=half)
    assert_allclose(result.t_last, 2 * math.log(2), 1e-3)
    assert result.nsteps < 15


@pytest.mark.parametrize("kind", [bool, np.bool_, lambda value: np.array([value])])
@pytest.mark.parametrize(("direction", "times"), [(0, [1, 5, 13]), (1, [1, 13]), (-1, [5])])
def test_a_true_or_false_event_fires_where_it_changes(kind, direction, times):
    above = event(lambda t, y: kind(y[0] > 0.5), direction=direction)
    result = solve_ivp(lambda t, y: [math.cos(t)], (0, 7), [0], events=above, rtol=1e-9, atol=1e-9)
    assert_allclose(result.t_events[0], np.pi / 6 * np.array(times), atol=1e-7)


def test_causes_come_as_codes():
    ball = solve_ivp(
        lambda t, y: [y[1], -9.8],
        (0, 5),
        [1, 0],
        events=lambda t, y: y[0] + 1,
        handler=lambda k, t, y: [y[0], -0.5 * y[1]],
    )
    assert (ball.status, ball.cause, ball.culprit) == (-1, Cause.ACCUMULATION, 0)
    assert_allclose([ball.t_last, ball.y_last[0]], [1.917, -1], atol=1e-3)

    relay = solve_ivp(lambda t, y: [-1 if y[0] > 0.5 else 1], (0, 1), [0])
    assert (relay.cause, relay.culprit) == (Cause.CHATTERING, 0)
    assert relay.nfev + relay.nfev_extra < 40_000

    for y0 in ([0, 1], [0, 1 + 0j]):
        pole = solve_ivp(lambda t, y: y**2, (0, 2), y0)
        assert (pole.cause, pole.culprit) == (Cause.BLOW_UP, 1)

    watched = solve_ivp(lambda t, y: -y, (0, 1), [1], observer=lambda t, y: t > 0)
    assert (watched.status, watched.code, watched.cause) == (1, Status.STOPPED, Cause.OBSERVER)


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_ensemble_has_a_cause_for_each_system(vectorized):
    result = solve_ensemble(
        lambda t, y, p: y**2, (0, 2), [[0, 0, 0], [-1, 0, 1]], vectorized=vectorized, chunk_size=2
    )
    assert_array_equal(result.cause, [Cause.NONE, Cause.NONE, Cause.BLOW_UP])
    assert_array_equal(result.culprit, [-1, -1, 1])


def test_an_inconsistent_start_is_explained_in_python_terms():
    arguments = (0, 1), [1, 5]
    single = solve_ivp(lambda t, y: [-y[0], y[1] - y[0]], *arguments, mass=[1, 0])
    batch = solve_ensemble(lambda t, y, p: [-y[0], y[1] - y[0]], *arguments, mass=[1, 0], consistency="check")
    for result in single, batch:
        assert result.code == Status.INCONSISTENT
        assert 'consistency="correct"' in result.message and "STIFFRK" not in result.message


def test_an_option_without_effect_draws_a_warning():
    with pytest.warns(UserWarning, match="consistency has no effect"):
        solve_ivp(
            lambda t, y: [y[1], y[0] - t], (0, 1), [0, 1], mass=[1, 0], index=[1, 2], consistency="correct"
        )
    with pytest.warns(UserWarning, match="recoverable has no effect"):
        stiffrk.problems.Problem("vdpol").solve(recoverable=ValueError)


class Cooling:
    """T' = -50 T, from a property library that refuses a negative temperature."""

    refusals = 0

    def __call__(self, t, y, rate=50):
        if (y < 0).any():
            self.refusals += 1
            raise ValueError("the temperature is negative")
        return -rate * y


@pytest.mark.parametrize("recoverable", [ValueError, (KeyError, ValueError), [Exception]])
def test_a_recoverable_exception_asks_for_a_smaller_step(recoverable):
    fun = Cooling()
    result = solve_ivp(fun, (0, 0.5), [300], first_step=0.3, recoverable=recoverable)
    assert result.success and fun.refusals > 0
    assert_allclose(result.y_last, 300 * math.exp(-25), atol=1e-6)


def test_other_exceptions_are_not_recoverable():
    for options in ({}, {"recoverable": KeyError}):
        with pytest.raises(ValueError, match="temperature"):
            solve_ivp(Cooling(), (0, 0.5), [300], first_step=0.3, **options)
    with pytest.raises(ValueError, match="the result of fun has shape"):
        solve_ivp(lambda t, y: [1, 2], (0, 1), [1], recoverable=ValueError)
    for bad in ("ValueError", KeyboardInterrupt, (ValueError, 3)):
        with pytest.raises(TypeError, match="recoverable is"):
            solve_ivp(Cooling(), (0, 1), [1], recoverable=bad)


def test_a_refusal_that_persists_fails_the_run_and_is_quoted():
    result = solve_ivp(lambda t, y: -1 + 0 * Cooling()(t, y), (0, 2), [1], recoverable=ValueError)
    assert (result.status, result.cause) == (-1, Cause.REFUSED)
    assert "ValueError: the temperature is negative" in result.message
    assert_allclose(result.t_last, 1)


def test_jac_may_refuse_a_predicted_point():
    accepted, refused = [0], []

    def jac(t, y):
        if t > accepted[-1]:
            refused.append(t)
            raise ArithmeticError
        return [[-3 * y[0] ** 2]]

    options = {"jac": jac, "observer": lambda t, y: accepted.append(t), "recoverable": ArithmeticError}
    result = solve_ivp(lambda t, y: -(y**3), (0, 1000), [1], **options)
    assert result.success and refused
    assert_allclose(result.y_last, 2001**-0.5, 1e-3)


def test_the_scipy_classes_recover_too():
    fun = Cooling()
    options = {"method": stiffrk.Auto, "first_step": 0.3, "recoverable": ValueError}
    assert scipy.integrate.solve_ivp(fun, (0, 0.5), [300], **options).success and fun.refusals > 0


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_refusal_in_an_ensemble_touches_no_other_system(vectorized):
    fun, rates = Cooling(), np.array([0.1, 50, 0.2, 40, 0.3])
    options = {"first_step": 0.3, "vectorized": vectorized}
    result = solve_ensemble(fun, (0, 0.4), [300], rates, recoverable=ValueError, **options)
    assert result.success.all() and fun.refusals > 0
    assert_allclose(result.y[0], 300 * np.exp(-0.4 * rates), 1e-2, 1e-6)
    assert_array_equal(result.y[:, ::2], solve_ensemble(fun, (0, 0.4), [300], rates[::2], **options).y)


def test_results_pickled_by_version_1_open_whole():
    """The file holds y' = -y on [0, 1] from (1, 2), alone and as an ensemble, and a Tableau."""
    stored = pickle.loads((Path(__file__).parent / "results-1.0.0.pickle").read_bytes())
    result, ensemble = stored["result"], stored["ensemble"]
    assert isinstance(result, stiffrk.Result) and isinstance(result.sol, stiffrk.DenseSolution)
    assert result.code is Status.OK and len(result) == 20 and len(result.steps) == result.nsteps
    assert_allclose(result.sol(0.3), np.exp(-0.3) * np.array([1, 2]), 1e-7)
    assert_allclose(result.sol.derivative(result.t), -result.y, 1e-5)
    assert_allclose(result.t_events[0], math.log(2), 1e-7)
    assert isinstance(ensemble, stiffrk.EnsembleResult)
    assert_allclose(ensemble.y, np.exp(-1) * np.array([[1, 2]]), 1e-3)
    assert stored["tableau"].order == 4
    assert not stored["check"].row and stored["check"].ok
