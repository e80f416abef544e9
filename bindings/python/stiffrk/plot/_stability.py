"""Draws the stability region of a rational function."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from .._inputs import Array, vector
from ._figure import subplots

Window = tuple[float, float, float, float]
POINTS = 400


def draw_stability_region(
    numerator: Array, denominator: Array, title: str, window: Window | None, ax: Any
) -> Any:
    zeros, poles = polyroots(numerator), polyroots(denominator)
    if window is None:
        reach = 3 * max(np.abs([1.5, *zeros, *poles]))
        window = (-reach, reach, -reach, reach)
    left, right, bottom, top = edges = vector("window", window, 4)
    if not (np.isfinite(edges).all() and left < right and bottom < top):
        raise ValueError(f"window is {window} but must be finite, with left < right and bottom < top")

    x, y = np.meshgrid(np.linspace(left, right, POINTS), np.linspace(bottom, top, POINTS))
    p, q = abs(polyval(x + 1j * y, numerator)), abs(polyval(x + 1j * y, denominator))
    excess = (p - q) / (p + q)  # has the sign of |R| - 1, and stays finite at a pole
    if ax is None:
        _, ax = subplots(height=6)
    ax.contourf(x, y, excess, levels=[-1, 0], colors="C0", alpha=0.3)
    if excess.min() < 0 < excess.max():
        ax.contour(x, y, excess, levels=[0], colors="C0", linewidths=1.5)
    ax.axhline(0, color="grey", linewidth=0.5)
    ax.axvline(0, color="grey", linewidth=0.5)
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="Re z", ylabel="Im z", aspect="equal")
    ax.set_title(f"{title}: |R(z)| ≤ 1 is shaded")
    return ax.figure
