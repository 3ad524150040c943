"""Following the radar's pulses through a capture, and taking them out of it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.estimation import turned_onto
from hil._dsp.hearing import is_clear
from hil._dsp.pulse import EDGE, RATE, Stream, band, phasors
from hil._types import Complex, Mask, Real

_FIRST_PULSES = 16
_HEARD, _CLEAR = 4, 100
"""The energy of a mean period over what noise and comm data alone would leave in it."""
_SMOOTHING = 9
"""Pulses over which the radar's phase is averaged."""
_BLANK_TAIL = 4
"""Symbols beside a blanked stretch that its sharp edges spoil."""
_STRETCHES = 16
_SURE = 4.0


@dataclass(frozen=True)
class RadarShape:
    """One period as it arrives: a flat `channel`, and the `rest` for a pulse that begins at 0."""

    channel: Complex
    rest: Complex


@dataclass(frozen=True)
class RadarLock:
    """Pulse n begins at `start + n * period`. `residual` is the stream without the radar.

    `calmed` is that again without what the radar's jitter leaves, for finding other signals in.
    Both are zero at the symbol times that are `lost`. `moved` is the channel's normalised change
    since it was sounded.
    """

    start: float
    period: float
    residual: Stream
    calmed: Stream
    moved: float
    lost: Mask
    shape: RadarShape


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


def follow_carrier(stream: Stream, pulse: Complex, period: int) -> tuple[float, float]:
    """The radar's carrier offset in the middle of the stream, and its change in one symbol.

    Each is zero unless it stands out. The offset may be up to one and a half turns in a period.
    """
    lag = period * RATE
    products = (stream.points[:, :-lag].conj() * stream.points[:, lag:]).sum(axis=0)
    sums = np.array([part.sum() for part in np.array_split(products, _STRETCHES)])
    middle = np.angle(sums.sum())
    offsets = (middle + np.angle(sums * np.exp(-1j * middle))) / (2 * np.pi * period)
    times = (np.arange(_STRETCHES) + 0.5 - _STRETCHES / 2) * stream.length / _STRETCHES
    fitted, errors = np.polyfit(times, offsets, 1, w=np.abs(sums) ** 0.5, cov=True)
    ramp, offset = fitted * (fitted**2 > _SURE**2 * np.diag(errors))
    if not offset:
        return 0.0, float(ramp)

    best, count = np.abs(sums).argmax(), min(_FIRST_PULSES, len(products) // _STRETCHES // lag)
    first = best * len(products) // _STRETCHES
    some = stream.points[:, first : first + max(count, 1) * lag]

    def likeness(tried: float) -> float:
        turning = phasors(-(tried + ramp * times[best]) / RATE * np.arange(some.shape[1]))
        mean = Stream((some * turning).reshape(len(some), -1, lag).mean(axis=1))
        start = search.refine_time(mean, pulse, search.find_time(mean, pulse, 0, period))
        heard = mean.at(start + np.arange(pulse.shape[1]))
        return search.energy(heard @ pulse.conj().T) * (1.0 if tried == offset else 0.5)

    return float(max((offset + k / period for k in (0, -1, 1)), key=likeness)), float(ramp)


def cancel_radar(
    stream: Stream,
    pulse: Complex,
    period: int,
    distinct: int,
    sounded: Complex | None = None,
    *,
    hit: Mask | None = None,
    whole: bool = False,
    alone: RadarShape | None = None,
    one_clock: bool = False,
) -> RadarLock:
    """Track the radar's phase and timing, and subtract it. No comm symbol is used.

    The stream must be on the radar's carrier and clock, and blank at the symbol times that were
    `hit`. With `whole`, all that repeats from pulse to pulse is subtracted, whatever multipath,
    ripple and compression made of it, and otherwise only what a flat channel explains. With
    `one_clock`, no carrier offset is left to be looked for.

    What is known beforehand is the shape heard `alone`, or else the channel as `sounded`. It gives
    way to a fit over the burst only as far as the two differ by more than that fit's error, which
    falls with the number of `distinct` comm blocks.
    """
    start, mean = find_pulse(stream, pulse, period, _FIRST_PULSES, sounded)
    count = int(stream.length) // period
    heard = stream.points[:, : count * period * RATE].reshape(len(stream.points), count, -1).copy()
    shape, slope = _templates(pulse, period, start)
    numbers, skipped = np.arange(count), -(-EDGE // period)
    spared = np.ones(count, bool)
    if hit is not None:
        spared = is_clear(hit, period * numbers - float(_BLANK_TAIL), period + 2 * _BLANK_TAIL)
    sound = spared & (numbers >= skipped) & (numbers < count - skipped)
    if not (sound[1:] & sound[:-1]).any():
        raise search.NotHeard
    heard[:, ~spared] = 0
    fitting = np.linalg.pinv(shape).astype(np.complex64)

    channel = mean.points @ fitting
    if not one_clock:
        match = _against(heard, channel @ shape) * sound
        spin = np.angle(np.vdot(match[:-1], match[1:])) / (2 * np.pi * period * RATE)
        heard *= phasors(-spin * np.arange(heard[0].size)).reshape(count, -1)
    smooth = np.convolve(_against(heard, channel @ shape), np.ones(_SMOOTHING), "same")
    phase = np.exp(1j * np.angle(smooth)).astype(np.complex64)
    heard *= phase.conj()[:, None]

    channel = heard[:, sound].mean(axis=1) @ fitting
    heard -= (channel @ shape)[:, None]
    moving = channel @ slope
    late = _against(heard, moving).real / search.energy(moving)
    drift, early = np.polyfit(numbers[sound], late[sound], 1)
    heard -= moving[:, None] * (early + drift * numbers).astype(np.float32)[:, None]

    rest = heard[:, sound].mean(axis=1)
    varying = search.energy(heard[:, sound]) / heard[:, sound].size
    varying -= whole * search.energy(rest) / rest.size
    moved, error = 0.0, varying * channel.size * len(pulse) / search.energy(pulse) / distinct
    if sounded is not None:
        change = channel - turned_onto(sounded, channel)
        moved = max(0.0, search.energy(change) - error) / search.energy(sounded)
    if (known := sounded if alone is None else alone.channel) is not None:
        change = channel - turned_onto(known, channel)
        heard += (_unproven(change, error) * change @ shape).astype(np.complex64)[:, None]
    if whole:
        change = rest
        if alone is not None:
            turn = np.exp(1j * np.angle(np.vdot(alone.channel, channel)))
            change = rest - turn * _delayed(alone.rest, start)
            along = search.energy(moving)
            change -= moving * np.vdot(moving, change).real / along
        heard -= (rest - _unproven(change, varying * rest.size / distinct) * change)[:, None]
    heard[:, ~spared] = 0
    calmed = _without_jitter(heard, channel @ shape, sound)
    residual, calmed = ((part * phase[:, None]).reshape(len(part), -1) for part in (heard, calmed))
    return RadarLock(
        start + float(early),
        period + float(drift),
        Stream(residual),
        Stream(calmed),
        moved,
        np.repeat(~spared, period),
        RadarShape(channel, _delayed(rest, -start)),
    )


def _unproven(change: Complex, error: float) -> float:
    """The share of a change that its own error could explain."""
    return min(1.0, error / max(search.energy(change), 1e-300))


def _delayed(points: Complex, delay: float) -> Complex:
    frequencies = fft.fftfreq(points.shape[1], 1 / RATE)
    delayed: Complex = fft.ifft(fft.fft(points) * phasors(-frequencies * delay))
    return delayed


def _without_jitter(rest: Complex, radar: Complex, sound: Mask) -> Complex:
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
