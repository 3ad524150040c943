"""What leaves a DAC: a cyclic buffer, or the blocks of a stream."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from sim_backend._draws import Complex

_UPSAMPLING = 8
"""With cubic interpolation between these points, the error is below -70 dB to 0.4 of the rate."""

Sampler = Callable[[int, int], Complex]
"""Gives (channels, stop - start) samples for a span of the receiver's sample numbers."""


class Waveform:
    """(channels, n) samples that repeat for ever."""

    def __init__(self, samples: Complex) -> None:
        self._samples = _one_period(samples).astype(np.complex64)
        self.silent = self.period == 1 and not self._samples.any()

    @property
    def period(self) -> int:
        return int(self._samples.shape[1])

    def read(self, channels: list[int], start: int, stop: int) -> Complex:
        length = self._samples.shape[1]
        skipped, count = start % length, stop - start
        if skipped + count <= length:
            return self._samples[channels, skipped : skipped + count]
        head = self._samples[channels, skipped:]
        rest = count - head.shape[1]
        repeats = np.tile(self._samples[:, :rest].take(channels, axis=0), -(-rest // length))
        return np.concatenate([head, repeats[:, :rest]], axis=1)

    def sampler(self, channels: list[int], first: float, step: float) -> Sampler:
        """Sample at positions first + step * k, counted in this buffer's samples."""
        length = self._samples.shape[1]
        first %= length
        if step == 1 or length == 1:
            ramp = np.exp(2j * np.pi * fft.fftfreq(length) * first).astype(np.complex64)
            moved = fft.ifft(self._spectrum[channels] * ramp)
            return lambda start, stop: moved.take(np.arange(start, stop) % length, axis=1)
        dense = [self._dense[channel] for channel in channels]

        def sample(start: int, stop: int) -> Complex:
            position = (first + step * np.arange(start, stop)) * _UPSAMPLING
            whole = position.astype(np.int64)
            x = (position - whole).astype(np.float32)
            whole %= length * _UPSAMPLING
            inner, outer = x * (x - 1), (x + 1) * (x - 2)
            weights = (
                inner * (2 - x) / 6,
                outer * (x - 1) / 2,
                outer * x / -2,
                inner * (x + 1) / 6,
            )
            result = np.zeros((len(dense), stop - start), np.complex64)
            for row, points in zip(result, dense, strict=True):
                for k, weight in enumerate(weights):
                    row += points[k:].take(whole) * weight
            return result

        return sample

    @cached_property
    def _spectrum(self) -> Complex:
        return fft.fft(self._samples)

    @cached_property
    def _dense(self) -> Complex:
        """The signal at `_UPSAMPLING` points a sample, from one point early to two late."""
        channels, length = self._samples.shape
        dense = np.empty((channels, length * _UPSAMPLING + 3), np.complex64)
        step = np.exp(2j * np.pi * fft.fftfreq(length) / _UPSAMPLING).astype(np.complex64)
        spectrum = self._spectrum
        for k in range(_UPSAMPLING):
            dense[:, 1 + k : -2 : _UPSAMPLING] = fft.ifft(spectrum)
            spectrum = spectrum * step
        dense[:, 0], dense[:, -2:] = dense[:, -3], dense[:, 1:3]
        return dense


def _one_period(samples: Complex) -> Complex:
    """The shortest period of a buffer, which for a radar's is far less work than the whole."""
    length = samples.shape[1]
    small = [k for k in range(1, math.isqrt(length) + 1) if not length % k]
    for period in small + [length // k for k in reversed(small)]:
        early, late = samples[:, : length - period], samples[:, period:]
        if np.array_equal(early[:, :256], late[:, :256]) and np.array_equal(early, late):
            break
    return samples[:, :period]


@dataclass(frozen=True)
class SampleBlocks:
    """(channels, n) blocks, each with the number of its first sample. `idle` fills the gaps."""

    idle: Complex
    blocks: tuple[tuple[int, Complex], ...] = ()

    @property
    def period(self) -> int | None:
        return None if self.blocks else 1

    def extended(self, start: int, samples: Complex, needed: int) -> "SampleBlocks":
        """These blocks and one more, without those that end before sample `needed`."""
        kept = [block for block in self.blocks if block[0] + block[1].shape[1] > needed]
        return SampleBlocks(self.idle, (*kept, (start, samples)))

    def starts(self, start: int, stop: int) -> tuple[int, ...]:
        """The starts of the blocks that have any of these samples."""
        return tuple(at for at, block in self.blocks if start - block.shape[1] < at < stop)

    def read(self, channels: list[int], start: int, stop: int) -> Complex:
        result, done = np.empty((len(channels), stop - start), self.idle.dtype), 0
        for first, samples in self.blocks:
            low, high = max(first, start), min(first + samples.shape[1], stop)
            if low < high:
                result[:, done : low - start] = self.idle[channels]
                for row, channel in zip(result, channels, strict=True):
                    row[low - start : high - start] = samples[channel, low - first : high - first]
                done = high - start
        result[:, done:] = self.idle[channels]
        return result
