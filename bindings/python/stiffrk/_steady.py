"""steady_state."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _reuse
from ._inputs import address, real
from ._library import Cause, Status
from ._problem import Problem
from ._result import Result
from ._solver import Solver
from .native._jacobian import PatternOutgrown


def steady_state(
    fun: Callable[..., Any],
    y0: ArrayLike,
    params: ArrayLike | None = None,
    sensitivities: bool | str = False,
    *,
    t0: float = 0.0,
    method: Any = "auto",
    events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
    args: Iterable[Any] | None = None,
    rtol: ArrayLike = 1e-6,
    atol: ArrayLike = 1e-9,
    **options: Any,
) -> Result:
    """The state that M y' = fun(t, y) tends to from y(t0) = y0, with its conserved totals.

    The arguments and options are those of `solve_ivp`. By default, fun is traced if it can be.

    Returns:
        A `Result` whose `y` has n values, and whose `dy_dp` and `dy_dy0` have n rows. `t` is how far it has
        integrated. If there is no steady state, `success` is false, `y` is the last state, the sensitivities
        are NaN, and `cause` may be `Cause.UNSTABLE`, `Cause.CYCLE` or `Cause.GROWTH`.
    """
    if not math.isfinite(t0 := real("t0", t0)):
        raise ValueError(f"t0 is {t0} but must be finite")
    options.update(params=params, sensitivities=sensitivities, rtol=rtol, atol=atol)
    trial = options | {"jit": True} if options.get("jit") is None else options
    problem = Problem(fun, (t0, math.inf), y0, None, method, events, args, trial)
    if problem.refusal and trial is not options:
        problem = Problem(fun, (t0, math.inf), y0, None, method, events, args, options)
    run, key = problem.prepare(has_times=True)
    with run.solver.guard:
        result = _find(run.solver)
    problem.follow_up(run.solver, result)
    if key:
        _reuse.keep(run, key)
    return result


def _find(solver: Solver) -> Result:
    if not solver.n:
        raise ValueError("y0 is empty but must have a value for each equation")
    y, rows = solver.y0.copy(), np.full((solver.columns, solver.n), np.nan)
    if solver.jit:
        solver.jit.compare(solver.t0, y)
    try:
        results = address(y), address(rows) if solver.columns else None
        code = solver.outcome(solver.calls.stiffrk_steady_state(solver.handle, solver.t0, *results))
    except PatternOutgrown:
        raise ValueError("jac has a new entry, so steady_state needs jac_sparsity with all of them") from None
    cause, culprit = solver.cause() if code else (Cause.NONE, None)
    if not code:
        solver.warn_of_notes()
    t_last, y_last = solver.state()
    result = Result(
        message=solver.message() if code else "The solver found a steady state.",
        success=not code,
        status=-1 if code else 0,
        code=Status(code),
        cause=cause,
        culprit=culprit,
        t=t_last,
        y=y,
        t_last=t_last,
        y_last=y_last,
        compiled=solver.compiled_by(),
        **{name: rows[part].T for name, part in solver.sensitivities.items()},
    )
    solver.add_counters(result)
    return result
