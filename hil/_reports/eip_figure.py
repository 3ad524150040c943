"""Predicted and measured EIP, with the floor of the measurement."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hil._reports import style, wording
from hil._reports.sheet import BOTTOM_IN, Sheet, decibels
from hil._results import Result
from hil._types import Real

_FLOOR_FILL = "#E2E2E2"
_REACH_DB = 15
"""Floors and predictions further than this below the measurements are written, not drawn."""
_LEFT_IN, _ROW_IN, _OFFSET = 1.05, 0.36, 0.17


@style.paper()
def eip_figure(result: Result) -> Figure:
    rows = result.methods.values()
    measured = decibels([row.eip_measured for row in rows])
    floors = decibels([row.eip_floor for row in rows])
    predicted = decibels([wording.predicted_eip(row) for row in rows])
    low, high = _limits(measured, np.concatenate([floors, predicted]))
    span = high - low

    height = _ROW_IN * len(rows)
    sheet = Sheet(height + BOTTOM_IN + 0.3)
    axes = sheet.axes(_LEFT_IN, BOTTOM_IN, style.PAGE_IN - _LEFT_IN - 0.12, height)
    axes.barh(range(len(rows)), np.fmax(floors - low, 0), 0.88, low, color=_FLOOR_FILL, zorder=0)

    def off_scale(name: str, level_db: float, y: float) -> None:
        value = "zero" if np.isneginf(level_db) else f"{_signed(level_db)} dB"
        axes.text(low + span * 0.008, y, f"← {name} {value}", va="center_baseline", size=7)

    for k, (method, row) in enumerate(result.methods.items()):
        look, above, below = style.line(method), k - _OFFSET, k + _OFFSET
        if predicted[k] > low:
            axes.plot(predicted[k], above, **look, mfc="white", ms=5.5)
        elif predicted[k] <= low:
            off_scale("predicted", predicted[k], above)
        if floors[k] <= low:
            off_scale("floor", floors[k], below)
        if np.isfinite(measured[k]):
            text = _signed(measured[k])
            text = f"≤ {text} (floor)" if wording.at_floor(row) else text
            axes.plot(measured[k], below, **look, ms=5.5)
            axes.text(measured[k] + span * 0.015, below, text, va="center_baseline", size=7)
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5), xlabel="EIP per block (dB)")
    axes.set_yticks(range(len(rows)), list(result.methods), size=8)
    axes.grid(False, axis="y")
    keys = [
        Line2D([], [], color=style.GUIDE, marker="o", ls="", mfc="white", label="predicted"),
        Line2D([], [], color=style.GUIDE, marker="o", ls="", label="measured"),
    ]
    floor_key = Patch(color=_FLOOR_FILL, label="at or below the measurement's floor")
    sheet.legend([*keys, floor_key] if (floors > low).any() else keys)
    return sheet.figure


def _limits(measured: Real, others: Real) -> tuple[float, float]:
    """Room for what is drawn, for the labels on its right, and for notes on its left."""
    levels = measured[np.isfinite(measured)] if np.isfinite(measured).any() else np.zeros(1)
    near = np.isfinite(others) & (others >= levels.min() - _REACH_DB)
    levels = np.concatenate([levels, others[near]])
    span = max(float(np.ptp(levels)), 3)
    return levels.min() - span * (0.1 if near.all() else 0.32), levels.max() + span * 0.25


def _signed(level_db: float) -> str:
    return f"{level_db:z.1f}".replace("-", "\N{MINUS SIGN}")
