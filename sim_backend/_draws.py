"""Random numbers that depend on a seed and a name alone, never on the order of calls."""

import zlib
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil._kernels import kernel
from hil._kernels.maths import cos_sin, log

Complex = NDArray[np.complexfloating[Any, Any]]
Real = NDArray[np.floating[Any]]
Counts = NDArray[np.int16]
Reals = TypeVar("Reals", float, Real)


def stream(seed: int, *name: str | int) -> np.random.Generator:
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in name]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1.0) -> Complex:
    """Circular complex Gaussian entries."""
    pairs = rng.normal(scale=np.sqrt(variance / 2), size=(*shape, 2))
    return pairs.view(np.complex128)[..., 0]


def amplitude(level_db: float) -> float:
    """Decibels to an amplitude, with -300 dB and below as exactly zero."""
    return 0.0 if level_db <= -300 else float(10 ** (level_db / 20))


def phasors(phase: Real) -> Complex:
    """exp(j phase) in single precision, many times faster than the complex exponential."""
    result = np.empty(phase.shape, np.complex64)
    _phasors(phase.astype(np.float32, copy=False).ravel(), result.reshape(-1))
    return result


@kernel("f4[::1]", "c8[::1]")
def _phasors(phase: Real, out: Complex) -> None:
    for k in range(len(out)):
        cos, sin = cos_sin(phase[k] * np.float32(0.5 / np.pi))
        out[k] = complex(cos, sin)


def delayed(delays_s: Real, frequencies_hz: Real) -> Complex:
    """(delays, frequencies): the response of each delay. A stream asks for it again and again."""
    return _delayed(*(np.asarray(axis, float).tobytes() for axis in (delays_s, frequencies_hz)))


@lru_cache(8)
def _delayed(delays_s: bytes, frequencies_hz: bytes) -> Complex:
    turns = phasors(np.outer(-2 * np.pi * np.frombuffer(delays_s), np.frombuffer(frequencies_hz)))
    turns.flags.writeable = False
    return turns


def quick_noise(rng: np.random.Generator, count: int, rms: float = 1.0) -> Complex:
    """Gaussian with this rms in I and in Q, by Box and Muller: many times as fast as NumPy's."""
    words = rng.bit_generator.random_raw(count).view(np.uint32)
    noise = np.empty(count, np.complex64)
    _box_muller(words[:count], words[count:], np.float32(rms), noise)
    return noise


@kernel("u4[::1]", "u4[::1]", "f4", "c8[::1]")
def _box_muller(
    angles: NDArray[np.uint32], radii: NDArray[np.uint32], rms: np.float32, out: Complex
) -> None:
    step = np.float32(2.0**-32)
    for k in range(len(out)):
        cos, sin = cos_sin(np.float32(angles[k]) * step)
        share = (np.float32(radii[k]) + np.float32(0.5)) * step
        radius = rms * np.sqrt(np.float32(-2) * log(share))
        out[k] = complex(radius * cos, radius * sin)
