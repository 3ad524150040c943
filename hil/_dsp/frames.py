"""What lies where in each cyclic buffer, and how long a capture of it must be.

Sounding:   | sync word | pilots | silence |
Radar:      | S, guard | S, guard | ...
Comm:       | head | block, guard | block, guard | ...

With shared clocks a comm block repeats at the radar's period. The head is a sync word until the
two are locked, and then pilot blocks, which go through the design like the rest. With free clocks
the head is always a sync word, and a block's period is 1/20 symbol longer, a sliding delay: every
delay between the two comes by once in the buffer.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from hil._dsp import sequences
from hil._dsp.pulse import EDGE
from hil._types import Complex, Real

GUARD = 4
SILENCE = 1024
SLIDING_STEPS = 20
ALIGNED = 1 / 32
"""A block counts as lined up when it is within this many symbols of the radar's pulse."""

_STAGGER = 5
"""Symbols added to a sliding buffer, so that another block lines up in each pass."""


def _even(count: int) -> int:
    return count + count % 2


def capture_symbols(useful: float) -> int:
    """A length with room for the filter's edges that is even and quick to transform."""
    return 2 * next_fast_len(int(useful) // 2 + 2 * EDGE, real=True)


@dataclass(frozen=True)
class SoundingFrame:
    """`sync` and `pilots` are (antennas, n), at the power they are sent with."""

    sync: Complex
    pilots: Complex

    @classmethod
    def of(cls, sender: str, antennas: int, length: int, power: float) -> "SoundingFrame":
        return cls(
            sequences.sync_word(sender, antennas) * np.sqrt(power),
            sequences.pilots(sender, antennas, length) * np.sqrt(power),
        )

    @property
    def known(self) -> Complex:
        return np.hstack([self.sync, self.pilots])

    @property
    def length(self) -> int:
        return _even(self.sync.shape[1] + self.pilots.shape[1] + SILENCE)

    @property
    def capture(self) -> int:
        return capture_symbols(2 * self.length)

    def train(self) -> Complex:
        known = self.known
        return np.pad(known, ((0, 0), (0, self.length - known.shape[1])))


@dataclass(frozen=True)
class BurstFrame:
    """The radar's and the comm transmitter's buffers in a burst. Lengths are in symbols.

    A `piloted` frame has pilot blocks in its head once it is locked.
    """

    symbols: int
    sync: int
    blocks: int
    rounds: int
    sliding: bool
    piloted: bool = False

    @property
    def brief(self) -> "BurstFrame":
        """The same buffers with a shorter capture, which is enough for timing."""
        return replace(self, rounds=min(self.rounds, 3))

    @property
    def period(self) -> int:
        return self.symbols + GUARD

    @property
    def ticks(self) -> int:
        return SLIDING_STEPS if self.sliding else 1

    @property
    def length(self) -> int:
        periods = self._head + self.blocks
        if self.sliding:
            return _even((periods + 1) * self.period + _STAGGER)
        return _even(periods) * self.period

    @property
    def periods(self) -> int:
        return self.length // self.period

    @property
    def capture(self) -> int:
        """A sliding delay uses all of it. Repeats must be whole frames, from any start."""
        frames = self.rounds if self.sliding else self.rounds + 1
        return capture_symbols(frames * self.length + self.sync + 4 * self.period)

    @property
    def quiet_pulses(self) -> int:
        """Pulses in a capture of the radar alone: enough that its noise is known well."""
        if self.piloted:
            return max(256, 2 * self.rounds * self.periods)
        return 256 if self.sliding else max(256, 4 * self.blocks)

    @property
    def quiet_capture(self) -> int:
        return capture_symbols((self.quiet_pulses + 2) * self.period)

    def block_starts(self) -> Real:
        spacing = self.period + self.sliding / SLIDING_STEPS
        return self._head * self.period + spacing * np.arange(self.blocks)

    def comm_train(self, sync: Complex, blocks: Complex) -> Complex:
        """Impulses for `modulate`, from (blocks, antennas, L) symbols."""
        train = np.zeros((len(sync), self.length * self.ticks), np.complex64)
        train[:, : self.sync * self.ticks : self.ticks] = sync
        times = np.add.outer(self.block_starts(), np.arange(self.symbols))
        train[:, np.rint(times * self.ticks).astype(int)] = blocks.swapaxes(0, 1)
        return train

    def piloted_train(self, pilots: Complex, blocks: Complex) -> Complex:
        """Likewise with `periods - blocks` pilot blocks. Any beyond the head go last."""
        return self._in_a_row(np.concatenate([pilots[: self._head], blocks, pilots[self._head :]]))

    def pilot_word(self, pilots: Complex) -> Complex:
        """The head of a piloted frame."""
        return self._in_a_row(pilots[: self._head])

    def _in_a_row(self, blocks: Complex) -> Complex:
        return np.hstack(list(np.pad(blocks, ((0, 0), (0, 0), (0, GUARD)))))

    def radar_train(self, pulse: Complex) -> Complex:
        """As long as the comm buffer where the two may have to share a board."""
        pulses = 64 if self.sliding else self.periods
        return np.tile(np.pad(pulse, ((0, 0), (0, GUARD))), pulses)

    @property
    def _head(self) -> int:
        return -(-(self.sync + 2 * GUARD) // self.period)
