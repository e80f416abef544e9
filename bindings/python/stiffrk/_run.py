"""One run of solve_ivp: drives the library and gathers what it kept.

The library takes the steps in bursts. Between two bursts Python can see Ctrl-C, which a compiled f would
hide, and draw the progress bar. The bursts have no effect on the steps.
"""

import ctypes
import math
import struct
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from ._dense import DenseSolution, StepPolynomial, copy_steps, distinct
from ._events import Events
from ._inputs import Array, address
from ._library import COUNT_OUTPUTS, KEEP_DENSE, KEEP_EVENTS, KEEP_POINTS, NO_EVENT, Cause, Status, lib
from ._progress import Progress
from ._result import Result, make_result
from ._solver import Solver
from .native import _callbacks
from .native._jacobian import PatternOutgrown
from .native._sensitivities import Sensitivities

BURST_SECONDS = 0.05
#: The first burst has this many steps divided by the number of variables. Most small problems need no second.
FIRST_BURST = 2048
ENDLESS = 2**62
ATTEMPT = np.dtype(
    [("t", "f8"), ("h", "f8"), ("order", "i4"), ("newton_iterations", "i4"), ("verdict", "i4")]
)
STATUSES = tuple(Status)


def _slopes(solver: Solver, times: Array) -> Array:
    """Without a step, there is only the guess."""
    assert solver.yp0 is not None
    has_stepped = solver.time() != solver.t0
    return solver.interpolate(times, True) if has_stepped else np.tile(solver.yp0, (len(times), 1))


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
        # What comes from the dense output, for each output time: y' and the sensitivities.
        self.sources: dict[str, Callable[[Array], Array]] = {}
        self.derivatives: dict[str, list[Array]] = {}
        if solver.yp0 is not None:
            self.sources["yp"] = lambda times: _slopes(solver, times)
        if solver.sensitivities:
            self.sources["columns"] = Sensitivities(solver).interpolate
        if self.sources and t_eval is None:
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
        first = self.reached
        times = self.t_eval[first : self.ascending.searchsorted(self.sign * horizon, "right")]
        if not len(times):
            return 0
        return self._write_with_derivatives(times) if self.sources else self._write(times)

    def _write(self, times: Array) -> int:
        solver = self.solver
        before = lib.stiffrk_count(solver.handle, COUNT_OUTPUTS)
        values = address(self.outputs[self.reached :])
        status = solver.calls.stiffrk_advance(solver.handle, len(times), times.tobytes(), values)
        self.reached += lib.stiffrk_count(solver.handle, COUNT_OUTPUTS) - before
        return solver.outcome(status)

    def _write_with_derivatives(self, times: Array) -> int:
        """Reads them while their step is the last, so that the run need keep no others."""
        assert self.t_eval is not None
        solver, end, status = self.solver, self.reached + len(times), 0
        while self.reached < end and not status:
            first = self.reached
            status = self._write(self.t_eval[first : first + 1])
            # Only a step tells y' at the start, and the sensitivities of algebraic variables there.
            if not status and lib.stiffrk_running(solver.handle) and not solver.last_step()[2]:
                status = solver.outcome(solver.calls.stiffrk_step(solver.handle, 1))
            passed = min(end, int(self.ascending.searchsorted(self.sign * solver.time(), "right")))
            if self.reached < passed:
                status = self._write(self.t_eval[self.reached : passed]) or status
            if self.reached == first:
                break
            for name, source in self.sources.items():
                self.derivatives.setdefault(name, []).append(source(self.t_eval[first : self.reached]))
        return status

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

    def _derivatives(self, times: Array, sol: DenseSolution | None) -> dict[str, Any]:
        """The fields that come from the dense output."""
        solver = self.solver
        if not self.sources:
            return {}
        if self.t_eval is None:
            # Where y jumps, a time comes twice.
            repeats = np.diff(times, prepend=np.nan) == 0
            times = np.where(repeats, np.nextafter(times, solver.time()), times)
            rows = {name: source(times) for name, source in self.sources.items()}
            if solver.sensitivities and repeats[-1] and solver.time() == solver.t_end:
                rows["columns"][-1] = Sensitivities(solver).current()
        else:
            rows = {
                name: np.concatenate(self.derivatives.get(name) or [source(times)])
                for name, source in self.sources.items()
            }
        fields: dict[str, Any] = {} if solver.yp0 is None else {"yp": rows["yp"].T}
        if solver.sensitivities:
            columns = rows["columns"].reshape(len(times), solver.columns, solver.n).T
            fields |= {name: columns[:, part] for name, part in solver.sensitivities.items()}
            if self.events:
                fields |= self.events.sensitivities(solver)
            if sol is not None:
                sol._add_sensitivities(Sensitivities(solver), solver.sensitivities)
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

        if not code:
            solver.warn_of_notes()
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
                "safeguards": solver.safeguards(),
                **self._derivatives(times, sol),
            }
        )
