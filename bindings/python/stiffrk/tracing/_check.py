"""Holds a model to the Python functions that it was traced from."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs import NO_VALUES, Array, event_values, numbers, vector
from .._library import Status
from ..native._agreement import disagreements, points_near
from ..native._matrices import is_sparse
from ._compiled import Compiled
from ._graph import EVENTS, MASS, RESIDUAL, RHS, Equations
from ._tape import Untraceable

NAMES = {RHS: "fun", RESIDUAL: "residual", MASS: "mass", EVENTS: "events"}
#: How a run ends when it meets NaN.
STUCK = (Status.NOT_FINITE, Status.STEP_TOO_SMALL)
#: A run that fails where Python would raise has come within this fraction of its interval of that point.
NEAR = 1e-9


def _in_python(equations: Equations, output: int, t: float, y: Array, yp: Array) -> Array:
    n, args = equations.n, equations.args
    if output == EVENTS:
        values = [event(t, y.copy(), *args) for event in equations.events]
        return np.hstack([event_values("the result of an event", value, np.size(value)) for value in values])
    if output == MASS:
        mass = equations.mass(t, y.copy(), *args)
        mass = mass if is_sparse(mass) else numbers("the result of mass", mass)
        return vector("the result of mass", mass @ yp if mass.ndim == 2 else mass * yp, n)
    vectors = (y.copy(), yp.copy()) if output == RESIDUAL else (y.copy(),)
    return vector(f"the result of {NAMES[output]}", equations.fun(t, *vectors, *args), n)


def check(model: Compiled, equations: Equations, t: float, y: Array, t_end: float) -> None:
    """Raises `Untraceable` if they differ near (t, y). The run may never reach a point that raises."""
    params = equations.args[0] if equations.has_params else NO_VALUES
    with np.errstate(all="ignore"):
        points = points_near(t, y, t_end)
        yp = points[-1][1][::-1]  # any will do
        for output, _ in model.graph.outputs:
            traced = np.array([model.evaluate(output, *point, yp, params) for point in points])
            python = np.full_like(traced, np.nan)
            for k, point in enumerate(points):
                try:
                    python[k] = _in_python(equations, output, *point, yp)
                except Exception as error:
                    if k == 0 and np.isfinite(traced[0]).all():
                        raise Untraceable(
                            f"{NAMES[output]} raises {error!r}, but its trace does not"
                        ) from None
            if python.tobytes() == traced.tobytes():
                continue
            is_lost = np.isfinite(python) & ~np.isfinite(traced)
            for k, entry in np.argwhere(disagreements(python, traced) | is_lost):
                raise Untraceable(
                    f"the trace of {NAMES[output]} differs from the Python function: at t = "
                    f"{points[k][0]:g} and y = {np.array2string(points[k][1], threshold=8)}, its entry "
                    f"{entry} is {traced[k, entry]:.10g} but must be {python[k, entry]:.10g}"
                )


def _ahead(t: float, y: Array, yp: Array, span: float) -> Iterator[tuple[float, Array]]:
    yield t, y
    for fraction in (NEAR**1.5, NEAR):
        yield t + fraction * span, y + fraction * span * yp


def raise_as_python(model: Compiled, equations: Equations, t: float, y: Array, yp: Any, span: float) -> None:
    """Follows a run that could not get past (t, y). A model gives NaN where Python raises."""
    with np.errstate(all="ignore"):
        for point in _ahead(t, y, yp, span):
            for output, _ in model.graph.outputs:
                _in_python(equations, output, *point, yp)
