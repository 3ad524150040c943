"""Cutting a receiver's stream into the radar's pulses, block by block and across gaps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.delay import holes
from hil._dsp.frames import capture_symbols
from hil._dsp.outside import flagged_symbols
from hil._dsp.pulse import (
    EDGE,
    INTERMEDIATE,
    RATE,
    Stream,
    Wideband,
    raised_cosine,
)
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Mask

FEWEST = 8
"""Pulses free of outside interference, below which a block tells nothing of the radar."""
_STEP = 0.05
_WATCHED = 3
"""A packet reaches all of a stack's channels, so it is looked for in this many."""


@dataclass(frozen=True)
class PulseTrain:
    """The whole pulses of one block, as (channels, pulses, period * RATE) points.

    `residual` is without the radar, and `flagged` marks the pulses that outside interference met.
    The first began at `sample` of the stream. With `gap`, samples were lost just before it.
    """

    points: Complex
    residual: Complex
    flagged: Mask
    sample: float
    gap: bool


def pulse_shapes(pulse: Complex, period: int, timing: float = 0.0) -> Complex:
    """One period of each antenna's pulse after the matched filter: (antennas, period * RATE)."""
    lags = np.arange(period * RATE) / RATE - timing
    train = np.zeros((len(pulse), period * RATE), complex)
    train[:, : pulse.shape[1] * RATE : RATE] = pulse
    shape = raised_cosine(lags) + raised_cosine(lags - period)
    return fft.ifft(fft.fft(train) * fft.fft(shape))


def mean_pulse(points: Complex, clean: Mask) -> Complex:
    mean: Complex = (clean / max(clean.sum(), 1)).astype(np.complex64) @ points
    return mean


