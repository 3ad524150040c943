"""The streams of several boards that share a reference and no trigger, as one stream."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hil._dsp.delay import LEAST_HOLE, REACH, resampled
from hil._radios.boards import BoardPool
from hil._types import Counts

Locate = Callable[[int, Counts, int | None, bool], int | None]
"""Where a board's block begins among the samples of all, or None if that cannot be told.

It is given the board's index and the block; the earliest place possible, once there is one; and
whether the block should lie just there, as the last one was placed and no overflow was flagged.
"""

_PATIENCE = 24
"""Blocks in a row that one board may fail to place."""


class Unplaced(Exception):
    """One `board` has long heard nothing that tells where its blocks belong."""

    def __init__(self, board: int) -> None:
        self.board = board


@dataclass
class _Lane:
    """A board's `runs` of samples with no gap, by start. Its next block is `due`, or later."""

    runs: dict[int, Counts] = field(default_factory=dict)
    due: int | None = None
    misses: int = 0

    def add(self, counts: Counts, start: int | None) -> None:
        length = counts.shape[1]
        if start is None:
            self.misses += 1
            self.due = None if self.due is None else self.due + length
            return
        self.misses, self.due = 0, start + length
        for first, run in self.runs.items():
            if first + run.shape[1] == start:
                self.runs[first] = np.concatenate([run, counts], axis=1)
                return
        self.runs[start] = counts

    def read(self, start: int, fraction: float, out: Counts) -> None:
        """Fill `out` with the samples from `start` on, where there are any, and forget them."""
        runs, self.runs, stop, reached = self.runs, {}, start + out.shape[1], start
        for first, run in runs.items():
            low, high = max(start, first + REACH), min(stop, first + run.shape[1] - REACH)
            if low > reached:
                low = max(low, reached + LEAST_HOLE)
            if low < high:
                span = run[:, low - first - REACH : high - first + REACH]
                out[:, low - start : high - start], reached = resampled(span, fraction), high
            if (used := max(0, stop - REACH - first)) < run.shape[1]:
                self.runs[first + used] = run[:, used:]
        if reached < stop:
            out[:, max(0, min(reached, stop - LEAST_HOLE) - start) :] = 0


class Timeline:
    """The first boards of a pool, each of which hears things its `fraction` of a sample late.

    A board loses samples only between its blocks, so each block is placed by itself. The stream
    that results has no gaps: what a board has lost is zeros in its channels, which `holes` finds.
    """

    def __init__(self, pool: BoardPool, fractions: Sequence[float], locate: Locate) -> None:
        self._pool, self._fractions, self._locate = pool, fractions, locate

    def start(self, length: int, depth: int) -> None:
        """Have each board queue up to `depth` blocks of `length` samples."""
        self._lanes = [_Lane() for _ in self._fractions]
        self._next: int | None = None
        self._pool.each(lambda board: board.start_receiving(length, depth), range(len(self._lanes)))

    def read(self, count: int) -> Counts:
        """The next samples of every board's channels. Raises `Unplaced`."""
        lanes = self._lanes
        if self._next is None:
            self._download(lambda lane: not lane.runs)
            self._next = max(min(lane.runs) for lane in lanes) + REACH
        start, self._next = self._next, self._next + count
        self._download(lambda lane: (lane.due or 0) < start + count + REACH)
        channels = self._pool.boards[0].info.rx_channels
        counts = np.zeros((len(lanes), channels, count, 2), np.int16)
        for lane, fraction, rows in zip(lanes, self._fractions, counts, strict=True):
            lane.read(start, fraction, rows)
        return counts.reshape(-1, count, 2)

    def _download(self, lacking: Callable[[_Lane], bool]) -> None:
        while boards := [k for k, lane in enumerate(self._lanes) if lacking(lane)]:
            blocks = self._pool.each(lambda board: board.receive(), boards)
            for k, (counts, overflow) in zip(boards, blocks, strict=True):
                lane = self._lanes[k]
                lane.add(counts, self._locate(k, counts, lane.due, not (overflow or lane.misses)))
                if lane.misses > _PATIENCE:
                    raise Unplaced(k)
