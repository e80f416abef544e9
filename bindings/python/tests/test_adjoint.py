"""The gradient of a pullback is that of the forward sensitivities."""

import copy
import math
import pickle

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose
from stiffrk import solve_ivp, trace

TIGHT = {"rtol": 1e-8, "atol": 1e-12}


def robertson(t, y, p):
    a, b, c = p[0] * y[0], p[1] * y[1] * y[2], p[2] * y[1] ** 2
    return [b - a, a - b - c, c]


def robertson_dae(t, y, p):
    return [*robertson(t, y, p)[:2], sum(y) - p[3]]


def heat(t, y, p):
    return p[0] * np.diff(np.r_[p[1], y, 0], 2) - p[2] * y**2 + np.r_[0, y[:-1]]


def ring(t, y, p):
    return p[0] * (np.roll(y, 1) - y) - p[1] * y * np.roll(y, 17)


def infusion(t, y, p):
    return [(p[2] if p[0] < t < p[0] + p[1] else 0) - y[0], y[0] - (p[3] if y[1] > 0.3 else 0.1) * y[1]]


def ball(t, y, p):
    return [y[1], -p[0]]


def floor(t, y, p):
    return y[0] - p[2]


floor.direction = -1


def bounce(event, t, y, p):
    y[1] *= -p[1]


def dose(event, t, y, p):
    y[0] += p[2 + stiffrk.current_stop()] * (1 + t * y[0])


RATES = [0.04, 1e4, 3e7]
CASES = {
    "stiff": (robertson, 1e4, [1, 0, 0], RATES, {}),
    "radau5": (robertson, 1e4, [1, 0, 0], RATES, {"method": "radau5"}),
    "index 1": (robertson_dae, 1e4, [1, 0, 0], [*RATES, 1], {"mass": [1, 1, 0]}),
    "full mass": (
        lambda t, y, p: [-p[0] * y[0], p[1] * y[0] ** 2 - y[1]],
        2,
        [1, 2],
        [1, 2],
        {"mass": [[1, 0.5], [0, 0]]},
    ),
    "band": (heat, 1, np.zeros(60), [300, 1, 2], {}),
    "sparse": (ring, 1, np.linspace(0, 1, 80), [50, 2], {}),
    "at rest": (lambda t, y, p: [p[0] * (p[1] - y[0]), p[2] * np.sin(40 * t)], 5, [2, 0], [3, 2, 0], {}),
    "switches": (infusion, 6, [0, 0], [1, 0.01, 200, 0.2], {}),
    "bounces": (ball, 3, [1, 0], [9.81, 0.9, 0.1], {"events": floor, "handler": bounce}),
    "doses": (
        lambda t, y, p: p[0] - p[1] * y,
        4,
        [0],
        [0, 1, 0, 2, 3],
        {"tstops": [0, 1, 2], "handler": dose, "stop_at_ends": True},
    ),
    "backward": (lambda t, y, p: p[0] * y**2, -3, [1], [2], {}),
}


def both(case, times=None, **more):
    fun, t_end, y0, p, options = CASES[case]
    times = np.linspace(0, t_end, 13) if times is None else times
    options = {"t_eval": times, "params": p, **TIGHT, **options}
    scales = {"param_scales": np.where(p, np.abs(p), 1)}
    forward = solve_ivp(fun, (0, t_end), y0, sensitivities="both", jit=True, **options, **scales)
    result = solve_ivp(fun, (0, t_end), y0, adjoint=True, **options, **more)
    w = np.random.default_rng(0).normal(size=result.y.shape)
    return result, w, [np.einsum("ikt,it->k", each, w) for each in (forward.dy_dp, forward.dy_dy0)]


def assert_agree(found, wanted, share=1e-6):
    for own, other in zip(found, wanted, strict=True):
        assert_allclose(own, other, rtol=share, atol=share * 1e-2 * abs(other).max())


@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_forward_sensitivities(case):
    result, w, wanted = both(case)
    assert result.compiled == "trace"
    assert_agree(result.pullback(w), wanted, 1e-4 if case == "radau5" else 1e-6)


@pytest.mark.parametrize("case", ["stiff", "index 1", "switches"])
def test_checkpoints_keep_it_within_its_memory(case):
    result, w, wanted = both(case, adjoint_memory=50_000, max_step=CASES[case][1] / 5000)
    assert result.naccept * 300 > 30 * 50_000  # each step takes more than 300 bytes
    assert_agree(result.pullback(w), wanted)
    assert_agree(result.pullback(2 * w), [2 * each for each in wanted])
    with pytest.raises(MemoryError, match="allow more adjoint_memory"):
        both(case, adjoint_memory=500)


def test_a_result_keeps_its_run():
    model = trace(lambda t, y, p: -p[0] * y, [1], [1])
    results = [
        solve_ivp(model, (0, 1), [1], t_eval=[1], params=[k], adjoint=True, **TIGHT) for k in (1, 2, 3)
    ]
    assert_allclose([result.pullback([[1]])[0][0] for result in results], -np.exp([-1, -2, -3]), 1e-7)


def test_callbacks_serve_with_their_derivatives():
    options = {"params": [2, 3], "t_eval": [1], "adjoint": True, "dy0_dp": [[0, 1]], **TIGHT}
    options |= {"jac_params": lambda t, y, p: [[-y[0], 0]]}
    result = solve_ivp(lambda t, y, p: -p[0] * y, (0, 1), [3], jac=lambda t, y, p: [[-p[0]]], **options)
    assert result.compiled is None
    assert_allclose(result.pullback([[1]])[0], np.array([-3, 1]) / math.e**2, 1e-7)
    with pytest.raises(ValueError, match="must be exact"):
        solve_ivp(lambda t, y, p: -p[0] * y, (0, 1), [3], jac=[[-1.9]], **options)
    with pytest.raises(ValueError, match="must be a switch or an event function of a model"):
        solve_ivp(
            lambda t, y, p: -p[0] * y - (y > 2),
            (0, 1),
            [3],
            jac=[[-2]],
            events=lambda t, y, p: y[0] - 2,
            **options,
        )


@pytest.mark.parametrize(
    ("options", "kind", "text"),
    [
        ({"nonnegative": True}, ValueError, "no nonnegative"),
        ({"method": "rodas4"}, ValueError, "for an adjoint"),
        ({"sensitivities": True}, ValueError, "no forward sensitivities"),
        ({"jit": False}, ValueError, "a model, or a callback for J"),
        ({"mass": lambda t, y, p: 1 + y**2}, ValueError, "a constant M"),
        (
            {"tstops": [0.5], "handler": lambda event, t, y, p: print(t)},
            TypeError,
            "handler cannot be traced",
        ),
    ],
)
def test_what_it_cannot_do_is_refused(options, kind, text):
    with pytest.raises(kind, match=text):
        solve_ivp(lambda t, y, p: -p * y, (0, 1), [1], params=[1], adjoint=True, **options)


def test_mistakes_in_a_pullback():
    result, w, _ = both("backward")
    with pytest.raises(ValueError, match=r"w has shape \(13, 1\) but must have shape \(1, 13\)"):
        result.pullback(w.T)
    with pytest.raises(ValueError, match=r"w\[0, 0\] is nan"):
        result.pullback(w * np.nan)
    failed = solve_ivp(lambda t, y: y**2, (0, 2), [1], adjoint=True)
    plain = solve_ivp(lambda t, y: -y, (0, 1), [1])
    for other in (pickle.loads(pickle.dumps(result)), copy.copy(result), failed, plain):
        with pytest.raises(RuntimeError, match="pullback needs"):
            other.pullback(w)
