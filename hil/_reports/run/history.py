"""Any number of cycles in bounded memory: past a limit, neighbouring cycles share a point."""

import math
from dataclasses import dataclass

import numpy as np

from hil._reports.text import eips, inr
from hil._results import Cycle
from hil._types import Real

MAX_POINTS = 512

Key = tuple[str, str]
"""A quantity, and the method or stage that it belongs to."""


@dataclass(frozen=True)
class Trend:
    """The mean and the extremes of the cycles in each point."""

    mean: Real
    low: Real
    high: Real


class History:
    """A run's figures against cycle.

    It has "cycle", "seconds" for each stage, and some figures for each method.

    Those are the leading "eip" with its "floor" and the share set "aside"; the EIP on "selected"
    pulses, where that is another, with their "share"; "rate"; "power"; and the radar's
    "noise_db" on the EIP's scale. `all_pulses` says whether "eip" is over all of them.
    """

    def __init__(self, max_points: int = MAX_POINTS) -> None:
        self.count, self.cycles_per_point = 0, 1
        self.all_pulses = True
        self.methods: list[str] = []
        self.stages: list[str] = []
        self._size = max_points + max_points % 2
        self._sums: dict[Key, Real] = {}

    def add(self, cycle: Cycle) -> None:
        if self.count == self._size * self.cycles_per_point:
            self._halve()
        self.methods = list(dict.fromkeys([*self.methods, *cycle.methods]))
        self.stages = list(cycle.seconds)
        values = {("seconds", stage): seconds for stage, seconds in cycle.seconds.items()}
        values["cycle", ""] = cycle.cycle
        for method, row in cycle.methods.items():
            self.all_pulses &= row.eip_all_pulses is not None
            eip = eips.leading(row)
            values["eip", method], values["floor", method] = eip.value, eip.floor
            values["selected", method] = row.eip_measured if eips.is_selection(row) else math.nan
            values["share", method] = row.share_of_blocks_used
            values["aside", method] = row.share_of_pulses_set_aside
            values["noise_db", method] = inr.noise_db(eip.value, row.inr_db)
            values["power", method] = row.power
            values["rate", method] = row.rate_measured
        point = self.count // self.cycles_per_point
        for key, value in values.items():
            if key not in self._sums:
                self._sums[key] = _empty(self._size)
            if math.isfinite(value):
                count, total, low, high = self._sums[key][point]
                self._sums[key][point] = count + 1, total + value, min(low, value), max(high, value)
        self.count += 1

    def series(self, quantity: str, name: str = "") -> Trend:
        """NaN stands where no cycle had a number."""
        points = -(-self.count // self.cycles_per_point)
        sums = self._sums[quantity, name][:points]
        count, total, low, high = np.where(sums[:, :1] > 0, sums, np.nan).T
        return Trend(total / count, low, high)

    def mean(self, quantity: str) -> float:
        """A quantity's mean over every cycle and method."""
        count, total = np.sum([self._sums[quantity, m][:, :2] for m in self.methods], (0, 1))
        return float(total / count) if count else math.nan

    def _halve(self) -> None:
        for key, sums in self._sums.items():
            even, odd = sums[::2], sums[1::2]
            merged = even + odd
            merged[:, 2] = np.minimum(even[:, 2], odd[:, 2])
            merged[:, 3] = np.maximum(even[:, 3], odd[:, 3])
            self._sums[key] = np.vstack([merged, _empty(len(merged))])
        self.cycles_per_point *= 2


def _empty(points: int) -> Real:
    """Sums of nothing. Each row is a count, a total, a least and a greatest value."""
    return np.tile([0.0, 0.0, np.inf, -np.inf], (points, 1))
