"""The pictures of the performance page."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from page import Row, Tables

STYLES = {"auto": ("C0", "o"), "RADAU5": ("C1", "s"), "RADAU": ("C2", "^"), "CVODE": ("C3", "D")}


def column(rows: list[Row], name: str) -> list[float]:
    return [float("nan") if row[name] is None else row[name] for row in rows]


def finish(axes: Axes, **labels: Any) -> None:
    axes.set(**labels)
    axes.grid(alpha=0.3)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            if high < 100 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())


def work_precision(auto: Tables, group: str, across: int) -> Figure:
    problems = list(dict.fromkeys(row["problem"] for row in auto["ratios"] if row["group"] == group))
    down = len(problems) // across + 1  # leaves a place for the legend
    figure = Figure(figsize=(10, 8.4 * down / across), layout="constrained")
    lines = {}
    for place, problem in enumerate(problems):
        axes = figure.add_subplot(down, across, place + 1)
        for solver, (color, marker) in STYLES.items():
            rows = [row for row in auto["sweeps"] if (row["problem"], row["solver"]) == (problem, solver)]
            rows = [row for row in rows if row["digits"] > 1]
            if rows:
                (points,) = axes.semilogy(
                    column(rows, "digits"), column(rows, "ms"), color + marker, ms=3, alpha=0.5
                )
                (line,) = axes.semilogy(column(rows, "smooth_digits"), column(rows, "smooth_ms"), color)
                lines["stiffrk auto" if solver == "auto" else solver] = (points, line)
        finish(axes, title=problem, xlim=(1, 12), xticks=(4, 7, 10))
    corner = figure.add_subplot(down, across, len(problems) + 1)
    corner.axis("off")
    corner.legend(lines.values(), lines.keys(), loc="center", frameon=False, markerscale=2)
    figure.supxlabel("correct digits")
    figure.supylabel("time (ms)")
    return figure


def sizes(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    times, ratios = figure.subplots(1, 2)
    n = column(rows, "n")
    times.loglog(n, column(rows, "us_per_step"), "C0.-", label="stiffrk")
    times.loglog(n, column(rows, "peer_us_per_step"), "C1.-", label="fastest stock RADAU5")
    times.legend()
    finish(times, xlabel="n", ylabel="time per step (µs)")
    ratios.semilogx(n, column(rows, "speedup"), "C0.-")
    ratios.axhline(1, color="gray")
    finish(ratios, xlabel="n", ylabel="speed-up", ylim=(0, None))
    return figure


def kernels(tables: Tables) -> Figure:
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    peak = tables["peak"][0]
    kinds = {"full": ("Full", "n"), "band": (f"Band, n = {peak['band_size']}", "lower and upper bandwidth")}
    for (kind, (title, size)), rates, ratios in zip(kinds.items(), *figure.subplots(2, 2), strict=True):
        rows = tables[kind]
        x = column(rows, "size")
        rates.semilogx(x, column(rows, "gflops"), "C0.-", label="stiffrk")
        rates.semilogx(x, column(rows, "lapack_gflops"), "C1.-", label="LAPACK")
        rates.axhline(peak["gflops"], color="gray", ls="--", label="peak")
        rates.legend(loc="center left")
        finish(rates, title=title, xlabel=size, ylabel="factorisation (GFlop/s)", ylim=(0, None))
        for task, style in (("factor", "C0.-"), ("solve", "C2.-")):
            ratios.loglog(
                x, [row[f"lapack_{task}_us"] / row[f"{task}_us"] for row in rows], style, label=task
            )
        ratios.axhline(1, color="gray")
        ratios.legend()
        finish(ratios, xlabel=size, ylabel="speed-up over LAPACK")
    return figure


def draw_all(data: dict[str, Any], folder: Path) -> None:
    figures = {
        "work-precision": work_precision(data["auto"], "headline", 3),
        "work-precision-others": work_precision(data["auto"], "other", 4),
        "sizes": sizes(data["sizes"]["sizes"]),
        "kernels": kernels(data["kernels"]),
    }
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90, metadata={"Software": None})
