"""An ensemble whose fun is a `Model`, or becomes one by a trace."""

import numpy as np

from .._inputs import NO_VALUES, Array
from ..native._callbacks import pointer_of
from ..tracing._check import STUCK, check, raise_as_python
from ..tracing._graph import RHS, Equations
from ..tracing._model import Model, attributes_of
from ..tracing._options import beside, count_of_stops, mass_function
from ..tracing._tracer import Tracer
from ._batch import Task
from ._members import END, START, STOP_TIMES, Members


def _equations(task: Task, parameters: Array, stops: int = 0) -> Equations:
    mass, handler = mass_function(task.options), task.options.get("handler")
    return Equations(
        task.fun,
        task.n,
        (parameters.copy(), *task.args),
        True,
        False,
        mass,
        task.events,
        False,
        handler,
        stops,
    )


def _with_stops(task: Task, members: Members) -> dict[str, object]:
    return task.options | ({"tstops": members.own[STOP_TIMES].T} if STOP_TIMES in members.own else {})


def beside_model(task: Task, members: Members) -> Task:
    """Checks a task whose fun is a `Model`, and gives it the model's events."""
    options = _with_stops(task, members) | ({"events": task.events} if task.events else {})
    beside(task.fun, options, task.n, False, bool(task.args))
    graph = task.fun._compiled.graph
    if task.p != graph.parameters:
        raise ValueError(f"params has {task.p} rows but must have {graph.parameters}, as the model has")
    return (
        task._replace(events=task.fun._events, event_counts=graph.event_counts) if task.fun._events else task
    )


def traced(task: Task, members: Members) -> Task:
    """Raises `Untraceable`. The trace is checked for the first and the last system."""
    if not callable(task.fun) or pointer_of(task.fun):
        return task
    stops = count_of_stops(_with_stops(task, members))
    model = Tracer(_equations(task, np.zeros(task.p), stops), bool(task.options.get("recoverable"))).model
    for k in {0, len(members.steps) - 1} if len(members.steps) else ():
        t0, t_end = (
            members.own[what].item(k) if what in members.own else t
            for what, t in ((START, task.t0), (END, task.t_end))
        )
        check(model, _equations(task, members.parameters[k], stops), t0, members.states[k].copy(), t_end)
    events = attributes_of(task.events)
    options = task.options | {"handler": None} | ({"mass": None} if mass_function(task.options) else {})
    return task._replace(
        fun=Model(model.graph, None, events),
        options=options,
        args=(),
        events=events,
        event_counts=model.graph.event_counts,
    )


def raise_for_members(task: Task, model: Model, parameters: Array, codes: Array, t: Array, y: Array) -> None:
    """Follows a traced run. `task` has the Python function."""
    if task.options.get("recoverable"):
        return
    compiled = model._compiled
    for k in np.flatnonzero(np.isin(codes, STUCK)).tolist():
        equations, point = _equations(task, parameters[k]), (t.item(k), y[:, k].copy())
        slope = compiled.evaluate(RHS, *point, NO_VALUES, equations.args[0])
        raise_as_python(compiled, equations, *point, slope, task.t_end - task.t0)
