"""One run of solve_ivp: drives the library and gathers what it kept.

The library takes the steps in bursts. Between two bursts Python can see Ctrl-C, which a compiled f would
hide, and draw the progress bar. The bursts have no effect on the steps.
"""

from time import perf_counter
from typing import Any

import numpy as np

from ._dense import DenseSolution, StepPolynomial, copy_steps, distinct
from ._events import Events
from ._inputs import REAL, Array, address
from ._library import COUNT_OUTPUTS, KEEP_DENSE, KEEP_EVENTS, KEEP_POINTS, NO_EVENT, Cause, Status, lib
from ._progress import Progress
from ._result import Result
from ._solver import COUNTERS, Solver
from .native import _callbacks
from .native._jacobian import PatternOutgrown
from .native._sensitivities import Pullback, Sensitivities

BURST_SECONDS = 0.05
#: The first burst has this many steps divided by the number of variables. Most small problems need no second.
FIRST_BURST = 2048
ENDLESS = 2**62
ATTEMPT = np.dtype(
    [("t", "f8"), ("h", "f8"), ("order", "i4"), ("newton_iterations", "i4"), ("verdict", "i4")]
)
#: The fields of a result, in their order, as they are after a plain run that has reached its end.
FINISHED: dict[str, Any] = {
    "message": "The solver successfully reached the end of the integration interval.",
    "success": True,
    "status": 0,
    "code": Status.OK,
    "cause": Cause.NONE,
    **dict.fromkeys(
        [
            "culprit",
            "t",
            "y",
            "sol",
            "t_events",
            "y_events",
            "t_last",
            "y_last",
            "linear_solver",
            "compiled",
            "pattern",
            "steps",
        ]
    ),
    **dict.fromkeys((*COUNTERS, "nrosenbrock", "safeguards")),
}


def _after_jumps(times: Array, last: float) -> Array:
    """Where y jumps, a time comes twice. This moves the second past the jump."""
    return np.where(np.diff(times, prepend=np.nan) == 0, np.nextafter(times, last), times)


