"""A sweep's figures. The first varied key runs along x, and the others make rows of panels."""

import re
from collections import defaultdict

from matplotlib.figure import Figure

from hil._reports.drawing import style
from hil._reports.drawing.sheet import limit_line
from hil._reports.sweep.panel import Abscissa, draw, finish, guide
from hil._studies.axes import Label
from hil._studies.grid import Grid, describe
from hil._studies.summary import Summary

MOST_ROWS = 12
_FLOORS = {
    "eip_all_pulses": "eip_all_pulses_floor",
    "eip_measured": "eip_floor",
    "inr_db": "inr_floor_db",
}
_NAMES = {
    "radar.sampling": "share of samples kept",
    "radar.power": "ρ², paper's units",
    "radar.noise_var": "paper's units",
    "comm.capacity": "bit/symbol",
    "comm.power_budget": "power per block",
    "comm.symbol_power": "power per symbol",
    "comm.noise_var": "paper's units",
    "comm.rate_ratio": "ratio",
    "channels.jitter_var": "rad²",
    "pilots.length": "symbols",
}
_ENDINGS = {
    "[._][rt]x": "antennas",
    "_deg_s": "degrees/s",
    "_deg": "degrees",
    "_dbfs": "dBFS",
    "_db": "dB",
    "_hz": "Hz",
    "_ns": "ns",
    "_s": "s",
    "_ppm": "ppm",
    "_var": "variance",
    "[._]symbols": "symbols",
    "_samples": "samples",
}


def rows_of(grid: Grid) -> dict[str, Abscissa]:
    """For each combination of the keys after the first: its title, and its points along x."""
    groups: dict[tuple[Label, ...], list[int]] = defaultdict(list)
    for number, point in enumerate(grid.points):
        groups[point.labels[1:]].append(number)
    return {describe(grid.keys[1:], rest): along(grid, points) for rest, points in groups.items()}


def along(grid: Grid, points: list[int]) -> Abscissa:
    if not grid.keys:
        return Abscissa("No key was varied", points, [0], [""])
    key, labels = grid.keys[0], [grid.points[point].labels[0] for point in points]
    title = _with_unit(key)
    counts = [len(grid.points[point].scenario.targets) for point in points]
    if key == "targets" and len(set(counts)) == len(points) > 1:
        title, labels = "targets (number)", [*counts]
    numbers = [float(label) for label in labels if not isinstance(label, str)]
    if len(set(numbers)) < len(labels) or key in ("scheme", "seed"):
        return Abscissa(title, points, range(len(points)), [str(label) for label in labels])
    x, order = zip(*sorted(zip(numbers, points, strict=True)), strict=True)
    # Values that grow by factors have their middle far to the left of the range's.
    log = len(x) > 2 and x[0] > 0 and x[-1] > 10 * x[0] and x[(len(x) - 1) // 2] < 0.3 * x[-1]
    return Abscissa(title, order, x, log=log)


@style.paper()
def sweep_figure(summary: Summary, figures: tuple[str, str]) -> Figure:
    """Two of the result's figures, side by side."""
    rows = list(rows_of(summary.grid).items())[:MOST_ROWS]
    made = Figure((style.PAGE_IN, 0.3 + 2.6 * len(rows)), style.DPI, layout="constrained")
    strips = made.subfigures(len(rows), 1, squeeze=False)
    for strip, (title, abscissa) in zip(strips.flat, rows, strict=True):
        if title:
            strip.suptitle(style.literal(title[:110]), size=8, weight="bold")
        for axes, figure in zip(strip.subplots(1, 2), figures, strict=True):
            draw(axes, summary, abscissa, figure)
            if floor := _FLOORS.get(figure):
                method = summary.grid.points[abscissa.points[0]].methods[-1]
                guide(axes, summary, abscissa, method, floor, "floor", ":")
            if figure == "inr_db":
                axes.axhline(-6, **limit_line(-6))
            if figure == "recovery_error" and (own := summary.grid.own.fusion):
                axes.set_ylabel(f"Relative error, {own.name}")
            elif figure == "recovery_error" and _any_nuclear(summary.grid):
                axes.set_ylabel("Relative error, by fusion.method")
    finish(made)
    return made


def _any_nuclear(grid: Grid) -> bool:
    """Whether any point has the nuclear norm in place of our completion."""
    return any(point.scenario.fusion.method == "nuclear" for point in grid.points)


def _with_unit(key: str) -> str:
    endings = (unit for ending, unit in _ENDINGS.items() if re.search(f"{ending}$", key))
    unit = _NAMES.get(key) or next(endings, None)
    return f"{key} ({unit})" if unit else key
