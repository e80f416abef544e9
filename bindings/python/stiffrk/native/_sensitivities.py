"""Asks for the derivatives of y by the parameters and by y0, and reads them."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import (
    REAL,
    Array,
    address,
    integer,
    integers,
    numbers,
    sequence,
    unknown,
    vector,
    view,
    wrong_shape,
)
from .._library import JACOBIAN_FN, lib
from ._callbacks import JACOBIAN_SIGNATURE, compiled
from ._handle import Handle

#: For each value of `sensitivities`: whether by the parameters, and whether by y0.
KINDS = {"params": (True, False), "y0": (False, True), "both": (True, True)}
SENSITIVITY_OPTIONS = (
    "params",
    "sensitivities",
    "adjoint",
    "adjoint_memory",
    "sensitivity_control",
    "jac_params",
    "dy0_dp",
    "param_indices",
    "param_scales",
)
#: The bytes that an adjoint keeps, unless it is told otherwise.
ADJOINT_MEMORY = 256 << 20


def _matrix(name: str, value: Any, n: int, count: int) -> Array:
    matrix = numbers(name, value.toarray() if hasattr(value, "toarray") else value)
    if matrix.shape != (n, count) and not (count == 1 and matrix.shape == (n,)):
        raise wrong_shape(name, matrix.shape, (n, count))
    return matrix.reshape(n, count)


def selection(options: dict[str, Any], count: int) -> Array:
    """The numbers of the parameters that get a column."""
    which = options.get("param_indices")
    if which is None:
        return np.arange(count, dtype=np.int32)
    if np.asarray(which).dtype == bool:
        which = np.flatnonzero(vector("param_indices", which, count))
    if not np.size(which):
        raise ValueError("param_indices is empty but must name at least one parameter")
    return integers("param_indices", sequence("param_indices", which), 0, count - 1)


def _wanted_columns(options: dict[str, Any], n: int, count: int) -> tuple[dict[str, slice], Array]:
    """The columns of each field of the result, and a row of initial values for each column."""
    kind = options.get("sensitivities")
    if kind is None or (isinstance(kind, (bool, np.bool_)) and not kind):
        for name in () if options.get("adjoint") else SENSITIVITY_OPTIONS[4:]:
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
        initial = np.zeros((count, n)) if given is None else _matrix("dy0_dp", given, n, count).T
        rows.append(initial[selection(options, count)])
        fields["dy_dp"] = slice(0, len(rows[0]))
    else:
        for name in SENSITIVITY_OPTIONS[-2:]:
            if options.get(name) is not None:
                raise ValueError(f'{name} is given, but sensitivities is "y0" and takes no parameters')
    if by_y0:
        fields["dy_dy0"] = slice(len(rows[0]) if by_params else 0, None)
        rows.append(np.eye(n))
    return fields, np.concatenate(rows)


def _set_parameters(solver: Handle, params: Any, count: int, callback: Any, options: dict[str, Any]) -> None:
    """`params` is the address of their values."""
    solver.check(lib.stiffrk_set_parameters(solver.handle, count, params, solver.keep(callback)), "params")
    if options.get("param_indices") is not None:
        which = selection(options, count)
        solver.check(lib.stiffrk_select_parameters(solver.handle, len(which), which.tobytes()))
    if (given := options.get("param_scales")) is not None:
        scales = numbers("param_scales", given)
        scales = np.full(count, scales) if scales.ndim == 0 else vector("param_scales", scales, count)
        solver.check(lib.stiffrk_set_parameter_scales(solver.handle, scales.tobytes()), "param_scales")


def set_sensitivities(solver: Handle, params: Array, options: dict[str, Any]) -> None:
    """`params` is the array that the callbacks get."""
    n, count = solver.n, len(params)
    solver.sensitivities, initial = _wanted_columns(options, n, count)
    adjoint = options.get("adjoint")
    if adjoint is not None and not isinstance(adjoint, (bool, np.bool_)):
        raise TypeError(f"adjoint is {adjoint!r:.80} but must be True or False")
    if not adjoint and options.get("adjoint_memory") is not None:
        raise ValueError("adjoint_memory is given, but needs adjoint=True")
    if not solver.sensitivities and not adjoint:
        return
    if solver.dtype is not REAL or not n:
        raise ValueError("sensitivities are asked for, but need a y0 that is real and not empty")
    if adjoint:
        memory = options.get("adjoint_memory")
        memory = ADJOINT_MEMORY if memory is None else integer("adjoint_memory", memory, 1)
        solver.check(lib.stiffrk_set_adjoint(solver.handle, memory))
        which, given = selection(options, count), options.get("dy0_dp")
        solver.adjoint = len(which), None if given is None else _matrix("dy0_dp", given, n, count)[:, which]
    solver.columns = len(initial)
    control = options.get("sensitivity_control")
    control = control is None or bool(control)
    solver.check(
        lib.stiffrk_set_sensitivities(solver.handle, len(initial), initial.tobytes(), control), "dy0_dp"
    )
    if (
        "dy_dp" not in solver.sensitivities and not adjoint
    ):  # a model, or an ensemble, has parameters all the same
        solver.check(lib.stiffrk_select_parameters(solver.handle, 0, bytes(4)))
        return
    callback = None
    if (function := options.get("jac_params")) is not None:
        call, args_at = solver.guard.refusing(function), solver.arguments()

        def body(t: float, y: int, start: int, ld: int, user: int) -> None:
            value = _matrix("the result of jac_params", call(t, view(y, n).copy(), *args_at(user)), n, count)
            view(start, ld * count).reshape(count, ld).T[:n] = value

        callback = compiled("jac_params", function, JACOBIAN_SIGNATURE) or solver.guard.wrap(
            JACOBIAN_FN, body
        )
    _set_parameters(solver, address(params), count, callback, options)
    solver.guard.parameters = params, params.tobytes()


class Pullback:
    """Of one result. It keeps the solver from serving another run, and calls `release` once it is gone."""

    release: Callable[[], None] | None = None

    def __init__(self, solver: Handle, times: Array) -> None:
        self._solver, self._times, self._lock = solver, times.copy(), threading.Lock()

    def __call__(self, weights: Any) -> tuple[Array, Array]:
        solver, times = self._solver, self._times
        assert solver.adjoint
        count, dy0_dp = solver.adjoint
        if (w := numbers("w", weights)).shape != (solver.n, len(times)):
            raise wrong_shape("w", w.shape, (solver.n, len(times)))
        if not np.isfinite(w).all():
            place = tuple(np.argwhere(~np.isfinite(w))[0].tolist())
            raise ValueError(f"w{list(place)} is {w[place]} but must be finite")
        by_params, by_y0 = np.empty(count), np.empty(solver.n)
        results = address(by_params), address(by_y0)
        with self._lock, solver.guard:
            solver.check(
                solver.outcome(
                    solver.calls.stiffrk_pullback(
                        solver.handle, len(times), times.tobytes(), w.T.tobytes(), *results
                    )
                )
            )
        return by_params if dy0_dp is None else by_params + by_y0 @ dy0_dp, by_y0

    def __del__(self) -> None:
        if self.release:
            self.release()


class Sensitivities:
    """A solver's sensitivities as one long state, which a `DenseSolution` can read."""

    def __init__(self, solver: Handle) -> None:
        self._solver = solver

    @property
    def y0(self) -> Array:
        return self.interpolate(np.array([self._solver.t0]))[0]

    def state(self) -> tuple[float, Array]:
        return self._solver.t0, self.y0

    def interpolate(self, times: Array, derivative: bool = False) -> Array:
        """One row for each time, with one column after another."""
        assert not derivative
        solver = self._solver
        rows = np.empty((len(times), solver.columns * solver.n))
        solver.check(lib.stiffrk_get_sensitivities(solver.handle, len(times), times.tobytes(), address(rows)))
        return rows

    def current(self) -> Array:
        """The row of the state in which the run has ended."""
        solver = self._solver
        row = np.empty(solver.columns * solver.n)
        solver.check(lib.stiffrk_get_sensitivities(solver.handle, 1, None, address(row)))
        return row

    def of_events(self, count: int) -> tuple[Array, Array]:
        """Those of the times of the kept events, and of their states, with the columns last."""
        solver = self._solver
        times, states = np.empty((count, solver.columns)), np.empty((count, solver.columns, solver.n))
        solver.check(
            lib.stiffrk_get_event_sensitivities(solver.handle, 0, count, address(times), address(states))
        )
        return times, states.swapaxes(1, 2)
