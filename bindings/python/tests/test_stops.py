"""Stop times at the ends and beside events, which stop fired, and event functions of several values."""

import math
import warnings

import numpy as np
import pytest
import scipy.sparse
import stiffrk
from models import event
from numpy.testing import assert_allclose, assert_array_equal

TIGHT = {"rtol": 1e-8, "atol": 1e-10}
DOSING = {"fun": lambda t, y: -0.01 * y, "y0": [0], "handler": lambda k, t, y: y + 10, **TIGHT}


def stepped(t, y):
    return [y[1] - y[0], y[1] - (t > 1)]


def solve_stepped(is_implicit, **options):
    if is_implicit:
        return stiffrk.solve_dae(
            lambda t, y, yp: [yp[0], 0] - np.array(stepped(t, y)), (0, 2), [0, 0], [0, 0], **options
        )
    return stiffrk.solve_ivp(stepped, (0, 2), [0, 0], mass=[1, 0], **options)


@pytest.mark.parametrize("is_implicit", [False, True])
@pytest.mark.parametrize(
    "handler", [None, lambda k, t, y: None, lambda k, t, y: y + np.array([k is None, 0])]
)
def test_an_event_on_a_stop_time(is_implicit, handler):
    half = event(lambda t, y: y[1] - 0.5, terminal=True)
    result = solve_stepped(is_implicit, tstops=[1], events=half, handler=handler)
    assert (result.status, result.t[-1], list(result.t_events[0])) == (1, 1, [1])
    assert_allclose([result.y[1, -1], result.y_events[0][0, 1]], 1)


def test_its_direction_counts_and_its_handler_is_called():
    calls = []
    events = [event(lambda t, y: y[1] - 0.5, direction=sign) for sign in (-1, 1)]
    result = solve_stepped(
        False, tstops=[1], events=events, handler=lambda k, t, y: calls.append((k, t)), **TIGHT
    )
    assert calls == [(None, 1), (1, 1)]
    assert_allclose(result.y_last, [1 - math.exp(-1), 1], rtol=1e-7)


def test_a_zero_that_the_handler_makes_is_no_event():
    options = {"mass": [1, 0], "tstops": [1], "handler": lambda k, t, y: y + np.array([1, 0])}
    result = stiffrk.solve_ivp(
        lambda t, y: [0, y[1] - y[0]], (0, 2), [0, 0], events=lambda t, y: y[1] - 0.5, **options
    )
    assert_allclose(result.y_last, 1)
    assert not result.t_events[0].size


