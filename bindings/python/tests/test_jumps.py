"""Sensitivities across jumps of f and of y, and those of the events themselves."""

import math

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal

TIGHT = {"rtol": 1e-9, "atol": 1e-9, "sensitivities": True}
E = math.e


def in_form(form, fun, t_span, y0, **options):
    """The same ODE as it is, with a mass matrix, with y mirrored in algebraic variables, or as F = 0."""
    n = len(y0)
    if form == "mass":
        matrix = 3 * np.eye(n) + np.eye(n, k=1)
        return stiffrk.solve_ivp(lambda t, y, p: matrix @ fun(t, y, p), t_span, y0, mass=matrix, **options)
    if form in ("dae", "gmres"):

        def mirrored(t, y, p):
            return [*fun(t, y[n:], p), *(y[:n] - y[n:])]

        solver = {"linear_solver": "gmres"} if form == "gmres" else {}
        return stiffrk.solve_ivp(mirrored, t_span, [*y0, *y0], mass=[1] * n + [0] * n, **solver, **options)
    if form == "residual":
        return stiffrk.solve_dae(lambda t, y, yp, p: yp - fun(t, y, p), t_span, y0, np.zeros(n), **options)
    return stiffrk.solve_ivp(fun, t_span, y0, **({} if form == "ode" else {"method": form}), **options)


FORMS = ["ode", "mass", "dae", "gmres", "residual", "radau5", "radau"]


def switched_on(t, y, p):
    return np.array([float(t > p[0]) - y[0]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"tstops": [1]},
        {"tstops": [1 + 4e-16]},
        {"tstops": [1 - 4e-16]},
        {"handler": lambda *_: None},
        {"sensitivity_control": False},
    ],
)
def test_a_switch_at_a_time_that_is_a_parameter(form, extra):
    result = in_form(
        form, switched_on, (0, 2), [0.5], params=[1], events=lambda t, y, p: t - p[0], **TIGHT, **extra
    )
    assert_allclose(result.dy_dp[:, 0, -1], -1 / E, rtol=1e-6)
    assert_allclose(result.dt_events_dp[0], [[1]], rtol=1e-9)
    assert_allclose(result.dy_events_dp[0][0, 0], -0.5 / E, rtol=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("offset", [0, 293.15])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_switch_at_a_level(form, offset, sign):
    """It rises at the rate p0 until it is at p1, and then relaxes towards 3. The sign is that of time."""

    def fun(t, y, p):
        return sign * np.array([p[0] if y[0] - offset < p[1] else 3 - (y[0] - offset)])

    options = {**TIGHT, "rtol": 1e-11 if offset else 1e-9, "events": lambda t, y, p: y[0] - (offset + p[1])}
    result = in_form(form, fun, (0, 2 * sign), [offset], params=[4, 2], **options)
    decay = math.exp(-1.5)
    assert_allclose(result.dy_dp[0, :, -1], [decay / 8, 0.75 * decay], rtol=1e-5)
    assert_allclose(result.dt_events_dp[0], sign * np.array([[-1 / 8, 1 / 4]]), rtol=1e-5)
    assert_allclose(result.dy_events_dp[0][0, 0], [0, 1], atol=1e-5)


@pytest.mark.parametrize("rate", [1, -1])
@pytest.mark.parametrize("is_open", [np.less, np.less_equal])
def test_a_tank_that_stays_full_or_empty(rate, is_open):
    def fun(t, y, p):
        return [rate * p[0] * is_open(rate * y[0], rate * p[1]), y[0]]

    result = stiffrk.solve_ivp(
        fun, (0, 3), [2 - rate, 0], params=[1, 2], events=lambda t, y, p: y[0] - p[1], **TIGHT
    )
    assert_allclose(result.dy_dp[..., -1], [[0, 1], [rate / 2, 2]], atol=1e-6)


def test_an_algebraic_variable_that_jumps_at_an_event():
    def fun(t, y, p):
        return [y[1] - y[0], y[1] - (t > p[0])]

    options = {"mass": [1, 0], "params": [1], "events": lambda t, y, p: t - p[0], **TIGHT}
    assert_allclose(stiffrk.solve_ivp(fun, (0, 2), [0, 0], **options).dy_dp[:, 0, -1], [-1 / E, 0], atol=1e-6)


def test_a_lag_near_zero():
    options = {"params": [1e-13], "events": lambda t, y, p: t - 1 - p[0], **TIGHT}
    result = stiffrk.solve_ivp(lambda t, y, p: (t > 1 + p[0]) - y, (0, 2), [0.5], **options)
    assert_allclose(result.dy_dp[..., -1], -1 / E, rtol=1e-6)


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (switched_on, {}),
        (switched_on, {"tstops": [1]}),
        (switched_on, {"rtol": 1e-3, "method": "radau5"}),
        (switched_on, {"events": lambda t, y, p: t - p[0] - 1e-3}),
        (lambda t, y, p: (t > 1 + p[0]) - y, {"params": [1e-13]}),
        (lambda t, y, p: [p[0] if y[0] < 1.3 else 0.1], {}),
    ],
)
def test_a_jump_that_moves_and_has_no_event_is_refused(fun, options):
    with pytest.raises(
        ValueError, match=r"f\[0\] jumps at a place that moves with parameter 0 .* Declare an event"
    ):
        stiffrk.solve_ivp(fun, (0, 2), [0.5], **{"params": [1], **TIGHT, **options})


