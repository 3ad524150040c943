"""Following the radar's pulses through a capture, and taking them out of it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.estimation import turned_onto
from hil._dsp.pulse import EDGE, RATE, Stream, band, phasors
from hil._types import Complex, Real

_FIRST_PULSES = 16
_HEARD, _CLEAR = 4, 100
"""The energy of a mean period over what noise and comm data alone would leave in it."""
_SMOOTHING = 9
"""Pulses over which the radar's phase is averaged."""


@dataclass(frozen=True)
class RadarLock:
    """Pulse n begins at `start + n * period`. `residual` is the stream without the radar.

    `calmed` is that again without what the radar's jitter leaves, for finding other signals in.
    `moved` is the channel's normalised change since it was sounded.
    """

    start: float
    period: float
    residual: Stream
    calmed: Stream
    moved: float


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
    found = Stream(best)
    starts = [search.refine_time(found, pulse, search.find_time(found, pulse, 0, period))]
    if channel is not None:
        starts.append(_coherent_time(found, channel @ pulse, period))
    symbols, conjugate = np.arange(pulse.shape[1]), pulse.conj().T
    start = max(starts, key=lambda time: search.energy(found.at(time + symbols) @ conjugate))
    return start % period, found


def _coherent_time(mean: Stream, expected: Complex, period: int) -> float:
    template = fft.fft(_templates(expected, period, 0)[0])
    likeness = np.abs(fft.ifft((fft.fft(mean.points) * template.conj()).sum(axis=0)))
    symbols = np.arange(expected.shape[1])
    return search.climb(
        lambda time: abs(complex(np.vdot(expected, mean.at(time + symbols)))),
        int(likeness.argmax()) / RATE,
        1 / RATE,
    )


def pulse_at(pulse: Complex, period: int, late: float) -> Complex:
    """The radar's (antennas, L) symbols as a receiver sees them that samples `late`."""
    return _templates(pulse, period, -late)[0][:, : pulse.shape[1] * RATE : RATE]


def cancel_radar(
    stream: Stream, pulse: Complex, period: int, distinct: int, sounded: Complex | None = None
) -> RadarLock:
    """Track the radar's phase and timing, and subtract it. No comm symbol is used.

    The stream must be on the radar's carrier and clock, as far as sounding told them. `sounded` is
    the channel from then: it gives way to a fit over the burst only as far as the two differ by
    more than that fit's error, which falls with the number of `distinct` comm blocks.
    """
    start, mean = find_pulse(stream, pulse, period, _FIRST_PULSES, sounded)
    count = int(stream.length) // period
    heard = stream.points[:, : count * period * RATE].reshape(len(stream.points), count, -1).copy()
    shape, slope = _templates(pulse, period, start)
    sound = slice(-(-EDGE // period), count - -(-EDGE // period))
    fitting = np.linalg.pinv(shape).astype(np.complex64)

    channel = mean.points @ fitting
    match = _against(heard, channel @ shape)
    spin = np.angle(np.vdot(match[sound][:-1], match[sound][1:])) / (2 * np.pi * period * RATE)
    heard *= phasors(-spin * np.arange(heard[0].size)).reshape(count, -1)
    smooth = np.convolve(_against(heard, channel @ shape), np.ones(_SMOOTHING), "same")
    phase = np.exp(1j * np.angle(smooth)).astype(np.complex64)
    heard *= phase.conj()[:, None]

    channel = heard[:, sound].mean(axis=1) @ fitting
    heard -= (channel @ shape)[:, None]
    moving = channel @ slope
    late = _against(heard, moving).real / search.energy(moving)
    numbers = np.arange(count)
    drift, early = np.polyfit(numbers[sound], late[sound], 1)
    heard -= moving[:, None] * (early + drift * numbers).astype(np.float32)[:, None]

    moved = 0.0
    if sounded is not None:
        change = channel - turned_onto(sounded, channel)
        rest = search.energy(heard[:, sound]) / heard[:, sound].size
        error = rest * channel.size * len(pulse) / search.energy(pulse) / distinct
        unproven = min(1.0, error / max(search.energy(change), 1e-300))
        moved = (1 - unproven) * search.energy(change) / search.energy(sounded)
        heard += (unproven * change @ shape).astype(np.complex64)[:, None]
    calmed = _without_jitter(heard, channel @ shape, sound)
    residual, calmed = ((part * phase[:, None]).reshape(len(part), -1) for part in (heard, calmed))
    return RadarLock(
        start + float(early), period + float(drift), Stream(residual), Stream(calmed), moved
    )


def _without_jitter(rest: Complex, radar: Complex, sound: slice) -> Complex:
    """Jitter turns the radar's signal, while all else changes its size and phase alike."""
    unit = (radar / (np.linalg.norm(radar, axis=0) + 1e-30))[:, None]
    along = (rest * unit.conj()).sum(axis=0)
    size, turn = (search.energy(part[sound]) for part in (along.real, along.imag))
    if turn < 2 * size:
        return rest
    calmed: Complex = rest - unit * (1j * (1 - size / turn) * along.imag)
    return calmed


def _templates(pulse: Complex, period: int, start: float) -> tuple[Complex, Complex]:
    """One period of each antenna's pulse after the matched filter, and its change with delay."""
    bins, response = band(period)
    turn: Real = -2 * np.pi * bins / period
    shaped = fft.fft(pulse, period).take(bins, axis=1, mode="wrap") * response**2
    spectra = np.zeros((2, len(pulse), period * RATE), np.complex64)
    spectra[:, :, bins] = RATE * np.exp(1j * turn * start) * np.stack([shaped, 1j * turn * shaped])
    shape, slope = fft.ifft(spectra)
    return shape, slope


def _against(heard: Complex, template: Complex) -> Complex:
    """Each period's inner product with a (channels, period) template."""
    products: Complex = (heard @ template.conj()[:, :, None]).sum(axis=0)[:, 0]
    return products
