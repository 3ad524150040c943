"""The finite queues of a board's streams. Time here is the number of a sample of its clock."""

from collections import deque
from collections.abc import Callable

import numpy as np

from sim_backend._draws import Counts

Dropout = Callable[[], int]
"""The samples that are lost by chance ahead of the next block. Mostly none."""


class Latch:
    """A fault flag that rises when time passes a gap's start, and stays until it is cleared."""

    def __init__(self) -> None:
        self._raised = False
        self._gaps: deque[int] = deque()

    def expect(self, gap: int) -> None:
        self._gaps.append(gap)

    def read(self, now: int) -> bool:
        while self._gaps and self._gaps[0] < now:
            self._gaps.popleft()
            self._raised = True
        return self._raised

    def write(self, now: int, raised: bool) -> None:
        self.read(now)
        self._raised = raised

    def forget_the_future(self) -> None:
        self._gaps.clear()


class TxQueue:
    """A TX stream's blocks, and when each plays. `start` gives the first's, once it arrived."""

    def __init__(
        self, length: int, depth: int, latch: Latch, dropout: Dropout, start: Callable[[], int]
    ) -> None:
        self.length, self.depth = length, depth
        self._latch, self._dropout, self._start = latch, dropout, start
        self._ends: deque[int] = deque(maxlen=depth)

    @property
    def room_at(self) -> int:
        """When another block fits. The one that is playing holds its place until it is over."""
        return self._ends[0] if len(self._ends) == self.depth else 0

    @property
    def fed(self) -> bool:
        return bool(self._ends)

    def dry(self, now: int) -> bool:
        return self.fed and self._ends[-1] < now

    def put(self, count: int, now: int) -> int:
        """Queue a block that has just arrived. Returns its start."""
        if self._ends:
            start = max(self._ends[-1] + self._dropout(), now)
            if start > self._ends[-1]:
                self._latch.expect(self._ends[-1])
        else:
            start = self._start()
        self._ends.append(start + count)
        return start


class RxQueue:
    """Blocks that have been heard and not yet fetched.

    `hear(first, count)` fixes samples as the air is, and computes them only when they are wanted.
    A block is in several pieces if the air changed during it. `heard` ends the samples that are
    fixed, and `next` is the first to be, which is later after a gap.
    """

    def __init__(
        self,
        length: int,
        capacity: int,
        latch: Latch,
        dropout: Dropout,
        first: int,
        hear: Callable[[int, int], Callable[[], Counts]],
    ) -> None:
        self.length, self._capacity = length, capacity
        self._latch, self._dropout, self._hear = latch, dropout, hear
        self.next, self._end = first, first + length
        self.stalled, self.heard = False, 0
        self._pieces: list[Callable[[], Counts]] = []
        self._blocks: deque[tuple[int, list[Callable[[], Counts]]]] = deque()

    @property
    def due(self) -> int:
        """When the oldest block is over."""
        return self._blocks[0][0] if self._blocks else self._end

    def fill(self, now: int, cut: bool = False) -> None:
        """Fix every block that is over, and with `cut` what has passed of the next."""
        while self.next < now and not self.stalled:
            if len(self._blocks) == self._capacity:
                self.stalled = True
                self._latch.expect(self.next)
            elif self._end <= now:
                self._fix(self._end)
                self._close_block()
            elif cut:
                self._fix(now)
            else:
                return

    def take(self, now: int) -> tuple[int, Callable[[], Counts]]:
        """The oldest block and its end, which is later than `now` if it has to be waited for."""
        self.fill(now)
        if not self._blocks:
            self.fill(self._end)
        end, pieces = self._blocks.popleft()
        if self.stalled:
            self.stalled = False
            self._begin_block(max(now, self.next))
        if len(pieces) == 1:
            return end, pieces[0]
        return end, lambda: np.concatenate([piece() for piece in pieces], axis=1)

    def _fix(self, stop: int) -> None:
        self._pieces.append(self._hear(self.next, stop - self.next))
        self.next = self.heard = stop

    def _close_block(self) -> None:
        self._blocks.append((self._end, self._pieces))
        self._pieces = []
        if lost := self._dropout():
            self._latch.expect(self._end)
        self._begin_block(self._end + lost)

    def _begin_block(self, first: int) -> None:
        self.next, self._end = first, first + self.length