@pytest.mark.parametrize("size", [1, 1e-9])
@pytest.mark.parametrize(
    "options", [{}, {"tstops": [1]}, {"events": lambda t, y, p: t > 1, "handler": lambda *_: None}]
)
def test_a_jump_at_a_fixed_time_needs_no_event(size, options):
    result = stiffrk.solve_ivp(
        lambda t, y, p: (t > 1) * size / p[0] - y, (0, 2), [0], params=[size], **TIGHT, **options
    )
    assert_allclose(result.dy_dp[..., -1] * size, 1 / E - 1, rtol=1e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-8])
def test_a_front_narrower_than_the_tolerance_is_resolved(width):
    def fun(t, y, p):
        return [2 + np.clip((y[0] - p[0]) / width, -1, 1)]

    options = {"params": [1], "sensitivities": True, "rtol": 1e-5, "atol": 1e-5}
    assert_allclose(stiffrk.solve_ivp(fun, (0, 2), [0], **options).dy_dp[..., -1], -2, rtol=1e-3)


@pytest.mark.parametrize("level", np.linspace(0.7, 1.3, 12))
def test_a_front_is_found_wherever_it_falls_between_the_stages(level):
    def fun(t, y, p):
        return [2 + np.clip((y[0] - p[0]) / 1e-6, -1, 1)]

    options = {"params": [level], "sensitivities": True, "rtol": 1e-5, "atol": 1e-5}
    assert_allclose(stiffrk.solve_ivp(fun, (0, 2), [0], **options).dy_dp[..., -1], -2, rtol=1e-3)


@pytest.mark.parametrize("rtol", [1e-10, 5e-11, 1e-12])
def test_steps_near_the_spacing_of_t_feign_no_front(rtol):
    def fun(t, y, p):
        return [min(max((p[0] * np.sin(3 * t) - y[0]) * 1e4, -p[1]), p[1]), y[0] - y[1]]

    def gradient(rtol):
        result = stiffrk.solve_ivp(
            fun, (0, 3), [0, 0], params=[5, 8], sensitivities=True, rtol=rtol, atol=rtol / 10
        )
        assert result.success, result.message
        return result.dy_dp[..., -1]

    assert_allclose(gradient(rtol), gradient(1e-8), atol=1e-5)


def test_a_true_or_false_event():
    options = {"fun": lambda t, y, p: -p[0] * y, "t_span": (0, 1), "y0": [1], "params": [1, 0.5], **TIGHT}
    below, add = lambda t, y, p: y[0] < p[1], lambda event, t, y, p: y + 1
    with pytest.raises(ValueError, match=r"event function 0 .* Write a continuous one"):
        stiffrk.solve_ivp(events=below, handler=add, **options)
    watched = stiffrk.solve_ivp(events=below, **options)
    assert np.isnan(watched.dt_events_dp[0]).all()
    assert_allclose(watched.dy_dp[0, :, -1], [-1 / E, 0], atol=1e-8)
    continuous = stiffrk.solve_ivp(events=lambda t, y, p: y[0] - p[1], handler=add, **options)
    assert_allclose(continuous.dy_dp[0, :, -1], [-3 / E, -4 / E], rtol=1e-7)
    timed = stiffrk.solve_ivp(events=lambda t, y, p: t > 0.5, handler=add, **options)
    assert_allclose(timed.dy_dp[0, :, -1], [-1 / E - 0.5 / math.sqrt(E), 0], atol=1e-7)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("solver", ["auto", "gmres"])
def test_a_handler_that_upsets_the_algebraic_equations(power, solver):
    def reset(event, t, y, p):
        y[0] = 1

    result = stiffrk.solve_ivp(
        lambda t, y, p: [-p[0] * y[1] ** (1 / power), y[1] - y[0] ** power],
        (0, 1),
        [1, 1],
        mass=[1, 0],
        params=[1],
        events=lambda t, y, p: y[0] - 0.5,
        handler=reset,
        linear_solver=solver,
        **TIGHT,
    )
    assert_allclose(result.dy_dp[0, 0, -1], -2 / E, rtol=1e-6)


