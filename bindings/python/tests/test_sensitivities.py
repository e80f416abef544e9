"""Sensitivities against closed forms and complex steps."""

import pickle

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal

RATES = np.array([0.04, 1e4, 3e7])
TIMES = np.array([0, 0.1, 3, 40])
TIGHT = {"rtol": 1e-8, "atol": 1e-11}


def robertson(t, y, p):
    net, fast = p[1] * y[1] * y[2] - p[0] * y[0], p[2] * y[1] ** 2
    return [net, -net - fast, fast]


def jac(t, y, p):
    net, fast = np.array([-p[0], p[1] * y[2], p[1] * y[1]]), np.array([0, 2 * p[2] * y[1], 0])
    return [net, -net - fast, fast]


def jac_params(t, y, p):
    return np.transpose([robertson(t, y, unit) for unit in np.eye(3)])


def conserving(t, y, p):
    return [*robertson(t, y, p)[:2], sum(y) - 1]


def complex_step(solve, p):
    steps = 1e-20 * np.diag(np.where(p == 0, 1, p))
    return np.stack([solve(p + 1j * step).imag / step.sum() for step in steps], axis=1)


@pytest.fixture(scope="module")
def exact():
    def solve(p):
        return stiffrk.solve_ivp(
            robertson, (0, 40), [1 + 0j, 0, 0], args=(p,), t_eval=TIMES, rtol=1e-11, atol=1e-14
        ).y

    return complex_step(solve, RATES) * RATES[:, None]


@pytest.mark.parametrize("method", ["auto", "radau5", "radau"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jac": jac},
        {"jac": jac, "jac_params": jac_params},
        {"jac_params": jac_params, "linear_solver": "gmres"},
        {"jac": jac, "linear_solver": "gmres"},
        {"jac": jac, "linear_solver": "klu", "jac_sparsity": np.ones((3, 3))},
        {"jac": lambda t, y, p: 1.05 * np.array(jac(t, y, p)), "linear_solver": "lapack"},
        {"fun": conserving, "mass": [1, 1, 0]},
        {
            "fun": lambda t, y, p: (1 + y[0] * p[0]) * np.array(conserving(t, y, p)),
            "mass": lambda t, y, p: (1 + y[0] * p[0]) * np.array([1, 1, 0]),
        },
    ],
)
def test_robertson_agrees_with_complex_steps(exact, method, options):
    options = {
        "fun": robertson,
        "t_span": (0, 40),
        "y0": [1, 0, 0],
        "t_eval": TIMES,
        "method": method,
        **TIGHT,
        **options,
    }
    result = stiffrk.solve_ivp(params=RATES, sensitivities=True, **options)
    assert_allclose(
        result.dy_dp * RATES[:, None],
        exact,
        rtol=1e-6 if method == "auto" else 1e-4,
        atol=1e-9 if method == "auto" else 1e-8,
    )
    aside = stiffrk.solve_ivp(params=RATES, sensitivities=True, sensitivity_control=False, **options)
    assert_allclose(aside.dy_dp * RATES[:, None], exact, rtol=1e-4, atol=1e-7)
    options.pop("jac_params", None)
    assert_array_equal(aside.y, stiffrk.solve_ivp(params=RATES, **options).y)


def test_error_control_sees_what_y_does_not():
    options = {"params": [0.0], "sensitivities": "both", "dense_output": True, **TIGHT}
    result = stiffrk.solve_ivp(lambda t, y, p: [p[0] * np.cos(30 * t) - y[0]], (0, 3), [0.0], **options)
    t = np.linspace(0, 3, 50)
    wanted = (np.cos(30 * t) + 30 * np.sin(30 * t) - np.exp(-t)) / 901
    for sol in result.sol, pickle.loads(pickle.dumps(result)).sol:
        assert_allclose(sol.dy_dp(t)[0, 0], wanted, atol=1e-8)
        assert_allclose(sol.dy_dy0(1.0), [[np.exp(-1)]], rtol=1e-7)


