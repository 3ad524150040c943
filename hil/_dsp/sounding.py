"""From a capture of one sender's sounding frame to its channel."""

from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
from msgspec.structs import replace

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate, Tone
from hil._dsp.frames import GUARD, SILENCE, SoundingFrame
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Stream, Wideband
from hil._dsp.repeats import Repeats
from hil._dsp.tones import WINDOW, find_tones, smoothed, without_tones
from hil._types import Complex, Mask, Real

_MOST_PPM = 100
"""How far apart two free-running oscillators are searched for."""
MOST_OFFSET = 0.8
"""Beyond this many symbol rates the signal would leave the captured band."""
_NEAR = 0.05
"""Retuned radios lie within this, so it is searched first."""
_ENVELOPE = 16
_SETTLE = 8 * GUARD
_LEAST_SILENCE = 128
_MOST_TRIES = 6
_OFFSET_STEP = 0.25


def clock_error(offset: float, carrier: float) -> float:
    """How much faster a sender's clock runs, from the CFO that its crystal causes.

    One crystal drives both. After a retune, that is the CFO measured less the LOs' set difference.
    """
    return offset / (carrier + INTERMEDIATE)


def reach_ppm(carrier: float) -> float:
    """How far apart two oscillators may be, for a carrier given in symbol rates."""
    return min(_MOST_PPM, 1e6 * MOST_OFFSET / carrier)


def find_cfo(samples: Complex, oversampling: int, frame: SoundingFrame, carrier: float) -> float:
    """The CFO of a frame that may lie anywhere in the sampled band. Raises `NotHeard`.

    No band is known to be empty yet, so outside packets are not flagged but weighted down.
    """
    samples = samples[:, : _head(frame) * oversampling]
    samples = samples - samples.mean(axis=1, keepdims=True)
    every = np.ones(samples.shape[1], bool)
    tones = find_tones(samples, every, oversampling)
    samples = without_tones(samples, every, tones, WINDOW * oversampling)
    power = smoothed((np.abs(samples) ** 2).sum(axis=0), _ENVELOPE * oversampling)
    capture = Wideband(samples / np.sqrt(np.maximum(power, 1e-30)), oversampling)
    reach = min(1e-6 * _MOST_PPM * carrier, oversampling / 2)
    offset = search.find_offset(capture, frame.sync, reach)
    stream = capture.filtered(offset)
    times = _sync_time(stream, frame, frame.length) + np.arange(frame.sync.shape[1])
    basis = np.linalg.qr(frame.sync.conj().T)[0]
    return offset + search.climb(partial(_explained, stream.at(times), basis), 0, 0.25 / len(times))


def sound(
    hearing: FlaggedCapture, frame: SoundingFrame, free_carrier: float | None, retune: float = 0.0
) -> LinkEstimate:
    """The channel, from the clean symbols of a frame that repeats. Raises `NotHeard`.

    `free_carrier` is the carrier over the symbol rate if the two ends run free, and else None.
    The sender's LO is set `retune` above the receiver's.
    """
    start, offset = locate(hearing, frame, free_carrier, retune)
    stream, count = hearing.wide.filtered(offset), frame.known.shape[1]
    spacing = _spacing(offset - retune, free_carrier)
    start = (start - EDGE) % (spacing * frame.length) + EDGE - spacing * frame.length
    frames = int((stream.length - start) / spacing / frame.length) + 1
    steps = spacing * np.arange(frames * frame.length).reshape(frames, -1)
    times = start + steps
    used = hearing.clear(times) & (times > EDGE) & (times < stream.length - EDGE)
    silent = np.zeros_like(used)
    silent[:, count + _SETTLE : -_SETTLE] = used[:, count + _SETTLE : -_SETTLE]
    if silent.sum() < _LEAST_SILENCE:
        raise search.NotHeard

    tones, rough = _tones_in(stream, times, silent), stream
    if tones:
        clean, slower = np.repeat(~hearing.flagged, RATE), [tone / RATE for tone in tones]
        rough = Stream(without_tones(stream.points, clean, slower, WINDOW * RATE))
    best = used[:, :count].sum(axis=1).argmax()
    chosen = used[best, :count]
    basis = np.linalg.qr(frame.known[:, chosen].conj().T)[0]
    times += search.timing_offset(rough, times[best, :count][chosen], basis)

    def repeats(symbols: Complex) -> Repeats:
        pilots = symbols[..., :count].swapaxes(0, 1).astype(np.complex128)
        return Repeats(pilots, used[:, :count], frame.known, frame.length)

    heard, tone = stream.at(times), None
    noise_var = float(np.mean(np.abs(heard[:, silent]) ** 2))
    if tones:
        matrix, _, slow = repeats(rough.at(times)).phases()
        pilots = np.zeros_like(heard)
        pilots[..., :count] = (matrix @ frame.known)[:, None] * slow
        rest = (heard - pilots).reshape(len(heard), -1)
        heard = without_tones(rest, used.ravel(), tones).reshape(heard.shape) + pilots
        noise = without_tones(rest, silent.ravel(), tones)[:, silent.ravel()]
        loud, noise_var = noise_var, search.energy(noise) / noise.size
        tone = Tone(tones[0] + offset, loud / noise_var - 1)
    found = repeats(heard).estimate(frame.pilots.shape[1], noise_var)
    if free_carrier is None:
        found = replace(found, offset=0.0, cfo_drift=0.0)
    return replace(found, offset=offset + found.offset, flagged_share=hearing.share, tone=tone)


