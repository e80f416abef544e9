"""What the generated callbacks call, in Numba's terms. None of it runs as Python."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, farray, njit, types
from numba.core.errors import TypingError
from numba.extending import intrinsic, overload
from numpy.lib.stride_tricks import as_strided

__all__ = [
    "as_pointer",
    "as_strided",
    "call_back",
    "carray",
    "clear_corners",
    "farray",
    "np",
    "read_only",
    "signed",
    "store",
]


@intrinsic
def as_pointer(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic
def call_back(_: Any, address: Any, arguments: Any) -> Any:
    """Calls the C function at the address, which returns an int."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        prototype = ir.FunctionType(ir.IntType(32), [value.type for value in given])
        return builder.call(builder.inttoptr(values[0], prototype.as_pointer()), given)

    return types.int32(address, arguments), generate


@intrinsic
def read_only(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.nrt.incref(builder, signature.return_type, values[0])
        return values[0]

    return array.copy(readonly=True)(array), generate


def signed(value: Any) -> Any:
    """The value of an event function. True and False count as 1 and -1."""


@overload(signed, strict=False)
def _signed(value: Any) -> Any:
    if isinstance(value, (types.BaseTuple, types.LiteralList)):
        items = (
            f"2.0 * value[{k}] - 1.0, " if isinstance(item, types.Boolean) else f"value[{k}], "
            for k, item in enumerate(value.types)
        )
        return eval(f"lambda value: ({''.join(items)})")
    if not isinstance(getattr(value, "dtype", value), types.Boolean):
        return lambda value: value
    if isinstance(value, (types.List, types.ListType)):
        return lambda value: [2.0 * item - 1.0 for item in value]
    return lambda value: 2.0 * value - 1.0


def store(target: Any, value: Any) -> Any:
    """Copies a result into a vector or a matrix, and returns whether it had the right shape."""


def _store_number(target: Any, value: Any) -> Any:
    if target.size != 1:
        return False
    target[...] = value
    return True


def _store_array(target: Any, value: Any) -> Any:
    """A vector may come as a row or a column."""
    if value.size != target.size or (value.ndim > 1 and target.size not in value.shape):
        return False
    for k, entry in enumerate(value.flat):
        target.flat[k] = entry
    return True


def _store_matrix(target: Any, value: Any) -> Any:
    if value.shape != target.shape:
        return False
    for j in range(target.shape[1]):
        for i in range(target.shape[0]):
            target[i, j] = value[i, j]
    return True


def _store_numbers(target: Any, value: Any) -> Any:
    if len(value) != len(target):
        return False
    for k in range(len(target)):
        target[k] = value[k]
    return True


def _store_rows(target: Any, value: Any) -> Any:
    if len(value) != len(target):
        return False
    fits = True
    for k in range(len(target)):
        fits &= store(target[k], value[k])
    return fits


def _store_mixed(items: Any, ndim: int) -> Any:
    """Items of different types can be reached only by constant indices."""
    lines = ["def mixed(target, value):", f"if len(target) != {len(items)}: return False"]
    for k, item in enumerate(items):
        if ndim == 1 and isinstance(item, (types.Float, types.Integer)):
            lines.append(f"target[{k}] = value[{k}]")
        else:
            lines.append(
                f"if not store(target[{k if ndim > 1 else f'{k}:{k + 1}'}], value[{k}]): return False"
            )
    scope = {"store": store, "__name__": __name__}
    exec("\n    ".join([*lines, "return True"]), scope)
    return scope["mixed"]


@overload(store, jit_options={"forceinline": True}, strict=False)
def _store(target: Any, value: Any) -> Any:
    scalars = (types.Number, types.Boolean)
    item = getattr(value, "dtype", value)
    if isinstance(item, types.Complex) and not isinstance(target.dtype, types.Complex):
        raise TypingError("the result is complex but must be real; a complex problem needs a complex y0")
    if isinstance(value, scalars):
        return _store_number
    if isinstance(value, types.Array):
        if value.ndim == target.ndim:
            return _store_matrix if value.ndim > 1 else _store_numbers
        return (
            _store_array
            if target.ndim == 1
            else lambda target, value: target.size == 1 and store(target[0], value)
        )
    if isinstance(value, (types.List, types.ListType, types.UniTuple, types.NamedUniTuple)):
        if target.ndim > 1:
            return _store_rows
        if isinstance(item, scalars):
            return _store_numbers
    if isinstance(value, (types.BaseTuple, types.LiteralList)):
        return _store_mixed(value.types, target.ndim)
    raise TypingError(f"the result has the type {value} but must be numbers")


@njit
def clear_corners(band: Any, above: int) -> None:
    """They lie outside the matrix, and may hold anything."""
    for k in range(above):
        band[k, : above - k] = 0
    for k in range(1, len(band) - above):
        band[above + k, band.shape[1] - k :] = 0
