"""The distribution of I/N over each method's tracked burst."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from hil._reports.drawing import style
from hil._reports.drawing.sheet import (
    BOTTOM_IN,
    LEFT_IN,
    Sheet,
    limit_line,
    method_keys,
    method_line,
)
from hil._results import Series

_LOG_FROM = 100
"""With this many quarter seconds the axis is logarithmic, to show the rare ones."""
_MOST_STEPS, _MARKERS = 1000, 5


@style.paper()
def distribution_figure(series: Mapping[str, Series], limit_db: float) -> Figure:
    """The complementary distribution function: the share of the time above each level."""
    sheet, methods = Sheet(2.5), list(series)
    axes = sheet.axes(LEFT_IN, BOTTOM_IN, style.PAGE_IN - LEFT_IN - 1.6, 2.0)
    longest = max(len(each.inr_db) for each in series.values())
    for method, each in series.items():
        falling = np.sort(each.inr_db[np.isfinite(each.inr_db)])[::-1]
        if not (count := len(falling)):
            continue
        # Of a long burst, each of the worst is drawn, and ever fewer of the rest.
        ranks = np.unique(np.geomspace(1, count, _MOST_STEPS).round().astype(int))
        levels, shares = falling[np.append(0, ranks - 1)], 100 * np.append(0, ranks) / count
        marked = np.linspace(1, len(ranks), _MARKERS).round().astype(int).tolist()
        look = method_line(method, methods)
        axes.plot(levels, shares, drawstyle="steps-post", markevery=marked, ms=3.5, **look)
    limit = axes.axvline(limit_db, **limit_line(limit_db))
    axes.set(xlabel="I/N in a quarter second (dB)", ylabel="Time above that I/N (%)", ylim=(0, 104))
    if longest >= _LOG_FROM:
        axes.set(ylim=(70 / longest, 130), yscale="log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{share:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.legend(handles=[*method_keys(methods), limit], loc="upper left", bbox_to_anchor=(1, 1))
    return sheet.figure
