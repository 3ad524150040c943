"""A link that is sampled in time and frequency, made continuous in both."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft, special

from sim_backend._draws import Complex, Real, delayed

_HALF = 16
_PHASES = 4096
"""The kernel in time spans 2 * _HALF samples. It is flat to 0.42 of their rate, within -70 dB."""
_CHORD_ERROR = 0.01
"""The rms error of a straight line over `straight_s`, against the part of the link that moves."""
_LEAST_MOVING = 1e-5
"""That part counts as at least this share of the power, so that rounding errors cost no time."""
_MOST_INSTANTS = 256
"""Of a long series, so many are enough to fit the window of delays."""


class InterpolatedLink:
    """A link between its samples: `gains` of (time, frequency, rx, tx), every `step_s`, repeating.

    They become taps of a delay line, each a band-limited function of time.
    """

    def __init__(self, gains: Complex, step_s: float, offsets_hz: Real) -> None:
        gains = gains if (gains != gains[0]).any() else gains[:1]
        self._shape, self._step_s, self._count = gains.shape[2:], step_s, len(gains)
        spectra = np.moveaxis(gains.reshape(len(gains), len(offsets_hz), -1), 1, -1)
        some = spectra[:: 1 + len(gains) // _MOST_INSTANTS].astype(complex)
        self._delays_s, fit = _delay_line(some, offsets_hz)
        self.memory_s = float(np.abs(self._delays_s).max())
        mean = spectra.mean(axis=0, dtype=complex)
        self.straight_s = _straight_s(spectra, step_s) if len(gains) > 1 else math.inf
        self._mean: Complex = (mean @ fit).astype(np.complex64)
        rows = np.arange(1 - _HALF, len(gains) + _HALF) % len(gains)
        wrapped = np.empty((len(rows), self._mean.size), np.complex64)
        for first in range(0, len(rows), _HALF):  # In pieces, as a long walk fills the memory.
            moving = spectra[rows[first : first + _HALF]] - mean
            taps = moving.reshape(-1, len(fit)) @ fit
            wrapped[first : first + _HALF] = taps.reshape(len(moving), -1)
        self._rails = wrapped.view(np.float32)

    def over(self, offsets_hz: Real) -> Callable[[float], Complex]:
        """(rx, tx, frequencies) as a function of time."""
        turns = delayed(self._delays_s, offsets_hz)
        return lambda time_s: (self._taps(time_s) @ turns).reshape(*self._shape, -1)

    def _taps(self, time_s: float) -> Complex:
        if self._count == 1:
            return self._mean
        whole, phase = divmod(round(time_s / self._step_s * _PHASES), _PHASES)
        first = whole % self._count
        rails = _kernel()[phase] @ self._rails[first : first + 2 * _HALF]
        taps: Complex = self._mean + rails.view(np.complex64).reshape(self._mean.shape)
        return taps


@cache
def _kernel() -> Real:
    """A sinc under a Kaiser window, for each fraction of a sample."""
    lags = np.arange(1 - _HALF, _HALF + 1) - np.arange(_PHASES)[:, None] / _PHASES
    window = special.i0(8 * np.sqrt(1 - (lags / _HALF) ** 2)) / special.i0(8)
    kernel: Real = (np.sinc(lags) * window).astype(np.float32)
    return kernel


def _straight_s(spectra: Complex, step_s: float) -> float:
    """A chord of length T misses a curve x by |x''| T^2 / sqrt(120), rms."""
    middle = spectra[..., spectra.shape[2] // 2].astype(complex)
    power = (np.abs(fft.fft(middle, axis=0, overwrite_x=True)) ** 2).sum(axis=1)
    power[0] *= _LEAST_MOVING
    bend = power @ (2 * np.pi * fft.fftfreq(len(power), step_s)) ** 4
    return math.sqrt(_CHORD_ERROR * math.sqrt(120 * power.sum() / bend)) if bend else step_s


def _delay_line(spectra: Complex, offsets_hz: Real) -> tuple[Real, Complex]:
    """Delays, and the (frequencies, delays) matrix that takes a response to its LMMSE taps.

    The prior is a uniform power delay profile about the mean delay. Its width, and the noise in
    the samples, are those of the greatest likelihood.
    """
    count = len(offsets_hz)
    rows = spectra.reshape(-1, count)
    if count == 1 or not rows.any():
        return np.zeros(1), np.full((count, 1), 1 / count, complex)
    covariance = rows.T @ rows.conj()
    steps_hz = np.diff(offsets_hz)
    step_hz, span_hz = float(np.median(steps_hz)), float(steps_hz.sum())
    neighbours = np.diagonal(covariance, 1)
    trials_s = np.linspace(-0.25, 0.75, 2048, endpoint=False) / step_hz
    centre_s = trials_s[
        (np.exp(-2j * np.pi * np.outer(trials_s, steps_hz)) @ neighbours).real.argmax()
    ]
    fits: list[tuple[float, Real, Complex]] = []
    for width_s in np.geomspace(0.05 / span_hz, 1 / step_hz, 16):
        delays_s = centre_s + width_s * np.linspace(-0.5, 0.5, math.ceil(width_s * span_hz) + 6)
        basis = np.exp(-2j * np.pi * np.outer(offsets_hz, delays_s))
        values, vectors = np.linalg.eigh(basis @ basis.conj().T)
        seen = np.abs(np.sum(vectors.conj() * (covariance @ vectors), axis=0))
        for noise in (1e-12, 1e-9, 1e-6):
            expected = np.abs(values) + noise * len(delays_s)
            cost = np.log(expected).sum() + count * np.log(np.sum(seen / expected))
            fits.append((cost, delays_s, (vectors / expected).conj() @ (vectors.T @ basis.conj())))
    _, best_s, fit = min(fits, key=lambda each: each[0])
    return best_s, fit