class Run:
    """A run has one leg, and a further one each time that a sparse Jacobian outgrows its pattern."""

    events: Events | None = None
    attempts: list[tuple[Any, ...]] | None = None

    def __init__(
        self, solver: Solver, has_times: bool, dense: bool, events: list[Any] | None, record: bool
    ) -> None:
        self.solver, self.dense = solver, dense
        #: What is written for each output time, and how many numbers that is: y, y' and the sensitivities.
        self.widths = solver.size, solver.size * (solver.yp0 is not None), solver.columns * solver.n
        self.has_derivatives = any(self.widths[1:])
        keep = 0 if has_times and not dense else KEEP_POINTS
        if dense or (self.has_derivatives and not has_times):
            keep += KEEP_DENSE
        if events is not None:
            self.events = Events(solver, events)
            keep += KEEP_EVENTS
        if record:
            self.attempts = []
            recorder = solver.keep(_callbacks.attempt_recorder(self.attempts, solver.guard))
            lib.stiffrk_set_attempt_observer(solver.handle, recorder)
        lib.stiffrk_set_history(solver.handle, keep)

    def solve(self, t_eval: Array | None, bar: Progress | None = None, goes_on: bool = False) -> Result:
        """A run without callbacks may do this again. Any may go on to the solver's new end."""
        solver = self.solver
        self.t_eval, self.reached = t_eval, 0  # how many of those times
        self.legs: list[tuple[Array, Array]] = []
        self.copies: list[StepPolynomial] = []
        if t_eval is not None:
            self.outputs: list[Any] = [
                np.empty((len(t_eval), width)) if width else None for width in self.widths
            ]
        t, y = solver.t0, solver.y0
        if goes_on and self.events:
            self.events.forget()  # the library still has them
        while True:
            try:
                return self._result(
                    (solver.extend() if goes_on else solver.start(t, y)) or self._take_steps(bar)
                )
            except PatternOutgrown as outgrown:
                (t, y), goes_on = self._end_leg(outgrown), False

    def _take_steps(self, bar: Progress | None) -> int:
        solver, handle, times = self.solver, self.solver.handle, self.t_eval
        paced = solver.is_compiled or bar is not None
        burst = ENDLESS if not paced else 1 if bar else FIRST_BURST // solver.size + 1
        while True:
            began = perf_counter()
            if times is None:
                status = solver.calls.stiffrk_step_at(handle, burst, 0, None, None, None, None)
            else:
                done, before = self.reached, lib.stiffrk_count(handle, COUNT_OUTPUTS)
                places = [
                    rows if rows is None else address(rows[done:] if done else rows) for rows in self.outputs
                ]
                status = solver.calls.stiffrk_step_at(
                    handle, burst, len(times) - done, times[done:].tobytes(), *places
                )
                self.reached += lib.stiffrk_count(handle, COUNT_OUTPUTS) - before
            if bar:
                t = solver.time()
                bar.show((t - solver.t0) / (solver.t_end - solver.t0 or 1), f"t = {t:.6g}")
            if solver.outcome(status) or not lib.stiffrk_running(handle):
                return status
            growth = BURST_SECONDS / (perf_counter() - began + 1e-9)
            burst = int(burst * growth) + 1 if growth < 4 else min(4 * burst, ENDLESS)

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

    def _read_derivatives(self, times: Array) -> list[Any]:
        """y' and the sensitivities at the kept points."""
        solver, slopes, rows = self.solver, None, None
        ends_with_jump = len(times) > 1 and times[-1] == times[-2]
        times = _after_jumps(times, solver.time())
        if solver.yp0 is not None:
            has_stepped = solver.time() != solver.t0
            slopes = solver.interpolate(times, True) if has_stepped else np.tile(solver.yp0, (len(times), 1))
            slopes = slopes.view(REAL)
        if solver.sensitivities:
            rows = Sensitivities(solver).interpolate(times)
            if ends_with_jump and solver.time() == solver.t_end:
                rows[-1] = Sensitivities(solver).current()
        return [slopes, rows]

    def _derivatives(self, times: Array, sol: DenseSolution | None) -> dict[str, Any]:
        """The fields that come from the dense output."""
        solver = self.solver
        slopes, rows = self._read_derivatives(times) if self.t_eval is None else self.outputs[1:]
        fields: dict[str, Any] = {}
        if solver.yp0 is not None:  # without a step, there is only the guess
            fields["yp"] = np.where(
                np.isnan(slopes := solver.as_states(slopes[: len(times)])), solver.yp0, slopes
            ).T
        if rows is not None:
            columns = rows[: len(times)].reshape(len(times), solver.columns, solver.n).T
            fields |= {name: columns[:, part] for name, part in solver.sensitivities.items()}
            if self.events:
                fields |= self.events.sensitivities(solver)
            if sol is not None:
                sol._add_sensitivities(Sensitivities(solver), solver.sensitivities)
        return fields

    def _result(self, code: int) -> Result:
        solver, events = self.solver, self.events
        result = FINISHED.copy()
        if code:
            cause, culprit = solver.cause()
            status = 1 if cause == Cause.OBSERVER else -1
            result.update(message=solver.message(), code=Status(code), cause=cause, culprit=culprit)
            result.update(status=status, success=status >= 0)
        else:
            solver.warn_of_notes()
            if events and lib.stiffrk_terminal_event(solver.handle) != NO_EVENT:
                result.update(status=1, message="A termination event occurred.")
        solver.add_counters(result)
        self._gather()
        if self.legs:
            times, states = self._points()
            if self.dense:
                result["sol"] = DenseSolution(solver, times, self.copies)
        last = (times.item(-1), states[-1].copy()) if self.legs and not code else solver.state()
        if self.t_eval is not None:
            times, states = (
                self.t_eval[: self.reached].copy(),
                solver.as_states(self.outputs[0][: self.reached]),
            )
        result["t"], result["y"], (result["t_last"], result["y_last"]) = times, states.T, last
        result["linear_solver"], result["compiled"] = solver.linear_solver_used(), solver.compiled_by()
        if events:  # as in SciPy, an event that never occurred has the shape (0,)
            result.update(t_events=events.times, y_events=[y if len(y) else y.ravel() for y in events.states])
        if solver.detects_pattern:
            result["pattern"] = solver.pattern()
        if self.attempts is not None:
            result["steps"] = np.array(self.attempts, ATTEMPT)
        if self.has_derivatives:
            result.update(self._derivatives(times, result["sol"]))
        made = Result(result)
        if solver.adjoint and not code:
            vars(made)["_pullback"] = Pullback(
                solver, times if self.t_eval is not None else _after_jumps(times, last[0])
            )
        return made
