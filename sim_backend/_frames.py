"""A signal through a MIMO filter that drifts, and onto another clock.

The slip between two clocks is a delay that grows, so the whole is one filter that changes smoothly
with time. It is applied as it stands at a few instants, and the outputs are interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from sim_backend._chebyshev import followed, needed, nodes, weighted, weights
from sim_backend._draws import Complex, Real, phasors
from sim_backend._waveform import Waveform

Reader = Callable[[int, int], Complex]
"""Gives (channels, stop - start) of the sender's samples."""
Position = Callable[[Real], Real]
"""Where the receiver's samples lie among the sender's."""
Response = Callable[[float], Complex]
"""The filter at one of the receiver's samples: (rx, tx, frequencies or 1)."""

_MARGIN = 160
"""Samples in which the roll-off dies away."""
_ROLL_OFF = (0.49, 0.003)
"""Middle and standard deviation, in sample rates: flat to 0.48, and gone at 0.5."""
_MOST_SLIP = 1e-3
"""Clocks further apart than this are bridged by interpolation instead."""
_BATCH, _BATCH_RAD = (1024, 2**16), 16.0
"""The samples that one set of nodes spans, and how far the filter may turn meanwhile."""
_CACHED = 2**17
"""Complex numbers that are worked on at once. More would leave the processor's cache."""
_ROW = 128
"""Shorter periods are repeated up to this length."""


@dataclass(frozen=True)
class Motion:
    """How a path changes in one RX sample: `step` TX samples pass, and it turns `radians`.

    That need only be a fair guess, since `sampled` measures it.
    """

    step: float
    radians: float

    @property
    def far(self) -> bool:
        return abs(self.step - 1) > _MOST_SLIP

    @property
    def fastest(self) -> float:
        """Radians a sample of filter and slip together."""
        return self.radians + (0.0 if self.far else np.pi * abs(self.step - 1))

    @property
    def batch(self) -> int:
        least, most = _BATCH
        return max(int(_BATCH_RAD / max(self.fastest, _BATCH_RAD / most)), least)

    def node_count(self, span: int) -> int:
        return needed(self.fastest * span / 2)

    def sampled(self, response: Response, span: int) -> tuple[Real, Complex, "Motion"]:
        """The nodes of a span, in samples, the filter at each, and the motion as it was found.

        The filter is asked for only as often as its own drift needs, without the slip's.
        """
        half = span / 2
        filters, radians = followed(lambda x: response((x + 1) * half), self.radians * half)
        found = Motion(self.step, radians / half)
        points = nodes(found.node_count(span))
        return (points + 1) * half, weighted(weights(len(filters), points), filters), found


