"""A run that goes on from call to call, as in a coupled simulation, and can be saved."""

import ctypes
import math
from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import ArrayLike

from ._inputs import real
from ._ivp import interval, output_times
from ._library import lib
from ._problem import Problem
from ._result import Result
from .native._options import SETTERS


class Integration:
    """Solves M y' = fun(t, y) from y(t0) = y0, as far as each call of `advance` asks.

    The arguments and options are those of `solve_ivp`. A fun that jit=True has traced may vary only by
    `params`.

    Attributes:
        params: The array that the callbacks get. Its values may be changed between calls.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        t0: float,
        y0: ArrayLike,
        method: Any = "auto",
        events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
        args: Iterable[Any] | None = None,
        **options: Any,
    ) -> None:
        for name in {"adjoint", "n_steps"} & options.keys():
            raise TypeError(f"{name} is given, but an Integration does not take it")
        t0 = real("t0", t0)
        self._problem = Problem(fun, (t0, math.inf), y0, None, method, events, args, options)
        self._run = self._problem.prepare(has_times=True, may_share=False)[0]
        self._solver = solver = self._run.solver
        self._has_changed = solver.tracer.watch() if solver.tracer else None
        self.params = solver.params

    @property
    def next_step(self) -> float:
        """The length of step that the run would choose, were no end in the way. 0 before its first step."""
        return float(lib.stiffrk_next_step(self._solver.handle))

    def advance(
        self, t_end: float, t_eval: ArrayLike | None = None, *, max_steps: int | None = None
    ) -> Result:
        """Goes on to t_end, and lands on it.

        The run may make `max_steps` further attempts, also after it ran out of them.

        Returns:
            A `Result` at the times `t_eval`, by default at t_end alone. Its counters are those of the whole
            run.
        """
        solver = self._solver
        t = solver.time() if solver.has_started else solver.t0
        t_end = interval((t, t_end))[1]
        times = output_times(t_end if t_eval is None else t_eval, t, t_end)
        if self._has_changed and self._has_changed():
            raise RuntimeError(
                "a value that the traced fun reads has changed; put it into params, or use jit=False"
            )
        if solver.jit:
            solver.jit.notice_changes()
        if max_steps is not None:
            SETTERS["max_steps"](solver, max_steps)
        if solver.guard.parameters:
            solver.guard.parameters = self.params, self.params.tobytes()
        solver.aim_at(t_end)
        with solver.guard:
            result = self._run.solve(times, goes_on=solver.has_started)
        self._problem.follow_up(solver, result)
        return result

    def save(self) -> bytes:
        """The state of the run, for `restore` in any process.

        The run restarts, so that both go on with the same bits.
        """
        solver, size = self._solver, ctypes.c_int64()
        with solver.guard:
            solver.check(
                solver.outcome(solver.calls.stiffrk_save(solver.handle, 0, None, ctypes.byref(size)))
            )
            buffer = ctypes.create_string_buffer(size.value)
            solver.check(solver.outcome(solver.calls.stiffrk_save(solver.handle, size, buffer, None)))
        return buffer.raw

    def restore(self, state: bytes) -> None:
        """Goes on from what `save` gave, for the same problem and options."""
        solver = self._solver
        if not isinstance(state, (bytes, bytearray, memoryview)):
            raise TypeError(f"state is {state!r:.80} but must be the bytes that save gave")
        with solver.guard:
            solver.check(
                solver.outcome(solver.calls.stiffrk_restore(solver.handle, len(bytes(state)), bytes(state)))
            )
        solver.has_started = True
