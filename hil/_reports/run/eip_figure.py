"""EIP over all pulses, with its floor, beside the selected pulses' and the prediction."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hil._dsp.estimation import decibels
from hil._reports.drawing import style
from hil._reports.drawing.sheet import BOTTOM_IN, Sheet, limit_line, method_line, signed
from hil._reports.text import eips, inr, wording
from hil._results import Result
from hil._types import Real

_FLOOR_FILL = "#E2E2E2"
_REACH_DB = 15
"""Floors and predictions further than this below the measurements are written, not drawn."""
_CLEAR = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
_LEFT_IN, _LINE_IN = 1.25, 0.16


@style.paper()
def eip_figure(result: Result, limit_db: float) -> Figure:
    rows, methods = result.methods.values(), list(result.methods)
    second = eips.has_selection(result)
    leading = decibels([eips.leading(row).value for row in rows])
    selected = decibels([row.eip_measured for row in rows])
    floors = decibels([eips.leading(row).floor for row in rows])
    predicted = decibels([eips.predicted(row) for row in rows])
    limits = limit_db + np.array([inr.noise_db(eips.leading(r).value, r.inr_db) for r in rows])
    low, high = _limits(np.concatenate([leading, selected, limits]), np.append(floors, predicted))
    span, lines = high - low, 2 + second
    step = 0.84 / lines

    height = (_LINE_IN * lines + 0.08) * len(rows)
    sheet = Sheet(height + BOTTOM_IN + 0.3)
    axes = sheet.axes(_LEFT_IN, BOTTOM_IN, style.PAGE_IN - _LEFT_IN - 0.12, height)
    tops = np.arange(len(rows)) - step * (lines - 1) / 2
    axes.barh(tops, np.fmax(floors - low, 0), step, low, color=_FLOOR_FILL, zorder=0)

    def off_scale(name: str, level_db: float, y: float) -> None:
        value = "zero" if np.isneginf(level_db) else f"{signed(level_db)} dB"
        axes.text(low + span * 0.008, y, f"← {name} {value}", va="center_baseline", size=7)

    def mark(eip: eips.Eip, y: float, words: str, look: dict[str, Any]) -> None:
        if eip.value > 0:
            level_db = decibels(eip.value)
            text = f"{signed(level_db)} dB"
            text = f"≤ {text} (floor)" if eip.at_floor else text
            axes.plot(level_db, y, **look, ms=5.5)
            axes.text(
                level_db + span * 0.015, y, text + words, va="center_baseline", size=7, bbox=_CLEAR
            )

    for k, (method, row) in enumerate(result.methods.items()):
        look, top, bottom = method_line(method, methods), tops[k], tops[k] + step * (lines - 1)
        if floors[k] <= low:
            off_scale("floor", floors[k], top)
        aside = row.share_of_pulses_set_aside
        words = (
            "" if row.inr_db is None else f", I/N {'≤ ' * inr.at_floor(row)}{signed(row.inr_db)} dB"
        )
        words += f", {wording.percent(aside)} set aside" * bool(aside)
        mark(eips.leading(row), top, words, look)
        if np.isfinite(limits[k]):
            axes.plot([limits[k]] * 2, [k - 0.5, k + 0.5], **limit_line(limit_db), zorder=1)
        if second:
            half = look | {"fillstyle": "left", "mfcalt": "white"}
            mark(eips.measured(row), top + step, f", on {wording.share_selected(row)}", half)
        if predicted[k] > low:
            axes.plot(predicted[k], bottom, **look, mfc="white", ms=5.5)
        elif predicted[k] <= low:
            off_scale("predicted", predicted[k], bottom)
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5), xlabel="EIP per block (dB)")
    names = [f"{name}\npower {wording.number(row.power)}" for name, row in result.methods.items()]
    axes.set_yticks(range(len(rows)), names, size=8)
    axes.grid(False, axis="y")
    for k in range(1, len(rows)):
        axes.axhspan(k - 0.5, k - 0.5, color=_FLOOR_FILL, lw=0.5)
    dot: dict[str, Any] = {"color": style.GUIDE, "marker": "o", "ls": ""}
    first = "all pulses" if eips.covers_all(result) else "selected pulses only"
    keys: list[Artist] = [Line2D([], [], **dot, label=first)]
    if second:
        keys.append(Line2D([], [], **dot, fillstyle="left", label="selected pulses"))
    keys.append(Line2D([], [], **dot, mfc="white", label="predicted"))
    if (floors > low).any():
        keys.append(Patch(color=_FLOOR_FILL, label=f"floor for {first.removesuffix(' only')}"))
    if np.isfinite(limits).any():
        keys.append(Line2D([], [], **limit_line(limit_db)))
    sheet.legend(keys)
    return sheet.figure


def _limits(measured: Real, others: Real) -> tuple[float, float]:
    """Room for what is drawn, for the labels on its right, and for notes on its left."""
    levels = measured[np.isfinite(measured)] if np.isfinite(measured).any() else np.zeros(1)
    near = np.isfinite(others) & (others >= levels.min() - _REACH_DB)
    levels = np.concatenate([levels, others[near]])
    span = max(float(np.ptp(levels)), 3)
    return levels.min() - span * (0.1 if near.all() else 0.32), levels.max() + span * 0.75
