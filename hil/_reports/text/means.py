"""A sweep's means as columns of text, the same on the terminal and in report.html."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

from hil._reports.text import inr, wording
from hil._reports.text.layout import Group
from hil._studies.summary import FLOORS, STATUSES, Summary

_ZERO = 1e-12
"""Of the measurement's floor. A predicted EIP below this is zero but for rounding."""
_SOME_MISSED = "*"
_decibels = partial(wording.fixed, decimals=1)
_COLUMNS: dict[str, dict[str, tuple[str, Callable[[float], str]]]] = {
    "I/N": {
        "dB": ("inr_db", _decibels),
        "worst": ("inr_worst_db", _decibels),
        "over": ("share_over_limit", wording.percent),
    },
    "sensitivity": {"loss dB": ("sensitivity_loss_db", _decibels)},
    "link": {
        "power": ("power", wording.number),
        "bit/sym": ("rate_measured", partial(wording.fixed, decimals=2)),
    },
    "detection": {
        "found": ("share_detected", wording.percent),
        "false": ("false_targets", wording.number),
        "RMSE deg": ("angle_rmse_deg", partial(wording.fixed, decimals=2)),
    },
    "file": {
        "kbit/s": ("goodput_bits_s", wording.kbit_s),
        "word errors": ("share_of_words_in_error", wording.percent),
    },
    "EIP": {
        "all pulses": ("eip_all_pulses", wording.number),
        "selected": ("eip_measured", wording.number),
        "predicted": ("eip_predicted", wording.number),
    },
    "recovery": {
        "error": ("recovery_error", wording.error),
        "nuclear": ("recovery_error_nuclear", wording.error),
    },
}


class Means:
    """A table with a row for each point and method, up to `most` of them."""

    def __init__(self, summary: Summary, most: int, at_most: str = "≤") -> None:
        self._summary, self._at_most, grid = summary, at_most, summary.grid
        every = ((k, method) for k, point in enumerate(grid.points) for method in point.methods)
        self._rows = rows = list(itertools.islice(every, most))
        self._cut = any(every)
        values = zip(*(map(str, grid.points[point].labels) for point, _ in rows), strict=True)
        names = dict(zip(grid.keys, values, strict=True))
        self.labels = Group("", names | {"method": tuple(method for _, method in rows)})
        counts = [summary.by_method[row] for row in rows]
        self.groups = [Group("trials", {"ok": [f"{n['ok']}/{n.total()}" for n in counts]})]
        for title, columns in _COLUMNS.items():
            cells = {
                name: [self._cell(*row, *column) for row in rows]
                for name, column in columns.items()
            }
            if title == "EIP" and cells["selected"] == cells["all pulses"]:
                del cells["selected"]
            self.groups.append(Group.filled(title, cells))

    def key(self) -> Iterator[str]:
        """What the columns' names and marks leave unsaid, a sentence each."""
        summary = self._summary
        if summary.has("inr_db"):
            yield inr.key(summary.grid.points[k].scenario.inr_limit_db for k, _ in self._rows)
        for figure, text in wording.KEYS.items():
            if summary.has(figure):
                yield text
        cells = "".join(c for group in self.groups for each in group.columns.values() for c in each)
        if self._at_most in cells:
            yield (
                f"{self._at_most} marks an upper bound: in some or all trials the figure was at "
                "the floor, the least that could be measured."
            )
        if _SOME_MISSED in cells:
            yield f"{_SOME_MISSED} marks a figure of targets that some trials missed."
        if self._cut:
            yield f"These are the first {len(self._rows)} rows."

    def _cell(self, point: int, method: str, figure: str, text: Callable[[float], str]) -> str:
        summary = self._summary
        mean = summary.mean(point, method, figure)
        value, cell = mean.value, text(mean.value)
        if figure == "eip_predicted":
            return "0" if value <= _ZERO * summary.mean(point, method, "eip_floor").value else cell
        if mean.marked and figure in FLOORS:
            cell = self._at_most + cell
        elif mean.marked and mean.count and mean.marked < summary.by_method[point, method]["ok"]:
            cell += _SOME_MISSED
        elif mean.marked and summary.has(figure):
            cell = wording.MISSED
        limit_db = summary.grid.points[point].scenario.inr_limit_db
        return "!" * (figure.startswith("inr_") and inr.over_limit(value, limit_db)) + cell


def tally(summary: Summary) -> str:
    return ", ".join(f"{summary.count(status)} {status}" for status in STATUSES)
