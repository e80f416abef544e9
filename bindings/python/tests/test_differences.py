"""Derivatives by differences where no one increment serves: steep, offset, tiny, huge and noisy."""

import math
import subprocess
import sys

import numpy as np
import pytest
import stiffrk
from numpy.testing import assert_allclose, assert_array_equal

TIGHT = {"rtol": 1e-8, "atol": 1e-10}


def gradient(fun, t_end, y0, params, **options):
    result = stiffrk.solve_ivp(fun, (0, t_end), y0, params=params, sensitivities=True, **{**TIGHT, **options})
    assert result.success
    return result.dy_dp[..., -1]


def thermostat(t, y, p):
    return [p[0] * (280 - y[0]) + 5 * (1 - math.tanh((y[0] - 293.15) / 0.02))]


def thermostat_jac(t, y, p):
    return [[-p[0] - 250 * (1 - math.tanh((y[0] - 293.15) / 0.02) ** 2)]]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jac": thermostat_jac},
        {"jac": thermostat_jac, "jac_params": lambda t, y, p: [280 - y[0]]},
        {"jac": lambda t, y, p: 1.01 * np.array(thermostat_jac(t, y, p))},
        {"linear_solver": "gmres"},
    ],
)
def test_a_steep_function_of_a_temperature_in_kelvin(options):
    assert_allclose(gradient(thermostat, 10, [285], [0.3], **options), -0.0549935, rtol=2e-6)


def test_a_correct_jacobian_is_kept_and_a_rough_one_is_not():
    def jacobians_per_step(factor):
        calls = []

        def jac(t, y, p):
            calls.append(t)
            return factor * np.array(thermostat_jac(t, y, p))

        options = {"sensitivities": True, "jac": jac, "jac_params": lambda t, y, p: [280 - y[0]], **TIGHT}
        result = stiffrk.solve_ivp(thermostat, (0, 10), [285], params=[0.3], **options)
        return len(calls) / result.nsteps

    # One that is kept is taken at three stages or more, and at the probe.
    assert jacobians_per_step(1 + 1e-5) < 4 < jacobians_per_step(1)


@pytest.mark.parametrize("scales", [[1, 1, 1], [1e9, 1e-3, 1e-9]])
def test_a_scale_that_is_lost_in_the_rounding_of_its_parameter(scales):
    p = [1e13, 1.2e4, 350]
    k = p[0] * math.exp(-p[1] / p[2])
    result = stiffrk.solve_ivp(
        lambda t, y, p: -p[0] * np.exp(-p[1] / p[2]) * y,
        (0, 100),
        [1],
        params=p,
        param_scales=scales,
        sensitivities=True,
        rtol=1e-8,
        atol=1e-11,
    )
    by_logs = -100 * k * math.exp(-100 * k) * np.array([1, -p[1] / p[2], p[1] / p[2]])
    assert_allclose(result.dy_dp[0, :, -1] * p, by_logs, rtol=1e-5)


@pytest.mark.parametrize("y", [293.15, 293.16, 293.1])
def test_check_jacobian_resolves_it_too(y):
    assert stiffrk.check_jacobian(thermostat, 0, [y], params=[0.3], jac=thermostat_jac).ok
    rough = stiffrk.check_jacobian(
        thermostat, 0, [y], params=[0.3], jac=lambda *point: 1.001 * np.array(thermostat_jac(*point))
    )
    assert_allclose(rough.error, 1e-3, rtol=1e-2)


@pytest.mark.parametrize("p", [0, 1e-300, 1e-20, 1e-13, -1e-13, 1e-8, 1e-4])
@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize("options", [{}, {"linear_solver": "gmres"}])
def test_a_parameter_near_zero(p, unit, options):
    options = {"atol": 1e-10 * unit, **options}
    added = gradient(lambda t, y, p: unit + p - y, 2, [0.5 * unit], [p], **options)
    assert_allclose(added, 1 - math.exp(-2), rtol=1e-5)
    in_exponent = gradient(lambda t, y, p: -np.exp(p) * y**2 / unit, 3, [unit], [p], **options)
    assert_allclose(in_exponent / unit, -3 * math.exp(p) / (1 + 3 * math.exp(p)) ** 2, rtol=1e-6)


