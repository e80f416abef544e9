"""Members of an ensemble with their own times, events and handlers."""

import concurrent.futures
import math

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import solve_ensemble, solve_ivp

TIGHT = {"rtol": 1e-8, "atol": 1e-11}
COUNT = 50
RANDOM = np.random.default_rng(1)
STARTS = RANDOM.uniform(0, 1, COUNT)
ENDS = STARTS + RANDOM.uniform(4, 6, COUNT)
STOPS = np.sort(RANDOM.uniform(1, 4, (3, COUNT)), axis=0)
STOPS[2, ::3] = np.nan
TIMES = np.sort(RANDOM.uniform(1, 4, (4, COUNT)), axis=0)
TIMES[0, ::2], TIMES[2:, ::4] = STARTS[::2], np.nan
PARAMS = RANDOM.uniform(1, 2, (5, COUNT))


def infused(t, y, p, gain):
    return [(gain if p[1] < t < p[1] + 0.1 else 0) - p[0] * y[0], y[0] - y[1] ** 2]


def level(t, y, p, gain):
    return y[0] - 0.7


def dose(event, t, y, p, gain):
    if event is None:
        y[0] += p[2 + stiffrk.current_stop()]
    else:
        y[1] *= 0.5


def population(**options):
    options = {
        "t_eval": TIMES,
        "tstops": STOPS,
        "events": level,
        "handler": dose,
        "args": (10,),
        **TIGHT,
        **options,
    }
    return solve_ensemble(infused, (STARTS, ENDS), [1, 0], PARAMS, **options)


def alone(k, **options):
    times, stops = (each[np.isfinite(each)] for each in (TIMES[:, k], STOPS[:, k]))
    options |= {"t_eval": times, "tstops": stops, "events": level, "handler": dose, "args": (10,), **TIGHT}
    return solve_ivp(infused, (STARTS[k], ENDS[k]), [1, 0], params=PARAMS[:, k], jit=True, **options)


@pytest.mark.parametrize(
    "options", [{}, {"method": "radau"}, {"jit": False, "vectorized": False, "max_step": 0.05}]
)
def test_each_member_is_solved_as_it_would_be_alone(options):
    result = population(**options)
    assert result.success.all() and result.compiled == (None if "jit" in options else "trace")
    assert (result.njev == result.nsteps).all() == (not options)  # only the lanes take J in every attempt
    assert_array_equal(result.t_last, ENDS)
    for k in range(COUNT):
        one = alone(k)
        assert_allclose(result.y[:, k], one.y_last, 1e-5)
        assert_allclose(result.y_eval[:, k, : len(one.t)], one.y, 1e-5)
        assert np.isnan(result.y_eval[:, k, len(one.t) :]).all()
        times = result.t_events[0][:, k]
        assert_allclose(times[np.isfinite(times)], one.t_events[0], 1e-5)
        assert_allclose(result.y_events[0][:, k, np.isfinite(times)].T, one.y_events[0], 1e-5)


def test_the_split_changes_no_bit():
    whole = population()
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for other in (population(threads=2), population(executor=pool, chunk_size=7)):
            for name in ("y", "y_eval", "t_events", "y_events", "nsteps"):
                assert_array_equal(other[name], whole[name])


def test_each_has_its_own_initial_sensitivities():
    initial = RANDOM.normal(size=(2, 5, COUNT))
    result = population(sensitivities=True, dy0_dp=initial)
    for k in range(0, COUNT, 4):
        one = alone(k, sensitivities=True, dy0_dp=initial[..., k])
        assert_allclose(result.dy_dp_eval[:, :, k, :2], one.dy_dp, 1e-4, 1e-6)
        assert np.isnan(result.dy_dp_eval[:, :, k, 2:]).all() and np.isfinite(result.dy_dp[..., k]).all()


@pytest.mark.parametrize("options", [{}, {"jit": True}, {"vectorized": False}])
@pytest.mark.parametrize("sign", [1, -1])
def test_shared_times_are_given_where_a_member_has_them(options, sign):
    times = sign * np.arange(8.0)
    span = sign * STARTS, sign * np.where(np.arange(COUNT), ENDS, STARTS)
    result = solve_ensemble(
        lambda t, y, p: [np.cos(t)], span, np.sin([span[0]]), t_eval=times, **TIGHT, **options
    )
    is_within = (abs(span[0][:, None]) <= abs(times)) & (abs(times) <= abs(span[1][:, None]))
    assert_allclose(result.y_eval[0], np.where(is_within, np.sin(times), np.nan), atol=1e-6)


def test_a_failed_member_has_its_message_and_resumes():
    def swing(t, y, p):
        return [y[1], -p[0] * y[0]]

    first = solve_ensemble(swing, (0, 10), [1, 0], [1e-4, 100], max_steps=150, jit=True, **TIGHT)
    assert list(first.messages) == [1] and "steps" in first.messages[1] and first.t_last[1] < 10
    rest = solve_ensemble(
        swing, (first.t_last, 10), first.y, [1e-4, 100], first_step=first.next_step, jit=True, **TIGHT
    )
    assert_allclose(rest.y[0], np.cos([0.1, 100]), 1e-5)


def test_a_terminal_event_ends_its_member():
    def half(t, y, p):
        return y[0] - 0.5

    half.terminal = True
    result = solve_ensemble(lambda t, y, p: -p[0] * y, (0, 1), [1], [0.1, 2], events=half, **TIGHT)
    assert_array_equal(result.terminal_event, [-1, 0])
    assert_allclose(result.t_last, [1, math.log(2) / 2], 1e-6)


def test_a_handler_in_python_may_change_its_members_parameters():
    def open_valve(event, t, y, p):
        p[0] = 1

    result = solve_ensemble(lambda t, y, p: [p[0]], (0, 3), [0], [0, 0], tstops=[[1, 2]], handler=open_valve)
    assert result.compiled is None
    assert_allclose(result.y[0], [2, 1])


def test_the_options_of_solve_ivp():
    options = {"vectorized": False, "sensitivities": True, "args": (2,), "lband": 0, **TIGHT}
    result = solve_ensemble(
        lambda t, y, p, c: -c * p[0] * y,
        (0, 1),
        [1],
        [1, 2],
        jac_params=lambda t, y, p, c: -3 * y[:, None],
        **options,
    )
    assert_allclose(result.dy_dp[0, 0], -3 * np.exp([-2, -4]), 1e-6)  # by the df/dp that was given


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"t_span": ([0, 2], [1, 1])}, r"t_span is \(2, 1\) for member 1"),
        ({"t_span": ([0, 0, 0], 1)}, r"t_span\[0\] has shape \(3,\) but must have shape \(2,\)"),
        ({"t_eval": [[0.1, 0.5], [0.2, 0.4]]}, r"t_eval\[1\] is 0.4 for member 1"),
        ({"tstops": [[np.nan, 0.5], [0.2, 0.6]]}, r"tstops\[1\] is 0.2 for member 0"),
        ({"dy0_dp": np.ones((1, 2, 2)), "sensitivities": True}, r"dy0_dp has shape \(1, 2, 2\)"),
    ],
)
def test_mistakes_name_the_member(options, text):
    with pytest.raises(ValueError, match=text):
        solve_ensemble(lambda t, y, p: -p[0] * y, y0=[1], params=[1, 2], **{"t_span": (0, 1), **options})
