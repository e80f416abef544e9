"""Makes the figures of all plots."""

from typing import Any

from .._inputs import optional_module


def subplots(rows: int = 1, height: float = 4, **options: Any) -> Any:
    pyplot = optional_module("matplotlib.pyplot", "plot")
    return pyplot.subplots(rows, figsize=(7, height), layout="constrained", **options)