def test_algebraic_variables_of_index_1_and_2():
    options = {
        "mass": [1, 0],
        "params": [2.0],
        "sensitivities": True,
        "t_eval": np.linspace(0, 1, 9),
        **TIGHT,
    }
    one = stiffrk.solve_ivp(lambda t, y, p: [-y[1], y[1] - p[0] * y[0]], (0, 1), [1, 2], **options)
    t = one.t
    assert_allclose(one.dy_dp[:, 0], np.exp(-2 * t) * [-t, 1 - 2 * t], atol=1e-7)
    two = stiffrk.solve_ivp(
        lambda t, y, p: [y[1] - y[0], y[0] - np.sin(p[0] * t)], (0, 1), [0, 2], index=[1, 2], **options
    )
    assert_allclose(two.dy_dp[0, 0], t * np.cos(2 * t), atol=1e-7)
    assert_allclose(two.dy_dp[1, 0], (1 + t) * np.cos(2 * t) - 2 * t * np.sin(2 * t), atol=1e-5)


def bounce(event, t, y, p):
    y[1] *= -p[1]


def floor(t, y, p):
    return y[0] - p[2]


@pytest.mark.parametrize("mass", [None, [[2, 1], [0, 1]]])
@pytest.mark.parametrize("control", [True, False])
def test_a_bounce_whose_time_depends_on_everything(mass, control):
    def after(p):
        gravity, restitution, level, height = p
        hit = np.sqrt(2 * (height - level) / gravity)
        up, left = restitution * gravity * hit, 0.7 - hit
        return np.array([level + up * left - gravity * left**2 / 2, up - gravity * left])

    p, matrix = np.array([9.81, 0.8, 0.1, 1.0]), np.eye(2) if mass is None else mass
    options = {
        "params": p[:3],
        "sensitivities": "both",
        "sensitivity_control": control,
        "mass": mass,
        **TIGHT,
    }
    result = stiffrk.solve_ivp(
        lambda t, y, p: np.dot(matrix, [y[1], -p[0]]),
        (0, 0.7),
        [1, 0],
        events=floor,
        handler=bounce,
        **options,
    )
    assert_allclose(
        np.hstack([result.dy_dp[..., -1], result.dy_dy0[:, :1, -1]]), complex_step(after, p), atol=1e-7
    )


def test_a_switch_and_a_dose():
    mode = [1]

    def handler(event, t, y, p):
        if event is None:
            return y + p[1]
        mode[0] = 3

    options = {"params": [0.5, 2], "sensitivities": True, "tstops": [1], "handler": handler, **TIGHT}
    reach = lambda t, y, p: y[0] - p[0]  # noqa: E731
    result = stiffrk.solve_ivp(lambda t, y, p: mode, (0, 2), [0], events=reach, **options)
    assert_allclose(result.dy_dp[0, :, -1], [-2, 1], atol=1e-7)


def test_what_cannot_be_carried_is_refused():
    doses = iter(range(1, 99))
    fall = {"fun": lambda t, y, p: [y[1], -p[0]], "events": floor}
    for options, words in [
        ({**fall, "handler": lambda event, t, y, p: y + next(doses)}, "did something else"),
        ({**fall, "handler": lambda event, t, y, p: p.fill(1)}, "changed a parameter"),
        ({"fun": lambda t, y, p: [y[1], -p[0] if y[0] > p[2] else 5]}, r"f\[1\] jumps .* Declare an event"),
        ({**fall, "method": "sdirk4"}, "must be auto, radau5 or radau"),
    ]:
        with pytest.raises(ValueError, match=words):
            stiffrk.solve_ivp(
                t_span=(0, 0.7), y0=[1, 0], params=[9.81, 0.8, 0.1], sensitivities=True, **options
            )


def test_an_ensemble():
    rates, times = np.array([1.0, 2, 30]), np.array([0, 0.5])
    options = {"sensitivities": "both", "t_eval": times, **TIGHT}
    result = stiffrk.solve_ensemble(lambda t, y, p: -p * y, (0, 1), [1.0], rates, vectorized=False, **options)
    assert_allclose(result.dy_dp[0, 0], -np.exp(-rates), atol=1e-8)
    assert_allclose(result.dy_dy0_eval[0, 0], np.exp(-np.outer(rates, times)), atol=1e-8)
    with pytest.raises(ValueError, match="vectorized=True does not go with sensitivities"):
        stiffrk.solve_ensemble(lambda t, y, p: -p * y, (0, 1), [1.0], rates, **options)
