"""A run that goes on from call to call, and its saved state."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stiffrk import METHODS, Integration, Status, solve_ivp

TIGHT = {"rtol": 1e-6, "atol": 1e-9}


def oregonator(t, y):
    return [
        77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1])),
        (y[2] - (1 + y[0]) * y[1]) / 77.27,
        0.161 * (y[0] - y[2]),
    ]


def ball(t, y, p):
    return [y[1], -p[0] - 0.1 * y[1] + (t > 2)]


def floor(t, y, p):
    return y[0]


floor.direction = -1


def bounce(event, t, y, p):
    y[1] *= -0.9


BALL = {"params": [9.81], "events": floor, "handler": bounce, **TIGHT}


def test_ends_that_come_one_by_one_cost_no_more_than_known_stops():
    times = np.linspace(0, 60, 601)[1:]
    known = solve_ivp(oregonator, (0, 60), [1, 2, 3], tstops=times[:-1], t_eval=times, **TIGHT)
    restarted = solve_ivp(oregonator, (0, 60), [1, 2, 3], tstops=times[:-1], handler=lambda *_: None, **TIGHT)
    run = Integration(oregonator, 0, [1, 2, 3], **TIGHT)
    results = [run.advance(t) for t in times]
    assert_allclose(np.hstack([result.y for result in results]), known.y, 1e-4)
    assert results[-1].nfev <= known.nfev + known.nfev_extra < restarted.nfev + restarted.nfev_extra
    assert run.next_step > 0.1


def test_equal_intervals_share_their_factors():
    run = Integration(lambda t, y: 1e3 * np.diff(np.r_[1, y, 0], 2), 0, np.zeros(200), rhs_cost=0)
    results = [run.advance(0.1 * k) for k in range(1, 101)]
    assert results[-1].nlu - results[19].nlu < 20


@pytest.mark.parametrize("method", ["auto", "radau5", "radau", "sdirk4", "rodas4", "gauss_2"])
@pytest.mark.parametrize("jit", [None, True])
def test_parameters_may_change_between_calls(method, jit):
    assert method in METHODS
    run, y = Integration(lambda t, y, p: p[0] - y, 0, [0], method, params=[0], jit=jit, **TIGHT), 0
    for k, h in enumerate([0.5, 0.5, 1e-9, 2, 0.25, 0, 3]):
        run.params[0], t = k % 3, run._solver.time() + h
        y += (k % 3 - y) * -math.expm1(-h)
        assert_allclose(run.advance(t).y, y, atol=2e-5)


def test_a_stop_on_an_old_end_is_not_lost():
    run = Integration(
        lambda t, y: 0 * y, 0, [0], tstops=[1, 2], handler=lambda event, t, y: y + 1, stop_at_ends=False
    )
    assert [run.advance(t).y.item() for t in (1, 1.5, 3)] == [0, 1, 2]


def test_max_steps_can_be_renewed():
    run, calls = Integration(oregonator, 0, [1, 2, 3], max_steps=40, **TIGHT), 1
    while (result := run.advance(60)).code == Status.TOO_MANY_STEPS:
        calls += 1
    assert result.success and 1 < calls < 20
    assert_allclose(result.y_last, solve_ivp(oregonator, (0, 60), [1, 2, 3], **TIGHT).y_last, 1e-4)
    with pytest.raises(ValueError, match="must not lie behind"):
        run.advance(59)


@pytest.mark.parametrize(
    "options",
    [{}, {"jit": True}, {"sensitivities": True, "jit": True}, {"method": "radau5"}, {"method": "rodas4"}],
)
def test_a_restored_run_goes_on_with_the_same_bits(options):
    first, second = (Integration(ball, 0, [1, 0], **BALL, **options) for _ in range(2))
    first.advance(1)
    second.restore(first.save())
    ends = first.advance(3, [2, 3]), second.advance(3, [2, 3])
    whole = solve_ivp(ball, (0, 3), [1, 0], t_eval=[2, 3], **BALL, **options)
    for name in {"y", "dy_dp", "nsteps"} & ends[0].keys():
        assert_array_equal(ends[0][name], ends[1][name])
    for name in {"y", "dy_dp", "t_events"} & ends[0].keys():
        assert_allclose(ends[0][name], whole[name], atol=1e-3)


def test_another_process_goes_on_alike():
    run = Integration(oregonator, 0, [1, 2, 3], **TIGHT)
    run.advance(21)
    script = f"""from test_integration import *
run = Integration(oregonator, 0, [0, 0, 0], **TIGHT)
run.restore({run.save()!r})
print(run.advance(40).y.tobytes().hex())"""
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", script], cwd=Path(__file__).parent, text=True
    )
    assert printed.strip() == run.advance(40).y.tobytes().hex()


def test_a_state_of_format_1_opens():
    run = Integration(ball, 0, [0, 0], sensitivities=True, jit=True, **BALL)
    run.restore(Path(__file__).with_name("state-1.bin").read_bytes())
    whole = solve_ivp(ball, (0, 3), [1, 0], t_eval=[3], sensitivities=True, jit=True, **BALL)
    result = run.advance(3)
    assert_allclose(result.y, whole.y, atol=1e-4)
    assert_allclose(result.dy_dp, whole.dy_dp, atol=1e-4)


def test_a_bad_state_changes_nothing():
    run, twin = (Integration(ball, 0, [1, 0], **BALL) for _ in range(2))
    run.advance(1), twin.advance(1)
    state = run.save()
    twin.save()
    others = [
        Integration(ball, 0, [1, 0], **BALL | change) for change in ({"params": [1.62]}, {"method": "radau5"})
    ]
    states = [(other.advance(0.1), other.save())[1] for other in others]
    cases = [(state[:-8], "cut short"), (state[:99] + b"?" + state[100:], "damaged"), (b"", "does not begin")]
    for bad, text in (
        *cases,
        (states[0], r"another problem: near its state, f\[1\]"),
        (states[1], "its method differs"),
    ):
        with pytest.raises(ValueError, match=text):
            run.restore(bad)
    assert_array_equal(run.advance(2).y, twin.advance(2).y)


def test_a_stale_trace_is_refused():
    rate = [1.0]
    run = Integration(lambda t, y: -rate[0] * y, 0, [1], jit=True)
    run.advance(1)
    rate[0] = 2.0
    with pytest.raises(RuntimeError, match="put it into params"):
        run.advance(2)
