"""Mirrors model.h, and owns the library's models."""

import functools
from typing import Any

import numpy as np

from .._inputs import REAL, Array, address
from .._library import declare, lib
from ._graph import EVENTS, Graph
from ._tape import STATE, Untraceable

MODEL_SIGNATURES = {
    "model_create": "p:ii",
    "model_destroy": "v:p",
    "model_message": "s:p",
    "model_append": "i:pipip",
    "model_table": "i:pipp",
    "model_set_output": "i:piip",
    "model_finish": "i:p",
    "model_property": "l:pi",
    "model_evaluate": "i:pidpppp",
    "model_pattern": "i:piipp",
    "create_from_model": "p:pp",
    "ensemble_create_from_model": "p:pi",
    "set_switching": "i:pi",
    "replace_model": "i:pp",
}
declare(MODEL_SIGNATURES)

# enum stiffrk_model_property_code
OPERATIONS, SWITCHES = 3, 4
#: So many models outlive their use, since the same graph may come again.
KEPT = 16


class Compiled:
    """A finished stiffrk_model."""

    handle: int | None = None

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.idle: dict[Any, Any] = {}  # runs that can serve again
        self.handle = handle = lib.stiffrk_model_create(graph.n, graph.parameters)
        if not handle:
            raise MemoryError(f"cannot make a model of {graph.n} equations")
        for knots, values in graph.tables:
            lib.stiffrk_model_table(handle, len(knots) // REAL.itemsize, knots, values)
        constants = len(graph.constants) // REAL.itemsize
        lib.stiffrk_model_append(handle, len(graph.nodes) // 16, graph.nodes, constants, graph.constants)
        for output, nodes in graph.outputs:
            lib.stiffrk_model_set_output(handle, output, len(nodes) // 4, nodes)
        if lib.stiffrk_model_finish(handle):
            raise Untraceable(f"the trace is no model: {lib.stiffrk_model_message(handle).decode()}")

    def __del__(self, destroy: Any = lib.stiffrk_model_destroy) -> None:
        destroy(self.handle)

    def evaluate(self, output: int, t: float, y: Array, yp: Array, params: Array) -> Array:
        values = np.empty(sum(self.graph.event_counts) if output == EVENTS else self.graph.n)
        vectors = y.tobytes(), yp.tobytes(), params.tobytes(), address(values)
        if lib.stiffrk_model_evaluate(self.handle, output, t, *vectors):
            raise MemoryError("cannot evaluate the model")
        return values

    def pattern(self) -> tuple[Array, Array]:
        """The rows and the columns of the entries of df/dy, in the order of the columns."""
        output, starts = self.graph.outputs[0][0], np.zeros(self.graph.n + 1, np.int32)
        lib.stiffrk_model_pattern(self.handle, output, STATE, address(starts), None)
        rows = np.empty(starts[-1], np.int32)
        lib.stiffrk_model_pattern(self.handle, output, STATE, None, address(rows))
        return rows.astype(np.int64), np.arange(self.graph.n).repeat(np.diff(starts))


compile_graph = functools.lru_cache(KEPT)(Compiled)
