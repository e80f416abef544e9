"""Traces the functions of a problem into one graph."""

import itertools
import linecache
import math
import traceback
from array import array
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._inputs import REAL, Array, wrong_shape
from .._library import NO_EVENT
from ._arrays import Traced, as_array
from ._branches import WrongResult, explore
from ._scipy import Sparse
from ._symbols import NUMPY, PYTHON, Symbol, as_real, is_truth, node_of, select
from ._tape import EQUAL, EVENT, PARAMETER, SLOPE, STATE, STOP, TIME, Tape, Untraceable
from ._world import Globals, World

# enum stiffrk_output
RHS, RESIDUAL, MASS, EVENTS, HANDLER = range(5)


class Equations(NamedTuple):
    """The functions as the user gave them. `args` begins with the array of parameters, if there is one."""

    fun: Any
    n: int
    args: tuple[Any, ...]
    has_params: bool
    is_implicit: bool = False
    mass: Any = None
    events: Sequence[Any] = ()
    may_change: bool = False  # within the run
    handler: Any = None
    stops: int = 0  # how many the handler may be called for


class Graph(NamedTuple):
    """All that a model is made from, in a form that can be compared and pickled."""

    n: int
    parameters: int
    nodes: bytes
    constants: bytes
    tables: tuple[tuple[bytes, bytes], ...]
    outputs: tuple[tuple[int, bytes], ...]
    event_counts: tuple[int, ...]  # of the values of each function
    raises: bool  # whether a branch ends in an exception
    stops: int | None = None  # how many its handler knows, if it tells them apart


def _inputs(tape: Tape, operation: int, count: int) -> Array:
    return np.fromiter((Symbol(tape, tape.input(operation, k), NUMPY) for k in range(count)), object, count)


def _flat(value: Any) -> list[Any]:
    if isinstance(value, Traced):
        return value.entries.ravel().tolist()
    if isinstance(value, (list, tuple)):
        if all(not isinstance(item, (list, tuple)) and not getattr(item, "ndim", 0) for item in value):
            return [item.entries.item() if isinstance(item, Traced) else item for item in value]
        return _flat(as_array(value))
    return _flat(as_array(value)) if isinstance(value, np.ndarray) else [value]


def _vector(value: Any, n: int) -> list[Any]:
    if len(values := _flat(value)) != n:
        raise WrongResult(*wrong_shape("the result", (len(values),), (n,)).args)
    return list(map(as_real, values))


def _signed(value: Any) -> list[Any]:
    """True and False count as 1 and -1."""
    return [select(item, 1.0, -1.0) if is_truth(item) else as_real(item) for item in _flat(value)]


def _times(mass: Any, slopes: Traced) -> list[Any]:
    mass = mass if isinstance(mass, Sparse) else as_array(mass)
    return _vector(mass @ slopes if mass.ndim == 2 else mass * slopes, len(slopes))


def _explained(name: str, function: Any, error: Exception) -> Untraceable:
    """Adds the user's line."""
    frames = traceback.walk_tb(error.__traceback__)
    places = [(frame.f_code.co_filename, line) for frame, line in frames if type(frame.f_globals) is Globals]
    if isinstance(error, Untraceable):
        kind, reason, places = type(error), error.args[0], places + [error.args[1:]] * (len(error.args) > 1)
    else:
        kind, reason = (
            Untraceable,
            f"raises {type(error).__name__} with symbols in the place of numbers: {error}",
        )
    if not places and (code := getattr(function, "__code__", None)):
        places = [(code.co_filename, code.co_firstlineno)]
    shown = (
        f'\n  File "{file}", line {line}\n    {linecache.getline(file, line).strip()}'
        for file, line in places
    )
    return kind(f"{name} cannot be traced: it {reason}.{''.join(shown)}")


def _join_calls(
    world: World, handled: Callable[[int | None], list[int]], y: list[int], events: int, stops: int
) -> list[int]:
    """Traces the handler for each event and each stop, and joins the results by selection."""
    tape, result = world.tape, y.copy()

    def add(own: list[int], operation: int, number: int) -> None:
        is_due = tape.condition(EQUAL, tape.input(operation, 0), tape.constant(float(number)))
        for i in (i for i, node in enumerate(own) if node != y[i]):
            result[i] = tape.select(is_due, own[i], result[i])

    for event in range(events):
        add(handled(event), EVENT, event)
    world.has_asked_for_stop = False
    for stop in range(stops):
        world.stop = stop
        own = handled(None)
        if not world.has_asked_for_stop:
            add(own, EVENT, NO_EVENT)
            break
        add(own, STOP, stop)
    return result


def trace_graph(equations: Equations) -> tuple[Graph, World]:
    """Raises `Untraceable`."""
    world, n = World(), equations.n
    tape, args = world.tape, equations.args
    t, y = Symbol(tape, tape.input(TIME, 0), PYTHON), _inputs(tape, STATE, n)
    slopes = _inputs(tape, SLOPE, n if equations.is_implicit or equations.mass is not None else 0)
    p = _inputs(tape, PARAMETER, len(args[0]) if equations.has_params else 0)
    p.flags.writeable = False

    def nodes(
        name: str,
        function: Any,
        read: Callable[[Any], list[Any]],
        *vectors: Array,
        first: tuple[Any, ...] = (),
    ) -> list[int]:
        """A function that takes something before t is the handler, which may change y in place."""

        def run() -> list[Any]:
            own = [Traced(vector.copy(), REAL) for vector in vectors]
            shared = map(world.shadow, args[equations.has_params :])
            value = world.shadow(function)(
                *first, t, *own, *[Traced(p, REAL)] * equations.has_params, *shared
            )
            return read(own[0] if first and value is None else value)

        try:
            values, holds = explore(tape, run)
            result = [node_of(tape, value) for value in values]
            if holds != tape.constant(1.0) and (tape.chooses or tape.raises):
                result[0] = tape.select(holds, result[0], tape.constant(math.nan))
        except Exception as error:
            raise _explained(name, function, error) from None
        return result

    if equations.is_implicit:
        outputs = {RESIDUAL: nodes("residual", equations.fun, lambda value: _vector(value, n), y, slopes)}
    else:
        outputs = {RHS: nodes("fun", equations.fun, lambda value: _vector(value, n), y)}
    if equations.mass is not None:
        # A constant M has to stay as it is, so one that may change seems to depend on y.
        factors = Traced(slopes, REAL) * (y[0] == y[0] if equations.may_change else 1.0)
        outputs[MASS] = nodes("mass", equations.mass, lambda value: _times(value, factors), y)
    events = [nodes(f"events[{k}]", event, _signed, y) for k, event in enumerate(equations.events)]
    if events:
        outputs[EVENTS] = list(itertools.chain(*events))
    if equations.handler is not None:

        def handled(event: int | None) -> list[int]:
            return nodes("handler", equations.handler, lambda value: _vector(value, n), y, first=(event,))

        outputs[HANDLER] = _join_calls(
            world, handled, [each.node for each in y], sum(map(len, events)), equations.stops
        )
    graph = Graph(
        n,
        len(p),
        array("i", itertools.chain.from_iterable(tape.nodes)).tobytes(),
        array("d", tape.constants).tobytes(),
        tuple(tape.tables),
        tuple((output, array("i", values).tobytes()) for output, values in outputs.items()),
        tuple(map(len, events)),
        tape.raises,
        equations.stops if HANDLER in outputs and (world.has_asked_for_stop or not equations.stops) else None,
    )
    tape.nodes.clear()  # the world may be kept for a whole run
    return graph, world
