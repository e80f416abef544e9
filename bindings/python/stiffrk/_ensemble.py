"""solve_ensemble: splits the systems into chunks, and runs them here or on an executor."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import Array, integer, numbers, sequence, vector, wrong_shape
from ._progress import Progress
from ._solver import COUNTERS
from .ensemble._batch import REPORT, Chunk, Ensemble, Task
from .ensemble._columns import ForOneSystem
from .ensemble._executors import run_on
from .ensemble._traced import raise_for_members, with_model
from .tracing._model import Model
from .tracing._tape import Untraceable
from .tracing._tracer import instead_of_trace

#: No chunk is larger, which bounds the working memory.
LARGEST_CHUNK = 65536
#: Smaller chunks would spend their time in calls of NumPy, or in transit.
SMALLEST_CHUNK = 1024
#: A progress bar or an executor gets this many chunks, within those limits.
CHUNKS = 64


class EnsembleResult(dict[str, Any]):
    """A dict whose keys are also attributes. Arrays have one value for each system, unless stated.

    Attributes:
        y: The last states, of shape (n, systems).
        success, code: Whether a system reached the end; its `Status` as an integer.
        cause, culprit: The `Cause` of a failure as an integer, and the component to blame, or -1.
        message: How many systems failed, and why the first did; or else the library's note, if it has one.
        compiled: As in `Result`.
        t_last: The time that a system reached.
        next_step: A good `first_step` for a call that goes on from there.
        t_eval, y_eval: The output times and the states there, of shape (n, systems, times); or None.
            Times that a system did not reach get NaN.
        dy_dp, dy_dp_eval: If asked for, dy/dp at the end and at the output times, of shapes (n, p, systems)
            and (n, p, systems, times). dy_dy0 and dy_dy0_eval are alike.
        nfev, njev, nlu, nsteps, naccept, nreject, nsolve, nfev_extra, nliter, nprec: As in `Result`.
    """

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            if name == "compiled":  # a stored result of a release without it
                return None
            raise AttributeError(name) from None


def solve_ensemble(
    fun: Callable[..., Any],
    t_span: Iterable[float],
    y0: ArrayLike,
    params: ArrayLike | None = None,
    *,
    t_eval: ArrayLike | None = None,
    first_step: ArrayLike | None = None,
    vectorized: bool = True,
    executor: Any = None,
    chunk_size: int | None = None,
    progress: bool = False,
    **options: Any,
) -> EnsembleResult:
    """Solves M y' = fun(t, y, params) for many systems, each with its own steps.

    A system that fails affects no other, and raises nothing: see `success`. An exception from a callback ends
    the whole call, unless it is `recoverable`. The results do not depend on the order of the systems or on
    how they are split, provided that fun treats every column alike.

    Args:
        fun: fun(t, y, params) gets arrays of shapes (m,), (n, m) and (p, m), for any m of the systems at
            their own times, and gives n rows. It may be a compiled `stiffrk_batch_fn`, or a `Model`.
        t_span: The first and the last time, in either order.
        y0: The initial values, of shape (n, systems), or (n,) if they are shared.
        params: The parameters, of shape (p, systems), or (systems,) if there is one.
        t_eval: Output times, in the order of the run.
        first_step: One length, or one for each system, such as an earlier result's `next_step`.
        vectorized: If false, fun and jac get one system, as a time and two vectors, and every method is
            available. Compiled ones are then as for `solve_ivp`, with the parameters as `user`.
        executor: A concurrent.futures executor, or a Dask client, that runs the chunks.
        chunk_size: The systems in a chunk.
        progress: Whether a long run shows a bar.

    Keyword Args:
        jac: jac(t, y, params) gives df/dy, of shape (n, n, m). By default it is found by differences.
        jac_sparsity: The pattern of df/dy, as a matrix. jac then gives only its entries, column by column, of
            shape (entries, m); differences take fewer calls.
        jit: True traces fun, written for one system, or else gives it and jac to Numba. They run in lanes if
            the other options allow that, and else as if `vectorized` were false. By default an @njit
            function gets columns, unless it shows that it is for one system; with False it always does.
        threads: How many threads share a chunk. They help most with compiled callbacks.
        rtol, atol, nonnegative, max_step, min_step, max_steps, newton_tol, autonomous: As for `solve_ivp`.
        mass: As for `solve_ivp`, but constant.
        recoverable: As for `solve_ivp`. A vectorized call that raises is repeated on halves of its columns.
        consistency: As for `solve_ivp`, but if `vectorized` is true the default is "trust".
        method: "rodas3", "rodas4" or "rodas5p"; by default the lanes choose. If `vectorized` is false, any.
        index, tstops, n_steps, step_control, diagonal_iterations, rhs_cost, jac_cost: As for
            `solve_ivp`, if `vectorized` is false. So are a linear_solver given by name, sensitivities,
            sensitivity_control, dy0_dp, param_indices and param_scales.

    Raises:
        TypeError: For any other option of `solve_ivp`.
    """
    with _real_only():
        t0, t_end = vector("t_span", list(t_span), 2)
        states, parameters = _columns(y0, params)
        if isinstance(fun, Model) and params is None and fun.params is not None:
            parameters = np.broadcast_to(fun.params[:, None], (len(fun.params), states.shape[1]))
        n, systems = states.shape
        times = np.empty(0) if t_eval is None else sequence("t_eval", t_eval)
        steps = _first_steps(first_step, systems)
        task = Task(fun, float(t0), float(t_end), times, n, len(parameters), vectorized, options)
        inputs = states, parameters, steps, executor, chunk_size, progress
        try:
            traced, refusal = with_model(task, states, parameters), None
        except Untraceable as error:
            refusal = error.with_traceback(None)
        if refusal:
            with instead_of_trace(refusal, fun, n):
                result = _solve_by_callbacks(task, inputs)
        elif isinstance(traced.fun, Model):
            result = _solve(traced, *inputs)
            if traced is not task:
                raise_for_members(task, traced.fun, parameters, result.code, result.t_last, result.y)
        else:
            result = _solve_by_callbacks(task, inputs)
    if t_eval is None:
        result.update(t_eval=None, y_eval=None)
    return result


def _solve_by_callbacks(task: Task, inputs: tuple[Any, ...]) -> EnsembleResult:
    if task.vectorized and task.options.get("jit") and not _suits_lanes(task):
        task = task._replace(vectorized=False)
    while True:
        try:
            return _solve(task, *inputs)
        except ForOneSystem as found:
            task = task._replace(for_one_system=(*task.for_one_system, *found.args))


@contextmanager
def _real_only() -> Iterator[None]:
    """The checks that are shared with solve_ivp advise a complex y0, which is no help here."""
    try:
        yield
    except TypeError as error:
        if (advice := "a complex problem needs a complex y0") in str(error):
            instead = "solve_ensemble takes only real systems, so split them into real and imaginary parts"
            error.args = (str(error).replace(advice, instead),)
        raise


def _solve(
    task: Task, states: Array, parameters: Array, steps: Array, executor: Any, chunk_size: Any, progress: bool
) -> EnsembleResult:
    ensemble, systems = Ensemble(task), len(steps)
    ensemble.solve(states[:, :0], parameters[:, :0], steps[:0])  # refuses bad settings before any work

    if chunk_size is not None:
        size = integer("chunk_size", chunk_size, 1)
    elif executor is None and not progress:
        size = LARGEST_CHUNK
    else:
        size = min(max(-(-systems // CHUNKS), SMALLEST_CHUNK), LARGEST_CHUNK)

    def inputs(first: int) -> tuple[Array, Array, Array]:
        part = slice(first, first + size)
        return states[:, part], parameters[:, part], steps[part]

    firsts = range(0, systems, size)
    if executor is None:
        chunks = ((first, ensemble.solve(*inputs(first))) for first in firsts)
    else:
        chunks = run_on(executor, task, firsts, inputs)
    with closing(chunks):
        return _collect(chunks, ensemble, systems, Progress() if progress else None)


def _suits_lanes(task: Task) -> bool:
    """Asks the library, before anything is compiled. A mistake in the options comes up again afterwards."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plain = Ensemble(task._replace(options={**task.options, "jit": False}))
        plain.solve(np.empty((task.n, 0)), np.empty((task.p, 0)), np.empty(0))
    except ValueError:
        return False
    return True


