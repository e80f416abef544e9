"""Chooses how the library stores the Jacobian, and makes the callback that fills it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import REAL, Array, integer, numbers, unknown, view, wrong_shape
from .._library import JACOBIAN_FN, VECTOR_FN, lib
from ._callbacks import JACOBIAN_SIGNATURE, VECTOR_SIGNATURE, Views, compiled, with_args
from ._handle import Handle
from ._matrices import (
    Entries,
    as_real,
    compressed,
    entries,
    full,
    is_sparse,
    pattern_of,
    positions,
    structure,
)

#: Up to this size a sparse `jac` is stored in full, which spares the search for its pattern.
SMALL = 32
JAC = "the result of jac"

Function = Callable[..., Any]


class PatternOutgrown(Exception):
    """A sparse Jacobian has entries outside the pattern so far. `widen` gives the solver the larger one."""

    def __init__(self, widen: Callable[[Handle], None]) -> None:
        self.widen = widen


def set_jacobian(solver: Handle, jac: Any, sparsity: Any, lband: Any, uband: Any) -> None:
    """Chooses the storage by what is given: a band, a pattern, a large sparse `jac`, or else full.

    Where it is ours to choose, it is one that the linear solver takes.
    """
    banded = lband is not None or uband is not None
    if banded and sparsity is not None:
        raise ValueError(
            "jac_sparsity and lband or uband are both given, but only one can shape the Jacobian"
        )
    if isinstance(sparsity, str):
        _set_detected(solver, jac, sparsity)
        return
    pointer = function = None
    if callable(jac):
        pointer = compiled("jac", jac, JACOBIAN_SIGNATURE if sparsity is None else VECTOR_SIGNATURE)
        function = None if pointer else with_args(jac, solver.args)
    elif jac is not None:
        constant = jac.tocoo() if is_sparse(jac) else numbers("jac", jac, solver.dtype)
        if not banded and not is_sparse(jac) and (sparsity is None or constant.ndim != 1):
            full("jac", constant, solver.n, solver.dtype)
        function = lambda t, y: constant  # noqa: E731
        solver.constant_jacobian = True

    if banded:
        _set_band(solver, jac, pointer, function, lband, uband)
    elif function is not None:
        _set_function(solver, jac, function, sparsity)
    elif sparsity is None:
        solver.check(lib.stiffrk_set_dense_jacobian(solver.handle, solver.keep(pointer)))
    elif pointer is None and solver.linear_solver == "lapack":
        rows, columns, _ = entries("jac_sparsity", sparsity, solver.n, solver.dtype)
        lower, upper = (int(np.max(gap, initial=0)) for gap in (rows - columns, columns - rows))
        solver.layout["upper"] = upper
        solver.check(lib.stiffrk_set_band_jacobian(solver.handle, lower, upper, None))
    else:
        _set_pattern(solver, _pattern(sparsity, solver.n, solver.dtype), pointer)


def _set_detected(solver: Handle, jac: Any, word: str) -> None:
    if word.lower() != "detect":
        raise ValueError(unknown("jac_sparsity", word, ["detect"]))
    if jac is not None:
        raise ValueError('jac is given, but jac_sparsity="detect" is for a Jacobian by differences')
    solver.check(lib.stiffrk_set_detected_jacobian(solver.handle))
    solver.detects_pattern = True


def _may_compile(solver: Handle, jac: Any) -> bool:
    """A complex Jacobian is spread over real blocks in Python."""
    return solver.jit is not None and solver.jit.takes(jac) and solver.dtype is REAL


def _first(solver: Handle, function: Function) -> Any:
    return function(solver.t0, solver.y0.copy())


def _is_flat(value: Any) -> bool:
    return not is_sparse(value) and numbers(JAC, value, None).ndim == 1


def _set_function(solver: Handle, jac: Any, function: Function, sparsity: Any) -> None:
    """The Jacobian at the start shows the form, where that matters."""
    choice = solver.linear_solver
    in_full = choice == "lapack" or (choice == "auto" and solver.n <= SMALL)
    compiles = _may_compile(solver, jac)
    if in_full and not (compiles and sparsity is not None):
        _set_full(solver, jac if compiles else None, function, sparsity)
        return
    first = _first(solver, function)
    flat = sparsity is not None and _is_flat(first)
    if flat and choice != "lapack":
        _set_values(solver, jac if compiles else None, function, _pattern(sparsity, solver.n, solver.dtype))
    elif not in_full and (is_sparse(first) or choice == "klu"):
        where = positions(entries(JAC, first, solver.n, solver.dtype), solver.size)
        given = () if sparsity is None else (_pattern(sparsity, solver.n, solver.dtype),)
        _set_sparse(solver, function, pattern_of(where, *given))
    else:
        _set_full(solver, jac if compiles and not flat else None, function, sparsity)


def _pattern(sparsity: Any, n: int, dtype: np.dtype[Any]) -> Array:
    return pattern_of(positions(entries("jac_sparsity", sparsity, n, dtype), n if dtype is REAL else 2 * n))


def _set_pattern(solver: Handle, pattern: Array, callback: Any) -> None:
    starts, rows = compressed(pattern, solver.size)
    solver.layout.update(starts=starts, rows=rows)
    solver.check(lib.stiffrk_set_sparse_jacobian(solver.handle, starts, rows, solver.keep(callback)))


def _pattern_values(pattern: Array, size: int, dtype: np.dtype[Any]) -> Callable[[Any], Array]:
    """A function that turns the values of the user's pattern into those of the library's."""
    shape = (pattern.size if dtype is REAL else pattern.size // 4,)

    def checked(value: Any) -> Array:
        array = numbers(JAC, value, dtype)
        if array.shape != shape:
            raise ValueError(f"{JAC} has shape {array.shape} but jac_sparsity has {shape[0]} entries")
        return array

    if dtype is REAL:
        return checked
    columns, rows = np.divmod(pattern, size)
    corners = (columns % 2 == 0) & (rows % 2 == 0)
    rows, columns = rows[corners] // 2, columns[corners] // 2
    order = positions(as_real((rows, columns, np.zeros(shape, dtype))), size).argsort()
    return lambda value: as_real((rows, columns, checked(value)))[2][order]


def _set_values(solver: Handle, jac: Any, function: Function, pattern: Array) -> None:
    """For a function that gives the values of the pattern. `jac` is None unless it may be compiled."""
    states, results = solver.states, Views(pattern.size, REAL)
    call, convert = solver.guard.refusing(function), _pattern_values(pattern, solver.size, solver.dtype)

    def body(t: float, y: int, values: int, _: int) -> None:
        results[values][:] = convert(call(t, states[y].__copy__()))

    callback = solver.guard.wrap(VECTOR_FN, body)
    _set_pattern(solver, pattern, solver.front("values", [jac], callback, pattern.size))


def _set_full(solver: Handle, jac: Any, function: Function, sparsity: Any) -> None:
    """`jac` is None unless it may be compiled."""
    n, size, dtype, states = solver.n, solver.size, solver.dtype, solver.states
    matrices: dict[int, Array] = {}
    call = solver.guard.refusing(function)
    flat: list[Any] = []  # the places of the pattern's values, and their converter, once they are needed

    def body(t: float, y: int, start: int, ld: int, _: int) -> None:
        if start not in matrices:
            matrices[start] = view(start, ld * size).reshape(size, ld).T[:size]
        value = call(t, states[y].copy())
        if sparsity is None or not _is_flat(value):
            matrices[start][...] = full(JAC, value, n, dtype)
            return
        if not flat:
            pattern = _pattern(sparsity, n, dtype)
            flat.extend([np.divmod(pattern, size)[::-1], _pattern_values(pattern, size, dtype)])
        matrices[start][flat[0]] = flat[1](value)

    callback = solver.front("matrix", [jac], solver.guard.wrap(JACOBIAN_FN, body))
    solver.check(lib.stiffrk_set_dense_jacobian(solver.handle, solver.keep(callback)))


def _set_sparse(solver: Handle, function: Function, pattern: Array) -> None:
    """SciPy's matrices drop entries that happen to be zero, so the pattern may turn out too small."""
    n, size, dtype, states = solver.n, solver.size, solver.dtype, solver.states
    pattern = pattern if pattern.size else np.zeros(1, np.int64)
    results = Views(pattern.size, REAL)
    call = solver.guard.refusing(function)
    known = None  # the structure of the last matrix, if all its entries have slots
    slots = pattern

    def body(t: float, y: int, values: int, _: int) -> None:
        nonlocal known, slots
        value = call(t, states[y].copy())
        form = structure(value) if dtype is REAL else None
        if form is not None and form == known and value.data.dtype is REAL:
            data = value.data[: slots.size]
        else:
            matrix = entries(JAC, value, n, dtype)
            where, data = positions(matrix, size), matrix[2]
            slots = np.searchsorted(pattern, where).clip(max=pattern.size - 1)
            outside = pattern[slots] != where
            if data[outside].any():
                raise PatternOutgrown(lambda owner: _set_sparse(owner, function, pattern_of(pattern, where)))
            known = None if outside.any() else form
        results[values][:] = np.bincount(slots, data, pattern.size)

    _set_pattern(solver, pattern, solver.guard.wrap(VECTOR_FN, body))


