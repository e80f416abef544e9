"""Hands the Jacobian and the mass matrix to the library.

Complex states are pairs of reals there, so each entry a + ib of a matrix becomes the block [[a, -b], [b, a]].
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._callbacks import JACOBIAN_SIGNATURE, VECTOR_SIGNATURE, Views, compiled, with_args
from ._handle import Handle
from ._inputs import COMPLEX, REAL, Array, integer, numbers, vector, view, wrong_shape
from ._library import JACOBIAN_FN, VECTOR_FN, lib

#: Up to this size a sparse `jac` is stored in full, which spares the search for its pattern.
SMALL = 32
JAC = "the result of jac"

Entries = tuple[Array, Array, Array]  # rows, columns and values


class PatternOutgrown(Exception):
    """A sparse Jacobian has entries outside the pattern so far. `widen` gives the solver the larger one."""

    def __init__(self, widen: Callable[[Handle], None]) -> None:
        self.widen = widen


def is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocoo")


def full(name: str, matrix: Any, n: int, dtype: np.dtype[Any]) -> Array:
    array = numbers(name, matrix.toarray() if is_sparse(matrix) else matrix, dtype)
    if array.shape != (n, n):
        if n != 1 or array.size != 1:
            raise wrong_shape(name, array.shape, (n, n))
        array = array.reshape(1, 1)
    if dtype is REAL:
        return array
    return np.kron(array.real, [[1, 0], [0, 1]]) + np.kron(array.imag, [[0, -1], [1, 0]])


def entries(name: str, matrix: Any, n: int, dtype: np.dtype[Any]) -> Entries:
    """The stored entries of a sparse matrix, or the nonzero ones of a full matrix."""
    if not is_sparse(matrix):
        array = full(name, matrix, n, REAL) if dtype is REAL else numbers(name, matrix, dtype)
        if array.shape != (n, n):
            raise wrong_shape(name, array.shape, (n, n))
        rows, columns = np.nonzero(array)
        return as_real((rows, columns, array[rows, columns]))
    if matrix.shape != (n, n):
        raise wrong_shape(name, matrix.shape, (n, n))
    coo = matrix.tocoo()
    return as_real((coo.row.astype(np.int64), coo.col.astype(np.int64), numbers(name, coo.data, dtype)))


def as_real(matrix: Entries) -> Entries:
    rows, columns, values = matrix
    if values.dtype != COMPLEX:
        return matrix
    return (
        np.add.outer(2 * rows, [0, 0, 1, 1]).ravel(),
        np.add.outer(2 * columns, [0, 1, 0, 1]).ravel(),
        np.column_stack([values.real, -values.imag, values.imag, values.real]).ravel(),
    )


def positions(matrix: Entries, size: int) -> Array:
    """Numbers the entries by columns. Sorted, such numbers are a pattern."""
    return matrix[1] * size + matrix[0]


def compressed(pattern: Array, size: int) -> tuple[bytes, bytes]:
    """The column starts and the rows of a pattern."""
    starts = np.searchsorted(pattern, np.arange(size + 1) * size)
    return starts.astype(np.int32).tobytes(), (pattern % size).astype(np.int32).tobytes()


def set_mass(solver: Handle, mass: Any) -> None:
    n, size, handle = solver.n, solver.size, solver.handle
    if is_sparse(mass):
        matrix = entries("mass", mass, n, solver.dtype)
    elif (array := numbers("mass", mass, solver.dtype)).ndim < 2:
        matrix = as_real((np.arange(n), np.arange(n), vector("mass", array, n, solver.dtype)))
    else:
        values = full("mass", array, n, solver.dtype).tobytes("F")
        solver.check(lib.stiffrk_set_dense_mass(handle, values, size), "mass")
        return
    where = positions(matrix, size)
    order = np.argsort(where)
    starts, rows = compressed(where[order], size)
    solver.check(lib.stiffrk_set_sparse_mass(handle, starts, rows, matrix[2][order].tobytes()), "mass")


def set_jacobian(solver: Handle, jac: Any, sparsity: Any, lband: Any, uband: Any) -> None:
    """Chooses the storage by what is given: a band, a pattern, a large sparse `jac`, or else full.

    Where it is ours to choose, it is one that the linear solver takes.
    """
    banded = lband is not None or uband is not None
    if banded and sparsity is not None:
        raise ValueError(
            "jac_sparsity and lband or uband are both given, but only one can shape the Jacobian"
        )
    pointer = function = None
    if callable(jac):
        pointer = compiled("jac", jac, JACOBIAN_SIGNATURE if sparsity is None else VECTOR_SIGNATURE)
        function = None if pointer else with_args(jac, solver.args)
    elif jac is not None:
        constant = jac.tocoo() if is_sparse(jac) else numbers("jac", jac, solver.dtype)
        if not banded and not is_sparse(jac):
            full("jac", constant, solver.n, solver.dtype)
        function = lambda t, y: constant  # noqa: E731
        solver.constant_jacobian = True

    if banded:
        _set_band(solver, pointer, function, lband, uband)
    elif function is None and sparsity is None:
        solver.check(lib.stiffrk_set_dense_jacobian(solver.handle, solver.keep(pointer)))
    elif function is None and pointer is None and solver.linear_solver == "lapack":
        rows, columns, _ = entries("jac_sparsity", sparsity, solver.n, solver.dtype)
        lower, upper = (int(np.max(gap, initial=0)) for gap in (rows - columns, columns - rows))
        solver.check(lib.stiffrk_set_band_jacobian(solver.handle, lower, upper, None))
    elif function is None:
        _set_pattern(solver, _pattern(solver, sparsity), pointer)
    elif (first := _first_sparse(solver, function)) is not None:
        pattern = np.unique(positions(entries(JAC, first, solver.n, solver.dtype), solver.size))
        if sparsity is not None:
            pattern = np.union1d(pattern, _pattern(solver, sparsity))
        _set_sparse(solver, function, pattern)
    else:
        _set_full(solver, function)


def _first_sparse(solver: Handle, function: Callable[..., Any]) -> Any:
    """The Jacobian at the start if it is to be stored as a sparse matrix, and else None."""
    if solver.linear_solver == "lapack" or (solver.linear_solver == "auto" and solver.n <= SMALL):
        return None
    first = function(solver.t0, solver.y0.copy())
    return first if is_sparse(first) or solver.linear_solver == "klu" else None


def _pattern(solver: Handle, sparsity: Any) -> Array:
    return np.unique(positions(entries("jac_sparsity", sparsity, solver.n, solver.dtype), solver.size))


def _set_pattern(solver: Handle, pattern: Array, callback: Any) -> None:
    starts, rows = compressed(pattern, solver.size)
    solver.check(lib.stiffrk_set_sparse_jacobian(solver.handle, starts, rows, solver.keep(callback)))


def _set_full(solver: Handle, function: Callable[..., Any]) -> None:
    n, size, dtype, states = solver.n, solver.size, solver.dtype, solver.states
    matrices: dict[int, Array] = {}
    call = solver.guard.refusing(function)

    def body(t: float, y: int, start: int, ld: int, _: int) -> None:
        if start not in matrices:
            matrices[start] = view(start, ld * size).reshape(size, ld).T[:size]
        matrices[start][...] = full(JAC, call(t, states[y].copy()), n, dtype)

    callback = solver.keep(solver.guard.wrap(JACOBIAN_FN, body))
    solver.check(lib.stiffrk_set_dense_jacobian(solver.handle, callback))


def _set_sparse(solver: Handle, function: Callable[..., Any], pattern: Array) -> None:
    """SciPy's matrices drop entries that happen to be zero, so the pattern may turn out too small."""
    n, size, dtype, states = solver.n, solver.size, solver.dtype, solver.states
    pattern = pattern if pattern.size else np.zeros(1, np.int64)
    results = Views(pattern.size, REAL)
    call = solver.guard.refusing(function)

    def body(t: float, y: int, values: int, _: int) -> None:
        matrix = entries(JAC, call(t, states[y].copy()), n, dtype)
        where = positions(matrix, size)
        slots = np.searchsorted(pattern, where).clip(max=pattern.size - 1)
        if matrix[2][pattern[slots] != where].any():
            raise PatternOutgrown(lambda owner: _set_sparse(owner, function, np.union1d(pattern, where)))
        results[values][:] = np.bincount(slots, matrix[2], pattern.size)

    _set_pattern(solver, pattern, solver.guard.wrap(VECTOR_FN, body))


def _set_band(solver: Handle, pointer: Any, function: Any, lband: Any, uband: Any) -> None:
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

    callback = solver.keep(pointer if function is None else solver.guard.wrap(JACOBIAN_FN, body))
    solver.check(lib.stiffrk_set_band_jacobian(solver.handle, lower, upper, callback))
