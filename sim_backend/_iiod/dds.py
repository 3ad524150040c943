"""The FPGA's tone generators, which feed the DAC whenever no buffer does."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_backend._iiod.refusal import choice, number

PERIOD = 2**16
"""The phase accumulators have 16 bits."""


@dataclass
class DdsTone:
    """A sine on one rail. `step` is its frequency, in cycles a `PERIOD`."""

    name: str
    scale: float
    millidegrees: int
    step: int = PERIOD // 32

    def set_scale(self, text: str) -> None:
        self.scale = number(text, 0, 1)

    def set_phase(self, text: str) -> None:
        self.millidegrees = int(number(text, 0, 360_000))

    def set_frequency(self, rate_hz: float, text: str) -> None:
        self.step = round(number(text, 0, rate_hz / 2) / rate_hz * PERIOD)


class Core:
    """The DAC core of one chip. `source` is "dds", "zero" or "buffer"."""

    def __init__(self, channels: list[int], boot_scale: float) -> None:
        self.channels, self.source = channels, "dds"
        self.tones = [
            DdsTone(f"TX{k + 1}_{rail}_F{which}", boot_scale, 90_000 if rail == "I" else 0)
            for k in range(len(channels))
            for rail in "IQ"
            for which in (1, 2)
        ]

    def enable(self, text: str) -> None:
        """`raw` of any tone switches the whole core, even away from a buffer."""
        self.source = "dds" if choice(text, ("0", "1")) == "1" else "zero"

    @property
    def sounding(self) -> tuple[tuple[int, float, int, int], ...]:
        """All that decides `rails`; empty in silence."""
        return tuple(
            (k, tone.scale, tone.millidegrees, tone.step)
            for k, tone in enumerate(self.tones)
            if tone.scale and self.source == "dds"
        )

    @property
    def period(self) -> int:
        """The samples after which `rails` repeats: a power of two."""
        return PERIOD // math.gcd(PERIOD, *(step for *_, step in self.sounding))

    def rails(self, count: int) -> NDArray[np.int16]:
        """(channels, count, 2) words for the DAC."""
        total = np.zeros((len(self.channels), count, 2))
        for k, scale, millidegrees, step in self.sounding:
            turns = np.arange(count) * step / PERIOD + millidegrees / 360_000
            total[k // 4, :, k // 2 % 2] += scale * np.sin(2 * np.pi * turns)
        return np.clip(np.rint(total * 2**15), -(2**15), 2**15 - 1).astype(np.int16)
