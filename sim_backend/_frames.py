"""A signal through a MIMO filter that drifts, and onto another clock.

The slip between two clocks is a delay that grows, so the whole is one filter that changes smoothly
with time. It is applied as it stands at a few instants, and the outputs are interpolated.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft, special

from hil._kernels import kernel
from hil._kernels.maths import cos_sin
from sim_backend._chebyshev import followed, needed, nodes, weighted, weights
from sim_backend._draws import Complex, Real, phasors
from sim_backend._waveform import Waveform

Position = Callable[[Real], Real]
"""Where the receiver's samples lie among the sender's."""
Response = Callable[[float], Complex]
"""The channel at one of the receiver's samples: (rx, tx, frequencies or 1)."""
Filters = Callable[[Real], Complex]
"""From frequencies, in the sender's sample rates, to one end's (channels, frequencies or 1)."""

AT_ONCE = 4
"""Frames that are worked on at once. More would leave the processor's cache."""

_MARGIN = 160
"""Samples in which the roll-off dies away."""
_ROLL_OFF = (0.49, 0.003)
"""Middle and standard deviation, in sample rates: flat to 0.48, and gone at 0.5."""
_MOST_SLIP = 1e-3
"""Clocks further apart than this are bridged by interpolation instead."""
_BATCH, _BATCH_RAD = (1024, 2**16), 16.0
"""The samples that one set of nodes spans, and how far the filter may turn meanwhile."""
_LEAST_BANDS = 8
"""Of the spectrum, with a parabola in each. One band of all channels fits the first cache."""
_PARABOLA = np.linalg.inv(np.vander(nodes(3), increasing=True)).T.astype(np.complex64)
"""From the values at three nodes to the coefficients."""
_ROW = 128
"""Shorter periods are repeated up to this length."""