@pytest.mark.parametrize("method", ["auto", "radau5", "sdirk4"])
def test_a_dose_at_the_first_time(method):
    options = {**DOSING, "t_span": (0, 72), "tstops": [0, 24, 48], "method": method}
    with pytest.warns(UserWarning, match="the stop time 0 is an end of the run.* stop_at_ends"):
        assert_allclose(stiffrk.solve_ivp(**options).y_last, 14.0541, rtol=1e-5)
    result = stiffrk.solve_ivp(stop_at_ends=True, dense_output=True, t_eval=[0, 1e-9, 72], **options)
    assert_allclose(result.y[0], [0, 10, 18.9216], rtol=1e-5)
    assert_allclose(result.sol([0, 1e-9, 72]), result.y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_allclose(stiffrk.solve_ivp(stop_at_ends=False, **options).y_last, 14.0541, rtol=1e-5)
        stiffrk.solve_ivp(**{**options, "handler": None})


@pytest.mark.parametrize("t_end", [24, -24, 0])
def test_a_dose_at_the_last_time(t_end):
    options = {**DOSING, "t_span": (0, t_end), "tstops": [t_end]}
    with pytest.warns(UserWarning, match=f"the stop time {t_end} is an end"):
        assert stiffrk.solve_ivp(**options).y_last == 0
    assert stiffrk.solve_ivp(stop_at_ends=True, **options).y_last == 10


def test_the_algebraic_variables_follow_a_dose_at_either_end():
    options = {
        "mass": [1, 0],
        "tstops": [0, 1],
        "stop_at_ends": True,
        "handler": lambda k, t, y: y + np.array([1, 0]),
    }
    result = stiffrk.solve_ivp(lambda t, y: [-y[0], y[1] - 2 * y[0]], (0, 1), [0, 0], **options, **TIGHT)
    assert_allclose(result.y[:, [1, -1]], np.outer([1, 2], [1, 1 + math.exp(-1)]), rtol=1e-7)


def test_a_stop_is_not_repeated_when_the_pattern_grows():
    calls = []

    def jac(t, y):
        return scipy.sparse.csc_array(-np.eye(40) + (y[0] > 0) * np.eye(40, k=1))

    options = {"tstops": [0.5, 0], "stop_at_ends": True, "jac": jac}
    handler = lambda k, t, y: calls.append(stiffrk.current_stop()) or y + 1  # noqa: E731
    assert stiffrk.solve_ivp(
        lambda t, y: jac(t, y) @ y, (0, 1), np.zeros(40), handler=handler, **options
    ).success
    assert calls == [1, 0]


def test_the_handler_can_ask_which_stop_fired():
    calls = []

    def handler(k, t, y):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1], tstops=[9, 9, 9, 9, 9, 0.5], handler=lambda *_: None)
        calls.append((t, stiffrk.current_stop()))

    options = {"tstops": [3, 99, 1, 3, 2], "events": lambda t, y: t - 2, "handler": handler}
    stiffrk.solve_ivp(lambda t, y: -y, (0, 4), [1], **options)
    assert calls == [(1, 2), (2, None), (2, 4), (3, 0)]
    with pytest.raises(RuntimeError, match="outside a handler"):
        stiffrk.current_stop()


@pytest.mark.parametrize("jit", [False, True])
def test_one_event_function_of_several_values(jit):
    levels = event(lambda t, y: y[0] - np.array([0.5, 0.0, -0.5]), direction=[0, 1, -1], terminal=[0, 0, 2])
    singles = [
        event(lambda t, y: y[0] - 0.5),
        event(lambda t, y: y[0] - 0.0, direction=1),
        event(lambda t, y: y[0] + 0.5, direction=-1, terminal=2),
    ]
    last = lambda t, y: t - 1  # noqa: E731
    arguments = lambda t, y: [y[1], -y[0]], (0, 20), [1, 0]
    result, wanted = (stiffrk.solve_ivp(*arguments, events=[*g, last], jit=jit) for g in ([levels], singles))
    assert [len(times) for times in result.t_events] == [3, 1, 2, 1]
    assert_array_equal(np.concatenate(result.t_events), np.concatenate(wanted.t_events))


def test_several_values_may_be_true_or_false_and_cost_no_further_call():
    calls = []
    result = stiffrk.solve_ivp(
        lambda t, y: [1], (0, 3), [0], events=lambda t, y: calls.append(t) or (y[0] > 1, y[0] - 2)
    )
    assert_allclose(result.t_events, [[1], [2]])
    assert calls.count(0) == 1


def test_bad_values_of_an_event_function():
    with pytest.raises(ValueError, match=r"events\[0\].direction has 3 values but must have 1, or 2"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1, 2], events=event(lambda t, y: y, direction=[1, 1, 1]))
    with pytest.raises(ValueError, match=r"events\[0\] has shape \(3,\) but must have shape \(2,\)"):
        stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1], events=lambda t, y: np.ones(3 if t else 2))


def test_a_mask_of_ones_and_zeros_draws_a_warning():
    for solve, fun in (stiffrk.solve_ivp, lambda t, y: -y), (stiffrk.solve_ensemble, lambda t, y, p: -y):
        with pytest.warns(UserWarning, match="nonnegative lists component 1 more than once") as caught:
            solve(fun, (0, 1), [1, 1, 1], nonnegative=[1, 0, 1])
        assert len(caught) == 1


def test_a_stop_that_rounding_has_put_beyond_the_end_warns():
    with pytest.warns(UserWarning, match="outside the run by a rounding error"):
        stiffrk.solve_ivp(t_span=(0, 0.3), tstops=[0.1 * 3], stop_at_ends=True, **DOSING)
