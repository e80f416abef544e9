"""odeint beside SciPy's."""

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose
from stiffrk import odeint

TIMES = np.linspace(0, 5, 11)
MATRIX = np.array([[-1, 0.5, 0], [2, -300, 1], [0, 3, -4]])
PACKED = np.array([[0, 0.5, 1], [-1, -300, -4], [2, 3, 0]])


def linear(y, t, gain):
    return MATRIX @ y + gain * np.sin(t)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"Dfun": lambda y, t, gain: MATRIX},
        {"Dfun": lambda y, t, gain: MATRIX.T, "col_deriv": True},
        {"Dfun": lambda y, t, gain: PACKED, "ml": 1, "mu": 1},
        {"ml": 1, "mu": 1, "tcrit": [2.5], "h0": 1e-4, "hmax": 0.5, "mxstep": 900, "mxords": 3},
        {"t": [0, 0, 1, 1, 2]},
        {"t": [0.01, 0]},
        {"t": [3]},
        {"func": lambda t, y, gain: linear(y, t, gain), "tfirst": True},
        {"func": lambda y, t, gain: -gain * y, "y0": 2},
    ],
)
@pytest.mark.parametrize("own", [{}, {"jit": True}])
def test_it_gives_what_scipy_does(options, own):
    options = {"func": linear, "y0": [1, 2, 3], "t": TIMES, "args": (2,), **options}
    found, wanted = odeint(**options, **own), scipy.integrate.odeint(**options)
    assert found.shape == wanted.shape
    assert_allclose(found, wanted, 1e-5, 1e-6)


def test_full_output():
    _, info = odeint(linear, [1, 2, 3], TIMES, (2,), full_output=True)
    assert info["message"] == "Integration successful."
    assert (info["tcur"] >= TIMES[1:] - 1e-12).all() and (info["tcur"] - info["hu"] < TIMES[1:]).all()
    assert (np.diff(info["nst"]) >= 0).all() and info["nfe"][-1] > info["nst"][-1] > 10


def test_a_failure_warns_and_leaves_nan():
    with pytest.warns(scipy.integrate.ODEintWarning, match="at t = "):
        assert_allclose(odeint(lambda y, t: y**2, 1, [0, 0.5, 2])[:, 0], [1, 2, np.nan], 1e-6)
    with pytest.raises(ValueError, match="monotonically"):
        odeint(lambda y, t: y, 1, [0, 2, 1])