def test_the_time_of_an_event_in_a_stiff_variable():
    def reach(t, y, p):
        return y[1] - p[1]

    reach.terminal = True
    options = {**TIGHT, "rtol": 1e-6, "sensitivities": "both", "params": [2, 0.25], "events": reach}
    result = stiffrk.solve_ivp(lambda t, y, p: [-p[0] * y[0], 1e9 * (y[0] - y[1])], (0, 5), [1, 1], **options)
    assert_allclose(result.dt_events_dp[0], [[-math.log(4) / 4, -2]], rtol=1e-4)
    assert_allclose(result.dt_events_dy0[0], [[0.5, 0]], atol=1e-4)
    assert_allclose(result.dy_events_dp[0], [[[0, 1], [0, 1]]], atol=1e-4)


def test_events_at_which_nothing_jumps_leave_the_steps_alone():
    arguments = lambda t, y, p: [y[1], -p[0] * y[0]], (0, 9), [1, 0]
    options = {"params": [1], "events": [lambda t, y, p: y[0], lambda t, y, p: y[0] * p[0] ** 2 + p[0] - 1]}
    result = stiffrk.solve_ivp(
        *arguments, sensitivities=True, sensitivity_control=False, rtol=1e-8, **options
    )
    assert_array_equal(result.y, stiffrk.solve_ivp(*arguments, rtol=1e-8, **options).y)
    assert_allclose(result.dt_events_dp[0][:, 0], -result.t_events[0] / 2, rtol=1e-4)


def test_a_stop_and_an_event_at_one_time():
    options = {"params": [1, 2], "tstops": [1], "events": lambda t, y, p: t - p[0], **TIGHT}
    arguments = lambda t, y, p: -y, (0, 2), [0]
    at_event = stiffrk.solve_ivp(*arguments, handler=lambda k, t, y, p: y + p[1] * (k == 0), **options)
    assert_allclose(at_event.dy_dp[0, :, -1], [2 / E, 1 / E], rtol=1e-7)
    at_stop = stiffrk.solve_ivp(*arguments, handler=lambda k, t, y, p: y + p[1] * (k is None), **options)
    assert_allclose(at_stop.dy_dp[0, :, -1], [0, 1 / E], atol=1e-7)
    with pytest.raises(ValueError, match="two jumps fall together"):
        stiffrk.solve_ivp(*arguments, handler=lambda k, t, y, p: y + p[1], **options)


def test_a_dose_of_zero():
    calls = []
    arguments = lambda t, y, p: -y, (0, 2), [1]
    options = {
        "params": [0],
        "tstops": [1],
        "handler": lambda k, t, y, p: calls.append(t) or y + p[0],
        **TIGHT,
    }
    with pytest.warns(UserWarning, match="If it adds parameter 0 .* a scale in param_scales"):
        stiffrk.solve_ivp(*arguments, **options)
    assert calls == [1]
    assert_allclose(stiffrk.solve_ivp(*arguments, param_scales=1, **options).dy_dp[..., -1], 1 / E, rtol=1e-7)


def test_a_reset_to_the_same_value():
    arguments = lambda t, y, p: -y * (t > 1), (0, 2), [3]
    options = {"params": [3], "tstops": [1], "handler": lambda k, t, y, p: [p[0]], **TIGHT}
    with pytest.warns(UserWarning, match="If it assigns parameter 0 .* a scale in param_scales"):
        stiffrk.solve_ivp(*arguments, **options)
    assert_allclose(stiffrk.solve_ivp(*arguments, param_scales=1, **options).dy_dp[..., -1], 1 / E, rtol=1e-7)


def test_doses_at_both_ends():
    def dose(event, t, y, p):
        return y + p[1 + stiffrk.current_stop()]

    options = {"params": [1, 2, 3], "tstops": [0, 1], "stop_at_ends": True, "handler": dose, **TIGHT}
    result = stiffrk.solve_ivp(lambda t, y, p: -p[0] * y, (0, 1), [0], **options)
    assert_allclose(result.y[0, [0, 1, -2, -1]], [0, 2, 2 / E, 2 / E + 3], atol=1e-8)
    wanted = [[0, 0, 0], [0, 1, 0], [-2 / E, 1 / E, 0], [-2 / E, 1 / E, 1]]
    assert_allclose(result.dy_dp[0, :, [0, 1, -2, -1]], wanted, atol=1e-8)


@pytest.mark.parametrize(
    ("tstops", "handler", "words"),
    [
        ([0], lambda k, t, y, p: y + y[1], "may only add"),
        ([1], lambda k, t, y, p: y + 1, "End the run after"),
    ],
)
def test_what_a_dae_cannot_know_at_its_ends_is_refused(tstops, handler, words):
    options = {"mass": [1, 0], "params": [2], "stop_at_ends": True, **TIGHT}
    with pytest.raises(ValueError, match=words):
        stiffrk.solve_ivp(
            lambda t, y, p: [-y[1], y[1] - p[0] * y[0]],
            (0, 1),
            [1, 2],
            tstops=tstops,
            handler=handler,
            **options,
        )


