"""SciPy's arguments and result, and the options beyond them."""

import copy
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import stiffrk
from models import TIGHT, A, event, linear, linear_solution, oscillator, van_der_pol
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import Cause, Status, Verdict, _library, _progress, solve_ivp

Y0 = linear_solution(0)
CLASSES = [stiffrk.Auto, stiffrk.Radau5, stiffrk.Sdirk4]


def test_the_mirror_agrees_with_the_header():
    header = (Path(__file__).parents[3] / "include/stiffrk/stiffrk.h").read_text()
    constants = {**vars(_library), **Status.__members__, **Verdict.__members__}
    constants |= {f"CAUSE_{cause.name}": cause for cause in Cause}
    declared = re.findall(r"^ +STIFFRK_(\w+) = (-?\d+)", header, re.MULTILINE)
    assert len(declared) > 30
    assert {name: constants[name] for name, _ in declared} == {name: int(value) for name, value in declared}

    def letter(text):
        if "char*" in text:
            return "s"
        if "*" in text or "_fn" in text:
            return "p"
        return {"void": "v", "double": "d", "int64_t": "l"}.get(text.split()[0], "i")

    functions = re.findall(r"STIFFRK_API ([^(]+) stiffrk_(\w+)\(([^)]*)\)", header)
    signatures = {
        name: f"{letter(result)}:{''.join(map(letter, arguments.split(','))).strip('v')}"
        for result, name, arguments in functions
    }
    assert _library.SIGNATURES.items() <= signatures.items()


@pytest.mark.parametrize("method", ["auto", "radau5", "radau", "sdirk4"])
@pytest.mark.parametrize("jac", [None, A, lambda t, y: A])
def test_the_result_is_like_scipys(method, jac):
    ours = solve_ivp(linear, (0, 2), Y0, method, jac=jac, **TIGHT)
    theirs = scipy.integrate.solve_ivp(linear, (0, 2), Y0, "Radau")
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert set(theirs) <= set(ours)
    for name in ("message", "status", "success", "sol", "t_events", "y_events"):
        assert ours[name] == theirs[name]
    assert (ours.t[0], ours.t[-1], len(ours.t)) == (0, 2, ours.naccept + 1)
    assert_allclose(ours.y, linear_solution(ours.t), rtol=1e-6, atol=1e-6)
    assert (ours.njev == 0) == (jac is A)
    assert (ours.nfev_extra > 0) == (jac is None)
    assert "nfev" in repr(ours)


@pytest.mark.parametrize("span", [(0, 10), (10, 0)])
def test_output_times_and_dense_output(span):
    times = np.linspace(*span, 41)
    y0 = [np.sin(span[0]), np.cos(span[0])]
    result = solve_ivp(oscillator, span, y0, t_eval=times, dense_output=True, **TIGHT)
    assert_array_equal(result.t, times)
    assert_allclose(result.y, [np.sin(times), np.cos(times)], atol=1e-7)
    assert_allclose(result.sol(times), result.y, atol=1e-15)
    assert_allclose(result.sol.derivative(times), [np.cos(times), -np.sin(times)], atol=1e-5)
    assert result.sol(1.0).shape == (2,)
    assert (result.sol.t_min, result.sol.t_max) == (0, 10)
    assert_allclose(result.sol([-1e-4, 5, 10.0001])[0], np.sin([-1e-4, 5, 10.0001]), atol=1e-5)
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert_allclose(twin.sol(times), result.y, atol=1e-13)
        assert_allclose(twin.sol.derivative(times[1:]), result.sol.derivative(times[1:]), atol=1e-9)


def test_empty_problems():
    assert solve_ivp(lambda t, y: y, (0, 1), [], t_eval=[0, 0.5]).y.shape == (0, 2)
    assert solve_ivp(oscillator, (0, 1), [0, 1], t_eval=[]).y.shape == (2, 0)
    still = solve_ivp(oscillator, (3, 3), [0, 1], dense_output=True)
    assert_array_equal(still.t, [3, 3])
    assert_array_equal(still.sol(3), [0, 1])


