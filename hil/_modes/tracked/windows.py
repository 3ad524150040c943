"""A tracked burst by quarter seconds: its sliding windows of I/N, and its series."""

import math
from collections import deque

import numpy as np

from hil._dsp.estimation import decibels
from hil._dsp.measures import Interference, Power, excess
from hil._results import Series

WINDOW_S = 0.25

_CLEAN, _POWER, _FREEDOM, _PLANNED, _PREDICTED, _SPENT, _BITS = range(7)


class SlidingWindow:
    """The I/N of the last quarter second, a block at a time, with the `worst` so far.

    A block is its seconds on the air, its clean pulses, their power in the kept entries and its
    degrees of freedom. The oldest counts for the share of it that lies in the window.
    """

    def __init__(self, noise: Power, limit_db: float) -> None:
        self._noise, self._limit = noise, noise.power * 10 ** (limit_db / 10)
        self._blocks: deque[tuple[float, float, float, float]] = deque()
        self._windows = self._over = 0
        self.latest: Interference | None = None
        self._worst: Interference | None = None

    @property
    def worst_db(self) -> float | None:
        """The I/N of the worst window. A burst shorter than a window is one window."""
        worst = self._worst or self.latest
        return None if worst is None else worst.inr_db

    @property
    def share_over(self) -> float | None:
        if self._windows or self.latest is None:
            return self._over / self._windows if self._windows else None
        return float(self._is_over(self.latest))

    def add(self, seconds: float, clean: float, power: float, freedom: float) -> None:
        blocks = self._blocks
        blocks.append((seconds, clean, clean * power, freedom))
        while (beyond_s := sum(block[0] for block in blocks) - WINDOW_S) >= blocks[0][0]:
            blocks.popleft()
        sums = np.sum(blocks, axis=0) - max(beyond_s, 0) / blocks[0][0] * np.array(blocks[0])
        self.latest = now = excess(self._noise.like(sums[2] / sums[1], sums[3]), self._noise)
        if beyond_s >= 0:
            self._windows += 1
            self._over += self._is_over(now)
            self._worst = now if self._worst is None or now.eip > self._worst.eip else self._worst

    def _is_over(self, found: Interference) -> bool:
        """A window at its floor shows nothing, however low the limit."""
        return bool(found.eip > max(self._limit, found.floor))


class SeriesRecorder:
    """Deals blocks and frames out to whole quarter seconds, by the time that each spends there."""

    def __init__(self, noise: Power) -> None:
        self._noise = noise
        self._rows = np.zeros((64, 7))

    def measured(
        self, span_s: tuple[float, float], clean: float, power: float, freedom: float
    ) -> None:
        self._deal(span_s, {_CLEAN: clean, _POWER: clean * power, _FREEDOM: freedom})

    def planned(self, span_s: tuple[float, float], eip: float, power: float) -> None:
        self._deal(span_s, {_PLANNED: 1.0, _PREDICTED: eip, _SPENT: power})

    def delivered(self, span_s: tuple[float, float], bits: float) -> None:
        self._deal(span_s, {_BITS: bits})

    def series(self, seconds: float, link_s: float, symbols_s: float) -> Series:
        """The first `seconds`, of which comm RX has heard `link_s`, at so many symbols a second.

        A quarter second in which the radar measured nothing is left out.
        """
        count = min(max(round(seconds / WINDOW_S), 1), len(self._rows))
        index = np.flatnonzero(self._rows[:count, _CLEAN])
        rows, noise = self._rows[index], self._noise
        found = [excess(noise.like(r[_POWER] / r[_CLEAN], r[_FREEDOM]), noise) for r in rows]
        planned = np.maximum(rows[:, _PLANNED], 1e-300)
        heard_s = np.clip(link_s - WINDOW_S * index, 1e-9, WINDOW_S)
        return Series(
            time_s=np.minimum(WINDOW_S * (index + 1), seconds),
            inr_db=np.array([each.inr_db for each in found]),
            inr_predicted_db=decibels(
                np.maximum(rows[:, _PREDICTED] / planned / noise.power, 1e-30)
            ),
            rate=rows[:, _BITS] / (heard_s * symbols_s),
            power=rows[:, _SPENT] / planned,
        )

    def _deal(self, span_s: tuple[float, float], amounts: dict[int, float]) -> None:
        start, stop = (time_s / WINDOW_S for time_s in span_s)
        while stop >= len(self._rows):
            self._rows = np.vstack([self._rows, np.zeros_like(self._rows)])
        for row in range(max(math.floor(start), 0), math.ceil(stop)):
            share = (min(stop, row + 1) - max(start, row)) / (stop - start)
            for column, amount in amounts.items():
                self._rows[row, column] += share * amount
