"""Traced models beside other compiled solvers for Python, and what tracing itself costs.

    pip install casadi numbalsoda pydiffsol
    OPENBLAS_NUM_THREADS=1 python bench/python/traced.py [peers] [latency] [scaling]

No solver is given derivatives, and setting one up is not timed.
"""

import functools
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import stiffrk
from timing import Contender, least_times, time_at_errors


class Problem(NamedTuple):
    rates: list[str]  # in terms of y0, y1, ...
    y0: list[float]
    t_end: float
    atol_over_rtol: float


def mass_action(n: int, reactions: str) -> list[str]:
    """Each reaction is its rate constant, its reactants, ">", and its products."""
    rates = ["0.0"] * n
    for reaction in reactions.split(";"):
        (constant, *reactants), products = (side.split() for side in reaction.split(">"))
        rate = "*".join([f"{float(constant):.10f}", *(f"y{k}" for k in reactants)])
        for sign, species in (("-", reactants), ("+", products)):
            for k in species:
                rates[int(k)] += sign + rate
    return rates


#: From the Test Set for IVP Solvers.
PROBLEMS = {
    "Robertson": Problem(mass_action(3, "0.04 0 > 1; 3e7 1 1 > 1 2; 1e4 1 2 > 0 2"), [1, 0, 0], 1e5, 1e-6),
    "HIRES": Problem(
        mass_action(
            8,
            """1.71 0 > 1; 0.43 1 > 0; 8.32 2 > 0; 0.0007 > 0; 8.32 1 > 3; 1.71 2 > 3; 0.43 3 > 2;
            0.035 4 > 2; 0.69 3 > 5; 1.71 4 > 5; 0.43 5 > 4; 0.43 6 > 4 7;
            280 5 7 > 6; 0.69 6 > 5 7; 0.69 6 > 7""",
        ),
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        321.8122,
        1e-4,
    ),
    "Pollution": Problem(
        mass_action(
            20,
            """0.35 0 > 1 2; 26.6 1 3 > 0; 1.23e4 4 1 > 0 5; 8.6e-4 6 > 4 4 7; 8.2e-4 6 > 7;
            1.5e4 6 5 > 4 7; 1.3e-4 8 > 4 7 9; 2.4e4 8 5 > 10; 1.65e4 10 1 > 0 9 11; 9e3 10 0 > 12;
            0.022 12 > 0 10;
            1.2e4 9 1 > 0 13; 1.88 13 > 4 6; 1.63e4 0 5 > 14; 4.8e6 2 > 3; 3.5e-4 3 > 15; 0.0175 3 > 2;
            1e8 15 > 5 5; 4.44e11 15 > 2; 1240 16 5 > 4 17; 2.1 18 > 1; 5.78 18 > 0 2; 0.0474 0 3 > 18;
            1780 18 0 > 19; 3.12 19 > 0 18""",
        ),
        [0, 0.2, 0, 0.04, 0, 0, 0.1, 0.3, 0.01, *[0] * 7, 0.007, 0, 0, 0],
        60,
        1e-4,
    ),
}


def function_of(problem: Problem, head: str, tail: str) -> Any:
    scope: dict[str, Any] = {}
    states = "".join(f" y{k} = y[{k}]\n" for k in range(len(problem.y0)))
    exec(f"def f({head}):\n{states} {tail}", scope)
    return scope["f"]


def contenders(problem: Problem, times: Any) -> Iterator[tuple[str, Contender]]:
    import casadi
    import numba
    import numbalsoda
    import pydiffsol

    y0, ratio, span = np.array(problem.y0, float), problem.atol_over_rtol, (0, problem.t_end)
    fun = function_of(problem, "t, y", f"return [{', '.join(problem.rates)}]")
    model = stiffrk.trace(fun, y0)
    yield (
        "stiffrk",
        lambda rtol: stiffrk.solve_ivp(model, span, y0, t_eval=times, rtol=rtol, atol=rtol * ratio).y,
    )

    body = "; ".join(f"f[{k}] = {rate}" for k, rate in enumerate(problem.rates))
    compiled = numba.cfunc(numbalsoda.lsoda_sig)(function_of(problem, "t, y, f, p", body))
    data, with_start = np.zeros(1), np.append(0, times)
    yield (
        "numbalsoda",
        lambda rtol: (
            numbalsoda.lsoda(compiled.address, y0, with_start, data, rtol, rtol * ratio, 10**6)[0][1:].T
        ),
    )

    y = casadi.SX.sym("y", len(y0))
    equations = {"x": y, "ode": casadi.vertcat(*fun(0, y))}

    @functools.cache
    def cvodes(rtol: float) -> Any:
        options = {"reltol": rtol, "abstol": rtol * ratio, "disable_internal_warnings": True}
        return casadi.integrator("cvodes", "cvodes", equations, 0, times, options)

    def with_casadi(rtol: float) -> Any:
        try:
            return cvodes(rtol)(x0=y0)["xf"].full()
        except RuntimeError:
            return None

    yield "CasADi", with_casadi

    states = ", ".join(f"y{k} = {value}" for k, value in enumerate(y0))
    ode = pydiffsol.Ode(f"u_i {{ {states} }} F_i {{ {', '.join(problem.rates)} }}")

    def with_diffsol(rtol: float) -> Any:
        ode.rtol, ode.atol = rtol, rtol * ratio
        try:
            return ode.solve_dense(data[:0], times).ys
        except RuntimeError:
            return None

    yield "pydiffsol", with_diffsol


def peers() -> None:
    errors = (1e-3, 1e-6)
    for name, problem in PROBLEMS.items():
        solvers = dict(contenders(problem, problem.t_end * np.logspace(-3, 0, 10)))
        reference = solvers["CasADi"](1e-11)
        for error, times in zip(
            errors, time_at_errors(list(solvers.values()), reference, errors), strict=True
        ):
            each = ", ".join(
                f"{solver} {1e6 * seconds:.0f}" for solver, seconds in zip(solvers, times, strict=True)
            )
            print(f"{name} at {error:g}: {min(times[1:]) / times[0]:.1f}. Microseconds: {each}")


def latency() -> None:
    y0 = np.ones(2)
    model = stiffrk.trace(lambda t, y: -y, y0)
    print(f"one step: {1e6 * least_times([lambda: stiffrk.solve_ivp(model, (0, 1e-3), y0)])[0]:.1f} us")
    program = """import numpy, time; began = time.perf_counter(); import stiffrk
stiffrk.solve_ivp(lambda t, y: -y, (0, 1), [1.0], jit=True); print(time.perf_counter() - began)"""
    seconds = min(float(subprocess.check_output([sys.executable, "-c", program])) for _ in range(5))
    print(f"import and first solve: {seconds:.3f} s")


def scaling() -> None:
    """The solve is long enough for f and J to turn native."""

    def fun(t: float, y: Any) -> Any:
        return np.roll(y, 1) - 2 * y + np.roll(y, -1) + np.exp(-y * y) / (1 + y)

    for n in (1250, 12500, 125000):
        y0, began = np.linspace(0, 1, n), time.perf_counter()
        model = stiffrk.trace(fun, y0)
        traced = time.perf_counter()
        stiffrk.solve_ivp(model, (0, 1), y0, t_eval=[1], n_steps=300, method="rodas3")
        each = 1e6 / model.operations
        print(
            f"{model.operations} operations, and for each: tracing {(traced - began) * each:.2f} us, "
            f"the rest {(time.perf_counter() - traced) * each:.2f}; "
            f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB"
        )


if __name__ == "__main__":
    for part in (scaling, latency, peers):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
