"""The Doppler spectrum of each short coherent processing interval (CPI), and its peaks.

Frequencies are in cycles a pulse. A cell is the resolution, one over the CPI's length.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from hil._dsp.search import energy
from hil._modes.tracked.targets.doppler import CompletedBin, Whitening
from hil._types import Complex, Index, Real

_BLIND_CELLS = 1.7
"""The clutter filter's notch reaches this far from zero Doppler."""
_LENIENCE, _MOST_FALSE = 10, 1.0
"""A track takes many peaks in a row, so a CPI may have more false ones than a list of targets."""
_NEARBY = 4
_MOST_PEAKS = 6
_SIDELOBES = 3.0
"""Over k (k^2 - 1), an amplitude that is safely above a Hann window's k cells from its peak."""
_PEDESTAL = 4.0
"""The sidelobes of an echo in the clutter notch add up from both its sides."""
_LEAST_FILLED = 0.25
_DYNAMIC_RANGE = 1e-11


@dataclass(eq=False)
class Peak:
    """A Doppler bin that holds an echo. `nearby` has the bins around it, in the model's terms.

    The bin lies `at` the step nearest to `frequency`. `error_root` times its adjoint is the
    covariance of a bin. Whoever completes it keeps that in `completed`.
    """

    frequency: float
    at: float
    snr: float
    nearby: Complex
    error_root: Complex
    completed: CompletedBin | None = None

    @property
    def response(self) -> Complex:
        return self.nearby[:, _NEARBY]


class DopplerFilter:
    """A filter bank for CPIs of `length` pulses, over +-`fastest` in steps of `step`."""

    def __init__(self, length: int, fastest: float, false_alarm: float) -> None:
        self.length, self._size = length, fft.next_fast_len(2 * length)
        self.step, self._false_alarm = 1 / self._size, min(_LENIENCE * false_alarm, _MOST_FALSE)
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
            clutter = series[:, span] @ self._clutter_fit(weights).T.astype(complex)
            noise = float(np.sqrt(weights @ self._taper))
            moving = (series[:, span] - clutter @ self._trends).astype(np.complex64)
            moving *= (weights / noise).astype(np.float32)
            spectrum = fft.fft(moving, self._size)[:, self._bins]
            still = clutter[:, 0] * weights.sum() / noise
            power, peaks = _without_phase_noise(spectrum, still), []
            to_terms = whitening.to_terms * (noise / weights.sum())
            for k in self._maxima(power, len(spectrum), energy(still), self._pedestal(weights)):
                at = float(self._bins[k]) * self.step
                if whitening.has_spare_entries:
                    tone = self.weights(whitening, start, at) * (weights.sum() / noise)
                    if whitening.is_stranger(tone @ pulses[span]):
                        continue
                nearby = spectrum.take(range(k - _NEARBY, k + _NEARBY + 1), axis=1, mode="clip")
                frequency = at + (vertex(power, k) - k) * self.step
                peaks.append(Peak(frequency, at, float(power[k]), to_terms @ nearby, to_terms))
            yield start, np.mean(np.abs(spectrum) ** 2, axis=0), peaks

    def weights(self, whitening: Whitening, start: int, frequency: float) -> Complex:
        """What each pulse of a CPI counts for in the bin at that frequency."""
        weights = whitening.disturbance.weights[start : start + self.length] * self._taper
        tone = weights * np.exp(-2j * np.pi * frequency * np.arange(self.length))
        notched: Complex = (tone - self._trends @ tone @ self._clutter_fit(weights)) / weights.sum()
        return notched

    def _clutter_fit(self, weights: Real) -> Real:
        """The weighted least squares that give leakage and clutter, whatever is missing."""
        weighted = self._trends * weights
        return np.linalg.solve(weighted @ self._trends.T, weighted)

    def _pedestal(self, weights: Real) -> Real:
        """The sidelobes that missing pulses give an echo, over its peak, at each distance."""
        smeared = fft.fft(weights / weights.sum() - self._taper / self._taper.sum(), self._size)
        near: Real = ndimage.maximum_filter1d(
            np.abs(smeared[: len(self._bins)]) ** 2, 2 * _NEARBY + 1
        )
        return _PEDESTAL * near

    def _maxima(self, power: Real, terms: int, still: float, pedestal: Real) -> Index:
        """The peaks above a CFAR threshold and all stronger ones' sidelobes, strongest first."""
        level = max(1.0, float(np.median(power) / special.gammainccinv(terms, 0.5)))
        threshold = level * special.gammainccinv(terms, self._false_alarm / len(power))
        inner = power[1:-1]
        high = inner > max(threshold, _DYNAMIC_RANGE * still)
        found = 1 + np.flatnonzero(high & (inner > power[:-2]) & (inner > power[2:]))
        found = found[np.argsort(-power[found])][: 4 * _MOST_PEAKS]
        cells = self._bins[found] * self.step * self.length
        apart = np.abs(cells[:, None] - cells).clip(min=1.7)
        smeared = pedestal[np.abs(found[:, None] - found)]
        sidelobes = power[found] * ((_SIDELOBES / (apart * (apart**2 - 1))) ** 2 + smeared)
        clear = power[found] > np.tril(sidelobes, -1).max(axis=1, initial=0)
        peaks: Index = found[clear & (np.abs(cells) > _BLIND_CELLS)][:_MOST_PEAKS]
        return peaks


def vertex(power: Real, k: int) -> float:
    """The top of the parabola through the levels around bin `k`, at most a bin from it."""
    before, at, after = np.log(power[k - 1 : k + 2] + 1e-300)
    bend = min(before - 2 * at + after, -1e-12)
    return float(k + np.clip((before - after) / (2 * bend), -1, 1))


def _without_phase_noise(spectrum: Complex, still: Complex) -> Real:
    """The power in each bin. The leakage's sidebands lie along it, as strong at -f as at +f."""
    along = np.abs(still.conj() @ spectrum) / (np.linalg.norm(still) + 1e-30)
    across = (np.sum(np.abs(spectrum) ** 2, axis=0) - along**2).clip(min=0)
    power: Real = across + (along - along[::-1]).clip(min=0) ** 2
    return power
