"""What the front ends share: traces the functions if that is wanted, and finds or makes a solver."""

from collections.abc import Hashable, Iterable
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from . import _reuse
from ._inputs import arguments
from ._result import Result
from ._run import Run
from ._solver import Solver
from .numba._block import CannotCompile
from .tracing._check import STUCK, raise_as_python
from .tracing._model import Model
from .tracing._tape import Untraceable
from .tracing._tracer import Tracer, instead_of_trace, trace_solve

KEYWORDS = ("method", "t_eval", "dense_output", "events", "vectorized", "args", "progress", "record_steps")


class Problem:
    """The arguments of one call."""

    refusal: Untraceable | None = None

    def __init__(
        self,
        fun: Any,
        t_span: tuple[float, float],
        y0: Any,
        yp0: Any,
        method: Any,
        events: Any,
        args: Any,
        options: dict[str, Any],
        vectorized: bool = False,
    ) -> None:
        for name in options.keys() & KEYWORDS:
            raise TypeError(f"{name} is given, but only solve_ivp takes it")
        self.source: Model | Tracer | None = fun if isinstance(fun, Model) else None
        self.events = list(fun._events) if self.source and fun._events else None
        if events is not None:
            self.events = options["events"] = list(events) if isinstance(events, Iterable) else [events]
        self.fun, self.t_span, self.y0, self.yp0, self.method = fun, t_span, y0, yp0, method
        self.args, self.options, self.vectorized = arguments(args), options, vectorized
        if options.get("jit") is not None and not self.source and not vectorized:
            try:
                self.source = trace_solve(fun, t_span, y0, self.args, yp0 is not None, options)
            except Untraceable as error:
                self.refusal = error.with_traceback(None)

    def prepare(
        self, has_times: bool, dense: bool = False, record: bool = False, may_share: bool = True
    ) -> tuple[Run, Hashable]:
        """A run, and the key under which `_reuse` may keep it, or None."""
        fun, source, options, refusal = self.fun, self.source, self.options, self.refusal
        t0, t_end = self.t_span

        def make(source: Model | Tracer | None) -> Run:
            solver = Solver(
                fun,
                t0,
                t_end,
                self.y0,
                self.method,
                options,
                self.args,
                self.vectorized,
                KEYWORDS,
                self.yp0,
                source,
            )
            return Run(solver, has_times, dense, self.events, record)

        may_share = may_share and self.yp0 is None and not (self.args and source is fun)
        if source and may_share and (key := _reuse.key_of(self.method, has_times, options)):
            return _reuse.take(source, key, t0, t_end, self.y0, options) or make(source), key
        if refusal and self.yp0 is not None:
            raise TypeError(f"{refusal}\njit=False runs it in Python")
        if refusal and options.get("adjoint") and (options.get("jac") is None or options.get("handler")):
            raise TypeError(
                f"{refusal}\nWithout a trace, an adjoint needs jac and jac_params, and no handler"
            )
        if isinstance(source, Tracer) and source.may_be_outgrown():
            with suppress(CannotCompile, ImportError):
                return make(None), None
        with instead_of_trace(refusal, fun, np.size(self.y0)) if refusal else nullcontext():
            return make(source), None

    def follow_up(self, solver: Solver, result: Result) -> None:
        """Reports where compiled code has not done what Python would."""
        t, y = result["t_last"], result["y_last"]
        if solver.jit:
            solver.jit.finish(t, y)
        if solver.tracer:
            solver.tracer.finish()
            if result["code"] in STUCK and not solver.guard.recoverable:
                yp = solver.interpolate(np.array([t]), True)[0] if solver.last_step()[2] else np.zeros_like(y)
                span = solver.horizon(2 * t) - solver.t0
                raise_as_python(solver.tracer.model, solver.tracer.equations, t, y, yp, span)
        if self.refusal and result["success"]:
            result["message"] += f"\nNumba has compiled it, so no switch was located: {self.refusal}"
