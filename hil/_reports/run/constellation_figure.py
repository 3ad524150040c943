"""The symbols that comm RX decodes from, over the points that were sent."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hil._link.modem.qam import levels
from hil._reports.drawing import style
from hil._reports.drawing.sheet import BOTTOM_IN, LEFT_IN, Sheet, method_line

Points = Sequence[tuple[float, float]]

_TITLE_IN, _GAP_IN, _LARGEST_IN = 0.4, 0.3, 1.75
_LEAST_REACH = 1.7
_SENT = "#D81B1B"


@style.paper()
def constellation_figure(methods: Mapping[str, Mapping[int, Points]]) -> Figure:
    """A row for each method, and in it a panel for each number of bits a symbol."""
    across = max(map(len, methods.values()))
    side = min((style.PAGE_IN - LEFT_IN) / across - _GAP_IN, _LARGEST_IN)
    sheet = Sheet(BOTTOM_IN + len(methods) * (side + _TITLE_IN) + 0.1)
    left = LEFT_IN + (style.PAGE_IN - LEFT_IN - across * (side + _GAP_IN)) / 2
    for row, (method, shown) in enumerate(methods.items()):
        below = len(methods) - 1 - row
        bottom = BOTTOM_IN + below * (side + _TITLE_IN)
        for column, bits in enumerate(sorted(shown)):
            axes = sheet.axes(left + column * (side + _GAP_IN), bottom, side, side)
            _draw(axes, bits, shown[bits], method_line(method, list(methods))["color"])
            name = "QPSK" if bits == 2 else f"{2**bits}-QAM"
            axes.set_title(f"{method}, {name}", loc="left", size=7 if across < 5 else 5)
            axes.set(xlabel="In phase" * (not below), ylabel="Quadrature" * (not column))
    sheet.legend(
        [
            Line2D([], [], ls="", marker="+", color=_SENT, label="constellation"),
            Line2D([], [], ls="", marker=".", color=style.GUIDE, label="received and equalised"),
        ]
    )
    return sheet.figure


def _draw(axes: Axes, bits: int, points: Points, color: str) -> None:
    heard = np.reshape(points, (-1, 2))
    axes.plot(*heard.T, ".", color=color, ms=3.5, mew=0, alpha=0.7)
    sent = np.meshgrid(levels(bits // 2), levels(bits // 2))
    size = min(5.0, 24 / 2 ** (bits // 2))
    axes.plot(*map(np.ravel, sent), "+", color=_SENT, ms=size, mew=size / 7)
    reach = max(_LEAST_REACH, 1.05 * float(np.abs(heard[np.isfinite(heard)]).max(initial=0)))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.locator_params(nbins=4, integer=True, symmetric=True)
    axes.grid(False)
    axes.spines[:].set_visible(True)
