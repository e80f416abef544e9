"""The bundled test problems, with compiled callbacks and reference solutions."""

import ctypes
import functools
from ctypes import c_char_p, c_double, c_int32, c_void_p
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _library
from ._inputs import REAL, Array, unknown, vector, view
from ._ivp import solve_ivp
from ._result import Result

__all__ = ["Problem", "names"]

INT32 = np.dtype(np.int32)
#: Above this size, a problem whose band is wider than `WIDEST_BAND` gets a sparse Jacobian.
LARGE, WIDEST_BAND = 1000, 200


class _View(ctypes.Structure):
    """stiffrk_testproblem of testproblems/c_interface.h."""

    _fields_ = tuple(
        (name, kind)
        for kind, names in (
            (c_char_p, "name source reference_source"),
            (c_double, "t0 t_end atol_over_rtol reference_digits"),
            (c_int32, "n lower upper discontinuity_count reference_count"),
            (c_void_p, "y0 index discontinuities reference_components reference_values"),
            (c_void_p, "jacobian_column_starts jacobian_rows mass_column_starts mass_rows mass_values"),
            (c_void_p, "f full_jacobian band_jacobian sparse_jacobian user"),
        )
        for name in names.split()
    )


@functools.cache
def _module() -> ctypes.CDLL:
    module = _library.load("testproblems/libstiffrk_testproblems_c.so")
    signatures = {"name": "s:i", "open": "p:spi", "close": "v:p", "correct_digits": "d:pp"}
    _library.declare({"testproblem_" + name: types for name, types in signatures.items()}, (module,))
    return module


def names() -> tuple[str, ...]:
    """The listed problems. A family such as "bruss1d-40" also comes in other sizes."""
    return _library.names(_module().stiffrk_testproblem_name)


def _copy(start: int | None, count: int, dtype: np.dtype[Any] = REAL) -> Array:
    return view(start, count, dtype).copy() if start else np.empty(0, dtype)


class _Columns:
    """A matrix in compressed columns, with as much of a SciPy matrix as solve_ivp reads."""

    def __init__(self, n: int, starts: int, rows: int, values: int | None) -> None:
        counts = np.diff(_copy(starts, n + 1, INT32))
        self.shape = (n, n)
        self.col = np.repeat(np.arange(n), counts)
        self.row = _copy(rows, len(self.col), INT32)
        self.data = _copy(values, len(self.col)) if values else np.ones(len(self.col))

    def tocoo(self) -> "_Columns":
        return self


class _Owner(c_void_p):
    """The `user` pointer of a problem, which it closes when nothing refers to it any more."""

    opened: int
    close: Any

    def __del__(self) -> None:
        self.close(self.opened)


class Problem:
    """A test problem by name.

    Attributes:
        name, source: What it is called, and where it was published.
        fun, t_span, y0, options: The arguments of solve_ivp. The options hold the exact Jacobian, in the
            storage that suits the problem, and any mass matrix, indices and stop times.
        n: The number of variables.
        index: 0 if there is no mass matrix, else the highest index of a variable.
        atol_over_rtol: The ratio of tolerances that suits its scale.
        reference_digits: How many correct digits its reference can confirm; 0 if there is none.
    """

    def __init__(self, name: str) -> None:
        module, message = _module(), ctypes.create_string_buffer(400)
        opened = module.stiffrk_testproblem_open(name.lower().encode(), message, len(message))
        if not opened:
            family = name.rpartition("-")[0] + "-"
            sized = name[-1:].isdigit() and any(known.startswith(family) for known in names())
            raise ValueError(message.value.decode() if sized else unknown("problem", name, names()))
        p = _View.from_address(opened)
        self._owner = _Owner(p.user)
        self._owner.opened, self._owner.close = opened, module.stiffrk_testproblem_close

        self.name: str = p.name.decode()
        self.source: str = p.source.decode()
        self.n: int = p.n
        self.t_span: tuple[float, float] = (p.t0, p.t_end)
        self.y0 = _copy(p.y0, p.n)
        self.atol_over_rtol: float = p.atol_over_rtol
        self.reference_digits: float = p.reference_digits if p.reference_count else 0
        self.fun: Any = _library.VECTOR_FN(p.f)
        self.options: dict[str, Any] = {"args": (self._owner,), **self._jacobian(p)}
        self.index = 0
        if p.mass_values:
            index = _copy(p.index, p.n, INT32)
            self.index = int(index.max())
            self.options.update(
                mass=_Columns(p.n, p.mass_column_starts, p.mass_rows, p.mass_values), index=index
            )
        if p.discontinuity_count:
            self.options["tstops"] = _copy(p.discontinuities, p.discontinuity_count)

    @staticmethod
    def _jacobian(p: _View) -> dict[str, Any]:
        width = p.lower + p.upper + 1
        if p.n > LARGE and p.n > width > WIDEST_BAND:
            pattern = _Columns(p.n, p.jacobian_column_starts, p.jacobian_rows, None)
            return {"jac": _library.VECTOR_FN(p.sparse_jacobian), "jac_sparsity": pattern}
        if 2 * width <= p.n:
            return {"jac": _library.JACOBIAN_FN(p.band_jacobian), "lband": p.lower, "uband": p.upper}
        return {"jac": _library.JACOBIAN_FN(p.full_jacobian)}

    def __repr__(self) -> str:
        return f"Problem({self.name!r})"

    def solve(self, method: Any = "auto", rtol: float = 1e-6, **options: Any) -> Result:
        """Calls solve_ivp. `options` add to the problem's own or replace them."""
        options = {"atol": rtol * self.atol_over_rtol, **self.options, **options}
        return solve_ivp(self.fun, self.t_span, self.y0, method, rtol=rtol, **options)

    def correct_digits(self, y: ArrayLike) -> float:
        """-log10 of the largest |y - reference| / (atol_over_rtol + |reference|) at the end, or NaN."""
        state = vector("y", y, self.n).tobytes()
        return float(_module().stiffrk_testproblem_correct_digits(self._owner.opened, state))
