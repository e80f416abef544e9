"""Owns a handle of the C API, and everything that must live as long as it does."""

import ctypes
import math
import struct
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from . import _library
from ._inputs import NO_VALUES, REAL, Array, address, sequence, vector, view
from ._library import BATCH_RHS_FN, VECTOR_FN, lib, released
from .native import _callbacks, _rhs
from .native._algebra import set_algebra
from .native._callbacks import BATCH_RHS_SIGNATURE, VECTOR_SIGNATURE, Guard, Views, any_compiled, compiled
from .native._handle import Handle
from .native._implicit import RESIDUAL_SIGNATURE, residual_callback, set_derivatives
from .native._jacobian import PatternOutgrown, set_jacobian
from .native._options import ALGEBRA_OPTIONS, JACOBIAN_OPTIONS, apply_options
from .numba._jit import Jit
from .tracing import _options as model_options
from .tracing._compiled import Compiled
from .tracing._model import Model
from .tracing._tracer import MOST_VARIABLES_IN_FULL, Tracer

#: Stands in for an infinite end of the interval.
FAR = 1e300
#: With a Python f and up to this many variables, the library's share of the time is too short to be worth
#: letting go of the GIL between callbacks.
MOST_VARIABLES_UNDER_GIL = 32

COUNTERS = {
    "nfev": _library.COUNT_RHS,
    "njev": _library.COUNT_JACOBIANS,
    "nlu": _library.COUNT_FACTORIZATIONS,
    "nsteps": _library.COUNT_STEPS,
    "naccept": _library.COUNT_ACCEPTED,
    "nreject": _library.COUNT_REJECTED,
    "nsolve": _library.COUNT_SOLVES,
    "nfev_extra": _library.COUNT_EXTRA_RHS,
    "nliter": _library.COUNT_LINEAR_ITERATIONS,
    "nprec": _library.COUNT_PRECONDITIONER,
}
ALL_COUNTERS = _library.COUNT_ROSENBROCK_STEPS + 1
_Counts = ctypes.c_int64 * ALL_COUNTERS
_unpack_counts = struct.Struct(f"{ALL_COUNTERS}q").unpack


