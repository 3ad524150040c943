"""EIP, rate, power and stage times against cycle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hil._dsp.estimation import decibels
from hil._reports.drawing import style
from hil._reports.drawing.setting import Setting
from hil._reports.drawing.sheet import (
    BOTTOM_IN,
    LEFT_IN,
    RIGHT_IN,
    SecondScale,
    Sheet,
    is_wide,
    limit_line,
    method_keys,
    method_line,
    name_panel,
    panel_key,
    spaced_markers,
)
from hil._reports.run.history import History
from hil._reports.text import wording
from hil._types import Real

_QUANTITIES = ("eip", "rate", "power")
_SELECTED: dict[str, Any] = {"ls": "--", "lw": 0.6}
# Colours that no method has.
_STAGE_LOOKS = (("#332288", "-"), ("#882255", "--"), ("#777777", "-"), ("#999933", "-."))


@style.paper()
def cycle_figure(history: History, setting: Setting) -> Figure:
    heights, gap = (1.3, 0.9, 0.9, 0.9), 0.24
    top = BOTTOM_IN + sum(heights) + len(heights) * gap
    sheet, panels = Sheet(top + 0.2), []
    for height in heights:
        top -= gap + height
        panels.append(sheet.axes(LEFT_IN, top, style.PAGE_IN - LEFT_IN - RIGHT_IN, height))
    *panels, times = panels
    CyclePlot(panels, times, history, setting).show(history)
    if history.cycles_per_point > 1:
        cycles = history.series("cycle").mean
        for method in history.methods:
            color = method_line(method, history.methods)["color"]
            band: dict[str, Any] = {"color": color, "alpha": 0.15, "linewidth": 0}
            for axes, quantity in zip(panels, _QUANTITIES, strict=True):
                series = history.series(quantity, method)
                edges = _drawn(quantity, series.low), _drawn(quantity, series.high)
                axes.fill_between(cycles, *edges, **band)
    panels[-1].set_xlabel("")
    panels[-1].tick_params(labelbottom=False)
    sheet.legend(method_keys(history.methods))
    return sheet.figure


class CyclePlot:
    """The panels of cycles. Curves are made once, so that a live view does not grow.

    `panels` take EIP, rate and power.
    """

    def __init__(
        self, panels: Sequence[Axes], times: Axes | None, history: History, setting: Setting
    ) -> None:
        eip, rate, power = self._panels = panels
        self._times, self._capacity, self._limit_db = times, setting.capacity, setting.inr_limit_db
        self._curves: dict[tuple[str, str], Line2D] = {}
        for method in history.methods:
            look = method_line(method, history.methods)
            for axes, quantity in zip(panels, _QUANTITIES, strict=True):
                (curve,) = axes.plot([], [], **look, lw=0.8, ms=3.5, clip_on=False)
                self._curves[quantity, method] = curve
            (self._curves["selected", method],) = eip.plot([], [], color=look["color"], **_SELECTED)
        (self._floor,) = eip.plot([], [], color=style.GUIDE, ls=":", label="floor", zorder=3)
        (self._limit,) = eip.plot([], [], **limit_line(self._limit_db))
        self._inr_scale = SecondScale(eip, "I/N (dB)")
        asked = rate.axhline(self._capacity, color=style.GUIDE, ls="-.", lw=0.8, label="capacity C")
        panel_key(rate, [asked])
        pulses = "all pulses" if history.all_pulses else "selected pulses only"
        _name(
            eip, f"Interference, over {pulses}" if is_wide(eip) else pulses.capitalize(), "EIP (dB)"
        )
        _name(rate, "The link's rate", "Rate (bit/symbol)")
        _name(power, "The link's power", "Power per block")
        for axes in (eip, rate):
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
        self._stages: dict[str, Line2D] = {}
        if times is not None:
            for stage, (color, ls) in zip(history.stages, _STAGE_LOOKS, strict=False):
                (self._stages[stage],) = times.plot([], [], color=color, ls=ls, lw=0.9, label=stage)
            _name(times, "Stages", "Wall time (s)")
            panel_key(times, list(self._stages.values()))

    def show(self, history: History) -> None:
        cycles, methods = history.series("cycle").mean, history.methods
        for (quantity, method), curve in self._curves.items():
            curve.set_data(cycles, _drawn(quantity, history.series(quantity, method).mean))
            curve.set_markevery(spaced_markers(methods.index(method), len(methods), len(cycles)))
        floors = [history.series("floor", method).mean for method in methods]
        self._floor.set_data(cycles, decibels(np.fmin.reduce(floors)))
        noise_db = history.mean("noise_db")
        self._inr_scale.shift(-noise_db)
        self._limit.set_data(cycles, np.full(len(cycles), noise_db + self._limit_db))
        keys = [self._floor, self._limit][: 1 + math.isfinite(noise_db)]
        if math.isfinite(history.mean("selected")):
            label = f"selected {wording.percent(history.mean('share'))}"
            keys.insert(0, Line2D([], [], color=style.GUIDE, label=label, **_SELECTED))
        panel_key(self._panels[0], keys)
        span = 0, max(history.series("cycle").high[-1], 1)
        _, rate, power = self._panels
        for axes in self._panels:
            axes.relim()
        rate.update_datalim([(0, 0.9 * self._capacity), (0, 1.05 * self._capacity)])
        power.update_datalim([(0, 0)])
        for axes in self._panels:
            axes.set_xlim(span)
            axes.autoscale_view(scalex=False)
        longest = 1e-6
        for stage, curve in self._stages.items():
            seconds = history.series("seconds", stage).mean
            curve.set_data(cycles, seconds)
            longest = float(np.fmax.reduce(seconds, initial=longest))
        if self._times is not None:
            self._times.set(xlim=span, ylim=(0, 1.1 * longest))


def _drawn(quantity: str, values: Real) -> Real:
    return decibels(values) if quantity in ("eip", "selected") else values


def _name(axes: Axes, title: str, label: str) -> None:
    name_panel(axes, title, label)
    axes.set_xlabel("Cycle")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
