"""One panel of a study's figure: each method's mean against a varied key, with its band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, NullLocator

from hil._reports.drawing import style
from hil._studies.summary import Summary
from hil._types import Real

QUANTITIES = {
    "inr_db": "I/N (dB)",
    "eip_all_pulses": "EIP over all pulses (power per block)",
    "eip_predicted": "Predicted EIP (power per block)",
    "eip_measured": "Measured EIP (power per block)",
    "eip_share": "Predicted EIP / selfish's (ratio)",
    "rate_measured": "Measured rate (bit/symbol)",
    "power": "Link TX power (per block)",
    "recovery_error_nuclear": "Relative error, paper's recovery",
    "recovery_error": "Relative error, our recovery",
    "suppression_all_pulses_db": "Suppression over all pulses (dB)",
    "suppression_db": "Measured suppression (dB)",
}
_LOG_ABOVE = 30
"""Means that span more than this ratio get a logarithmic axis."""
_DECADES = 4
_MOST_TICKS = 12
_BEYOND_THE_PAPER = ("joint-swap", "space-time", "time-division")
_LEGEND_LETTERS = 140
"""As many as fit across a page. A key takes the room of eight."""
_ALARM = "#A00000"


@dataclass(frozen=True)
class Abscissa:
    """`points` are places in the grid, and `names` label them if `x` is only an order."""

    label: str
    points: Sequence[int]
    x: Sequence[float]
    names: Sequence[str] | None = None
    log: bool = False


def draw(axes: Axes, summary: Summary, along: Abscissa, figure: str) -> None:
    curves = {name: _curve(summary, along, name, figure) for name in summary.grid.methods}
    curves = {name: curve for name, curve in curves.items() if np.isfinite(curve[0]).any()}
    _mark_x(axes, along)
    _count_missing(axes, summary, along)
    axes.set_ylabel(QUANTITIES[figure])
    if not curves:
        axes.text(0.5, 0.5, "no trial gave a value", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    bottom = _scale_y(axes, np.array(list(curves.values())), figure)
    x = np.array(along.x, float)
    apart = along.names is not None or len(x) == 1
    for k, (method, curve) in enumerate(curves.items()):
        mean, low, high = np.maximum(curve, bottom)
        # Methods often coincide: each later one is smaller, or hollow, so that all stay visible.
        look = style.line(method, summary.grid.own.names)
        if method in style.METHODS:
            look["markersize"] = 5.6 - 0.36 * list(style.METHODS).index(method)
        else:
            look |= {"markersize": 6.5, "markerfacecolor": "none"}
        if apart:
            shifted = x + 0.5 * (k - (len(curves) - 1) / 2) / len(curves)
            axes.vlines(shifted, low, high, color=look["color"], linewidth=1)
            axes.plot(shifted, mean, linestyle="", **look)
            continue
        axes.fill_between(x, low, high, color=look["color"], alpha=0.13, linewidth=0)
        # A point with no neighbour has a band of no width.
        banded = np.pad(np.isfinite(low), 1)
        if (alone := banded[1:-1] & ~banded[:-2] & ~banded[2:]).any():
            axes.vlines(x[alone], low[alone], high[alone], color=look["color"], linewidth=1)
        axes.plot(x, mean, markevery=math.ceil(len(x) / 25), **look)


def guide(
    axes: Axes, summary: Summary, along: Abscissa, method: str, figure: str, label: str, dash: str
) -> None:
    """A grey line, such as a floor."""
    mean = _curve(summary, along, method, figure)[0]
    marker = "_" if along.names is not None or len(mean) == 1 else ""
    dash = "" if marker else dash
    axes.plot(
        along.x, mean, color=style.GUIDE, linestyle=dash, marker=marker, ms=12, label=label, lw=0.9
    )


def finish(figure: Figure) -> None:
    """Put one legend below the panels, and lay them out once for all the files."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        labels = [label for label in dict.fromkeys([*style.METHODS, *entries]) if label in entries]
        names = [f"{label} (ours)" if label in _BEYOND_THE_PAPER else label for label in labels]
        handles = [entries[label] for label in labels]
        columns = len(names)
        if sum(len(name) + 8 for name in names) > _LEGEND_LETTERS:
            columns = _LEGEND_LETTERS // (max(map(len, names)) + 8)
        figure.legend(handles, names, loc="outside lower center", ncols=columns)
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


