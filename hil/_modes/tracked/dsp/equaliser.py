"""Comm RX's data blocks: what disturbs them, and their modes."""

import numpy as np

from hil._dsp.estimation import Estimates
from hil._dsp.measures import segment_channels, whitening
from hil._dsp.search import energy
from hil._modes.tracked.layout import Layout
from hil._types import Complex, Real

_MOST_JITTER = 0.1
"""In radians squared. Whatever goes beyond that beside a faint radar is not its doing."""


def steadied(
    received: Complex, change: Complex, estimates: Estimates, covariance: Complex
) -> Complex:
    """(blocks, rx, L) symbols as the frame's mean channel H would have given them.

    Block b met H_b = H + change_b. With R the link's mean `covariance`, its change is taken out
    through the linear MMSE estimate of each symbol: y - change_b R H_b^H (H_b R H_b^H + N)^-1 y.
    """
    if not change.any():
        return received
    channels, white = estimates.H + change, np.eye(len(estimates.H))
    spread = covariance @ channels.conj().mT
    inverse = np.linalg.inv(channels @ spread + estimates.noise_var * white)
    return (white - change @ spread @ inverse) @ received


def mean_covariance(roots: Complex, layout: Layout) -> Complex:
    """The mean transmit covariance of one symbol, (tx, tx)."""
    rows = roots.reshape(-1, layout.antennas, roots.shape[2])
    covariance: Complex = (rows @ rows.conj().mT).sum(axis=0) / layout.symbols
    return covariance


def disturbance(residual: Complex, radar: Complex) -> tuple[float, float]:
    """The noise and jitter variances in (blocks, rx, L) residuals, under a radar of (rx, L).

    Jitter rotates the radar's signal, so it lies in one of the 2 rx real dimensions.
    """
    size = np.linalg.norm(radar, axis=0) + 1e-30
    total, power = energy(residual) / residual[:, 0].size, float(np.mean(size**2))
    rotating = float(np.mean((residual * (radar / size).conj()).sum(axis=1).imag ** 2))
    each = (total - rotating) / (2 * len(radar) - 1)
    jitter = min(max(0.0, rotating - each), _MOST_JITTER * power)
    return (total - jitter) / len(radar), jitter / power


def modes(estimates: Estimates, radar: Complex, roots: Complex) -> tuple[Complex, Real]:
    """A precoder of the same covariance whose inputs do not mix at comm RX, and their SNRs."""
    channel = segment_channels(whitening(estimates, radar) @ estimates.H, roots)
    snr, directions = np.linalg.eigh(channel.conj().mT @ channel)
    return roots @ directions, np.maximum(snr, 0).ravel()


def equalised(
    received: Complex, estimates: Estimates, radar: Complex, precoder: Complex
) -> tuple[Complex, Real]:
    """Unbiased linear MMSE estimates of the (blocks, modes) inputs, and each mode's noise."""
    whiten = whitening(estimates, radar)
    channel = segment_channels(whiten @ estimates.H, precoder)
    segments, outputs, size = channel.shape
    white = np.zeros((segments * outputs // received.shape[1], *received.T.shape[1:]), complex)
    white[: len(whiten)] = whiten @ received.T
    error = np.linalg.inv(channel.conj().mT @ channel + np.eye(size))
    estimate = error @ channel.conj().mT @ white.reshape(segments, outputs, -1)
    missed = np.diagonal(error, axis1=1, axis2=2).real.ravel()
    gain = np.maximum(1 - missed, 1e-9)
    return estimate.reshape(len(gain), -1).T * (1 / gain), missed / gain
