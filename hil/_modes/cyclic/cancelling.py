"""Following the radar's pulses through a capture, and taking them out of it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.estimation import rotated_onto
from hil._dsp.frames import BurstFrame
from hil._dsp.hearing import is_clear
from hil._dsp.pulse import EDGE, RATE, Stream, phasors
from hil._dsp.pulse_search import find_pulse, templates
from hil._types import Complex, Mask, Real

_FIRST_PULSES = 16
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
    """The radar's pulse n begins at `start + n * period`. `residual` is the stream without it.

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


def pulse_at(pulse: Complex, frame: BurstFrame, times: Real) -> Complex:
    """Each antenna's pulse as comm RX sees it at these times from its start."""
    shape, _ = templates(pulse, frame.period, -times[0], frame.radar_rate, frame.comm_rate)
    return Stream(shape).at(times - times[0])


def without_radar(stream: Stream, flagged: Mask, period: int) -> RadarLock:
    """A lock that cancels nothing, for waveforms that spare this receiver."""
    return RadarLock(0.0, period, stream, stream, 0.0, flagged[: int(stream.length)])


def follow_carrier(stream: Stream, pulse: Complex, period: int) -> tuple[float, float]:
    """The radar's carrier offset in the middle of the stream, and its change in one symbol.

    Each is zero unless it stands out. The offset may be up to one and a half cycles in a period.
    """
    lag = period * RATE
    products = (stream.points[:, :-lag].conj() * stream.points[:, lag:]).sum(axis=0)
    sums = np.array([part.sum() for part in np.array_split(products, _STRETCHES)])
    middle = np.angle(sums.sum())
    offsets = (middle + np.angle(sums * np.exp(-1j * middle))) / (2 * np.pi * period)
    times = (np.arange(_STRETCHES) + 0.5 - _STRETCHES / 2) * stream.length / _STRETCHES
    fitted, errors = np.polyfit(times, offsets, 1, w=np.abs(sums) ** 0.5, cov=True)
    cfo_drift, offset = fitted * (fitted**2 > _SURE**2 * np.diag(errors))
    if not offset:
        return 0.0, float(cfo_drift)

    pulse = search.orthonormal_rows(pulse)[0]
    best, count = np.abs(sums).argmax(), min(_FIRST_PULSES, len(products) // _STRETCHES // lag)
    first = best * len(products) // _STRETCHES
    some = stream.points[:, first : first + max(count, 1) * lag]

    def likeness(tried: float) -> float:
        rotating = phasors(-(tried + cfo_drift * times[best]) / RATE * np.arange(some.shape[1]))
        mean = Stream((some * rotating).reshape(len(some), -1, lag).mean(axis=1))
        start = search.refine_time(mean, pulse, search.find_time(mean, pulse, 0, period))
        heard = mean.at(start + np.arange(pulse.shape[1]))
        return search.energy(heard @ pulse.conj().T) * (1.0 if tried == offset else 0.5)

    return float(max((offset + k / period for k in (0, -1, 1)), key=likeness)), float(cfo_drift)


class RadarFit:
    """The radar's phase, timing and flat channel in a capture. No comm symbol is used.

    The stream must be on the radar's carrier and clock, and blank at the symbol times that were
    `flagged`. `sounded` is the channel, where it is known. The stream's filter is matched to
    `filter_rate`. Raises `NotHeard`.
    """

    def __init__(
        self,
        stream: Stream,
        pulse: Complex,
        frame: BurstFrame,
        flagged: Mask,
        sounded: Complex | None = None,
        filter_rate: float = 1.0,
    ) -> None:
        pulse, mixing = search.orthonormal_rows(pulse)
        if sounded is not None:
            # Movement is judged against the whole channel, of which waveforms may shun any part.
            self._whole = search.energy(sounded) * search.energy(mixing) / len(mixing)
            sounded = sounded @ mixing
        self._sounded, period = sounded, frame.period
        start, mean = find_pulse(stream, pulse, period, _FIRST_PULSES, sounded)
        count = int(stream.length) // period
        heard = (
            stream.points[:, : count * period * RATE].reshape(len(mean.points), count, -1).copy()
        )
        shape, slope = templates(pulse, period, start, frame.radar_rate, filter_rate)
        numbers, skipped = np.arange(count), -(-EDGE // period)
        clean = is_clear(flagged, period * numbers - float(_BLANK_TAIL), period + 2 * _BLANK_TAIL)
        sound = clean & (numbers >= skipped) & (numbers < count - skipped)
        if not (sound[1:] & sound[:-1]).any():
            raise search.NotHeard
        heard[:, ~clean] = 0
        fitting = np.linalg.pinv(shape, rtol=search.RANK).astype(np.complex64)

        channel = mean.points @ fitting
        if not frame.piloted:  # Pilot blocks go with one clock, which leaves no CFO.
            match = _against(heard, channel @ shape) * sound
            cfo = np.angle(np.vdot(match[:-1], match[1:])) / (2 * np.pi * period * RATE)
            heard *= phasors(-cfo * np.arange(heard[0].size)).reshape(count, -1)
        smooth = np.convolve(_against(heard, channel @ shape), np.ones(_SMOOTHING), "same")
        self._phase = np.exp(1j * np.angle(smooth)).astype(np.complex64)
        heard *= self._phase.conj()[:, None]

        self._channel = heard[:, sound].mean(axis=1) @ fitting
        heard -= (self._channel @ shape)[:, None]
        self._moving = moving = self._channel @ slope
        timing = _against(heard, moving).real / search.energy(moving)
        drift, early = np.polyfit(numbers[sound], timing[sound], 1)
        heard -= moving[:, None] * (early + drift * numbers).astype(np.float32)[:, None]
        self._heard, self._rest = heard, heard[:, sound].mean(axis=1)
        self._shape, self._fitting, self._clean, self._sound = shape, fitting, clean, sound
        self._start, self._period, self._timing = start, period, (float(early), float(drift))

    @property
    def shape(self) -> RadarShape:
        return RadarShape(self._channel, _delayed(self._rest, -self._start))

    def less_flat_channel(self) -> RadarLock:
        return self._lock(0.0)

    def less_all_that_repeats(self, distinct: int, alone: RadarShape | None = None) -> RadarLock:
        """Subtract the mean pulse, whatever multipath, ripple and compression made of it.

        What is known beforehand is the shape heard `alone`, or else the channel as sounded. It
        gives way to this capture's fit only as far as the two differ by more than that fit's error,
        which falls with the number of `distinct` comm blocks.
        """
        heard, channel, rest, sounded = self._heard, self._channel, self._rest, self._sounded
        varying = heard[:, self._sound] - rest[:, None]
        in_mean = 1 / varying.shape[1] / distinct
        error = in_mean * search.energy(varying @ self._fitting)
        moved = 0.0
        if sounded is not None:
            change = channel - rotated_onto(sounded, channel)
            moved = max(0.0, search.energy(change) - error) / self._whole
        if (known := sounded if alone is None else alone.channel) is not None:
            change = channel - rotated_onto(known, channel)
            heard += (_unproven(change, error) * change @ self._shape).astype(np.complex64)[:, None]
        change = rest
        if alone is not None:
            rotation = np.exp(1j * np.angle(np.vdot(alone.channel, channel)))
            change = rest - rotation * _delayed(alone.rest, self._start)
            along = search.energy(self._moving)
            change -= self._moving * np.vdot(self._moving, change).real / along
        heard -= (rest - _unproven(change, in_mean * search.energy(varying)) * change)[:, None]
        return self._lock(moved)

    def _lock(self, moved: float) -> RadarLock:
        heard, (early, drift) = self._heard, self._timing
        heard[:, ~self._clean] = 0
        calmed = _without_jitter(heard, self._channel @ self._shape, self._sound)
        streams = ((part * self._phase[:, None]).reshape(len(part), -1) for part in (heard, calmed))
        residual, calm = map(Stream, streams)
        lost = np.repeat(~self._clean, self._period)
        return RadarLock(self._start + early, self._period + drift, residual, calm, moved, lost)


def _unproven(change: Complex, error: float) -> float:
    """The share of a change that its own error could explain.

    A design puts its power into few modes, so that error is often twice its mean.
    """
    return min(1.0, 2 * error / max(search.energy(change), 1e-300))


def _delayed(points: Complex, delay: float) -> Complex:
    frequencies = fft.fftfreq(points.shape[1], 1 / RATE)
    return fft.ifft(fft.fft(points) * phasors(-frequencies * delay))


def _without_jitter(rest: Complex, radar: Complex, sound: Mask) -> Complex:
    """Jitter rotates the radar's signal, while all else changes its size and phase alike."""
    unit = (radar / (np.linalg.norm(radar, axis=0) + 1e-30))[:, None]
    along = (rest * unit.conj()).sum(axis=0)
    size, rotation = (search.energy(part[sound]) for part in (along.real, along.imag))
    if rotation < 2 * size:
        return rest
    calmed: Complex = rest - unit * (1j * (1 - size / rotation) * along.imag)
    return calmed


def _against(heard: Complex, template: Complex) -> Complex:
    """Each period's inner product with a (channels, period) template."""
    products: Complex = (heard @ template.conj()[:, :, None]).sum(axis=0)[:, 0]
    return products
