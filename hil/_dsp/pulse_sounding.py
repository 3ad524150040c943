"""A channel from the radar's own pulses, where it cannot send a sounding frame in their place."""

import numpy as np
from msgspec.structs import replace

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate
from hil._dsp.frames import GUARD
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import EDGE, phasors
from hil._dsp.pulse_match import PulseMatch, periods
from hil._dsp.repeats import Repeats
from hil._dsp.sounding import MOST_OFFSET, clock_error
from hil._dsp.tones import find_tones, without_tones
from hil._types import Complex

_SEARCHED = 2304
"""Symbols, in which crystals 50 ppm apart slide by a tenth of one."""
_REPEAT = 288
"""Symbols that stand for one frame of pilots: so few that a walker changes little between two."""
_HEARD = 0.6


def sound_pulses(
    hearing: FlaggedCapture, pulse: Complex, carrier: float, retune: float
) -> LinkEstimate:
    """What `sounding.sound` gives, from the independent rows of `pulse`. Raises `NotHeard`.

    There is no silence, so the noise is what changes from the end of one guard to that of the next.
    """
    period = pulse.shape[1] + GUARD
    first, start, offset = _locate(hearing, pulse)
    spacing = 1 / (1 + clock_error(offset - retune, carrier))
    start = (first + start - EDGE) % (spacing * period) + EDGE
    stream = hearing.wide.filtered(offset)
    known = np.tile(np.pad(pulse, ((0, 0), (0, GUARD))), max(1, _REPEAT // period))
    count = int((stream.length - EDGE - start) / spacing) // known.shape[1]
    times = start + spacing * np.arange(count * known.shape[1]).reshape(count, -1)
    clear = hearing.clear(times)
    used = clear & known.any(axis=0)
    best = used.sum(axis=1).argmax()
    basis = np.linalg.qr(known[:, used[best]].conj().T)[0]
    times += search.timing_offset(stream, times[best, used[best]], basis)

    heard, clear = stream.at(times.ravel()), clear.ravel()
    pairs = clear[period:] & clear[:-period]

    def repeats(symbols: Complex) -> Repeats:
        frames = symbols.reshape(len(symbols), count, -1).swapaxes(0, 1).astype(np.complex128)
        return Repeats(frames, used, known, known.shape[1])

    if tones := find_tones(heard[:, period:] - heard[:, :-period], pairs):
        matrix, _, slow = repeats(heard).phases()
        pulses = ((matrix @ known)[:, None] * slow).reshape(heard.shape)
        heard = without_tones(heard - pulses, clear, tones) + pulses
    silent = pairs & (np.arange(len(pairs)) % period == period - 1)
    if not silent.any():
        raise search.NotHeard
    changes = (heard[:, period:] - heard[:, :-period])[:, silent]
    found = repeats(heard).estimate(known.shape[1], search.energy(changes) / changes.size / 2)
    return replace(found, offset=offset + found.offset, flagged_share=hearing.share)


def _locate(hearing: FlaggedCapture, pulse: Complex) -> tuple[int, float, float]:
    """The cleanest stretch's first symbol, a pulse's start within it, and the carrier offset.

    The rotation between pulses gives the offset modulo the pulse rate, and the waveforms the rest.
    """
    oversampling, period = hearing.oversampling, pulse.shape[1] + GUARD
    match, span = PulseMatch(pulse, oversampling), max(_SEARCHED, 4 * period)
    firsts = range(0, max(1, len(hearing.flagged) - span), span)
    first = min(firsts, key=lambda k: hearing.flagged[k : k + span].sum())
    samples = hearing.blanked[:, first * oversampling :][:, : span * oversampling]
    pulses = periods(samples - samples.mean(axis=1, keepdims=True), match.period)
    cycles = float(np.angle(np.vdot(pulses[:, :-1], pulses[:, 1:]))) / (2 * np.pi)
    times = np.arange(pulses[0].size).reshape(-1, match.period) / match.period
    mean = (pulses * phasors(-cycles * times)).mean(axis=1)
    reach = int(MOST_OFFSET * period)
    above = max(range(-reach, reach + 1), key=lambda k: match.explained(match.lines(mean, k)).max())
    lines = match.lines(mean, above)
    if match.explained(lines).max() <= _HEARD * search.energy(lines):
        raise search.NotHeard
    return first, match.start(lines) / oversampling, (cycles + above) / period