def _curve(summary: Summary, along: Abscissa, method: str, figure: str) -> Real:
    """The means, and the lower and upper ends of their intervals."""
    means = [summary.mean(point, method, figure) for point in along.points]
    positive = not figure.endswith("_db")
    return np.array([(mean.value, *mean.interval(positive)) for mean in means]).T


def _scale_y(axes: Axes, curves: Real, figure: str) -> float:
    """Fit the means, and as much of the bands as leaves them legible. Returns the least drawn."""
    means = curves[:, 0]
    least, most = float(np.nanmin(means)), float(np.nanmax(means))
    lowest, highest = float(np.nanmin(curves)), float(np.nanmax(curves))
    if figure.endswith("_db") or least < 0 or most <= 0:
        return -math.inf
    if most <= _LOG_ABOVE * least or figure == "rate_measured":
        axes.set_ylim(0, 1.06 * min(highest, 2 * most))
        return 0.0
    bottom = max(lowest, least / 5)
    if figure not in ("eip_all_pulses", "eip_measured"):  # Those end at their floors.
        bottom = max(bottom, 10.0 ** (math.floor(math.log10(most)) - _DECADES))
    axes.set_yscale("log")
    axes.set_ylim(bottom / 1.6, 1.4 * min(highest, 5 * most))
    axes.yaxis.set_minor_locator(NullLocator())
    if least < bottom:
        axes.set_ylim(bottom=bottom / 3.5)
        note = f"means below {bottom:.0e}, zero included, are drawn at that level"
        axes.text(0.99, 0.01, note, transform=axes.transAxes, ha="right", va="bottom", size=6)
    return bottom


def _mark_x(axes: Axes, along: Abscissa) -> None:
    x = along.x
    axes.set_xlabel(style.literal(along.label))
    if along.names is not None or len(x) == 1:
        names = [_short(name) for name in along.names or [f"{x[0]:g}"]]
        step = math.ceil(len(x) / _MOST_TICKS)
        crowded = max(map(len, names)) * len(names[::step]) > 48
        axes.set_xticks(x[::step], names[::step])
        axes.set_xlim(x[0] - 0.5, x[-1] + 0.5)
        for text in axes.get_xticklabels() if crowded else ():
            text.set(rotation=30, ha="right")
        return
    if along.log:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        margin = (x[-1] / x[0]) ** 0.04
        axes.set_xlim(x[0] / margin, x[-1] * margin)
    else:
        axes.set_xlim(x[0] - 0.04 * (x[-1] - x[0]), x[-1] + 0.04 * (x[-1] - x[0]))
    places = np.log(x) if along.log else np.array(x, float)
    if np.diff(places).min() > 0.11 * (places[-1] - places[0]):
        axes.set_xticks(x)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _count_missing(axes: Axes, summary: Summary, along: Abscissa) -> None:
    """Above each point, its infeasible and failed trials. Crowded neighbours are added up."""
    counts = [summary.counts[point] for point in along.points]
    kinds = [kind for kind in ("infeasible", "failed") if any(each[kind] for each in counts)]
    trials = counts[0].total()
    if not kinds:
        axes.set_title(f"{trials} trial{'s' * (trials > 1)}, none infeasible", size=6, loc="right")
        return
    step = math.ceil(len(counts) / _MOST_TICKS)
    for start in range(0, len(counts), step):
        group = counts[start : start + step]
        numbers = [sum(each[kind] for each in group) for kind in kinds]
        axes.text(
            float(np.median(along.x[start : start + step])),
            1.01,
            " / ".join(map(str, numbers)),
            transform=axes.get_xaxis_transform(),
            color=_ALARM if any(numbers) else style.GUIDE,
            ha="center",
            va="bottom",
            size=6.5,
        )
    where = "at each point" if step == 1 else f"at each point, summed over {step} points"
    title = f"{' / '.join(kinds)} trials, of {trials} {where}"
    axes.set_title(title, size=6.5, color=_ALARM, pad=11)


def _short(name: str) -> str:
    return style.literal(name if len(name) <= 28 else f"{name[:11]}…{name[-16:]}")
