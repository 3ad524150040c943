"""Figures whose margins are set in inches.

A layout engine draws every label twice to find the margins. A run's labels are known, and a run
is waiting, so it is worth saying how much room they need.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hil._reports.drawing import style
from hil._types import Real

LEFT_IN, BOTTOM_IN = 0.58, 0.4
"""Room for an axis's ticks and label."""
LEGEND_ROW_IN, RIGHT_IN = 0.16, 0.5
LEGEND_LETTERS, _KEY_LETTERS = 140, 6
"""As many as fit across a page, and the room that a key takes."""


class Sheet:
    """A page-wide figure."""

    def __init__(self, height_in: float) -> None:
        self.figure = Figure((style.PAGE_IN, height_in), style.DPI)
        self._height = height_in

    def axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = style.PAGE_IN, self._height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))

    def legend(self, handles: Sequence[Artist], row: int = 0) -> None:
        """One row of entries along the top, in smaller type if they are many."""
        size = _fitting_size(sum(map(_letters, handles)))
        top = 1 - row * LEGEND_ROW_IN / self._height
        self.figure.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, top),
            ncols=len(handles),
            fontsize=size,
        )

    def key_lines(self, handles: Sequence[Artist]) -> None:
        """One entry a line, at the top left."""
        size = _fitting_size(max(map(_letters, handles)))
        corner = (0.14 / style.PAGE_IN, 1 - 0.08 / self._height)
        self.figure.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=corner,
            borderaxespad=0,
            borderpad=0,
            fontsize=size,
        )

    def footnote(self, text: str) -> None:
        place = LEFT_IN / style.PAGE_IN, 0.05 / self._height
        self.figure.text(*place, text, size=6.5, color=style.GUIDE)


def _letters(handle: Artist) -> int:
    return len(str(handle.get_label())) + _KEY_LETTERS


def _fitting_size(letters: int) -> float:
    return 7 * min(1, LEGEND_LETTERS / letters)


def limit_line(limit_db: float | None) -> dict[str, Any]:
    """Keywords that draw and label the limit of I/N. None is a limit that varies."""
    level = "" if limit_db is None else f", {limit_db:zg} dB".replace("-", "\N{MINUS SIGN}")
    return {"color": "#A00000", "ls": "--", "lw": 0.8, "label": f"I/N limit{level}"}


def method_line(method: str, methods: Sequence[str]) -> dict[str, Any]:
    """The keywords of `style.line`, with the user's designs among `methods` kept apart."""
    return style.line(method, [name for name in methods if name not in style.METHODS])


def method_keys(methods: Sequence[str]) -> list[Line2D]:
    return [Line2D([], [], **method_line(method, methods)) for method in methods]


def worded_keys(words: Mapping[str, str]) -> list[Line2D]:
    """Each method's key, with some words after its name."""
    keys = method_keys(list(words))
    for key, text in zip(keys, words.values(), strict=True):
        key.set_label(f"{key.get_label()}: {text}")
    return keys


def name_panel(axes: Axes, title: str, label: str) -> None:
    axes.set_title(title, loc="left", weight="bold")
    axes.set_ylabel(label, size=7)
    axes.yaxis.set_label_coords(-0.36 / (axes.bbox.width / axes.figure.dpi), 0.5)
    axes.locator_params("y", nbins=6, steps=[1, 2, 5, 10])


def is_wide(axes: Axes) -> bool:
    """Whether there is room above it for a long title and a key."""
    return bool(axes.bbox.width > 5 * axes.figure.dpi)


def panel_key(axes: Axes, keys: Sequence[Artist]) -> None:
    """One row of entries above a panel's right end."""
    if keys:
        axes.legend(
            handles=keys,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(keys),
            borderaxespad=0,
            borderpad=0.3,
        )


class SecondScale:
    """Another scale of decibels at a panel's right edge."""

    def __init__(self, axes: Axes, label: str) -> None:
        self._offset_db = 0.0
        self._axis = axes.secondary_yaxis(
            "right",
            (lambda db: np.add(db, self._offset_db), lambda db: np.subtract(db, self._offset_db)),
        )
        self._axis.set_ylabel(label, size=7)
        self._axis.locator_params("y", nbins=6, steps=[1, 2, 5, 10])

    def shift(self, offset_db: float) -> None:
        """Make it read so much more than the panel's own. NaN hides it."""
        self._axis.set_visible(bool(np.isfinite(offset_db)))
        self._offset_db = float(np.nan_to_num(offset_db))


def heights(curves: Sequence[Line2D]) -> Real:
    values: Real = np.concatenate([np.asarray(curve.get_ydata(), float) for curve in curves])
    return values[np.isfinite(values)]


def signed(level_db: float) -> str:
    return f"{level_db:z.1f}".replace("-", "\N{MINUS SIGN}")


def spaced_markers(index: int, methods: int, points: int, markers: int = 8) -> tuple[int, int]:
    """A `markevery` that keeps the markers of curves that coincide from hiding each other."""
    step = max(1, points // markers)
    return index * step // methods, step
