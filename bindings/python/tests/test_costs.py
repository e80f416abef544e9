"""Declared costs."""

import numpy as np
import pytest
import scipy.integrate
import stiffrk
from models import A, linear
from stiffrk import solve_ensemble, solve_ivp
from stiffrk.native import _options


@pytest.fixture
def declared(monkeypatch):
    """What reaches the library."""
    calls, setter = [], _options.lib.stiffrk_set_costs
    monkeypatch.setattr(_options.lib, "stiffrk_set_costs", lambda *a: calls.append(a[1:]) or setter(*a))
    return calls


def test_a_python_fun_is_costly_unless_it_says_otherwise(declared):
    solve_ivp(linear, (0, 1), [1, 1])
    solve_ivp(linear, (0, 1), [1, 1], rhs_cost=0)
    scipy.integrate.solve_ivp(linear, (0, 1), [1, 1], stiffrk.Auto, jac=A, rhs_cost=2e-3, jac_cost=1e-2)
    solve_ensemble(lambda t, y, p: -y, (0, 1), np.ones((1, 2)), vectorized=False, rhs_cost=1e-4)
    assert declared == [(pytest.approx(3.04e-5), 0), (2e-3, 1e-2), (1e-4, 0)]


@pytest.mark.parametrize("name", ["rhs_cost", "jac_cost"])
@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_bad_cost_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} is {value} but must be finite"):
        solve_ivp(linear, (0, 1), [1, 1], **{name: value})


def test_a_cost_without_effect_draws_a_warning():
    with pytest.warns(UserWarning, match="rhs_cost has no effect.*radau5"):
        solve_ivp(linear, (0, 1), [1, 1], "radau5", rhs_cost=1e-3)
    with pytest.warns(UserWarning, match="jac_cost has no effect.*no jac"):
        solve_ivp(linear, (0, 1), [1, 1], jac_cost=1e-3)
    with pytest.warns(UserWarning, match="rhs_cost has no effect.*lanes"):
        solve_ensemble(lambda t, y, p: -y, (0, 1), np.ones((1, 2)), rhs_cost=1e-3)
