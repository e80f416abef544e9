"""solve_ivp, solve_dae and check_jacobian."""

import ctypes
import math
from collections.abc import Callable, Iterable
from contextlib import closing, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _reuse
from ._inputs import Array, arguments, numbers, real, sequence
from ._library import Status
from ._problem import Problem
from ._progress import Progress
from ._result import Result
from ._solver import FAR, Solver
from .native._jacobian import PatternOutgrown


def solve_ivp(
    fun: Callable[..., Any],
    t_span: Iterable[float],
    y0: ArrayLike,
    method: Any = "auto",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
    vectorized: bool = False,
    args: Iterable[Any] | None = None,
    *,
    progress: bool = False,
    record_steps: bool = False,
    **options: Any,
) -> Result:
    """Solves M y' = fun(t, y) from y(t_span[0]) = y0, with the arguments and the result of SciPy's solve_ivp.

    Args:
        fun: fun(t, y, *args) gives n values. It may be compiled: a ctypes function or a Numba cfunc of type
            int (double t, const double* y, double* dydt, void* user), which returns 0. Or it is a `Model`.
        t_span: The first and the last time, in either order. The last may be infinite.
        y0: The n initial values, real or complex.
        method: One of `METHODS`, in any case, or a `Tableau`.
        t_eval: The times of the result, in the order of the run. By default, the ends of the steps.
        dense_output: Whether `result.sol` interpolates the solution.
        events: Functions g(t, y, *args) whose zeros are found. They may have `direction` and `terminal`.
            One that gives True or False fires where that changes. One that gives several values stands for
            as many functions, and its two attributes may then have as many values.
        vectorized: Whether fun takes y as columns, of shape (n, k). Differences then take few calls.
        args: Further arguments of every callback. Compiled ones get them through `user`.
        progress: Whether a long run shows a bar.
        record_steps: Whether `result.steps` lists every attempted step.

    Keyword Args:
        rtol, atol: Scalars or n values. The defaults are SciPy's, 1e-3 and 1e-6.
        batch: Whether fun takes k points at once, as t of shape (k,) and y of shape (n, k), and gives (n, k).
        jit: True traces fun, mass and the events into machine code, whose exact derivatives take the place of
            `jac` and its kin. What cannot be traced goes to Numba. By default, only functions that are @njit
            are called without Python, and only without `recoverable`; with False, none is.
        switching: False has a model step across its switches, and not locate them.
        recoverable: Exception classes. Raised by fun or jac, these ask for a smaller step.
        autonomous: Declares that fun does not depend on t, so that "auto" need not guard against pulses,
            and a Rosenbrock method needs no df/dt.
        dfdt: dfdt(t, y, *args) gives df/dt, for "rodas3", "rodas4" and "rodas5p". By default, differences.
        rhs_cost, jac_cost: Roughly the seconds that a call of fun or jac takes, which "auto" weighs against
            its own work. 0 declares nothing. The default is about 3e-5 for a fun in Python, else 0.
        jac: df/dy as a full or sparse matrix, or a function jac(t, y, *args) that gives one.
        jac_sparsity: A matrix whose entries show where df/dy may be nonzero, or "detect". With a matrix,
            `jac` may give just the values of its entries, by columns and with rising rows.
        lband, uband: The bandwidths of df/dy. `jac` may then give packed[uband + i - j, j].
        mass: M, which may be singular: full, sparse, or its diagonal; or mass(t, y, *args) that gives one.
        params: Numbers that every callback gets as an array p, before `args`.
        sensitivities: True gives `result.dy_dp`, "y0" gives `result.dy_dy0`, and "both" both.
        adjoint: True lets `result.pullback` give gradients. Unless `jac` and `jac_params` are given, fun, the
            events and the handler are traced.
        adjoint_memory: The most bytes that it keeps. The default is 256 MiB.
        sensitivity_control: False leaves them out of the error test, and the steps as they are without them.
        jac_params: jac_params(t, y, p, *args) gives df/dp, of shape (n, len(p)). By default, differences.
        dy0_dp: How y0 depends on p, of the same shape. By default, it does not.
        param_indices: The parameters that get a column of `dy_dp`, in that order. By default, all.
        param_scales: For each parameter, the size of a change that matters. 0 leaves that to the library.
        index: 1, 2 or 3 for each variable.
        consistency: "check", "correct" or "trust": what to do about y0 and the algebraic equations.
        nonnegative: The components that must not go below zero: indices, a mask, or True for all.
        tstops: Times to land on and restart from, because fun jumps there.
        handler: handler(event, t, y, *args) is called at each event, and with event None at each stop time.
            The run goes on from the y that it returns or leaves. `current_stop()` tells which stop it is.
        stop_at_ends: Whether stop times at the two ends of t_span reach the handler. By default they do not,
            with a warning.
        observer: observer(t, y, *args) sees each accepted point, and ends the run by returning True.
        first_step, min_step, max_step: Lengths of steps.
        max_steps: The most attempted steps. The default is 1,000,000.
        n_steps: Takes this many equal steps, without error control.
        newton_tol: The error at which Newton's iteration ends, as a fraction of the tolerances.
        diagonal_iterations: Solves the stages by this many diagonal iterations (PDIRK); by as many as
            convergence takes if it is math.inf.
        step_control: "predictive" or "cash", for the classical methods and for a `Tableau`.
        linear_solver: "auto", "lapack" for LAPACK's LU at any size, "klu" for KLU on a sparse Jacobian, or
            "gmres". Or your own solver, written like a preconditioner but exact, for complex shifts.
        preconditioner: For GMRES: setup(t, y, shift, J, *args) gives a function that roughly solves
            (shift M - J) x = b. J is None unless `jac`, `jac_sparsity` or a band is given.
        complex_shifts: Whether the preconditioner takes complex shifts and vectors too.
        jvp: jvp(t, y, v, *args) gives J v, for GMRES without a stored J.
        threads, concurrent_callbacks: The most threads, and whether they may call fun and jac at once.

    Returns:
        A `Result`. If the integration fails, its status is -1 and it holds the solution so far.

    Raises:
        ValueError, TypeError: For bad input. An exception from a callback passes through, unless it is
            `recoverable`.
    """
    return _solve(
        fun,
        t_span,
        y0,
        None,
        method,
        t_eval,
        dense_output,
        events,
        vectorized,
        args,
        progress,
        record_steps,
        options,
    )


