"""`trace`, and the `Model` that it gives."""

from collections.abc import Callable, Iterable, Sequence
from types import SimpleNamespace
from typing import Any

from numpy.typing import ArrayLike

from .._inputs import NO_VALUES, Array, arguments, integer, real, sequence, vector
from .._library import lib
from ._check import check
from ._compiled import OPERATIONS, SWITCHES, compile_graph
from ._graph import RESIDUAL, Equations, Graph, trace_graph
from ._tape import Untraceable


class Model:
    """Equations that `trace` has recorded. It does not change, and can be shared between threads and pickled.

    Attributes:
        n: The number of equations.
        params: Those given to `trace`, which serve unless a solve has its own; or None.
    """

    def __init__(self, graph: Graph, params: Array | None, events: Sequence[Any] = ()) -> None:
        """`events` have the attributes of the event functions."""
        self._compiled = compile_graph(graph)
        self._events = events
        self._is_implicit = graph.outputs[0][0] == RESIDUAL
        self.n = graph.n
        self.params = params

    @property
    def operations(self) -> int:
        """How many the equations have, with like ones shared and constants folded."""
        return lib.stiffrk_model_property(self._compiled.handle, OPERATIONS)

    @property
    def switches(self) -> int:
        """How many comparisons, floors and tables a solver locates."""
        return lib.stiffrk_model_property(self._compiled.handle, SWITCHES)

    def __call__(self, t: float, y: ArrayLike, *more: ArrayLike) -> Array:
        """The value of f(t, y) or F(t, y, yp). Parameters may follow."""
        graph, needed = self._compiled.graph, int(self._is_implicit)
        if not needed <= len(more) <= needed + (self.params is not None):
            names = ["t", "y", *["yp"] * needed, *["perhaps params"] * (self.params is not None)]
            raise TypeError(f"the model got {2 + len(more)} arguments but takes {', '.join(names)}")
        yp = vector("yp", more[0], self.n) if needed else NO_VALUES
        given = more[-1] if len(more) > needed else self.params
        params = NO_VALUES if given is None else vector("params", given, graph.parameters)
        return self._compiled.evaluate(graph.outputs[0][0], real("t", t), vector("y", y, self.n), yp, params)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._compiled.graph, self.params, self._events)

    def __repr__(self) -> str:
        return f"<stiffrk.Model: {self.n} equations, {self.operations} operations, {self.switches} switches>"


def attributes_of(events: Iterable[Any]) -> list[Any]:
    """What a `Model` keeps of event functions."""
    return [
        SimpleNamespace(**{name: getattr(event, name, None) for name in ("direction", "terminal")})
        for event in events
    ]


def trace(
    fun: Callable[..., Any],
    y0: ArrayLike,
    params: ArrayLike | None = None,
    args: Iterable[Any] | None = None,
    *,
    events: Callable[..., Any] | Iterable[Callable[..., Any]] | None = None,
    mass: Callable[..., Any] | None = None,
    implicit: bool = False,
    handler: Callable[..., Any] | None = None,
    stops: int = 0,
) -> Model:
    """Records what fun computes, as a `Model` that serves as `fun` again and again.

    The model keeps the values that `args`, globals and attributes have now. Only `params` can vary.

    Args:
        fun: fun(t, y, [params], *args), as for `solve_ivp`.
        y0: The n real values near which the trace is checked against fun, at times from 0 to 1.
        params, args: As for `solve_ivp`.
        events, mass, handler: Functions as for `solve_ivp`, which become part of the model.
        implicit: Whether fun is residual(t, y, yp, ...), for `solve_dae`.
        stops: How many stop times the handler may be called for.

    Raises:
        TypeError: If a function cannot be traced. The message shows the line, and what to write instead.
    """
    y = sequence("y0", y0)
    if not len(y):
        raise ValueError("y0 is empty but must have a value for each equation")
    functions = [] if events is None else list(events) if isinstance(events, Iterable) else [events]
    p = None if params is None else sequence("params", params).copy()
    given = (*([] if p is None else [p]), *arguments(args))
    equations = Equations(
        fun,
        len(y),
        given,
        p is not None,
        implicit,
        mass,
        functions,
        False,
        handler,
        integer("stops", stops, 0),
    )
    try:
        model = Model(trace_graph(equations)[0], p, attributes_of(functions))
        check(model._compiled, equations, 0.0, y, 1.0)
    except Untraceable as refusal:
        raise TypeError(*refusal.args) from None
    return model
