"""The events and the handler of an ensemble."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._events import event_rules
from .._inputs import Array, address, event_values, view
from .._library import COUNT_EVENTS, HANDLER_FN, KEEP_EVENTS, NO_EVENT, VECTOR_FN, lib
from ..native._callbacks import HANDLER_SIGNATURE, VECTOR_SIGNATURE, compiled, handled, pointer_of
from ..native._handle import Handle


def set_events(solver: Handle, functions: list[Any], counts: tuple[int, ...], are_traced: bool) -> None:
    """`counts` are those of the values of each function."""
    n, args_at = solver.n, solver.arguments()

    def body(t: float, y: int, results: int, user: int) -> None:
        values = (g(t, view(y, n).copy(), *args_at(user)) for g in functions)
        parts = (event_values("the result of an event", *pair) for pair in zip(values, counts, strict=True))
        view(results, sum(counts))[:] = np.hstack(list(parts))

    callback = None
    if not are_traced:
        if len(functions) > 1 and any(map(pointer_of, functions)):
            raise TypeError("events has a compiled function, which in an ensemble must be the only one")
        callback = solver.keep(
            compiled("events", functions[0], VECTOR_SIGNATURE) or solver.guard.wrap(VECTOR_FN, body)
        )
    directions, terminal = event_rules(functions, counts)
    solver.check(
        lib.stiffrk_set_events(
            solver.handle, len(terminal), callback, directions.tobytes(), terminal.tobytes()
        )
    )
    lib.stiffrk_set_history(solver.handle, KEEP_EVENTS)


def set_handler(solver: Handle, function: Any, stops_at: Callable[[int], Array]) -> None:
    """`stops_at` gives a member's stop times, from the library's `user`."""
    n, args_at = solver.n, solver.arguments()

    def body(event: int, t: float, y: int, user: int) -> None:
        stop = int(np.argmax(stops_at(user) == t)) if event == NO_EVENT else -1
        view(y, n)[:] = handled(function, event, stop, t, view(y, n), args_at(user))

    callback = compiled("handler", function, HANDLER_SIGNATURE) or solver.guard.wrap(HANDLER_FN, body)
    solver.check(lib.stiffrk_set_handler(solver.handle, solver.keep(callback)))


def read_events(ensemble: int | None, reports: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """Of each kept one: its member, its number, its time and its row."""
    members = np.arange(len(reports)).repeat(reports["counts"][:, COUNT_EVENTS])
    which, times, states = (
        np.empty(len(members), np.int32),
        np.empty(len(members)),
        np.empty((len(members), n)),
    )
    if lib.stiffrk_ensemble_get_events(
        ensemble, 0, len(members), address(which), address(times), address(states)
    ):
        raise MemoryError("memory ran out for the events")
    return members, which, times, states


def pad_events(kept: list[tuple[Array, ...]], count: int, systems: int, n: int) -> dict[str, list[Array]]:
    """The fields of the result, from what `read_events` gave for each chunk, in their order."""
    nothing = np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, n))
    members, which, times, states = map(np.concatenate, zip(nothing, *kept, strict=True))
    fields: dict[str, list[Array]] = {"t_events": [], "y_events": []}
    for event in range(count):
        own = members[which == event]
        places = np.arange(len(own)) - np.searchsorted(own, own)
        most = places.max(initial=-1) + 1
        fields["t_events"].append(t := np.full((most, systems), np.nan))
        fields["y_events"].append(y := np.full((n, systems, most), np.nan))
        t[places, own], y[:, own, places] = times[which == event], states[which == event].T
    return fields
