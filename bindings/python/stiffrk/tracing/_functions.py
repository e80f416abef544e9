"""NumPy's functions, for arrays of objects that are floats or symbols."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import Array
from ._elementary import UFUNCS
from ._symbols import NUMPY, Symbol, Truth, as_real, from_table, select
from ._tape import INTERPOLATE, LOOKUP, Untraceable

Rule = Callable[..., Any]
SYMBOLS = frozenset((Symbol, Truth))


def names(text: str) -> frozenset[str]:
    return frozenset(text.split())


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.hasobject and not SYMBOLS.isdisjoint(map(type, value.flat))
    return any(map(has_symbols, value)) if isinstance(value, (list, tuple)) else isinstance(value, Symbol)


def each(rule: Rule, *operands: Any) -> Any:
    """Applies the rule to each entry, with broadcasting."""
    arrays = [np.asarray(operand, object) for operand in operands]
    with np.errstate(all="ignore"):  # NumPy would report flags that Python's own arithmetic has left
        return np.frompyfunc(rule, len(arrays), 1)(*arrays)


@functools.cache
def on_numbers(ufunc: Any) -> Rule:
    """The ufunc for numbers that may be symbols."""
    rule = UFUNCS.get(ufunc.__name__)

    def apply(*numbers: Any) -> Any:
        if SYMBOLS.isdisjoint(map(type, numbers)):
            return ufunc(*numbers).item()
        if rule is None:
            raise unknown(ufunc)
        result = rule(*numbers)
        return result.of_kind(NUMPY) if isinstance(result, Symbol) else result

    return apply


def unknown(function: Any) -> Untraceable:
    name = getattr(function, "__name__", type(function).__name__)
    return Untraceable(f"calls {name}, which a trace cannot follow. Write it with arithmetic and NumPy")


def _reduction(ufunc: Any, prepare: Rule = as_real) -> Rule:
    def rule(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
        values = np.asarray(each(prepare, a), object)
        axes = tuple(range(values.ndim)) if axis is None else axis
        combine = np.frompyfunc(on_numbers(ufunc), 2, 1)
        for one in sorted(np.arange(values.ndim)[np.array(axes, int, ndmin=1)], reverse=True):
            values = np.asarray(combine.reduce(values, one, keepdims=keepdims), object)
        return values[()]

    return rule


_sum, _max, _min = _reduction(np.add), _reduction(np.maximum), _reduction(np.minimum)


def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    total = _sum(a, axis, keepdims)
    return each(on_numbers(np.divide), total, np.size(a) // np.size(total))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and (ord != 2 or (np.ndim(x) > 1 and not isinstance(axis, int))):
        raise unknown(np.linalg.norm)
    return each(on_numbers(np.sqrt), _sum(each(on_numbers(np.square), x), axis, keepdims))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if bound is None else each(on_numbers(ufunc), a, bound)
    return a


def where(condition: Any, x: Any, y: Any) -> Array:
    return np.asarray(each(select, condition, x, y), object)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def interpolate(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if has_symbols((xp, fp)):
        raise Untraceable("interpolates in a table that varies. Write it with np.where")
    knots, values = np.asarray(xp, float), np.asarray(fp, float)
    if period is not None:
        period = abs(float(period))
        order = np.argsort(knots := knots % period)[np.r_[-1 : len(knots), 0]]
        shifts = np.r_[-period, np.zeros(len(knots)), period]
        return interpolate(each(lambda x: x % period, x), knots[order] + shifts, values[order])

    def rule(x: Any) -> Any:
        y = (
            from_table(INTERPOLATE, x, knots, values)
            if isinstance(x, Symbol)
            else np.interp(x, knots, values)
        )
        y = y if left is None else select(x < knots[0], left, y)
        return y if right is None else select(x > knots[-1], right, y)

    return each(rule, x)


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    """The count of the knots that lie below."""
    if has_symbols(a) or side not in ("left", "right"):
        raise unknown(np.searchsorted)
    knots = np.asarray(a, float)
    sign = 1.0 if side == "right" else -1.0
    rising, counts = np.sort(sign * knots), np.arange(len(knots) + 1.0)
    table = np.r_[rising[0], rising], counts[:: int(sign)]
    return each(
        lambda x: (
            from_table(LOOKUP, sign * x, *table)
            if isinstance(x, Symbol)
            else np.searchsorted(knots, x, "left" if sign < 0 else "right")
        ),
        v,
    )


def product(rows: Array, columns: Array, values: Array, count: int, x: Array) -> Array:
    """Of a matrix of `count` rows, given by its entries, with a vector or a matrix."""
    sums: list[Any] = [None] * count
    terms = list(x.astype(object))
    for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
        term = terms[column] * value if x.ndim == 1 else terms[column] * np.asarray(value, object)
        sums[row] = term if sums[row] is None else sums[row] + term
    result = np.full((count, *x.shape[1:]), 0.0, object)
    for row, total in enumerate(sums):
        if total is not None:
            result[row] = total
    return result


def _matrix_product(function: Any) -> Rule:
    """The zeros of a constant matrix make no operations."""

    def rule(a: Any, b: Any) -> Any:
        a, b = np.asarray(a), np.asarray(b)
        if a.ndim == 2 and b.ndim in (1, 2) and a.shape[1] == len(b) and not has_symbols(a):
            entries = np.nonzero(a)
            return product(entries[0], entries[1], a[entries].astype(float), len(a), _reals(b))
        if b.ndim == 2 and a.ndim in (1, 2) and not has_symbols(b):
            return rule(b.T, a.T).T
        return function(_reals(a), _reals(b))

    return rule


def _reals(values: Any) -> Array:
    return np.asarray(each(as_real, values), object)


def _reals_only(a: Any) -> Any:
    if np.asarray(a).dtype.kind not in "fO":
        raise unknown(np.full_like)
    return a


def _gradient(f: Any, *spacing: Any, **keywords: Any) -> Any:
    """It is linear in f, so NumPy's gradient of the identity is its matrix."""
    if np.ndim(f) != 1 or has_symbols(spacing):
        raise unknown(np.gradient)
    steps = [np.asarray(step, float)[()] for step in spacing]
    return FUNCTIONS["dot"](np.gradient(np.eye(len(f)), *steps, **{**keywords, "axis": 0}), f)


