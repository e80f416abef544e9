"""NumPy's ufuncs and the functions of `math`, for numbers of which at least one is a symbol."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from . import _tape as op
from ._symbols import NUMPY, Symbol, Truth, as_real, as_truth, binary, select

Rule = Callable[..., Any]


def _function(code: int) -> Rule:
    return lambda x: x.through(code)


def _floor(x: Symbol) -> Symbol:
    return x.through(op.FLOOR)


def _ceil(x: Symbol) -> Symbol:
    return -_floor(-x)


def truncate(x: Symbol) -> Any:
    return select(x < 0, _ceil(x), _floor(x))


def nearest(x: Symbol) -> Any:
    """A tie goes to the even number."""
    up = _floor(x + 0.5)
    return up - (up - x == 0.5) * (up - 2 * _floor(up / 2))


def _log(x: Any) -> Any:
    return x.through(op.FUNCTIONS["log"]) if isinstance(x, Symbol) else math.log(x)


def _exp(x: Symbol) -> Symbol:
    return x.through(op.FUNCTIONS["exp"])


def _length(*values: Any) -> Symbol:
    square: Any = sum(x * x for x in values)
    return square.through(op.FUNCTIONS["sqrt"])


def _logarithm(x: Any, base: Any = None) -> Any:
    return _log(x) if base is None else _log(x) / _log(base)


def _power(a: Any, b: Any) -> Any:
    return (a.of_kind(NUMPY) if isinstance(a, Symbol) else a) ** (
        b.of_kind(NUMPY) if isinstance(b, Symbol) else b
    )


def _extreme(code: int, keeps_nan: bool) -> Rule:
    """The operation gives its second operand if either is NaN."""

    def rule(a: Any, b: Any) -> Any:
        if isinstance(a, Symbol) and not isinstance(b, Symbol):
            a, b = b, a
        if keeps_nan:
            return select(a == a, binary(code, a, b), a)
        return select(a == a, binary(code, b, a), b)

    return rule


def _not(x: Any) -> Any:
    x = as_truth(x)
    return x.negation() if isinstance(x, Truth) else not x


def _has_sign(x: Any) -> Any:
    return (x < 0) | (1 / x == -math.inf) if isinstance(x, Symbol) else math.copysign(1, x) < 0


def _is_inf(x: Symbol) -> Any:
    return abs(x) == math.inf


_SHARED: dict[str, Rule] = {
    **{name: _function(code) for name, code in op.FUNCTIONS.items()},
    "atan2": functools.partial(binary, op.ATAN2),
    "ceil": _ceil,
    "copysign": lambda a, b: select(_has_sign(b), -abs(a), abs(a)),
    "degrees": lambda x: x * (180 / math.pi),
    "exp2": lambda x: _power(2.0, x),
    "fabs": abs,
    "floor": _floor,
    "fmod": lambda a, b: select(a < 0, -(-a % abs(b)), a % abs(b)),
    "hypot": _length,
    "isfinite": lambda x: (x == x) & _not(_is_inf(x)),
    "isinf": _is_inf,
    "isnan": lambda x: x != x,
    "log2": lambda x: _log(x) / math.log(2),
    "radians": lambda x: x * (math.pi / 180),
    "trunc": truncate,
}

#: By name, those of scipy.special too.
UFUNCS: dict[str, Rule] = {
    **_SHARED,
    **{f"arc{name}": _SHARED[f"a{name}"] for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "absolute": abs,
    "add": operator.add,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_xor": operator.xor,
    "conjugate": as_real,
    "deg2rad": _SHARED["radians"],
    "divide": operator.truediv,
    "equal": operator.eq,
    "expit": lambda x: 1 / (1 + _exp(-x)),
    "exprel": lambda x: select(x == 0, 1.0, x.through(op.FUNCTIONS["expm1"]) / x),
    "float_power": _power,
    "floor_divide": operator.floordiv,
    "fmax": _extreme(op.MAX, False),
    "fmin": _extreme(op.MIN, False),
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "heaviside": lambda x, middle: select(x == 0, middle, select(x > 0, 1.0, select(x == x, 0.0, x))),
    "invert": lambda x: ~x.of_kind(NUMPY),
    "less": operator.lt,
    "less_equal": operator.le,
    "logical_and": lambda a, b: as_truth(a) & as_truth(b),
    "logical_not": _not,
    "logical_or": lambda a, b: as_truth(a) | as_truth(b),
    "maximum": _extreme(op.MAX, True),
    "minimum": _extreme(op.MIN, True),
    "multiply": operator.mul,
    "negative": operator.neg,
    "not_equal": operator.ne,
    "positive": operator.pos,
    "power": _power,
    "rad2deg": _SHARED["degrees"],
    "reciprocal": lambda x: 1 / x,
    "remainder": operator.mod,
    "rint": nearest,
    "sign": lambda x: select(x > 0, 1.0, select(x < 0, -1.0, select(x == x, 0.0, x))),
    "square": lambda x: x * x,
    "subtract": operator.sub,
}

MATH: dict[str, Rule] = {
    **_SHARED,
    "log": _logarithm,
    "pow": _power,
}
#: These raise outside their domain, where NumPy's give NaN.
PARTIAL = frozenset(("sqrt", "log", "log1p", "log2", "log10", "asin", "acos", "acosh", "atanh", "pow"))
