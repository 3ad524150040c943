"""Tracks over a Doppler spectrogram, and their angles, with the truth where there is one."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hil._reports.drawing import style
from hil._reports.drawing.setting import Setting
from hil._reports.drawing.sheet import (
    heights,
    is_wide,
    method_line,
    name_panel,
    panel_key,
    spaced_markers,
)
from hil._results import DopplerSpectrum, Moment, Track
from hil._types import Real

_COLUMNS, _RANGE_DB, _LEAST_DB, _BREAK_S = 600, 35.0, 5.0, 1.7
_LEAST_SPEED_M_S, _LEAST_ANGLE_DEG = 0.5, 10.0
_COLORS = LinearSegmentedColormap.from_list(
    "echo", ["white", *colormaps["YlOrBr"](np.linspace(0.12, 0.62, 5))]
)
_TRUTH: dict[str, Any] = {"color": style.GUIDE, "ls": "--", "lw": 0.8, "zorder": 4}


class DopplerPlot:
    """Tracks against time, over the echo's spectrogram.

    `panels` take speeds and, if there are two, angles.
    """

    def __init__(
        self, panels: Sequence[Axes], methods: Sequence[str], setting: Setting | None
    ) -> None:
        self._panels, speed = panels, panels[0]
        self._fixed = setting.true_targets if setting else []
        self._image = speed.imshow(
            [[0]], cmap=_COLORS, aspect="auto", origin="lower", interpolation="bilinear"
        )
        self._truths = [axes.plot([], [], **_TRUTH)[0] for axes in panels]
        self._tracks, self._still = {}, {}
        for method in methods:
            look = method_line(method, methods)
            self._tracks[method] = [axes.plot([], [], **look, ms=3.5)[0] for axes in panels]
            self._still[method] = [
                axes.plot([], [], **look, ls="", mfc="none")[0] for axes in panels
            ]
        self._nothing = speed.text(0.01, 0.06, "", transform=speed.transAxes, color=style.GUIDE)
        speed.grid(False)
        name_panel(
            speed, "Tracks" + ", with speeds towards the radar" * is_wide(speed), "Speed (m/s)"
        )
        for axes in panels[1:]:
            name_panel(axes, "Their angles", "Angle (°)")

    def show(
        self,
        bursts: Mapping[str, Sequence[Moment]],
        span_s: tuple[float, float],
        walks: Sequence[Track],
        tracks: Mapping[str, Sequence[Track]],
    ) -> None:
        """Draw the last burst's spectrogram, and `tracks`, or else those in a burst's moments."""
        for k, (method, curves) in enumerate(self._tracks.items()):
            moments = bursts.get(method, ())
            found = _by_track(moments)
            still = _joined([found.pop(None, Track([], [], []))])
            points = _joined(list(found.values()))
            if moments and method in tracks:
                points = _joined(tracks[method], moments[0].start_s)
            for row, (curve, marks) in enumerate(zip(curves, self._still[method], strict=True), 1):
                curve.set_data(points[0], points[row])
                curve.set_markevery(spaced_markers(k, len(self._tracks), points.shape[1]))
                marks.set_data(still[0], still[row])
        latest = next((moments for moments in reversed(list(bursts.values())) if moments), ())
        truth = self._truth(walks, span_s, latest[0].start_s if latest else 0.0)
        for row, curve in enumerate(self._truths, 1):
            curve.set_data(truth[0], truth[row])
        keys: list[Artist] = [Line2D([], [], **_TRUTH, label="truth")] * bool(truth.size)
        fastest = self._scale()
        spectra = [spectrum for moment in latest for spectrum in moment.spectra]
        self._image.set_visible(bool(spectra))
        if spectra:
            low, high = self._paint(spectra, span_s, fastest)
            words = f"echo with {latest[0].method}, {low:.0f} to {high:.0f} dB over noise"
            keys.insert(
                0, Patch(color=_COLORS(0.7), label=words if is_wide(self._panels[0]) else "echo")
            )
        panel_key(self._panels[0], keys)
        seen = any(moment.detections for moments in bursts.values() for moment in moments)
        self._nothing.set_text("" if seen else "no target was seen")

    def _truth(self, walks: Sequence[Track], span_s: tuple[float, float], start_s: float) -> Real:
        times_s = np.linspace(*span_s, _COLUMNS)
        courses = [
            [
                np.interp(start_s + times_s, walk.times_s, series, period=np.ptp(walk.times_s))
                for series in (walk.speeds_m_s, walk.angles_deg)
            ]
            for walk in walks
        ]
        courses += [[np.full(_COLUMNS, value) for value in target] for target in self._fixed]
        parts = [np.column_stack([[times_s, *course], np.full(3, np.nan)]) for course in courses]
        return np.hstack([np.empty((3, 0)), *parts])

    def _scale(self) -> float:
        """Speeds lie around zero, with room for limbs. Returns the fastest that is shown."""
        speeds, *angles = (heights(axes.get_lines()) for axes in self._panels)
        fastest = max(_LEAST_SPEED_M_S, 1.8 * float(np.abs(speeds).max(initial=0)))
        self._panels[0].set_ylim(-fastest, fastest)
        for axes, degrees in zip(self._panels[1:], angles, strict=True):
            low, high = (degrees.min(), degrees.max()) if degrees.size else (0.0, 0.0)
            margin = max(0.15 * (high - low), _LEAST_ANGLE_DEG - (high - low) / 2)
            axes.set_ylim(low - margin, high + margin)
        return fastest

    def _paint(
        self, spectra: Sequence[DopplerSpectrum], span_s: tuple[float, float], fastest: float
    ) -> tuple[float, float]:
        """Returns the levels at the two ends of the colours."""
        levels = np.array([np.frombuffer(each.levels_db, np.uint8) for each in spectra], float)
        middle, step = levels.shape[1] // 2, spectra[0].step_m_s
        reach = min(middle, int(fastest / step) + 2)
        levels = levels[:, middle - reach : middle + reach + 1]
        times_s, grid = np.array([each.time_s for each in spectra]), np.linspace(*span_s, _COLUMNS)
        picture = np.array([np.interp(grid, times_s, row) for row in levels.T])
        usual_s = np.quantile(np.diff(times_s), 0.75) if len(spectra) > 1 else 0.1
        picture[:, np.abs(grid[:, None] - times_s).min(axis=1) > 2.1 * usual_s] = 0
        high = max(float(levels.max()), 4 * _LEAST_DB)
        low, edge = max(_LEAST_DB, high - _RANGE_DB), (reach + 0.5) * step
        self._image.set(data=picture, clim=(low, high), extent=(*span_s, -edge, edge))
        return low, high


def _by_track(moments: Sequence[Moment]) -> dict[int | None, Track]:
    found: dict[int | None, Track] = defaultdict(lambda: Track([], [], []))
    for each in sorted((d for m in moments for d in m.detections), key=lambda d: d.time_s):
        track = found[each.track]
        track.times_s.append(each.time_s)
        track.speeds_m_s.append(each.speed_m_s)
        track.angles_deg.append(np.nan if each.angle_deg is None else each.angle_deg)
    return found


def _joined(tracks: Sequence[Track], start_s: float = 0.0) -> Real:
    """(3, n) times, speeds and angles, with NaN where a line is to break."""
    parts = [np.empty((3, 0))]
    for track in tracks:
        angles = track.angles_deg or [np.nan] * len(track.times_s)
        points = np.array([np.subtract(track.times_s, start_s), track.speeds_m_s, angles])
        breaks = [k for k, (a, b) in enumerate(pairwise(track.times_s), 1) if b - a > _BREAK_S]
        parts.append(np.insert(points, [*breaks, len(angles)], np.nan, axis=1))
    return np.hstack(parts)
