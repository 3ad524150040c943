"""The picture in the live window."""

from collections import deque

import numpy as np
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from hil._reports.drawing import headlines, style
from hil._reports.drawing.setting import Setting
from hil._reports.drawing.sheet import LEGEND_ROW_IN, worded_keys
from hil._reports.live.news import CycleView, News
from hil._reports.run.burst_figure import BurstPlot, panel_heights
from hil._reports.run.cycle_figure import CyclePlot
from hil._reports.run.history import History
from hil._reports.run.spectrum_figures import AnglePlot
from hil._reports.text import wording
from hil._results import Moment, Result, Track

LATEST_MOMENTS = 240
"""Of each method's burst, which is about a minute of air."""


class Dashboard:
    """The live window's figure, kept up to date from a run's news.

    `add` is cheap, and comes for all news. `refresh` comes when there is time to draw.
    Tracked bursts have the left side, and the right too until a second cycle is complete.
    """

    def __init__(self, figure: Figure) -> None:
        self._figure, self._history = figure, History()
        self._setting: Setting | None = None
        self._frame: CycleView | None = None
        self._bursts: dict[str, deque[Moment]] = {}
        self._on_air: Moment | None = None
        self._walks: list[Track] = []
        self._fresh = False
        self._laid_out: object = None
        self._burst: BurstPlot | None = None
        self._cycles: CyclePlot | None = None
        self._angles: AnglePlot | None = None
        self._key: Legend | None = None
        self._status = figure.text(0.5, 0.5, "Waiting for the first measurement", ha="center")

    def add(self, news: News) -> None:
        self._setting, self._walks = news.setting or self._setting, news.walks or self._walks
        if news.frame is not None:
            self._history.add(news.frame.cycle)
            self._frame, self._on_air, self._fresh = news.frame, None, True
        if (moment := news.moment) is not None:
            burst = self._bursts.setdefault(moment.method, deque(maxlen=LATEST_MOMENTS + 1))
            if burst and (self._on_air is not burst[-1] or moment.time_s < burst[-1].time_s):
                burst.clear()
            burst.append(moment)
            self._on_air, self._fresh = moment, True

    @style.paper()
    def refresh(self) -> bool:
        """Whether there is anything new to draw."""
        if not self._fresh:
            return False
        self._fresh, frame = False, self._frame
        methods = list(dict.fromkeys([*self._bursts, *self._history.methods]))
        cycles = self._history.count > bool(self._bursts)
        if self._laid_out != (wanted := (methods, cycles, self._setting)):
            self._lay_out(methods, cycles)
            self._laid_out = wanted
        if self._burst is not None:
            self._show_bursts(self._burst)
        if self._cycles is not None:
            self._cycles.show(self._history)
        if self._angles is not None and frame is not None:
            self._angles.show(
                np.array(frame.grid_deg),
                {method: np.array(power) for method, power in frame.powers.items()},
                {method: row.angles_deg for method, row in frame.cycle.methods.items()},
                frame.true_angles_deg,
            )
        assert self._key is not None
        for text, key in zip(self._key.texts, worded_keys(self._words(methods)), strict=True):
            text.set_text(str(key.get_label()))
        cycle = frame.cycle.cycle + bool(self._on_air) if frame else 0
        # The radios of iio may yet report that they are emulated.
        setting = self._setting
        origin = wording.origin(setting.backend) if setting and setting.backend != "iio" else ""
        self._status.set_text(f"Cycle {cycle}. {origin}")
        return True

    def _show_bursts(self, plot: BurstPlot) -> None:
        """The time axis follows the burst that is on the air."""
        latest = self._bursts[self._on_air.method if self._on_air else list(self._bursts)[-1]]
        from_s = latest[0].time_s if len(latest) > LATEST_MOMENTS else 0.0
        shown = {}
        for method, burst in sorted(self._bursts.items(), key=lambda each: each[1] is latest):
            apart = len(burst) > LATEST_MOMENTS and burst[0].time_s > from_s + 1
            shown[method] = [] if apart else [m for m in burst if m.time_s > from_s]
        plot.show(shown, from_s, self._walks)

    def _words(self, methods: list[str]) -> dict[str, str]:
        words = dict.fromkeys(methods, "nothing was sent")
        words |= {m: f"at its end, {headlines.of_moment(b[-1])}" for m, b in self._bursts.items()}
        if self._frame is not None:
            result = Result(seed=0, backend="", scheme=0, methods=self._frame.cycle.methods)
            words |= {method: headlines.of_result(result, method) for method in result.methods}
        if self._on_air is not None:
            words[self._on_air.method] = f"on the air, {headlines.of_moment(self._on_air)}"
        return words

    def _lay_out(self, methods: list[str], cycles: bool) -> None:
        figure, history, setting = self._figure, self._history, self._setting
        figure.clear()
        self._status = figure.text(0.075, 0.985, "", va="top", color=style.GUIDE)
        keys = worded_keys(dict.fromkeys(methods, ""))
        self._key = figure.legend(handles=keys, loc="upper left", bbox_to_anchor=(0.065, 0.965))
        top = 0.955 - (0.3 + LEGEND_ROW_IN * len(methods)) / figure.get_figheight()
        columns = 2 if cycles else 1
        grid = figure.add_gridspec(
            3, columns, left=0.075, right=0.93, bottom=0.08, top=top, wspace=0.34, hspace=0.34
        )
        self._burst = self._cycles = self._angles = None
        times = None
        if self._bursts:
            sending = any(burst[-1].delivered is not None for burst in self._bursts.values())
            sizes = panel_heights(setting)
            side = grid[:, 0].subgridspec(len(sizes), 1, hspace=0.36, height_ratios=sizes)
            panels = [figure.add_subplot(side[row]) for row in range(len(sizes))]
            self._burst = BurstPlot(panels, list(self._bursts), sending, setting)
        else:
            side = grid[:, 1].subgridspec(2, 1, hspace=0.32, height_ratios=(3, 2))
            self._angles = AnglePlot(figure.add_subplot(side[0]), history.methods)
            times = figure.add_subplot(side[1])
            if self._frame and self._frame.true_angles_deg:
                self._angles.name_truth()
        if cycles and setting is not None:
            panels = [figure.add_subplot(grid[row, int(bool(self._bursts))]) for row in range(3)]
            self._cycles = CyclePlot(panels, times, history, setting)
