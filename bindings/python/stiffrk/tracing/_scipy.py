"""Stand-ins for SciPy's sparse matrices and linear interp1d. SciPy is not imported for them."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import Array
from ._arrays import as_array, call, wrap
from ._functions import each, has_symbols, interpolate, product, unknown
from ._symbols import REALS, Symbol, demand, select
from ._tape import Untraceable


class Sparse:
    """Entries may repeat, and then add up. Their values may be symbols."""

    __array_ufunc__ = None
    ndim = 2

    def __init__(self, matrix: Any) -> None:
        coo = matrix.tocoo()
        if coo.ndim != 2 or coo.dtype.kind not in "iuf":
            raise Untraceable("uses a sparse array that is not a real matrix")
        self._rows, self._columns, self._values = coo.row, coo.col, coo.data.astype(float).astype(object)
        self._star_is_product = not type(matrix).__name__.endswith("array")
        self.shape = coo.shape

    def _with(self, **attributes: Any) -> "Sparse":
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    @property
    def T(self) -> "Sparse":
        return self._with(_rows=self._columns, _columns=self._rows, shape=self.shape[::-1])

    def tocsr(self) -> "Sparse":
        return self

    tocsc = tocoo = tocsr

    def __matmul__(self, other: Any) -> Any:
        x: Array = as_array(other).entries
        if x.ndim not in (1, 2) or len(x) != self.shape[1]:
            raise Untraceable("multiplies a sparse matrix by something other than a fitting dense array")
        return wrap(product(self._rows, self._columns, self._values, self.shape[0], x))

    dot = __matmul__

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ as_array(other).T).T

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, (Symbol, *REALS)):
            return self._with(_values=each(lambda value: value * other, self._values))
        return self @ other if self._star_is_product else NotImplemented

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, (Symbol, *REALS)):
            return self * other
        return self.__rmatmul__(other) if self._star_is_product else NotImplemented

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other) if isinstance(other, (Symbol, *REALS)) else NotImplemented

    def __neg__(self) -> Any:
        return self * -1

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Sparse) or other.shape != self.shape:
            return NotImplemented
        parts = ("_rows", "_columns", "_values")
        return self._with(**{name: np.concatenate((vars(self)[name], vars(other)[name])) for name in parts})

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def _in_place(self, _: Any) -> Any:
        raise Untraceable("changes a sparse matrix in place. Write A = A + B")

    __iadd__ = __isub__ = __imul__ = __itruediv__ = _in_place


def is_interp1d(value: Any) -> bool:
    return type(value).__name__ == "interp1d" and type(value).__module__.startswith("scipy.")


def interp1d(table: Any) -> Callable[[Any], Any]:
    """The call of an interp1d."""

    def at(x: Any) -> Any:
        if not isinstance(x, Symbol):
            return float(table(x))
        knots, values = table.x, table.y
        y = interpolate(x, knots, values)
        if table.bounds_error:
            demand(~((x < knots[0]) | (x > knots[-1])))
            return y
        if isinstance(table.fill_value, str):  # "extrapolate"
            slopes = np.diff(values.astype(float)) / np.diff(knots)
            below, above = call(np.minimum, x - knots[0], 0), call(np.maximum, x - knots[-1], 0)
            return y + slopes[0] * below + slopes[-1] * above
        fills = table.fill_value if isinstance(table.fill_value, tuple) else (table.fill_value,) * 2
        left, right = (np.asarray(fill, float).item() for fill in fills)
        return select(x < knots[0], left, select(x > knots[-1], right, y))

    def evaluate(x: Any) -> Any:
        entries = as_array(x).entries
        if not has_symbols(entries):
            return call(table.__call__, x)
        if getattr(table, "_kind", None) not in ("linear", 1) or table.y.ndim != 1:
            raise unknown(table)
        return wrap(np.asarray(each(at, entries), object))

    return evaluate
