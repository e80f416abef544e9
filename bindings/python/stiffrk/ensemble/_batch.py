"""Mirrors ensemble.h, and solves one chunk of an ensemble."""

import contextvars
import functools
import math
import threading
from collections.abc import Callable, Sequence
from ctypes import CFUNCTYPE, byref, c_int, c_int32, c_void_p
from typing import Any, NamedTuple

import numpy as np

from .._inputs import REAL, Array, address, assign, integer, vector, view
from .._library import JACOBIAN_FN, VECTOR_FN, Status, declare, lib, released
from ..native._callbacks import (
    JACOBIAN_SIGNATURE,
    REFUSE,
    VECTOR_SIGNATURE,
    Guard,
    Refusal,
    compiled,
    pointer_of,
)
from ..native._handle import EXCEPTIONS, Handle, in_python_terms
from ..native._matrices import compressed, entries, full, is_sparse, pattern_of, positions
from ..native._options import apply_options
from ..native._sensitivities import selection
from ..numba._block import CannotCompile
from ..numba._frozen import is_jitted
from ..numba._jit import Jit, wants_jit
from ..tracing._model import Model
from ..tracing._options import without_derivatives
from ._columns import watched
from ._interruptions import read_events, set_events, set_handler
from ._members import END, SENSITIVITIES, START, STOP_TIMES, TIMES, Members

ENSEMBLE_SIGNATURES = {
    "ensemble_create": "p:iip",
    "ensemble_destroy": "v:p",
    "ensemble_cause": "i:plp",
    "ensemble_get_events": "i:pllppp",
    "ensemble_member_message": "s:pl",
    "ensemble_set_own": "i:pillp",
    "ensemble_model": "p:p",
    "ensemble_set_batch": "i:pppp",
    "ensemble_set_batch_size": "i:pi",
    "ensemble_set_pivot_order": "i:pp",
    "ensemble_set_sparse_batch": "i:pppppp",
    "ensemble_set_threads": "i:pi",
    "ensemble_solve_sensitivities": "i:pddlppplppp",
    "ensemble_stop": "v:p",
}
declare(ENSEMBLE_SIGNATURES)

REPORT = np.dtype([("h", "f8"), ("t", "f8"), ("status", "i4"), ("event", "i4"), ("counts", "i8", 13)])
BATCH_FN = CFUNCTYPE(c_int, c_int32, c_int32, *[c_void_p] * 6)
BATCH_SIGNATURE = (
    "int (int32_t count, int32_t ld, const double* t, const double* y, const double* params, double* result, "
    "void* codes, void* user)"
)
#: An ensemble takes all other options of solve_ivp.
REFUSED = (
    "batch",
    "concurrent_callbacks",
    "adjoint",
    "adjoint_memory",
    "observer",
    "dfdt",
    "jvp",
    "preconditioner",
    "complex_shifts",
)
KEYWORDS = ("method", "t_eval", "events", "args", "vectorized", "executor", "chunk_size", "progress")
#: A call of NumPy costs as much as a thousand multiplications, so Python callbacks get this many systems.
BATCH_SIZE = 2048
#: How often a compiled run is looked in on, for Ctrl-C and for exceptions.
POLL_SECONDS = 0.02

#: Of a result for one system: f, the values of a pattern, or a full Jacobian.
Shape = tuple[int, ...]


class Task(NamedTuple):
    """What the chunks of an ensemble share."""

    fun: Any
    t0: float
    t_end: float
    times: Array
    n: int
    p: int
    vectorized: bool
    options: dict[str, Any]
    args: tuple[Any, ...] = ()
    events: Sequence[Any] = ()
    event_counts: tuple[int, ...] = ()  # of the values of each
    for_one_system: tuple[str, ...] = ()  # the names of @njit functions that were found not to take columns