def _columns(y0: ArrayLike, params: ArrayLike | None) -> tuple[Array, Array]:
    """The initial values and the parameters, with a column for each system."""
    states = numbers("y0", y0)
    if states.ndim not in (1, 2) or not len(states):
        raise ValueError(f"y0 has shape {states.shape} but must have shape (n, systems) or (n,), with n > 0")
    if params is None:
        states = states[:, None] if states.ndim == 1 else states
        return states, np.empty((0, states.shape[1]))
    parameters = np.atleast_2d(numbers("params", params))
    if states.ndim == 1:
        states = np.broadcast_to(states[:, None], (len(states), parameters.shape[-1]))
    if parameters.shape[1:] != states.shape[1:]:
        raise ValueError(f"params has shape {np.shape(params)} but must have shape (p, {states.shape[1]})")
    return states, parameters


def _first_steps(first_step: ArrayLike | None, systems: int) -> Array:
    steps = sequence("first_step", 0.0 if first_step is None else first_step)
    if len(steps) not in (1, systems):
        raise wrong_shape("first_step", steps.shape, (), (systems,))
    if (bad := np.flatnonzero(~((steps >= 0) & np.isfinite(steps)))).size:
        raise ValueError(f"first_step[{bad[0]}] is {steps[bad[0]]:g} but must be finite and not negative")
    return np.broadcast_to(steps, systems)


