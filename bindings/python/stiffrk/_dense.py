"""The solution between the steps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import Array, numbers
from ._solver import Solver
from .native._sensitivities import Sensitivities

Source = Solver | Sensitivities

#: Copies of past steps, whose own degree is not known, have this one. No built-in method's is higher.
COPY_DEGREE = 12


class StepPolynomial:
    """A copy of one step's polynomial, in Newton's form through Chebyshev points, starting from the end."""

    def __init__(self, sample: Callable[[Array], Array], begin: float, end: float, degree: int) -> None:
        """`sample` gives one row for each time."""
        self.end, self.h = end, (end - begin) or 1.0
        inner = [end - self.h * math.sin(math.pi * k / (2 * degree)) ** 2 for k in range(1, degree)]
        # In a very short step, some of the times round to the same number.
        times = np.array(list(dict.fromkeys([end, *inner, begin] if begin != end else [end])))
        self.nodes = (times - end) / self.h
        self.blocks = blocks = sample(times)
        for k in range(1, len(times)):
            blocks[k:] = (blocks[k:] - blocks[k - 1]) / (self.nodes[k:, None] - self.nodes[k - 1])

    def __call__(self, times: Array, derivative: bool = False) -> Array:
        x = (times[:, None] - self.end) / self.h
        value = np.repeat(self.blocks[-1:], len(times), axis=0)
        slope = np.zeros_like(value)
        for node, block in zip(self.nodes[-2::-1], self.blocks[-2::-1], strict=True):
            if derivative:
                slope = value + (x - node) * slope
            value = block + (x - node) * value
        return slope / self.h if derivative else value


def distinct(times: Array) -> Array:
    """Drops the repeats, where y jumps, from times in the order of a run."""
    return times[np.diff(times, prepend=np.nan) != 0]


def copy_steps(solver: Source, times: Array) -> list[StepPolynomial]:
    """Copies the steps between distinct `times`. At a jump, the library gives the step before."""
    begins = np.nextafter(times[:-1], times[1:])
    return [
        StepPolynomial(solver.interpolate, begin, end, COPY_DEGREE)
        for begin, end in zip(begins.tolist(), times[1:].tolist(), strict=True)
    ]


class DenseSolution:
    """`result.sol`: call it with a time or an array of times, like SciPy's OdeSolution.

    Attributes:
        ts: The ends of the steps.
        t_min, t_max: The interval that the run covered. Outside it, the solution goes on along its tangent.
    """

    _sensitivities: "tuple[DenseSolution, dict[str, slice]] | None" = None

    def __init__(self, solver: Source, times: Array, copies: list[StepPolynomial]) -> None:
        """`copies` are the first steps, and `solver` holds the rest."""
        self.ts = distinct(times)
        self.t_min, self.t_max = sorted((float(times[0]), float(times[-1])))
        self._copies = copies
        self._solver: Source | None = solver
        self._start = solver.y0.copy()
        if len(self.ts) == 1:
            self._start = solver.state()[1]
        if len(copies) == len(self.ts) - 1:
            self._solver = None

    def __call__(self, t: ArrayLike) -> Array:
        """y(t), of shape (n,) or (n, len(t)). Where y jumps, it is the value before."""
        return self._evaluate(t, False)

    def derivative(self, t: ArrayLike) -> Array:
        """y'(t), of the same shape."""
        return self._evaluate(t, True)

    def dy_dp(self, t: ArrayLike) -> Array:
        """dy/dp within the run, of shape (n, len(p)) or (n, len(p), len(t))."""
        return self._columns("dy_dp", t)

    def dy_dy0(self, t: ArrayLike) -> Array:
        """The same for dy/dy0."""
        return self._columns("dy_dy0", t)

    def _add_sensitivities(self, source: Sensitivities, fields: dict[str, slice]) -> None:
        self._sensitivities = DenseSolution(source, self.ts, []), fields

    def _columns(self, name: str, t: ArrayLike) -> Array:
        if self._sensitivities is None or name not in self._sensitivities[1]:
            raise ValueError(f"the run has no {name}; see the option sensitivities")
        times = numbers("t", t)
        if not ((times >= self.t_min) & (times <= self.t_max)).all():
            raise ValueError(f"t is {t!r:.80} but must lie from {self.t_min} to {self.t_max}")
        solution, fields = self._sensitivities
        rows = solution(times)
        columns: Array = rows.reshape(len(rows) // len(self._start), len(self._start), *times.shape)
        return columns.swapaxes(0, 1)[:, fields[name]]

    def __getstate__(self) -> dict[str, Any]:
        rest = copy_steps(self._solver, self.ts[len(self._copies) :]) if self._solver else []
        return {**self.__dict__, "_copies": self._copies + rest, "_solver": None}

    def _evaluate(self, t: ArrayLike, derivative: bool) -> Array:
        times = numbers("t", t)
        if times.ndim > 1:
            raise ValueError(f"t has shape {times.shape} but must be a scalar or have one dimension")
        rows = self._rows(times.reshape(-1), derivative)
        return rows.T if times.ndim else rows[0]

    def _rows(self, times: Array, derivative: bool = False) -> Array:
        ts = self.ts
        inside = (times >= self.t_min) & (times <= self.t_max)
        if self._solver and not self._copies and inside.all():
            return self._solver.interpolate(times, derivative)
        if len(ts) == 1:
            if derivative:
                raise ValueError("the run took no step, so there is no derivative")
            return np.tile(self._start, (len(times), 1))

        sign = np.sign(ts[-1] - ts[0])
        steps = (np.searchsorted(sign * ts, sign * times) - 1).clip(0, len(ts) - 2)
        rows = np.empty((len(times), len(self._start)), self._start.dtype)
        held = inside & (steps >= len(self._copies))
        if self._solver:
            rows[held] = self._solver.interpolate(times[held], derivative)
        for k in np.unique(steps[inside & ~held]):
            chosen = inside & (steps == k)
            rows[chosen] = self._copies[k](times[chosen], derivative)
        rows[~inside] = np.nan
        for edge, beyond in ((self.t_min, times < self.t_min), (self.t_max, times > self.t_max)):
            if beyond.any():
                value, slope = self._rows(np.array([edge])), self._rows(np.array([edge]), True)
                rows[beyond] = slope if derivative else value + (times[beyond, None] - edge) * slope
        return rows
