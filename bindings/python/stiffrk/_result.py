"""What solve_ivp returns."""

import functools
import sys
from typing import Any, cast

from numpy.typing import ArrayLike

from ._dense import DenseSolution
from ._inputs import Array
from ._library import Cause, Status


class Result(dict[str, Any]):
    """A dict whose keys are also attributes. If SciPy is installed, it is an OptimizeResult too.

    Attributes:
        t, y: The times, and the states as columns.
        yp: From `solve_dae`, y' likewise.
        dy_dp, dy_dy0: The sensitivities that were asked for, of shapes (n, len(p), times) and (n, n, times).
        sol: The dense output, or None.
        t_events, y_events: For each event function, its times and its states as rows; or None.
        dt_events_dp, dy_events_dp: With sensitivities and events, their derivatives, of shapes
            (events, len(p)) and (events, n, len(p)) for each function. dt_events_dy0 and dy_events_dy0 are
            alike.
        status: 0 at the end of the interval, 1 if an event or the observer ended the run, -1 on failure.
        success, message, code: Whether status >= 0; the reason in words; the reason as a `Status`.
        cause, culprit: The `Cause` of a failure, and the number of the event or component to blame, or None.
        t_last, y_last: The last accepted point, which `t_eval` may not include.
        nfev, njev, nlu: Calls of fun by the method, Jacobians, and factorisations.
        nfev_extra: Further calls of fun, for differences and for consistent initial values.
        nsteps, naccept, nreject, nsolve: Attempted steps, accepted ones, failed error tests, linear solves.
        nliter, nprec: Iterations of GMRES, and solves with the preconditioner.
        nrosenbrock: The accepted steps that "auto" took with its Rosenbrock method, and not with Radau IIA.
        safeguards: How often each safeguard of "auto" has acted, by name.
        compiled: "trace" or "numba" if that has compiled functions of the run; else None.
        linear_solver: The name of the one that made the last factorisation, or "".
        pattern: With jac_sparsity="detect", the rows and the columns of the entries that were found.
        steps: With `record_steps`, a record (t, h, order, newton_iterations, verdict) of each attempt.
    """

    t: Array
    y: Array
    yp: Array
    dy_dp: Array
    dy_dy0: Array
    sol: DenseSolution | None
    t_events: list[Array] | None
    y_events: list[Array] | None
    dt_events_dp: list[Array]
    dy_events_dp: list[Array]
    dt_events_dy0: list[Array]
    dy_events_dy0: list[Array]
    status: int
    success: bool
    message: str
    code: Status
    cause: Cause
    culprit: int | None
    t_last: float
    y_last: Array
    nfev: int
    njev: int
    nlu: int
    nfev_extra: int
    nsteps: int
    naccept: int
    nreject: int
    nsolve: int
    nliter: int
    nprec: int
    nrosenbrock: int
    safeguards: dict[str, int]
    compiled: str | None
    linear_solver: str
    pattern: tuple[Array, Array] | None
    steps: Array | None

    def pullback(self, w: ArrayLike) -> tuple[Array, Array]:
        """With adjoint=True: dL/dp and dL/dy0 for a loss L, given w = dL/dy in the shape of `y`."""
        if "_pullback" not in vars(self):
            raise RuntimeError(
                "pullback needs a result of solve_ivp(..., adjoint=True) that has succeeded, and is no copy"
                + ("" if self.success else f"; this one failed: {self.message}")
            )
        return cast(tuple[Array, Array], vars(self)["_pullback"](w))

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            if name == "compiled":  # a stored result of a release without it
                return None
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return list(self)

    def __delattr__(self, name: str) -> None:
        del self[name]

    def __repr__(self) -> str:
        try:
            from scipy.optimize import OptimizeResult
        except ImportError:
            return super().__repr__()
        return repr(OptimizeResult(self))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """isinstance asks for this. Whoever names OptimizeResult has imported it, so no solve has to."""
        other = getattr(sys.modules.get("scipy.optimize"), "OptimizeResult", None)
        return _joined(other) if other else Result

    def __reduce__(self) -> tuple[Any, ...]:
        return make_result, (dict(self),)


@functools.cache
def _joined(other: type) -> type:
    return type("Result", (Result, other), {"__module__": "stiffrk", "__doc__": Result.__doc__})


def make_result(fields: dict[str, Any]) -> Result:
    """Stored results name this."""
    return Result(fields)
