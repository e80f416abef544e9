"""Mirrors ensemble.h, and solves one chunk of an ensemble."""

import contextvars
import functools
import math
import threading
from collections.abc import Callable
from ctypes import CFUNCTYPE, byref, c_int, c_int32, c_void_p
from typing import Any, NamedTuple

import numpy as np

from .._inputs import REAL, Array, address, assign, vector, view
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
from ..native._handle import EXCEPTIONS, Handle
from ..native._matrices import compressed, entries, full, is_sparse, pattern_of, positions
from ..native._options import apply_options
from ..numba._block import CannotCompile
from ..numba._frozen import is_jitted
from ..numba._jit import Jit, wants_jit
from ..tracing._model import Model
from ..tracing._options import without_derivatives
from ._columns import watched

ENSEMBLE_SIGNATURES = {
    "ensemble_create": "p:iip",
    "ensemble_destroy": "v:p",
    "ensemble_cause": "i:plp",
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
    "handler",
    "observer",
    "stop_at_ends",
    "lband",
    "uband",
    "jac_params",
    "dfdt",
    "jvp",
    "preconditioner",
    "complex_shifts",
)
KEYWORDS = ("method", "t_eval", "vectorized", "executor", "chunk_size", "progress")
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
    for_one_system: tuple[str, ...] = ()  # the names of @njit functions that were found not to take columns


class Chunk(NamedTuple):
    """The library's arrays, with a row for each system, and why the first that failed did, or a note."""

    y: Array
    values: Array
    reports: Array
    causes: Array  # one row of causes, and one of culprits
    reason: str
    sensitivities: Array  # for each output time and the end, each column and each variable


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
            t, view(y, n).copy(), view(params, skipped + task.p)[skipped:].copy() if task.p else np.empty(0)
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
    tstops: Any = options.get("tstops")
    rows = tstops if isinstance(tstops, (list, tuple)) else ()
    if any(map(np.ndim, rows)) or np.ndim(tstops) > 1:
        raise ValueError(
            f"tstops is {tstops!r:.80} but must be one flat list of times, which all systems share; "
            "give every time at which any of them jumps"
        )


def _to_compile(task: Task, shares_user: bool) -> tuple[str, ...]:
    """By default, the @njit functions that get one system. Python would run the same code on copies."""
    if wants_jit(task.options, shares_user):
        return "fun", "jac"
    if task.options.get("jit") is not None or shares_user:
        return ()
    if task.vectorized:
        return task.for_one_system
    functions = {"fun": task.fun, "jac": task.options.get("jac")}
    return tuple(name for name, function in functions.items() if is_jitted(function))


def _pattern(sparsity: Any, n: int) -> Array:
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
        _refuse_what_cannot_be_shared(options)
        if isinstance(task.fun, Model):
            self._create_from(task.fun)
            return

        # Without the lanes a callback's user pointer is that of its parameters, so the address of the block
        # of `Jit` travels in front of them.
        shares_user = not task.vectorized and any(map(pointer_of, (task.fun, options.get("jac"))))
        self._to_compile = _to_compile(task, shares_user)
        self._skipped = 1 if self._to_compile and not task.vectorized else 0
        if self._to_compile:
            self.jit = Jit((), task.n, REAL, self.guard)
            self.jit.serve_ensemble(task.vectorized, task.p)
            self.jit.horizon = task.t_end
        self.in_python: set[str] = set()
        f = self._callback("fun", task.fun, (task.n,))
        pattern = None if options.get("jac_sparsity") is None else _pattern(options["jac_sparsity"], task.n)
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
        params = self.keep(np.zeros(task.p))  # each member's own take their place
        apply_options(self, task.fun, options.get("method", "auto"), params, options, KEYWORDS)

    def _create_from(self, model: Model) -> None:
        """The library chooses between the lanes and one system at a time."""
        task, options = self.task, without_derivatives(self.task.options)
        self._skipped, self.is_compiled, self.in_lanes = 0, True, False
        self._ensemble = lib.stiffrk_ensemble_create_from_model(model._compiled.handle, self._skipped)
        if not self._ensemble:
            raise MemoryError(f"cannot make an ensemble of {task.n} equations")
        self.handle = lib.stiffrk_ensemble_model(self._ensemble)
        if not task.vectorized and options.get("consistency") is None and options.get("index") is None:
            options = options | {"consistency": "check"}
        params = self.keep(np.zeros(task.p))
        apply_options(self, model, options.get("method", "auto"), params, options, KEYWORDS)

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
        if is_jitted(function) and task.options.get("jit") is None:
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

    def solve(self, states: Array, parameters: Array, steps: Array) -> Chunk:
        """The arguments have a column for each system."""
        task, count = self.task, len(steps)
        y, rows = np.array(states.T, order="C"), np.empty((count, self._skipped + task.p))
        rows[:, : self._skipped] = self.jit.address if self.jit else 0
        rows[:, self._skipped :] = parameters.T
        times = np.append(task.times, task.t_end) if self.columns else task.times
        values = np.empty((count, len(times), task.n))
        sensitivities = np.empty((count, len(times), self.columns, task.n))
        reports = np.zeros(count, REPORT)
        reports["h"] = steps
        if self.jit and count:
            with self.guard:
                for k in {0, count - 1}:
                    self.jit.compare(task.t0, y[k], address(rows[k]))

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
                    len(times),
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
        culprit = c_int32()
        for k in np.flatnonzero(reports["status"]).tolist():
            causes[:, k] = lib.stiffrk_ensemble_cause(self._ensemble, k, byref(culprit)), culprit.value
        return Chunk(
            y, values[:, : len(task.times)], reports, causes, self.message().partition(": ")[2], sensitivities
        )
