"""Where the comm blocks lie in a capture, and which of them met the radar's pulse."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hil._dsp import search
from hil._dsp.estimation import least_squares, rotated_onto
from hil._dsp.frames import ALIGNED, BurstFrame
from hil._dsp.hearing import is_clear
from hil._dsp.pulse import EDGE, RATE, Stream, phasors
from hil._modes.cyclic.cancelling import RadarLock
from hil._types import Complex, Index, Mask, Real

_MOST_DRIFT = 150e-6
_REACH = 8
"""Half cycles over a sync word, either way, by which the comm carrier is searched for."""


@dataclass(frozen=True)
class FrameHead:
    """What was `received` during each head of the frame, (heads, channels, n).

    The `known` rows are orthogonal. `mixing` takes them to what was sent.
    """

    received: Complex
    known: Complex
    mixing: Complex

    def channel(self, sounded: Complex) -> Complex:
        """The `sounded` channel, moved as far towards these heads' as their noise justifies."""
        then, (rank, length) = sounded @ self.mixing, self.known.shape
        fits = [least_squares(word, self.known) for word in self.received]
        rest = search.energy(self.received - np.array(fits) @ self.known)
        error = rest / len(fits) ** 2 / (length - rank) * rank**2 / search.energy(self.known)
        change = np.mean([rotated_onto(fit, then) for fit in fits], axis=0) - then
        proven = max(0.0, 1 - 2 * error / max(search.energy(change), 1e-300))
        moved: Complex = sounded + proven * change @ np.linalg.pinv(self.mixing)
        return moved

    def movement(self, sounded: Complex, error_var: float) -> float:
        """How far the channel has moved since sounding, as a normalised squared error.

        What the noise of the two estimates could explain, at three standard deviations, is left
        out.
        """
        antennas, length = self.known.shape
        sounded = sounded @ self.mixing
        error_var *= search.energy(self.mixing) / antennas
        excess = []
        for word in self.received:
            now = least_squares(word, self.known)
            noise = search.energy(word - now @ self.known) / (len(word) * (length - antennas))
            expected = now.size * (error_var + noise * antennas / search.energy(self.known))
            change = search.energy(rotated_onto(now, sounded) - sounded)
            excess.append(change - expected * (1 + 3 / np.sqrt(antennas)))
        return max(0.0, float(np.median(excess)) / search.energy(sounded))


@dataclass(frozen=True)
class CommBlocks:
    """The comm blocks to measure on. None is flagged.

    `numbers` are their places in the buffer, `starts` their times, `pulses` the radar pulses that
    they met, `errors` how late they were, less the delay that was asked for, and `offsets` their
    carriers. `share` is theirs of all blocks, and `doubt` the standard error of their timing.
    """

    numbers: Index
    starts: Real
    pulses: Index
    errors: Real
    offsets: Real
    spacing: float
    share: float
    head: FrameHead
    doubt: float = 0.0


def find_blocks(lock: RadarLock, frame: BurstFrame, sync: Complex, delay: float) -> CommBlocks:
    """Time the comm frame by its sync words, and choose the blocks. Raises `NotHeard`.

    With free clocks the words give the CFO too.
    """
    times, offsets = _sync_words(lock, frame, sync)
    symbols = np.arange(frame.sync)
    words = lock.residual.at(np.add.outer(times, symbols)) * phasors(-np.outer(offsets, symbols))
    head = FrameHead(words.swapaxes(0, 1), sync, np.eye(len(sync), dtype=complex))
    counts = np.rint((times - times[0]) / frame.length)
    length, first = float(frame.length), times[0]
    if len(times) > 1:
        length, first = np.polyfit(counts, times, 1)
    elif frame.sliding:
        raise search.NotHeard
    found = _choose(lock, frame, first, length, delay, head)
    carrier = np.polyfit(times, offsets, int(len(times) > 2))
    return replace(found, offsets=np.polyval(carrier, found.starts))


def find_piloted(lock: RadarLock, frame: BurstFrame, word: Complex, delay: float) -> CommBlocks:
    """The comm blocks, found by a head of pilots in the mean of all frames, on one clock."""
    calmed, covered = _mean_frame(lock.calmed, lock.lost, frame)
    first = search.find_time(calmed, _rows(word)[0], 0, frame.length)
    symbols = np.arange(word.shape[1])
    spans = np.add.outer(int(first) + symbols, [-1, 0, 1, 2])
    symbols = symbols[covered.take(spans, mode="wrap").all(axis=1)]
    known, mixing = _rows(word[:, symbols])
    first += search.timing_offset(calmed, first + symbols, known.conj().T)
    heard = calmed.at(first + symbols)
    if not search.is_heard(heard, known):
        raise search.NotHeard
    explained = search.energy(heard @ known.conj().T)
    noise_var = max(0.0, search.energy(heard) - explained) / heard.size
    residual, _ = _mean_frame(lock.residual, lock.lost, frame)
    head = FrameHead(residual.at(first + symbols)[None], known, mixing)
    found = _choose(lock, frame, first, frame.length, delay, head)
    return replace(found, doubt=float(np.sqrt(noise_var / (2 * explained))))


