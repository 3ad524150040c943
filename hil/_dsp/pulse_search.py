"""Finding the radar's pulse in a capture."""

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.pulse import EDGE, RATE, Stream, band, root_raised_cosine
from hil._types import Complex, Real

_HEARD, _CLEAR = 4, 100
"""The energy of a mean period over what noise and comm data alone would leave in it."""


def find_pulse(
    stream: Stream, pulse: Complex, period: int, pulses: int, channel: Complex | None = None
) -> tuple[float, Stream]:
    """When a pulse begins, and the mean period that shows it. Raises `NotHeard`.

    The mean is over `pulses` periods, or over more if the radar does not yet stand out. With
    nearly as many antennas as symbols, some channel fits almost any time, and knowing it helps.
    """
    skipped = -(-EDGE // period) * period
    most = int(stream.length - skipped - EDGE) // period
    span = stream.points[:, skipped * RATE : (skipped + most * period) * RATE]
    folded = span.reshape(len(span), most, period * RATE)
    best, clarity = folded[:, 0], 0.0
    while clarity < _CLEAR:
        some = folded[:, :pulses]
        mean, count = some.mean(axis=1), some.shape[1]
        by_chance = search.energy(some - mean[:, None]) / (count - 1) / count
        if search.energy(mean) > clarity * by_chance:
            best, clarity = mean, search.energy(mean) / max(by_chance, 1e-300)
        if pulses >= most:
            break
        pulses *= 4
    if clarity < _HEARD:
        raise search.NotHeard
    found, rows = Stream(best), search.orthonormal_rows(pulse)[0]
    starts = [search.refine_time(found, rows, search.find_time(found, rows, 0, period))]
    if channel is not None:
        starts.append(_coherent_time(found, channel @ pulse, period))
    symbols, conjugate = np.arange(pulse.shape[1]), rows.conj().T
    start = max(starts, key=lambda time: search.energy(found.at(time + symbols) @ conjugate))
    return start % period, found


def _coherent_time(mean: Stream, expected: Complex, period: int) -> float:
    template = fft.fft(templates(expected, period, 0)[0])
    likeness = np.abs(fft.ifft((fft.fft(mean.points) * template.conj()).sum(axis=0)))
    symbols = np.arange(expected.shape[1])
    return search.climb(
        lambda time: abs(complex(np.vdot(expected, mean.at(time + symbols)))),
        int(likeness.argmax()) / RATE,
        1 / RATE,
    )


def templates(
    pulse: Complex, period: int, start: float, rate: float = 1.0, filter_rate: float = 1.0
) -> tuple[Complex, Complex]:
    """One period of each antenna's pulse after the filter, and its change with delay.

    The pulse has the symbol `rate`, and the filter is matched to `filter_rate`.
    """
    bins, response = band(period, rate)
    response = response * root_raised_cosine(bins / (period * filter_rate)) / rate
    rotation: Real = -2 * np.pi * bins / period
    shaped = fft.fft(pulse, period).take(bins, axis=1, mode="wrap") * response
    spectra = np.zeros((2, len(pulse), period * RATE), np.complex64)
    spectra[:, :, bins] = (
        RATE * np.exp(1j * rotation * start) * np.stack([shaped, 1j * rotation * shaped])
    )
    shape, slope = fft.ifft(spectra)
    return shape, slope
