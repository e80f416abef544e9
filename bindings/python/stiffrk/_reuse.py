"""Keeps the solvers of a model from call to call, since setting one up costs more than a short run."""

import functools
from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from ._inputs import NO_VALUES, REAL, sequence
from ._result import Result
from ._run import Run
from .native._options import SETTERS
from .tracing._model import Model
from .tracing._tracer import Tracer

#: So many, for each model.
KEPT = 8
_PLAIN = frozenset((float, int, str, bool, type(None)))
#: A solver takes new values of these.
_RENEWED = ("params", "first_step")


def _frozen(value: Any) -> Any:
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.shape, value.dtype, value.tobytes()
    if type(value) in (list, tuple):
        return tuple(map(_frozen, value))
    if type(value) in _PLAIN or isinstance(value, np.number):
        return type(value), value
    raise LookupError


def key_of(method: Any, has_times: bool, options: dict[str, Any]) -> Hashable:
    """Equal for calls that one solver can serve. None if an option is more than numbers and words."""
    key = [method, has_times]
    try:
        for name, value in options.items():
            key += (
                name,
                value
                if type(value) is float and name != "first_step"
                else value is None
                if name in _RENEWED
                else _frozen(value),
            )
    except LookupError:
        return None
    return tuple(key) if type(method) is str else None


def take(
    source: Model | Tracer, key: Hashable, t0: float, t_end: float, y0: Any, options: dict[str, Any]
) -> Run | None:
    """A kept run with these values. None also if they do not suit it, for a new solver tells why."""
    given = options.get("params")
    if isinstance(source, Model):
        run, given = source._compiled.idle.pop(key, None), source.params if given is None else given
    elif run := source.model.idle.pop(key, None):
        run.solver.tracer = source
    if not run:
        return None
    solver, y = run.solver, sequence("y0", y0, None)
    p = NO_VALUES if given is None else sequence("params", given)
    if len(y) != solver.n or len(p) != len(solver.params) or y.dtype is not REAL:
        return None
    solver.t0, solver.y0 = t0, y
    solver.aim_at(t_end)
    if given is not None:
        solver.params[:] = p
    if (h := options.get("first_step")) is not None:
        SETTERS["first_step"](solver, h)
    return cast(Run, run)


def keep_after(result: Result, run: Run, key: Hashable) -> None:
    """The result may need the run for its pullback."""
    if pullback := vars(result).get("_pullback"):
        pullback.release = functools.partial(keep, run, key)
    else:
        keep(run, key)


def keep(run: Run, key: Hashable) -> None:
    """It lets go of the user's functions."""
    assert run.solver.model
    idle, run.solver.tracer, run.solver.args = run.solver.model.idle, None, ()
    if len(idle) >= KEPT:
        idle.clear()
    if not run.events:  # their directions belong to one Model, of all that may have this graph
        idle[key] = run