class Solver(Handle):
    """Makes a handle from the arguments of solve_ivp, runs it, and reads its results."""

    jit: Jit | None = None
    model: Compiled | None = None
    tracer: Tracer | None = None
    event_counts: tuple[int, ...] = ()  # of the values of the event functions, if the model holds them
    _earlier_counts: Any = None
    has_started = False

    def __init__(
        self,
        fun: Any,
        t0: float,
        t_end: float,
        y0: Any,
        method: Any,
        options: dict[str, Any],
        args: tuple[Any, ...] = (),
        vectorized: bool = False,
        other_names: Collection[str] = (),
        yp0: Any = None,
        source: Model | Tracer | None = None,
    ) -> None:
        """`other_names` are the caller's own keywords, which a misspelt option may have meant.

        With `yp0`, fun is F(t, y, y'). With a `source`, the library gets its model in the place of fun.
        """
        self.y0 = y0 = sequence("y0", y0, None)
        self.n = n = len(y0)
        self.dtype = y0.dtype
        self.size = (n if y0.dtype is REAL else 2 * n) or 1
        self.t0 = t0
        self.aim_at(t_end)
        if isinstance(source, Model):
            options = model_options.beside(source, options, n, yp0 is not None, bool(args))
            self.model = source._compiled
        elif source:
            self.tracer, self.model = source, source.model
        params = NO_VALUES
        if options.get("params") is not None:
            params = (
                self.tracer.equations.args[0] if self.tracer else sequence("params", options["params"]).copy()
            )
            if args and options.get("sensitivities") and any_compiled((fun, *options.values())):
                raise ValueError("args is given, but for sensitivities compiled callbacks take only params")
            args = (params, *args)
        if yp0 is not None:
            self.yp0 = vector("yp0", yp0, n, y0.dtype)
        self.args, self.params, self._counts = args, params, _Counts()
        self.sensitivities = {}
        self.guard = Guard(options.get("recoverable"))
        self.states = Views(n, y0.dtype)

        self._kept = []
        self.layout = {}
        if self.model:
            options = self._create_from(self.model, params, options)
        elif self.yp0 is None:
            self._create(fun, options, vectorized)
        else:
            self._create_implicit(fun, options, self.yp0)
        if self.jit:
            options = self.jit.watch(options)

        apply_options(self, fun, method, params, options, other_names)
        if n and not options.keys().isdisjoint(JACOBIAN_OPTIONS):
            (set_jacobian if self.yp0 is None else set_derivatives)(self, *map(options.get, JACOBIAN_OPTIONS))
        if n and not ALGEBRA_OPTIONS.isdisjoint(options):
            set_algebra(self, options, any(options.get(name) is not None for name in JACOBIAN_OPTIONS))

    def _create_from(self, model: Compiled, params: Array, options: dict[str, Any]) -> dict[str, Any]:
        """Makes the handle, and returns the options that are left to apply."""
        if self.dtype is not REAL or options.get("batch"):
            raise ValueError("fun is a Model, which takes neither a complex y0 nor batch")
        if len(params) != model.graph.parameters:
            raise ValueError(
                f"params has {len(params)} values but must have {model.graph.parameters}, as the model has"
            )
        user = (
            self.keep(_callbacks.user_data(self.args))
            if self.args and any_compiled(options.values())
            else None
        )
        self.is_compiled, self.calls = True, released
        self.handle = lib.stiffrk_create_from_model(model.handle, user)
        if not self.handle:
            raise MemoryError(f"cannot make a solver for {self.n} equations")
        if self.tracer or "events" not in options:
            self.event_counts = model.graph.event_counts
        if len(params):
            self.check(lib.stiffrk_set_parameters(self.handle, len(params), address(params), None), "params")
        if self.yp0 is not None:
            _refuse_for_residual(options, ("mass", "jvp"))
            self.check(lib.stiffrk_set_initial_slope(self.handle, self.yp0.tobytes()), "yp0")
        if options.get("jvp") is not None:
            self.check(lib.stiffrk_set_jacobian_product(self.handle, None))
        self.detects_pattern = isinstance(options.get("jac_sparsity"), str)
        if self.tracer and self.tracer.equations.may_change:
            self._leave_room_in_jacobian(options)
        options = model_options.without_derivatives(options)
        return self.tracer.follow(self, options, self.horizon(self.t0)) if self.tracer else options

    def _leave_room_in_jacobian(self, options: dict[str, Any]) -> None:
        """A handler may change a constant from zero, and so give J new entries."""
        if (
            options.get("jac_sparsity") is None
            and options.get("jvp") is None
            and options.get("linear_solver") not in ("klu", "gmres")
            and self.n <= MOST_VARIABLES_IN_FULL
        ):
            self.check(lib.stiffrk_set_dense_jacobian(self.handle, None))

    def _create(self, fun: Any, options: dict[str, Any], vectorized: bool) -> None:
        """Makes the handle, with the callbacks for fun and their user pointer."""
        n, args = self.n, self.args
        batch = bool(n and options.get("batch"))
        if batch and vectorized:
            raise ValueError(
                "batch and vectorized are both true, but fun can take its points in only one way"
            )
        if options.get("jit") and (batch or vectorized):
            name = "batch" if batch else "vectorized"
            raise ValueError(f"jit and {name} are both true, but jit needs a fun that takes one point")
        f = compiled("fun", fun, BATCH_RHS_SIGNATURE if batch else VECTOR_SIGNATURE) if n else None
        shares_user = bool(args and (f or any_compiled(options.values())))
        user = _callbacks.user_data(args) if shares_user else None
        if n and (jit := Jit.if_wanted(fun, options, args, shares_user, n, self.dtype, self.guard)):
            self.jit, user = jit, jit.address

        self.is_compiled = f is not None
        several = None
        if not n:  # the library gets one idle variable
            f = self.guard.wrap(VECTOR_FN, lambda t, y, dydt, user: view(dydt, 1).fill(0))
        elif f is None and batch:
            f = BATCH_RHS_FN(_rhs.many_points(fun, args, self.states, self.guard))
        elif f is None and vectorized:
            single, many = _rhs.vectorized(fun, args, self.states, self.guard)
            f, several = VECTOR_FN(single), BATCH_RHS_FN(many) if options.get("jac") is None else None
        elif f is None:
            in_python = VECTOR_FN(_rhs.one_point(fun, args, self.states, self.guard))
            f = self.front("fun", [fun], in_python)
            self.is_compiled = f is not in_python
        self.calls = released if self.is_compiled or n > MOST_VARIABLES_UNDER_GIL else lib
        self._kept += f, several, user

        create = lib.stiffrk_create_batch if batch else lib.stiffrk_create
        self.handle = create(min(self.size, _library.MAX_SIZE + 1), f, user)
        if not self.handle:
            raise MemoryError(f"cannot make a solver for {n} equations")
        if several:
            self.check(lib.stiffrk_set_batch_rhs(self.handle, several))

    def _create_implicit(self, residual: Any, options: dict[str, Any], yp0: Array) -> None:
        _refuse_for_residual(options, ("mass", "batch", "jvp"))
        if not self.n:
            raise ValueError("y0 is empty but must have a value for each equation")
        f = compiled("residual", residual, RESIDUAL_SIGNATURE)
        shares_user = bool(self.args and (f or any_compiled(options.values())))
        user = _callbacks.user_data(self.args) if shares_user else None
        self.is_compiled = f is not None
        self.calls = released if self.is_compiled or self.n > MOST_VARIABLES_UNDER_GIL else lib
        self._kept += (f := f or residual_callback(self, residual)), user
        self.handle = lib.stiffrk_create_implicit(min(self.size, _library.MAX_SIZE + 1), f, user)
        if not self.handle:
            raise MemoryError(f"cannot make a solver for {self.n} equations")
        self.check(lib.stiffrk_set_initial_slope(self.handle, yp0.tobytes()), "yp0")

    def __del__(self, destroy: Any = lib.stiffrk_destroy) -> None:
        destroy(self.handle)

    def __reduce__(self) -> Any:
        raise TypeError("a solver cannot be copied or pickled")

    def start(self, t: float, y: Array) -> int:
        if self.jit:
            self.jit.horizon = self.horizon(t)
            self.jit.compare(t, y)
        state = y.tobytes() or bytes(REAL.itemsize)
        status = self.outcome(self.calls.stiffrk_start(self.handle, t, self.t_end, state))
        self.has_started = True
        return status

    def extend(self) -> int:
        return self.outcome(self.calls.stiffrk_extend(self.handle, self.t_end))

    def horizon(self, t: float) -> float:
        """The latest time at which compiled code is compared with Python."""
        return t if abs(self.t_end) == FAR else self.t_end

    def compiled_by(self) -> str | None:
        return "trace" if self.model else "numba" if self.jit and self.jit.is_in_use else None

    def aim_at(self, t_end: float) -> None:
        self.t_end = math.copysign(FAR, t_end) if math.isinf(t_end) else t_end

    def prepare_to_go_on(self) -> None:
        """The next start continues this run: its counters, its step size, and its algebraic equations."""
        self._earlier_counts = self.add_counters({})
        if h := abs(self.last_step()[1]):
            self.check(lib.stiffrk_set_first_step(self.handle, h))
        if self.time() != self.t0:
            self.check(lib.stiffrk_set_consistency(self.handle, _library.START_CORRECT))

    def widen(self, outgrown: PatternOutgrown) -> tuple[float, Array]:
        """Prepares a new start with a larger pattern, and returns the point to go on from."""
        if self.sensitivities:
            raise ValueError("jac has a new entry, so sensitivities need jac_sparsity with all of them")
        t, y = self.state()
        self.prepare_to_go_on()
        outgrown.widen(self)
        if (
            self.stop_times is not None and self.has_started
        ):  # this stop is over; the others keep their numbers
            times = np.where(self.stop_times == t, 2 * FAR, self.stop_times)
            self.check(lib.stiffrk_set_stop_times(self.handle, times.size, times.tobytes()))
        if self.equal_steps:
            left = round(self.equal_steps * (self.t_end - t) / (self.t_end - self.t0))
            self.check(lib.stiffrk_set_equal_steps(self.handle, max(left, 1)))
        return t, y

    def add_counters(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Sets those of a result."""
        lib.stiffrk_get_counts(self.handle, ALL_COUNTERS, self._counts)
        c = _unpack_counts(self._counts)  # in the order of stiffrk_counter; a loop would take a microsecond
        fields["nfev"], fields["njev"], fields["nsteps"], fields["naccept"], fields["nreject"] = c[:5]
        fields["nlu"], fields["nsolve"], fields["nfev_extra"] = c[5:8]
        fields["nliter"], fields["nprec"], fields["nrosenbrock"] = c[11], c[12], c[18]
        fields["safeguards"] = {
            "stagnations": c[13],
            "tightenings": c[14],
            "restorations": c[15],
            "hidden_errors": c[16],
            "noise_floors": c[17],
        }
        for name in (*COUNTERS, "nrosenbrock") if self._earlier_counts else ():
            fields[name] += self._earlier_counts[name]
        if self.constant_jacobian:
            fields["njev"] = 0
        return fields

    def linear_solver_used(self) -> str:
        return str(lib.stiffrk_linear_solver(self.handle).decode())

    def as_states(self, values: Array) -> Array:
        """Rows of `size` reals as rows of the user's n variables."""
        if self.size == self.n:
            return values
        return values.view(self.dtype) if self.n else values[..., :0]

    def time(self) -> float:
        t = ctypes.c_double()
        lib.stiffrk_get_state(self.handle, ctypes.byref(t), None)
        return t.value

    def state(self) -> tuple[float, Array]:
        t, y = ctypes.c_double(), np.empty(self.size)
        self.check(lib.stiffrk_get_state(self.handle, ctypes.byref(t), address(y)))
        return t.value, self.as_states(y)

    def last_step(self) -> tuple[float, float, int]:
        """Where it began, its signed length and the degree of its polynomial."""
        t, h, degree = ctypes.c_double(), ctypes.c_double(), ctypes.c_int32()
        lib.stiffrk_get_step(self.handle, ctypes.byref(t), ctypes.byref(h), None, ctypes.byref(degree))
        return t.value, h.value, degree.value

    def interpolate(self, times: Array, derivative: bool = False) -> Array:
        """One row for each time."""
        values = np.empty((len(times), self.size))
        y, dydt = (None, address(values)) if derivative else (address(values), None)
        self.check(lib.stiffrk_interpolate(self.handle, len(times), times.tobytes(), y, dydt))
        return self.as_states(values)

    def points(self) -> tuple[Array, Array]:
        """The kept times, and one row for each."""
        count = lib.stiffrk_count(self.handle, _library.COUNT_POINTS)
        times, values = np.empty(count), np.empty((count, self.size))
        lib.stiffrk_get_points(self.handle, 0, count, address(times), address(values))
        return times, self.as_states(values)

    def pattern(self) -> tuple[Array, Array]:
        """The rows and the columns of the entries that were detected, in the order of the columns."""
        if self.model:
            return self.model.pattern()
        starts = np.empty(self.size + 1, np.int32)
        self.check(lib.stiffrk_get_pattern(self.handle, address(starts), None))
        rows = np.empty(starts[-1], np.int32)
        lib.stiffrk_get_pattern(self.handle, None, address(rows))
        parts = self.size // self.n
        columns = np.arange(self.size).repeat(np.diff(starts))
        columns, rows = np.divmod(np.unique(columns // parts * self.n + rows // parts), self.n)
        return rows, columns

    def events(self) -> tuple[Array, Array, Array]:
        """The kept events: the number of each one's function, its time and its row."""
        count = lib.stiffrk_count(self.handle, _library.COUNT_EVENTS)
        which, times, values = np.empty(count, np.int32), np.empty(count), np.empty((count, self.size))
        self.check(
            lib.stiffrk_get_events(self.handle, 0, count, address(which), address(times), address(values))
        )
        return which, times, self.as_states(values)


def _refuse_for_residual(options: dict[str, Any], names: Iterable[str]) -> None:
    for name in names:
        if options.get(name) is not None and options[name] is not False:
            raise ValueError(f"{name} is given, but solve_dae does not take it")