@dataclass(frozen=True)
class Motion:
    """How a path changes in one RX sample: `step` TX samples pass, and it turns `radians`.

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
        """The channel at as many nodes of a span as its drift needs, and the motion as found."""
        half = span / 2
        channels, radians = followed(lambda x: response((x + 1) * half), self.radians * half)
        return channels, Motion(self.step, radians / half)


class TxSignal(ABC):
    """The sender's samples, and the filters of its channels.

    If it is `shared`, it keeps its frames for other receivers, so all must ask for one size.
    """

    shared = False

    @abstractmethod
    def read(self, start: int, stop: int) -> Complex:
        """(channels, stop - start) samples."""

    @abstractmethod
    def filters(self, frequencies: Real) -> Complex:
        """As `Filters`."""

    def frames(self, size: int, margin: int, start: int, stop: int) -> tuple[int, Iterable[Real]]:
        """The `spectra` of frames that cover these samples, a few at a time, and their start."""
        hop = size - 2 * margin
        read = self.read(start - margin, stop + margin)
        sent = np.zeros((len(read), -((start - stop) // hop) * hop + 2 * margin), np.complex64)
        sent[:, : read.shape[1]] = read
        firsts = range(0, stop - start, AT_ONCE * hop)
        parts = (sent[:, first : first + AT_ONCE * hop + 2 * margin] for first in firsts)
        filters = self.planar_filters(size)
        return start, (spectra(part, filters, hop) for part in parts)

    def planar_filters(self, size: int) -> Real:
        return _planar(self.filters(_axis(size)[0]), size)


def spectra(sent: Complex, filters: Real, hop: int) -> Real:
    """(frames, channels, 2, size): the filtered spectra, real and imaginary, of each hop."""
    size = filters.shape[2]
    shape = (sent.shape[1] - size) // hop + 1, len(sent), size
    frames = as_strided(sent, shape, (hop * sent.strides[1], *sent.strides), writeable=False)
    result = np.empty((*shape[:2], 2, size), np.float32)
    _filter(fft.fft(frames), filters, result)
    return result


class Frames:
    """Overlap-save through the source's filters, a MIMO channel, and the receiver's `filters`.

    All of them ring for `memory` samples, and the channel alone for `spread`. So it is smooth in
    frequency, and is taken as parabolas through `frequencies`, which are in the sender's sample
    rates. `batch` is about the most to ask `carry` for.
    """

    def __init__(
        self, source: TxSignal, filters: Filters, memory: float, spread: float, motion: Motion
    ) -> None:
        self._source, self._filters, self._motion = source, filters, motion
        self._near = Motion(1.0, motion.radians / motion.step) if motion.far else motion
        self._margin = _MARGIN + 16 * math.ceil(memory / 16)
        self._bands = _LEAST_BANDS
        while needed(np.pi * spread / self._bands) > 3:
            self._bands *= 2
        middles = fft.fftfreq(self._bands)[:, None] + 0.5 / self._bands
        self.frequencies = (middles + nodes(3) * 0.5 / self._bands).ravel()
        least = max(1 << (4 * self._margin).bit_length(), 2 * self._bands)
        self._sizes = [least * halves // 2 for halves in ((3,) if source.shared else (2, 3, 4, 6))]
        step = motion.step if motion.far else 1
        self.batch = max(round(max(min(motion.batch * step, _BATCH[1]), least) / step), 1)

    def carry(self, position: Position, response: Response, count: int) -> Complex:
        """(rx, count) samples."""
        if self._motion.far:
            return self._bridged(position, response, count)
        return self._slipped(position, response, count)

    def _slipped(self, position: Position, response: Response, count: int) -> Complex:
        sizes = [size for size in self._sizes if size <= max(count, self._sizes[0])]
        reach = sizes[-1] - 2 * self._margin
        channels, motion = self._near.followed(lambda k: response(k - reach), count + 2 * reach)
        size = min(sizes, key=lambda size: self._work(size, motion))
        hop, width = size - 2 * self._margin, size // self._bands
        whole = round(position(np.array([count / 2]))[0] - count / 2)
        start, parts = self._source.frames(size, self._margin, whole, whole + count)
        early, order = whole - start, motion.node_count(hop)
        frames = -(-(early + count) // hop)
        samples = (np.arange(frames)[:, None] + (nodes(order) + 1) / 2) * hop - early
        lags = (position(samples) - samples - whole).astype(np.float32)
        rx, tx = channels.shape[1:3]
        points = np.broadcast_to(channels, (len(channels), rx, tx, len(self.frequencies)))
        fitted = (points.reshape(-1, 3) @ _PARABOLA).reshape(len(channels), -1)
        shares = weights(len(channels), (2 * samples.ravel() - count) / (count + 2 * reach))
        parabolas = weighted(shares, fitted).reshape(frames, order, rx, tx, -1, 3)
        bins, roll_off = _axis(size)
        filters = _planar(self._filters(bins) * roll_off, size).reshape(rx, 2, -1, width)

        heard, done = np.empty((rx, frames, 2 * hop), np.float32), 0
        for part in parts:
            some = slice(done, done := done + len(part))
            mixed = np.empty((len(part), order, rx, self._bands, width), np.complex64)
            sent = part.reshape(*part.shape[:3], -1, width)
            _mix(sent, parabolas[some], lags[some], filters, mixed)
            outputs = fft.ifft(
                mixed.reshape(*mixed.shape[:3], -1), norm="forward", overwrite_x=True
            )
            _blend(outputs.view(np.float32), _blend_weights(order, hop), some.start, heard)
        return heard.view(np.complex64).reshape(rx, -1)[:, early : early + count]

    def _work(self, size: int, motion: Motion) -> float:
        """Shorter frames waste more on their margins, but may need fewer nodes."""
        hop = size - 2 * self._margin
        return (motion.node_count(hop) + 0.5) * size / hop

    def _bridged(self, position: Position, response: Response, count: int) -> Complex:
        """Filter at the sender's rate, and fade the margins so that the span can repeat."""
        first, last = position(np.array([0.0, count]))
        step = (last - first) / count
        length = fft.next_fast_len(math.ceil(count * step) + 2 * _MARGIN)
        span = self._slipped(
            lambda k: first - _MARGIN + k, lambda k: response((k - _MARGIN) / step), length
        )
        fade = special.ndtr(np.linspace(-4, 4, _MARGIN))
        span[:, :_MARGIN] *= fade
        span[:, -_MARGIN:] *= fade[::-1]
        return Waveform(span).sampler(list(range(len(span))), _MARGIN, step)(0, count)


class Cycles:
    """Filtering of samples that repeat after `period`, and so are a spectrum of lines.

    The output repeats too, but for a slow change, so only a few cycles of it are worked out.
    """

    def __init__(self, source: TxSignal, filters: Filters, period: int, motion: Motion) -> None:
        self._period, self._motion = period, motion if period > 1 else Motion(1.0, motion.radians)
        self.frequencies, self.batch = _axis(period)[0], self._motion.batch
        self._lines = fft.fft(source.read(0, period)) * source.filters(self.frequencies)
        self._filters = filters(self.frequencies)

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
        channels, motion = self._motion.followed(response, rows * width)
        points = nodes(motion.node_count(rows * width))
        samples = (points + 1) * rows * width / 2
        lines = (channels * self._lines).sum(axis=2) * self._filters
        lines = weighted(weights(len(channels), points), lines)
        lines *= _ramps((position(samples) - samples) % period, period)[:, None]
        cycles = np.tile(fft.ifft(lines, norm="forward", overwrite_x=True), repeats)
        skew, shares = _row_weights(len(samples), rows, width)
        rails = np.einsum("mnk,nrk->rmk", skew, cycles.view(np.float32))
        heard: Complex = (shares @ rails).reshape(len(rails), -1).view(np.complex64)
        return heard[:, :count]


