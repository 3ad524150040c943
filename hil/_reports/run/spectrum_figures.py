"""Power against angle, and against frequency."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hil._dsp.estimation import decibels
from hil._reports.drawing import style
from hil._reports.drawing.sheet import (
    BOTTOM_IN,
    LEFT_IN,
    Sheet,
    method_keys,
    method_line,
    panel_key,
    spaced_markers,
)
from hil._results import MethodDetail, Outcome
from hil._types import Real

_ANGLE_RANGE_DB = 50
_RECEIVERS = {"radar": "At the radar", "comm_rx": "At the comm receiver"}


@style.paper()
def angle_figure(outcome: Outcome) -> Figure:
    sheet = Sheet(2.6)
    axes = sheet.axes(LEFT_IN, BOTTOM_IN, style.PAGE_IN - LEFT_IN - 0.12, 1.9)
    details, rows = outcome.details, outcome.result.methods
    plot = AnglePlot(axes, list(details))
    plot.show(
        next(iter(details.values())).angle_grid_deg,
        {method: detail.angle_power for method, detail in details.items()},
        {method: row.angles_deg for method, row in rows.items()},
        outcome.true_angles_deg or [],
    )
    sheet.legend(method_keys(list(details)) + ([plot.truth] if outcome.true_angles_deg else []))
    return sheet.figure


class AnglePlot:
    """Angle spectra on one scale. Above them, a row of markers for each method's found angles."""

    _ROW_DB = 3.0

    def __init__(self, axes: Axes, methods: Sequence[str]) -> None:
        self._curves, self._found = {}, {}
        self._axes = axes
        for method in methods:
            look = method_line(method, methods)
            (self._curves[method],) = axes.plot([], [], color=look["color"], lw=0.9)
            (self._found[method],) = axes.plot([], [], **look, ls="", clip_on=False)
        self._top = self._ROW_DB * (len(methods) + 1)
        self.truth = Line2D([], [], color=style.GUIDE, ls="--", lw=0.8, label="true angle")
        axes.add_line(self.truth).set_zorder(1)
        axes.set(xlim=(-90, 90), ylim=(-_ANGLE_RANGE_DB, self._top), xticks=range(-90, 91, 30))
        axes.set_yticks(range(-_ANGLE_RANGE_DB, 1, 10))
        axes.set(xlabel="Angle from broadside (degrees)", ylabel="Power (dB from the peak)")
        self._note = axes.text(-88, self._top / 2, "", va="center", size=7, color=style.GUIDE)

    def name_truth(self) -> None:
        panel_key(self._axes, [self.truth])

    def show(
        self,
        grid_deg: Real,
        powers: Mapping[str, Real],
        found_deg: Mapping[str, Sequence[float]],
        true_deg: Sequence[float],
    ) -> None:
        peak = max(float(np.nan_to_num(power).max()) for power in powers.values()) or 1.0
        for k, (method, curve) in enumerate(self._curves.items()):
            curve.set_data(grid_deg, np.maximum(decibels(powers[method] / peak), -200))
            found = found_deg.get(method, [])
            self._found[method].set_data(found, [self._top - self._ROW_DB * (k + 1)] * len(found))
        self._note.set_text("angles found" if any(found_deg.values()) else "no angle was found")
        heights = np.tile([-_ANGLE_RANGE_DB, self._top, np.nan], len(true_deg))
        self.truth.set_data(np.repeat(true_deg, 3), heights)


@style.paper()
def spectra_figure(details: Mapping[str, MethodDetail]) -> Figure:
    roles = list(dict.fromkeys(role for detail in details.values() for role in detail.spectra))
    sheet, pitch = Sheet(2.45), (style.PAGE_IN - 0.08) / len(roles)
    for column, role in enumerate(roles):
        axes = sheet.axes(LEFT_IN + 0.04 + column * pitch, BOTTOM_IN, pitch - LEFT_IN - 0.08, 1.6)
        for k, (method, detail) in enumerate(details.items()):
            if (spectrum := detail.spectra.get(role)) is not None:
                every = spaced_markers(k, len(details), len(spectrum.frequency_hz), 4)
                curve = spectrum.frequency_hz / 1e6, spectrum.dbfs_per_hz
                axes.plot(
                    *curve, **method_line(method, list(details)), lw=0.7, ms=3.5, markevery=every
                )
        axes.set(xlabel="Offset from the carrier (MHz)", ylabel="Power density (dBFS/Hz)")
        axes.set_title(_RECEIVERS.get(role, role), loc="left")
        axes.margins(x=0)
        axes.locator_params(nbins=5)
    sheet.legend(method_keys(list(details)))
    return sheet.figure
