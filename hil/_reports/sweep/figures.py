"""A sweep's figures. The first varied key runs along x, and the others make rows of panels."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil._reports.drawing import style
from hil._reports.drawing.sheet import limit_line
from hil._reports.sweep.names import axis_name, stated
from hil._reports.sweep.panel import (
    QUANTITIES,
    Abscissa,
    curve_of,
    draw,
    finish,
    guide,
    method_look,
)
from hil._studies.grid import Grid
from hil._studies.summary import FLOORS, Summary

MOST_ROWS = 12
FALSE_ALARM = "fusion.false_alarm"


def rows_of(grid: Grid, axis: int = 0) -> dict[str, Abscissa]:
    """For each combination of the other keys: its title, and its points along one key."""
    groups: dict[str, list[int]] = defaultdict(list)
    for number, point in enumerate(grid.points):
        others = [
            pair for k, pair in enumerate(zip(grid.keys, point.labels, strict=True)) if k != axis
        ]
        groups["; ".join(stated(*pair) for pair in others)].append(number)
    return {title: along(grid, points, axis) for title, points in groups.items()}


def along(grid: Grid, points: list[int], axis: int = 0) -> Abscissa:
    if not grid.keys:
        return Abscissa("No key was varied", points, [0], [""])
    key, labels = grid.keys[axis], [grid.points[point].labels[axis] for point in points]
    title = axis_name(key)
    counts = [len(grid.points[point].scenario.targets) for point in points]
    if key == "targets" and len(set(counts)) == len(points) > 1:
        title, labels = "Number of targets", [*counts]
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
    grid, made = summary.grid, Figure(dpi=style.DPI, layout="constrained")
    for abscissa, panels in _strips(made, rows_of(grid)):
        for axes, figure in zip(panels, figures, strict=True):
            draw(axes, summary, abscissa, figure)
            if floor := FLOORS.get(figure):
                points = abscissa.points
                method = max(
                    reversed(grid.methods),
                    key=lambda name: sum(summary.mean(k, name, floor).count > 0 for k in points),
                )
                guide(axes, summary, abscissa, method, floor, "floor", ":")
            if figure in ("inr_db", "inr_worst_db"):
                _limit(axes, grid, abscissa)
            if figure == "recovery_error" and (own := grid.own.fusion):
                axes.set_ylabel(f"Relative error, {own.name}")
            elif figure == "recovery_error" and _any_nuclear(grid):
                axes.set_ylabel("Relative error, the completion in use")
    finish(made)
    return made


@style.paper()
def roc_figure(summary: Summary) -> Figure:
    """Detection against the false-alarm probability that was set, and the false targets met."""
    grid, made = summary.grid, Figure(dpi=style.DPI, layout="constrained")
    for abscissa, (left, right) in _strips(made, rows_of(grid, grid.keys.index(FALSE_ALARM))):
        draw(left, summary, abscissa, "share_detected")
        for method in grid.methods:
            false = curve_of(summary, abscissa, method, "false_targets")[0]
            found, low, high = curve_of(summary, abscissa, method, "share_detected")
            look = method_look(summary, method)
            right.vlines(false, low, high, color=look["color"], linewidth=0.6, alpha=0.4)
            right.plot(false, found, **look)
        # One false target in all the trials is the least rate that can be measured.
        least = 10.0 ** -math.ceil(math.log10(summary.counts[0].total()))
        right.set_xscale("symlog", linthresh=least, linscale=0.5)
        right.set_xlim(-0.2 * least, 1.5 * max(right.dataLim.xmax, 1.0))
        right.xaxis.set_major_formatter("{x:g}")
        right.set(ylim=left.get_ylim(), ylabel=QUANTITIES["share_detected"])
        right.set_xlabel(QUANTITIES["false_targets"])
    finish(made)
    return made


def _strips(figure: Figure, rows: dict[str, Abscissa]) -> Iterator[tuple[Abscissa, list[Axes]]]:
    """Divide a figure into titled rows of two panels."""
    shown = list(rows.items())[:MOST_ROWS]
    figure.set_size_inches(style.PAGE_IN, 0.3 + 2.6 * len(shown))
    strips = figure.subfigures(len(shown), 1, squeeze=False)
    for strip, (title, abscissa) in zip(strips.flat, shown, strict=True):
        if title:
            strip.suptitle(style.literal(textwrap.fill(title[:220], 110)), size=8, weight="bold")
        yield abscissa, list(strip.subplots(1, 2))


def _limit(axes: Axes, grid: Grid, along: Abscissa) -> None:
    limits_db = [grid.points[point].scenario.inr_limit_db for point in along.points]
    varies = len({point.scenario.inr_limit_db for point in grid.points}) > 1
    look = limit_line(None if varies else limits_db[0])
    if len(set(limits_db)) == 1:
        axes.axhline(limits_db[0], **look)
    else:
        axes.plot(along.x, limits_db, **look)


def _any_nuclear(grid: Grid) -> bool:
    """Whether any point has the nuclear norm in place of the default completion."""
    return any(point.scenario.fusion.method == "nuclear" for point in grid.points)