@pytest.mark.parametrize("p", [1e-20, 1e-13, 1e-9])
def test_stairs_of_rounding_are_told_from_a_kink(p):
    assert_allclose(gradient(lambda t, y, p: [(300 + p[0]) - 300], 1, [0], [p]), 1, rtol=1e-7)
    assert gradient(lambda t, y, own: [max(own[0] - 2 * p, 0)], 1, [0], [p]) == 0


@pytest.mark.parametrize("p", [1e-13, 1e-30])
def test_error_control_sees_a_parameter_near_zero_while_y_rests(p):
    found = gradient(lambda t, y, p: 1 + p * math.cos(30 * t) - y, 3, [1], [p])
    assert_allclose(found, (math.cos(90) + 30 * math.sin(90) - math.exp(-3)) / 901, rtol=1e-6)


@pytest.mark.parametrize("size", [1e-30, 1e-13, 1e13])
def test_a_parameter_whose_scale_is_tiny_or_huge(size):
    """math.exp raises if the parameter goes far."""

    def fun(t, y, p):
        return -math.exp(p[0] / size) * y * (t > 1)

    found = gradient(fun, 2, np.ones(40), [size], tstops=[1])
    assert_allclose(found * size, -math.e * math.exp(-math.e), rtol=1e-6)


def test_a_parameter_at_the_edge_of_its_domain():
    found = gradient(lambda t, y, p: [math.sqrt(1.0001 - p[0])], 1, [0], [1.0])
    assert_allclose(found, -50, rtol=1e-7)


def exchange(t, y, p):
    q = p[0] * y[0] - p[1] * y[1]
    return [3e9 - q - 2 * y[0], q - p[2] * y[1]]


EXCHANGE = {"t_span": (0, 100), "y0": [1e9, 0], "params": [20, 6, 1e-7], "rtol": 1e-6, "atol": 1e-8}


@pytest.mark.parametrize("options", [{}, {"linear_solver": "gmres"}, {"method": "radau5"}])
def test_noise_does_not_shorten_the_steps(options):
    exact = stiffrk.solve_ivp(
        exchange,
        sensitivities=True,
        jac=lambda t, y, p: [[-p[0] - 2, p[1]], [p[0], -p[1] - p[2]]],
        jac_params=lambda t, y, p: [[-y[0], y[1], 0], [y[0], -y[1], -y[1]]],
        method=options.get("method", "auto"),
        **EXCHANGE,
    )
    result = stiffrk.solve_ivp(exchange, sensitivities=True, **EXCHANGE, **options)
    assert result.nsteps < 2 * exact.nsteps
    sizes = abs(exact.dy_dp).max(axis=(0, 2))
    assert_allclose(result.dy_dp[..., -1] / sizes, exact.dy_dp[..., -1] / sizes, atol=1e-6)


@pytest.mark.parametrize("linear", [0, 0.5])
def test_a_function_of_single_precision(linear):
    def fun(t, y, p):
        return [-float(np.float32(p[0] * y[0])) - linear * y[0]]

    found = gradient(fun, 1, [1.0], [0.7], rtol=1e-4, atol=1e-6)
    assert_allclose(found, -math.exp(-0.7 - linear), rtol=3e-3)


def test_scales_and_a_selection():
    def fun(t, y, p):
        return [1e15 + p[0] - p[2] * y[0], p[1] - y[1]]

    options = {"params": [0, 3, 1], "dy0_dp": [[0, 0, 0], [0, 2, 0]], "rtol": 1e-8, "atol": [1e5, 1e-10]}
    chosen = {"param_indices": [1, 0], "param_scales": [1e15, 0, 0], "sensitivities": "both"}
    result = stiffrk.solve_ivp(fun, (0, 1), [0, 0], **options, **chosen)
    decay = math.exp(-1)
    assert_allclose(result.dy_dp[..., -1], [[0, 1 - decay], [1 + decay, 0]], atol=1e-7)
    assert_allclose(result.dy_dy0[..., -1], decay * np.eye(2), atol=1e-7)
    by_params = lambda t, y, p: [[1, 0, -y[0]], [0, 1, 0]]  # noqa: E731
    exact = stiffrk.solve_ivp(fun, (0, 1), [0, 0], jac_params=by_params, **options, **chosen)
    assert_allclose(exact.dy_dp[..., -1], result.dy_dp[..., -1], atol=1e-7)

    options["params"] = np.transpose([options["params"]])
    members = stiffrk.solve_ensemble(fun, (0, 1), [0, 0], vectorized=False, **options, **chosen)
    assert_allclose(members.dy_dp[..., 0], result.dy_dp[..., -1], atol=1e-7)