def _solve(a: Any, b: Any) -> Any:
    """Gaussian elimination with partial pivoting. Rows whose order varies are exchanged by selection."""
    if np.ndim(a) != 2 or np.ndim(b) > 2:
        raise unknown(np.linalg.solve)
    rows, n = _reals(np.column_stack((a, b))), len(a)
    divide = on_numbers(np.divide)
    for k in range(n):
        for i in range(k + 1, n):
            larger = abs(rows[i, k]) > abs(rows[k, k])
            rows[k], rows[i] = where(larger, rows[i], rows[k]), where(larger, rows[k], rows[i])
        rows[k, k:] = each(divide, rows[k, k:], rows[k, k])
        rows[k + 1 :, k:] -= np.outer(rows[k + 1 :, k], rows[k, k:])
    for k in range(n - 1, 0, -1):
        rows[:k, n:] -= np.outer(rows[:k, k], rows[k, n:])
    return rows[:, n:].reshape(np.shape(b))


def _polynomial(p: Any, x: Any) -> Any:
    return functools.reduce(lambda y, c: each(lambda y, x: y * x + c, y, x), _reals(p), 0.0)


#: By name.
FUNCTIONS: dict[str, Rule] = {
    "all": _reduction(np.logical_and, lambda x: x if type(x) is Truth else x != 0),
    "any": _reduction(np.logical_or, lambda x: x if type(x) is Truth else x != 0),
    "amax": _max,
    "amin": _min,
    "clip": _clip,
    "dot": _matrix_product(np.dot),
    "full": lambda shape, fill_value: np.full(shape, np.asarray(fill_value, object), object),
    "full_like": lambda a, fill_value: FUNCTIONS["full"](np.shape(_reals_only(a)), fill_value),
    "gradient": _gradient,
    "interp": interpolate,
    "linalg.inv": lambda a: _solve(a, np.eye(len(a))),
    "linalg.norm": _norm,
    "linalg.solve": _solve,
    "matmul": _matrix_product(np.matmul),
    "max": _max,
    "mean": _mean,
    "min": _min,
    "polyval": _polynomial,
    "prod": _reduction(np.multiply),
    "real": lambda val: val,
    "searchsorted": _searchsorted,
    "select": _select,
    "sum": _sum,
    "where": where,
}
#: These may give a view, or write to their argument, so they always get the array itself.
SHARING = names(
    """asanyarray asarray ascontiguousarray array_split atleast_1d atleast_2d broadcast_to diag diagonal
    expand_dims fill_diagonal flip fliplr flipud hsplit moveaxis ravel real reshape split squeeze swapaxes
    transpose vsplit"""
)
#: These only move entries about.
MOVING = SHARING | names(
    """append array block column_stack concatenate copy delete hstack insert meshgrid pad repeat roll stack
    take tile tril triu vstack"""
)
#: These only add, subtract and multiply, which objects do for themselves.
ALGEBRAIC = names(
    "convolve cross cumprod cumsum diff einsum inner kron outer tensordot trace trapezoid trapz"
)
#: These read only the shape and the type.
BLIND = names("empty_like iscomplexobj isscalar ndim ones_like shape size zeros_like")
