"""The options of a solve that has a model, which knows its own derivatives."""

from typing import Any

import numpy as np

from ..native._matrices import is_sparse
from ..native._options import JACOBIAN_OPTIONS
from ._graph import HANDLER
from ._model import Model
from ._tape import Untraceable

#: A model's exact derivatives take the place of these.
SUPERSEDED = frozenset((*JACOBIAN_OPTIONS, "jac_cost", "jac_params", "dfdt", "jvp"))
#: These may be called beside a model.
CALLBACKS = ("handler", "observer", "preconditioner", "linear_solver")


def mass_function(options: dict[str, Any]) -> Any:
    mass = options.get("mass")
    return mass if callable(mass) and not is_sparse(mass) else None


def count_of_stops(options: dict[str, Any]) -> int:
    return 0 if options.get("tstops") is None else len(np.atleast_1d(options["tstops"]))


def hands_out_jacobian(options: dict[str, Any]) -> bool:
    """Whether the user's own algebra expects J in the form that the options give it."""
    has_algebra = options.get("preconditioner") is not None or callable(options.get("linear_solver"))
    return has_algebra and any(options.get(name) is not None for name in JACOBIAN_OPTIONS)


def refuse_untraceable(options: dict[str, Any], is_real: bool) -> None:
    if not is_real:
        raise Untraceable("y0 is complex, but a trace takes only real numbers")
    if hands_out_jacobian(options):
        raise Untraceable("a preconditioner or a linear_solver of your own takes J, but not from a trace")


def beside(
    model: Model, options: dict[str, Any], n: int, is_implicit: bool, has_args: bool
) -> dict[str, Any]:
    """Checks them against a model of `trace`, and fills in its params."""
    if n != model.n:
        raise ValueError(f"y0 has {n} values but must have {model.n}, as the model has")
    if is_implicit != model._is_implicit:
        raise ValueError(
            f"the model was traced with implicit={model._is_implicit}, so it is for the other solver"
        )
    if has_args and "events" not in options and not any(callable(options.get(name)) for name in CALLBACKS):
        raise ValueError(
            "args is given, but a Model keeps those that it was traced with; what varies is params"
        )
    graph = model._compiled.graph
    if graph.outputs[-1][0] == HANDLER and options.get("handler") is not None:
        raise ValueError("handler is given, but the model has its own")
    if graph.stops is not None and (count := count_of_stops(options)) > graph.stops:
        raise ValueError(
            f"tstops has {count} times, but the model's handler was traced with stops={graph.stops}"
        )
    if model._events and options.get("events"):
        raise ValueError("events is given, but the model has its own; give them all to stiffrk.trace")
    if mass_function(options) is not None:
        raise ValueError("mass is a function, which beside a Model must be given to stiffrk.trace")
    if hands_out_jacobian(options):
        raise ValueError(
            "beside a Model, a preconditioner or a linear_solver gets no J; drop jac and its shape"
        )
    if model.params is not None and options.get("params") is None:
        return options | {"params": model.params}
    return options


def without_derivatives(options: dict[str, Any]) -> dict[str, Any]:
    """Those that are left for the ordinary setters."""
    dropped = SUPERSEDED | {"mass"} if mass_function(options) is not None else SUPERSEDED
    return options if dropped.isdisjoint(options) else {k: v for k, v in options.items() if k not in dropped}
