"""Comm RX's stream, cut into the radar's pulses and with the radar cancelled."""

from functools import lru_cache

import numpy as np

from hil._dsp.pulse import EDGE, RATE, Stream, phasors, unwrapped
from hil._dsp.sounding import clock_error
from hil._modes.tracked.dsp.pulses import FEWEST, PulseCutter, PulseTrain, mean_pulse, pulse_shapes
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Mask, Real

_MEMORY = 8
"""Blocks over which comm RX averages what multipath, ripple and compression add to the pulse."""
_ORDER, _PULSES_A_TERM = 5, 16
"""G1 is a polynomial in time within a block, which follows a path of up to 20 Hz."""
_WALK = 1e-4
"""The phase variance that two oscillators are taken to gather in a pulse."""
_MOST_SMOOTHING = 20


@lru_cache(maxsize=4)
def _legendre(count: int) -> Real:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ORDER).astype(np.float32)


class OtherPulses(PulseCutter):
    """Comm RX's canceller: it takes the radar's clock and phase, and subtracts what repeats.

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
        """When a pulse begins. The rotation between pulses gives the CFO, modulo their rate."""
        period = self._layout.period
        points, flagged_pulses = self._folded(stream, flagged, length, EDGE)
        pairs = np.flatnonzero(~flagged_pulses[1:] & ~flagged_pulses[:-1])
        if len(pairs) < FEWEST:
            return None
        cfo = np.angle(np.vdot(points[:, pairs], points[:, pairs + 1])) / (2 * np.pi * period)
        times = np.arange(points[0].size).reshape(len(flagged_pulses), -1) / RATE
        points *= phasors(-cfo * times)
        mean = mean_pulse(points, ~flagged_pulses & (np.cumsum(~flagged_pulses) <= 2 * FEWEST))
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
    """The stand-in where the radar spares comm RX. It keeps the sounded CFO, and any start."""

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
