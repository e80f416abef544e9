"""One run of a workload by stiffrk, or by CVODE or IDA through scikit-sundae, with every call counted."""

import contextlib
import io
import multiprocessing
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import sksundae
import stiffrk
from workloads import Array, Workload

MOST_STEPS = 20_000
MOST_SECONDS = 8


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
        jac=None if w.differences else jac,
    )
    return result.y.T if result.success else None


def _cvode(w: Workload, rtol: float, f: Counted, _: Counted) -> Array | None:
    def rhs(t: float, y: Array, slope: Array) -> None:
        slope[:] = f(t, y)

    solver = sksundae.cvode.CVODE(rhs, rtol=rtol, atol=rtol * w.atol_over_rtol, max_num_steps=MOST_STEPS)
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
        max_num_steps=MOST_STEPS,
        algebraic_idx=np.flatnonzero(w.mass == 0),
        linsolver="sparse",
        sparsity=pattern,
        jacfn=None if w.differences else jacobian,
    )
    slope = np.divide(f(0, w.y0), w.mass, out=np.zeros(n), where=w.mass != 0)
    result = solver.solve(np.append(0, w.times), w.y0, slope)
    return result.y[1:] if result.success else None


def _solve(w: Workload, rtol: float, ours: bool) -> Run:
    f, jac = Counted(w.f), Counted(w.jac)
    solver = _ours if ours else _cvode if w.mass is None else _ida
    y = None
    began = time.process_time()
    with (
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        y = solver(w, rtol, f, jac)
    return Run(y, f.calls, jac.calls, time.process_time() - began)


def solve(w: Workload, rtol: float, ours: bool) -> Run:
    """In a process of its own, since a solver that fails may never return."""
    context = multiprocessing.get_context("fork")
    ours_end, its_end = context.Pipe()
    child = context.Process(target=lambda: its_end.send(_solve(w, rtol, ours)))
    child.start()
    its_end.close()
    run = Run(None, 0, 0, 0)
    with contextlib.suppress(EOFError):
        if ours_end.poll(MOST_SECONDS):
            run = ours_end.recv()
    child.kill()
    child.join()
    return run


def reference(w: Workload) -> Array:
    """By the peer with the exact Jacobian, if there is one, at the tightest tolerance that it manages."""
    for decades in (13, 12) if w.mass is None else (10, 9.5, 9):
        if (y := solve(replace(w, differences=False), 10**-decades, False).y) is not None:
            return y
    raise RuntimeError("the reference run failed")
