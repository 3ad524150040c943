"""Cutting a receiver's stream into the radar's pulses, block by block and across gaps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.frames import capture_symbols
from hil._dsp.outside import flagged_symbols
from hil._dsp.pulse import (
    EDGE,
    INTERMEDIATE,
    RATE,
    Stream,
    Wideband,
    phasors,
    raised_cosine,
    unwrapped,
)
from hil._dsp.sounding import clock_error
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Mask, Real

_FEWEST = 8
"""Pulses free of outside interference, below which a block tells nothing of the radar."""
_MEMORY = 8
"""Blocks over which comm RX averages what multipath, ripple and compression add to the pulse."""
_ORDER, _PULSES_A_TERM = 5, 16
"""G1 is a polynomial in time within a block, which follows a path of up to 20 Hz."""
_WALK = 1e-4
"""The phase variance that two oscillators are taken to gather in a pulse."""
_MOST_SMOOTHING = 20
_STEP = 0.05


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


@lru_cache(maxsize=4)
def _legendre(count: int) -> Real:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ORDER).astype(np.float32)


def _mean(points: Complex, clean: Mask) -> Complex:
    mean: Complex = (clean / max(clean.sum(), 1)).astype(np.complex64) @ points
    return mean


class _Cutter(ABC):
    """What both receivers do: find the pulse, and check in each block that it is still there."""

    def __init__(self, layout: Layout, pulse: Complex) -> None:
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
        return (
            capture.filtered(offset),
            flagged_symbols(capture, abs(offset), length=length),
            length,
        )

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
        clean = ~flagged if (~flagged).sum() >= _FEWEST else np.ones_like(flagged)
        points = self._steadied(points, clean, start)
        mean = _mean(points, clean)
        timing = self._timing_offset(mean)[0] if clean.sum() == (~flagged).sum() else 0.0
        if abs(timing) > 0.5 / oversampling:
            return None
        residual, end = self._without_radar(points, clean, mean), end + self._pull(timing)
        used = int(end - EDGE) * oversampling
        self._tape, self._next = tape[:, used:], end - used / oversampling
        return PulseTrain(
            points, residual, flagged, self._taken - tape.shape[1] + start * oversampling, gap
        )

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


class OwnPulses(_Cutter):
    """At the radar, whose pulse returns after whole samples and a fixed `fraction` of one."""

    def __init__(self, layout: Layout, pulse: Complex, fraction: float) -> None:
        super().__init__(layout, pulse)
        self._fraction = fraction

    def _find(self, stream: Stream, flagged: Mask, length: int) -> float | None:
        points, flagged_pulses = self._folded(stream, flagged, length, EDGE)
        if (~flagged_pulses).sum() < _FEWEST:
            return None
        start = EDGE + self._timing_offset(_mean(points, ~flagged_pulses))[0] % self._layout.period
        oversampling = self._layout.oversampling
        return (round(start * oversampling - self._fraction) + self._fraction) / oversampling

    def _steadied(self, points: Complex, clean: Mask, start: float) -> Complex:
        points *= np.exp(2j * np.pi * INTERMEDIATE * start)
        return points

    def _without_radar(self, points: Complex, clean: Mask, mean: Complex) -> Complex:
        return points - mean[:, None]


class OtherPulses(_Cutter):
    """At comm RX, which moves onto the radar's clock and phase, and subtracts what repeats.

    That needs no model of taps, ripple or compression. A mean over pulses holds a little of the
    link's own signal, so only the part of it that a flat channel and a delay explain is taken anew
    in each block. The rest changes far more slowly, and is averaged.
    """

    def __init__(
        self, layout: Layout, pulse: Complex, carrier: float, offset: float, retune: float = 0.0
    ) -> None:
        """The radar's LO is set `retune` above this radio's."""
        super().__init__(layout, pulse)
        self._carrier, self._set_apart, self._blocks = carrier, retune, 0
        self._retune(offset)
        rows = np.vstack([pulse_shapes(self._pulse, layout.period, t) for t in (-0.01, 0.01)])
        self._flat = np.linalg.qr(rows.conj().T)[0].astype(np.complex64)
        self._cfo = 0.0
        self.template: Complex | None = None
        """The radar's pulse as it arrives: (channels, period * RATE)."""

    def _retune(self, offset: float) -> None:
        self._offset = offset
        self._spacing = 1 / (1 + clock_error(offset - self._set_apart, self._carrier))

    def _find(self, stream: Stream, flagged: Mask, length: int) -> float | None:
        """The phase rotation between pulses gives the CFO, modulo the pulse rate."""
        period = self._layout.period
        points, flagged_pulses = self._folded(stream, flagged, length, EDGE)
        pairs = np.flatnonzero(~flagged_pulses[1:] & ~flagged_pulses[:-1])
        if len(pairs) < _FEWEST:
            return None
        cfo = np.angle(np.vdot(points[:, pairs], points[:, pairs + 1])) / (2 * np.pi * period)
        times = np.arange(points[0].size).reshape(len(flagged_pulses), -1) / RATE
        points *= phasors(-cfo * times)
        mean = _mean(points, ~flagged_pulses & (np.cumsum(~flagged_pulses) <= 2 * _FEWEST))
        found = {k: self._timing_offset(mean * phasors(-k / period * times[0])) for k in (0, -1, 1)}
        cycles = max(found, key=lambda k: found[k][1])
        self._retune(self._offset + float(cfo) + cycles / period)
        self.template, self._blocks = None, 0
        return EDGE + found[cycles][0] % period

    def _steadied(self, points: Complex, clean: Mask, start: float) -> Complex:
        count, width = points.shape[1:]
        numbers, like = np.flatnonzero(clean), self.template
        if like is None:
            like = points[:, numbers[len(numbers) // 2 :][:4]].mean(axis=1)
        match = (points @ like.conj()[:, :, None]).sum(axis=0)[:, 0] * clean
        cfo = float(np.angle(np.vdot(match[:-1], match[1:])))
        match = match * np.exp(-1j * cfo * np.arange(count))
        # A faint radar's phase is noisier than its walk, and worth averaging.
        sizes = np.abs(match[numbers])
        scatter = max(len(sizes) * (sizes @ sizes) / max(sizes.sum() ** 2, 1e-300) - 1, 0)
        reach = min(_MOST_SMOOTHING, int(np.sqrt(scatter / _WALK)), (count - 1) // 2)
        smooth = np.convolve(match, np.ones(2 * reach + 1), "same")
        phases = unwrapped(np.angle(smooth[numbers]))
        # A line from the middle of each pulse to the next.
        middle, pulses = self._layout.symbols * RATE // 2, np.arange(-1, count + 1)
        knots = np.interp(pulses, numbers, phases) + cfo * pulses
        lines = np.stack([knots[:-1] % (2 * np.pi), np.diff(knots)], axis=1).astype(np.float32)
        along = np.stack([np.ones(width), np.arange(width) / width]).astype(np.float32)
        rotated = (lines @ -along).ravel()[width - middle :][: count * width]
        rotation = np.empty(count * width, np.complex64)
        np.cos(rotated, out=rotation.real)
        np.sin(rotated, out=rotation.imag)
        points *= rotation.reshape(count, width)
        self._cfo = (knots[-1] - knots[0]) / (2 * np.pi * (count + 1) * self._layout.period)
        return points

    def _without_radar(self, points: Complex, clean: Mask, mean: Complex) -> Complex:
        self._blocks += 1
        change = mean if self.template is None else mean - self.template
        flat = change @ self._flat @ self._flat.conj().T
        self.template = mean - (change - flat) * (1 - 1 / min(self._blocks, _MEMORY))
        residual = points - self.template[:, None]
        slow = _legendre(len(clean))[:, : max(2, clean.sum() // _PULSES_A_TERM)]
        weighted = slow.T * clean
        fitting = np.linalg.solve(
            weighted @ slow + 1e-2 * np.eye(len(weighted), dtype="f"), weighted
        )
        moving = (fitting @ (residual @ self._flat)) @ self._flat.conj().T
        residual -= slow.astype(np.complex64) @ moving
        self._retune(self._offset + self._cfo)
        return residual

    def _pull(self, timing: float) -> float:
        return timing / 2


class UnheardPulses(OtherPulses):
    """At a comm RX that the radar's waveforms spare. It keeps the sounded CFO, and any start."""

    def take(self, samples: Complex) -> PulseTrain | None:
        self._tape_start = (self._taken - self._tape.shape[1]) / self._layout.oversampling
        return super().take(samples)

    def _find(self, stream: Stream, flagged: Mask, length: int) -> float | None:
        return EDGE

    def _timing_offset(self, mean: Complex) -> tuple[float, float]:
        return 0.0, 0.0

    def _steadied(self, points: Complex, clean: Mask, start: float) -> Complex:
        points *= np.exp(-2j * np.pi * self._offset * self._tape_start)
        return points
