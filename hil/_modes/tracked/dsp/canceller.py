"""Comm RX's stream, cut into the radar's pulses and with the radar cancelled.

The link's own signal is noise to all of this, and may be far the louder. Whatever is fitted to it
by mistake is taken from the link, so each estimate is trusted only as far as it stands out.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from hil._dsp.pulse import EDGE, RATE, Stream, phasors, unwrapped
from hil._dsp.search import energy
from hil._dsp.sounding import clock_error
from hil._modes.tracked.dsp.pulses import FEWEST, PulseCutter, mean_pulse, pulse_shapes
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Mask, Real

_MEMORY = 8
"""Blocks over which comm RX averages what multipath, ripple and compression add to the pulse."""
_ORDER, _PULSES_A_TERM = 5, 16
"""G1 is a polynomial in time within a block, which follows a path of up to 20 Hz."""
_WALK = 1e-4
"""The phase variance that two oscillators are taken to gather in a pulse."""
_FAINT = 0.1
"""From this phase variance of one pulse on, only a sum over the block gives the radar's CFO."""
_FOLLOWED, _TIMED, _WELL_TIMED = 25.0, 300.0, 1000.0
"""The radar's SNR in a block from which its phase counts, then its timing, and half of that."""
_FOUND = 5.0
"""Standard deviations by which a line must stand out for a search to take it for the radar."""
_NO_TONE = 0.8
"""The pulse must explain this share of what a tone would, even if it is one but for its guard."""
_BY_CHANCE = 1.5
"""A fit is believed beyond this times what noise gives it."""


@lru_cache(maxsize=4)
def _legendre(count: int) -> Real:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, count), _ORDER).astype(np.float32)


def _proven(found: Real, noise: Real) -> Real:
    """The share of a fit to keep, from its energy and from that which noise would give it."""
    return np.asarray(np.maximum(0, 1 - _BY_CHANCE * noise / np.maximum(found, 1e-30)))


def _line(series: Complex) -> tuple[float, Real]:
    """The strongest frequency along the last axis in radians a step, and the power spectrum."""
    size = fft.next_fast_len(4 * series.shape[-1])
    lines = (np.abs(fft.fft(series, size)) ** 2).reshape(-1, size).sum(axis=0)
    return 2 * np.pi * float(fft.fftfreq(size)[lines.argmax()]), lines


