"""One run of solve_ivp: drives the library and gathers what it kept.

The library takes the steps in bursts. Between two bursts Python can see Ctrl-C, which a compiled f would
hide, and draw the progress bar. The bursts have no effect on the steps.
"""

import ctypes
import math
import struct
from time import perf_counter
from typing import Any

import numpy as np

from . import _callbacks
from ._dense import DenseSolution, StepPolynomial, copy_steps, distinct
from ._inputs import Array, address, real
from ._jacobian import PatternOutgrown
from ._library import COUNT_OUTPUTS, KEEP_DENSE, KEEP_EVENTS, KEEP_POINTS, NO_EVENT, Cause, Status, lib
from ._progress import Progress
from ._result import Result, make_result
from ._sensitivities import Sensitivities
from ._solver import Solver

BURST_SECONDS = 0.05
#: The first burst has this many steps divided by the number of variables. Most small problems need no second.
FIRST_BURST = 2048
ENDLESS = 2**62
ATTEMPT = np.dtype(
    [("t", "f8"), ("h", "f8"), ("order", "i4"), ("newton_iterations", "i4"), ("verdict", "i4")]
)
STATUSES = tuple(Status)


class Events:
    """The event functions, with SciPy's attributes `direction` and `terminal`, and their zeros so far."""

    def __init__(self, solver: Solver, functions: list[Any]) -> None:
        callback = _callbacks.events(functions, solver.args, solver.states, solver.guard)
        self._callback = solver.keep(solver.front("events", functions, callback))
        directions = [real("an event's direction", getattr(g, "direction", 0)) for g in functions]
        self._directions = np.array([(d > 0) - (d < 0) for d in directions], np.int32)
        self._terminal = np.array([self._occurrences(k, g) for k, g in enumerate(functions)], np.int32)
        self.times = [np.empty(0) for _ in functions]
        self.states = [np.empty((0, solver.n), solver.dtype) for _ in functions]
        self.arm(solver)

    @staticmethod
    def _occurrences(k: int, function: Any) -> int:
        value = getattr(function, "terminal", None) or 0
        number = float(value) if isinstance(value, (int, float, np.number, np.bool_)) else math.nan
        if not (0 <= number < 2**31 and number.is_integer()):
            raise ValueError(
                "The `terminal` attribute of each event must be a boolean or positive integer, "
                f"but that of events[{k}] is {value!r}"
            )
        return int(number)

    def arm(self, solver: Solver) -> None:
        left = (self._terminal - [len(times) for times in self.times]).clip(min=0).astype(np.int32)
        directions = self._directions.tobytes()
        solver.check(
            lib.stiffrk_set_events(solver.handle, len(left), self._callback, directions, left.tobytes())
        )

    def gather(self, solver: Solver) -> None:
        which, times, states = solver.events()
        for k in range(len(self.times)):
            self.times[k] = np.concatenate([self.times[k], times[which == k]])
            self.states[k] = np.concatenate([self.states[k], states[which == k]])


