"""Matrices as pictures: the mask over the interference, completion, and the channels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hil._dsp.estimation import Estimates, decibels
from hil._reports.drawing import style
from hil._reports.drawing.sheet import BOTTOM_IN, Sheet
from hil._results import MethodDetail, Outcome
from hil._types import Complex, Mask, Real

_LEFT_IN, _BAR_IN, _TITLE_IN, _GAP_IN, _KEY_IN = 0.48, 0.8, 0.22, 0.12, 0.2
_INTERFERENCE_RANGE_DB, _CHANNEL_RANGE_DB, _ECHO_RANGE_DB = 50, 40, 30
_SMALLEST_DOTTED_CELL_PT = 2.0
_LARGEST_WRITTEN = 3
_WITH: dict[str, Any] = {"color": "black", "lw": 1.0, "label": "with completion"}
_WITHOUT: dict[str, Any] = {"color": "#D55E00", "lw": 0.8, "label": "without: least squares"}
_TRUE: dict[str, Any] = {"color": style.GUIDE, "lw": 0.8, "ls": "--", "label": "true angle"}


@style.paper()
def mask_figure(details: Mapping[str, MethodDetail], scheme: int) -> Figure:
    """A panel for each method, all on one scale. A mask too fine for dots blanks what it drops."""
    antennas, width = next(iter(details.values())).mask.shape
    across = 2 if width >= 3 * antennas or len(details) in (2, 4) else 3
    across = min(across, len(details))
    down = -(-len(details) // across)
    panel_width = (style.PAGE_IN - _LEFT_IN - _BAR_IN - _GAP_IN * (across - 1)) / across
    tallest = 2.6 if down == 1 else 1.6
    panel_height = float(np.clip(panel_width * antennas / width, 1.5 / down, tallest))
    pitch = panel_height + _TITLE_IN
    sheet = Sheet(BOTTOM_IN + down * pitch + _KEY_IN)
    levels = {method: decibels(detail.interference) for method, detail in details.items()}
    scale, clipped = _scale(list(levels.values()), _INTERFERENCE_RANGE_DB)
    cell_pt = 72 * min(panel_width / width, panel_height / antennas)
    dotted = cell_pt >= _SMALLEST_DOTTED_CELL_PT
    for k, (method, detail) in enumerate(details.items()):
        row, column = divmod(k, across)
        left = _LEFT_IN + column * (panel_width + _GAP_IN)
        axes = sheet.axes(left, BOTTOM_IN + (down - 1 - row) * pitch, panel_width, panel_height)
        shown = np.fmax(levels[method], scale.vmin or 0)
        image = _picture(axes, shown if dotted else np.where(detail.mask, shown, np.nan), scale)
        if dotted:
            _dots(axes, detail.mask, cell_pt)
        axes.set_title(method, loc="left")
        if k + across >= len(details):
            axes.set_xlabel("Symbol" if scheme == 1 else "Matched filter")
        else:
            axes.set_xticks([])
        if column:
            axes.set_yticks([])
    middle = (BOTTOM_IN + (down * pitch - _TITLE_IN) / 2) / sheet.figure.get_figheight()
    sheet.figure.supylabel("Radar RX antenna", x=0.01, y=middle, size=8)
    kept = Line2D([], [], marker="o", ls="", mfc="white", mec="black", mew=0.6, label="sample kept")
    sheet.legend(
        [kept if dotted else Patch(fc="white", ec="black", lw=0.6, label="sample dropped")]
    )
    label = "Predicted interference (dB)"
    _bar(sheet, image, down * pitch - _TITLE_IN, label, clipped)
    return sheet.figure


@style.paper()
def completion_figure(outcome: Outcome) -> Figure:
    """A row for each method with an echo: its kept samples, their completion, and its spectra."""
    shown = {m: (d, d.example) for m, d in outcome.details.items() if d.example}
    height, width, pitch = 0.95, 1.75, 0.95 + _TITLE_IN
    sheet = Sheet(BOTTOM_IN + len(shown) * pitch + _KEY_IN)
    spectra_left = 2 * (_LEFT_IN + width) + 0.25
    for row, (method, (detail, example)) in enumerate(reversed(shown.items())):
        bottom, panels = BOTTOM_IN + row * pitch, []
        levels = decibels(np.abs([example.kept, example.completed]) ** 2)
        scale = _scale([levels], _ECHO_RANGE_DB)[0]
        kept, completed = np.fmax(levels, scale.vmin or 0)
        pictures = {
            f"{method}: {detail.mask.sum()} of {detail.mask.size} kept": np.where(
                detail.mask, kept, np.nan
            ),
            "Completed": completed,
        }
        for k, (title, picture) in enumerate(pictures.items()):
            panels.append(sheet.axes(_LEFT_IN + k * (width + _GAP_IN), bottom, width, height))
            _picture(panels[k], picture, scale)
            panels[k].set_title(title, loc="left")
            panels[k].set_xlabel("Symbol" if outcome.scenario.scheme == 1 else "Matched filter")
        panels[0].set_ylabel("RX antenna")
        panels[1].set_yticks([])
        axes = sheet.axes(spectra_left, bottom, style.PAGE_IN - spectra_left - _GAP_IN, height)
        for power, look in ((example.angle_power, _WITHOUT), (detail.angle_power, _WITH)):
            axes.plot(detail.angle_grid_deg, decibels(power / (power.max() or 1)), **look)
        for angle_deg in outcome.true_angles_deg or ():
            axes.axvline(angle_deg, **_TRUE)
        axes.set(xlim=(-90, 90), xticks=range(-90, 91, 45), ylim=(-40, 2), yticks=(-40, -20, 0))
        axes.set(xlabel="Angle from broadside (degrees)", ylabel="Power (dB)")
        for each in (*panels, axes) if row else ():
            each.set(xlabel="", xticklabels=[])
    looks = [_WITH, _WITHOUT, *[_TRUE] * bool(outcome.true_angles_deg)]
    sheet.legend([Line2D([], [], **look) for look in looks])
    return sheet.figure


@style.paper()
def channel_figure(estimates: Estimates) -> Figure:
    links = {
        "H": (estimates.H, "Comm TX", "Comm RX"),
        "G1": (estimates.G1, "Radar TX", "Comm RX"),
        "G2": (estimates.G2, "Comm TX", "Radar RX"),
    }
    height, pitch = 1.5, (style.PAGE_IN - _BAR_IN) / len(links)
    sheet = Sheet(BOTTOM_IN + height + _TITLE_IN)
    levels = {name: decibels(np.abs(link[0]) ** 2) for name, link in links.items()}
    scale, clipped = _scale(list(levels.values()), _CHANNEL_RANGE_DB)
    for k, (name, (matrix, sender, receiver)) in enumerate(links.items()):
        axes = sheet.axes(_LEFT_IN + k * pitch, BOTTOM_IN, pitch - _LEFT_IN, height)
        image = _picture(axes, np.fmax(levels[name], scale.vmin or 0), scale)
        axes.set(xlabel=f"{sender} antenna", ylabel=f"{receiver} antenna")
        axes.set_title(name, loc="left")
        if max(matrix.shape) <= _LARGEST_WRITTEN:
            _write_entries(axes, matrix, scale)
    _bar(sheet, image, height, "Power gain (dB)", clipped)
    return sheet.figure


def _scale(levels: Sequence[Real], range_db: float) -> tuple[Normalize, bool]:
    """One colour scale for all, and whether any level lies below it."""
    every = np.concatenate([level.ravel() for level in levels])
    finite = every[np.isfinite(every)]
    high = float(finite.max()) if finite.size else 0.0
    least = float(np.nan_to_num(every, nan=high).min())
    low = min(max(least, high - range_db), high - 3)
    return Normalize(low, high), least < low


def _picture(axes: Axes, levels: Real, scale: Normalize) -> AxesImage:
    """Draw a matrix of levels, with antennas and symbols counted from 1."""
    rows, columns = levels.shape
    extent = (0.5, columns + 0.5, rows + 0.5, 0.5)
    image = axes.imshow(levels, "cividis", scale, aspect="auto", interpolation="nearest")
    image.set_extent(extent)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1, steps=[1, 2, 4, 8, 10]))
    axes.grid(False)
    axes.spines[:].set_visible(False)
    return image


def _dots(axes: Axes, mask: Mask, cell_pt: float) -> None:
    rows, columns = np.nonzero(mask)
    size = min(0.45 * cell_pt, 5)
    axes.plot(columns + 1, rows + 1, "o", ms=size, mfc="white", mec="black", mew=size / 8)


def _write_entries(axes: Axes, matrix: Complex, scale: Normalize) -> None:
    for (row, column), entry in np.ndenumerate(matrix):
        level = decibels(float(abs(entry)) ** 2)
        text = f"{level:z.1f} dB\n{np.angle(entry, deg=True):z.0f}°".replace("-", "\N{MINUS SIGN}")
        color = "black" if entry and scale(level) > 0.5 else "white"
        axes.text(column + 1, row + 1, text, ha="center", va="center", size=7, color=color)


def _bar(sheet: Sheet, image: AxesImage, height: float, label: str, clipped: bool) -> None:
    axes = sheet.axes(style.PAGE_IN - _BAR_IN + _GAP_IN, BOTTOM_IN, 0.11, height)
    ticks = MaxNLocator(6, integer=True, steps=[1, 2, 5, 10])
    extend = "min" if clipped else "neither"
    sheet.figure.colorbar(image, axes, label=label, extend=extend, ticks=ticks)