class Chunk(NamedTuple):
    """The library's arrays, with a row for each system."""

    y: Array
    values: Array
    reports: Array
    causes: Array  # one row of causes, and one of culprits
    note: str
    sensitivities: Array  # for each output time and the end, each column and each variable
    messages: dict[int, str]
    events: tuple[Array, ...]


def _batch_callback(name: str, function: Any, shape: Shape, task: Task, guard: Guard) -> Any:
    n, label = task.n, f"the result of {name}"

    @functools.cache
    def rows(start: int, ld: int, count: int) -> Array:
        return view(start, count * ld).reshape(count, ld)

    def body(count: int, ld: int, t: int, y: int, params: int, result: int, codes: int, _: int) -> None:
        target = rows(result, ld, math.prod(shape)).reshape(*shape, ld).swapaxes(0, -2)
        # A refusal does not say which systems are to blame, so the halves are tried, down to single ones.
        parts = [slice(0, count)]
        while parts:
            part = parts.pop()
            try:
                value = function(
                    rows(t, ld, 1)[0, part].copy(),
                    rows(y, ld, n)[:, part].copy(),
                    rows(params, ld, task.p)[:, part].copy(),
                    *task.args,
                )
            except Refusal:
                if (middle := (part.start + part.stop) // 2) > part.start:
                    parts += slice(part.start, middle), slice(middle, part.stop)
                else:
                    view(codes, count, np.dtype(np.int32))[part] = REFUSE
            else:
                assign(label, target[..., part], value)

    return guard.wrap(BATCH_FN, body)


def _single_callback(name: str, function: Any, shape: Shape, task: Task, guard: Guard, skipped: int) -> Any:
    """The user's parameters follow `skipped` others."""
    n = task.n

    def call(t: float, y: int, params: int) -> Any:
        return function(
            t,
            view(y, n).copy(),
            view(params, skipped + task.p)[skipped:].copy() if task.p else np.empty(0),
            *task.args,
        )

    def values(t: float, y: int, result: int, params: int) -> None:
        view(result, shape[0])[:] = vector(f"the result of {name}", call(t, y, params), shape[0])

    def jacobian(t: float, y: int, matrix: int, ld: int, params: int) -> None:
        view(matrix, n * ld).reshape(n, ld).T[:n] = full("the result of jac", call(t, y, params), n, REAL)

    return guard.wrap(VECTOR_FN, values) if len(shape) == 1 else guard.wrap(JACOBIAN_FN, jacobian)


def _refuse_what_cannot_be_shared(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name in REFUSED:
            raise TypeError(f"{name} is given, but solve_ensemble does not take it")
        if name in ("mass", "linear_solver") and callable(value) and not is_sparse(value):
            raise TypeError(f"{name} is a function, which solve_ensemble does not take")


def _to_compile(task: Task, shares_user: bool) -> tuple[str, ...]:
    """By default, the @njit functions that get one system. Python would run the same code on copies."""
    if wants_jit(task.options, shares_user):
        if task.args:
            raise CannotCompile("in an ensemble it takes no args")
        return "fun", "jac"
    if task.options.get("jit") is not None or shares_user or task.args:
        return ()
    if task.vectorized:
        return task.for_one_system
    functions = {"fun": task.fun, "jac": task.options.get("jac")}
    return tuple(name for name, function in functions.items() if is_jitted(function))


def _has_own_events(fun: Any) -> bool:
    return isinstance(fun, Model) and bool(fun._events)


def _needs_address(task: Task) -> bool:
    """A handler in Python tells its member by the address of its parameters, so there must be one."""
    return not task.p and task.options.get("handler") is not None


class _Stops:
    """The stop times of the chunk in hand. It does not keep the handle."""

    first = distance = 0  # the address of the first row of parameters, and the bytes to the next
    times: Any = None

    def __call__(self, user: int) -> Any:
        return self.times[(user - self.first) // self.distance] if self.times.ndim == 2 else self.times


def _pattern(options: dict[str, Any], n: int) -> Array | None:
    sparsity, lower, upper = map(options.get, ("jac_sparsity", "lband", "uband"))
    if lower is not None or upper is not None:
        if sparsity is not None or options.get("jac") is not None:
            raise TypeError(
                "lband or uband is given, which in an ensemble go with neither jac nor jac_sparsity"
            )
        sparsity = np.triu(np.tri(n, k=integer("uband", upper or 0, 0)), -integer("lband", lower or 0, 0))
    if sparsity is None:
        return None
    if isinstance(sparsity, str):
        raise TypeError(f"jac_sparsity is {sparsity!r:.80}, but solve_ensemble takes only a matrix")
    return pattern_of(positions(entries("jac_sparsity", sparsity, n, REAL), n))


class Ensemble(Handle):
    """Owns an ensemble. As a `Handle` it stands for the ensemble's model, so that the same setters apply."""

    jit: Jit | None = None
    refused = REFUSED
    _ensemble: int | None = None

    def __init__(self, task: Task) -> None:
        self.task, options = task, task.options
        self.n = self.size = task.n
        self.dtype, self.guard, self._kept = REAL, Guard(options.get("recoverable")), []
        self.in_lanes, self.sensitivities = task.vectorized, {}
        self._stops = _Stops()
        if isinstance(task.fun, Model):
            self._create_from(task.fun)
        else:
            self._create()
        if task.events:
            set_events(self, list(task.events), task.event_counts, _has_own_events(task.fun))
        if options.get("handler") is not None:
            set_handler(self, options["handler"], self._stops)

    def arguments(self) -> Callable[[int], tuple[Any, ...]]:
        """A handler may change the member's own copy of its parameters."""
        skipped, count, args = self._skipped, self.task.p, self.task.args
        return lambda user: (view(user, skipped + count)[skipped:] if count else np.empty(0), *args)

    def _apply(self, fun: Any, options: dict[str, Any]) -> None:
        params = self.keep(np.zeros(self.task.p))  # each member's own take their place
        apply_options(self, fun, options.get("method", "auto"), params, options | {"handler": None}, KEYWORDS)

    def _create(self) -> None:
        task, options = self.task, self.task.options
        _refuse_what_cannot_be_shared(options)
        # Without the lanes a callback's user pointer is that of its parameters, so the address of the block
        # of `Jit` travels in front of them.
        functions = task.fun, *task.events, *map(options.get, ("jac", "jac_params", "handler"))
        if task.args and any(map(pointer_of, functions)):
            raise ValueError("args is given, but in an ensemble compiled callbacks take only params")
        shares_user = not task.vectorized and any(map(pointer_of, functions))
        self._to_compile = _to_compile(task, shares_user)
        self._skipped = int((bool(self._to_compile) and not task.vectorized) or _needs_address(task))
        if self._to_compile:
            self.jit = Jit((), task.n, REAL, self.guard)
            self.jit.serve_ensemble(task.vectorized, task.p)
            self.jit.horizon = task.t_end
        self.in_python: set[str] = set()
        f = self._callback("fun", task.fun, (task.n,))
        pattern = _pattern(options, task.n)
        shape = (task.n, task.n) if pattern is None else (pattern.size,)
        jac = None if options.get("jac") is None else self._callback("jac", options["jac"], shape)
        self._ensemble = lib.stiffrk_ensemble_create(
            task.n, self._skipped + task.p, None if task.vectorized else f
        )
        if not self._ensemble:
            raise MemoryError(f"cannot make an ensemble of {task.n} equations")
        self.handle = lib.stiffrk_ensemble_model(self._ensemble)
        self._set_callbacks(f, jac, pattern)
        if self.in_python and pattern is None:
            # With one order for all, systems of different sparsity still share their calls.
            order = np.arange(task.n, dtype=np.int32).tobytes()
            self.check(lib.stiffrk_ensemble_set_pivot_order(self._ensemble, order))
        if self.in_python:
            self.check(lib.stiffrk_ensemble_set_batch_size(self._ensemble, BATCH_SIZE))

        self.is_compiled = "fun" not in self.in_python
        self._apply(task.fun, options)

    def _create_from(self, model: Model) -> None:
        """The library chooses between the lanes and one system at a time."""
        task, options = self.task, without_derivatives(self.task.options)
        _refuse_what_cannot_be_shared(options)
        self._skipped, self.is_compiled, self.in_lanes = int(_needs_address(task)), True, False
        self._ensemble = lib.stiffrk_ensemble_create_from_model(model._compiled.handle, self._skipped)
        if not self._ensemble:
            raise MemoryError(f"cannot make an ensemble of {task.n} equations")
        self.handle = lib.stiffrk_ensemble_model(self._ensemble)
        if not task.vectorized and options.get("consistency") is None and options.get("index") is None:
            options = options | {"consistency": "check"}
        self._apply(model, options)

    def set_threads(self, count: int) -> None:
        """They share out the members, and not the work of one."""
        self.check(lib.stiffrk_ensemble_set_threads(self._ensemble, count))
        self.guard.has_threads = True

    def __del__(self, destroy: Any = lib.stiffrk_ensemble_destroy) -> None:
        destroy(self._ensemble)

    def _set_callbacks(self, f: Any, jac: Any, pattern: Array | None) -> None:
        places = () if pattern is None else compressed(pattern, self.n)
        if self.task.vectorized:
            setter = lib.stiffrk_ensemble_set_sparse_batch if places else lib.stiffrk_ensemble_set_batch
            self.check(setter(self._ensemble, f, *places, jac, self.jit and self.jit.address))
        else:
            setter = lib.stiffrk_set_sparse_jacobian if places else lib.stiffrk_set_dense_jacobian
            self.check(setter(self.handle, *places, jac))

    def _callback(self, name: str, function: Any, shape: Shape) -> Any:
        single_signature = VECTOR_SIGNATURE if len(shape) == 1 else JACOBIAN_SIGNATURE
        pointer = compiled(name, function, BATCH_SIGNATURE if self.task.vectorized else single_signature)
        if pointer is not None:
            return self.keep(pointer)
        task, call = self.task, self.guard.refusing(function)
        single = self.keep(_single_callback(name, call, shape, task, self.guard, self._skipped))
        if name in self._to_compile:
            try:
                if name == "jac" and len(shape) == 1:
                    return self.front("values", [function], single, *shape)
                return self.front("fun" if name == "fun" else "matrix", [function], single)
            except CannotCompile:
                if task.vectorized or task.options.get("jit"):
                    raise
        self.in_python.add(name)
        if not task.vectorized:
            return single
        if is_jitted(function) and task.options.get("jit") is None and not task.args:
            call = watched(name, function, call, shape)
        return self.keep(_batch_callback(name, call, shape, task, self.guard))

    def _run_aside(self, run: Callable[[], int]) -> int:
        """Compiled code heeds neither Ctrl-C nor the guard. So it gets a thread, and this one keeps watch."""
        outcome: list[int] = []
        errors, done, given_up = self.guard.errors, threading.Event(), False

        def work() -> None:
            try:
                outcome.append(Status.STOPPED if given_up else run())
            except BaseException as error:
                errors.append(error)
            finally:
                done.set()

        thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
        try:
            thread.start()
            while not done.wait(POLL_SECONDS) and not errors:
                pass
        finally:
            given_up = True
            while thread.ident and not done.is_set():
                lib.stiffrk_ensemble_stop(self._ensemble)
                done.wait(POLL_SECONDS)
        return outcome[0] if outcome else Status.STOPPED

    def _set_own(self, members: Members, times: Array) -> None:
        """`times` are the output times, with a row for each member if they have their own."""
        own = members.own | ({TIMES: times} if times.ndim == 2 else {})
        if SENSITIVITIES in own and "dy_dp" in self.sensitivities:
            rows = own[SENSITIVITIES][:, selection(self.task.options, self.task.p)]
            unit = np.eye(self.columns - rows.shape[1], self.n)
            own[SENSITIVITIES] = np.concatenate(
                [rows, np.broadcast_to(unit, (len(rows), *unit.shape))], axis=1
            )
        elif SENSITIVITIES in own:
            raise ValueError("dy0_dp is given, but needs sensitivities=True")
        for what, values in own.items():
            length = math.prod(values.shape[1:])
            self.check(
                lib.stiffrk_ensemble_set_own(
                    self._ensemble, what, len(values), length, values.tobytes() or bytes(8)
                )
            )

    def _output_times(self, members: Members) -> tuple[Array, Array | None]:
        """For sensitivities, each member's end follows, and stands in for the times that a mask shows to be
        beyond it.
        """
        task = self.task
        times = members.own.get(TIMES, task.times)
        if not self.columns or (times.ndim == 1 and not members.own.keys() & {START, END}):
            return np.append(times, task.t_end) if self.columns else times, None
        ends = members.own.get(END, np.full(len(members.steps), task.t_end))[:, None]
        is_beyond = ~((ends - times) * math.copysign(1, task.t_end - task.t0) >= 0)
        return np.hstack([np.where(is_beyond, ends, times), ends]), is_beyond

    def solve(self, members: Members) -> Chunk:
        task, count = self.task, len(members.steps)
        y, rows = np.array(members.states, order="C"), np.empty((count, self._skipped + task.p))
        rows[:, : self._skipped] = self.jit.address if self.jit else 0
        rows[:, self._skipped :] = members.parameters
        self._stops.first, self._stops.distance = address(rows), rows.strides[0]
        self._stops.times = members.own.get(STOP_TIMES, self.stop_times)
        times, is_beyond = self._output_times(members)
        self._set_own(members, times)
        values = np.empty((count, times.shape[-1], task.n))
        sensitivities = np.empty((count, times.shape[-1], self.columns, task.n))
        reports = np.zeros(count, REPORT)
        reports["h"] = members.steps
        if self.jit and count:
            with self.guard:
                for k in {0, count - 1}:
                    self.jit.compare(
                        members.own[START].item(k) if START in members.own else task.t0,
                        y[k],
                        address(rows[k]),
                    )

        def run() -> int:
            with self.guard:
                return released.stiffrk_ensemble_solve_sensitivities(
                    self._ensemble,
                    task.t0,
                    task.t_end,
                    count,
                    address(y),
                    address(rows),
                    address(reports),
                    times.shape[-1],
                    times.tobytes(),
                    address(values),
                    address(sensitivities),
                )

        status = self._run_aside(run) if count and self.is_compiled else run()
        self.guard.raise_held()
        if status and not reports["status"].any():
            message = (
                self.message().replace("times[", "t_eval[").replace("a batch callback", "vectorized=True")
            )
            raise EXCEPTIONS.get(status, RuntimeError)(
                message.replace("the ordinary one", "vectorized=False")
            )
        if (reports["status"] == Status.OUT_OF_MEMORY).any():
            raise MemoryError("memory ran out")
        causes = np.tile(np.array([[0], [-1]], np.int32), count)
        culprit, messages = c_int32(), {}
        for k in np.flatnonzero(reports["status"]).tolist():
            causes[:, k] = lib.stiffrk_ensemble_cause(self._ensemble, k, byref(culprit)), culprit.value
            messages[k] = in_python_terms(
                lib.stiffrk_ensemble_member_message(self._ensemble, k).decode(errors="replace")
            )
        if is_beyond is not None:
            values[:, :-1][is_beyond] = sensitivities[:, :-1][is_beyond] = np.nan
        note = "" if messages else self.message().partition(": ")[2].replace("stiffrk_set_", "")
        events = read_events(self._ensemble, reports, task.n) if task.events else ()
        return Chunk(y, values[:, : len(task.times)], reports, causes, note, sensitivities, messages, events)
