"""The Rosenbrock methods, and the option that only they use."""

import numpy as np
import pytest
import stiffrk

METHODS = ["rodas3", "rodas4", "rodas5p"]
TIGHT = {"rtol": 1e-7, "atol": 1e-7}


def tracking(t, y, rate):
    return -rate * (y - np.cos(t)) - np.sin(t)


def tracking_dfdt(t, y, rate):
    return [-rate * np.sin(t) - np.cos(t)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("y0", [1.0, 1.0 + 0j])
def test_dfdt_saves_the_differences_and_the_dense_output_is_accurate(method, y0):
    times = np.linspace(0, 5, 200)
    options = {"method": method, "t_eval": times, "args": (1e4,), "jac": [[-1e4]], **TIGHT}
    given = stiffrk.solve_ivp(tracking, (0, 5), [y0], dfdt=tracking_dfdt, **options)
    differenced = stiffrk.solve_ivp(tracking, (0, 5), [y0], **options)
    for result in given, differenced:
        assert result.success
        np.testing.assert_allclose(result.y[0], np.cos(times), rtol=0, atol=1e-6)
    assert 10 * given.nfev_extra < differenced.nfev_extra


def test_a_wrong_jacobian_ends_the_run():
    result = stiffrk.solve_ivp(tracking, (0, 5), [1.0], "rodas4", args=(1e4,), jac=[[-2e4]], **TIGHT)
    assert not result.success
    assert "does not match f" in result.message


def test_a_solver_of_ones_own_serves():
    def setup(t, y, shift, jacobian, rate):
        return lambda b: b / (shift + rate)

    result = stiffrk.solve_ivp(tracking, (0, 5), [1.0], "rodas4", args=(1e4,), linear_solver=setup, **TIGHT)
    assert result.success
    assert result.y[0, -1] == pytest.approx(np.cos(5), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"method": "rodas4", "autonomous": True}])
def test_an_idle_dfdt_draws_a_warning(options):
    with pytest.warns(UserWarning, match="dfdt has no effect"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], dfdt=lambda t, y: [0.0], **options)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="the result of dfdt"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], "rodas4", dfdt=lambda t, y: [0.0, 0.0])
    with pytest.raises(TypeError, match="dfdt is 3"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], "rodas4", dfdt=3)
    with pytest.raises(ValueError, match="for GMRES"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], "rodas4", linear_solver="gmres")


@pytest.mark.parametrize("method", METHODS)
def test_an_ensemble_takes_them_one_system_at_a_time(method):
    y0 = np.array([[1.0, 2.0, 3.0]])
    result = stiffrk.solve_ensemble(lambda t, y, p: -y, (0, 1), y0, method=method, vectorized=False, **TIGHT)
    np.testing.assert_allclose(np.ravel(result.y), y0[0] / np.e, rtol=1e-6)


def test_auto_counts_the_steps_of_its_rosenbrock_method():
    def run(**options):
        return stiffrk.solve_ivp(
            lambda t, y: -y, (0, 5), [1.0], jac=lambda t, y: [[-1.0]], rtol=1e-2, **options
        )

    cheap = run(rhs_cost=0, autonomous=True)
    assert cheap.nrosenbrock == cheap.naccept > 0
    assert cheap.y[0, -1] == pytest.approx(np.exp(-5), rel=3e-2)
    assert run(autonomous=True).nrosenbrock == 0
