"""What a capture looks like as a whole: its spectrum, and how near it came to clipping."""

import numpy as np
from msgspec import Struct
from scipy import fft

from firmware_configs._profiles import ADC_FULL_SCALE
from hil._dsp.pulse import from_counts
from hil._types import Complex, Counts, Mask, Real

_BINS, _SEGMENTS = 256, 64
SPAN = 3 * _BINS * _SEGMENTS
"""The samples that are worth searching for clean segments."""


class Spectrum(Struct):
    """Power spectral density of a capture, averaged over channels, around the carrier."""

    frequency_hz: Real
    dbfs_per_hz: Real


def spectrogram(samples: Complex, bins: int) -> Real:
    """(channels, segments, bins) of power. Bins sum to the mean power, and are in FFT order."""
    window = np.hanning(bins).astype(np.float32)
    window /= np.sqrt(bins * np.sum(window**2))
    segments = samples[:, : samples.shape[1] // bins * bins].reshape(len(samples), -1, bins)
    return np.abs(fft.fft(segments * window)) ** 2


def power_spectrum(counts: Counts, sample_rate_hz: float, flagged: Mask) -> Spectrum | None:
    """Averaged Hann periodograms of the first segments with no `flagged` sample, if it has any."""
    length = len(flagged) // _BINS * _BINS
    clean = np.flatnonzero(~flagged[:length].reshape(-1, _BINS).any(axis=1))[:_SEGMENTS]
    if not clean.size:
        return None
    kept = (_BINS * clean[:, None] + np.arange(_BINS)).ravel()
    samples = from_counts(counts[:, kept], 1 / ADC_FULL_SCALE)
    density = spectrogram(samples, _BINS).mean(axis=(0, 1), dtype=float) * _BINS / sample_rate_hz
    return Spectrum(
        fft.fftshift(fft.fftfreq(_BINS, 1 / sample_rate_hz)),
        10 * np.log10(fft.fftshift(density) + 1e-30),
    )


def peak(counts: Counts) -> float:
    """The largest I or Q, as a share of full scale."""
    return max(int(counts.max()), -int(counts.min())) / ADC_FULL_SCALE


def clipped_share(counts: Counts) -> float:
    if counts.min(initial=0) > -ADC_FULL_SCALE and counts.max(initial=0) < ADC_FULL_SCALE - 1:
        return 0.0
    return float(np.mean((counts >= ADC_FULL_SCALE - 1) | (counts <= -ADC_FULL_SCALE)))


def beyond_full_scale(samples: Complex) -> float:
    """The share of samples of full scale 1 that a DAC would clip."""
    rails = np.ascontiguousarray(samples).view(samples.real.dtype)
    if rails.min(initial=0) >= -1 and rails.max(initial=0) <= 1:
        return 0.0
    return float(np.mean((np.abs(samples.real) > 1) | (np.abs(samples.imag) > 1)))
