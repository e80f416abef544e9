"""The event functions of a run, with SciPy's attributes `direction` and `terminal`, and their zeros."""

import ctypes
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._inputs import REAL, Array, event_values, real
from ._library import VECTOR_FN, lib
from ._solver import Solver
from .native._callbacks import VECTOR_SIGNATURE, Views, compiled
from .native._sensitivities import Sensitivities


def _for_each_value(k: int, function: Any, name: str, count: int) -> list[Any]:
    given = getattr(function, name, None)
    if not isinstance(given, (list, tuple, np.ndarray)) or np.ndim(given) == 0:
        return [given] * count
    if len(given) not in (1, count):
        raise ValueError(
            f"events[{k}].{name} has {len(given)} values but must have 1, or {count} as its result has"
        )
    return list(given) * (count // len(given))


def _occurrences(k: int, value: Any) -> int:
    number = float(value) if isinstance(value, (int, float, np.number, np.bool_)) else math.nan
    if not (0 <= number < 2**31 and number.is_integer()):
        raise ValueError(
            "The `terminal` attribute of each event must be a boolean or positive integer, "
            f"but that of events[{k}] is {value!r}"
        )
    return int(number)


def event_rules(functions: list[Any], counts: Sequence[int]) -> tuple[Array, Array]:
    """For each value of each function, its direction and the occurrence that ends the run."""
    directions, terminal = [], []
    for k, (g, count) in enumerate(zip(functions, counts, strict=True)):
        for direction in _for_each_value(k, g, "direction", count):
            directions.append(0 if direction is None else real("an event's direction", direction))
        terminal += [_occurrences(k, value or 0) for value in _for_each_value(k, g, "terminal", count)]
    return np.array([(d > 0) - (d < 0) for d in directions], np.int32), np.array(terminal, np.int32)


class Events:
    """Each value of each function is an event, and they are numbered in that order."""

    def __init__(self, solver: Solver, functions: list[Any]) -> None:
        self._callback = None
        counts = solver.event_counts or self._call_back(solver, functions)
        self._directions, self._terminal = event_rules(functions, counts)
        self.times = [np.empty(0) for _ in self._terminal]
        self.states = [np.empty((0, solver.n), solver.dtype) for _ in self._terminal]
        self.arm(solver)

    def _call_back(self, solver: Solver, functions: list[Any]) -> list[int]:
        """Makes the callback, and returns how many values each function has."""
        pointers = [compiled(f"events[{k}]", g, VECTOR_SIGNATURE) for k, g in enumerate(functions)]
        # The first call shows how many values there are, and stands for the one with which the run begins.
        first = [
            None if pointer else g(solver.t0, solver.y0.copy(), *solver.args)
            for g, pointer in zip(functions, pointers, strict=True)
        ]
        counts = [
            1 if value is None or isinstance(value, float) else max(np.size(value), 1) for value in first
        ]
        callback = self._make_callback(solver, functions, pointers, counts, first)
        self._callback = solver.keep(solver.front("events", functions, callback, *counts))
        return counts

    @staticmethod
    def _make_callback(
        solver: Solver, functions: list[Any], pointers: list[Any], counts: list[int], first: list[Any]
    ) -> Any:
        if len(pointers) == 1 and pointers[0] is not None:
            return pointers[0]
        pointers = [pointer and ctypes.cast(pointer, VECTOR_FN) for pointer in pointers]
        labels = [f"the result of events[{k}]" for k in range(len(functions))]
        starts = [0, *itertools.accumulate(counts)]
        places = [
            start if count == 1 else slice(start, start + count)
            for start, count in zip(starts, counts, strict=False)
        ]
        results, states, args = Views(starts[-1], REAL), solver.states, solver.args
        start = solver.t0, solver.y0.tobytes()

        def body(t: float, y: int, values: int, user: int) -> bool:
            is_known = first and (t, states[y].tobytes()) == start
            for k, pointer in enumerate(pointers):
                if pointer is None:
                    value = first[k] if is_known else functions[k](t, states[y].copy(), *args)
                    results[values][places[k]] = event_values(labels[k], value, counts[k])
                elif pointer(t, y, values + starts[k] * REAL.itemsize, user):
                    return True
            first.clear()
            return False

        return solver.guard.wrap(VECTOR_FN, body)

    def arm(self, solver: Solver) -> None:
        left = (self._terminal - [len(times) for times in self.times]).clip(min=0).astype(np.int32)
        directions = self._directions.tobytes()
        solver.check(
            lib.stiffrk_set_events(solver.handle, len(left), self._callback, directions, left.tobytes())
        )

    def forget(self) -> None:
        self.times, self.states = [each[:0] for each in self.times], [each[:0] for each in self.states]

    def gather(self, solver: Solver) -> None:
        which, times, states = solver.events()
        for k in range(len(self.times)):
            self.times[k] = np.concatenate([self.times[k], times[which == k]])
            self.states[k] = np.concatenate([self.states[k], states[which == k]])

    def sensitivities(self, solver: Solver) -> dict[str, list[Array]]:
        """The fields of the result, such as dt_events_dp. A run with sensitivities has one leg."""
        which = solver.events()[0]
        times, states = Sensitivities(solver).of_events(len(which))
        return {
            f"{top}_events_{name.removeprefix('dy_')}": [
                values[which == k][..., part] for k in range(len(self.times))
            ]
            for top, values in (("dt", times), ("dy", states))
            for name, part in solver.sensitivities.items()
        }
