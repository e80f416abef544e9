"""A handle of the C API, as the setters of options see it."""

import ctypes
import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .._inputs import Array, warn
from .._library import Cause, Status, lib, released
from ._callbacks import Guard, Views

#: The statuses that are the caller's mistake, or that leave no result.
EXCEPTIONS: dict[int, type[Exception]] = {
    Status.BAD_OPTION: ValueError,
    Status.UNSUPPORTED: ValueError,
    Status.BAD_CALL: RuntimeError,
    Status.OUT_OF_MEMORY: MemoryError,
}


def in_python_terms(message: str) -> str:
    return message.replace("STIFFRK_START_CORRECT", 'consistency="correct"').replace(
        "more bytes", "more adjoint_memory"
    )


class Compiler(Protocol):
    """Puts compiled code in the place of callbacks that go through Python."""

    def takes(self, function: Any) -> bool: ...

    def front(self, kind: str, functions: Sequence[Any], callback: Any, *sizes: int) -> Any: ...


class Handle:
    """A problem with n variables of `dtype`, which the library sees as `size` reals."""

    handle: int | None = None
    method = "auto"
    linear_solver = "auto"
    constant_jacobian = False
    detects_pattern = False
    equal_steps = 0
    in_lanes = False
    refused: tuple[str, ...] = ()  # the options of solve_ivp that it does not take
    jit: Compiler | None = None
    yp0: Array | None = None  # for F(t, y, y') = 0
    stop_times: Array | None = None
    columns = 0  # of sensitivities,
    sensitivities: dict[str, slice]  # and those of each field of the result
    adjoint: tuple[int, Array | None] | None = None  # the count of its parameters, and dy0/dp for them
    is_compiled: bool  # whether fun runs without Python
    n: int
    size: int
    dtype: np.dtype[Any]
    t0: float
    t_end: float
    y0: Array
    args: tuple[Any, ...]
    #: The "starts" and "rows" of a sparse Jacobian, or the "upper" bandwidth of a band.
    layout: dict[str, Any]
    guard: Guard
    states: Views
    calls: ctypes.CDLL
    _kept: list[Any]

    def keep(self, callback: Any) -> Any:
        self._kept.append(callback)
        return callback

    def arguments(self) -> Callable[[int], tuple[Any, ...]]:
        """Gives what a Python callback gets after y, from the library's `user`.

        It does not keep the handle.
        """
        args = self.args
        return lambda user: args

    def front(self, kind: str, functions: Sequence[Any], callback: Any, *sizes: int) -> Any:
        """`callback`, which calls the functions from Python, or else what the compiler puts in its place."""
        return self.jit.front(kind, functions, self.keep(callback), *sizes) if self.jit else callback

    def set_threads(self, count: int) -> None:
        """From now on calls let go of the GIL, which the callbacks of the library's threads may need."""
        self.check(lib.stiffrk_set_threads(self.handle, count))
        self.calls = released
        self.guard.has_threads = True

    def message(self) -> str:
        text = str(lib.stiffrk_message(self.handle).decode(errors="replace"))
        if self.guard.refusal and self.cause()[0] == Cause.REFUSED:
            text += f"; the last exception was {self.guard.refusal}"
        return in_python_terms(text)

    def warn_of_notes(self) -> None:
        """Follows a run that has succeeded."""
        if notes := lib.stiffrk_message(self.handle):
            for note in notes.decode(errors="replace").removeprefix("note: ").split("\nnote: "):
                warn(note.replace("stiffrk_set_", "").replace("a scale", "a scale in param_scales"))

    def cause(self) -> tuple[Cause, int | None]:
        """Of the latest failure, with its culprit."""
        culprit = ctypes.c_int32()
        cause = Cause(lib.stiffrk_cause(self.handle, ctypes.byref(culprit)))
        parts = 1 if cause == Cause.ACCUMULATION or not self.n else self.size // self.n
        return cause, None if culprit.value < 0 else culprit.value // parts

    def check(self, status: int, name: str = "") -> None:
        """Raises for a failed call. The library's message begins with its word for the argument `name`."""
        if status:
            message = re.sub(r"^\w+", name, self.message()) if name else self.message()
            raise EXCEPTIONS.get(status, RuntimeError)(message)

    def outcome(self, status: int) -> int:
        """Follows a call that runs callbacks. Returns the status if it is success or a numerical failure."""
        if self.guard.errors:
            self.guard.raise_held()
        if status in EXCEPTIONS:
            self.check(status)
        return status
