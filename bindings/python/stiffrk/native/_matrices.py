"""Matrices in the forms that the library takes, and the mass matrix.

Complex states are pairs of reals there, so each entry a + ib of a matrix becomes the block [[a, -b], [b, a]].
"""

from typing import Any

import numpy as np

from .._inputs import COMPLEX, REAL, Array, numbers, vector, wrong_shape
from .._library import lib
from ._handle import Handle

Entries = tuple[Array, Array, Array]  # rows, columns and values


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
    if getattr(matrix, "format", None) in ("csc", "csr"):  # tocoo would take ten times as long
        starts = matrix.indptr
        major, minor = (
            np.arange(n).repeat(starts[1:] - starts[:-1]),
            matrix.indices[: starts[-1]].astype(np.int64),
        )
        values = numbers(name, matrix.data[: starts[-1]], dtype)
        return as_real((minor, major, values) if matrix.format == "csc" else (major, minor, values))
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


def pattern_of(*parts: Array) -> Array:
    """The distinct positions, sorted. It is several times as fast as np.unique."""
    where = np.concatenate(parts)
    where.sort()
    is_new = np.ones(where.size, bool)
    is_new[1:] = where[1:] != where[:-1]
    return where[is_new]


def structure(matrix: Any) -> Any:
    """Equal for two sparse matrices only if their `data` mean the same entries; or None."""
    form = getattr(matrix, "format", None)
    if form in ("csc", "csr"):
        return form, matrix.shape, matrix.indptr.tobytes(), matrix.indices.tobytes()
    return (form, matrix.shape, matrix.row.tobytes(), matrix.col.tobytes()) if form == "coo" else None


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
