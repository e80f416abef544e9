"""Checks that a compiled callback gives what the Python one does."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from .._inputs import Array, address
from ..native._agreement import Point, disagreements
from ..native._callbacks import Guard

#: Arrays in args up to this size, which may hold a count or a guess, are put back after each call.
LARGEST_STATE = 4096

#: Takes t, and the addresses of y, of the result and of the user data. Returns a callback's code.
Call = Callable[[float, int, int, Any], int]


class Comparison:
    """Calls both as the library would. Python callbacks keep views by address, so the arrays here last."""

    def __init__(
        self, name: str, calls: tuple[Call, Call], size: int, shape: tuple[int, ...], guard: Guard
    ) -> None:
        """`calls` are the Python one and the compiled one, which fill an array of `shape` by columns."""
        self._name, self._calls, self._shape, self._guard = name, calls, shape, guard
        self._y, self._result = np.empty(size), np.empty(shape).ravel()
        self._addresses = address(self._y), address(self._result)

    def _evaluate(self, call: Call, point: Point, user: Any, row: Array) -> Exception | None:
        """Fills the row, with NaN if the call fails. The run may never come to this point, so it goes on."""
        self._y[:], self._result[:] = point[1], 0
        row[:] = np.nan if call(point[0], *self._addresses, user) else self._result
        errors = self._guard.errors
        if errors and (isinstance(errors[0], CancelledError) or not isinstance(errors[0], Exception)):
            self._guard.raise_held()
        error: Any = errors[0] if errors else None
        errors.clear()
        return error

    def check(self, points: Sequence[Point], user: Any, arrays: Sequence[Array]) -> None:
        """`arrays` are those in args."""
        saved = [(a, a.copy()) for a in arrays if a.flags.writeable and a.size <= LARGEST_STATE]
        refusal, failures = self._guard.refusal, []
        python, compiled = results = np.empty((2, len(points), self._result.size))
        for call, rows in zip(self._calls, results, strict=True):
            for point, row in zip(points, rows, strict=True):
                failures.append(self._evaluate(call, point, user, row))
                for array, before in saved:
                    if array.tobytes() != before.tobytes():
                        array[...] = before
        self._guard.refusal = refusal
        if failures[0] is not None and np.isfinite(compiled[0]).all():
            raise failures[0]
        if python.tobytes() == compiled.tobytes():
            return
        for k, entry in np.argwhere(disagreements(python, compiled)):
            index = ", ".join(map(str, np.unravel_index(entry, self._shape, order="F")))
            raise RuntimeError(
                f"compiled {self._name} differs from the Python function: at t = {points[k][0]:g} and y = "
                f"{np.array2string(points[k][1], threshold=8)}, its entry [{index}] is "
                f"{compiled[k, entry]:.10g} but must be {python[k, entry]:.10g}. Numba gives something in it "
                "another meaning, or holds an old value of what it reads; jit=False runs it in Python"
            )
