"""Holds a model to the Python functions that it was traced from."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs import NO_VALUES, Array, event_values, numbers, vector
from .._library import Status
from ..native._agreement import disagreements, points_near
from ..native._callbacks import handled
from ..native._matrices import is_sparse
from ._compiled import Compiled
from ._graph import EVENTS, HANDLER, MASS, RESIDUAL, RHS, Equations
from ._tape import Untraceable

NAMES = {RHS: "fun", RESIDUAL: "residual", MASS: "mass", EVENTS: "events", HANDLER: "handler"}
#: How a run ends when it meets NaN.
STUCK = (Status.NOT_FINITE, Status.STEP_TOO_SMALL)
#: A run that fails where Python would raise has come within this fraction of its interval of that point.
NEAR = 1e-9


def _in_python(equations: Equations, output: int, t: float, y: Array, yp: Array) -> Array:
    n, args = equations.n, equations.args
    if output == EVENTS:
        values = [event(t, y.copy(), *args) for event in equations.events]
        return np.hstack([event_values("the result of an event", value, np.size(value)) for value in values])
    if output == HANDLER:
        return handled(equations.handler, int(yp[0]), int(yp[1]), t, y, args)
    if output == MASS:
        mass = equations.mass(t, y.copy(), *args)
        mass = mass if is_sparse(mass) else numbers("the result of mass", mass)
        return vector("the result of mass", mass @ yp if mass.ndim == 2 else mass * yp, n)
    vectors = (y.copy(), yp.copy()) if output == RESIDUAL else (y.copy(),)
    return vector(f"the result of {NAMES[output]}", equations.fun(t, *vectors, *args), n)


def check(model: Compiled, equations: Equations, t: float, y: Array, t_end: float) -> None:
    """Raises `Untraceable` if they differ near (t, y).

    At t itself, rounding may decide a branch, as of t % 0.1.
    """
    try:
        _compare(model, equations, t, y, t_end)
    except Untraceable as difference:
        try:
            _compare(model, equations, t + math.copysign(8 * math.ulp(t), t_end - t), y, t_end)
        except Untraceable:
            raise difference from None


def _cases(model: Compiled, equations: Equations, yp: Array) -> Iterator[tuple[int, Array]]:
    """Each output with any y'.

    In the place of that, the handler has each event, and its first and last stop.
    """
    for output, _ in model.graph.outputs:
        if output != HANDLER:
            yield output, yp
            continue
        calls = [(event, -1) for event in range(sum(model.graph.event_counts))]
        calls += [(-1, stop) for stop in {0, equations.stops - 1} if equations.stops]
        yield from ((output, np.array(call, float)) for call in calls)


def _compare(model: Compiled, equations: Equations, t: float, y: Array, t_end: float) -> None:
    """The run may never reach a point that raises."""
    params = equations.args[0] if equations.has_params else NO_VALUES
    with np.errstate(all="ignore"):
        points = points_near(t, y, t_end)
        for output, yp in _cases(model, equations, points[-1][1][::-1]):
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
            for output in (output for output, _ in model.graph.outputs if output != HANDLER):
                _in_python(equations, output, *point, yp)
