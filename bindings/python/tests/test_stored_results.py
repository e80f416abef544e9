"""Results that version 1.1.0 pickled open whole, and can be stored again. stored_results.py made them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import Status, Verdict
from stored_results import RATE, RATES, TIMES, Y0

BETWEEN = np.array([0.01, 0.3, 0.77])


@pytest.fixture(params=["as stored", "stored again"])
def stored(request):
    results = pickle.loads((Path(__file__).parent / "results-1.1.0.pickle").read_bytes())
    return results if request.param == "as stored" else pickle.loads(pickle.dumps(results))


def exact(t, rate=RATE):
    """y, dy/dp and dy/dy0."""
    factor = np.exp(-rate * t)
    y = np.multiply.outer(Y0, factor)
    return y, (-t * y)[:, None], np.multiply.outer(np.eye(2), factor)


def expect_close(found, expected):
    for value, right in zip(found, expected, strict=True):
        assert value.shape == right.shape
        assert_allclose(value, right, 1e-5, 1e-7)


@pytest.mark.parametrize("name", ["ivp", "dae"])
def test_a_run_with_events_and_sensitivities(stored, name):
    result, sol = stored[name], stored[name].sol
    assert isinstance(result, stiffrk.Result) and isinstance(sol, stiffrk.DenseSolution)
    assert result.code is Status.OK and result.success and result.cause is stiffrk.Cause.NONE
    expect_close((result.y, result.dy_dp, result.dy_dy0), exact(result.t))
    expect_close((sol(BETWEEN), sol.dy_dp(BETWEEN), sol.dy_dy0(BETWEEN)), exact(BETWEEN))
    expect_close((sol(0.3), sol.dy_dp(0.3), sol.dy_dy0(0.3)), exact(0.3))
    assert_allclose(sol.derivative(BETWEEN), -RATE * sol(BETWEEN), 1e-4)
    assert (sol.t_min, sol.t_max) == (0, 1)
    assert_array_equal(sol.ts, result.t)
    assert_allclose(result.t_events, [[np.log(2) / RATE]], 1e-6)
    assert_allclose(result.y_events, [[Y0 / 2]], 1e-6)
    assert (result.steps["verdict"] == Verdict.ACCEPTED).sum() == result.naccept > 0


def test_the_slopes_of_an_implicit_system(stored):
    assert_allclose(stored["dae"].yp, -RATE * stored["dae"].y, 1e-4)


def test_other_runs(stored):
    assert_allclose(stored["jump"].sol(TIMES), exact(TIMES)[0] * [1, 1, 2], 1e-6)
    assert_allclose(stored["complex"].y, 1j * exact(TIMES[::-1] - 1)[0], 1e-6)
    assert_allclose(stored["complex"].sol(BETWEEN), 1j * exact(BETWEEN - 1)[0], 1e-6)
    assert_array_equal(stored["detected"].pattern, [[0, 1], [0, 1]])
    assert stored["failed"].code is Status.TOO_MANY_STEPS and not stored["failed"].success
    with pytest.raises(ValueError, match="no dy_dp"):
        stored["jump"].sol.dy_dp(0.3)


def test_ensembles(stored):
    at_end, at_times = exact(1, RATES), exact(TIMES, RATES[:, None])
    for result in stored["lanes"], stored["members"]:
        assert isinstance(result, stiffrk.EnsembleResult) and result.success.all()
        expect_close((result.y, result.y_eval), (at_end[0], at_times[0]))
    result = stored["members"]
    expect_close((result.dy_dp, result.dy_dy0), at_end[1:])
    expect_close((result.dy_dp_eval, result.dy_dy0_eval), at_times[1:])


def test_what_later_releases_add_has_a_value(stored):
    assert stored["ivp"].compiled is None and stored["lanes"].compiled is None


def test_a_tableau_and_a_check(stored):
    assert stored["tableau"].order == 4
    assert not stored["check"].ok and (stored["check"].row, stored["check"].column) == (1, 1)
