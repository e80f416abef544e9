"""solve_ensemble: splits the systems into chunks, and runs them here or on an executor."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import arguments, integer
from ._progress import Progress
from ._solver import COUNTERS
from .ensemble._batch import REPORT, Chunk, Ensemble, Task
from .ensemble._columns import ForOneSystem
from .ensemble._executors import run_on
from .ensemble._interruptions import pad_events
from .ensemble._members import SENSITIVITIES, START, STOP_TIMES, Members, gather
from .ensemble._traced import beside_model, raise_for_members, traced
from .native._callbacks import pointer_of
from .numba._jit import wants_jit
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
        success, code: Whether a system reached its end or a terminal event; its `Status` as an integer.
        cause, culprit: The `Cause` of a failure as an integer, and the component to blame, or -1.
        message: How many systems failed, and why the first did; or else the library's note, if it has one.
        messages: By the number of each system that failed, why it did.
        t_events, y_events: For each event function, its times, of shape (k, systems), and its states, of
            shape (n, systems, k), padded with NaN; or None.
        terminal_event: The event that ended a system's run, or -1.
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
    t_span: Iterable[ArrayLike],
    y0: ArrayLike,
    params: ArrayLike | None = None,
    *,
    t_eval: ArrayLike | None = None,
    events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
    args: Iterable[Any] | None = None,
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
        t_span: The first and the last time, in either order. Each may have one value for each system.
        y0: The initial values, of shape (n, systems), or (n,) if they are shared.
        params: The parameters, of shape (p, systems), or (systems,) if there is one.
        t_eval: Output times, in the order of the run; or of shape (k, systems), padded with NaN.
        events, args: As for `solve_ivp`. With events, a handler or stop times for each system, all functions
            are written for one system, and are traced unless they cannot be, or jit is false.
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
        tstops: As `t_eval`. Shared ones need a trace, or `vectorized` false.
        handler, stop_at_ends: As for `solve_ivp`.
        lband, uband: In the place of `jac_sparsity`, without `jac`.
        index, n_steps, step_control, diagonal_iterations, rhs_cost, jac_cost: As for
            `solve_ivp`, if `vectorized` is false. So are a linear_solver given by name, sensitivities,
            sensitivity_control, jac_params, param_indices, param_scales and dy0_dp, which may have the
            shape (n, p, systems).

    Raises:
        TypeError: For any other option of `solve_ivp`.
    """
    with _real_only():
        default = fun.params if isinstance(fun, Model) else None
        members, t0, t_end, times = gather(t_span, y0, params, default, t_eval, first_step, options)
        options |= {
            name: None
            for what, name in ((STOP_TIMES, "tstops"), (SENSITIVITIES, "dy0_dp"))
            if what in members.own
        }
        functions = [] if events is None else list(events) if isinstance(events, Iterable) else [events]
        n, p = members.states.shape[1], members.parameters.shape[1]
        task = Task(fun, t0, t_end, times, n, p, vectorized, options, arguments(args), functions)
        result = _solve_by_any_means(task, (members, executor, chunk_size, progress))
    if t_eval is None:
        result.update(t_eval=None, y_eval=None)
    return result


def _solve_by_any_means(task: Task, inputs: tuple[Any, ...]) -> EnsembleResult:
    members, is_asked = inputs[0], wants_jit(task.options, False)
    if isinstance(task.fun, Model):
        return _solve(beside_model(task, members), *inputs)
    is_interrupted = bool(task.events) or task.options.get("handler") is not None or STOP_TIMES in members.own
    model, refusal = None, None
    if is_asked or (is_interrupted and task.options.get("jit") is None):
        try:
            model = traced(task, members)
        except Untraceable as error:
            refusal = error.with_traceback(None)
    if model and model is not task:
        result = _solve(model, *inputs)
        raise_for_members(task, model.fun, members.parameters, result.code, result.t_last, result.y)
        return result
    if is_interrupted and not pointer_of(task.fun):
        task = task._replace(vectorized=False)
    with instead_of_trace(refusal, task.fun, task.n) if refusal and is_asked else nullcontext():
        return _solve_by_callbacks(task, inputs)


