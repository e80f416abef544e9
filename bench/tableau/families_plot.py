"""Draws the work-precision diagrams from the output of bench_families.

Usage: bench_families | python bench/tableau/families_plot.py docs/images/families.png
"""

import csv
import sys
from collections import defaultdict

from matplotlib.figure import Figure

MARKERS = ["o", "s", "D", "^", "v", "P", "X", "<", ">"]


def main(picture: str) -> None:
    curves: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    for row in csv.DictReader(sys.stdin):
        curves[row["problem"]][row["method"]].append((float(row["digits"]), 1e3 * float(row["seconds"])))
    methods = list(dict.fromkeys(method for by_method in curves.values() for method in by_method))

    figure = Figure(figsize=(11, 7.5))
    lines = {}
    for place, (problem, by_method) in enumerate(curves.items()):
        axes = figure.add_subplot((len(curves) + 2) // 3, 3, place + 1)
        for method, points in by_method.items():
            k = methods.index(method)
            (lines[method],) = axes.semilogy(
                [digits for digits, _ in points],
                [time for _, time in points],
                color="black" if k == 0 else f"C{k - 1}",
                marker=MARKERS[k % len(MARKERS)],
                markersize=4,
                linewidth=1.2,
            )
        axes.set(title=problem, xlabel="correct digits", ylabel="milliseconds")
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="lower center", ncols=5, frameon=False)
    figure.tight_layout(rect=(0, 0.08, 1, 1))
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
