"""Turns what people pass into what the library takes, or says what is wrong with it."""

import ctypes
import difflib
import importlib
import operator
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
REAL = np.dtype(np.float64)
COMPLEX = np.dtype(np.complex128)
NO_VALUES = np.empty(0)
#: A message lists no more choices than this.
LONGEST_LIST = 50

_first_byte: Any = ctypes.c_char.from_buffer


def address(array: Array) -> int:
    """Where a writable C-ordered array begins. It is three times as fast as array.ctypes.data."""
    return ctypes.addressof(_first_byte(array)) if array.size else 0


def view(start: int, count: int, dtype: np.dtype[Any] = REAL) -> Array:
    """An array over memory that the library owns."""
    memory: Any = (ctypes.c_char * (count * dtype.itemsize)).from_address(start)
    return np.frombuffer(memory, dtype)


def numbers(name: str, value: Any, dtype: np.dtype[Any] | None = REAL) -> Array:
    """An array of `dtype`, which may share memory with `value`. None picks real or complex to suit."""
    try:
        array = np.asarray(value)
        if array.dtype is REAL and (dtype is REAL or dtype is None):
            return array
        if array.dtype.kind == "O" and all(entry is not None for entry in array.flat):
            array = array.astype(COMPLEX)
            array = array if array.imag.any() else array.real
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is {value!r:.80} but must be numbers of a regular shape") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} is {value!r:.80} but must be numbers")
    if array.dtype.kind != "c":
        return array.astype(REAL if dtype is None else dtype)
    if dtype is REAL:
        raise TypeError(f"{name} is complex but must be real; a complex problem needs a complex y0")
    return array.astype(COMPLEX, copy=False)


def wrong_shape(name: str, shape: tuple[int, ...], *wanted: tuple[int, ...]) -> ValueError:
    return ValueError(f"{name} has shape {shape} but must have shape {' or '.join(map(str, wanted))}")


def vector(name: str, value: Any, n: int, dtype: np.dtype[Any] = REAL) -> Array:
    """n values, which may come as a row or a column."""
    array = numbers(name, value, dtype)
    if array.size != n or (array.ndim > 1 and n not in array.shape):
        raise wrong_shape(name, array.shape, (n,))
    return array.reshape(n)


def sequence(name: str, value: Any, dtype: np.dtype[Any] | None = REAL) -> Array:
    """Any number of values, of which one may come as a scalar."""
    array = numbers(name, value, dtype)
    if array.ndim > 1:
        raise wrong_shape(name, array.shape, (array.size,))
    return array if array.ndim else array.reshape(1)


def assign(name: str, target: Array, value: Any) -> None:
    """In a list of rows, a number stands for a row that is the same in all columns."""
    if target.ndim > 1 and isinstance(value, (list, tuple)) and len(value) == len(target):
        for k, entry in enumerate(value):
            if type(entry) is np.ndarray and entry.shape == target.shape[1:] and entry.dtype is target.dtype:
                target[k] = entry
            else:
                assign(name, target[k], entry)
        return
    array = numbers(name, value, target.dtype)
    squeezed = len(target) == target.size // target.shape[-1] == 1 and array.shape == target.shape[-1:]
    if array.shape != target.shape and not squeezed and not (array.ndim == 0 and target.ndim == 1):
        raise wrong_shape(name if target.ndim > 1 else f"a row of {name}", array.shape, target.shape)
    target[...] = array


def real(name: str, value: Any) -> float:
    if isinstance(value, (float, int)):
        return float(value)
    return float(vector(name, value, 1)[0])


def event_values(label: str, value: Any, count: int) -> float | Array:
    """True and False count as 1 and -1, so that a change is a zero."""
    if count == 1:
        is_truth = not isinstance(value, float) and np.asarray(value).dtype == bool
        return 2 * real(label, value) - 1 if is_truth else real(label, value)
    values = vector(label, value, count)
    if isinstance(value, (list, tuple)):
        return np.where([isinstance(item, (bool, np.bool_)) for item in value], 2 * values - 1, values)
    return 2 * values - 1 if np.asarray(value).dtype == bool else values


def arguments(args: Any) -> tuple[Any, ...]:
    try:
        return () if args is None else tuple(args)
    except TypeError:
        raise TypeError(
            f"Supplied 'args' cannot be unpacked. Please supply `args` as a tuple (e.g. `args=({args},)`)"
        ) from None


def integer(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    """A whole number, which may be written like 1e6. Out of range, ctypes would wrap round."""
    try:
        whole = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise TypeError(f"{name} is {value!r:.80} but must be a whole number") from None
    if not least <= whole <= most:
        raise ValueError(f"{name} is {whole} but must be from {least} to {most}")
    return whole


def integers(name: str, array: Array, least: int, most: int) -> Array:
    bad = np.flatnonzero(~((array >= least) & (array <= most) & (array == np.floor(array))))
    if bad.size:
        raise ValueError(
            f"{name}[{bad[0]}] is {array[bad[0]]:g} but must be a whole number from {least} to {most}"
        )
    return array.astype(np.int32)


def unknown(kind: str, name: Any, valid: Iterable[str]) -> str:
    """The message for a name that does not exist."""
    valid = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), valid, n=1, cutoff=0)[0]
    if len(valid) > LONGEST_LIST:
        valid = [*valid[:4], f"and {len(valid) - 4} more"]
    return f"unknown {kind} {name!r}; did you mean {nearest!r}? The choices are {', '.join(valid)}"


def warn(message: str) -> None:
    """Points at the first caller outside the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__package__")).partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def optional_module(name: str, extra: str) -> Any:
    """Imports a module that one of the package's extras installs."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this needs {name.split('.')[0]}: pip install 'stiffrk[{extra}]'") from error
