"""The user's J v, preconditioner and linear solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import COMPLEX, REAL, address, optional_module, vector, view
from .._library import PRODUCT_FN, SETUP_FN, SOLVE_FN, lib
from ._callbacks import compiled
from ._handle import Handle

PRODUCT_SIGNATURE = "int (double t, const double* y, const double* v, double* product, void* user)"


def set_algebra(solver: Handle, options: dict[str, Any], has_matrix: bool) -> None:
    """`has_matrix` tells whether an option has shaped the Jacobian."""
    product, preconditioner, custom = map(options.get, ("jvp", "preconditioner", "linear_solver"))
    custom = custom if callable(custom) else None
    if options.get("complex_shifts") and preconditioner is None:
        raise ValueError("complex_shifts is true, but there is no preconditioner")
    if product is None and preconditioner is None and custom is None:
        return
    if solver.dtype is not REAL:
        raise ValueError("y0 is complex, but jvp, preconditioner and a custom linear_solver need a real one")
    if product is not None and has_matrix:
        raise ValueError("jvp is given, but so is jac, jac_sparsity or a band, which would be stored instead")
    if custom is not None and (preconditioner is not None or product is not None):
        raise ValueError("linear_solver is a function, which leaves no use for preconditioner or jvp")
    if not has_matrix:
        callback = None if product is None else solver.keep(_product(solver, product))
        solver.check(lib.stiffrk_set_jacobian_product(solver.handle, callback))
    if custom is not None:
        solver.check(
            lib.stiffrk_set_custom_solver(solver.handle, *_callbacks(solver, "linear_solver", custom))
        )
    elif preconditioner is not None:
        pair = _callbacks(solver, "preconditioner", preconditioner)
        solver.check(
            lib.stiffrk_set_preconditioner(solver.handle, *pair, bool(options.get("complex_shifts")))
        )


def _product(solver: Handle, function: Any) -> Any:
    states, args, n = solver.states, solver.args, solver.n
    call = solver.guard.refusing(function)

    def body(t: float, y: int, v: int, product: int, _: int) -> None:
        states[product][:] = vector(
            "the result of jvp", call(t, states[y].copy(), states[v].copy(), *args), n
        )

    return compiled("jvp", function, PRODUCT_SIGNATURE) or solver.guard.wrap(PRODUCT_FN, body)


def _matrix_maker(solver: Handle) -> Callable[[Any], Any]:
    """Turns a copy of the library's values into a NumPy array, or into a CSC matrix of SciPy's."""
    n, handle, layout, detects = solver.n, solver.handle, solver.layout, solver.detects_pattern

    def make(values: Any) -> Any:
        if not detects and not layout:
            return values.reshape(n, n).T
        sparse = optional_module("scipy.sparse", "scipy")
        if "upper" in layout:
            diagonals = values.reshape(n, -1).T
            return sparse.dia_matrix((diagonals, layout["upper"] - np.arange(len(diagonals))), (n, n)).tocsc()
        if detects:
            starts, rows = np.empty(n + 1, np.int32), np.empty(len(values), np.int32)
            lib.stiffrk_get_pattern(handle, address(starts), address(rows))
        else:
            starts, rows = (np.frombuffer(layout[part], np.int32).copy() for part in ("starts", "rows"))
        return sparse.csc_matrix((values, rows, starts), (n, n))

    return make


def _callbacks(solver: Handle, name: str, setup: Any) -> tuple[Any, Any]:
    if not callable(setup):
        raise TypeError(f"{name} is {setup!r:.80} but must be a function of (t, y, shift, J)")
    states, args, n, guard = solver.states, solver.args, solver.n, solver.guard
    call, as_matrix = guard.refusing(setup), _matrix_maker(solver)
    solves: dict[int, Any] = {}
    label = f"the solution from {name}"

    def set_up(system: int, t: float, y: int, values: int, size: int, re: float, im: float, _: int) -> None:
        solves.pop(system, None)
        matrix = as_matrix(view(values, size).copy()) if values else None
        made = call(t, states[y].copy(), complex(re, im) if im else re, matrix, *args)
        solve = getattr(made, "solve", made)
        if not callable(solve):
            raise TypeError(f"{name} gave {made!r:.80} but must give a function, or an object with `solve`")
        solves[system] = guard.refusing(solve)

    def apply(system: int, re: int, im: int, _: int) -> None:
        if not im:
            states[re][:] = vector(label, solves[system](states[re].copy()), n)
            return
        x = vector(label, solves[system](states[re] + 1j * states[im]), n, COMPLEX)
        states[re][:], states[im][:] = x.real, x.imag

    return solver.keep(guard.wrap(SETUP_FN, set_up)), solver.keep(guard.wrap(SOLVE_FN, apply))
