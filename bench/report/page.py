"""Turns the benchmarks' tables into the performance page and the README's headline figures."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

Row = dict[str, Any]
Tables = dict[str, list[Row]]

# A smaller deficit than this cannot be told from noise.
NOISE = 0.95


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if value >= 100 or isinstance(value, int) else f"{value:#.3g}".rstrip(".")


def ratio(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}" if value < 2 else f"{value:.1f}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.0f}%"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of numbers are aligned to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    rule = ["--:" if all(row[k][0] in "-0123456789" for row in cells) else "---" for k in range(len(header))]
    return "\n".join("| " + " | ".join(line) + " |" for line in [header, rule, *cells])


def compared(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["speedup"] is not None]


def summary_row(title: str, rows: list[Row]) -> list[object]:
    speedups = [row["speedup"] for row in compared(rows)]
    if not speedups:
        return [title, 0, "-", "-", "-"]
    shares = [row["callback_share"] for row in compared(rows) if row.get("callback_share")]
    mean = ratio(geometric_mean(speedups)) if min(speedups) > 0 else "-"
    return [title, len(speedups), mean, ratio(min(speedups)), percent(median(shares) if shares else None)]


def without_callbacks(row: Row) -> Row:
    """Both sides take the same steps, and so spend the same time in callbacks."""
    share = row["callback_share"]
    return {"speedup": (row["speedup"] - share) / (1 - share)}


def summary(data: dict[str, Any], in_detail: bool) -> str:
    # The Hessenberg case only shows that the Fortran's reduction is slow.
    legacy = [row for row in data["legacy"]["speed"] if "hess" not in row["case"]]
    auto = data["auto"]["ratios"]
    solvers = list(dict.fromkeys(row["solver"] for row in data["auto"]["sweeps"]))[1:]
    rows = [summary_row("Drop-in against the fastest build of the Fortran, same steps", legacy)]
    for name in ("radau5", "radau", "sdirk4", "rodas") if in_detail else ():
        rows.append(
            summary_row(f"of which {name.upper()}", [r for r in legacy if r["case"].startswith(name + "/")])
        )
    own = [without_callbacks(row) for row in compared(legacy) if row["callback_share"] < 1]
    rows.append(summary_row("The same without the time in callbacks", own))
    if large := [row for row in data["sizes"]["sizes"] if row["n"] >= 200]:
        rows.append(summary_row("Drop-in, full Jacobians of 200 unknowns and more", large))
    title = f"`auto` against the fastest of {', '.join(solvers)}, equal error"
    rows.append(summary_row(f"{title}: five main problems", [r for r in auto if r["group"] == "headline"]))
    others = [r for r in auto if r["group"] == "other"]
    reached = [r for r in others if r["speedup"] != 0]
    missed = f", bar {len(others) - len(reached)} points that it does not reach" if reached != others else ""
    rows.append(
        summary_row(f"The same on {len({r['problem'] for r in others})} other problems{missed}", reached)
    )
    if threads := [r for r in data["threads"]["threads"] if r["problem"] == "nonlocal-400"]:
        rows.append(summary_row("Two threads against one, full Jacobian, n = 400", threads))
    return table(["Speed-up", "Points", "Geometric mean", "Lowest", "Our time in callbacks"], rows)


def headline(data: dict[str, Any]) -> str:
    return (
        f"{summary(data, in_detail=False)}\n\n"
        f"Measured on {data['machine']['Processor']}.\n"
        "[Performance](docs/performance.md) has the method, every case and where we lose.\n\n"
        "![Time against correct digits on five problems](docs/performance/work-precision.png)\n"
    )


def drop_in(rows: list[Row]) -> str:
    return table(
        [
            "Case",
            "n",
            "ms",
            "Stock ms",
            "Speed-up",
            "Steps",
            "Stock steps",
            "Callbacks",
            "Fastest stock build",
        ],
        (
            [
                f"`{r['case']}`",
                r["n"],
                number(r["ms"]),
                number(r["peer_ms"]),
                ratio(r["speedup"]),
                r["steps"],
                number(r["peer_steps"]),
                percent(r["callback_share"]),
                r["peer"],
            ]
            for r in rows
        ),
    )


def equal_error(rows: list[Row]) -> str:
    times = ("ms", "RADAU5", "RADAU", "CVODE")
    return table(
        [
            "Problem",
            "Error",
            "`auto` ms",
            *(f"{name} ms" for name in times[1:]),
            "Speed-up",
            "Callbacks",
            "Fastest peer",
        ],
        (
            [
                f"`{r['problem']}`",
                f"1e-{r['digits']}",
                *(number(r[name]) for name in times),
                ratio(r["speedup"]),
                percent(r["callback_share"]),
                r["peer"],
            ]
            for r in rows
        ),
    )


def equal_error_in_brief(rows: list[Row]) -> str:
    def cell(row: Row | None) -> str:
        if row is None or row["peer"] == "none":
            return "-" if row is None or row["ms"] is None else "only `auto`"
        peer = row["peer"].split()[0]
        return f"only {peer}" if row["ms"] is None else f"{ratio(row['speedup'])} ({peer})"

    lines = []
    for (problem, n), group in itertools.groupby(rows, lambda row: (row["problem"], row["n"])):
        points = {row["digits"]: row for row in group}
        lines.append([f"`{problem}`", n, *(cell(points.get(digits)) for digits in (4, 7, 10))])
    return table(["Problem", "n", "1e-4", "1e-7", "1e-10"], lines)


def kernels(tables: Tables) -> str:
    shown = {"full": (2, 8, 20, 50, 128, 400, 1000, 1500), "band": (1, 2, 4, 8, 32, 128)}
    times = ("factor_us", "lapack_factor_us", "solve_us", "lapack_solve_us")
    return table(
        ["Matrix", "Factor µs", "LAPACK", "Solve µs", "LAPACK", "Factor GFlop/s", "Of peak"],
        (
            [
                f"{kind} {r['size']}",
                *(number(r[name]) for name in times),
                number(r["gflops"]),
                percent(r["share_of_peak"]),
            ]
            for kind, sizes in shown.items()
            for r in tables[kind]
            if r["size"] in sizes
        ),
    )


def largest_jumps(tables: Tables) -> str:
    jumps = [
        (after[f"{task}_us"] / before[f"{task}_us"], f"{task}, {kind} {before['size']} to {after['size']}")
        for kind, task in itertools.product(("full", "band"), ("factor", "solve"))
        for before, after in itertools.pairwise(tables[kind])
        if after["size"] == before["size"] + 1 and before["size"] >= 4
    ]
    return "; ".join(f"{ratio(jump)} times ({where})" for jump, where in sorted(jumps, reverse=True)[:4])


def losses(data: dict[str, Any]) -> str:
    """Every comparison that we lose, and the narrower wins in whole solves."""
    found = [(r["speedup"], f"drop-in, `{r['case']}`", r["peer"]) for r in compared(data["legacy"]["speed"])]
    found += [
        (r["speedup"], f"drop-in, `nonlocal-{r['n']}`", r["peer"]) for r in compared(data["sizes"]["sizes"])
    ]
    found += [
        (r["speedup"], f"`auto`, `{r['problem']}` at 1e-{r['digits']}", r["peer"])
        for r in compared(data["auto"]["ratios"])
    ]
    found = [point for point in found if point[0] < 1.5]
    parts = [
        (r[f"lapack_{task}_us"] / r[f"{task}_us"], f"{task}, {kind} {r['size']}", "LAPACK")
        for kind, task in itertools.product(("full", "band"), ("factor", "solve"))
        for r in data["kernels"][kind]
    ]
    parts += [
        (r["speedup"], f"two threads, `{r['method']}`, `{r['problem']}`", "one thread")
        for r in data["threads"]["threads"]
    ]
    found += [point for point in parts if point[0] < NOISE]
    if not found:
        return "No measurement falls below these marks."
    rows = ([what, peer, ratio(value) if value > 0 else "not reached"] for value, what, peer in sorted(found))
    return table(["Measurement", "Against", "Speed-up"], rows)


def manual_page(data: dict[str, Any]) -> str:
    auto, legacy, peak = data["auto"]["ratios"], data["legacy"], data["kernels"]["peak"][0]
    peers = [(f"`{name}`", text or "peer") for name, text in data["peers"].items()]
    memory = sorted(legacy["memory"], key=lambda row: -row["share_of_limit"])[:6]
    sizes = ("lwork_kb", "heap_kb", "resident_kb")
    return (
        (Path(__file__).parent / "template.md")
        .read_text()
        .format(
            summary=summary(data, in_detail=True),
            setup=table(["Part", "Description"], [*data["machine"].items(), *peers]),
            drop_in=drop_in(legacy["speed"]),
            equal_error=equal_error([row for row in auto if row["group"] == "headline"]),
            others=equal_error_in_brief([row for row in auto if row["group"] == "other"]),
            scaling=table(
                ["Case", "µs per step", "With 10 n", "Ratio"],
                (
                    [
                        f"`{r['case']}`",
                        number(r["us_per_step"]),
                        number(r["large_us_per_step"]),
                        ratio(r["ratio"]),
                    ]
                    for r in legacy["scaling"]
                ),
            ),
            peak=f"{peak['gflops']:.0f}",
            two_peaks=ratio(peak["two_thread_gflops"] / peak["gflops"]),
            band_size=peak["band_size"],
            kernels=kernels(data["kernels"]),
            jumps=largest_jumps(data["kernels"]),
            threads=table(
                ["Problem", "n", "Method", "One thread, ms", "Two, ms", "Speed-up"],
                (
                    [
                        f"`{r['problem']}`",
                        r["n"],
                        f"`{r['method']}`",
                        number(r["one_ms"]),
                        number(r["two_ms"]),
                        ratio(r["speedup"]),
                    ]
                    for r in data["threads"]["threads"]
                ),
            ),
            memory=table(
                ["Case", "LWORK, kB", "Heap, kB", "Resident, kB", "Of the limit"],
                (
                    [f"`{r['case']}`", *(r[name] for name in sizes), percent(r["share_of_limit"])]
                    for r in memory
                ),
            ),
            noise=NOISE,
            losses=losses(data),
        )
    )
