"""odeint, with the arguments and the result of SciPy's."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import Array, integer, numbers, real, sequence
from ._ivp import output_times
from ._library import Verdict
from ._problem import Problem
from ._result import Result

#: SciPy's, the root of the rounding unit.
TOLERANCE = 1.49012e-8


class ODEintWarning(Warning):
    """Stands for SciPy's, unless scipy.integrate has been imported."""


def odeint(
    func: Callable[..., Any],
    y0: ArrayLike,
    t: ArrayLike,
    args: tuple[Any, ...] = (),
    Dfun: Callable[..., Any] | None = None,
    col_deriv: bool = False,
    full_output: bool = False,
    ml: int | None = None,
    mu: int | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    tcrit: ArrayLike | None = None,
    h0: float = 0.0,
    hmax: float = 0.0,
    hmin: float = 0.0,
    ixpr: int = 0,
    mxstep: int = 0,
    mxhnil: int = 0,
    mxordn: int = 12,
    mxords: int = 5,
    printmessg: bool = False,
    tfirst: bool = False,
    *,
    method: Any = "auto",
    **options: Any,
) -> Any:
    """Solves y' = func(y, t, *args) from y(t[0]) = y0, and gives a row for each time.

    `tcrit` are stop times. `mxstep`, if it is not 0, times the number of intervals bounds the steps of the
    whole run. `ixpr`, `mxhnil`, `mxordn` and `mxords` concern LSODA alone. Further options, such as jit=True,
    are
    those of `solve_ivp`. A failure draws an `ODEintWarning`, and leaves NaN in the rows that were not
    reached.

    With `full_output`, a dict follows. It has `message`, and for each time after the first `hu`, `tcur`,
    `nst`, `nqu`, `mused`, `tsw`, `nfe` and `nje`. The last two are the totals of the run.
    """
    for name in options.keys() & {"sensitivities", "adjoint"}:
        raise TypeError(f"{name} is given, but only solve_ivp takes it")
    times, y = sequence("t", t), sequence("y0", y0)
    if not isinstance(args, tuple):
        raise TypeError(f"args is {args!r:.80} but must be a tuple")
    if not np.isfinite(times).all() or len({*np.sign(np.diff(times))} - {0}) > 1:
        raise ValueError("The values in t must be finite, and monotonically increasing or decreasing")
    if not len(times):
        return (
            (np.empty((0, len(y))), {"message": "Nothing was done."})
            if full_output
            else np.empty((0, len(y)))
        )
    span = times.item(0), times.item(-1)
    given = {
        "rtol": TOLERANCE if rtol is None else rtol,
        "atol": TOLERANCE if atol is None else atol,
        "tstops": tcrit,
        "first_step": min(abs(real("h0", h0)), abs(span[1] - span[0])) or None,
        "max_step": hmax or None,
        "min_step": hmin or None,
        "max_steps": integer("mxstep", mxstep, 0) * len(times) or None,
    }
    if any(width is not None and width >= 0 for width in (ml, mu)):
        given.update(lband=max(ml or 0, 0), uband=max(mu or 0, 0))
    if Dfun is not None:
        jac = Dfun if tfirst else _time_first(Dfun)
        given["jac"] = (lambda *a: numbers("the result of Dfun", jac(*a)).T) if col_deriv else jac
    options = {name: value for name, value in given.items() if value is not None} | options
    problem = Problem(func if tfirst else _time_first(func), span, y, None, method, None, args, options)
    run = problem.prepare(has_times=True, record=bool(full_output), may_share=False)[0]
    with run.solver.guard:
        result = run.solve(output_times(times, *span))
    problem.follow_up(run.solver, result)

    rows = np.full((len(times), len(y)), np.nan)
    rows[: len(result.t)] = result.y.T
    message = "Integration successful." if result.success else result.message
    if printmessg or not result.success:
        kind = getattr(sys.modules.get("scipy.integrate"), "ODEintWarning", ODEintWarning)
        warnings.warn(message, kind, stacklevel=2)
    return (rows, {"message": message, **_information(result, times)}) if full_output else rows


def _time_first(function: Callable[..., Any]) -> Callable[..., Any]:
    def swapped(t: float, y: Any, *args: Any) -> Any:
        return function(y, t, *args)

    swapped.__module__ = "odeint"  # a trace does not look into our own functions
    return swapped


def _information(result: Result, times: Array) -> dict[str, Array]:
    assert result.steps is not None
    steps = result.steps[result.steps["verdict"] == Verdict.ACCEPTED]
    steps = np.concatenate([np.array([(times[0], 0, 0, 0, 0)], steps.dtype), steps])
    ends = steps["t"] + steps["h"]
    reached = np.maximum.accumulate(abs(ends - times[0]))
    counts = np.searchsorted(reached, abs(times[1:] - times[0])).clip(max=len(steps) - 1)
    same = {"mused": 2, "tsw": times[0], "nfe": result.nfev + result.nfev_extra, "nje": result.njev}
    return {
        "hu": steps["h"][counts],
        "tcur": ends[counts],
        "nst": counts,
        "nqu": steps["order"][counts],
        **{name: np.full(len(counts), value) for name, value in same.items()},
    }