@pytest.mark.parametrize("form", ["ode", "radau5", "residual"])
@pytest.mark.parametrize("outflow", [lambda y: 1.0, lambda y: float(y > 0), lambda y: y / (1e-13 + y)])
def test_a_store_that_runs_empty(form, outflow):
    """What flows out of it is counted, and so is the time integral of what it holds."""

    def fun(t, y, p):
        return np.array([-p[0] * outflow(y[0]), p[0] * outflow(y[0]), y[0]])

    options = {**TIGHT, "params": [2], "sensitivities": "both", "nonnegative": [0]}
    result = in_form(form, fun, (0, 3), [1, 0, 0], **options)
    stops = outflow(0) == 0
    assert_allclose(result.dy_dp[:, 0, -1], [0, 0 if stops else 3, -1 / 8], atol=1e-6)
    assert_allclose(result.dy_dy0[:, 0, -1], [0, stops, 1 / 2], atol=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_a_store_that_fills_again(exact):
    options = {**TIGHT, "nonnegative": True, "t_eval": [1, 3]}
    if exact:
        options |= {"jac": lambda t, y, p: [[-1.0]], "jac_params": lambda t, y, p: [-1]}
    smoothly = stiffrk.solve_ivp(lambda t, y, p: t - p[0] - y, (0, 3), [0.1], params=[2], **options)
    assert_allclose(smoothly.dy_dp[0, 0], [0, 1 / E - 1], atol=1e-6)
    if exact:
        options["jac_params"] = lambda t, y, p: [0]
    at_once = stiffrk.solve_ivp(
        lambda t, y, p: np.sign(t - p[0]) - y,
        (0, 3),
        [0.1],
        params=[2],
        events=lambda t, y, p: t - p[0],
        **options,
    )
    assert_allclose(at_once.dy_dp[0, 0], [0, -1 / E], atol=1e-6)


def test_a_store_that_passes_on_what_it_gets():
    """The user's df/dp knows nothing of the balance at zero."""
    options = {**TIGHT, "nonnegative": [0], "params": [1, 3], "rtol": 1e-7}
    options["jac_params"] = lambda t, y, p: [[1, -float(y[0] > 0)], [0, float(y[0] > 0)]]
    fun = lambda t, y, p: [p[0] - p[1] * (y[0] > 0), p[1] * (y[0] > 0)]  # noqa: E731
    assert_allclose(
        stiffrk.solve_ivp(fun, (0, 2), [1, 0], **options).dy_dp[..., -1], [[0, 0], [2, 0]], atol=1e-5
    )


@pytest.mark.parametrize("tstops", [None, [1]])
def test_an_event_that_does_not_move_with_the_jump_is_refused(tstops):
    with pytest.raises(ValueError, match="moves with parameter 0"):
        in_form(
            "ode",
            switched_on,
            (0, 2),
            [0.5],
            params=[1],
            events=lambda t, y, p: t - 1,
            tstops=tstops,
            **TIGHT,
        )


def test_an_event_marks_only_the_jump_that_moves_with_it():
    def two(t, y, p):
        return np.array([100 * (t > p[0]), t > p[1]]) - y

    with pytest.raises(ValueError, match=r"f\[1\] jumps"):
        in_form("ode", two, (0, 2), [0, 0], params=[1, 1], events=lambda t, y, p: t - p[0], **TIGHT)


@pytest.mark.parametrize("form", ["ode", "residual", "radau5"])
def test_a_jump_lifts_a_component_from_its_rest(form):
    """A pump runs dry at t = 200. From p2 on, more flows in than it takes."""

    def tank(t, y, p):
        return np.array([(p[1] if t > p[2] else 0) - (p[0] if y[0] > 0 else 0)])

    options = {"params": [0.01, 0.02, 400], "events": lambda t, y, p: t - p[2], "nonnegative": True}
    result = in_form(form, tank, (0, 600), [2], **options, **TIGHT)
    assert_allclose(result.dy_dp[0, :, -1], [-200, 200, -0.01], rtol=1e-5)


def test_the_sensitivities_start_where_the_push_turns():
    options = {**TIGHT, "params": [0.5, 1], "nonnegative": True, "rtol": 1e-10, "atol": 1e-10}
    result = stiffrk.solve_ivp(lambda t, y, p: [p[1] * math.sin(t) - p[0]], (0, 2), [0], **options)
    turn = math.pi / 6
    assert_allclose(result.dy_dp[0, :, -1], [turn - 2, math.cos(turn) - math.cos(2)], rtol=1e-8)
