"""Random numbers that depend on a seed and a name alone, never on the order of calls."""

import zlib
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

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
    phase = phase.astype(np.float32, copy=False)
    result = np.empty(phase.shape, np.complex64)
    np.cos(phase, out=result.real)
    np.sin(phase, out=result.imag)
    return result


def delayed(delays_s: Real, frequencies_hz: Real) -> Complex:
    """(delays, frequencies): the response of each delay. A stream asks for it again and again."""
    return _delayed(*(np.asarray(axis, float).tobytes() for axis in (delays_s, frequencies_hz)))


@lru_cache(8)
def _delayed(delays_s: bytes, frequencies_hz: bytes) -> Complex:
    turns = phasors(np.outer(-2 * np.pi * np.frombuffer(delays_s), np.frombuffer(frequencies_hz)))
    turns.flags.writeable = False
    return turns


def quick_noise(rng: np.random.Generator, count: int, rms: float = 1.0) -> Complex:
    """Gaussian with this rms in I and in Q, by Box and Muller: thrice as fast as NumPy's."""
    angle, radius = (
        rng.bit_generator.random_raw(count).view(np.uint32).reshape(2, count).astype(np.float32)
    )
    angle *= 2 * np.pi * 2.0**-32
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2 * rms**2
    noise = phasors(angle)
    noise *= np.sqrt(radius, out=radius)
    return noise
