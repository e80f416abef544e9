"""The callbacks for M(t, y), and for F(t, y, y') = 0."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._inputs import REAL, Array, numbers, vector, view
from .._library import DERIVATIVES_FN, JACOBIAN_FN, PRODUCT_FN, VECTOR_FN, lib
from ._callbacks import JACOBIAN_SIGNATURE, compiled, with_args
from ._handle import Handle
from ._jacobian import SMALL, set_jacobian
from ._matrices import compressed, entries, full, is_sparse, pattern_of, positions

RESIDUAL_SIGNATURE = "int (double t, const double* y, const double* yp, double* residual, void* user)"
DERIVATIVES_SIGNATURE = (
    "int (double t, const double* y, const double* yp, double* by_y, double* by_yp, int32_t ld, void* user)"
)
MASS = "the result of mass"


def _sparse_filler(name: str, pattern: Array, solver: Handle) -> Callable[[Any, int], None]:
    """A function that writes a matrix into the values of the pattern, at an address."""
    n, size, dtype = solver.n, solver.size, solver.dtype

    def fill(value: Any, start: int) -> None:
        matrix = entries(name, value, n, dtype)
        where = positions(matrix, size)
        slots = np.searchsorted(pattern, where).clip(max=pattern.size - 1)
        if (outside := np.flatnonzero((pattern[slots] != where) & (matrix[2] != 0))).size:
            entry = int(matrix[0][outside[0]]), int(matrix[1][outside[0]])
            raise ValueError(f"{name} has the entry {entry}, outside its pattern; add that to jac_sparsity")
        view(start, pattern.size)[:] = np.bincount(slots, matrix[2], pattern.size)

    return fill


def set_mass_function(solver: Handle, mass: Any, sparsity: Any) -> None:
    """The value at the start shows the form. A sparse one may later fill the diagonal and `sparsity` too."""
    n, size, dtype, states, guard = solver.n, solver.size, solver.dtype, solver.states, solver.guard
    if pointer := compiled("mass", mass, JACOBIAN_SIGNATURE):
        solver.check(lib.stiffrk_set_dense_mass_function(solver.handle, solver.keep(pointer)))
        return
    function = with_args(mass, solver.args)
    first, call = function(solver.t0, solver.y0.copy()), guard.refusing(function)
    is_diagonal = not is_sparse(first) and numbers(MASS, first, dtype).ndim < 2

    def fill_diagonal(t: float, y: int, start: int, ld: int, _: int) -> None:
        states[start][:] = vector(MASS, call(t, states[y].copy()), n)

    def fill_full(t: float, y: int, start: int, ld: int, _: int) -> None:
        value = call(t, states[y].copy())
        value = np.diag(vector(MASS, value, n, dtype)) if is_diagonal else value
        view(start, size * size).reshape(size, size).T[...] = full(MASS, value, n, dtype)

    if is_diagonal and dtype is REAL:
        callback = solver.keep(guard.wrap(JACOBIAN_FN, fill_diagonal))
        solver.check(lib.stiffrk_set_band_mass_function(solver.handle, 0, 0, callback))
    elif is_sparse(first) and n > SMALL:
        given = [first] if sparsity is None or isinstance(sparsity, str) else [first, sparsity]
        parts = [positions(entries(MASS, matrix, n, dtype), size) for matrix in given]
        pattern = pattern_of(np.arange(size) * (size + 1), *parts)
        fill = _sparse_filler(MASS, pattern, solver)
        callback = solver.keep(
            guard.wrap(VECTOR_FN, lambda t, y, start, _: fill(call(t, states[y].copy()), start))
        )
        solver.check(
            lib.stiffrk_set_sparse_mass_function(solver.handle, *compressed(pattern, size), callback)
        )
    else:
        callback = solver.keep(guard.wrap(JACOBIAN_FN, fill_full))
        solver.check(lib.stiffrk_set_dense_mass_function(solver.handle, callback))


def residual_callback(solver: Handle, residual: Any) -> Any:
    n, dtype, states, args = solver.n, solver.dtype, solver.states, solver.args
    call = solver.guard.refusing(residual)

    def body(t: float, y: int, yp: int, result: int, _: int) -> None:
        value = call(t, states[y].copy(), states[yp].copy(), *args)
        states[result][:] = vector("the result of residual", value, n, dtype)

    return solver.guard.wrap(PRODUCT_FN, body)


class _Union:
    """The entries of several patterns, with as much of a SciPy matrix as `entries` reads."""

    def __init__(self, solver: Handle, patterns: Sequence[Any]) -> None:
        n, dtype, reals = solver.n, solver.dtype, solver.size // solver.n
        parts = [entries(f"jac_sparsity[{k}]", pattern, n, dtype) for k, pattern in enumerate(patterns)]
        self.row, self.col = (np.concatenate([part[axis] for part in parts]) // reals for axis in (0, 1))
        self.shape, self.data = (n, n), np.ones(self.row.size)

    def tocoo(self) -> "_Union":
        return self


def _is_pair(sparsity: Any) -> bool:
    """Two matrices, as against the two rows of one."""
    has_items = isinstance(sparsity, (tuple, list)) or getattr(sparsity, "ndim", 0) == 3
    return (
        has_items
        and len(sparsity) == 2
        and any(is_sparse(item) or np.asarray(item, object).ndim == 2 for item in sparsity)
    )


def set_derivatives(solver: Handle, jac: Any, sparsity: Any, lband: Any, uband: Any) -> None:
    """The layout of dF/dy and dF/dy', and the function that gives both."""
    if _is_pair(sparsity):
        sparsity = _Union(solver, sparsity)
    set_jacobian(solver, None, sparsity, lband, uband)
    if jac is None:
        return
    n, size, dtype, states, args, layout = (
        solver.n,
        solver.size,
        solver.dtype,
        solver.states,
        solver.args,
        solver.layout,
    )
    call, name = solver.guard.refusing(jac), "a result of jac"
    sparse = None
    if "starts" in layout:
        sparse = _sparse_filler(name, pattern_of(positions(entries(name, sparsity, n, dtype), size)), solver)

    def body(t: float, y: int, yp: int, by_y: int, by_yp: int, ld: int, _: int) -> None:
        pair = call(t, states[y].copy(), states[yp].copy(), *args)
        if not isinstance(pair, (tuple, list)) or len(pair) != 2:
            raise ValueError(f"jac gave {pair!r:.80} but must give the pair dF/dy, dF/dyp")
        for value, start in zip(pair, (by_y, by_yp), strict=True):
            if sparse is not None:
                sparse(value, start)
                continue
            matrix = view(start, ld * size).reshape(size, ld).T
            if "upper" not in layout:
                matrix[...] = full(name, value, n, dtype)
                continue
            rows, columns, values = entries(name, value, n, dtype)
            places = rows - columns + layout["upper"]
            inside = (places >= 0) & (places < ld)
            if values[~inside].any():
                raise ValueError(f"{name} has an entry outside lband and uband")
            np.add.at(matrix, (places[inside], columns[inside]), values[inside])

    pointer = compiled("jac", jac, DERIVATIVES_SIGNATURE)
    if pointer and sparsity is not None and "upper" in layout:
        raise ValueError('linear_solver is "lapack", but a compiled jac fills the entries of jac_sparsity')
    callback = pointer or solver.guard.wrap(DERIVATIVES_FN, body)
    solver.check(lib.stiffrk_set_residual_derivatives(solver.handle, solver.keep(callback)))
