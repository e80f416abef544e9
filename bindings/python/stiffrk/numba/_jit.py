"""Puts code that Numba has compiled in front of the callbacks that go through Python.

The compiled callback does the work as long as all goes well. If the user's function raises, or its result has
the wrong shape, it hands the call to the Python callback, which repeats it and deals with the outcome as it
always does. So errors and refusals are the same with and without Numba. Once a value that was compiled in has
changed, it hands over every call.
"""

import functools
import struct
from collections.abc import Callable, Sequence
from ctypes import addressof, c_int32, c_int64
from typing import Any, NamedTuple

import numpy as np

from .._inputs import REAL, Array, optional_module, vector, warn
from ..native._agreement import points_near
from ..native._callbacks import Guard, pointer_of
from ._block import (
    ARGS,
    EVENTS,
    FIRST_SIZE,
    FUN,
    IN_PYTHON,
    JAC,
    PARAMETERS,
    SIZE,
    Arguments,
    CannotCompile,
    Form,
)
from ._comparison import Call, Comparison
from ._frozen import fingerprint, is_jitted

ADVICE = "pass what varies in an array in args"


class Front(NamedTuple):
    """Compiled code that stands for functions, with their fingerprints when it was chosen."""

    name: str
    code: Any
    functions: Sequence[Any]
    fingerprints: list[Any]
    comparison: Comparison


def wants_jit(options: dict[str, Any], shares_user: bool) -> bool:
    """`shares_user` says that a callback which came compiled needs the user pointer for itself."""
    choice = options.get("jit")
    if choice is not None and not isinstance(choice, (bool, np.bool_)):
        raise TypeError(f"jit is {choice!r:.80} but must be True or False")
    if choice and shares_user:
        raise ValueError("jit is true, but a callback that is already compiled needs `user` for itself")
    return bool(choice)


