"""Puts code that Numba has compiled in front of the callbacks that go through Python.

The compiled callback does the work as long as all goes well. If the user's function raises, or its result has
the wrong shape, it hands the call to the Python callback, which repeats it and deals with the outcome as it
always does. So errors and refusals are the same with and without Numba.

All compiled callbacks of a solver find what varies from solve to solve in one block of 8-byte words.
"""

import importlib
import struct
import sys
from collections.abc import Sequence
from ctypes import addressof, c_int64
from typing import Any, NamedTuple

import numpy as np

from ._callbacks import pointer_of
from ._inputs import REAL, optional_module

# The words of the block: the Python callbacks, n, two sizes for the Jacobian, the number of an ensemble's
# parameters, and then the args.
FUN, JAC, EVENTS, SIZE, FIRST_SIZE, SECOND_SIZE, PARAMETERS, ARGS = range(8)
ARRAY_TYPES = "bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64 complex64 complex128"
_ARRAY_TYPES = {np.dtype(name): name.replace("bool", "bool_") for name in ARRAY_TYPES.split()}


class CannotCompile(TypeError):
    """Numba cannot take a function, or its arguments."""


def is_jitted(function: Any) -> bool:
    return hasattr(function, "py_func") and type(function).__module__.startswith("numba.")


class Form(NamedTuple):
    """All that a solver's callbacks are compiled for, but for the functions themselves."""

    dtype: str
    arguments: str  # see `Arguments`
    classes: tuple[type, ...]
    caller: str = "solver"  # or for an ensemble "member" or "lanes"
    shape: tuple[int, ...] = ()  # n and p for the lanes, whose short loops are then unrolled


class Arguments:
    """The user's args as words, and the source that reads them, which depends on their types alone."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self.formats = ""
        self.values: list[Any] = []
        self.arrays: list[Any] = []
        self.classes: list[type] = []  # of named tuples
        self.source = "".join(f"{self._expression(value)}, " for value in args)

    def _word(self, value: Any, form: str = "q") -> str:
        self.formats += form
        self.values.append(value)
        return f"{'words' if form == 'q' else 'reals'}[{ARGS + len(self.values) - 1}]"

    def _expression(self, value: Any) -> str:
        if isinstance(value, (float, np.floating)):
            return self._word(value, "d")
        if isinstance(value, (bool, np.bool_)):
            return f"({self._word(int(value))} != 0)"
        if isinstance(value, (int, np.integer)) and -(2**63) <= value < 2**63:
            return self._word(value)
        if isinstance(value, (complex, np.complexfloating)):
            return f"complex({self._word(value.real, 'd')}, {self._word(value.imag, 'd')})"
        if value is None:
            return "None"
        if isinstance(value, tuple):
            items = "".join(f"{self._expression(item)}, " for item in value)
            if not hasattr(value, "_fields"):
                return f"({items})"
            self.classes.append(type(value))
            return f"named{len(self.classes) - 1}({items})"
        if type(value) is np.ndarray and value.dtype in _ARRAY_TYPES:
            return self._array(value)
        raise CannotCompile(
            f"args holds {value!r:.80}, but jit takes only numbers, NumPy arrays of them, and tuples of those"
        )

    def _array(self, array: Any) -> str:
        """The compiled code works on the array itself, so it sees what a handler changes."""
        if not (array.flags.writeable and array.flags.aligned):
            array = array.copy()
        self.arrays.append(array)
        start, kind = f"as_pointer({self._word(array.ctypes.data)})", f"np.{_ARRAY_TYPES[array.dtype]}"
        shape = "".join(f"{self._word(length)}, " for length in array.shape)
        if array.flags.c_contiguous or array.flags.f_contiguous:
            return f"{'carray' if array.flags.c_contiguous else 'farray'}({start}, ({shape}), {kind})"
        strides = "".join(f"{self._word(stride)}, " for stride in array.strides)
        return f"as_strided(carray({start}, 1, {kind}), shape=({shape}), strides=({strides}))"


class Jit:
    """One solver's block. With `everything` all functions must compile; else those that are @njit may."""

    def __init__(self, everything: bool, args: tuple[Any, ...], n: int, dtype: np.dtype[Any]) -> None:
        optional_module("numba", "jit")
        self._compiler = importlib.import_module("stiffrk._compiler")
        self._everything = everything
        self._arguments = arguments = Arguments(args)
        self._block = (c_int64 * (ARGS + len(arguments.values)))()
        struct.pack_into(arguments.formats, self._block, 8 * ARGS, *arguments.values)
        self._block[SIZE] = n
        self._compiled: list[Any] = []
        self.address = addressof(self._block)
        self._form = Form(
            "float64" if dtype is REAL else "complex128", arguments.source, tuple(arguments.classes)
        )

    @classmethod
    def if_wanted(
        cls, fun: Any, options: dict[str, Any], args: tuple[Any, ...], shares_user: bool, n: int, dtype: Any
    ) -> "Jit | None":
        """`shares_user` says that a callback which came compiled needs the user pointer for itself."""
        choice = options.get("jit")
        if choice is None:
            if shares_user or "numba" not in sys.modules:
                return None
            if not any(map(is_jitted, (fun, options.get("jac"), *options.get("events", ())))):
                return None
            try:
                return cls(False, args, n, dtype)
            except CannotCompile:
                return None
        if not isinstance(choice, (bool, np.bool_)):
            raise TypeError(f"jit is {choice!r:.80} but must be True or False")
        if choice and shares_user:
            raise ValueError("jit is true, but a callback that is already compiled needs `user` for itself")
        return cls(True, args, n, dtype) if choice else None

    def serve_ensemble(self, lanes: bool, parameters: int) -> None:
        caller, shape = ("lanes", (self._block[SIZE], parameters)) if lanes else ("member", ())
        self._form = self._form._replace(caller=caller, shape=shape)
        self._block[PARAMETERS] = parameters

    def takes(self, function: Any) -> bool:
        return is_jitted(function) or (self._everything and callable(function) and not pointer_of(function))

    def front(self, kind: str, functions: Sequence[Any], callback: Any, *sizes: int) -> Any:
        """The address of compiled code that stands for `callback`, which must stay alive; or else `callback`.

        `kind` is "fun" or "events", or the form of a Jacobian: "matrix", "band" with its two bandwidths, or
        "values" with their number.
        """
        if not functions or not all(map(self.takes, functions)):
            return callback
        try:
            made = self._compiler.compile_callback(functions, kind, self._form)
        except CannotCompile:
            if self._everything:
                raise
            return callback
        self._block[{"fun": FUN, "events": EVENTS}.get(kind, JAC)] = c_int64.from_buffer(callback).value
        for word, size in enumerate(sizes, FIRST_SIZE):
            self._block[word] = size
        self._compiled.append(made)
        return made.address
