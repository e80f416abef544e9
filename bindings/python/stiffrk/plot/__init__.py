"""Pictures of a solution, of the steps behind it, and of work against precision. They need Matplotlib.

Each function returns its figure, for `figure.savefig(...)` or `matplotlib.pyplot.show()`.
"""

import math
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._inputs import Array, unknown
from .._library import Verdict
from ..problems import Problem
from ._figure import subplots

__all__ = ["solution", "steps", "work_precision"]

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
MOST_LABELS = 10
POINTS_PER_STEP = 8
WORK = {"time": "time (s)", "nfev": "calls of f", "nlu": "factorisations", "nsteps": "steps"}


def _time_axis(ax: Any, t: Array, log_time: bool | None) -> None:
    """Left to itself, it is logarithmic if 40% of the points lie in the first thousandth of the run."""
    if log_time is None:
        log_time = len(t) > 9 and t[0] >= 0 and t[-1] > t[0] and t[2 * len(t) // 5] < 1e-3 * t[-1]
    if log_time:
        ax.set_xscale("log", nonpositive="mask")
    ax.set_xlabel("t")


def solution(
    result: Any,
    components: Iterable[int] | None = None,
    *,
    labels: Sequence[str] | None = None,
    log_time: bool | None = None,
    ax: Any = None,
) -> Any:
    """Draws components against t, through the dense output if there is one, and marks the events.

    Args:
        result: From solve_ivp, ours or SciPy's.
        components: Which to draw. By default all, or ten spread evenly if there are more.
        labels: A name for each drawn component.
        log_time: Whether t is logarithmic. By default, if the points suggest it.
        ax: The axes to draw in. By default, a new figure's.
    """
    n = len(result.y)
    if components is None:
        components = np.linspace(0, n - 1, min(n, MOST_LABELS)).round().astype(int).tolist()
    chosen = list(components)
    labels = [f"y[{i}]" for i in chosen] if labels is None else labels
    if len(labels) != len(chosen):
        raise ValueError(
            f"labels has {len(labels)} names but must have one for each of {len(chosen)} components"
        )
    ax = subplots()[1] if ax is None else ax

    t, y = result.t, result.y
    if result.sol is not None and len(t) * n < 100_000:
        ends = result.sol.ts
        t = np.append(np.linspace(ends[:-1], ends[1:], POINTS_PER_STEP, endpoint=False).T, ends[-1])
        y = result.sol(t)
    for i, label in zip(chosen, labels, strict=True):
        (line,) = ax.plot(t, y[i].real, linewidth=1.2, label=label)
        if np.iscomplexobj(y):
            ax.plot(t, y[i].imag, "--", linewidth=1.2, color=line.get_color(), label=f"Im {label}")
        for times, states in zip(result.t_events or (), result.y_events or (), strict=True):
            if len(times):
                ax.plot(times, states[:, i].real, "o", markersize=4, color=line.get_color())
    _time_axis(ax, result.t, log_time)
    if chosen:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax.figure


def steps(result: Any, components: Iterable[int] | None = None, *, log_time: bool | None = None) -> Any:
    """Draws the solution, the step sizes with the rejected attempts, and the Newton iterations.

    It follows Fig. 8.1 of Hairer and Wanner, Section IV.8. If the order varies, it gets a panel too.
    `result` comes from solve_ivp(..., record_steps=True).
    """
    record = getattr(result, "steps", None)
    if record is None:
        raise ValueError("result has no steps; get it from stiffrk.solve_ivp(..., record_steps=True)")
    verdict = record["verdict"]
    accepted = record[verdict == Verdict.ACCEPTED]
    heights = [2, 2.4, 1.2, 1][: 4 if len(set(accepted["order"])) > 1 else 3]
    figure, axes = subplots(len(heights), sum(heights) + 0.6, sharex=True, height_ratios=heights)
    solution(result, components, log_time=False, ax=axes[0])
    axes[0].set(xlabel="", ylabel="solution")

    axes[1].semilogy(accepted["t"], abs(accepted["h"]), ".-", markersize=3, linewidth=0.6, label="accepted")
    for chosen, marker, color, label in (
        (verdict == Verdict.REJECTED_ERROR, "x", "C3", "error too large"),
        (verdict == Verdict.REJECTED_NEWTON, "+", "C1", "Newton failed"),
        (verdict > Verdict.REJECTED_NEWTON, "s", "C4", "other failure"),
    ):
        if chosen.any():
            axes[1].plot(record["t"][chosen], abs(record["h"][chosen]), marker, color=color, label=label)
    axes[1].set_ylabel("step size")
    axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    for ax, field, label in zip(
        axes[2:], ("newton_iterations", "order"), ("Newton\niterations", "order"), strict=False
    ):
        ax.plot(accepted["t"], accepted[field], ".-", drawstyle="steps-post", markersize=3, linewidth=0.6)
        ax.set_ylabel(label)
        ax.set_ylim(0, accepted[field].max(initial=1) + 1)
        ax.locator_params(axis="y", integer=True, nbins=4)
    _time_axis(axes[-1], accepted["t"], log_time)
    figure.align_ylabels()
    return figure


def work_precision(
    problem: Any,
    methods: Iterable[Any] = ("auto", "radau5", "radau", "sdirk4"),
    tolerances: Iterable[float] = TOLERANCES,
    *,
    work: str = "time",
    ax: Any = None,
) -> Any:
    """Solves a problem with each method and tolerance, and draws the work against the correct digits.

    Args:
        problem: A bundled problem or its name, or any object with `name`, `solve(method, rtol)` and
            `correct_digits(y)`.
        methods, tolerances: A failed run leaves no point.
        work: "time", the best of three runs; or the counter "nfev", "nlu" or "nsteps".
        ax: The axes to draw in. By default, a new figure's.
    """
    if work not in WORK:
        raise ValueError(unknown("work", work, WORK))
    problem = Problem(problem) if isinstance(problem, str) else problem
    if getattr(problem, "reference_digits", None) == 0:
        raise ValueError(f"problem {problem.name} has no reference solution, so its precision is unknown")
    tolerances = list(tolerances)
    ax = subplots()[1] if ax is None else ax
    for k, method in enumerate(methods):
        digits, costs = [], []
        for rtol in tolerances:
            seconds = math.inf
            for _ in range(3 if work == "time" else 1):
                began = time.perf_counter()
                result = problem.solve(method, rtol)
                seconds = min(seconds, time.perf_counter() - began)
            if result.success:
                digits.append(problem.correct_digits(result.y[:, -1]))
                costs.append(seconds if work == "time" else result[work])
        label = getattr(method, "__name__", str(method))
        ax.semilogy(digits, costs, marker="os^vD"[k % 5], markersize=4, linewidth=1, label=label)
    ax.set(xlabel="correct digits", ylabel=WORK[work], title=problem.name)
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    return ax.figure
