"""What lies where in each cyclic buffer, and how long a capture of it must be.

Sounding:   | sync word | pilots | silence |
Radar:      | S, guard | S, guard | ...
Comm:       | head | block, guard | block, guard | ...

With shared clocks a comm block repeats at the radar's period. The head is a sync word until the
two are locked, and then pilot blocks, which go through the design like the rest. With free clocks
the head is always a sync word, and a block's period is 1/20 symbol longer, a sliding delay: every
delay between the two comes by once in the buffer.

Only the blocks go at the link's own symbol rate. Pilots and sync words go at the radar's.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from hil._dsp import sequences
from hil._dsp.pulse import EDGE, band, root_raised_cosine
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
    """A sync word and pilots, each (antennas, n), at the power they are sent with."""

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

    def of_board(self, rows: slice) -> "SoundingFrame":
        """One board's part, whose sync word is twice as long, to stand out from the others."""
        return SoundingFrame(*np.hsplit(self.known[rows], [2 * self.sync.shape[1]]))

    def train(self) -> Complex:
        known = self.known
        return np.pad(known, ((0, 0), (0, self.length - known.shape[1])))


@dataclass(frozen=True)
class BurstFrame:
    """The radar's and the comm transmitter's buffers in a burst. Lengths are in symbols.

    A `piloted` frame has pilot blocks in its head once it is locked. The two systems' symbol rates
    are `radar_rate` and `comm_rate` in the unit of time.
    """

    symbols: int
    sync: int
    blocks: int
    rounds: int
    sliding: bool
    piloted: bool = False
    comm_rate: float = 1.0
    radar_rate: float = 1.0

    def finer(self, factor: int) -> "BurstFrame":
        """The same frame, with time counted in steps so many times shorter."""
        return replace(
            self,
            symbols=self.symbols * factor,
            sync=self.sync * factor,
            comm_rate=self.comm_rate / factor,
            radar_rate=self.radar_rate / factor,
        )

    @property
    def brief(self) -> "BurstFrame":
        """The same buffers with a shorter capture, which is enough for timing."""
        return replace(self, rounds=min(self.rounds, 3))

    @property
    def period(self) -> int:
        return self.symbols + self._guard

    @property
    def ticks(self) -> int:
        return SLIDING_STEPS if self.sliding else 1

    @property
    def block_ticks(self) -> int:
        """Ticks in a symbol, such that each comm symbol of a piloted frame falls on one."""
        return Fraction(self.comm_rate).limit_denominator(1000).numerator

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
        """A buffer with `periods - blocks` pilot blocks. Any beyond the head go last."""
        return self._in_a_row(np.concatenate([pilots[: self._head], blocks, pilots[self._head :]]))

    def pilot_word(self, pilots: Complex, filter_rate: float = 1.0) -> Complex:
        """The head of a piloted frame at whole times, behind the filter for this symbol rate."""
        head = self._in_a_row(pilots[: self._head])
        if self.comm_rate == filter_rate == 1:
            return head
        length = self._head * self.period
        bins, response = band(2 * length, self.comm_rate)
        response = response * root_raised_cosine(bins / (2 * length * filter_rate)) / self.comm_rate
        shaped = fft(head, 2 * head.shape[1]).take(bins, axis=1, mode="wrap") * response
        aliased = np.zeros((2 * length, len(head)), complex)
        np.add.at(aliased, bins % (2 * length), shaped.T)
        word: Complex = ifft(aliased.T)[:, :length]
        return word

    def _in_a_row(self, blocks: Complex) -> Complex:
        ticks, (count, antennas, symbols) = self.block_ticks, blocks.shape
        train = np.zeros((antennas, count, self.period * ticks), blocks.dtype)
        train[..., round(ticks / self.comm_rate) * np.arange(symbols)] = blocks.swapaxes(0, 1)
        return train.reshape(antennas, -1)

    @property
    def radar_pulses(self) -> int:
        """The pulses in the radar's buffer. If it may share a board, it matches comm's."""
        return 64 if self.sliding else self.periods

    @property
    def _guard(self) -> int:
        return round(GUARD / self.radar_rate)

    @property
    def _head(self) -> int:
        return -(-(self.sync + 2 * self._guard) // self.period)