class RadarCanceller(PulseCutter):
    """Comm RX's canceller: it takes the radar's clock and phase, and subtracts what repeats.

    That needs no model of taps, ripple or compression. The part that a flat channel and a delay
    explain is followed within each block. The rest changes far more slowly, and is averaged.

    Under a radar that is too faint to follow, it coasts on the last CFO and subtracts nothing.
    `template` is the pulse as it arrives, (channels, period * RATE). While the pulses are
    `anchored`, they begin where the radar's do.
    """

    def __init__(
        self,
        layout: Layout,
        pulse: Complex,
        sounded: Complex,
        carrier: float,
        offset: float,
        retune: float = 0.0,
    ) -> None:
        """G1 was `sounded` at a CFO of `offset`. The radar's LO is set `retune` above this one."""
        super().__init__(layout, pulse)
        self._carrier, self._set_apart = carrier, retune
        self._retune(offset)
        rows = np.vstack([pulse_shapes(self._pulse, layout.period, t) for t in (-0.01, 0.01)])
        self._flat = np.linalg.qr(rows.conj().T)[0].astype(np.complex64)
        self.template: Complex = sounded @ pulse_shapes(pulse, layout.period)
        self.anchored = self._following = self._elsewhere = False
        self._cfo = self._phase = self._snr = 0.0

    def _retune(self, offset: float) -> None:
        self._offset = offset
        self._spacing = 1 / (1 + clock_error(offset - self._set_apart, self._carrier))

    def _find(self, stream: Stream, flagged: Mask, length: int) -> float | None:
        points, flagged_pulses = self._folded(stream, flagged, length, EDGE)
        if (~flagged_pulses[1:] & ~flagged_pulses[:-1]).sum() < FEWEST:
            return None
        found, self._following = self._search(points, ~flagged_pulses), False
        self.anchored = found is not None
        if found is None:
            return EDGE
        start, cfo, self.template = found
        self._retune(self._offset + cfo)
        return EDGE + start % self._layout.period

    def _search(self, points: Complex, clean: Mask) -> tuple[float, float, Complex] | None:
        """The radar's start, CFO and flat pulse, if it stands out and is no mere tone.

        The phase rotation between pulses gives the CFO modulo the pulse rate, and S the rest.
        """
        period, pairs = self._layout.period, np.flatnonzero(clean[1:] & clean[:-1])
        product = np.vdot(points[:, pairs], points[:, pairs + 1])
        if abs(product) > energy(points[:, pairs]) / 2:  # Loud, so a cold crystal does no harm.
            rotation, clean = float(np.angle(product)), clean & (np.cumsum(clean) <= 2 * FEWEST)
        else:
            rotation, lines = _line((points[..., ::RATE] * clean[:, None]).mT)
            if lines.max() <= np.median(lines) * (1 + _FOUND / math.sqrt(period)):
                return None
        cfo = rotation / (2 * np.pi * period)
        times = np.arange(points[0].size).reshape(len(clean), -1) / RATE
        mean = mean_pulse(points * phasors(-cfo * times), clean)
        means = {k: mean * phasors(-k / period * times[0]) for k in (0, -1, 1)}
        found = {k: self._timing_offset(each) for k, each in means.items()}
        cycles = max(found, key=lambda k: found[k][1])
        start, explained = found[cycles]
        tone = (np.abs(fft.fft(mean, norm="ortho")) ** 2).sum(axis=0).max() / RATE
        if explained < _NO_TONE * tone:
            return None
        heard = Stream(means[cycles]).symbols(start, self._layout.symbols)
        flat = heard @ self._pulse.conj().T @ pulse_shapes(self._pulse, period)
        return start, cfo + cycles / period, flat

    def _steadied(self, points: Complex, clean: Mask, start: float) -> Complex:
        """Where coasting begins or ends, the link's phase goes on without a step."""
        count, width = points.shape[1:]
        telling, period = clean.sum() >= FEWEST, self._layout.period
        knots = self._radar_phases(points, clean) if telling and self.anchored else None
        self._elsewhere = bool(telling and knots is None and self._search(points, clean))
        carried = self._phase - 2 * np.pi * self._offset * start
        coasted, self._following = not self._following, knots is not None
        # A line from the middle of each pulse to the next.
        middle = self._layout.symbols * RATE // 2
        if knots is None:
            knots = np.full(count + 2, carried)
        elif coasted:
            step = knots[1] - (knots[1] - knots[0]) * middle / width - carried
            knots, self.template = knots - step, self.template * np.exp(1j * step)
        lines = np.stack([knots[:-1] % (2 * np.pi), np.diff(knots)], axis=1).astype(np.float32)
        along = np.stack([np.ones(width), np.arange(width) / width]).astype(np.float32)
        rotated = (lines @ -along).ravel()[width - middle :][: count * width]
        rotation = np.empty(count * width, np.complex64)
        np.cos(rotated, out=rotation.real)
        np.sin(rotated, out=rotation.imag)
        points *= rotation.reshape(count, width)
        self._cfo = (knots[-1] - knots[0]) / (2 * np.pi * (count + 1) * period)
        end = start + self._spacing * period * count
        self._phase = 2 * np.pi * self._offset * end - float(rotated[-1])
        return points

    def _radar_phases(self, points: Complex, clean: Mask) -> Real | None:
        """The radar's phase amid each pulse, and one more at each end. None if too faint."""
        count, numbers = len(clean), np.flatnonzero(clean)
        match = (points @ self.template.conj()[:, :, None]).sum(axis=0)[:, 0] * clean
        cfo = float(np.angle(np.vdot(match[:-1], match[1:])))
        sizes = np.abs(match[numbers])
        scatter = max(len(sizes) * (sizes @ sizes) / max(sizes.sum() ** 2, 1e-300) - 1, 0)
        if not 0 < scatter < _FAINT:
            cfo, lines = _line(match)
            coherent = float(lines.max()) / len(sizes)
            noise = (sizes @ sizes - coherent) / len(sizes)
            if coherent <= _FOLLOWED * noise:
                return None
            scatter = max(noise, 0) / coherent * len(sizes) / 2
        power = float(np.mean(np.abs(points[:, clean, ::RATE]) ** 2))
        self._snr = len(sizes) * energy(self.template) / RATE / power
        # A faint radar's phase is noisier than its walk, and worth averaging.
        reach = min(int(np.sqrt(scatter / _WALK)), (count - 1) // 2)
        match = match * np.exp(-1j * cfo * np.arange(count))
        smooth = np.convolve(match, np.ones(2 * reach + 1), "same")
        pulses = np.arange(-1, count + 1)
        return np.interp(pulses, numbers, unwrapped(np.angle(smooth[numbers]))) + cfo * pulses

    def _lateness(self, mean: Complex) -> float:
        """A radar that cannot be followed may yet stand out elsewhere, as after a gap."""
        snr = self._snr
        if not self._following:
            return math.inf if self._elsewhere else 0.0
        return super()._lateness(mean) * snr / (snr + _WELL_TIMED) if snr > _TIMED else 0.0

    def _without_radar(self, points: Complex, clean: Mask, mean: Complex) -> Complex:
        if not self._following:
            return points
        self._retune(self._offset + self._cfo)
        flat, change, count = self._flat, mean - self.template, int(clean.sum())
        residual = points - mean[:, None]
        steady, moving = self._flat_change(residual @ flat + (change @ flat)[:, None], clean)
        rest = change - change @ flat @ flat.conj().T
        by_chance = RATE * energy(residual[:, clean, ::RATE]) / count**2
        share = max(float(_proven(np.array(energy(rest)), np.array(by_chance))), 1 / _MEMORY)
        self.template = self.template + share * rest + steady @ flat.conj().T
        residual += (mean - self.template).astype(np.complex64)[:, None]
        residual -= moving @ flat.conj().T
        return residual

    def _flat_change(self, amounts: Complex, clean: Mask) -> tuple[Complex, Complex]:
        """The mean, and what moves, of the pulse and its slope in each (channels, pulses, n).

        Each order of the polynomial is shrunk by the share that noise and the link explain.
        """
        slow = _legendre(len(clean))[:, : max(2, clean.sum() // _PULSES_A_TERM)]
        gram = (slow.T * clean) @ slow + 1e-2 * np.eye(slow.shape[1], dtype="f")
        basis = slow @ np.linalg.inv(np.linalg.cholesky(gram)).T
        terms = (basis.T * clean) @ amounts
        noise = np.abs(amounts - basis @ terms)[:, clean] ** 2

        def by_part(powers: Real) -> Real:
            sums: Real = powers.sum(axis=0).reshape(powers.shape[1], 2, -1).sum(axis=2)
            return sums

        in_a_term = by_part(noise).sum(axis=0) / (clean.sum() - slow.shape[1])
        shares = _proven(by_part(np.abs(terms) ** 2), in_a_term)
        shares[0] = np.maximum(shares[0], 1 / _MEMORY)
        terms *= shares.repeat(terms.shape[2] // 2, axis=1)
        return basis[0, 0] * terms[:, 0], basis[:, 1:] @ terms[:, 1:]

    def _pull(self, timing: float) -> float:
        return timing / 2
