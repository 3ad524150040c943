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
from hil._dsp.pulse import EDGE, INTERMEDIATE, Stream, band, phasors
from hil._dsp.repeats import Repeats
from hil._dsp.sounding import clock_error, locate
from hil._dsp.tones import find_tones, without_tones
from hil._types import Complex, Real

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
    """What `sounding.sound` gives, with the `delays` of the sender's boards. Raises `NotHeard`.

    The boards need have no silence in common, so the noise is what changes from one repeat to the
    next where the pilots are faintest.
    """
    near, offset = _any_board(hearing, frame, boards, carrier, retune)
    spacing = 1 / (1 + clock_error(offset - retune, carrier))
    span, stream = spacing * frame.length, hearing.wide.filtered(offset)
    earliest = max(EDGE, min(near, stream.length - 2 * span))
    searched = hearing.searchable().filtered(offset) if hearing.flagged.any() else stream
    starts = np.array([_start(searched, frame.known[k], earliest, span, spacing) for k in boards])

    first = (starts[0] - EDGE) % span + EDGE - span
    count = int((stream.length - first) / span) + 1
    times = first + spacing * np.arange(count * frame.length).reshape(count, -1)
    used = hearing.clear(times) & (times > EDGE) & (times < stream.length - EDGE)
    heard = stream.at(times).swapaxes(0, 1).astype(np.complex128)
    delays, antennas = (starts - starts[0]) / spacing, _antennas(boards)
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
    found = Repeats(heard, used, known, frame.length).estimate(frame.length, noise_var)
    for board, k in enumerate(boards):
        if np.mean(np.abs(found.matrix[:, k]) ** 2) < _BY_CHANCE * found.error_var:
            raise BoardUnheard(board)
    return replace(
        found,
        matrix=found.matrix * _at_the_if(delays).repeat(antennas),
        delays=(delays - delays[0]).tolist(),
        offset=offset + found.offset,
        flagged_share=hearing.share,
        tone=tone,
    )


def with_delays(
    link: LinkEstimate, delays: Sequence[float], boards: Sequence[slice]
) -> LinkEstimate:
    """The channel if the boards' delays are taken to be these, as another receiver found them."""
    if not delays:
        return link
    apart = _at_the_if(np.subtract(delays, link.delays)).repeat(_antennas(boards))
    return replace(link, matrix=link.matrix * apart, delays=list(delays))


def joined(links: Sequence[LinkEstimate], boards: Sequence[slice]) -> LinkEstimate:
    """One channel from what each board of a receiver found. Each keeps a phase of its own.

    The `boards` are the sender's.
    """
    first, weights = links[0], [len(link.matrix) for link in links]
    figures = {
        name: float(np.average([getattr(link, name) for link in links], weights=weights))
        for name in first.__struct_fields__
        if isinstance(getattr(first, name), float)
    }
    matrix = np.vstack([with_delays(link, first.delays, boards).matrix for link in links])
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


def _start(stream: Stream, known: Complex, earliest: float, span: float, spacing: float) -> float:
    rough = search.find_time(stream, known, earliest, span)
    return search.refine_time(stream, known, rough, spacing)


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


def _at_the_if(delays: Real) -> Complex:
    """What undoes the phase that these delays give a signal at the low IF."""
    return phasors(INTERMEDIATE * delays)


def _antennas(boards: Sequence[slice]) -> list[int]:
    return [k.stop - k.start for k in boards]
