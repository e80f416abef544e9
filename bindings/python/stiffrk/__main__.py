"""python -m stiffrk: lists the bundled test problems, or solves one."""

import argparse
import math
import os
import sys
import time
from collections.abc import Sequence

import numpy as np

from . import METHODS, Result, __version__, plot
from ._inputs import optional_module
from ._result import make_result
from .problems import Problem, names

COUNTER_LABELS = {
    "nsteps": "steps",
    "naccept": "accepted",
    "nreject": "rejected",
    "nfev": "calls of f",
    "nfev_extra": "extra calls of f",
    "njev": "Jacobians",
    "nlu": "factorisations",
    "nsolve": "solves",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m stiffrk",
        description="Solves a bundled test problem. Without one, lists them.",
        epilog=f"methods: {', '.join(METHODS)}",
    )
    add = parser.add_argument
    add("problem", nargs="?", help="such as hires or bruss1d-1000")
    add("--list", action="store_true", help="list the problems")
    add("-m", "--method", default="auto", help="default: auto")
    add("--rtol", "--tol", type=float, default=1e-6, help="default: 1e-6")
    add("--atol", type=float, help="default: rtol times the problem's own ratio")
    add("--differences", action="store_true", help="ignore the exact Jacobian")
    add("--points", type=int, metavar="N", help="output at N equally spaced times, not at the steps")
    add("--csv", metavar="FILE", help="write t and y; - for standard output")
    add("--plot", metavar="FILE", help="draw the solution, in the format of the file's suffix")
    add("--plot-steps", metavar="FILE", help="draw step sizes, rejections and Newton iterations")
    add("--work-precision", metavar="FILE", help="draw time against correct digits for several methods")
    add("--components", type=int, nargs="+", metavar="I", help="the components to draw, from 0")
    add("--progress", action="store_true", help="show a bar on a long run")
    add("--version", action="version", version=f"stiffrk {__version__}")
    return parser


def _list_problems() -> None:
    print(f"{'name':16} {'n':>6}  {'interval':16} {'kind':14} source")
    for problem in map(Problem, names()):
        interval = "{:g} to {:g}".format(*problem.t_span)
        kind = ("ODE", "mass matrix", "index 2", "index 3")[problem.index]
        print(f"{problem.name:16} {problem.n:6}  {interval:16} {kind:14} {problem.source}")


def _report(problem: Problem, result: Result, seconds: float) -> dict[str, str]:
    rows = {"result": "success" if result.success else f"failure: {result.message}"}
    if result.success:
        digits = problem.correct_digits(result.y_last)
        rows["correct digits"] = "unknown: there is no reference" if math.isnan(digits) else f"{digits:.2f}"
        if digits > problem.reference_digits:
            rows["correct digits"] += f" (the reference confirms {problem.reference_digits:g})"
    rows.update({label: str(result[name]) for name, label in COUNTER_LABELS.items()})
    return {**rows, "time": f"{1e3 * seconds:.3f} ms"}


def _solve(options: argparse.Namespace) -> int:
    problem = Problem(options.problem)
    if options.points is not None and options.points < 2:
        raise ValueError(f"--points is {options.points} but must be at least 2")
    for i in options.components or ():
        if not 0 <= i < problem.n:
            raise ValueError(f"--components has {i} but each must be from 0 to {problem.n - 1}")
    drawing = bool(options.plot or options.plot_steps)
    if drawing or options.work_precision:
        optional_module("matplotlib", "plot").use("agg")
    atol = options.rtol * problem.atol_over_rtol if options.atol is None else options.atol
    t_eval = np.linspace(*problem.t_span, options.points) if options.points else None
    if t_eval is None and not drawing and not options.csv:
        t_eval = np.empty(0)

    make_result({})  # imports SciPy, which is no part of the time
    began = time.perf_counter()
    result = problem.solve(
        options.method,
        options.rtol,
        atol=atol,
        t_eval=t_eval,
        dense_output=drawing and problem.n <= 100,
        record_steps=bool(options.plot_steps),
        progress=options.progress,
        **({"jac": None} if options.differences else {}),
    )
    rows = {
        "problem": f"{problem.name}, n = {problem.n}",
        "method": f"{options.method}, rtol = {options.rtol:g}, atol = {atol:g}",
        **_report(problem, result, time.perf_counter() - began),
    }
    for label, text in rows.items():
        print(f"{label:17}{text}", file=sys.stderr if options.csv == "-" else sys.stdout)

    if options.csv:
        header = ",".join(["t", *(f"y{i}" for i in range(problem.n))])
        target = sys.stdout if options.csv == "-" else options.csv
        np.savetxt(target, np.column_stack([result.t, result.y.T]), "%.17g", ",", header=header, comments="")
    if options.plot:
        plot.solution(result, options.components).savefig(options.plot)
    if options.plot_steps:
        plot.steps(result, options.components).savefig(options.plot_steps)
    if options.work_precision:
        usual = ["auto", "radau5", "radau", "sdirk4"][: 3 if problem.index > 1 else 4]
        methods = dict.fromkeys([*usual, options.method.lower()])
        plot.work_precision(problem, methods).savefig(options.work_precision)
    return 0 if result.success else 1


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if the integration failed. Exits with 2 on bad input."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        if options.problem is not None and not options.list:
            return _solve(options)
        _list_problems()
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, ImportError, MemoryError, OSError) as error:
        parser.exit(2, f"{parser.prog}: {error}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
