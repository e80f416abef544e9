"""Times stiffrk.solve_ivp beside SciPy's Radau and LSODA, at equal achieved error.

    OPENBLAS_NUM_THREADS=1 python bench/python/against_scipy.py
        [--only hires] [--method radau5] [--differences] [--first]

Each row starts from a run of SciPy's Radau and its correct digits at the end of the interval. Every other
solver gets the loosest tolerance, in half decades, from which all tighter ones give at least as many digits.
That denies it the lucky runs which Radau keeps; with --first it gets the loosest that gives as many.
A time is the best of several whole calls. The exit status is 1 if a goal is missed.
"""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import scipy.integrate
import stiffrk
from stiffrk.problems import Problem

GOALS = {"Python": 5, "compiled": 200}
RADAU_TOLERANCES = (1e-3, 1e-5, 1e-7, 1e-9)
LADDER = [10 ** (-k / 2) for k in range(4, 27)]
ROUNDS = 3
SECONDS_PER_ROUND = 0.05

Solve = Callable[[float], Any]


def vdpol(t: float, y: np.ndarray) -> Any:
    return np.array([y[1], 1e6 * ((1 - y[0] ** 2) * y[1] - y[0])])


def vdpol_jacobian(t: float, y: np.ndarray) -> Any:
    return np.array([[0, 1], [1e6 * (-2 * y[0] * y[1] - 1), 1e6 * (1 - y[0] ** 2)]])


def rober(t: float, y: np.ndarray) -> Any:
    slow, middle, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([middle - slow, slow - middle - fast, fast])


def rober_jacobian(t: float, y: np.ndarray) -> Any:
    return np.array(
        [[-0.04, 1e4 * y[2], 1e4 * y[1]], [0.04, -1e4 * y[2] - 6e7 * y[1], -1e4 * y[1]], [0, 6e7 * y[1], 0]]
    )


def hires(t: float, y: np.ndarray) -> Any:
    binding = 280 * y[5] * y[7]
    return np.array(
        [
            -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
            1.71 * y[0] - 8.75 * y[1],
            -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
            8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
            -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
            -binding + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
            binding - 1.81 * y[6],
            -binding + 1.81 * y[6],
        ]
    )


def hires_jacobian(t: float, y: np.ndarray) -> Any:
    a, b = 280 * y[7], 280 * y[5]
    return np.array(
        [
            [-1.71, 0.43, 8.32, 0, 0, 0, 0, 0],
            [1.71, -8.75, 0, 0, 0, 0, 0, 0],
            [0, 0, -10.03, 0.43, 0.035, 0, 0, 0],
            [0, 8.32, 1.71, -1.12, 0, 0, 0, 0],
            [0, 0, 0, 0, -1.745, 0.43, 0.43, 0],
            [0, 0, 0, 0.69, 1.71, -a - 0.43, 0.69, -b],
            [0, 0, 0, 0, 0, a, -1.81, b],
            [0, 0, 0, 0, 0, -a, 1.81, -b],
        ]
    )


MODELS = {
    "vdpol": (vdpol, vdpol_jacobian),
    "rober": (rober, rober_jacobian),
    "hires": (hires, hires_jacobian),
}


def solvers(problem: Problem, method: str, differences: bool) -> dict[str, Solve]:
    def bind(solve_ivp: Any, method: str, fun: Any, jac: Any, **options: Any) -> Solve:
        t_span, y0, ratio = problem.t_span, problem.y0, problem.atol_over_rtol
        options["jac"] = None if differences else jac
        return lambda rtol: solve_ivp(fun, t_span, y0, method, rtol=rtol, atol=rtol * ratio, **options)

    model = MODELS[problem.name]
    return {
        "Radau": bind(scipy.integrate.solve_ivp, "Radau", *model),
        "LSODA": bind(scipy.integrate.solve_ivp, "LSODA", *model),
        "Python": bind(stiffrk.solve_ivp, method, *model),
        "compiled": bind(stiffrk.solve_ivp, method, problem.fun, **problem.options),
    }


def digits(problem: Problem, solve: Solve, rtol: float) -> float:
    result = solve(rtol)
    return problem.correct_digits(result.y[:, -1]) if result.success else -math.inf


def matching_tolerance(ladder_digits: list[float], wanted: float, first: bool) -> float | None:
    sure = ladder_digits if first else [min(ladder_digits[k:]) for k in range(len(LADDER))]
    return next((rtol for rtol, reached in zip(LADDER, sure, strict=True) if reached >= wanted), None)


def best_time(solve: Solve, rtol: float) -> float:
    best, deadline = math.inf, time.perf_counter() + SECONDS_PER_ROUND
    while (began := time.perf_counter()) < deadline:
        solve(rtol)
        best = min(best, time.perf_counter() - began)
    return best


def compare(problem: Problem, runs: dict[str, Solve], first: bool) -> list[dict[str, float]]:
    """Prints the problem's rows, and returns each one's ratios to SciPy's Radau."""
    ladders = {
        name: [digits(problem, runs[name], rtol) for rtol in LADDER] for name in runs if name != "Radau"
    }
    rows = []
    for rtol in RADAU_TOLERANCES:
        reached = digits(problem, runs["Radau"], rtol)
        wanted = min(reached, problem.reference_digits)
        chosen = {"Radau": rtol} | {
            name: matching_tolerance(ladders[name], wanted, first) for name in ladders
        }
        times = dict.fromkeys(runs, math.inf)
        for _ in range(ROUNDS):
            for name, tolerance in chosen.items():
                if tolerance is not None:
                    times[name] = min(times[name], best_time(runs[name], tolerance))
        rows.append({name: times["Radau"] / times[name] for name in ladders})
        cells = [
            f"{1e3 * times[name]:9.3f} {ratio:6.1f}x" if ratio else "not reached"
            for name, ratio in rows[-1].items()
        ]
        start = f"{problem.name:7} {rtol:6.0e} {reached:6.1f} {1e3 * times['Radau']:9.1f}"
        print(start, *(f"{cell:>18}" for cell in cells), flush=True)
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=MODELS)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--differences", action="store_true", help="give no solver the Jacobian")
    parser.add_argument("--first", action="store_true", help="take the first tolerance with enough digits")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "lsoda")

    print(f"SciPy {scipy.__version__}; stiffrk {stiffrk.__version__}, {options.method}; ms and speed-up")
    titles = ("LSODA", "stiffrk, Python f", "compiled f")
    print(f"{'problem':7} {'rtol':>6} {'digits':>6} {'Radau':>9}", *(f"{title:>18}" for title in titles))
    rows = []
    for problem in map(Problem, [options.only] if options.only else MODELS):
        rows += compare(problem, solvers(problem, options.method, options.differences), options.first)
    least = {name: min(row[name] for row in rows) for name in GOALS}
    for name, goal in GOALS.items():
        print(f"{name} callbacks: at least {least[name]:.1f}x; the goal is {goal}x")
    return int(any(least[name] < goal for name, goal in GOALS.items()))


if __name__ == "__main__":
    sys.exit(main())
