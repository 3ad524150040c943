"""Time that waits for nobody: the wall clock, and a host's stalls."""

import time

import numpy as np


class WallClock:
    """The air's time by the wall clock: `pace` seconds of it pass in each second.

    `overrun_s` adds up, for each stream, how much later its blocks were ready than a radio's.
    """

    def __init__(self, pace: float) -> None:
        self._pace, self._origin_s = pace, time.monotonic()
        self.overrun_s: dict[str, float] = {}

    @property
    def now_s(self) -> float:
        return (time.monotonic() - self._origin_s) * self._pace

    def skip(self, seconds: float) -> None:
        self._origin_s -= max(seconds, 0.0) / self._pace

    def sleep_until(self, time_s: float) -> None:
        time.sleep(max(time_s - self.now_s, 0.0) / self._pace)

    def deliver(self, stream: str, due_s: float) -> None:
        """Note how late a block is, which a radio would have had at `due_s`."""
        self.overrun_s[stream] = self.overrun_s.get(stream, 0.0) + max(self.now_s - due_s, 0.0)


class Stalls:
    """A host's freezes, each of `length_s`, at the times of a Poisson process."""

    def __init__(self, rng: np.random.Generator, per_s: float, length_s: float) -> None:
        self._rng, self._per_s, self._length_s = rng, per_s, length_s
        self._next_s = rng.exponential(1 / per_s) if per_s else np.inf
        self._over_s = 0.0

    def after(self, time_s: float) -> float:
        """When a host that would act at `time_s` does. No call may go back before a stall."""
        while self._next_s <= time_s:
            self._over_s = self._next_s + self._length_s
            self._next_s += self._rng.exponential(1 / self._per_s)
        return max(time_s, self._over_s)
