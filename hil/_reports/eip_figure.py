"""Predicted and measured EIP, with the floor of the measurement."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hil._reports import style, wording
from hil._reports.sheet import BOTTOM_IN, Sheet, decibels
from hil._results import Result

EIP_LABEL = "EIP per block (dB, paper's units)"
FLOOR_FILL = "#E2E2E2"
_SHOWN_BELOW_FLOOR_DB = 15
"""A prediction further down would squeeze the measurements together, so it is written instead."""
_LEFT_IN, _ROW_IN, _OFFSET = 1.0, 0.36, 0.17


@style.paper()
def eip_figure(result: Result) -> Figure:
    rows = result.methods.values()
    measured = decibels([row.eip_measured for row in rows])
    floors = decibels([row.eip_floor for row in rows])
    predicted = decibels([wording.predicted_eip(row) for row in rows])
    levels = np.concatenate([measured, floors])
    levels = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
    on_scale = predicted >= levels.min() - _SHOWN_BELOW_FLOOR_DB
    levels = np.concatenate([levels, predicted[on_scale]])
    span = max(float(np.ptp(levels)), 10)
    low, high = levels.min() - span * (0.1 if on_scale.all() else 0.25), levels.max() + span * 0.14

    height = _ROW_IN * len(rows)
    sheet = Sheet(height + BOTTOM_IN + 0.3)
    axes = sheet.axes(_LEFT_IN, BOTTOM_IN, style.PAGE_IN - _LEFT_IN - 0.12, height)
    axes.barh(range(len(rows)), np.fmax(floors - low, 0), 0.88, low, color=FLOOR_FILL, zorder=0)
    for k, (method, row) in enumerate(result.methods.items()):
        look, above, below = style.line(method), k - _OFFSET, k + _OFFSET
        if on_scale[k]:
            axes.plot(predicted[k], above, **look, mfc="white", ms=5.5)
        else:
            value = "zero" if np.isneginf(predicted[k]) else f"{_signed(predicted[k])} dB"
            text = f"← predicted {value}"
            axes.text(low + span * 0.01, above, text, va="center", size=7, color="#333333")
        if np.isfinite(measured[k]):
            bound = wording.at_floor(row)
            text = f"≤ {_signed(measured[k])}, at or below the floor"
            text = text if bound else _signed(measured[k])
            axes.plot(measured[k], below, **look, ms=5.5)
            axes.text(measured[k] + span * 0.018, below, text, va="center_baseline", size=7)
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5), xlabel=EIP_LABEL)
    axes.set_yticks(range(len(rows)), list(result.methods), size=8)
    axes.grid(False, axis="y")
    sheet.legend(
        [
            Line2D([], [], color=style.GUIDE, marker="o", ls="", mfc="white", label="predicted"),
            Line2D([], [], color=style.GUIDE, marker="o", ls="", label="measured"),
            Patch(color=FLOOR_FILL, label="below the measurement's floor"),
        ]
    )
    return sheet.figure


def _signed(level_db: float) -> str:
    return f"{level_db:z.1f}".replace("-", "\N{MINUS SIGN}")
