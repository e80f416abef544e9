"""Calls of f at equal error on real models: CVODE's or IDA's over those of `auto`."""

import argparse
import re

import numpy as np
from solvers import reference, solve
from workloads import FITTING, REPORTED, Array, Workload

DIGITS = (3, 6)
PER_DECADE = 3


def sweep(w: Workload, exact: Array, ours: bool) -> Array:
    """A row of decades of rtol, digits, calls of f and calls of jac for each run that succeeds."""
    rows: list[tuple[float, ...]] = []
    for decades in np.arange(2, 11, 1 / PER_DECADE):
        run = solve(w, 10**-decades, ours)
        if run.y is not None:
            rows.append((decades, -np.log10(w.error(run.y, exact)), run.calls, run.jacobians))
        if sum(row[1] >= DIGITS[-1] for row in rows) > PER_DECADE:
            break
    return np.array(rows).reshape(-1, 4)


def read(rows: Array, digits: float) -> tuple[float, float]:
    """The least calls of f that give the digits, and those of jac there, smoothed as in sweep.hpp."""
    best = np.inf, np.nan
    for x in np.arange(rows[0, 0], rows[-1, 0], 0.02) if len(rows) else ():
        distance = rows[:, 0] - x
        weights = np.maximum(0, 1 - abs(distance) / 1.5)
        if np.count_nonzero(weights) < 3 or abs(distance).min() > 0.26:
            continue
        values = np.column_stack((rows[:, 1], np.log(rows[:, 2]), rows[:, 3]))
        reached, log_calls, jacobians = np.polyfit(distance, values, 1, w=np.sqrt(weights))[1]
        if reached >= digits:
            best = min(best, (np.exp(log_calls), jacobians))
    return best


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-real", description=__doc__)
    parser.add_argument("--only", default=".", metavar="REGEX")
    parser.add_argument("--fitting", action="store_true", help="the workloads that auto was tuned on")
    arguments = parser.parse_args()
    print("| workload | n | digits | calls of f | the peer's | ratio | calls of jac | the peer's |")
    print("|---|" + "--:|" * 7)
    ratios = []
    for name, make in (FITTING if arguments.fitting else REPORTED).items():
        if not re.search(arguments.only, name):
            continue
        w = make()
        exact = reference(w)
        sweeps = sweep(w, exact, True), sweep(w, exact, False)
        for digits in DIGITS:
            (ours, our_jac), (theirs, their_jac) = (read(rows, digits) for rows in sweeps)
            if np.isfinite(theirs):
                ratios.append(theirs / ours)
            cells = f"{ours:.0f} | {theirs:.0f} | {theirs / ours:.2f} | {our_jac:.0f} | {their_jac:.0f}"
            print(f"| {name} | {len(w.y0)} | {digits} | {cells} |", flush=True)
    if not ratios:
        parser.error("nothing was measured")
    mean = np.exp(np.mean(np.log(ratios)))
    print(
        f"\n{len(ratios)} points that the peer reaches: geometric mean {mean:.2f}, lowest {min(ratios):.2f}"
    )


if __name__ == "__main__":
    main()
