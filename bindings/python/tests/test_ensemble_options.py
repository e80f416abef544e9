"""solve_ensemble takes the options of solve_ivp that the manual says it does."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stiffrk import solve_ensemble, solve_ivp
from stiffrk.ensemble._batch import REFUSED
from stiffrk.native._options import OPTIONS
from stiffrk.native._sensitivities import SENSITIVITY_OPTIONS


def decay(t, y, p):
    return -p[0] * y * y


def solve(**options):
    return solve_ensemble(decay, (0, 10), [1.0], [50.0], **options)


def test_the_manual_lists_every_option():
    manual = (Path(__file__).parents[3] / "docs/ensembles.md").read_text()
    rows = re.findall(r"^\| (.*) \| (Always|With|Never)\b", manual, re.MULTILINE)
    listed = {when: set(re.findall(r"`(\w+)`", names.partition(";")[0])) for names, when in rows}
    assert {*OPTIONS, *SENSITIVITY_OPTIONS} - {"params", *REFUSED} <= listed["Always"] | listed["With"]
    keywords = (
        inspect.signature(solve_ivp).parameters.keys() - inspect.signature(solve_ensemble).parameters.keys()
    )
    assert listed["Never"] == {*REFUSED, *keywords} - {"method"}
    for name in listed["Never"]:
        with pytest.raises(TypeError, match=f"{name} is given, but solve_ensemble|unknown option '{name}'"):
            solve(vectorized=False, **{name: True})


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("radau_iia_3", {"step_control": "cash"}),
        ("radau_iia_3", {"diagonal_iterations": 3}),
        ("radau5", {"n_steps": 700}),
        ("radau5", {"tstops": [1, 2]}),
    ],
)
def test_an_option_acts_as_in_solve_ivp_and_the_lanes_refuse_it(method, option):
    alone, plain = (
        solve_ivp(decay, (0, 10), [1.0], method, params=[50.0], **given) for given in (option, {})
    )
    member = solve(vectorized=False, method=method, **option)
    assert member.nfev[0] == alone.nfev != plain.nfev
    assert_allclose(member.y[:, 0], alone.y_last, rtol=1e-12)
    with pytest.raises(ValueError, match=r"vectorized=True|method auto"):
        solve(**option)


@pytest.mark.parametrize("name", ["mass", "linear_solver"])
def test_a_function_is_refused(name):
    with pytest.raises(TypeError, match=f"{name} is a function, which solve_ensemble does not take"):
        solve(vectorized=False, **{name: lambda *arguments: np.eye(1)})


def test_a_misspelt_option_is_not_led_to_a_refused_one():
    with pytest.raises(TypeError, match="unknown option 'observe'") as caught:
        solve(observe=print)
    assert "observer" not in str(caught.value)


@pytest.mark.parametrize("function", [solve_ivp, solve_ensemble])
def test_a_warning_points_at_the_caller(function):
    with pytest.warns(UserWarning, match="`rtol` is too small") as caught:
        function(decay, (0, 1), [1.0], params=[0.0], rtol=1e-20)
    assert [warning.filename for warning in caught] == [__file__]
