"""What batch=True, jit=True and two threads gain on one system without a Jacobian.

OPENBLAS_NUM_THREADS=1 python bench/python/callbacks.py
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import stiffrk

N = 30
ROUNDS = 9
RATES = np.logspace(0, 5, N)
MIXING = (np.random.default_rng(1).random((N, N)) - 0.5) / N
DOUBLES = numba.types.CPointer(numba.types.double)


def mixed(rates: np.ndarray) -> Callable[[Any, np.ndarray], Any]:
    """Its time goes mostly into tanh and the power, which no batch makes cheaper."""
    return lambda t, y: rates * (np.sin(t) + MIXING @ np.tanh(y) - y - y**3)


def brusselator(t: Any, y: np.ndarray) -> Any:
    """On a ring of 15 cells. Its time goes mostly into NumPy's calls."""
    u, v = y[: N // 2], y[N // 2 :]
    spread_u = np.concatenate((u[1:], u[:1])) - 2 * u + np.concatenate((u[-1:], u[:-1]))
    spread_v = np.concatenate((v[1:], v[:1])) - 2 * v + np.concatenate((v[-1:], v[:-1]))
    reaction = u * u * v
    return np.concatenate((1 + reaction - 4 * u + 50 * spread_u, 3 * u - reaction + 50 * spread_v))


@numba.cfunc(numba.types.intc(numba.types.double, DOUBLES, DOUBLES, DOUBLES))
def slow(t: float, y: Any, dydt: Any, p: Any) -> int:
    """The f of `mixed`, after p[0] square roots that it has to wait for."""
    one = 2.0
    for _ in range(int(p[0])):
        one = math.sqrt(one)
    state = numba.carray(y, N)
    bent = np.tanh(state)
    for i in range(N):
        total = math.sin(t) - state[i] - state[i] ** 3
        for j in range(N):
            total += MIXING[i, j] * bent[j]
        dydt[i] = one * RATES[i] * total
    return 0


def race(runs: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """The best seconds for each point of f, in turns. Prints each run beside the first."""
    best, points = dict.fromkeys(runs, math.inf), {}
    for _ in range(ROUNDS):
        for name, run in runs.items():
            began = time.perf_counter()
            result = run()
            best[name] = min(best[name], time.perf_counter() - began)
            if not result.success:
                raise RuntimeError(result.message)
            points[name] = result.nfev + result.nfev_extra
    for name, seconds in best.items():
        gain = next(iter(best.values())) / seconds
        print(f"{name:32} {points[name]:6} points {1e3 * seconds:8.2f} ms {gain:6.2f}x")
    return {name: best[name] / points[name] for name in runs}


def main() -> None:
    solve = partial(stiffrk.solve_ivp, t_span=(0, 20), y0=np.linspace(1, 2, N), rtol=1e-6, atol=1e-8)
    for name, single, columns in (
        ("Brusselator", brusselator, brusselator),
        ("tanh and powers", mixed(RATES), mixed(RATES[:, None])),
    ):
        race(
            {
                name: partial(solve, single),
                "batch=True": partial(solve, columns, batch=True),
                "jit=True": partial(solve, single, jit=True),
            }
        )
    trial = 2000
    roots = trial * 50e-6 / race({"calibration": partial(solve, slow, args=(trial,))})["calibration"]
    costly = partial(solve, slow, args=(roots,), rhs_cost=50e-6)
    race(
        {"compiled, one thread": costly, "two threads": partial(costly, threads=2, concurrent_callbacks=True)}
    )


if __name__ == "__main__":
    main()