def test_a_parameter_that_is_not_selected_never_moves():
    seen = set()
    gradient(lambda t, y, p: seen.add(p[1]) or -p[0] * y, 1, [1], [2, 5], param_indices=[True, False])
    assert seen == {5}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"param_indices": [2]}, r"param_indices\[0\] is 2 but must be a whole number from 0 to 1"),
        ({"param_indices": []}, "param_indices is empty"),
        ({"param_scales": [1, -1]}, r"param_scales\[1\] is -1 but must be finite and not negative"),
        ({"param_scales": [1, 2, 3]}, r"param_scales has shape \(3,\)"),
        ({"param_scales": 1, "sensitivities": "y0"}, "takes no parameters"),
        ({"param_indices": [0], "sensitivities": False}, "needs sensitivities=True"),
    ],
)
def test_bad_scales_and_selections(options, words):
    with pytest.raises(ValueError, match=words):
        stiffrk.solve_ivp(
            lambda t, y, p: -y, (0, 1), [1], params=[1, 2], **{"sensitivities": True, **options}
        )


@pytest.mark.parametrize("rate", [1e3, 1e9, 1e14])
@pytest.mark.parametrize("consistency", ["check", "correct"])
def test_a_fast_ode_is_not_taken_for_algebraic(rate, consistency):
    def residual(t, y, yp):
        return [yp[0] + rate * y[0], yp[1] - rate * y[0] + y[1]]

    result = stiffrk.solve_dae(
        residual, (0, 1), [1, 0], [0, 0], rtol=1e-6, atol=1e-12, consistency=consistency
    )
    assert_allclose(result.y[:, 0], [1, 0])
    assert_allclose(result.y[1, -1], math.exp(-1) * rate / (rate - 1), rtol=1e-5)


def test_a_slope_whose_derivative_vanishes_at_the_guess():
    result = stiffrk.solve_dae(lambda t, y, yp: yp**3 - 8, (0, 1), [1], [0], rtol=1e-6)
    assert_allclose(result.y_last, 3, rtol=1e-5)


def test_outputs_do_not_depend_on_what_is_kept():
    times = [0, 0, 1e-9, 0.5, 1, 1, 1.0001, 3]
    options = {"params": [2.0], "sensitivities": True, "t_eval": times, "tstops": [1], **TIGHT}
    arguments = lambda t, y, yp, p: [yp[0] + y[1], y[1] - p[0] * y[0]], (0, 3), [1, 2], [0, 0]
    result = stiffrk.solve_dae(*arguments, dense_output=True, **options)
    assert_allclose(result.dy_dp, result.sol.dy_dp(times), rtol=1e-13)
    assert_allclose(result.yp, result.sol.derivative(times), rtol=1e-13)
    assert_array_equal(stiffrk.solve_dae(*arguments, **options).dy_dp, result.dy_dp)


MEMORY = """
import resource, numpy as np, stiffrk
def peak(steps):
    options = dict(t_eval=[1], params=np.ones(20), sensitivities=True, n_steps=steps)
    options.update(jac=-np.eye(50), jac_params=lambda t, y, p: zeros)
    assert stiffrk.solve_ivp(lambda t, y, p: -y, (0, 1), np.ones(50), **options).nsteps == steps
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
zeros = np.zeros((50, 20))
print(peak(100), peak(3000))
"""


def test_memory_is_flat_in_the_steps():
    """The polynomials of these steps would take 96 MB."""
    few, many = map(int, subprocess.check_output([sys.executable, "-c", MEMORY]).split())
    assert many - few < 8000