class Run:
    """A run has one leg, and a further one each time that a sparse Jacobian outgrows its pattern."""

    events: Events | None = None
    attempts: list[tuple[Any, ...]] | None = None
    bar: Progress | None = None
    reached = 0  # how many of the output times
    failure: tuple[str, Cause, int | None] | None = None

    def __init__(
        self, solver: Solver, t_eval: Array | None, dense: bool, events: list[Any] | None, record: bool
    ) -> None:
        self.solver, self.t_eval, self.dense = solver, t_eval, dense
        self.legs: list[tuple[Array, Array]] = []
        self.copies: list[StepPolynomial] = []
        keep = KEEP_POINTS + KEEP_DENSE if dense else KEEP_POINTS if t_eval is None else 0
        if solver.sensitivities or solver.yp0 is not None:
            keep |= KEEP_DENSE
        if t_eval is not None:
            self.sign = math.copysign(1, solver.t_end - solver.t0)
            self.ascending = self.sign * t_eval
            self.outputs = np.empty((len(t_eval), solver.size))
        if events is not None:
            self.events = Events(solver, events)
            keep += KEEP_EVENTS
        if record:
            self.attempts = []
            recorder = solver.keep(_callbacks.attempt_recorder(self.attempts, solver.guard))
            lib.stiffrk_set_attempt_observer(solver.handle, recorder)
        lib.stiffrk_set_history(solver.handle, keep)

    def solve(self, progress: bool) -> Result:
        solver = self.solver
        t, y = solver.t0, solver.y0
        if progress:
            self.bar = Progress()
        try:
            with solver.guard:
                while True:
                    try:
                        status = solver.start(t, y) or self._take_steps()
                        break
                    except PatternOutgrown as outgrown:
                        t, y = self._end_leg(outgrown)
        finally:
            if self.bar:
                self.bar.close()
        return self._result(status)

    def _take_steps(self) -> int:
        solver, handle = self.solver, self.solver.handle
        paced = solver.is_compiled or self.bar is not None
        burst = ENDLESS if not paced else 1 if self.bar else FIRST_BURST // solver.size + 1
        outputs = 0 if self.t_eval is None else len(self.t_eval)
        status = 0
        while not status and lib.stiffrk_running(handle):
            began = perf_counter()
            if self.reached < outputs:
                status = self._advance(burst)
            else:
                status = solver.outcome(solver.calls.stiffrk_step(handle, burst))
            if paced:
                growth = BURST_SECONDS / (perf_counter() - began + 1e-9)
                burst = int(burst * growth) + 1 if growth < 4 else min(4 * burst, ENDLESS)
            if self.bar:
                t = solver.time()
                self.bar.show((t - solver.t0) / (solver.t_end - solver.t0), f"t = {t:.6g}")
        if status:
            self.failure = solver.message(), *solver.cause()
        if self.reached < outputs:
            self._write_outputs(solver.time())
        return status

    def _advance(self, burst: int) -> int:
        """Output times can only be met by stepping to a time, so this goes as far as `burst` steps would."""
        solver = self.solver
        if burst == ENDLESS:
            return self._write_outputs(solver.t_end)
        begin, h, _ = solver.last_step()
        horizon = begin + (burst + 1) * h
        if self.sign * horizon >= self.ascending[self.reached]:
            return self._write_outputs(horizon)
        if horizon == begin:
            return solver.outcome(solver.calls.stiffrk_step(solver.handle, 1))
        unused = (ctypes.c_double * solver.size)()
        return solver.outcome(
            solver.calls.stiffrk_advance(solver.handle, 1, struct.pack("d", horizon), unused)
        )

    def _write_outputs(self, horizon: float) -> int:
        """Steps to each output time up to `horizon`."""
        assert self.t_eval is not None
        solver, first = self.solver, self.reached
        times = self.t_eval[first : self.ascending.searchsorted(self.sign * horizon, "right")]
        if not len(times):
            return 0
        before = lib.stiffrk_count(solver.handle, COUNT_OUTPUTS)
        values = address(self.outputs[first:])
        status = solver.calls.stiffrk_advance(solver.handle, len(times), times.tobytes(), values)
        self.reached += lib.stiffrk_count(solver.handle, COUNT_OUTPUTS) - before
        return solver.outcome(status)

    def _gather(self) -> None:
        if self.events:
            self.events.gather(self.solver)
        if self.dense or self.t_eval is None:
            self.legs.append(self.solver.points())

    def _end_leg(self, outgrown: PatternOutgrown) -> tuple[float, Array]:
        solver = self.solver
        self._gather()
        if self.legs:
            times, states = self.legs[-1]
            if self.dense:
                self.copies += copy_steps(solver, distinct(times))
            if len(times) and times[-1] == solver.time():
                self.legs[-1] = times[:-1], states[:-1]  # the next leg begins with this point
        point = solver.widen(outgrown)
        if self.events:
            self.events.arm(solver)
        return point

    def _points(self) -> tuple[Array, Array]:
        times, states = (
            self.legs[0] if len(self.legs) == 1 else map(np.concatenate, zip(*self.legs, strict=True))
        )
        if len(times) == 0 or self.solver.t0 == self.solver.t_end:  # a failed start; SciPy's empty interval
            t, y = self.solver.state()
            return np.append(times, t), np.vstack([states, y])
        return times, states

    def _derivatives(self, times: Array, sol: DenseSolution | None) -> dict[str, Array]:
        """The fields that come from the dense output."""
        solver = self.solver
        if not solver.sensitivities and solver.yp0 is None:
            return {}
        # Where y jumps, a time comes twice.
        if self.t_eval is None:
            times = np.where(np.diff(times, prepend=np.nan) == 0, np.nextafter(times, solver.time()), times)
        fields = {}
        if solver.yp0 is not None:
            has_moved = solver.time() != solver.t0
            fields["yp"] = (
                solver.interpolate(times, True) if has_moved else np.tile(solver.yp0, (len(times), 1))
            ).T
        if solver.sensitivities:
            source = Sensitivities(solver)
            columns = source.interpolate(times).reshape(len(times), solver.columns, solver.n).T
            fields |= {name: columns[:, part] for name, part in solver.sensitivities.items()}
            if sol is not None:
                sol._add_sensitivities(source, solver.sensitivities)
        return fields

    def _result(self, code: int) -> Result:
        solver, events = self.solver, self.events
        cause, culprit = Cause.NONE, None
        if code:
            message, cause, culprit = self.failure or (solver.message(), *solver.cause())
            status = 1 if cause == Cause.OBSERVER else -1
        elif events and lib.stiffrk_terminal_event(solver.handle) != NO_EVENT:
            status, message = 1, "A termination event occurred."
        else:
            status, message = 0, "The solver successfully reached the end of the integration interval."

        self._gather()
        sol = None
        if self.legs:
            times, states = self._points()
            sol = DenseSolution(solver, times, self.copies) if self.dense else None
        t_last, y_last = (times.item(-1), states[-1].copy()) if self.legs and not code else solver.state()
        if self.t_eval is not None:
            times, states = self.t_eval[: self.reached].copy(), solver.as_states(self.outputs[: self.reached])
        return make_result(
            {
                "message": message,
                "success": status >= 0,
                "status": status,
                "code": STATUSES[code],
                "cause": cause,
                "culprit": culprit,
                "t": times,
                "y": states.T,
                "sol": sol,
                "t_events": events and events.times,
                # As in SciPy, an event that never occurred has the shape (0,).
                "y_events": events and [rows if len(rows) else rows.ravel() for rows in events.states],
                "t_last": t_last,
                "y_last": y_last,
                "linear_solver": solver.linear_solver_used(),
                "pattern": solver.pattern() if solver.detects_pattern else None,
                "steps": None if self.attempts is None else np.array(self.attempts, ATTEMPT),
                **solver.counters(),
                **self._derivatives(times, sol),
            }
        )
