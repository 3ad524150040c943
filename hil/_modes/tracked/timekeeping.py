"""How well a node keeps up with its radio, from when its answers come."""

import math
import statistics
import time
from collections import deque
from collections.abc import Callable

from hil._net.clients import P, R

_CRYSTALS = 1e-4
"""By this share a radio's clock may run slower than the host's."""


class Stopwatch:
    """Measures the time for which a node is busy with a frame."""

    def __init__(self) -> None:
        self._cpu_s, self._wall_s = time.process_time(), 0.0

    def timed(self, work: Callable[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        began_s = time.perf_counter()
        value = work(*args, **kwargs)
        self._wall_s = time.perf_counter() - began_s
        return value

    def lap(self) -> float:
        """The wall time of the work, or the process's CPU time since the last lap if more."""
        last_s, self._cpu_s = self._cpu_s, time.process_time()
        return max(self._wall_s, self._cpu_s - last_s)


class Timekeeper:
    """Tells a stream's lag by counting its blocks, due one each `frame_s`, with no timestamps.

    The least delay of any answer stands for no backlog. What a stream that has begun anew shows
    beyond that, it has lost.
    """

    def __init__(self, frame_s: float) -> None:
        self._frame_s = frame_s
        self._last_s: float | None = None
        self._due_s = math.inf
        self._intervals_s: deque[float] = deque(maxlen=128)
        self._busy_s: deque[float] = deque(maxlen=32)
        self._all_busy_s, self._answers = 0.0, 0
        self.backlog_s = 0.0

    def answered(self, time_s: float, busy_s: float, restarted: bool) -> float:
        """Returns the seconds of samples that a restart has dropped."""
        if self._last_s is not None:
            self._intervals_s.append(time_s - self._last_s)
        self._last_s, self._answers = time_s, self._answers + 1
        self._busy_s.append(busy_s)
        # A stall is no steady load, so it counts for little.
        self._all_busy_s += min(busy_s, 4 * statistics.median(self._busy_s))
        self._due_s = min(self._due_s + (1 + _CRYSTALS) * self._frame_s, time_s)
        lost_s = restarted * (time_s - self._due_s)
        self._due_s += lost_s
        self.backlog_s = time_s - self._due_s
        return lost_s

    @property
    def stall_s(self) -> float:
        """The longest of the last few times between two answers."""
        return max(list(self._intervals_s)[-4:], default=0.0)

    @property
    def slowness(self) -> float:
        """The usual time between two answers, in frames. Over 1, the node falls behind."""
        return statistics.median(self._intervals_s or [0.0]) / self._frame_s

    def busy_s(self, lately: bool = False) -> float:
        """The wall time that the node works on a frame."""
        if lately:
            return statistics.median(self._busy_s or [0.0])
        return self._all_busy_s / max(self._answers, 1)
