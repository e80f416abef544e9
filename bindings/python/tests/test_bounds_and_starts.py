"""Components that rest at zero, and starts that need a search."""

import numpy as np
import pytest
from stiffrk import solve_dae, solve_ensemble, solve_ivp

METHODS = ["auto", "radau5", "radau", "sdirk4", "rodas4"]


@pytest.mark.parametrize("method", METHODS)
def test_a_store_rests_until_it_is_refilled(method):
    result = solve_ivp(lambda t, y: [t - 2], (0, 4), [1.0], method, nonnegative=True, dense_output=True)
    assert result.success
    assert result.sol(1.5)[0] == 0
    assert result.y[0, -1] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_saturation_constant(method):
    def growth(t, y):
        rate = y[1] * y[0] / (1e-8 + y[0])
        return [-rate, rate / 2]

    result = solve_ivp(growth, (0, 20), [10, 0.1], method, nonnegative=True)
    assert result.success
    assert result.y[:, -1] == pytest.approx([0, 5.1], abs=1e-5)


def test_a_product_with_the_jacobian_leaves_out_resting_components():
    matrix = np.array([[-1e4, 0], [1e4, -1]])
    result = solve_ivp(
        lambda t, y: matrix @ y - [1, 0], (0, 1), [0, 1.0], jvp=lambda t, y, v: matrix @ v, nonnegative=True
    )
    assert result.success
    assert result.y[:, -1] == pytest.approx([0, np.exp(-1)], rel=1e-3)


@pytest.mark.parametrize("vectorized", [True, False])
def test_stores_of_an_ensemble_run_empty(vectorized):
    rates = np.linspace(0.5, 10, 20)
    result = solve_ensemble(
        lambda t, y, p: -p, (0, 10), [10.0], rates, nonnegative=True, vectorized=vectorized
    )
    assert result.success.all()
    assert result.y[0] == pytest.approx(np.maximum(10 - 10 * rates, 0), abs=1e-5)


def test_a_flow_from_rest():
    result = solve_dae(lambda t, y, yp: [yp[0] - 1, y[1] * abs(y[1]) - y[0] ** 2], (0, 1), [0, 0], [0, 0])
    assert result.success
    assert result.y[1, -1] == pytest.approx(1, rel=1e-3)


def test_a_poor_guess():
    def diode(t, y):
        return [-y[0] / 10, (y[0] - y[1]) / 1000 - 1e-14 * np.expm1(y[1] / 0.02585)]

    result = solve_ivp(diode, (0, 1), [5, 1.5], mass=np.diag([1, 0]), consistency="correct")
    assert result.success
    assert result.y[1, 0] == pytest.approx(0.69249, abs=1e-5)


@pytest.mark.parametrize("guess", [2, 2.8, 3.3, 5, 7])
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_a_huge_current_does_not_hide_a_capacitor(guess, rtol):
    def circuit(t, y, yp):
        diode = 1e-14 * np.expm1((y[1] - y[0]) / 0.02585)
        return [1e-6 * yp[0] - diode + y[0] / 1e3, (5 - y[1]) / 10 - diode]

    result = solve_dae(
        circuit, (0, 1e-5), [0, guess], [0, 0], consistency="correct", rtol=rtol, atol=rtol / 1e3
    )
    assert result.y[:, 0] == pytest.approx([0, 0.810814], abs=1e-5)
    assert result.y[:, -1] == pytest.approx([2.646388, 3.431802], abs=1e-4)


def test_a_search_keeps_to_the_bounds():
    """The charge balance of a buffer has a negative root too, and Newton's iteration heads for that."""

    def titration(t, y):
        return [1e-4, y[1] + y[0] - 1e-14 / y[1] - 0.1 * 1.8e-5 / (1.8e-5 + y[1])]

    options = {"mass": [1, 0], "consistency": "correct", "nonnegative": True, "rtol": 1e-6, "atol": 1e-18}
    assert solve_ivp(titration, (0, 1), [0.05, 1], **options).y[1, 0] == pytest.approx(1.7987054e-5)


def test_a_search_that_runs_into_underflow_names_the_equation():
    options = {"mass": [1, 0], "consistency": "correct", "rtol": 1e-6, "atol": 1e-16}
    with np.errstate(all="ignore"):
        result = solve_ivp(lambda t, y: [-y[0], np.exp(y[1])], (0, 1), [1, 0], **options)
    assert "equation 1" in result.message
    assert "no consistent values" in result.message
