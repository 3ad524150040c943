"""Following a comm TX on several boards at the radar: each by itself, and then all as one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from hil._dsp.pulse import RATE, Stream
from hil._modes.tracked.dsp.channel import FollowedChannel
from hil._modes.tracked.dsp.frame_sync import Arrival, ExpectedFrame, FrameFollower
from hil._modes.tracked.dsp.pilots import PilotFit
from hil._modes.tracked.dsp.pulses import PulseTrain
from hil._modes.tracked.layout import PILOT_SPACING, Layout
from hil._types import Complex, Real

_GUESSES = 3
"""Peaks that are tried, since another board's marker may resemble this one's by chance."""
_MOVED, _VANISHED = 0.5, 0.7
"""The change of a board's gain that shows a slip. One sample's turns it by 72 degrees in a symbol
of five. Without a recent frame to compare with, only its size counts."""
_SURE = 4.0


class BoardFollower(FrameFollower):
    """The frames that one board sends on its `antennas` while it is out of step."""

    def __init__(
        self,
        layout: Layout,
        channel: Complex,
        antennas: slice,
        delay: float,
        tones: bool,
        echoes: Stream | None,
    ) -> None:
        super().__init__(layout, FollowedChannel(channel[:, antennas], 0.0), delay, tones, echoes)
        self._antennas = antennas

    def _follows(self, frame: ExpectedFrame) -> bool:
        return not frame.compensated

    def _pilots(self, number: int) -> Complex:
        return super()._pilots(number)[:, self._antennas]

    def _starts(self, points: Complex, expected: Complex) -> list[tuple[float, float]]:
        """Where a frame may start, by its marker: pilots may overlap, so energy does not tell."""
        layout, spacing = self._layout, 2 * PILOT_SPACING * self._layout.period
        marker = expected[0, :, layout.numbered : layout.symbols]
        heard = (points[..., :: RATE // 2] * ~self._flagged[:, None]).reshape(len(points), -1)
        size, width = fft.next_fast_len(heard.shape[1]), 2 * marker.shape[1]
        spread = np.zeros((len(marker), width), np.complex64)
        spread[:, ::2] = marker
        match = fft.ifft((fft.fft(heard, size) * fft.fft(spread, size).conj()).sum(axis=0))
        power = ndimage.uniform_filter1d(
            (np.abs(heard) ** 2).sum(axis=0), width, origin=-width // 2
        )
        shares = np.abs(match[: len(power)]) ** 2 / np.maximum(power, np.median(power) + 1e-30)
        folded = np.bincount(np.arange(len(shares)) % spacing, shares)
        peaks = np.flatnonzero(folded == ndimage.maximum_filter1d(folded, 5, mode="wrap"))
        best = peaks[np.argsort(-folded[peaks])[:_GUESSES]]
        return [(peak / 2 - layout.numbered, 0.0) for peak in best.tolist()]


class StackFollower(FrameFollower):
    """The radar's follower of all of comm TX's boards.

    A frame out of step arrives once every board's part has, with the latest board's timing.
    """

    def announce(self, number: int, frame: ExpectedFrame) -> None:
        for board in self._boards:
            board.announce(number, frame)
        if not self._apart:
            super().announce(number, frame)

    def restart(self) -> None:
        super().restart()
        same = self._delay, self._tones, self._echoes
        self._boards = [
            BoardFollower(self._layout, self.channel.latest, antennas, *same)
            for antennas in self._layout.boards
        ]
        self._parts: defaultdict[int, dict[int, tuple[float, Arrival]]] = defaultdict(dict)
        self._apart = False

    def take(self, heard: PulseTrain) -> Iterator[Arrival]:
        for k, board in enumerate(self._boards):
            for arrival in board.take(heard):
                time = arrival.timing - (board.shift or 0) * self._layout.period
                self._parts[arrival.number][k] = time, arrival
        for number in sorted(
            k for k, some in self._parts.items() if len(some) == len(self._boards)
        ):
            times, parts = zip(
                *(part for _, part in sorted(self._parts.pop(number).items())), strict=True
            )
            latest = int(np.argmax(times))
            yield replace(parts[latest], earlier=tuple(times[latest] - time for time in times))
        for arrival in super().take(heard):
            self._boards = []
            self._parts.clear()
            if arrival.slipped:  # What follows would spoil G2, until comm TX has begun anew.
                self._announced.clear()
                self._apart = True
            yield arrival

    def _slipped(self, fit: PilotFit, held: bool) -> bool:
        gains, errors = board_gains(fit, self.channel.latest, self._layout.boards)
        gains = gains if held else np.abs(gains)
        limit = (_MOVED if held else _VANISHED) * max(1.0, float(np.abs(gains).max()))
        return bool((np.abs(np.subtract.outer(gains, gains)) > limit + _SURE * errors).any())


def board_gains(fit: PilotFit, channel: Complex, boards: tuple[slice, ...]) -> tuple[Complex, Real]:
    """What each board's columns of `channel` must be multiplied by to fit a frame's pilots.

    With them comes the standard error of the difference of each two.
    """
    firsts = [antennas.start for antennas in boards]
    products = (channel.conj().T @ channel) * fit.gram.T
    inverse = np.linalg.pinv(np.add.reduceat(np.add.reduceat(products, firsts), firsts, axis=1))
    matches: Complex = np.add.reduceat((channel.conj() * fit.cross).sum(axis=0), firsts)
    gains = np.asarray(inverse @ matches, np.complex128)
    own = inverse.diagonal().real
    return gains, np.sqrt(fit.noise_var * np.abs(np.add.outer(own, own) - 2 * inverse.real))
