"""Tells whether an @njit function of an ensemble is written for columns of systems, or for one system.

Both are allowed, and many functions compile either way. It is called with columns, as any other function is,
for as long as it keeps the promise that comes with them: to treat each column on its own.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import REAL, Array, assign, vector
from ..native._agreement import disagreements
from ..native._matrices import full

#: For a column in different company, which changes at most the order of a sum.
TOLERANCE = 1e-9
#: A prime, so that the place where the columns are parted visits all, in leaps.
STRIDE = 1259


class ForOneSystem(Exception):
    """The function with this name does not take columns, but does take one system. The solve begins anew."""


def watched(name: str, function: Any, call: Callable[..., Any], shape: tuple[int, ...]) -> Callable[..., Any]:
    """`call`, which stands for `function`, repeated on one column and on those to either side of it.

    `shape` is that of its result for one system.
    """
    label = f"the result of {name}"
    turns = itertools.count()
    in_doubt = True

    def columns(arguments: tuple[Array, ...], which: Any) -> Array:
        t, y, params = (array[..., which].copy() for array in arguments)
        result = np.empty((*shape, len(t)))
        assign(label, result, call(t, y, params))
        return result

    def gives(arguments: tuple[Array, ...], parts: list[Any], expected: Array | None) -> bool:
        """Whether the parts give any result, or else the expected one."""
        try:
            result = np.concatenate([columns(arguments, part) for part in parts], axis=-1)
        except Exception:
            return False
        if expected is None or np.array_equal(result, expected):
            return True
        same_nans = (np.isfinite(result) == np.isfinite(expected)).all()
        return same_nans and not disagreements(result.T, expected.T, TOLERANCE).any()

    def try_one_system(t: float, y: Array, params: Array) -> None:
        nonlocal in_doubt
        try:
            value = function(t, y.copy(), params.copy())
            vector(label, value, *shape) if len(shape) == 1 else full(label, value, shape[0], REAL)
        except Exception:
            # If it has compiled for one system, it has raised an error of its own, or given a wrong shape.
            in_doubt = any(
                getattr(kind, "ndim", 0) == 1 for given in function.signatures for kind in given[1:2]
            )
        else:
            raise ForOneSystem(name)

    def checked(t: Array, y: Array, params: Array) -> Any:
        if not in_doubt:
            return call(t, y, params)
        arguments, count = (t, y, params), len(t)
        k = next(turns) * STRIDE % count
        try:
            result = columns(arguments, slice(None))
        except Exception:
            if not gives(arguments, [[k] * count], None):  # else it objects to the values in another column
                try_one_system(t[k], y[:, k], params[:, k])
            raise
        parts = [slice(*ends) for ends in itertools.pairwise(sorted({0, k, k + 1, count}))]
        if not gives(arguments, parts, result):
            try_one_system(t[k], y[:, k], params[:, k])
        return result

    return checked