class Jit:
    """One solver's block, and its compiled callbacks."""

    def __init__(
        self, args: tuple[Any, ...], n: int, dtype: np.dtype[Any], guard: Guard, by_default: bool = False
    ) -> None:
        """`by_default` takes only what is @njit already: the very code that Python would call."""
        optional_module("numba", "jit")
        from ._compiler import compile_callback  # imports Numba

        self._by_default, self._compile = by_default, compile_callback
        self._dtype, self._guard = dtype, guard
        self._arguments = arguments = Arguments(args)
        self._block = (c_int64 * (ARGS + len(arguments.values)))()
        struct.pack_into(arguments.formats, self._block, 8 * ARGS, *arguments.values)
        self._block[SIZE] = n
        self._fronts: list[Front] = []
        self.address = addressof(self._block)
        self._form = Form(
            "float64" if dtype is REAL else "complex128", arguments.source, tuple(arguments.classes)
        )
        self.horizon = 0.0  # the comparison keeps to times up to this

    @classmethod
    def if_wanted(
        cls, fun: Any, options: dict[str, Any], args: tuple[Any, ...], shares_user: bool, *rest: Any
    ) -> "Jit | None":
        """Not by default with `recoverable`, since a call that raises is repeated, side effects and all."""
        if wants_jit(options, shares_user):
            return cls(args, *rest)
        if options.get("jit") is not None or shares_user or options.get("recoverable"):
            return None
        if not any(map(is_jitted, (fun, options.get("jac"), *options.get("events", ())))):
            return None
        try:
            return cls(args, *rest, by_default=True)  # type: ignore[misc]
        except CannotCompile:
            return None

    def serve_ensemble(self, lanes: bool, parameters: int) -> None:
        caller, shape = ("lanes", (self._block[SIZE], parameters)) if lanes else ("member", ())
        self._form = self._form._replace(caller=caller, shape=shape)
        self._block[PARAMETERS] = parameters

    @property
    def is_in_use(self) -> bool:
        return bool(self._fronts)

    def takes(self, function: Any) -> bool:
        return callable(function) and not pointer_of(function)

    def front(self, kind: str, functions: Sequence[Any], callback: Any, *sizes: int) -> Any:
        """The address of compiled code that stands for `callback`, which must stay alive; or else `callback`.

        `kind` is "fun", "events" with the number of values of each, or the form of a Jacobian: "matrix",
        "band" with its two bandwidths, or "values" with their number.
        """
        if not functions or not all(map(is_jitted if self._by_default else self.takes, functions)):
            return callback
        name = kind if kind in ("fun", "events") else "jac"
        counts, sizes = (sizes, ()) if kind == "events" else ((), sizes)
        try:
            code = self._compile(name, functions, kind, self._form._replace(counts=counts))
        except CannotCompile:
            if self._by_default:
                return callback
            raise
        self._block[{"fun": FUN, "jac": JAC, "events": EVENTS}[name]] = c_int64.from_buffer(callback).value
        for word, size in enumerate(sizes, FIRST_SIZE):
            self._block[word] = size
        size = self._block[SIZE] * self._dtype.itemsize // REAL.itemsize
        shape = {
            "fun": (size,),
            "events": (sum(counts),),
            "values": sizes,
            "matrix": (size, size),
            "band": (sum(sizes) + 1, size),
        }[kind]
        lanes = self._form.caller == "lanes"
        calls = (
            _as_call(callback, shape),
            _one_lane(code.ctypes, self.address) if lanes else _as_call(code.ctypes, shape),
        )
        comparison = Comparison(name, calls, size, shape, self._guard)
        self._fronts.append(Front(name, code, functions, list(map(fingerprint, functions)), comparison))
        return code.address

    def compare(self, t: float, y: Array, user: int | None = None) -> None:
        """Raises if a compiled callback differs from the Python one near (t, y). `user` is a member's."""
        self.notice_changes()
        if not (self._block[IN_PYTHON] or self._guard.errors or self._by_default):
            self._check(t, y, user)

    def _check(self, t: float, y: Array, user: int | None = None) -> None:
        with np.errstate(all="ignore"):
            points = points_near(t, np.ascontiguousarray(y).view(REAL), self.horizon)
            for front in self._fronts:
                # What came as @njit does not check its indices, so it is kept close to the run.
                near = points[:2] if any(map(is_jitted, front.functions)) else points
                front.comparison.check(near, user or self.address, self._arguments.arrays)

    def _change(self) -> str:
        """Names a value that has changed under code that is still in use, if there is one."""
        for front in () if self._block[IN_PYTHON] else self._fronts:
            for function, before in zip(front.functions, front.fingerprints, strict=True):
                if (now := fingerprint(function)) != before:
                    changed = min(name for name, _ in {*now} ^ {*before})
                    return f"{changed} has changed since {front.name} was compiled"
        return ""

    def notice_changes(self) -> None:
        """Follows the user's Python code within a run. Compiling at each change would take far longer."""
        if change := self._change():
            self._block[IN_PYTHON] = 1
            if not self._by_default:
                warn(f"{change}, so the rest of this run goes through Python; {ADVICE}")

    def finish(self, t: float, y: Array) -> None:
        """Reports a change that no handler or observer made. It need not have touched what the run used."""
        if not self._by_default and (change := self._change()):
            warn(f"{change}, but this run kept the old value, so its result may be wrong; {ADVICE}")
            self._check(t, y)

    def watch(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options with a Python handler and observer that are followed by the checks."""
        handler: Any = options.get("handler")
        observer: Any = options.get("observer")

        @functools.wraps(handler, updated=())
        def handle(event: Any, t: float, y: Array, *args: Any, **keywords: Any) -> Any:
            value = handler(event, t, y, *args, **keywords)
            state = y if value is None else value
            self.compare(t, vector("the result of handler", state, self._block[SIZE], self._dtype))
            return value

        def observe(*arguments: Any) -> Any:
            value = observer(*arguments)
            self.notice_changes()
            return value

        wrappers = {"handler": handle, "observer": observe}
        return options | {name: new for name, new in wrappers.items() if self.takes(options.get(name))}


def _as_call(callback: Any, shape: tuple[int, ...]) -> Call:
    """A matrix has its leading dimension as one more argument."""
    if len(shape) == 1:
        return callback
    return lambda t, y, result, user: callback(t, y, result, shape[0], user)


def _one_lane(callback: Callable[..., int], block: int) -> Call:
    def call(t: float, y: int, result: int, parameters: Any) -> int:
        code = c_int32()
        return (
            callback(1, 1, struct.pack("d", t), y, parameters, result, addressof(code), block) or code.value
        )

    return call