class Frames:
    """Overlap-save, for a filter that rings for `memory` samples.

    `frequencies` are in the sender's sample rates. `batch` is about the most to ask `carry` for.
    """

    def __init__(self, read: Reader, memory: float, motion: Motion) -> None:
        self._read, self._memory, self._motion = read, memory, motion
        self._near = Motion(1.0, motion.radians / motion.step) if motion.far else motion
        self._margin = _MARGIN + math.ceil(memory)
        largest = 1 << (8 * self._margin).bit_length()
        self._size = min(largest // 2, largest * 3 // 4, largest, key=self._work)
        self._hop = self._size - 2 * self._margin
        self.frequencies = _axis(self._size)[0]
        step = motion.step if motion.far else 1
        frames = max(int(min(motion.batch * step, _BATCH[1]) / self._hop), 1)
        self.batch = max(round(frames * self._hop / step), 1)

    def carry(self, position: Position, response: Response, count: int) -> Complex:
        """(rx, count) samples."""
        if self._motion.far:
            return self._bridged(position, response, count)
        size, hop, margin = self._size, self._hop, self._margin
        frames = -(-count // hop)
        samples, filters, motion = self._motion.sampled(response, frames * hop)
        lags = position(samples) - samples
        whole = round(lags.mean())
        ramps = _ramps(lags - whole, size)
        sent = np.zeros((filters.shape[2], frames * hop + 2 * margin), np.complex64)
        sent[:, : count + 2 * margin] = self._read(whole - margin, whole + count + margin)
        spectra = fft.fft(sliding_window_view(sent, size, axis=1)[:, ::hop])

        order = motion.node_count(hop)
        shares, blend = _frame_weights(len(samples), frames, order), _blend(order, hop)
        mix = (_flat_mixer if filters.shape[3] == 1 else _mixer)(filters, ramps)
        heard = np.empty((filters.shape[1], frames, 2 * hop), np.float32)
        at_once = max(_CACHED // (order * len(heard) * size), 1)
        for first in range(0, frames, at_once):
            some = slice(first, first + at_once)
            outputs = fft.ifft(
                mix(shares[some], spectra[:, some]), norm="forward", overwrite_x=True
            )
            rails = outputs[..., margin:-margin].view(np.float32)
            np.einsum("fnrk,nk->rfk", rails, blend, out=heard[:, some])
        return heard.view(np.complex64).reshape(len(heard), -1)[:, :count]

    def _work(self, size: int) -> float:
        """Shorter frames waste more on their margins, but may need fewer nodes."""
        hop = size - 2 * self._margin
        return (self._near.node_count(hop) + 0.5) * size / hop

    def _bridged(self, position: Position, response: Response, count: int) -> Complex:
        """Filter at the sender's rate, and fade the margins so that the span can repeat."""
        first, last = position(np.array([0.0, count]))
        step = (last - first) / count
        length = fft.next_fast_len(math.ceil(count * step) + 2 * _MARGIN)
        span = Frames(self._read, self._memory, self._near).carry(
            lambda k: first - _MARGIN + k, lambda k: response((k - _MARGIN) / step), length
        )
        fade = special.ndtr(np.linspace(-4, 4, _MARGIN))
        span[:, :_MARGIN] *= fade
        span[:, -_MARGIN:] *= fade[::-1]
        return Waveform(span).sampler(list(range(len(span))), _MARGIN, step)(0, count)


class Cycles:
    """Filtering of (channels, period) samples that repeat, and so are a spectrum of lines.

    The output repeats too, but for a slow change, so only a few cycles of it are worked out.
    """

    def __init__(self, cycle: Complex, motion: Motion) -> None:
        self._spectrum, self._period = fft.fft(cycle), cycle.shape[1]
        self._motion = motion if self._period > 1 else Motion(1.0, motion.radians)
        self.frequencies, self.batch = _axis(self._period)[0], self._motion.batch

    @staticmethod
    def pay(period: int, motion: Motion, count: int) -> bool:
        """Whether those few cycles are less work than `count` samples in frames."""
        span = min(count, motion.batch)
        return period == 1 or (not motion.far and period * (4 + motion.node_count(span)) <= span)

    def carry(self, position: Position, response: Response, count: int) -> Complex:
        period = self._period
        repeats = -(-_ROW // period)
        width = repeats * period
        rows = -(-count // width)
        samples, filters, _ = self._motion.sampled(response, rows * width)
        spectra = (filters * self._spectrum).sum(axis=2)
        spectra *= _ramps((position(samples) - samples) % period, period)[:, None]
        cycles = np.tile(fft.ifft(spectra, norm="forward", overwrite_x=True), repeats)
        skew, shares = _row_weights(len(samples), rows, width)
        rails = np.einsum("mnk,nrk->rmk", skew, cycles.view(np.float32))
        heard: Complex = (shares @ rails).reshape(len(rails), -1).view(np.complex64)
        return heard[:, :count]


_Mixer = Callable[[Real, Complex], Complex]
"""(frames, order, nodes) weights and (tx, frames, size) spectra to (frames, order, rx, size)."""


def _mixer(filters: Complex, ramps: Complex) -> _Mixer:
    columns = [filters[:, :, k] * ramps[:, None] for k in range(filters.shape[2])]

    def mix(shares: Real, spectra: Complex) -> Complex:
        def part(k: int) -> Complex:
            column = _between(shares, columns[k])
            column *= spectra[k, :, None, None]
            return column

        total = part(0)
        for k in range(1, len(columns)):
            total += part(k)
        return total

    return mix


def _flat_mixer(filters: Complex, ramps: Complex) -> _Mixer:
    def mix(shares: Real, spectra: Complex) -> Complex:
        total: Complex = _between(shares, filters[..., 0]) @ spectra.swapaxes(0, 1)[:, None]
        total *= _between(shares, ramps)[:, :, None]
        return total

    return mix


def _between(shares: Real, values: Complex) -> Complex:
    total = weighted(shares.reshape(-1, len(values)), values)
    return total.reshape(*shares.shape[:2], *values.shape[1:])


def _ramps(lags: Real, size: int) -> Complex:
    """(lags, size): the spectra that advance a signal by so many samples.

    They hold the roll-off, and the inverse transform's 1 / size.
    """
    frequencies, roll_off = _axis(size)
    turns = lags[:, None] * frequencies
    turns -= np.rint(turns)
    ramps = phasors(2 * np.pi * turns)
    ramps *= roll_off
    return ramps


@lru_cache(16)
def _axis(size: int) -> tuple[Real, Complex]:
    frequencies = fft.fftfreq(size)
    roll_off = special.ndtr((_ROLL_OFF[0] - np.abs(frequencies)) / _ROLL_OFF[1])
    return frequencies, (roll_off / size).astype(np.complex64)


@lru_cache(64)
def _frame_weights(count: int, frames: int, order: int) -> Real:
    """(frames, order, count): from a batch's nodes to those of each of its frames."""
    return weights(count, (2 * np.arange(frames)[:, None] + 1 + nodes(order)) / frames - 1)


@cache
def _blend(order: int, hop: int) -> Real:
    """(order, 2 hop): from a frame's nodes to the I and Q of each of its samples."""
    return weights(order, np.arange(hop) * 2 / hop - 1).T.repeat(2, axis=1)


@lru_cache(8)
def _row_weights(count: int, rows: int, width: int) -> tuple[Real, Real]:
    """Weights for samples in rows: from instants to rows at the nodes, and from those to all.

    The first is (count, count, 2 width), since each sample of a row comes at another instant.
    """
    samples = (nodes(count)[:, None] + 1) / 2 * (rows - 1) * width + np.arange(width)
    skew = weights(count, samples * 2 / (rows * width) - 1).swapaxes(1, 2).repeat(2, axis=2)
    return skew, weights(count, np.linspace(-1, 1, rows))