def _collect(
    chunks: Iterator[tuple[int, Chunk]], ensemble: Ensemble, systems: int, bar: Progress | None
) -> EnsembleResult:
    task = ensemble.task
    columns = np.empty((task.n, ensemble.columns, systems, len(task.times) + 1))
    y = np.empty((task.n, systems))
    y_eval = np.empty((task.n, systems, len(task.times)))
    reports = np.empty(systems, REPORT)
    causes = np.empty((2, systems), np.int32)
    reasons = {}
    note = ""
    done = 0
    try:
        for first, chunk in chunks:
            part = slice(first, first + len(chunk.y))
            y[:, part] = chunk.y.T
            y_eval[:, part] = chunk.values.transpose(2, 0, 1)
            if ensemble.columns:
                columns[:, :, part] = chunk.sensitivities.transpose(3, 2, 0, 1)
            reports[part] = chunk.reports
            causes[:, part] = chunk.causes
            if chunk.reports["status"].any():
                reasons[first] = chunk.reason
            elif chunk.reason:
                note = f"\nnote: {chunk.reason}"
            done += len(chunk.y)
            if bar is not None:
                bar.show(done / systems, f"{done} of {systems} systems")
    finally:
        if bar is not None:
            bar.close()

    failed = np.flatnonzero(reports["status"])
    message = "Every system reached the end of the interval." + note
    if failed.size:
        reason = reasons[min(reasons)]
        message = f"{failed.size} of {systems} systems failed; the first is system {failed[0]}: {reason}"
    return EnsembleResult(
        y=y,
        success=reports["status"] == 0,
        code=reports["status"],
        cause=causes[0],
        culprit=causes[1],
        message=message,
        compiled="trace" if isinstance(task.fun, Model) else "numba" if ensemble.jit else None,
        t_last=reports["t"],
        next_step=reports["h"],
        t_eval=task.times,
        y_eval=y_eval,
        **{name: columns[:, which, :, -1] for name, which in ensemble.sensitivities.items()},
        **{f"{name}_eval": columns[:, which, :, :-1] for name, which in ensemble.sensitivities.items()},
        **{name: reports["counts"][:, counter] for name, counter in COUNTERS.items()},
    )