class PulseCutter(ABC):
    """What both receivers do: find the pulse, and check in each block that it is still there."""

    def __init__(self, layout: Layout, pulse: Complex, patched: bool = False) -> None:
        """A `patched` stream has zeros for what one of its boards lost, and those are flagged."""
        self._patched = patched
        self._layout, self._pulse = layout, search.orthonormal_rows(pulse)[0]
        self._tape = np.zeros((0, 0), np.complex64)
        self._taken = 0
        self._next: float | None = None
        self._offset, self._spacing = 0.0, 1.0

    def take(self, samples: Complex) -> PulseTrain | None:
        """The pulses that end in this block. None while the radar's pulse has not been found."""
        self._taken += samples.shape[1]
        if self._next is not None:
            heard = self._cut(np.hstack([self._tape, samples]), self._next, gap=False)
            if heard is not None:
                return heard
        self._next = None
        start = self._find(*self._filtered(samples))
        return None if start is None else self._cut(samples, start, gap=True)

    def _filtered(self, tape: Complex) -> tuple[Stream, Mask, int]:
        oversampling = self._layout.oversampling
        length = tape.shape[1] // oversampling
        size = capture_symbols(self._layout.length + self._layout.period) * oversampling
        padded = np.empty((len(tape), max(size, length * oversampling)), np.complex64)
        padded[:, tape.shape[1] :] = 0
        np.subtract(tape, tape.mean(axis=1, keepdims=True), out=padded[:, : tape.shape[1]])
        capture = Wideband(padded, oversampling)
        self._offset = offset = round(self._offset * capture.length) / capture.length  # On a bin.
        every = -(-len(tape) // _WATCHED) if self._patched else 1
        flagged = flagged_symbols(capture, abs(offset), length=length, every=every)
        if self._patched:
            flagged |= holes(tape, oversampling)[:, :length].any(axis=0)
        return capture.filtered(offset), flagged, length

    def _folded(
        self, stream: Stream, flagged: Mask, length: int, start: float
    ) -> tuple[Complex, Mask]:
        period, spacing = self._layout.period, self._spacing
        count = int((length - EDGE - start) / spacing) // period
        points = stream.along(start, spacing, count * period * RATE)
        edges = np.rint(start + spacing * period * np.arange(count + 1)).astype(int)
        flagged_pulses = np.logical_or.reduceat(flagged[: edges[-1]], edges[:-1])
        return points.reshape(len(points), count, -1), flagged_pulses

    def _cut(self, tape: Complex, start: float, gap: bool) -> PulseTrain | None:
        layout, oversampling = self._layout, self._layout.oversampling
        points, flagged = self._folded(*self._filtered(tape), start)
        end = start + self._spacing * layout.period * len(flagged)
        clean, telling = ~flagged, (~flagged).sum() >= FEWEST
        points = self._steadied(points, clean, start)
        mean = mean_pulse(points, clean | ~telling)
        timing = self._lateness(mean) if telling else 0.0
        if abs(timing) > 0.5 / oversampling:
            return None
        residual, end = self._without_radar(points, clean, mean), end + self._pull(timing)
        used = int(end - EDGE) * oversampling
        self._tape, self._next = tape[:, used:], end - used / oversampling
        return PulseTrain(
            points, residual, flagged, self._taken - tape.shape[1] + start * oversampling, gap
        )

    def _lateness(self, mean: Complex) -> float:
        """How late a block's pulses are, in symbols. From half a sample they are sought anew."""
        return self._timing_offset(mean)[0]

    def _timing_offset(self, mean: Complex) -> tuple[float, float]:
        """Where the pulse begins in a mean period, and how much of that period it explains."""
        folded, period = Stream(mean), self._layout.period
        times = search.find_time(folded, self._pulse, 0, period) + _STEP * np.arange(-10, 11)
        found = folded.symbols(times, self._layout.symbols)
        explained = (np.abs(found @ self._pulse.conj().T) ** 2).sum(axis=(0, 2))
        best = 1 + int(explained[1:-1].argmax())
        below, top, above = explained[best - 1 : best + 2]
        timing = times[best] + _STEP * (above - below) / max(2 * (2 * top - below - above), 1e-300)
        return float((timing + period / 2) % period - period / 2), float(top)

    @abstractmethod
    def _find(self, stream: Stream, flagged: Mask, length: int) -> float | None:
        """When the first whole pulse of a block begins, knowing nothing of earlier blocks."""

    @abstractmethod
    def _steadied(self, points: Complex, clean: Mask, start: float) -> Complex:
        """The pulses with the phase that they had in earlier blocks."""

    @abstractmethod
    def _without_radar(self, points: Complex, clean: Mask, mean: Complex) -> Complex:
        """Called once for each block that is accepted."""

    def _pull(self, timing: float) -> float:
        """How far to move the next block's pulses, if this block's were `timing`."""
        return 0.0


class OwnPulses(PulseCutter):
    """The radar's own pulses, which return after whole samples and a fixed `fraction` of one."""

    def __init__(
        self, layout: Layout, pulse: Complex, fraction: float, patched: bool = False
    ) -> None:
        super().__init__(layout, pulse, patched)
        self._fraction = fraction
        self._last_mean: Complex | None = None

    def _lateness(self, mean: Complex) -> float:
        """How late the pulses are. A stack places each block, so only a restart moves them."""
        last, self._last_mean = self._last_mean, mean
        if self._patched and last is not None:
            unmoved = (
                1 - 0.4 / self._layout.oversampling**2
            )  # A sample's slip costs four times that.
            if abs(np.vdot(last, mean)) > unmoved * np.linalg.norm(last) * np.linalg.norm(mean):
                return 0.0
        return super()._lateness(mean)

    def _find(self, stream: Stream, flagged: Mask, length: int) -> float | None:
        points, flagged_pulses = self._folded(stream, flagged, length, EDGE)
        if (~flagged_pulses).sum() < FEWEST:
            return None
        start = (
            EDGE + self._timing_offset(mean_pulse(points, ~flagged_pulses))[0] % self._layout.period
        )
        oversampling = self._layout.oversampling
        return (round(start * oversampling - self._fraction) + self._fraction) / oversampling

    def _steadied(self, points: Complex, clean: Mask, start: float) -> Complex:
        points *= np.exp(2j * np.pi * INTERMEDIATE * start)
        return points

    def _without_radar(self, points: Complex, clean: Mask, mean: Complex) -> Complex:
        return points - mean[:, None]
