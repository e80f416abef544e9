"""M(t, y), and F(t, y, y') = 0."""

import numpy as np
import pytest
import scipy.sparse as sp
import stiffrk
from numpy.testing import assert_allclose

N = 40
TIGHT = {"rtol": 1e-8, "atol": 1e-10}
RATES = np.logspace(0, 4, N)
PATTERN = sp.diags([1.0, 1, 1], [-1, 0, 1], (N, N))


def tridiagonal(t, y):
    return sp.diags([0.3 * y[1:], 2 + np.sin(t) + y**2, np.full(N - 1, 0.2)], [-1, 0, 1]).tocsc()


def slope(t, y):
    """The solution is cos(t)."""
    return -RATES * (y - np.cos(t)) - np.sin(t)


@pytest.mark.parametrize("method", ["auto", "radau5"])
@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"lband": 1, "uband": 1},
        {"jac_sparsity": PATTERN, "linear_solver": "klu"},
        {"jac_sparsity": PATTERN, "linear_solver": "gmres"},
    ],
)
@pytest.mark.parametrize("form", ["sparse", "full", "diagonal", "residual", "derivatives"])
def test_every_form_beside_every_layout(method, layout, form):
    options = {"t_span": (0, 1), "y0": np.ones(N), "method": method, "rtol": 1e-6, **layout}
    if form == "diagonal":
        result = stiffrk.solve_ivp(
            lambda t, y: (1 + y**2) * slope(t, y), mass=lambda t, y: 1 + y**2, **options
        )
    elif form in ("sparse", "full"):
        mass = tridiagonal if form == "sparse" else lambda t, y: tridiagonal(t, y).toarray()
        result = stiffrk.solve_ivp(lambda t, y: tridiagonal(t, y) @ slope(t, y), mass=mass, **options)
    else:
        if form == "derivatives":
            options["jac"] = lambda t, y, yp: (tridiagonal(t, y) @ sp.diags(RATES), tridiagonal(t, y))
        result = stiffrk.solve_dae(
            lambda t, y, yp: tridiagonal(t, y) @ (yp - slope(t, y)), yp0=np.ones(N), **options
        )
        assert_allclose(result.yp[0], -np.sin(result.t), atol=1e-3)
    assert result.success
    assert_allclose(result.y_last, np.cos(1), atol=1e-5)


def nonlinear(t, y, yp):
    """y0 = exp(-t), and y1 is its square."""
    return [np.sinh(yp[0]) + np.sinh(y[0]), y[1] ** 3 - y[0] ** 6]


def test_consistent_values_from_poor_guesses():
    refused = stiffrk.solve_dae(nonlinear, (0, 2), [1, 3], [4, 0])
    assert refused.code == stiffrk.Status.INCONSISTENT
    half = lambda t, y: y[0] - 0.5  # noqa: E731
    result = stiffrk.solve_dae(nonlinear, (0, 2), [1, 3], [4, 0], consistency="correct", events=half, **TIGHT)
    assert_allclose(result.y, np.exp(np.outer([-1, -2], result.t)), atol=1e-7)
    assert_allclose(result.yp, [[-1], [-2]] * result.y, atol=1e-5)
    assert_allclose(result.t_events[0], [np.log(2)], atol=1e-7)


def test_an_equation_in_which_slopes_cancel():
    def residual(t, y, yp):
        return [(yp[0] - yp[1]) / 3 + y[0], (yp[1] - yp[0]) / 7 + y[1]]

    result = stiffrk.solve_dae(residual, (0, 1), [10, 0], [0, 0], consistency="correct", **TIGHT)
    assert_allclose(result.y, np.outer([7, -3], np.exp(-2.1 * result.t)), rtol=1e-6)


def test_a_pendulum_of_index_3_with_sensitivities():
    def residual(t, y, yp, p):
        return [
            *(yp[:2] - y[2:4]),
            yp[2] + y[4] * y[0],
            yp[3] + y[4] * y[1] + p[0],
            y[0] ** 2 + y[1] ** 2 - 1,
        ]

    options = {"params": [9.81], "sensitivities": True, **TIGHT}
    result = stiffrk.solve_dae(
        residual, (0, 1), [1, 0, 0, 0, 0], [0, 0, 0, -9.81, 0], index=[1, 1, 2, 2, 3], **options
    )
    # Gravity only rescales time.
    assert_allclose(result.dy_dp[:2, 0], result.y[2:4] * result.t / (2 * 9.81), atol=1e-5)
    assert_allclose(result.y[2] ** 2 + result.y[3] ** 2, -2 * 9.81 * result.y[1], atol=1e-3)


@pytest.mark.parametrize("drop", [1e-4, 1e-12])
def test_a_mass_that_collapses_is_found_out(drop):
    def mass(t, y):
        return [1 / drop if t < 1 else 1]

    result = stiffrk.solve_ivp(lambda t, y: [1], (0, 2), [1], mass=mass, rtol=1e-5)
    assert_allclose(result.y_last, [2], atol=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mass": [1, 1]}, "mass is given"),
        ({"method": "sdirk4"}, "must be auto, radau5 or radau"),
        ({"yp0": [1]}, "yp0 has shape"),
        ({"yp0": [1, np.nan]}, "yp0.1. is nan"),
        ({"jac": lambda t, y, yp: np.eye(2)}, "must give the pair"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        stiffrk.solve_dae(nonlinear, (0, 1), **{"y0": [1, 1], "yp0": [-1, -2], **options})
