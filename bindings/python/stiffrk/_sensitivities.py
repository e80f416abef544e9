"""Asks for the derivatives of y by the parameters and by y0, and reads them."""

from typing import Any

import numpy as np

from ._callbacks import JACOBIAN_SIGNATURE, compiled
from ._handle import Handle
from ._inputs import REAL, Array, address, numbers, unknown, view, wrong_shape
from ._library import JACOBIAN_FN, lib

#: For each value of `sensitivities`: whether by the parameters, and whether by y0.
KINDS = {"params": (True, False), "y0": (False, True), "both": (True, True)}
SENSITIVITY_OPTIONS = ("params", "sensitivities", "sensitivity_control", "jac_params", "dy0_dp")


def _matrix(name: str, value: Any, n: int, count: int) -> Array:
    matrix = numbers(name, value.toarray() if hasattr(value, "toarray") else value)
    if matrix.shape != (n, count) and not (count == 1 and matrix.shape == (n,)):
        raise wrong_shape(name, matrix.shape, (n, count))
    return matrix.reshape(n, count)


def wanted_columns(options: dict[str, Any], n: int, count: int) -> tuple[dict[str, slice], Array]:
    """The columns of each field of the result, and a row of initial values for each column."""
    kind = options.get("sensitivities")
    if kind is None or (isinstance(kind, (bool, np.bool_)) and not kind):
        for name in SENSITIVITY_OPTIONS[2:]:
            if options.get(name) is not None:
                raise ValueError(f"{name} is given, but needs sensitivities=True")
        return {}, np.empty((0, n))
    kind = "params" if isinstance(kind, (bool, np.bool_)) else kind
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(unknown("value of sensitivities", kind, KINDS))
    by_params, by_y0 = KINDS[kind]
    if by_params and not count:
        raise ValueError('sensitivities are asked for, but there are no params; those by y0 alone are "y0"')
    fields, rows = {}, []
    if by_params:
        given = options.get("dy0_dp")
        fields["dy_dp"] = slice(0, count)
        rows.append(np.zeros((count, n)) if given is None else _matrix("dy0_dp", given, n, count).T)
    if by_y0:
        fields["dy_dy0"] = slice(count if by_params else 0, None)
        rows.append(np.eye(n))
    return fields, np.concatenate(rows)


def set_columns(solver: Handle, initial: Array, options: dict[str, Any]) -> None:
    control = options.get("sensitivity_control")
    control = control is None or bool(control)
    solver.check(
        lib.stiffrk_set_sensitivities(solver.handle, len(initial), initial.tobytes(), control), "dy0_dp"
    )


def set_sensitivities(solver: Handle, params: Array, options: dict[str, Any]) -> None:
    """`params` is the array that the callbacks get."""
    n, states, args, count = solver.n, solver.states, solver.args, len(params)
    solver.sensitivities, initial = wanted_columns(options, n, count)
    if not solver.sensitivities:
        return
    if solver.dtype is not REAL or not n:
        raise ValueError("sensitivities are asked for, but need a y0 that is real and not empty")
    solver.columns = len(initial)
    set_columns(solver, initial, options)
    if "dy_dp" not in solver.sensitivities:
        return
    callback = None
    if (function := options.get("jac_params")) is not None:
        call = solver.guard.refusing(function)

        def body(t: float, y: int, start: int, ld: int, _: int) -> None:
            value = _matrix("the result of jac_params", call(t, states[y].copy(), *args), n, count)
            view(start, ld * count).reshape(count, ld).T[:n] = value

        callback = compiled("jac_params", function, JACOBIAN_SIGNATURE) or solver.guard.wrap(
            JACOBIAN_FN, body
        )
    solver.check(
        lib.stiffrk_set_parameters(solver.handle, count, address(params), solver.keep(callback)), "params"
    )


class Sensitivities:
    """A solver's sensitivities as one long state, which a `DenseSolution` can read."""

    def __init__(self, solver: Handle) -> None:
        self._solver = solver
        self.y0 = self.interpolate(np.array([solver.t0]))[0]

    def state(self) -> tuple[float, Array]:
        return self._solver.t0, self.y0

    def interpolate(self, times: Array, derivative: bool = False) -> Array:
        """One row for each time, with one column after another."""
        assert not derivative
        solver = self._solver
        rows = np.empty((len(times), solver.columns * solver.n))
        solver.check(lib.stiffrk_get_sensitivities(solver.handle, len(times), times.tobytes(), address(rows)))
        return rows