def solve_dae(
    residual: Callable[..., Any],
    t_span: Iterable[float],
    y0: ArrayLike,
    yp0: ArrayLike,
    method: str = "auto",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
    args: Iterable[Any] | None = None,
    *,
    progress: bool = False,
    record_steps: bool = False,
    **options: Any,
) -> Result:
    """Solves residual(t, y, yp) = 0, where yp is y'. The result is that of `solve_ivp`, with `yp` too.

    With variables of index 1 alone, `yp0` is a guess, and `consistency` says what is done about `y0`. The
    method is "auto", "radau5" or "radau". The other arguments are those of `solve_ivp`, bar `mass`, `batch`
    and `jvp`; events get (t, y). `jac(t, y, yp)` gives the pair dF/dy, dF/dyp, and `jac_sparsity` may
    be such a pair too. A single pattern, or a band, must cover both.
    """
    yp0 = numbers("yp0", yp0, None)
    return _solve(
        residual,
        t_span,
        y0,
        yp0,
        method,
        t_eval,
        dense_output,
        events,
        False,
        args,
        progress,
        record_steps,
        options,
    )


def _solve(
    fun: Any,
    t_span: Any,
    y0: Any,
    yp0: Any,
    method: Any,
    t_eval: Any,
    dense_output: bool,
    events: Any,
    vectorized: bool,
    args: Any,
    progress: bool,
    record_steps: bool,
    options: dict[str, Any],
) -> Result:
    t0, t_end = interval(t_span)
    times = None if t_eval is None else output_times(t_eval, t0, t_end)
    if options.get("adjoint") and options.get("jit") is None and not _has_derivatives(options):
        options["jit"] = True
    problem = Problem(fun, (t0, t_end), y0, yp0, method, events, args, options, vectorized)
    is_plain = not (dense_output or progress or record_steps)
    run, key = problem.prepare(times is not None, dense_output, record_steps, is_plain)
    if key:
        result = run.solve(times)
        if problem.source is not fun:
            problem.follow_up(run.solver, result)
        _reuse.keep_after(result, run, key)
    else:
        with closing(Progress()) if progress else nullcontext() as bar, run.solver.guard:
            result = run.solve(times, bar)
        problem.follow_up(run.solver, result)
    if math.isinf(t_end) and times is None:
        result.t[abs(result.t) == FAR] = t_end
    return result


