"""A crystal's error over time. It drives a board's carriers and its sample clock alike."""

from dataclasses import dataclass

import numpy as np

from sim_backend._draws import Reals

_SWING = 10e-6
"""A ramp turns back this far from where it began, about as far as temperature moves a crystal."""


@dataclass(frozen=True)
class Crystal:
    """A reference oscillator, whose relative `error` at time 0 changes by `ramp_per_s`."""

    error: float
    ramp_per_s: float

    def error_at(self, time_s: float) -> float:
        if not self.ramp_per_s:
            return self.error
        swings = (self.ramp_per_s * time_s / _SWING + 1) % 4 - 1
        return self.error + _SWING * min(swings, 2 - swings)

    def gained_s(self, times_s: Reals) -> Reals:
        """The time that the ramp has added to the clock: the integral of what it adds to error."""
        if not self.ramp_per_s:
            return 0.0 * times_s
        swings = times_s * (self.ramp_per_s / _SWING)
        if (np.abs(swings).max(initial=0) if isinstance(swings, np.ndarray) else abs(swings)) <= 1:
            return self.ramp_per_s / 2 * times_s * times_s
        quarters = (swings + 1) / 4
        swings -= 4 * (np.floor(quarters) if isinstance(quarters, np.ndarray) else quarters // 1)
        beyond = abs(swings - 1) + (swings - 1)
        area: Reals = 2 * swings * swings - beyond * beyond
        return _SWING**2 / (4 * self.ramp_per_s) * area
