"""The Doppler spectrum of each short coherent processing interval (CPI), and its peaks.

Frequencies are in cycles a pulse. A cell is the resolution, one over the CPI's length.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from hil._modes.tracked.targets.doppler import Whitening
from hil._types import Complex, Index, Real

_BLIND_CELLS = 1.7
"""The clutter filter's notch reaches this far from zero Doppler."""
_FALSE_ALARM = 1e-2
"""For a peak anywhere in a CPI's band. A track takes many in a row."""
_MOST_PEAKS = 6
_SIDELOBES = 3.0
"""Over k (k^2 - 1), an amplitude that is safely above a Hann window's k cells from its peak."""
_LEAST_FILLED = 0.25
_DYNAMIC_RANGE = 1e-11


@dataclass(frozen=True)
class Peak:
    """`response` is in the terms of the model, and `error_var` is the variance of each term."""

    frequency: float
    snr: float
    response: Complex
    error_var: float


class DopplerFilter:
    """For CPIs of `length` pulses. A spectrum covers +-`fastest`, in steps of `step`."""

    def __init__(self, length: int, fastest: float) -> None:
        self.length, self._size = length, fft.next_fast_len(2 * length)
        self.step = 1 / self._size
        reach = min(int(fastest * self._size) + 4, self._size // 2 - 1)
        self._bins = np.arange(-reach, reach + 1)
        self._taper = np.hanning(length + 2)[1:-1]
        self._trends = np.vander(np.linspace(-1, 1, length), 2, increasing=True).T

    def spectra(
        self, pulses: Complex, whitening: Whitening, starts: Sequence[int]
    ) -> Iterator[tuple[int, Real, list[Peak]]]:
        """Each CPI's start in (n, entries) pulses, its power over the noise's, and its peaks."""
        series, every = whitening.whitener @ pulses.T, whitening.disturbance.weights
        for start in starts:
            span = slice(start, start + self.length)
            weights = every[span] * self._taper
            if (weights > 0) @ self._taper < _LEAST_FILLED * self._taper.sum():
                continue
            # Weighted least squares take out leakage and clutter, whatever pulses are missing.
            weighted = self._trends * weights
            fit = np.linalg.solve(weighted @ self._trends.T, weighted)
            clutter = series[:, span] @ fit.T
            noise = float(np.sqrt(weights @ self._taper))
            moving = (series[:, span] - clutter @ self._trends) * (weights / noise)
            spectrum = fft.fft(moving.astype(np.complex64), self._size)[:, self._bins]
            still = clutter[:, 0] * weights.sum() / noise
            power, peaks = _without_phase_noise(spectrum, still), []
            for k in self._maxima(power, len(spectrum), float(np.vdot(still, still).real)):
                before, at, after = np.log(power[k - 1 : k + 2] + 1e-30)
                shift = (before - after) / (2 * (before - 2 * at + after))
                frequency = float(self._bins[k] + shift) * self.step
                scale = noise / weights.sum()
                if whitening.has_spare_entries:
                    tone = weights * np.exp(-2j * np.pi * frequency * np.arange(self.length))
                    tone = (tone - self._trends @ tone @ fit) / noise
                    if whitening.is_stranger(tone @ pulses[span]):
                        continue
                response = whitening.to_terms @ spectrum[:, k] * scale
                error_var = whitening.error_var * scale**2
                peaks.append(Peak(frequency, float(power[k]), response, error_var))
            yield start, np.mean(np.abs(spectrum) ** 2, axis=0), peaks

    def _maxima(self, power: Real, terms: int, still: float) -> Index:
        """By falling power: those above a CFAR threshold and every stronger one's sidelobes."""
        level = max(1.0, float(np.median(power) / special.gammainccinv(terms, 0.5)))
        threshold = level * special.gammainccinv(terms, _FALSE_ALARM / len(power))
        inner = power[1:-1]
        high = inner > max(threshold, _DYNAMIC_RANGE * still)
        found = 1 + np.flatnonzero(high & (inner > power[:-2]) & (inner > power[2:]))
        found = found[np.argsort(-power[found])][: 4 * _MOST_PEAKS]
        cells = self._bins[found] * self.step * self.length
        apart = np.abs(cells[:, None] - cells).clip(min=1.7)
        sidelobes = power[found] * (_SIDELOBES / (apart * (apart**2 - 1))) ** 2
        clear = power[found] > np.tril(sidelobes, -1).max(axis=1, initial=0)
        peaks: Index = found[clear & (np.abs(cells) > _BLIND_CELLS)][:_MOST_PEAKS]
        return peaks


def _without_phase_noise(spectrum: Complex, still: Complex) -> Real:
    """The power in each bin. The leakage's sidebands lie along it, as strong at -f as at +f."""
    along = np.abs(still.conj() @ spectrum) / (np.linalg.norm(still) + 1e-30)
    across = (np.sum(np.abs(spectrum) ** 2, axis=0) - along**2).clip(min=0)
    power: Real = across + (along - along[::-1]).clip(min=0) ** 2
    return power
