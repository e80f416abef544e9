"""How many right-hand sides trace, and what that gains over Python callbacks, at equal error.

OPENBLAS_NUM_THREADS=1 python bench/python/corpus.py FILE.py...

Each file defines FUN, Y0, T_SPAN and ARGS, as for solve_ivp.
"""

import contextlib
import io
import runpy
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import stiffrk
from timing import Contender, time_at_errors


def gains(problem: dict[str, Any]) -> list[float]:
    """With a model, and with the tracing included."""
    fun, y0, span, args = (problem[name] for name in ("FUN", "Y0", "T_SPAN", "ARGS"))
    times = np.linspace(*span, 21)
    model = stiffrk.trace(fun, y0, args=args)

    def solve(given: Any, rtol: float, **options: Any) -> Any:
        with contextlib.suppress(TypeError):  # a loose run may leave the domain of fun
            return stiffrk.solve_ivp(given, span, y0, t_eval=times, rtol=rtol, atol=rtol / 1000, **options).y

    reference = solve(model, 1e-11)
    contenders: list[Contender] = [
        partial(solve, fun, args=args, jit=False),
        partial(solve, model),
        partial(solve, fun, args=args, jit=True),
    ]
    ((python, with_model, with_tracing),) = time_at_errors(contenders, reference, [1e-5], rounds=1)
    return [python / with_model, python / with_tracing]


def main(paths: list[str]) -> None:
    warnings.simplefilter("ignore")
    found = []
    for path in paths:
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                found.append(gains(runpy.run_path(path)))
            print(f"{Path(path).stem:32} {found[-1][0]:6.1f} {found[-1][1]:6.1f}")
        except TypeError as refusal:
            print(f"{Path(path).stem:32} {refusal}")
    medians = np.nanmedian(found, axis=0)
    print(
        f"{len(found)} of {len(paths)} trace. Median gains: {medians[0]:.1f}; with tracing {medians[1]:.1f}"
    )


if __name__ == "__main__":
    main(sys.argv[1:])
