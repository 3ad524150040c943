"""Sounding between nodes whose boards share a reference and no trigger.

Board b starts its buffer d_b later than the first, so y(t) = sum_b G_b x_b(t - d_b) + w(t), with
x_b at the low IF. G is then the channel that a stream meets once the delays are taken out.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from msgspec.structs import replace
from scipy import fft

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate, Tone
from hil._dsp.frames import SoundingFrame
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import EDGE, INTERMEDIATE, band, phasors
from hil._dsp.repeats import Repeats
from hil._dsp.sounding import clock_error, locate
from hil._dsp.tones import find_tones, without_tones
from hil._types import Complex, Index, Mask, Real

_ROUNDS = 2
_BY_CHANCE = 12.0
"""Times the variance of its error: the power that a search of all delays may find in noise."""


class BoardUnheard(search.NotHeard):
    """The pilots of one `board` are not in a capture that holds those of others."""

    def __init__(self, board: int) -> None:
        self.board = board


def sound_stack(
    hearing: FlaggedCapture,
    frame: SoundingFrame,
    boards: Sequence[slice],
    carrier: float,
    retune: float,
) -> LinkEstimate:
    """What `sounding.sound` gives, with each antenna's `delays`. Raises `NotHeard`.

    The boards need have no silence in common, so the noise is what changes from one repeat to the
    next where the pilots are faintest.
    """
    near, offset = _any_board(hearing, frame, boards, carrier, retune)
    spacing = 1 / (1 + clock_error(offset - retune, carrier))
    span, stream = spacing * frame.length, hearing.wide.filtered(offset)
    earliest = max(EDGE, min(near, stream.length - 2 * span))
    searched = hearing.searchable().filtered(offset) if hearing.flagged.any() else stream
    rough = [
        (frame.known[k], search.find_time(searched, frame.known[k], earliest, span)) for k in boards
    ]
    starts = np.array([search.refine_time(searched, *each) for each in rough])

    first = (starts[0] - EDGE) % span + EDGE - span
    count = int((stream.length - first) / span) + 1
    times = first + spacing * np.arange(count * frame.length).reshape(count, -1)
    used = hearing.clear(times) & (times > EDGE) & (times < stream.length - EDGE)
    heard = stream.at(times).swapaxes(0, 1).astype(np.complex128)
    delays, antennas = (starts - starts[0]) / spacing, [k.stop - k.start for k in boards]
    for _ in range(_ROUNDS):
        known, slopes = _delayed(frame.train(), delays.repeat(antennas))
        matrix, _, slow = Repeats(heard, used, known, frame.length).phases()
        both = Repeats(heard, used, np.vstack([known, slopes]), frame.length)
        level, tilt = np.hsplit(both.fit(heard * slow.conj()[:, None], used)[0], 2)
        delays += [
            np.vdot(level[:, k], tilt[:, k]).real / search.energy(level[:, k]) for k in boards
        ]

    known = _delayed(frame.train(), delays.repeat(antennas))[0]
    expected = (matrix @ known) * slow[:, None]
    rest, tone = np.hstack(list(heard - expected)), None
    if tones := find_tones(rest, used.ravel()):
        calm = without_tones(rest, used.ravel(), tones)
        heard = expected + np.array(np.hsplit(calm, count))
        loud, left = (search.energy(each[:, used.ravel()]) for each in (rest, calm))
        tone = Tone(tones[0] + offset, loud / left - 1)
    strength = (np.abs(expected[0]) ** 2).sum(axis=0)
    quiet = used[1:] & used[:-1] & (strength <= np.quantile(strength, 0.25))
    if not quiet.any():
        raise search.NotHeard
    changes = np.abs(np.diff(heard * slow.conj()[:, None], axis=0)) ** 2
    noise_var = float(changes.mean(axis=1)[quiet].mean()) / 2
    repeats = Repeats(heard, used, known, frame.length)
    found = repeats.estimate(frame.length, noise_var)
    middles = np.rint(delays + frame.known.shape[1] / 2).astype(int) % frame.length
    turns = phasors(INTERMEDIATE * delays) * _repeating_phases(repeats.phases()[2], used, middles)
    for board, k in enumerate(boards):
        if np.mean(np.abs(found.matrix[:, k]) ** 2) < _BY_CHANCE * found.error_var:
            raise BoardUnheard(board)
    return replace(
        found,
        matrix=found.matrix * turns.repeat(antennas),
        delays=(delays - delays[0]).repeat(antennas).tolist(),
        offset=offset + found.offset,
        flagged_share=hearing.share,
        tone=tone,
    )


def joined(links: Sequence[LinkEstimate]) -> LinkEstimate:
    """One channel from what each board of a receiver found. Each keeps a phase of its own."""
    first, weights = links[0], [len(link.matrix) for link in links]
    figures = {
        name: float(np.average([getattr(link, name) for link in links], weights=weights))
        for name in first.__struct_fields__
        if isinstance(getattr(first, name), float)
    }
    matrix = np.vstack([link.with_delays(first.delays) for link in links])
    tone = next((link.tone for link in links if link.tone), None)
    return replace(first, matrix=matrix, tone=tone, **figures)


def _any_board(
    hearing: FlaggedCapture,
    frame: SoundingFrame,
    boards: Sequence[slice],
    carrier: float,
    retune: float,
) -> tuple[float, float]:
    """A start and the carrier offset, from a board that the others do not drown."""
    for k in boards:
        with suppress(search.NotHeard):
            return locate(hearing, SoundingFrame(frame.sync[k], frame.pilots[k]), carrier, retune)
    raise search.NotHeard


def _delayed(train: Complex, delays: Real) -> tuple[Complex, Complex]:
    """Each row of a cyclic train behind the matched filter, so late, and its change with delay."""
    length = train.shape[1]
    bins, response = band(length)
    radians = -2j * np.pi * bins / length
    lines = fft.fft(train)[:, bins] * response**2 * np.exp(np.outer(delays, radians))
    aliased = np.zeros((length, 2, len(train)), complex)
    np.add.at(aliased, bins, np.array([lines, lines * radians]).transpose(2, 0, 1))
    delayed, slopes = fft.ifft(aliased.transpose(1, 2, 0))
    return delayed, slopes


def _repeating_phases(slow: Complex, used: Mask, places: Index) -> Complex:
    """What comes again in every repeat of a carrier's (repeats, n) phase, at these places.

    While one board sends alone, its own phase passes for the carrier's. Only the board's repeats.
    """
    order, length = np.argsort(places), slow.shape[1]
    samples = (slow * used)[:, places[order]].ravel()
    steps = np.append(samples[1:] * samples[:-1].conj(), 0).reshape(len(slow), -1).sum(axis=0)
    spans = np.diff(places[order], append=places.min() + length)
    own = np.angle(steps) - np.angle(steps).sum() * spans / length
    return phasors((own.cumsum() - own)[np.argsort(order)] / (2 * np.pi))
