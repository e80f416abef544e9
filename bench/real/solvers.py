"""One run of a workload by stiffrk, or by CVODE or IDA through scikit-sundae, with every call counted."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import sksundae
from workloads import Array, Workload

import stiffrk

MOST_CALLS = 200_000


class Run(NamedTuple):
    y: Array | None  # a row for each output time, unless the run failed
    calls: int  # of f, those for differences too
    jacobians: int  # calls of the callback
    seconds: float


class Counted:
    """A trial point that the model refuses gives NaN, which all three solvers take as a refusal."""

    def __init__(self, function: Callable[[float, Array], Array] | None) -> None:
        self.function, self.calls = function, 0

    def __call__(self, t: float, y: Array) -> Array:
        assert self.function is not None
        self.calls += 1
        if self.calls > MOST_CALLS:
            raise OverflowError
        try:
            return self.function(t, y)
        except RuntimeError:
            return np.full(len(y), np.nan)


def _ours(w: Workload, rtol: float, f: Counted, jac: Counted) -> Array | None:
    result = stiffrk.solve_ivp(
        f,
        (0, w.t_end),
        w.y0,
        t_eval=w.times,
        rtol=rtol,
        atol=rtol * w.atol_over_rtol,
        mass=w.mass,
        consistency=None if w.mass is None else "correct",
        jac_sparsity=w.pattern,
        jac=w.jac and jac,
    )
    return result.y.T if result.success else None


def _cvode(w: Workload, rtol: float, f: Counted, _: Counted) -> Array | None:
    def rhs(t: float, y: Array, slope: Array) -> None:
        slope[:] = f(t, y)

    solver = sksundae.cvode.CVODE(rhs, rtol=rtol, atol=rtol * w.atol_over_rtol, max_num_steps=MOST_CALLS)
    result = solver.solve(np.append(0, w.times), w.y0)
    return result.y[1:] if result.success else None


def _ida(w: Workload, rtol: float, f: Counted, jac: Counted) -> Array | None:
    assert w.mass is not None
    n = len(w.y0)
    pattern = scipy.sparse.csc_matrix(w.pattern + scipy.sparse.identity(n))
    pattern.sort_indices()

    def places(matrix: Any) -> Array:
        return np.repeat(np.arange(n), np.diff(matrix.indptr)) * n + matrix.indices

    slots = np.searchsorted(places(pattern), places(w.pattern))
    diagonal = np.searchsorted(places(pattern), np.arange(n) * (n + 1))

    def residual(t: float, y: Array, slope: Array, result: Array) -> None:
        result[:] = w.mass * slope - f(t, y)

    def jacobian(t: float, y: Array, _: Array, __: Array, shift: float, values: Array) -> None:
        values[:] = 0
        values[slots] = -jac(t, y)
        values[diagonal] += shift * w.mass

    solver = sksundae.ida.IDA(
        residual,
        rtol=rtol,
        atol=rtol * w.atol_over_rtol,
        max_num_steps=MOST_CALLS,
        algebraic_idx=np.flatnonzero(w.mass == 0),
        linsolver="sparse",
        sparsity=pattern,
        jacfn=w.jac and jacobian,
    )
    slope = np.divide(f(0, w.y0), w.mass, out=np.zeros(n), where=w.mass != 0)
    result = solver.solve(np.append(0, w.times), w.y0, slope)
    return result.y[1:] if result.success else None


def solve(w: Workload, rtol: float, ours: bool) -> Run:
    f, jac = Counted(w.f), Counted(w.jac)
    solver = _ours if ours else _cvode if w.mass is None else _ida
    y = None
    began = time.process_time()
    with (
        contextlib.suppress(OverflowError),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        y = solver(w, rtol, f, jac)
    return Run(y, f.calls, jac.calls, time.process_time() - began)


def reference(w: Workload) -> Array:
    """By the peer, at a tolerance that it just manages."""
    y = solve(w, 1e-13 if w.mass is None else 1e-10, False).y
    if y is None:
        raise RuntimeError("the reference run failed")
    return y
