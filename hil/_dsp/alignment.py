"""Where the comm blocks lie in a capture, and which of them met the radar's pulse."""

from dataclasses import dataclass

import numpy as np

from hil._dsp import search
from hil._dsp.estimation import least_squares, turned_onto
from hil._dsp.frames import ALIGNED, BurstFrame
from hil._dsp.pulse import EDGE, Stream
from hil._dsp.radar_lock import RadarLock
from hil._types import Complex, Index, Real

_MOST_DRIFT = 150e-6


@dataclass(frozen=True)
class Blocks:
    """The comm blocks to measure on. Arrays of (blocks, repeats) run over different data first.

    `numbers` (blocks,) are their places in the buffer, `starts` their times, `pulses` the radar
    pulses that they met, and `errors` how late they were, less the delay that was asked for.
    `sync_words` is what was received during each: (words, channels, n).
    """

    numbers: Index
    starts: Real
    pulses: Index
    errors: Real
    spacing: float
    share: float
    sync_words: Complex


def find_blocks(lock: RadarLock, frame: BurstFrame, sync: Complex, delay: float) -> Blocks:
    """Time the comm frame by its sync words, and choose the blocks. Raises `NotHeard`."""
    stream = lock.calmed
    times = _sync_times(stream, frame, sync)
    words = lock.residual.at(np.add.outer(times, np.arange(frame.sync))).swapaxes(0, 1)
    length, first = float(frame.length), times[0]
    if len(times) > 1:
        length, first = np.polyfit(np.arange(len(times)), times, 1)
    spacing = length / frame.length
    frames = first + length * np.arange(-1, len(times) + 1)
    starts = np.add.outer(spacing * frame.block_starts(), frames)
    position = (starts - delay - lock.start) / lock.period
    pulses = np.rint(position).astype(int)
    errors = (position - pulses) * lock.period
    margin = EDGE + frame.period / 2 + abs(delay)
    inside = (starts > margin) & (starts + frame.symbols < stream.length - margin)
    if frame.vernier:
        numbers, passes = np.nonzero(inside & (np.abs(errors) <= ALIGNED))
        numbers, unique = np.unique(numbers, return_index=True)
        chosen = (numbers[:, None], passes[unique, None])
    else:
        numbers = np.arange(frame.blocks)
        repeats = min(frame.rounds, inside.sum(axis=1).min())
        chosen = (numbers[:, None], inside.argmax(axis=1)[:, None] + np.arange(repeats))
    share = len(numbers) / inside.sum() if frame.vernier else 1.0
    return Blocks(
        numbers, starts[chosen], pulses[chosen], errors[chosen], float(spacing), float(share), words
    )


def _sync_times(stream: Stream, frame: BurstFrame, sync: Complex) -> list[float]:
    """The time of every whole sync word."""
    symbols = np.arange(frame.sync)
    last = stream.length - frame.sync - EDGE
    slack = 1 + _MOST_DRIFT * frame.length
    near = search.find_time(stream, sync, EDGE, min(frame.length, last - EDGE))
    times: list[float] = []
    while near < last or not times:
        if frame.vernier and times:
            near = search.find_time(stream, sync, near - slack, 2 * slack)
        times.append(search.refine_time(stream, sync, near))
        if not search.is_heard(stream.at(times[-1] + symbols), sync):
            raise search.NotHeard
        near = times[-1] + frame.length
    return times


def movement(words: Complex, sync: Complex, sounded: Complex, error_var: float) -> float:
    """How far a channel has moved since sounding, as a normalised squared error.

    What the noise of the two estimates could explain, at three standard deviations, is left out.
    """
    antennas, length = sync.shape
    excess = []
    for word in words:
        now = least_squares(word, sync)
        noise = search.energy(word - now @ sync) / (len(word) * (length - antennas))
        expected = now.size * (error_var + noise * antennas / search.energy(sync))
        change = search.energy(turned_onto(now, sounded) - sounded)
        excess.append(change - expected * (1 + 3 / np.sqrt(antennas)))
    return max(0.0, float(np.median(excess)) / search.energy(sounded))
