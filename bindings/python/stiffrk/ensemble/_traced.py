"""An ensemble whose fun is a `Model`, or becomes one under jit=True."""

import numpy as np

from .._inputs import NO_VALUES, Array
from ..native._callbacks import pointer_of
from ..numba._jit import wants_jit
from ..tracing._check import STUCK, check, raise_as_python
from ..tracing._graph import RHS, Equations
from ..tracing._model import Model
from ..tracing._options import beside
from ..tracing._tracer import Tracer
from ._batch import Task


def _equations(task: Task, parameters: Array, member: int) -> Equations:
    return Equations(task.fun, task.n, (parameters[:, member].copy(),), True)


def with_model(task: Task, states: Array, parameters: Array) -> Task:
    """Raises `Untraceable`. The trace is checked for the first and the last system."""
    if isinstance(task.fun, Model):
        beside(task.fun, task.options, task.n, False, False)
        graph = task.fun._compiled.graph
        if len(graph.outputs) > 1:
            raise ValueError("the model has events or a mass function, which solve_ensemble does not take")
        if task.p != graph.parameters:
            raise ValueError(f"params has {task.p} rows but must have {graph.parameters}, as the model has")
        return task
    if not wants_jit(task.options, False) or not callable(task.fun) or pointer_of(task.fun):
        return task
    any_member = Equations(task.fun, task.n, (np.zeros(task.p),), True)
    model = Tracer(any_member, bool(task.options.get("recoverable"))).model
    for member in {0, states.shape[1] - 1} if states.size else ():
        check(model, _equations(task, parameters, member), task.t0, states[:, member].copy(), task.t_end)
    return task._replace(fun=Model(model.graph, None))


def raise_for_members(task: Task, model: Model, parameters: Array, codes: Array, t: Array, y: Array) -> None:
    """Follows a traced run. `task` has the Python function."""
    if task.options.get("recoverable"):
        return
    compiled = model._compiled
    for k in np.flatnonzero(np.isin(codes, STUCK)).tolist():
        equations, point = _equations(task, parameters, k), (t.item(k), y[:, k].copy())
        slope = compiled.evaluate(RHS, *point, NO_VALUES, equations.args[0])
        raise_as_python(compiled, equations, *point, slope, task.t_end - task.t0)
