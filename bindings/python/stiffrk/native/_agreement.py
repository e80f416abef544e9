"""Where compiled code is compared with the Python function, and what counts as a difference."""

import functools

import numpy as np

from .._inputs import Array

#: Two values agree within this fraction of the entry's size, which allows for arithmetic in float32,
TOLERANCE = 1e-5
#: or within this fraction of the largest entry, which allows for an entry whose terms always cancel.
FLOOR = 1e-13
#: The relative shifts of y. The first takes it off a threshold at which rounding decides a branch. The second
#: gives size to terms that vanish or cancel at y. The third goes with a later time, to reach other branches.
SHIFTS = np.array([[1e-9], [1e-4], [1e-1]])
GOLDEN = 0.6180339887498949

Point = tuple[float, Array]


def disagreements(first: Array, second: Array, tolerance: float = TOLERANCE) -> Array:
    """A mask of the finite values that differ. Each row is a point, and an entry's size is its largest."""
    finite = np.isfinite(first) & np.isfinite(second)
    first, second = np.where(finite, first, 0), np.where(finite, second, 0)
    sizes = abs(first).max(axis=0)
    return abs(first - second) > tolerance * sizes + FLOOR * sizes.max()


@functools.lru_cache(8)
def _shifts(size: int) -> Array:
    """No two components move alike, so that their differences do not vanish."""
    return SHIFTS * (0.5 + 0.5 * (GOLDEN * np.arange(1, size + 1) % 1))


def points_near(t: float, y: Array, t_end: float) -> list[Point]:
    """y has real components. Whole numbers may be flags or indices, so the first point keeps them."""
    shifts = _shifts(len(y)) * np.where(y, y, abs(y).max() or 1)
    shifts[0] *= y != y.round()
    first, second, third = y + shifts
    return [(t, first), (t, second), (t + GOLDEN * (t_end - t), third)]