def _has_derivatives(options: dict[str, Any]) -> bool:
    """Whether an adjoint can do without a trace."""
    has_forcing = options.get("jac_params") is not None or options.get("params") is None
    return has_forcing and options.get("jac") is not None and options.get("handler") is None


class JacobianCheck(NamedTuple):
    """The worst entry of a Jacobian and its relative error. `ok` means that this is at most 1e-4."""

    ok: bool
    row: int
    column: int
    error: float
    message: str


def check_jacobian(
    fun: Callable[..., Any], t: float, y: ArrayLike, args: Iterable[Any] | None = None, **options: Any
) -> JacobianCheck:
    """Compares `jac`, `jac_sparsity` or `lband` and `uband` with differences of fun at (t, y).

    The options are those of `solve_ivp`.
    """
    t = real("t", t)
    solver = Solver(fun, t, t, y, "auto", options, arguments(args))
    row, column, error = ctypes.c_int32(), ctypes.c_int32(), ctypes.c_double()
    results = [ctypes.byref(value) for value in (row, column, error)]
    if solver.n == 0:
        raise ValueError("y is empty, so there is no Jacobian to check")
    with solver.guard:
        while True:
            try:
                call = solver.calls.stiffrk_check_jacobian
                status = solver.outcome(call(solver.handle, t, solver.y0.tobytes(), *results))
                break
            except PatternOutgrown as outgrown:
                outgrown.widen(solver)
    if status != Status.BAD_JACOBIAN:
        solver.check(status)
    parts = solver.size // solver.n
    message = solver.message() if status else "The Jacobian agrees with differences."
    return JacobianCheck(not status, row.value // parts, column.value // parts, error.value, message)


def interval(t_span: Any) -> tuple[float, float]:
    try:
        t0, t_end = t_span
        t0, t_end = float(t0), float(t_end)
    except (TypeError, ValueError):
        raise ValueError(f"t_span is {t_span!r:.80} but must be two real numbers") from None
    if not math.isfinite(t0) or math.isnan(t_end):
        raise ValueError(f"t_span is {t_span!r} but must begin at a finite time and hold no NaN")
    return t0, t_end


def output_times(t_eval: Any, t0: float, t_end: float) -> Array:
    times = sequence("t_eval", t_eval)
    if not len(times):
        return times
    rising = times if t0 <= t_end else times[::-1]
    low, high = min(t0, t_end), max(t0, t_end)
    is_sorted = len(times) == 1 or 0 not in (rising[:-1] <= rising[1:]).tobytes()  # faster than all()
    if is_sorted and low <= rising.item(0) and rising.item(-1) <= high:
        return times
    outside = np.flatnonzero(~((times >= low) & (times <= high)))
    if outside.size:
        k = outside[0]
        raise ValueError(
            f"Values in `t_eval` are not within `t_span`: t_eval[{k}] is {times[k]}, outside ({t0}, {t_end})"
        )
    k = np.flatnonzero(np.diff(times) * math.copysign(1, t_end - t0) < 0)[0] + 1
    raise ValueError(
        f"Values in `t_eval` are not properly sorted: t_eval[{k}] is {times[k]}, after {times[k - 1]}, "
        f"but must follow the run from {t0} to {t_end}"
    )