def locate(
    hearing: FlaggedCapture, frame: SoundingFrame, free_carrier: float | None, retune: float
) -> tuple[float, float]:
    """The start of a frame and the carrier offset, from a sync word that can be heard."""
    oversampling, count = hearing.oversampling, frame.known.shape[1]
    samples, clean = hearing.blanked, np.repeat(~hearing.flagged, oversampling)
    samples = samples[:, : len(clean)]
    tones = find_tones(samples, clean, oversampling)
    samples = without_tones(samples, clean, tones, WINDOW * oversampling) * clean
    capture, head = Wideband(samples, oversampling), _head(frame)
    firsts = range(0, capture.length - head + 1, frame.length)
    tries = sorted(firsts, key=lambda k: hearing.flagged[k : k + head].sum())[:_MOST_TRIES]
    far = _reach(free_carrier)
    for first, reach in product(tries, sorted({min(_NEAR, far), far})):
        part = Wideband(samples[:, first * oversampling :][:, : head * oversampling], oversampling)
        offset = search.find_offset(part, frame.sync, reach) if reach else 0.0
        with suppress(search.NotHeard):
            start = first + _sync_time(part.filtered(offset), frame, frame.length)
            break
    else:
        raise search.NotHeard
    if free_carrier is not None:
        spacing = _spacing(offset - retune, free_carrier)
        starts = np.arange(start % (spacing * frame.length), capture.length, spacing * frame.length)
        times = np.add.outer(starts, spacing * np.arange(count))
        clear = hearing.clear(times) & (times < capture.length - EDGE)
        best = (clear.mean(axis=1) + clear[:, : frame.sync.shape[1]].mean(axis=1)).argmax()
        start = float(starts[best])
        received = capture.filtered(offset).at(times[best]) * clear[best]
        offset += _remaining_offset(received, frame)
    return start, offset


def _tones_in(stream: Stream, times: Real, silent: Mask) -> list[float]:
    """The spurs' frequencies, in cycles a symbol. Two points a symbol tell the edges apart."""
    halves = stream.at(np.add.outer(times.ravel(), [0, 0.5])).reshape(len(stream.points), -1)
    return [2 * tone for tone in find_tones(halves, np.repeat(silent.ravel(), 2), 2)]


def _head(frame: SoundingFrame) -> int:
    """How many symbols hold a whole sync word, wherever they start."""
    return frame.length + int(frame.sync.shape[1]) + 2 * EDGE


def _spacing(offset: float, free_carrier: float | None) -> float:
    return 1.0 if free_carrier is None else 1 / (1 + clock_error(offset, free_carrier))


def _reach(free_carrier: float | None) -> float:
    return 0.0 if free_carrier is None else 1e-6 * reach_ppm(free_carrier) * free_carrier


def _sync_time(stream: Stream, frame: SoundingFrame, span: float) -> float:
    sync = frame.sync
    start = search.refine_time(stream, sync, search.find_time(stream, sync, EDGE, span))
    if not search.is_heard(stream.at(start + np.arange(sync.shape[1])), sync):
        raise search.NotHeard
    return start


def _remaining_offset(received: Complex, frame: SoundingFrame) -> float:
    """Sharpen the offset over ever longer stretches, each unambiguous thanks to the last."""
    known, offset, length = frame.known, 0.0, frame.sync.shape[1]
    while True:
        basis = np.linalg.qr(known[:, :length].conj().T)[0]
        offset = search.climb(partial(_explained, received, basis), offset, 0.25 / length)
        if length == known.shape[1]:
            return offset
        length = min(4 * length, known.shape[1])


def _explained(received: Complex, basis: Complex, offset: float) -> float:
    rotated = received[:, : len(basis)] * np.exp(-2j * np.pi * offset * np.arange(len(basis)))
    return search.energy(rotated @ basis)


def signal_to_noise(
    hearing: FlaggedCapture, frame: SoundingFrame, free_carrier: float | None
) -> float:
    """What the frame adds to the power of its silence, over the noise. It needs no search.

    It is the best of a few carrier offsets. Hit symbols and tones are left out.
    """
    steps = int(min(_reach(free_carrier), hearing.cfo, 0.5) / _OFFSET_STEP)
    used = ~hearing.flagged
    used[:EDGE] = used[-EDGE:] = False
    place = np.arange(len(used)) % frame.length
    counts = np.tile(np.bincount(place, used), 2).astype(float)

    def windows(power: Real, width: int) -> Real:
        """The mean power from each place in the frame on, where enough of it is clean."""
        sums = _window_means(np.tile(np.bincount(place, power * used), 2).astype(float), width)
        shares = _window_means(counts, width)
        means: Real = sums / np.where(shares > shares.max() / 4, shares, np.nan)
        return means

    def measured(offset: float) -> tuple[float, int, Stream]:
        stream = hearing.wide.filtered(offset)
        power = _symbol_powers(stream)
        quiet = windows(power, SILENCE - 2 * _SETTLE)
        added = np.nanmax(windows(power, frame.known.shape[1])) - np.nanmin(quiet)
        return float(added), int(np.nanargmin(quiet)), stream

    if used.sum() < _LEAST_SILENCE:
        return 0.0
    tries = (measured(_OFFSET_STEP * k) for k in range(-steps, steps + 1))
    added, first, stream = max(tries, key=lambda found: found[0])
    silent = used & ((place - first) % frame.length < SILENCE - 2 * _SETTLE)
    values = stream.points[:, ::RATE]
    noise = without_tones(values, silent, find_tones(values, silent))[:, silent]
    return added / max(search.energy(noise) / noise.shape[1], 1e-30)


def _symbol_powers(stream: Stream) -> Real:
    powers: Real = (np.abs(stream.points[:, ::RATE]) ** 2).sum(axis=0)
    return powers


def _window_means(values: Real, width: int) -> Real:
    running = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
    means: Real = (running[width:] - running[:-width]) / width
    return means