def _planar(filters: Complex, size: int) -> Real:
    """(channels, 2, size): the real parts, then the imaginary. Loops over those vectorise best."""
    planar = np.empty((len(filters), 2, size), np.float32)
    planar[:, 0], planar[:, 1] = filters.real, filters.imag
    return planar


@kernel("c8[:, :, ::1]", "f4[:, :, ::1]", "f4[:, :, :, ::1]")
def _filter(frames: Complex, filters: Real, out: Real) -> None:
    for frame in range(frames.shape[0]):
        for tx in range(frames.shape[1]):
            for k in range(frames.shape[2]):
                x, a, b = frames[frame, tx, k], filters[tx, 0, k], filters[tx, 1, k]
                out[frame, tx, 0, k] = x.real * a - x.imag * b
                out[frame, tx, 1, k] = x.real * b + x.imag * a


@kernel(
    "f4[:, :, :, :, ::1]",
    "c8[:, :, :, :, :, ::1]",
    "f4[:, ::1]",
    "f4[:, :, :, ::1]",
    "c8[:, :, :, :, ::1]",
)
def _mix(sent: Real, parabolas: Complex, lags: Real, filters: Real, out: Complex) -> None:
    """(frames, nodes, rx, bands, bins): the channel, the lag and the filter, on `sent` spectra."""
    frames, order, receivers, bands, width = out.shape
    across = (np.arange(width) * 2 / width - 1).astype(np.float32)
    cos, sin = np.empty(width, np.float32), np.empty(width, np.float32)
    re, im = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for frame in range(frames):
        for band in range(bands):
            lowest = np.float32((band if 2 * band < bands else band - bands) * width)
            for node in range(order):
                turns = lags[frame, node] / np.float32(bands * width)
                for k in range(width):
                    cos[k], sin[k] = cos_sin(turns * (lowest + np.float32(k)))
                for rx in range(receivers):
                    for tx in range(sent.shape[1]):
                        c0 = parabolas[frame, node, rx, tx, band, 0]
                        c1 = parabolas[frame, node, rx, tx, band, 1]
                        c2 = parabolas[frame, node, rx, tx, band, 2]
                        for k in range(width):
                            a = (c2.real * across[k] + c1.real) * across[k] + c0.real
                            b = (c2.imag * across[k] + c1.imag) * across[k] + c0.imag
                            i, q = sent[frame, tx, 0, band, k], sent[frame, tx, 1, band, k]
                            re[k], im[k] = re[k] + a * i - b * q, im[k] + a * q + b * i
                    for k in range(width):
                        a, b = filters[rx, 0, band, k], filters[rx, 1, band, k]
                        i, q = re[k] * cos[k] - im[k] * sin[k], re[k] * sin[k] + im[k] * cos[k]
                        out[frame, node, rx, band, k] = complex(a * i - b * q, a * q + b * i)
                        re[k] = im[k] = 0


@kernel("f4[:, :, :, ::1]", "f4[:, ::1]", "i8", "f4[:, :, ::1]")
def _blend(outputs: Real, shares: Real, first: int, heard: Real) -> None:
    """Blend each frame's I and Q from its nodes to each instant, without the margins."""
    margin = (outputs.shape[3] - heard.shape[2]) // 2
    for frame in range(outputs.shape[0]):
        for rx in range(outputs.shape[2]):
            total = heard[rx, first + frame]
            total[:] = 0
            for node in range(len(shares)):
                rails = outputs[frame, node, rx, margin:]
                for k in range(len(total)):
                    total[k] += shares[node, k] * rails[k]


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


@cache
def _blend_weights(order: int, hop: int) -> Real:
    """(order, 2 hop): from a frame's nodes to the I and Q of each of its samples."""
    return np.ascontiguousarray(weights(order, np.arange(hop) * 2 / hop - 1).T.repeat(2, axis=1))


@lru_cache(8)
def _row_weights(count: int, rows: int, width: int) -> tuple[Real, Real]:
    """Weights for samples in rows: from instants to rows at the nodes, and from those to all.

    The first is (count, count, 2 width), since each sample of a row comes at another instant.
    """
    samples = (nodes(count)[:, None] + 1) / 2 * (rows - 1) * width + np.arange(width)
    skew = weights(count, samples * 2 / (rows * width) - 1).swapaxes(1, 2).repeat(2, axis=2)
    return skew, weights(count, np.linspace(-1, 1, rows))
