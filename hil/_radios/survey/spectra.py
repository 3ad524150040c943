"""Short-time spectra, in which tones and bursts stand apart."""

import numpy as np
from scipy import fft

from hil._types import Complex, Real


def spectrogram(samples: Complex, bins: int) -> Real:
    """(channels, segments, bins) of power. Bins sum to the mean power, and are in FFT order."""
    window = np.hanning(bins).astype(np.float32)
    window /= np.sqrt(bins * np.sum(window**2))
    segments = samples[:, : samples.shape[1] // bins * bins].reshape(len(samples), -1, bins)
    return np.abs(fft.fft(segments * window)) ** 2
