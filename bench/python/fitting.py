"""Times gradients, a population and JAX. docs/performance.md has the results.

python bench/python/fitting.py [adjoint] [population] [jax]
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import stiffrk
from timing import least_times

Model = tuple[Callable[..., Any], Any, Any, float]


def network(count: int) -> Model:
    """Reactions A + B -> C + D, with rate constants over five decades."""
    random, n = np.random.default_rng(1), 12 + count // 25
    species = np.array([random.choice(n, 4, replace=False) for _ in range(count)])

    def fun(t: float, y: Any, p: Any) -> Any:
        slopes = [0.0] * n
        for k, (a, b, c, d) in enumerate(species.tolist()):
            rate = p[k] * y[a] * y[b]
            for i, change in ((a, -rate), (b, -rate), (c, rate), (d, rate)):
                slopes[i] += change
        return slopes

    return fun, random.uniform(0.1, 1, n), 10 ** random.uniform(-2, 3, count), 10.0


def field(count: int) -> Model:
    """Reaction and diffusion, with a diffusivity and a growth rate for each cell."""
    n = count // 2
    x = np.linspace(0, 1, n)

    def fun(t: float, y: Any, p: Any) -> Any:
        flux = p[:n] * np.diff(np.r_[1.0, y]) * n
        return np.diff(np.r_[flux, 0.0]) * n + p[n:] * y * (1 - y)

    return fun, np.exp(-50 * x**2), np.r_[0.01 * (1.5 + np.sin(9 * x)), 5 + np.cos(7 * x)], 2.0


def gradient(model: Any, y0: Any, times: Any, weights: Any, rtol: float) -> Any:
    options = {"t_eval": times, "rtol": rtol, "atol": rtol / 100}
    return stiffrk.solve_ivp(model, (0, times[-1]), y0, adjoint=True, **options).pullback(weights)


def time_adjoint(make: Callable[[int], Model], count: int, outputs: int) -> None:
    fun, y0, params, t_end = make(count)
    model, times = stiffrk.trace(fun, y0, params), np.linspace(0, t_end, outputs + 1)[1:]
    weights = np.random.default_rng(2).normal(size=(len(y0), outputs))
    exact = params * gradient(model, y0, times, weights, 1e-11)[0]
    for rtol in (1e-4, 1e-6, 1e-8):
        options = {"t_eval": times, "rtol": rtol, "atol": rtol / 100}
        plain, whole = least_times(
            [
                lambda options=options: stiffrk.solve_ivp(model, (0, t_end), y0, **options),
                lambda rtol=rtol: gradient(model, y0, times, weights, rtol),
            ],
            3,
        )
        error = np.linalg.norm(params * gradient(model, y0, times, weights, rtol)[0] - exact)
        print(
            f"{make.__name__}, {count} parameters, {outputs} outputs, rtol {rtol:g}: {1e3 * whole:.2f} ms, "
            f"{whole / plain:.1f} plain solves, error {error / np.linalg.norm(exact):.0e}"
        )


def disposition(t: float, y: Any, p: Any) -> Any:
    """Target-mediated, with four infusions of an hour that begin at p[6:]. Time is in days."""
    drug, target, complex_, _given = y
    inflow = sum(2400.0 * ((start <= t) & (t < start + 1 / 24)) for start in p[6:10])
    binding = p[1] * drug * target - p[2] * complex_
    return np.array(
        [inflow - p[0] * drug - binding, p[3] - p[4] * target - binding, binding - p[5] * complex_, inflow]
    )


def threshold(t: float, y: Any, p: Any) -> Any:
    return y[0] - 10


def subjects(count: int) -> tuple[Any, Any, Any]:
    random = np.random.default_rng(3)
    rates = np.c_[[0.3, 50, 1, 2, 0.4, 0.5]] * random.lognormal(0, 0.3, (6, count))
    starts = np.c_[[1, 15, 29, 43]] + random.uniform(-0.9, 3, (4, count))
    y0 = np.zeros((4, count))
    y0[1] = rates[3] / rates[4]
    return y0, np.vstack([rates, starts]), np.sort(random.uniform(0, 70, (12, count)), axis=0)


def time_population(count: int) -> None:
    y0, params, times = subjects(count)

    def solve(**options: Any) -> Any:
        options |= {"t_eval": times, "events": threshold, "rtol": 1e-6, "atol": 1e-9}
        return stiffrk.solve_ensemble(disposition, (0, 70), y0, params, **options)

    ways = [{"threads": 2}, {}, {"method": "radau"}]
    for options, seconds in zip(
        ways, least_times([lambda way=way: solve(**way) for way in ways], 3), strict=True
    ):
        result = solve(**options)
        missed = np.sum(abs(result.y[3] - 400) > 1e-3)
        print(
            f"{count} subjects, {options}: {1e3 * seconds:.0f} ms, {result.nsteps.mean():.0f} steps, "
            f"{missed} miss a dose"
        )


def time_jax(count: int) -> None:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    _, y0, params, t_end = field(count)
    n, times = len(y0), np.linspace(0, t_end, 21)[1:]

    def fun(t: Any, y: Any, p: Any) -> Any:
        flux = p[:n] * jnp.diff(jnp.concatenate([jnp.ones(1), y])) * n
        return jnp.diff(jnp.concatenate([flux, jnp.zeros(1)])) * n + p[n:] * y * (1 - y)

    def ours(p: Any, rtol: float = 1e-6) -> Any:
        return (stiffrk.jax.solve(fun, (0, t_end), y0, p, times, rtol=rtol, atol=rtol / 100) ** 2).sum()

    def theirs(p: Any) -> Any:
        options = {
            "saveat": diffrax.SaveAt(ts=times),
            "stepsize_controller": diffrax.PIDController(1e-6, 1e-8),
        }
        return (
            diffrax.diffeqsolve(diffrax.ODETerm(fun), diffrax.Kvaerno5(), 0, t_end, None, y0, p, **options).ys
            ** 2
        ).sum()

    exact, gradients = jax.grad(ours)(params, 1e-11), [jax.jit(jax.grad(loss)) for loss in (ours, theirs)]
    errors = [
        np.linalg.norm(params * (each(params) - exact)) / np.linalg.norm(params * exact) for each in gradients
    ]
    seconds = least_times([lambda each=each: each(params).block_until_ready() for each in gradients], 3)
    for name, error, time in zip(("stiffrk", "Kvaerno5"), errors, seconds, strict=True):
        print(f"JAX, {count} parameters, {name}: {1e3 * time:.2f} ms, error {error:.0e}")


def main(parts: list[str]) -> None:
    for size in ((200, 20), (2000, 20), (2000, 200)) if "adjoint" in parts else ():
        time_adjoint(network, *size)
        time_adjoint(field, *size)
    if "adjoint" in parts:
        time_adjoint(field, 20000, 20)
    for count in (2000, 20000) if "population" in parts else ():
        time_population(count)
    for count in (6, 200) if "jax" in parts else ():
        time_jax(count)


if __name__ == "__main__":
    main(sys.argv[1:] or ["adjoint", "population"])
