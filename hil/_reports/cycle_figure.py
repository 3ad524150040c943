"""EIP, rate and stage times against cycle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hil._reports import style
from hil._reports.history import History
from hil._reports.sheet import BOTTOM_IN, LEFT_IN, Sheet, decibels, method_keys, spaced_markers

# Colours that no method has.
_STAGE_LOOKS = (("#332288", "-"), ("#882255", "--"), ("#777777", "-"), ("#999933", "-."))


@style.paper()
def cycle_figure(history: History, capacity: float) -> Figure:
    height, gap = 1.3, 0.16
    sheet = Sheet(BOTTOM_IN + 3 * (height + gap) + 0.15)
    width = style.PAGE_IN - LEFT_IN - 0.16
    eip, rate, times = (
        sheet.axes(LEFT_IN, BOTTOM_IN + row * (height + gap), width, height) for row in (2, 1, 0)
    )
    plot = CyclePlot(eip, rate, times, history, capacity)
    plot.show(history)
    if history.cycles_per_point > 1:
        cycles = history.series("cycle").mean
        for method in history.methods:
            band: dict[str, Any] = {
                "color": style.look(method).color,
                "alpha": 0.15,
                "linewidth": 0,
            }
            eips, rates = history.series("eip", method), history.series("rate", method)
            eip.fill_between(cycles, decibels(eips.low), decibels(eips.high), **band)
            rate.fill_between(cycles, rates.low, rates.high, **band)
    for axes in (eip, rate):
        axes.set_xlabel("")
        axes.tick_params(labelbottom=False)
    sheet.legend(plot.keys)
    return sheet.figure


class CyclePlot:
    """Curves that are made once and given new data, so that a live view does not grow."""

    def __init__(
        self, eip: Axes, rate: Axes, times: Axes, history: History, capacity: float
    ) -> None:
        self._axes = eip, rate, times
        self._eips, self._rates, self._times = {}, {}, {}
        for method in history.methods:
            (self._eips[method],) = eip.plot(
                [], [], **style.line(method), lw=0.8, ms=3.5, clip_on=False
            )
            (self._rates[method],) = rate.plot(
                [], [], **style.line(method), lw=0.8, ms=3.5, clip_on=False
            )
        for stage, (color, dashes) in zip(history.stages, _STAGE_LOOKS, strict=False):
            (self._times[stage],) = times.plot([], [], color=color, ls=dashes, lw=0.9, label=stage)
        (self._floor,) = eip.plot([], [], color=style.GUIDE, ls=":", label="EIP floor", zorder=3)
        asked = rate.axhline(capacity, color=style.GUIDE, ls="-.", lw=0.8, label="capacity C")
        self._capacity = capacity
        self.keys: list[Line2D] = [*method_keys(history.methods), self._floor, asked]
        labels = ("Measured EIP (dB)", "Rate (bits/symbol)", "Time in stage (s)")
        for axes, label in zip(self._axes, labels, strict=True):
            axes.set(xlabel="Cycle", ylabel=label)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
            axes.locator_params("y", nbins=5)
        times.legend(loc="upper right", ncols=len(self._times), borderaxespad=0)

    def show(self, history: History) -> None:
        cycles = history.series("cycle").mean
        for k, method in enumerate(self._eips):
            every = spaced_markers(k, len(self._eips), len(cycles))
            self._eips[method].set_data(cycles, decibels(history.series("eip", method).mean))
            self._rates[method].set_data(cycles, history.series("rate", method).mean)
            for curve in (self._eips[method], self._rates[method]):
                curve.set_markevery(every)
        floors = [history.series("floor", method).mean for method in self._eips]
        self._floor.set_data(cycles, decibels(np.fmin.reduce(floors)))
        longest = 1e-6
        for stage, curve in self._times.items():
            seconds = history.series("seconds", stage).mean
            curve.set_data(cycles, seconds)
            longest = float(np.fmax.reduce(seconds, initial=longest))
        eip, rate, times = self._axes
        for axes in (eip, rate):
            axes.relim()
        rate.update_datalim([(0, 0.9 * self._capacity), (0, 1.05 * self._capacity)])
        for axes in self._axes:
            axes.set_xlim(0, max(history.series("cycle").high[-1], 1))
            axes.autoscale_view(scalex=False)
        times.set_ylim(0, 1.25 * longest)