def test_events():
    falling = event(lambda t, y, w: y[0], direction=-1, terminal=2)
    events = [falling, lambda t, y, w: y[1], lambda t, y, w: 1]
    result = solve_ivp(
        lambda t, y, w: [w * y[1], -w * y[0]], (0, np.inf), [0, 1], events=events, args=(np.pi,), **TIGHT
    )
    assert (result.status, result.success) == (1, True)
    assert_allclose(result.t_events[0], [1, 3], atol=1e-7)
    assert_allclose(result.t_events[1], [0.5, 1.5, 2.5], atol=1e-7)
    assert_allclose(result.y_events[1], [[1, 0], [-1, 0], [1, 0]], atol=1e-7)
    assert result.y_events[2].shape == (0,)
    assert result.t[-1] == result.t_events[0][-1]
    assert solve_ivp(oscillator, (0, 1), [0, 1], events=[]).t_events == []


def test_a_terminal_event_cuts_the_output_times():
    stop = event(lambda t, y: t - 2.5, terminal=True)
    result = solve_ivp(oscillator, (0, 9), [0, 1], t_eval=range(10), events=stop)
    assert_array_equal(result.t, [0, 1, 2])
    assert result.t_last == pytest.approx(2.5)


def test_a_handler_bounces_a_ball():
    floor = event(lambda t, y: y[0], direction=-1)
    result = solve_ivp(
        lambda t, y: [y[1], -2],
        (0, 2.4),
        [1, 0],
        events=floor,
        handler=lambda k, t, y: [0, -y[1] / 2],
        dense_output=True,
    )
    assert_allclose(result.t_events[0], [1, 2], atol=1e-6)
    for sol in (result.sol, pickle.loads(pickle.dumps(result.sol))):
        assert_allclose(sol([0.9, 1.5])[0], [0.19, 0.25], atol=1e-6)


def test_stop_times_with_a_handler_that_works_in_place():
    def dose(k, t, y):
        assert k is None
        y += 1

    result = solve_ivp(lambda t, y: -y, (0, 3), 0, tstops=[2, 1], handler=dose, **TIGHT)
    assert_allclose(result.y[0, -1], np.exp(-1) + np.exp(-2), rtol=1e-7)
    assert list(result.t).count(1) == 2


def test_an_observer_ends_the_run():
    result = solve_ivp(oscillator, (0, 99), [0, 1], observer=lambda t, y: y[0] < 0)
    assert (result.status, result.code) == (1, Status.STOPPED)
    assert result.y[0, -1] < 0 <= result.y[0, -2]


def test_step_options():
    result = solve_ivp(oscillator, (0, 1), [0, 1], first_step=1e-3, max_step=0.05)
    assert result.t[1] == 1e-3
    assert np.diff(result.t).max() <= 0.05 * (1 + 1e-12)
    assert_allclose(solve_ivp(oscillator, (0, 1), [0, 1], "radau5", n_steps=4).t, np.arange(5) / 4)
    assert solve_ivp(linear, (0, 1), Y0, min_step=0.1, **TIGHT).code == Status.STEP_TOO_SMALL
    solves = [solve_ivp(van_der_pol, (0, 1), [2, 0], "radau5", newton_tol=x).nsolve for x in (1e-1, 1e-6)]
    assert solves[0] < solves[1]


def test_a_failure_keeps_the_solution_so_far():
    result = solve_ivp(van_der_pol, (0, 2), [2, 0], max_steps=20, t_eval=[0, 1e-6, 2])
    assert (result.status, result.success, result.code) == (-1, False, Status.TOO_MANY_STEPS)
    assert_array_equal(result.t, [0, 1e-6])
    assert 1e-6 < result.t_last < 2
    result = solve_ivp(lambda t, y: np.nan if t > 0.5 else 1, (0, 1), 0)
    assert result.code == Status.NOT_FINITE
    assert_allclose(result.y[0], result.t, atol=1e-9)


