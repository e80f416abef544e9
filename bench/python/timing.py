"""Times solvers in turns, at equal error."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

#: Takes an rtol and gives a result, with a row for each component.
Contender = Callable[[float], Any]
RTOLS = 10 ** -np.arange(1, 10.1, 0.25)


def least_times(runs: Sequence[Callable[[], Any]], rounds: int = 7, seconds: float = 0.003) -> list[float]:
    """In each round, each is repeated for that long."""
    least = [math.inf] * len(runs)
    for _ in range(rounds):
        for k, run in enumerate(runs):
            count, began = 0, time.perf_counter()
            while (spent := time.perf_counter() - began) < seconds:
                run()
                count += 1
            least[k] = min(least[k], spent / count)
    return least


def error_of(result: Any, reference: Any) -> float:
    """The largest, beside the peak of its component."""
    if np.shape(result) != reference.shape:
        return math.inf
    peaks = abs(reference).max(axis=-1, keepdims=True)
    return float(np.nan_to_num(abs(result - reference) / (peaks + 1e-6 * peaks.max()), nan=math.inf).max())


def time_at_errors(
    contenders: Sequence[Contender], reference: Any, errors: Sequence[float], rounds: int = 7
) -> list[list[float]]:
    """For each error, each contender's time at the loosest rtol that meets it, as the next does; or NaN."""
    chosen: list[list[float]] = []
    for contender in contenders:
        found: list[float] = []
        for rtol in RTOLS.tolist():
            found.append(error_of(contender(rtol), reference))
            if max(found[-2:]) <= min(errors) and len(found) > 1:
                break
        worse = np.maximum(found[:-1], found[1:])
        chosen.append(
            [float(RTOLS[np.argmax(worse <= error)]) if min(worse) <= error else math.nan for error in errors]
        )
    times = []
    for rtols in zip(*chosen, strict=True):
        runs = [
            partial(each, RTOLS[-1] if math.isnan(rtol) else rtol)
            for each, rtol in zip(contenders, rtols, strict=True)
        ]
        times.append(
            [
                math.nan if math.isnan(rtol) else least
                for rtol, least in zip(rtols, least_times(runs, rounds), strict=True)
            ]
        )
    return times
