"""One panel of a study's figure: each method's mean against a varied key, with its band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator
from matplotlib.transforms import offset_copy

from hil._reports.drawing import style
from hil._reports.drawing.sheet import LEGEND_LETTERS
from hil._studies.summary import FLOORS, Summary
from hil._types import Real

QUANTITIES = {
    "inr_db": "I/N (dB)",
    "inr_worst_db": "I/N in the worst quarter second (dB)",
    "share_over_limit": "Time above the I/N limit (%)",
    "sensitivity_loss_db": "Radar sensitivity loss (dB)",
    "share_detected": "Targets detected (%)",
    "false_targets": "False targets (per trial)",
    "angle_rmse_deg": "Angle RMSE of those detected (degrees)",
    "eip_all_pulses": "EIP over all pulses (power per block)",
    "eip_predicted": "Predicted EIP (power per block)",
    "eip_measured": "Measured EIP (power per block)",
    "eip_share": "Predicted EIP / selfish's (ratio)",
    "rate_measured": "Measured rate (bit/symbol)",
    "goodput_bits_s": "Goodput (kbit/s)",
    "share_of_words_in_error": "Code words in error (%)",
    "power": "Link TX power (per block)",
    "recovery_error_nuclear": "Relative error, nuclear norm",
    "recovery_error": "Relative error, interference-aware fit",
    "suppression_all_pulses_db": "Suppression over all pulses (dB)",
    "suppression_db": "Measured suppression (dB)",
}
_SCALES = {"(%)": 100.0, "(kbit/s)": 1e-3}
_ALWAYS_LINEAR = ("rate_measured", "goodput_bits_s", "false_targets")
_AT_FLOOR: dict[str, Any] = {"marker": "$\\downarrow$", "label": "upper bound: at the floor"}
_MISSED: dict[str, Any] = {"marker": "$\\times$", "label": "target missed in one trial or more"}
_LOG_ABOVE = 30
"""Means that span more than this ratio get a logarithmic axis."""
_DECADES = 4
_MOST_TICKS = 12
_ALARM = "#A00000"


@dataclass(frozen=True)
class Abscissa:
    """A panel's x axis. `points` are places in the grid, with `names` if `x` is only an order."""

    label: str
    points: Sequence[int]
    x: Sequence[float]
    names: Sequence[str] | None = None
    log: bool = False


def draw(axes: Axes, summary: Summary, along: Abscissa, figure: str) -> None:
    curves = {name: curve_of(summary, along, name, figure) for name in summary.grid.methods}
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
        look = method_look(summary, method)
        places = x + apart * 0.5 * (k - (len(curves) - 1) / 2) / len(curves)
        marked = [summary.mean(point, method, figure).marked > 0 for point in along.points]
        if (marks := np.isfinite(mean) & marked).any():
            _mark(axes, places[marks], mean[marks], figure)
        if apart:
            axes.vlines(places, low, high, color=look["color"], linewidth=1)
            axes.plot(places, mean, linestyle="", **look)
            continue
        axes.fill_between(x, low, high, color=look["color"], alpha=0.13, linewidth=0)
        # A point with no neighbour has a band of no width.
        banded = np.pad(np.isfinite(low), 1)
        if (alone := banded[1:-1] & ~banded[:-2] & ~banded[2:]).any():
            axes.vlines(x[alone], low[alone], high[alone], color=look["color"], linewidth=1)
        axes.plot(x, mean, markevery=math.ceil(len(x) / 25), **look)


def method_look(summary: Summary, method: str) -> dict[str, Any]:
    """Keywords for a curve. Methods often coincide, so each later one is smaller, or hollow."""
    look = style.line(method, summary.grid.own.names)
    if method in style.METHODS:
        place = list(style.METHODS).index(method)
        return look | {"markersize": 6.2 - 0.4 * place, "zorder": 2 + place / 100}
    return look | {"markersize": 6.5, "markerfacecolor": "none", "zorder": 2.5}


def _mark(axes: Axes, x: Real, y: Real, figure: str) -> None:
    """An arrow under each mean that is an upper bound, or a cross over one of missed targets."""
    look, points_up = (_AT_FLOOR, -6.5) if figure in FLOORS else (_MISSED, 6.5)
    moved = offset_copy(axes.transData, axes.get_figure(root=True), y=points_up, units="points")
    mark = Line2D(x, y, ls="", ms=6, mew=0.2, color=style.GUIDE, transform=moved, clip_on=False)
    axes.add_line(mark).set(**look, in_layout=False)


def guide(
    axes: Axes, summary: Summary, along: Abscissa, method: str, figure: str, label: str, dash: str
) -> None:
    """A grey line, such as a floor."""
    mean = curve_of(summary, along, method, figure)[0]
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
        handles = [entries[label] for label in labels]
        columns = len(labels)
        if sum(len(label) + 8 for label in labels) > LEGEND_LETTERS:
            columns = LEGEND_LETTERS // (max(map(len, labels)) + 8)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


def curve_of(summary: Summary, along: Abscissa, method: str, figure: str) -> Real:
    """The means, and the lower and upper ends of their intervals."""
    means = [summary.mean(point, method, figure) for point in along.points]
    name = QUANTITIES.get(figure, "")
    scale = next((factor for unit, factor in _SCALES.items() if name.endswith(unit)), 1.0)
    curve: Real = scale * np.array([(mean.value, *mean.band(figure)) for mean in means]).T
    return curve


def _scale_y(axes: Axes, curves: Real, figure: str) -> float:
    """Fit the means, and as much of the bands as leaves them legible. Returns the least drawn."""
    means = curves[:, 0]
    least, most = float(np.nanmin(means)), float(np.nanmax(means))
    lowest, highest = float(np.nanmin(curves)), float(np.nanmax(curves))
    if figure.endswith("_db") or least < 0:
        return -math.inf
    if figure.startswith("share_") or most <= 0:
        top = 100.0 if figure == "share_detected" else highest or 1.0
        axes.set_ylim(-0.04 * top, 1.06 * top)
        return 0.0
    if most <= _LOG_ABOVE * least or figure in _ALWAYS_LINEAR:
        top = 1.06 * min(highest, 2 * most)
        axes.set_ylim(-0.04 * top * (least < 0.04 * top), top)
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
    methods = list(dict.fromkeys(m for kind in kinds for m in summary.methods_with(kind)))
    if any(found["ok"] > summary.counts[k]["ok"] for (k, _), found in summary.by_method.items()):
        title += f", for {_short(methods[0]) if len(methods) == 1 else 'some methods'}"
    axes.set_title(title, size=6.5, color=_ALARM, pad=11)


def _short(name: str) -> str:
    return style.literal(name if len(name) <= 28 else f"{name[:11]}…{name[-16:]}")