def _solve_by_callbacks(task: Task, inputs: tuple[Any, ...]) -> EnsembleResult:
    if task.vectorized and task.options.get("jit") and not _suits_lanes(task, inputs[0]):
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


def _count_values(task: Task, members: Members) -> tuple[int, ...]:
    """Of each event function, by a call for the first member."""
    if not len(members.steps):
        return (1,) * len(task.events)
    t = members.own[START].item(0) if START in members.own else task.t0
    point = t, members.states[0].copy(), members.parameters[0].copy(), *task.args
    return tuple(1 if pointer_of(g) else max(np.size(g(*point)), 1) for g in task.events)


def _solve(task: Task, members: Members, executor: Any, chunk_size: Any, progress: bool) -> EnsembleResult:
    task = task._replace(event_counts=task.event_counts or _count_values(task, members))
    ensemble, systems = Ensemble(task), len(members.steps)
    ensemble.solve(members.part(slice(0)))  # refuses bad settings before any work

    if chunk_size is not None:
        size = integer("chunk_size", chunk_size, 1)
    elif executor is None and not progress:
        size = LARGEST_CHUNK
    else:
        size = min(max(-(-systems // CHUNKS), SMALLEST_CHUNK), LARGEST_CHUNK)

    def inputs(first: int) -> Members:
        return members.part(slice(first, first + size))

    firsts = range(0, systems, size)
    if executor is None:
        chunks = ((first, ensemble.solve(inputs(first))) for first in firsts)
    else:
        chunks = run_on(
            executor,
            task._replace(times=np.empty(len(task.times))) if task.times.ndim == 2 else task,
            firsts,
            inputs,
        )
    with closing(chunks):
        return _collect(chunks, ensemble, systems, Progress() if progress else None)


def _suits_lanes(task: Task, members: Members) -> bool:
    """Asks the library, before anything is compiled. A mistake in the options comes up again afterwards."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plain = Ensemble(task._replace(options={**task.options, "jit": False}))
        plain.solve(members.part(slice(0)))
    except ValueError:
        return False
    return True


def _collect(
    chunks: Iterator[tuple[int, Chunk]], ensemble: Ensemble, systems: int, bar: Progress | None
) -> EnsembleResult:
    task = ensemble.task
    columns = np.empty((task.n, ensemble.columns, systems, len(task.times) + 1))
    y = np.empty((task.n, systems))
    y_eval = np.empty((task.n, systems, len(task.times)))
    reports = np.empty(systems, REPORT)
    causes = np.empty((2, systems), np.int32)
    messages, events = {}, {}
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
            messages.update({first + k: text for k, text in chunk.messages.items()})
            if chunk.events:
                events[first] = chunk.events[0] + first, *chunk.events[1:]
            if chunk.note:
                note = f"\nnote: {chunk.note}"
            done += len(chunk.y)
            if bar is not None:
                bar.show(done / systems, f"{done} of {systems} systems")
    finally:
        if bar is not None:
            bar.close()

    failed = np.flatnonzero(reports["status"])
    message = "Every system reached the end of the interval." + note
    if failed.size:
        reason = messages[failed[0]]
        message = f"{failed.size} of {systems} systems failed; the first is system {failed[0]}: {reason}"
    return EnsembleResult(
        y=y,
        success=reports["status"] == 0,
        code=reports["status"],
        cause=causes[0],
        culprit=causes[1],
        message=message,
        messages=dict(sorted(messages.items())),
        terminal_event=reports["event"],
        **pad_events([events[first] for first in sorted(events)], sum(task.event_counts), systems, task.n)
        if task.events
        else {"t_events": None, "y_events": None},
        compiled="trace" if isinstance(task.fun, Model) else "numba" if ensemble.jit else None,
        t_last=reports["t"],
        next_step=reports["h"],
        t_eval=task.times,
        y_eval=y_eval,
        **{name: columns[:, which, :, -1] for name, which in ensemble.sensitivities.items()},
        **{f"{name}_eval": columns[:, which, :, :-1] for name, which in ensemble.sensitivities.items()},
        **{name: reports["counts"][:, counter] for name, counter in COUNTERS.items()},
    )
