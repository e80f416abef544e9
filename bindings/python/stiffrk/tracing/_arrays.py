"""Stand-ins for NumPy's arrays, and the calls of NumPy that take them.

They are no subclass of ndarray, so code that is not followed cannot mistake them for numbers.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._inputs import REAL, Array
from ._functions import (
    ALGEBRAIC,
    BLIND,
    FUNCTIONS,
    MOVING,
    SHARING,
    each,
    has_symbols,
    names,
    on_numbers,
    unknown,
    where,
)
from ._symbols import NUMPY, PYTHON, REALS, Symbol, Truth, as_real, as_truth, is_truth, item_at
from ._tape import Untraceable

BOOL = np.dtype(bool)
WRITING = "writes to {}, which outlives the call. Make a new one inside it, and keep records in an observer"
#: These methods are NumPy's functions of the same names.
METHODS = names(
    """all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean min nonzero prod ravel repeat
    round searchsorted squeeze std sum swapaxes take trace"""
)


def _operator(ufunc: Any) -> tuple[Any, Any, Any]:
    """The method, its reflection, and its form that works in place."""

    def method(self: "Traced", other: Any) -> Any:
        return call(ufunc, self, other) if isinstance(other, _OPERANDS) else NotImplemented

    def reflected(self: "Traced", other: Any) -> Any:
        return call(ufunc, other, self) if isinstance(other, _OPERANDS) else NotImplemented

    return method, reflected, lambda self, other: call(ufunc, self, other, out=self)


class Traced:
    """An array. One of floats that can be written holds objects, so that symbols can be put into it."""

    __slots__ = ("dtype", "entries")
    __array_ufunc__ = None

    def __init__(self, entries: Array, dtype: np.dtype[Any]) -> None:
        self.entries = entries
        self.dtype = dtype

    __add__, __radd__, __iadd__ = _operator(np.add)
    __sub__, __rsub__, __isub__ = _operator(np.subtract)
    __mul__, __rmul__, __imul__ = _operator(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operator(np.divide)
    __floordiv__, __rfloordiv__, __ifloordiv__ = _operator(np.floor_divide)
    __mod__, __rmod__, __imod__ = _operator(np.remainder)
    __pow__, __rpow__, __ipow__ = _operator(np.power)
    __matmul__, __rmatmul__, __imatmul__ = _operator(np.matmul)
    __and__, __rand__, __iand__ = _operator(np.bitwise_and)
    __or__, __ror__, __ior__ = _operator(np.bitwise_or)
    __xor__, __rxor__, __ixor__ = _operator(np.bitwise_xor)
    __lt__, __le__, __gt__ = (_operator(ufunc)[0] for ufunc in (np.less, np.less_equal, np.greater))
    __ge__, __eq__, __ne__ = (_operator(ufunc)[0] for ufunc in (np.greater_equal, np.equal, np.not_equal))

    def __neg__(self) -> Any:
        return call(np.negative, self)

    def __pos__(self) -> Any:
        return call(np.positive, self)

    def __abs__(self) -> Any:
        return call(np.absolute, self)

    def __invert__(self) -> Any:
        return call(np.invert, self)

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.entries.item())

    def __float__(self) -> float:
        return float(self.entries.item())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(_numbers(self), dtype)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Symbol) and self.entries.ndim == 1:
            return item_at(_numbers(self), key)
        part = self.entries[key if type(key) is int else _key(key)]
        return (
            Traced(part, self.dtype) if isinstance(part, np.ndarray) and part.dtype.hasobject else wrap(part)
        )

    def __setitem__(self, key: Any, value: Any) -> None:
        entries = self.entries
        if not entries.flags.writeable:
            raise Untraceable(WRITING.format("an array"))
        if not entries.dtype.hasobject:
            if has_symbols(_entries(value)):
                raise Untraceable(
                    f"puts a value that varies into an array of {self.dtype}. Make it of floats"
                )
            entries[_key(key)] = _numbers(value)
            return
        cast = as_real if self.dtype == REAL else _numpy_truth
        if type(key) is int and isinstance(value, (Symbol, float)):
            entries[key] = cast(value)
            return
        values = np.asarray(each(cast, _entries(value)), object)
        if (
            isinstance(key, Traced)
            and key.dtype == BOOL
            and key.entries.shape == entries.shape
            and not values.ndim
        ):
            entries[...] = where(key.entries, values, entries)
        else:  # one place would take an array as its object
            entries[key] = values if np.ndim(entries[key := _key(key)]) else values.item()

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "size", "ndim"):
            return getattr(self.entries, name)
        if name in METHODS:
            return functools.partial(call, getattr(np, name), self)
        if name in ("copy", "flatten", "reshape", "transpose"):
            return lambda *args, **keywords: wrap(getattr(self.entries, name)(*args, **keywords))
        if name in ("T", "real"):
            return wrap(getattr(self.entries, name))
        if not name.startswith("__") and hasattr(np.ndarray, name):
            raise Untraceable(f"uses the attribute {name} of an array, which a trace cannot follow")
        raise AttributeError(name)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return call(np.array if copy else np.asarray, self, dtype=np.dtype(dtype))

    @property
    def at(self) -> "_Updates":
        return _Updates(self)

    def fill(self, value: Any) -> None:
        self[...] = value

    def item(self, *index: int) -> Any:
        entry = self.entries.item(*index)
        return entry.of_kind(PYTHON) if isinstance(entry, Symbol) else entry

    def tolist(self) -> Any:
        if not self.entries.ndim:
            return self.item()
        return [Traced(self.entries[k, ...], self.dtype).tolist() for k in range(len(self))]


class _Updates:
    """JAX's x.at[key].set(value), and its `add`. A key may not repeat a place."""

    def __init__(self, array: Traced, key: Any = None) -> None:
        self._array, self._key = array, key

    def __getitem__(self, key: Any) -> "_Updates":
        return _Updates(self._array, key)

    def set(self, value: Any) -> Any:
        result = call(np.array, self._array)
        result[self._key] = value
        return result

    def add(self, value: Any) -> Any:
        return self.set(self._array[self._key] + value)


