"""The functions outside the user's code that a trace knows, and what stands for each.

Any other might read a clock or draw a random number, so it is refused even with constant arguments.
"""

import bisect
import builtins
import contextlib
import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Traced, call
from ._elementary import MATH, PARTIAL, nearest, truncate
from ._functions import has_symbols, unknown
from ._symbols import NUMPY, PYTHON, Symbol, as_real, binary
from ._tape import MAX, MIN, Untraceable

Rule = Callable[..., Any]

_SCIPY = ("interpolate", "linalg", "signal", "sparse", "special")
#: Their functions depend on their arguments alone,
PURE = ("numpy.", "math.", *(f"scipy.{name}." for name in _SCIPY))
#: but for these.
IMPURE = ("numpy.random.", "numpy.testing.", "numpy.ctypeslib.")
IMPURE_NAMES = ("save", "load", "set", "rand", "fromfile", "genfromtxt", "memmap", "vectorize", "frompyfunc")

_HARMLESS = """abs all any bool complex dict divmod enumerate filter frozenset getattr hasattr iter len list
map next pow range reversed set slice sorted str sum tuple zip"""
#: These treat symbols as they do numbers. By id.
AS_THEY_ARE = {
    id(function)
    for function in (
        *(getattr(builtins, name) for name in _HARMLESS.split()),
        *(
            getattr(module, name)
            for module in (itertools, operator)
            for name in dir(module)
            if name[0] != "_"
        ),
        functools.partial,
        functools.reduce,
    )
}


def is_pure(value: Any) -> bool:
    """For a function or a class."""
    module, name = f"{getattr(value, '__module__', None)}.", str(getattr(value, "__name__", ""))
    if isinstance(value, np.ufunc):
        return "(vectorized)" not in name
    return module.startswith(PURE) and not module.startswith(IMPURE) and not name.startswith(IMPURE_NAMES)


def in_numpy(value: Any) -> Any:
    """What NumPy has for jax.numpy, or for one of its functions or arrays. Else None."""
    if (jnp := sys.modules.get("jax.numpy")) is None:
        return None
    if isinstance(value, jnp.ndarray):
        if isinstance(value, sys.modules["jax"].core.Tracer):
            raise Untraceable("reads a value that JAX is tracing. Put it into params")
        return np.asarray(value)[()]
    name = getattr(value, "__name__", None) if callable(value) else None
    return np if value is jnp else getattr(np, name, None) if name and vars(jnp).get(name) is value else None


def _single(value: Any) -> Any:
    return value.item() if isinstance(value, Traced) else value


def _conversion(function: Rule, rule: Rule, kind: int = PYTHON) -> Rule:
    def convert(*args: Any) -> Any:
        args = tuple(map(_single, args))
        return rule(*args).of_kind(kind) if has_symbols(args) else function(*args)

    return convert


def _math(name: str) -> Rule:
    def rule(*args: Any) -> Any:
        result = MATH[name](*args)
        if name in PARTIAL:
            result.tape.demand_number(result.node)
        return result

    return _conversion(getattr(math, name), rule)


def _extreme(function: Rule, code: int) -> Rule:
    def pair(best: Any, other: Any) -> Any:
        if isinstance(best, Traced) or isinstance(other, Traced):
            return call(np.maximum if code == MAX else np.minimum, best, other)
        return binary(code, other, best) if has_symbols((best, other)) else function(best, other)

    def rule(*args: Any, **keywords: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        if keywords or not values or any(isinstance(value, (list, tuple)) for value in values):
            return function(values, **keywords)
        return functools.reduce(pair, values)

    return rule


def _errstate(**settings: Any) -> Any:
    if not {"ignore", "warn"}.issuperset(settings.values()):
        raise unknown(np.errstate)
    return contextlib.nullcontext()


def _float64(value: Any = 0.0) -> Any:
    return as_real(value).of_kind(NUMPY) if isinstance(value, Symbol) else call(np.array, value, float)[()]


class _Row:
    """np.r_, for numbers and vectors."""

    def __getitem__(self, parts: Any) -> Any:
        parts = parts if isinstance(parts, tuple) else (parts,)
        if any(isinstance(part, (str, slice)) for part in parts):
            return call(np.r_.__getitem__, parts)
        return call(np.concatenate, [call(np.atleast_1d, part) for part in parts])


#: By id.
RULES: dict[int, Rule] = {
    **{id(getattr(math, name)): _math(name) for name in MATH if hasattr(math, name)},
    id(math.fsum): lambda values: sum(values) if has_symbols(values := list(values)) else math.fsum(values),
    id(math.prod): math.prod,
    id(float): _conversion(float, as_real),
    id(int): _conversion(int, truncate),
    id(round): _conversion(round, nearest),
    id(min): _extreme(min, MIN),
    id(max): _extreme(max, MAX),
    id(bisect.bisect_left): lambda a, x: call(np.searchsorted, a, x, "left"),
    id(bisect.bisect_right): lambda a, x: call(np.searchsorted, a, x, "right"),
    id(np.float64): _float64,
    id(np.errstate): _errstate,
}
OBJECTS = {id(np.r_): _Row()}