def test_nonnegative():
    for which in (True, [0], [True]):
        result = solve_ivp(lambda t, y: -abs(y), (0, 60), 1, nonnegative=which, dense_output=True)
        assert result.success
        assert result.sol(np.linspace(0, 60, 999)).min() >= 0


def test_recorded_steps():
    result = solve_ivp(van_der_pol, (0, 2), [2, 0], "radau5", record_steps=True)
    accepted = result.steps[result.steps["verdict"] == Verdict.ACCEPTED]
    assert len(accepted) < len(result.steps) == result.nsteps
    assert_allclose(accepted["t"] + accepted["h"], result.t[1:])


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_progress(with_tqdm, capsys, monkeypatch):
    if not with_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    for t_eval in (None, np.linspace(0, 1.9, 7)):
        plain = solve_ivp(van_der_pol, (0, 2), [2, 0], t_eval=t_eval)
        monkeypatch.setattr(_progress, "DELAY", 1e3)
        solve_ivp(van_der_pol, (0, 2), [2, 0], t_eval=t_eval, progress=True)
        assert capsys.readouterr().err == ""
        monkeypatch.setattr(_progress, "DELAY", 0)
        assert_array_equal(solve_ivp(van_der_pol, (0, 2), [2, 0], t_eval=t_eval, progress=True).y, plain.y)
        assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("method", CLASSES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_classes_take_the_same_steps_under_scipy(method, sign):
    arguments = (oscillator, (0, sign * 7), [0, 1], method)
    options = {"events": lambda t, y: y[1], "dense_output": True, **TIGHT}
    theirs, ours = scipy.integrate.solve_ivp(*arguments, **options), solve_ivp(*arguments, **options)
    assert_array_equal(theirs.y, ours.y)
    assert (theirs.nfev, theirs.njev, theirs.nlu) == (ours.nfev, ours.njev, ours.nlu)
    assert_allclose(theirs.t_events[0], sign * np.pi * np.array([0.5, 1.5]), atol=1e-6)
    times = np.linspace(0, sign * 7, 99)
    assert_allclose(theirs.sol(times), ours.sol(times), atol=1e-13)


def test_the_classes_take_our_options_and_report_failure():
    solve = scipy.integrate.solve_ivp
    dae = solve(lambda t, y: [-y[0], y[1] - 2 * y[0]], (0, 1), [1, 2], stiffrk.Radau5, mass=[1, 0], **TIGHT)
    assert_allclose(dae.y[1], 2 * np.exp(-dae.t), rtol=1e-6)
    pole = solve(lambda t, y: y * y, (0, 2), [1], stiffrk.Auto)
    assert pole.status == -1
    assert "t = " in pole.message
    assert "spacing" in solve(oscillator, (5, 6), [0, 1], stiffrk.Auto, max_step=1e-20).message
    with pytest.warns(UserWarning, match="did you mean 'max_step'"):
        solve(oscillator, (0, 1), [0, 1], stiffrk.Auto, maxstep=1)


def test_the_classes_pass_steps_below_the_spacing_of_t():
    result = scipy.integrate.solve_ivp(
        lambda t, y: 1e50 / y, (1, 2), [1e6], stiffrk.Auto, dense_output=True, **TIGHT
    )
    assert_allclose(result.sol([1.5, 2])[0], [1e25, 2**0.5 * 1e25], rtol=1e-6)


def test_an_autonomous_system_is_not_searched_for_pulses():
    plain, declared = (
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1e-7), [1.0], autonomous=a) for a in (False, True)
    )
    assert declared.nfev < 10 < plain.nfev
    assert set(declared.safeguards.values()) == {0}
    with pytest.raises(TypeError, match="autonomous is 1 but"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], autonomous=1)


def test_a_jacobian_that_is_far_too_large_is_blamed():
    result = stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], jac=lambda t, y: [[-1e6]])
    assert (result.cause, result.culprit) == (stiffrk.Cause.JACOBIAN, 0)
    assert result.safeguards["stagnations"] > 0
