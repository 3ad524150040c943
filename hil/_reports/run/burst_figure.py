"""I/N, tracks and the link against time, through each method's tracked burst."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from msgspec.structs import replace

from hil._dsp.estimation import decibels
from hil._reports.drawing import headlines, style
from hil._reports.drawing.setting import Setting
from hil._reports.drawing.sheet import (
    BOTTOM_IN,
    LEFT_IN,
    LEGEND_ROW_IN,
    RIGHT_IN,
    SecondScale,
    Sheet,
    heights,
    is_wide,
    limit_line,
    method_line,
    name_panel,
    panel_key,
    spaced_markers,
    worded_keys,
)
from hil._reports.run.doppler_plot import DopplerPlot
from hil._reports.text import inr, wording
from hil._results import Moment, Outcome, Track
from hil._scenario.schema import CUSTOMARY_INR_LIMIT_DB
from hil._types import Real

_UNLOCKED_ALPHA = 0.16
_LEAST_SPAN_DB = 10.0
_SMOOTH_S = 1.0


def panel_heights(setting: Setting | None) -> list[float]:
    """The heights of the interference, speeds, angles if there is an array, and the link."""
    return [1.1, 1.5, *[0.6] * (setting is None or setting.has_array), 0.7]


@style.paper()
def burst_figure(outcome: Outcome) -> Figure:
    result = outcome.result
    bursts, begins_s = _on_one_clock({m: outcome.details[m].moments for m in result.methods})
    setting, title_in, foot_in = Setting.of(outcome.scenario), 0.28, 0.16
    top = foot_in + BOTTOM_IN + sum(height + title_in for height in panel_heights(setting))
    sheet, panels = Sheet(top + LEGEND_ROW_IN * len(bursts) + 0.08), []
    for height in panel_heights(setting):
        top -= title_in + height
        panels.append(sheet.axes(LEFT_IN, top, style.PAGE_IN - LEFT_IN - RIGHT_IN, height))
    sending = any(m.delivered is not None for moments in bursts.values() for m in moments)
    tracks = {name: row.tracks for name, row in result.methods.items() if row.tracks}
    plot = BurstPlot(panels, list(bursts), sending, setting)
    plot.show(bursts, 0.0, outcome.true_walks, tracks, begins_s)
    if any(begins_s.values()):
        panels[-1].set_xlabel("Time in the walk, which each method meets in its own burst (s)")
    sheet.key_lines(worded_keys({m: headlines.of_burst(result, m, bursts[m]) for m in bursts}))
    origin = wording.origin(result.backend, result.emulated)
    sheet.footnote(f"{origin} A point's I/N has a higher floor than the key's.")
    return sheet.figure


def _on_one_clock(
    bursts: Mapping[str, list[Moment]],
) -> tuple[dict[str, list[Moment]], dict[str, float]]:
    """The bursts with their times from the earliest lock, and when each begins.

    Methods lock at different points of a simulated walk, and are to be seen against one truth.
    """
    starts_s = {name: moments[0].start_s for name, moments in bursts.items() if moments}
    origin_s = min(starts_s.values(), default=0.0)

    def moved(moment: Moment) -> Moment:
        by_s = moment.start_s - origin_s
        return replace(
            moment,
            time_s=moment.time_s + by_s,
            start_s=origin_s,
            detections=[replace(each, time_s=each.time_s + by_s) for each in moment.detections],
            spectra=[replace(each, time_s=each.time_s + by_s) for each in moment.spectra],
        )

    begins_s = {name: start_s - origin_s for name, start_s in starts_s.items()}
    return {name: list(map(moved, moments)) for name, moments in bursts.items()}, begins_s


@dataclass(frozen=True)
class _Curves:
    """One method's artists."""

    measured: Line2D
    predicted: Line2D
    link: Line2D
    unlocked: list[PolyCollection]