_OPERANDS = (Traced, Symbol, np.ndarray, list, tuple, range, complex, *REALS)


def _numpy_truth(value: Any) -> Any:
    value = as_truth(value)
    return value.of_kind(NUMPY) if isinstance(value, Truth) else value


def wrap(value: Any) -> Any:
    """What the user's code sees of a result of NumPy's."""
    if isinstance(value, Symbol):
        return value.of_kind(NUMPY)
    if type(value) is np.ndarray:
        if not value.dtype.hasobject:
            is_open = value.dtype == REAL and value.flags.writeable
            return Traced(value.astype(object) if is_open else value, value.dtype)
        if {float, Symbol}.issuperset(map(type, value.flat)):
            return Traced(value, REAL)
        is_mask = all(map(is_truth, value.flat))
        if value.flags.writeable:
            value[...] = each(_numpy_truth if is_mask else as_real, value)
        return Traced(value, BOOL if is_mask else REAL)
    if type(value) in (list, tuple):
        return type(value)(map(wrap, value))
    return np.array(value)[()] if type(value) in (float, bool) else value


def _entries(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        items = (
            item.entries.item() if isinstance(item, Traced) and not item.entries.ndim else _entries(item)
            for item in value
        )
        return (list if isinstance(value, list) else tuple)(items)
    return value.entries if isinstance(value, Traced) else value


def _numbers(value: Any) -> Any:
    """Refuses a symbol. A copy is locked, since what is written to it would be lost."""
    if isinstance(value, (list, tuple)):
        return (list if isinstance(value, list) else tuple)(map(_numbers, value))
    if not isinstance(value, Traced):
        return value
    if not value.entries.dtype.hasobject:
        return value.entries
    copy = value.entries.astype(float).astype(value.dtype, copy=False)
    copy.flags.writeable = False
    return copy


def _key(key: Any) -> Any:
    """Each entry of a mask that varies is a branch."""
    if isinstance(key, tuple):
        return tuple(map(_key, key))
    if isinstance(key, Symbol):
        return bool(key) if isinstance(key, Truth) else key.__index__()
    if isinstance(key, Traced) and key.dtype == BOOL:
        return np.array([bool(entry) for entry in key.entries.flat], bool).reshape(key.entries.shape)
    return _numbers(key)


def _blank(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return list(map(_blank, value))
    if isinstance(value, Traced):
        return np.zeros_like(value.entries, value.dtype)
    return (False if isinstance(value, Truth) else 0.0) if isinstance(value, Symbol) else value


def _name(function: Any) -> str:
    """Its name in the tables of `_functions`."""
    name = getattr(function, "__name__", "")
    if getattr(np, name, None) is function:
        return name
    return f"linalg.{name}" if getattr(np.linalg, name, None) is function else ""


def call(function: Callable[..., Any], *args: Any, out: Any = None, **keywords: Any) -> Any:
    """A function that depends on its arguments alone. Without symbols, it runs as it is."""
    if out is not None:
        result = call(function, *args, **keywords)
        if not np.can_cast(getattr(result, "dtype", REAL), out.dtype, "same_kind"):
            raise Untraceable(f"puts floats into an array of {out.dtype}. Make it of floats")
        out[...] = result
        return out
    if isinstance(function, np.ufunc) and len(args) == function.nin and not keywords:
        if all(isinstance(arg, (Symbol, float, int)) for arg in args) and has_symbols(args):
            return on_numbers(function)(*args)
        if function is not np.matmul and has_symbols(entries := _entries(args)):
            return wrap(each(on_numbers(function), *entries))
    name = _name(function)
    if name in BLIND or name == "empty":  # a graph must not hold what happened to be in memory
        function = {"empty": np.zeros, "empty_like": np.zeros_like}.get(name, function)  # type: ignore[assignment]
        result = function(*map(_blank, args), **keywords)
        return wrap(result) if isinstance(result, np.ndarray) else result
    if name in ("array", "asarray") and len(args) == 2:
        return call(function, args[0], dtype=args[1], **keywords)
    entries, named = _entries(args), {key: _entries(value) for key, value in keywords.items()}
    dtype = named.pop("dtype", None)
    is_symbolic = has_symbols((entries, *named.values()))
    if not is_symbolic and not (name in SHARING and (dtype is None or _is_real(args[0], dtype))):
        return _as_it_is(function, args, keywords)
    if dtype is not None and np.dtype(dtype) != REAL:
        raise Untraceable(f"makes an array of {np.dtype(dtype)} from values that vary. Make it of floats")
    if name in FUNCTIONS:
        result = wrap(FUNCTIONS[name](*entries, **named))
    elif name in MOVING or (name in ALGEBRAIC and not any(getattr(arg, "dtype", 0) == BOOL for arg in args)):
        result = wrap(function(*entries, **named))
    else:
        raise unknown(function)
    return result * 1.0 if dtype is not None and result.dtype != REAL else result


def _is_real(value: Any, dtype: Any) -> bool:
    return isinstance(value, Traced) and value.dtype == REAL == np.dtype(dtype)


def _as_it_is(function: Callable[..., Any], args: Any, keywords: dict[str, Any]) -> Any:
    result = function(*_numbers(args), **{key: _numbers(value) for key, value in keywords.items()})
    if (
        isinstance(result, np.ndarray) and not result.flags.writeable
    ):  # a view, which would not follow a write
        raise unknown(function)
    return result if type(result) in (float, bool) else wrap(result)


def as_array(value: Any) -> Any:
    return call(np.asarray, value)