def _set_band(solver: Handle, jac: Any, pointer: Any, function: Any, lband: Any, uband: Any) -> None:
    n, size, dtype, states = solver.n, solver.size, solver.dtype, solver.states
    below = 0 if lband is None else integer("lband", lband, 0, n - 1)
    above = 0 if uband is None else integer("uband", uband, 0, n - 1)
    lower, upper = (below, above) if dtype is REAL else (2 * below + 1, 2 * above + 1)
    packed = (below + above + 1, n)
    call = solver.guard.refusing(function)

    def unpack(value: Any) -> Entries:
        if is_sparse(value) or value.shape == (n, n) != packed:
            return entries(JAC, value, n, dtype)
        if value.shape != packed:
            raise wrong_shape(JAC, value.shape, packed, (n, n))
        diagonals, columns = np.indices(packed)
        rows = columns + diagonals - above
        inside = (rows >= 0) & (rows < n)
        return as_real((rows[inside], columns[inside], value[inside]))

    def body(t: float, y: int, start: int, ld: int, _: int) -> None:
        band = view(start, ld * size).reshape(size, ld).T
        value = call(t, states[y].copy())
        if not is_sparse(value):
            value = np.atleast_2d(numbers(JAC, value, dtype))
            if value.shape == packed and dtype is REAL:
                band[: packed[0]] = value
                for k in range(above):  # the corners lie outside the matrix, and may hold anything
                    band[k, : above - k] = 0
                for k in range(1, below + 1):
                    band[above + k, n - k :] = 0
                return
        rows, columns, values = unpack(value)
        inside = (rows - columns <= lower) & (columns - rows <= upper)
        if values[~inside].any():
            k = np.flatnonzero(~inside & (values != 0))[0]
            entry = (int(rows[k]) * n // size, int(columns[k]) * n // size)
            raise ValueError(f"{JAC} has the entry {entry}, outside lband = {below} and uband = {above}")
        np.add.at(band, ((rows - columns + upper)[inside], columns[inside]), values[inside])

    solver.layout["upper"] = upper
    callback = pointer
    if function is not None:
        callback = solver.guard.wrap(JACOBIAN_FN, body)
        if _may_compile(solver, jac) and np.shape(_first(solver, function)) == packed:
            callback = solver.front("band", [jac], callback, below, above)
    solver.check(lib.stiffrk_set_band_jacobian(solver.handle, lower, upper, solver.keep(callback)))