class BurstPlot:
    """The panels of bursts. Curves are made once, so that a live view does not grow."""

    def __init__(
        self, panels: Sequence[Axes], methods: Sequence[str], sending: bool, setting: Setting | None
    ) -> None:
        self._panels, self._sending = panels, sending
        eip, *targets, link = panels
        self._curves = {method: self._add(method, methods) for method in methods}
        self._targets = DopplerPlot(targets, methods, setting)
        self._limit_db = setting.inr_limit_db if setting else CUSTOMARY_INR_LIMIT_DB
        self._limit = eip.axhline(self._limit_db, **limit_line(self._limit_db))
        self._eip_scale = SecondScale(eip, "EIP (dB)")
        self._asked = None
        if setting is not None:
            self._asked = (setting.capacity_bits_s or 0) / 1e3 if sending else setting.capacity
            label = "capacity C"
            panel_key(
                link, [link.axhline(self._asked, color=style.GUIDE, ls="-.", lw=0.7, label=label)]
            )
        where = " at the radar, over all pulses" * is_wide(eip)
        name_panel(eip, f"Interference{where}", "I/N (dB)")
        if sending:
            name_panel(link, "A file over the link", "Goodput (kbit/s)")
        else:
            name_panel(link, "The link's rate", "Rate (bit/symbol)")
        for axes in panels[:-1]:
            axes.tick_params(labelbottom=False)
        link.set_xlabel("Time since lock, in each method's own burst (s)")

    def show(
        self,
        bursts: Mapping[str, Sequence[Moment]],
        from_s: float = 0.0,
        walks: Sequence[Track] = (),
        tracks: Mapping[str, Sequence[Track]] | None = None,
        begins_s: Mapping[str, float] | None = None,
    ) -> None:
        """A burst begins at `from_s`, or as `begins_s` says. The last gives the spectrogram."""
        every_moment = [moment for moments in bursts.values() for moment in moments]
        noises_db = np.array([inr.noise_db(moment.eip, moment.inr_db) for moment in every_moment])
        known = noises_db[np.isfinite(noises_db)]
        noise_db = float(np.median(known)) if known.size else np.nan
        self._eip_scale.shift(noise_db)
        for k, (method, curves) in enumerate(self._curves.items()):
            moments = bursts.get(method, ())
            self._fill(curves, moments, (begins_s or {}).get(method, from_s), noise_db)
            every = spaced_markers(k, len(self._curves), len(moments))
            for curve in (curves.measured, curves.link):
                curve.set_markevery(every)
        keys: list[Artist] = [
            Line2D([], [], color=style.GUIDE, ls=":", label="predicted"),
            self._limit,
        ]
        if lost := [name for name, burst in bursts.items() if not all(m.locked for m in burst)]:
            color = self._curves[lost[0]].measured.get_color()
            keys.append(Patch(color=color, alpha=_UNLOCKED_ALPHA, lw=0, label="unlocked"))
        panel_key(self._panels[0], keys)
        end_s = max((moment.time_s for moment in every_moment), default=0.0)
        span_s = from_s, max(end_s, from_s + 0.1)
        self._targets.show(bursts, span_s, walks, tracks or {})
        self._scale(*span_s)

    def _add(self, method: str, methods: Sequence[str]) -> _Curves:
        eip, *_, link = self._panels
        look = method_line(method, methods)
        shades = []
        for axes in (eip, link):
            shade = PolyCollection([], facecolor=look["color"], alpha=_UNLOCKED_ALPHA, lw=0)
            shade.set_transform(axes.get_xaxis_transform())
            axes.add_collection(shade, autolim=False)
            shades.append(shade)
        return _Curves(
            eip.plot([], [], **look, ms=3.5)[0],
            eip.plot([], [], color=look["color"], ls=":")[0],
            link.plot([], [], **look, ms=3.5)[0],
            shades,
        )

    def _fill(
        self, curves: _Curves, moments: Sequence[Moment], from_s: float, noise_db: float
    ) -> None:
        edges = np.array([from_s, *(moment.time_s for moment in moments)])
        middles = (edges[:-1] + edges[1:]) / 2
        heard = [m.inr_db if m.share_set_aside < 1 else None for m in moments]
        curves.measured.set_data(middles, np.array(heard, float))
        curves.predicted.set_data(middles, decibels([m.eip_predicted for m in moments]) - noise_db)
        rates = _goodputs(moments, edges) if self._sending else [m.rate for m in moments]
        curves.link.set_data(middles, rates)
        spans = [edges[k : k + 2] for k, moment in enumerate(moments) if not moment.locked]
        for shade in curves.unlocked:
            shade.set_verts([[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in spans])

    def _scale(self, from_s: float, to_s: float) -> None:
        """Set the axes' limits. Rates are shown from zero, so that a steady one looks steady."""
        eip, *_, link = self._panels
        curves = self._curves.values()
        measured = heights([each.measured for each in curves])
        levels = heights([each.predicted for each in curves])
        # A prediction of next to nothing would squeeze the measurements into a corner.
        levels = np.append(measured, levels[levels > measured.min(initial=np.inf) - 10])
        low, high = levels.min(initial=self._limit_db), levels.max(initial=self._limit_db)
        margin = max(0.12 * (high - low), (_LEAST_SPAN_DB - (high - low)) / 2)
        eip.set_ylim(low - margin, high + margin)
        most = heights([each.link for each in curves]).max(initial=self._asked or 0) or 1
        link.set_ylim(-0.04 * most, 1.15 * most)
        for axes in self._panels:
            axes.set_xlim(from_s, to_s)


def _goodputs(moments: Sequence[Moment], edges: Real) -> Real:
    """The kbit/s over the second around each stretch, since repaired words come in bunches.

    The stretch that the file ends in is partly idle, and later ones wholly. They are left out.
    """
    rates = np.array([(moment.goodput_bits_s or 0) / 1e3 for moment in moments])
    busy = sum(moment.delivered != 1 for moment in moments) or int(rates[:1].any())
    edges, smooth = edges[: busy + 1], np.full(len(moments), np.nan)
    arrived = np.append(0, np.cumsum(rates[:busy] * np.diff(edges)))
    middles = (edges[:-1] + edges[1:]) / 2
    begin, end = np.clip([middles - _SMOOTH_S / 2, middles + _SMOOTH_S / 2], edges[0], edges[-1])
    smooth[:busy] = (np.interp(end, edges, arrived) - np.interp(begin, edges, arrived)) / (
        end - begin
    )
    return smooth