def whole_repeats(pulses: Index, blocks: int, most: int) -> Index:
    """(blocks, repeats) of these `pulses`, so that each row met the same comm block.

    All rows have as many repeats, at most `most`. Up to a tenth of the blocks are left out for
    having fewer.
    """
    rows = [pulses[(pulses - pulses[0]) % blocks == k] for k in range(blocks)]
    repeats = min(most, max(1, sorted(map(len, rows))[blocks // 10]))
    return np.array([row[:repeats] for row in rows if len(row) >= repeats])


def _rows(word: Complex) -> tuple[Complex, Complex]:
    """Orthonormal rows, and the matrix that takes them to `word`."""
    if word.shape[1] <= len(word) or not word.any():
        raise search.NotHeard
    return search.orthonormal_rows(word)


def _mean_frame(stream: Stream, lost: Mask, frame: BurstFrame) -> tuple[Stream, Mask]:
    """The mean of the clean samples, and the symbol times that have any."""
    used = ~lost
    used[:EDGE] = used[-EDGE:] = False
    weights = np.repeat(used, RATE)
    padding = -len(weights) % (frame.length * RATE)
    points = np.pad(stream.points * weights, ((0, 0), (0, padding)))
    counts = np.pad(weights, (0, padding)).reshape(-1, frame.length * RATE).sum(axis=0)
    total = points.reshape(len(points), -1, len(counts)).sum(axis=1)
    return Stream((total / np.maximum(counts, 1)).astype(np.complex64)), counts[::RATE] > 0


def _choose(
    lock: RadarLock, frame: BurstFrame, first: float, length: float, delay: float, head: FrameHead
) -> CommBlocks:
    """The blocks of frames that are `length` long, one of which begins at `first`."""
    end, spacing = lock.calmed.length, length / frame.length
    frames = first + length * np.arange(-1 - first // length, (end - first) // length + 1)
    starts = np.add.outer(spacing * frame.block_starts(), frames)
    position = (starts - delay - lock.start) / lock.period
    pulses = np.rint(position).astype(int)
    errors = (position - pulses) * lock.period
    margin = EDGE + frame.period / 2 + abs(delay)
    inside = (starts > margin) & (starts + frame.symbols < end - margin)
    clean = is_clear(lock.lost, starts, frame.symbols)
    if frame.sliding:
        numbers, passes = np.nonzero(inside & clean & (np.abs(errors) <= ALIGNED))
        numbers, unique = np.unique(numbers, return_index=True)
        passes, share = passes[unique], len(numbers) / inside.sum()
    else:
        inside &= inside.cumsum(axis=1) <= min(frame.rounds, inside.sum(axis=1).min())
        numbers, passes = np.nonzero(inside & clean)
        share = len(numbers) / inside.sum()
    chosen, offsets = (numbers, passes), np.zeros(len(numbers))
    return CommBlocks(
        numbers,
        starts[chosen],
        pulses[chosen],
        errors[chosen],
        offsets,
        float(spacing),
        float(share),
        head,
    )


def _sync_words(lock: RadarLock, frame: BurstFrame, sync: Complex) -> tuple[Real, Real]:
    """The time and the carrier offset of every whole and clean sync word."""
    stream, step, drifting = lock.calmed, 0.5 / frame.sync, frame.sliding
    last = stream.length - frame.sync - EDGE
    tries = sorted(step * np.arange(-_REACH, _REACH + 1), key=abs) if drifting else [0.0]
    found: list[tuple[float, float]] = []
    for offset, earliest in product(tries, np.arange(EDGE, last, frame.length)):
        span = min(frame.length, last - earliest)
        if word := _word(lock, sync, earliest, span, offset, drifting):
            found.append(word)
            break
    else:
        raise search.NotHeard
    for direction in (1, -1):
        (time, offset), frames = found[0], 1
        while EDGE < (near := time + direction * frames * frame.length) < last:
            slack = frame.sliding * (1 + _MOST_DRIFT * frame.length * frames)
            frames += 1
            if word := _word(lock, sync, near - slack, 2 * slack, offset, drifting):
                found.append(word)
                (time, offset), frames = word, 1
    times, offsets = np.array(sorted(found)).T
    return times, offsets


def _word(
    lock: RadarLock, sync: Complex, earliest: float, span: float, offset: float, drifting: bool
) -> tuple[float, float] | None:
    stream, symbols = lock.calmed, np.arange(sync.shape[1])

    def rotated(tried: float) -> Complex:
        return sync * phasors(tried * symbols)

    time = search.find_time(stream, rotated(offset), earliest, span) if span else earliest
    if drifting:
        heard = stream.at(search.refine_time(stream, rotated(offset), time) + symbols)
        offset = search.climb(
            lambda tried: search.energy(heard @ rotated(tried).conj().T),
            offset,
            0.25 / len(symbols),
        )
    time = search.refine_time(stream, rotated(offset), time)
    clean = is_clear(lock.lost, np.array(time), len(symbols))
    heard_well = clean and search.is_heard(stream.at(time + symbols), rotated(offset))
    return (time, offset) if heard_well else None
