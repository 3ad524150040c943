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

from _hil_kernels import kernel
from _hil_kernels.maths import cos_sin
from sim_backend._chebyshev import followed, needed, nodes, weighted, weights
from sim_backend._draws import Complex, Real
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
    """In one of the receiver's samples, the sender's `step` pass and the filter turns `radians`.

    That need only be a fair guess, since `followed` measures it.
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

    def followed(self, response: Response, span: int) -> tuple[Complex, "Motion"]:
        """The filter at as many nodes of a span as its own drift needs, and the motion as found."""
        half = span / 2
        filters, radians = followed(lambda x: response((x + 1) * half), self.radians * half)
        return filters, Motion(self.step, radians / half)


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
        self.frequencies = fft.fftfreq(self._size)
        step = motion.step if motion.far else 1
        frames = max(int(min(motion.batch * step, _BATCH[1]) / self._hop), 1)
        self.batch = max(round(frames * self._hop / step), 1)

    def carry(self, position: Position, response: Response, count: int) -> Complex:
        """(rx, count) samples."""
        if self._motion.far:
            return self._bridged(position, response, count)
        size, hop, margin = self._size, self._hop, self._margin
        frames = -(-count // hop)
        filters, motion = self._motion.followed(response, frames * hop)
        order = motion.node_count(hop)
        samples, shares = _frame_nodes(len(filters), frames, order)
        lags = position(hop * samples) - hop * samples
        whole = round(lags.mean())
        sent = np.zeros((filters.shape[2], frames * hop + 2 * margin), np.complex64)
        sent[:, : count + 2 * margin] = self._read(whole - margin, whole + count + margin)
        windows = sliding_window_view(sent, size, axis=1)[:, ::hop].swapaxes(0, 1)

        filters, lags = np.ascontiguousarray(filters, np.complex64), lags - whole
        rx, blend = filters.shape[1], _blend(order, hop)
        heard = np.empty((rx, frames, 2 * hop), np.float32)
        at_once = max(_CACHED // (order * rx * size), 1)
        outputs = np.empty((at_once, order, rx, size), np.complex64)
        at_nodes = np.empty((len(filters), rx, size), np.complex64)
        for first in range(0, frames, at_once):
            some = slice(first, first + at_once)
            spectra = fft.fft(windows[some])
            mixed = outputs[: len(spectra)]
            for k, spectrum in enumerate(spectra, first):
                _filter(filters, spectrum, at_nodes)
                _advance(at_nodes, shares[k], _ramps(lags[k], size), mixed[k - first])
            rails = fft.ifft(mixed, norm="forward", overwrite_x=True).view(np.float32)
            _blend_into(rails, 2 * margin, blend, first, heard)
        return heard.view(np.complex64).reshape(rx, -1)[:, :count]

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
    """The same for (channels, period) samples that repeat, which are a spectrum of lines.

    The output repeats too, but for a slow change, so only a few cycles of it are worked out.
    """

    def __init__(self, cycle: Complex, motion: Motion) -> None:
        self._spectrum, self._period = fft.fft(cycle), cycle.shape[1]
        self._motion = motion if self._period > 1 else Motion(1.0, motion.radians)
        self.frequencies, self.batch = fft.fftfreq(self._period), self._motion.batch

    @staticmethod
    def pay(period: int, motion: Motion, count: int) -> bool:
        """Whether those few cycles are less work than `count` samples in frames."""
        span = min(count, motion.batch)
        return period == 1 or (not motion.far and period * (4 + motion.node_count(span)) <= span)

    def carry(self, position: Position, response: Response, count: int) -> Complex:
        period = self._period
        width = -(-_ROW // period) * period
        rows = -(-count // width)
        filters, motion = self._motion.followed(response, rows * width)
        points = nodes(motion.node_count(rows * width))
        samples = (points + 1) * (rows * width / 2)
        spectra = weighted(weights(len(filters), points), (filters * self._spectrum).sum(axis=2))
        lags = position(samples) - samples
        whole = round(lags.mean())
        spectra *= _ramps(lags - whole, period)[:, None]
        cycles = fft.ifft(spectra, norm="forward", overwrite_x=True)
        cycles = cycles.take((whole + np.arange(width)) % period, axis=2)
        skew, shares = _row_weights(len(samples), rows, width)
        rails = np.einsum("mnk,nrk->rmk", skew, cycles.view(np.float32))
        heard: Complex = (shares @ rails).reshape(len(rails), -1).view(np.complex64)
        return heard[:, :count]


@kernel("c8[:, :, :, ::1]", "c8[:, ::1]", "c8[:, :, ::1]")
def _filter(filters: Complex, spectra: Complex, out: Complex) -> None:
    """(nodes, rx, tx, size or 1) filters and (tx, size) spectra to (nodes, rx, size)."""
    count, rx, tx, width = filters.shape
    for node in range(count):
        for r in range(rx):
            total = out[node, r]
            total.fill(0)
            for t in range(tx):
                response, spectrum = filters[node, r, t], spectra[t]
                if width == 1:
                    flat = response[0]
                    for k in range(len(total)):
                        total[k] += flat * spectrum[k]
                else:
                    for k in range(len(total)):
                        total[k] += response[k] * spectrum[k]


@kernel("c8[:, :, ::1]", "f4[:, ::1]", "c8[:, ::1]", "c8[:, :, ::1]")
def _advance(at_nodes: Complex, shares: Real, ramps: Complex, out: Complex) -> None:
    """From (nodes, rx, size) at a batch's nodes to the same at one frame's, times their ramps."""
    order, rx, size = out.shape
    for o in range(order):
        for r in range(rx):
            total, ramp = out[o, r], ramps[o]
            total.fill(0)
            for node in range(len(at_nodes)):
                share, part = shares[o, node], at_nodes[node, r]
                for k in range(size):
                    total[k] += complex(share * part[k].real, share * part[k].imag)
            for k in range(size):
                total[k] *= ramp[k]


@kernel("f4[:, :, :, ::1]", "i8", "f4[:, ::1]", "i8", "f4[:, :, ::1]")
def _blend_into(rails: Real, skipped: int, blend: Real, first: int, out: Real) -> None:
    """From (frames, order, rx, 2 size) outputs at the nodes to (rx, frames, 2 hop) samples."""
    frames, order, rx, _ = rails.shape
    for frame in range(frames):
        for r in range(rx):
            row = out[r, first + frame]
            row.fill(0)
            for o in range(order):
                part, weight = rails[frame, o, r, skipped:], blend[o]
                for k in range(len(row)):
                    row[k] += weight[k] * part[k]


def _ramps(lags: Real, size: int) -> Complex:
    """(lags, size): the spectra that advance a signal by a few samples.

    They hold the roll-off, and the inverse transform's 1 / size.
    """
    ramps = np.empty((len(lags), size), np.complex64)
    _ramp(lags, *_axis(size), ramps)
    return ramps


@kernel("f8[::1]", "f4[::1]", "f4[::1]", "c8[:, ::1]")
def _ramp(lags: Real, frequencies: Real, roll_off: Real, out: Complex) -> None:
    for row in range(len(lags)):
        lag, ramp = np.float32(lags[row]), out[row]
        for k in range(len(ramp)):
            cos, sin = cos_sin(lag * frequencies[k])
            ramp[k] = complex(roll_off[k] * cos, roll_off[k] * sin)


@lru_cache(16)
def _axis(size: int) -> tuple[Real, Real]:
    frequencies = fft.fftfreq(size)
    roll_off = special.ndtr((_ROLL_OFF[0] - np.abs(frequencies)) / _ROLL_OFF[1])
    return frequencies.astype(np.float32), (roll_off / size).astype(np.float32)


@lru_cache(64)
def _frame_nodes(count: int, frames: int, order: int) -> tuple[Real, Real]:
    """(frames, order) nodes, in frames, and what each of the batch's `count` adds to them."""
    places = np.arange(frames)[:, None] + (1 + nodes(order)) / 2
    return places, weights(count, 2 * places / frames - 1)


@cache
def _blend(order: int, hop: int) -> Real:
    """(order, 2 hop): from a frame's nodes to the I and Q of each of its samples."""
    return weights(order, np.arange(hop) * 2 / hop - 1).T.repeat(2, axis=1)


@lru_cache(8)
def _row_weights(count: int, rows: int, width: int) -> tuple[Real, Real]:
    """For samples laid out in rows: from instants to rows at the nodes, and from those to all.

    The first is (count, count, 2 width), since each sample of a row comes at another instant.
    """
    samples = (nodes(count)[:, None] + 1) / 2 * (rows - 1) * width + np.arange(width)
    skew = weights(count, samples * 2 / (rows * width) - 1).swapaxes(1, 2).repeat(2, axis=2)
    return skew, weights(count, np.linspace(-1, 1, rows))
