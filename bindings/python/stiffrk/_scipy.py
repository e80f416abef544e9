"""The methods as SciPy OdeSolver classes, for scipy.integrate.solve_ivp(..., method=stiffrk.Radau5)."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._dense import StepPolynomial
from ._inputs import Array, optional_module, real, unknown, vector
from ._library import lib
from ._solver import Solver
from .native._callbacks import pointer_of
from .native._jacobian import PatternOutgrown
from .native._options import OPTIONS, SETTERS, set_tolerances
from .tracing._model import Model

if TYPE_CHECKING:
    from scipy.integrate import DenseOutput, OdeSolver
else:
    _integrate = optional_module("scipy.integrate", "scipy")
    DenseOutput, OdeSolver = _integrate.DenseOutput, _integrate.OdeSolver

MOST_STEPS_IN_PLACE = 10_000


class _StepOutput(DenseOutput):  # type: ignore[misc]
    def __init__(self, t_old: float, t: float, polynomial: StepPolynomial) -> None:
        super().__init__(t_old, t)
        self._polynomial = polynomial

    def _call_impl(self, t: Array) -> Array:
        rows = self._polynomial(t.reshape(-1))
        return rows.T if t.ndim else rows[0]


class _Method(OdeSolver):  # type: ignore[misc]
    method: str

    def __init__(
        self, fun: Any, t0: float, y0: ArrayLike, t_bound: float, vectorized: bool = False, **options: Any
    ) -> None:
        """The options are those of stiffrk.solve_ivp. As in SciPy, an unknown one only draws a warning."""
        for name in [name for name in options if name not in OPTIONS]:
            warnings.warn(f"this argument has no effect: {unknown('option', name, OPTIONS)}", stacklevel=2)
            del options[name]
        if options.get("handler") is not None:
            raise ValueError("handler is given, but SciPy cannot follow a jump in y; use stiffrk.solve_ivp")
        options.setdefault("max_steps", math.inf)
        t0, t_bound = real("t0", t0), real("t_bound", t_bound)
        model = fun if isinstance(fun, Model) else None
        if model and model._events:
            raise ValueError("fun is a Model with events, which SciPy cannot see; use stiffrk.solve_ivp")
        self._solver = solver = Solver(
            fun, t0, t_bound, y0, self.method, options, vectorized=vectorized, source=model
        )
        super().__init__(fun, t0, solver.y0.copy(), t_bound, vectorized and not pointer_of(fun), True)
        self._failure = self._call(start=True)
        self.y = solver.state()[1]
        self.rtol, self.atol = options.get("rtol", 1e-3), options.get("atol", 1e-6)
        self.max_step = options.get("max_step") or math.inf
        self._left = self._attributes()

    def _attributes(self) -> list[Any]:
        """Those that a user may change between steps, in a form that can be compared."""
        values = self.t, self.y, self.t_bound, self.rtol, self.atol, self.max_step
        return [value if isinstance(value, float) else np.asarray(value).tobytes() for value in values]

    def _follow_changes(self) -> None:
        solver = self._solver
        t, t_bound = real("t", self.t), real("t_bound", self.t_bound)
        y = vector("y", self.y, solver.n, solver.dtype)
        if not math.isfinite(t) or math.isnan(t_bound):
            raise ValueError(f"t is {t} and t_bound is {t_bound}, but t must be finite and t_bound not NaN")
        set_tolerances(solver, self.rtol, self.atol)
        SETTERS["max_step"](solver, self.max_step)
        solver.prepare_to_go_on()
        solver.t0, solver.y0 = t, y.copy()
        solver.aim_at(t_bound)
        self.direction = np.sign(t_bound - t)
        self._failure = self._call(start=True)

    def _call(self, start: bool) -> int:
        """Starts the run, or takes a step. Either begins anew if a sparse Jacobian outgrows its pattern."""
        solver = self._solver
        point = (solver.t0, solver.y0) if start else None
        with solver.guard:
            while True:
                try:
                    status = solver.start(*point) if point else 0
                    if status or start:
                        return status
                    return solver.outcome(solver.calls.stiffrk_step(solver.handle, 1))
                except PatternOutgrown as outgrown:
                    point = solver.widen(outgrown)

    def _step_impl(self) -> tuple[bool, str | None]:
        solver = self._solver
        try:
            if solver.jit:
                solver.jit.notice_changes()
            if self._attributes() != self._left:
                self._follow_changes()
            begin = t = solver.time()
            y = self.y
            # SciPy needs t to move, which a step below the spacing of t does not achieve.
            for _ in range(MOST_STEPS_IN_PLACE):
                if self._failure or not lib.stiffrk_running(solver.handle) or t not in (begin, solver.t_end):
                    break
                self._failure = self._call(start=False)
                t, y = solver.state()
            else:
                return False, self.TOO_SMALL_STEP
        except BaseException:
            self.status = "failed"
            raise
        counts = solver.add_counters({})
        self.nfev, self.njev, self.nlu = counts["nfev"], counts["njev"], counts["nlu"]
        if self._failure:
            return False, solver.message()
        self.t, self.y = self.t_bound if t == solver.t_end else t, y
        self._left = self._attributes()
        return True, None

    def _dense_output_impl(self) -> _StepOutput:
        solver = self._solver
        begin, _, degree = solver.last_step()

        def sample(times: Array) -> Array:
            rows = solver.interpolate(times)
            # The end of the step to the last bit, unless y jumped there at a stop time.
            np.copyto(rows[0], self.y, where=abs(rows[0] - self.y) <= 1e-12 * abs(self.y))
            return rows

        return _StepOutput(self.t_old, self.t, StepPolynomial(sample, begin, solver.time(), degree))


class Auto(_Method):
    """Radau IIA of variable order, tuned for speed. The default of stiffrk.solve_ivp."""

    method = "auto"


class Radau5(_Method):
    """Radau IIA of order 5, with the decisions of Hairer and Wanner's RADAU5."""

    method = "radau5"


class Sdirk4(_Method):
    """A diagonally implicit method of order 4, with the decisions of Hairer and Wanner's SDIRK4."""

    method = "sdirk4"
