"""Figures whose margins are set in inches.

A layout engine draws every label twice to find the margins. A run's labels are known, and a run
is waiting, so it is worth saying how much room they need.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from hil._reports import style
from hil._types import Real

LEFT_IN, BOTTOM_IN = 0.58, 0.4
"""Room for an axis's ticks and label."""
LEGEND_ROW_IN = 0.16


class Sheet:
    """A page-wide figure."""

    def __init__(self, height_in: float) -> None:
        self.figure = Figure((style.PAGE_IN, height_in), style.DPI)
        self._height = height_in

    def axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = style.PAGE_IN, self._height
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))

    def legend(self, handles: Sequence[Artist], row: int = 0) -> None:
        """One row of entries along the top."""
        top = 1 - row * LEGEND_ROW_IN / self._height
        self.figure.legend(
            handles=handles, loc="upper center", bbox_to_anchor=(0.5, top), ncols=len(handles)
        )


def method_keys(methods: Sequence[str]) -> list[Line2D]:
    return [Line2D([], [], **style.line(method)) for method in methods]


def decibels(power: ArrayLike) -> Real:
    """No power is minus infinity, which a curve leaves out."""
    with np.errstate(divide="ignore", invalid="ignore"):
        levels: Real = 10 * np.log10(np.asarray(power, dtype=float))
    return levels


def spaced_markers(index: int, methods: int, points: int, markers: int = 8) -> tuple[int, int]:
    """A `markevery` that keeps the markers of curves that coincide from hiding each other."""
    step = max(1, points // markers)
    return index * step // methods, step
