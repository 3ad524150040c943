"""The wandering phases of oscillators: during one capture, or on a timeline for streams."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from hil._kernels import kernel
from sim_backend._draws import Real, gaussian, quick_noise, stream
from sim_backend._rig import Faults

Oscillator = tuple[str, str, int]
"""Its clock, board and chip. With "" for a board, it is the clock alone."""
Key = tuple[int, *tuple[str | int, ...]]

_SPACING = 4
"""Samples between the points at which a phase is drawn. Straight lines join them."""
_PLL_BANDWIDTH_HZ = 50e3
_STRETCH, _FADE = 65280, 256
"""Points of the timeline that are drawn at once, and over how many more they fade into the next."""
_FADE_IN = np.sin(np.pi / 2 * (np.arange(_FADE) + 0.5) / _FADE)


def _processes(faults: Faults, tx: Oscillator, rx: Oscillator) -> Iterator[tuple[int, str]]:
    """The sign and name of every phase that a link picks up."""
    for sign, side, (clock, board, chip) in ((1, "tx", tx), (-1, "rx", rx)):
        if faults.linewidth_hz and tx[0] != rx[0]:
            yield sign, f"walk {clock}"
        if board and faults.jitter_var and tx[1:] != rx[1:]:
            yield sign, f"jitter {board} {chip}"
        if board and faults.phase_noise_deg:
            yield sign, f"pll {board} {chip} {side}"


def _drawn(
    faults: Faults, name: str, rng: np.random.Generator, points: int, interval_s: float
) -> Real:
    if name.startswith("walk"):
        steps = quick_noise(rng, -(-points // 2), _walked(faults, interval_s))
        return np.cumsum(steps.view(np.float32)[:points], dtype=float)
    if name.startswith("jitter"):
        # Half of sigma_alpha squared at each end, flat up to its bandwidth.
        lines = int(faults.jitter_bandwidth_hz * points * interval_s) + 1
        lines = min(max(lines, 2), points // 2 + 1)
        bins = gaussian(rng, (lines,), faults.jitter_var / (4 * lines)).astype(np.complex64)
    else:
        bins = quick_noise(rng, points // 2 + 1, math.radians(faults.phase_noise_deg))
        bins *= _pll_shape(points, interval_s)
    return fft.irfft(bins, points, norm="forward")


@lru_cache(4)
def _pll_shape(points: int, interval_s: float) -> Real:
    """Amplitudes for a variance of 1: flat in the loop's bandwidth, then down 20 dB a decade."""
    density = 1 / (1 + (fft.rfftfreq(points, interval_s) / _PLL_BANDWIDTH_HZ) ** 2)
    shape: Real = np.sqrt(density / (4 * density.sum())).astype(np.float32)
    return shape


def _joined(points: Real, first: float, step: float, count: int) -> Real:
    """Straight lines between the points, at first + step * k. Whole turns are left out."""
    phase = np.empty(count, np.float32)
    _join(points, 2 * np.pi * round(points[0] / (2 * np.pi)), first, step, phase)
    return phase


@kernel("f8[::1]", "f8", "f8", "f8", "f4[::1]")
def _join(points: Real, less: float, first: float, step: float, out: Real) -> None:
    k, at = 0, first
    for point in range(len(points) - 1):
        level, slope = points[point] - less, points[point + 1] - points[point]
        while k < len(out) and (at < 1 or point == len(points) - 2):
            out[k] = level + at * slope
            k, at = k + 1, at + step
        at -= 1


def _walked(faults: Faults, time_s: float) -> float:
    """The standard deviation of a walk after this time."""
    return math.sqrt(2 * np.pi * faults.linewidth_hz * time_s)


class PhaseNoise:
    """Phases in radians, by name. Two links that share an oscillator see the same one."""

    def __init__(self, faults: Faults, count: int, rate_hz: float, key: Key) -> None:
        self._faults, self._key = faults, key
        self._points = fft.next_fast_len(max(count // _SPACING + 2, 1024), real=True)
        self._interval_s = _SPACING / rate_hz
        self._drawn: dict[str, Real] = {}

    def between(self, tx: Oscillator, rx: Oscillator) -> Real:
        """The phase that a link picks up."""
        total = np.zeros(self._points)
        for sign, name in _processes(self._faults, tx, rx):
            if name not in self._drawn:
                rng = stream(*self._key, name)
                self._drawn[name] = _drawn(self._faults, name, rng, self._points, self._interval_s)
            total += sign * self._drawn[name]
        return total

    @staticmethod
    def at(points: Real, start: int, stop: int) -> Real:
        """The phase at samples start to stop."""
        low, skipped = divmod(start, _SPACING)
        some = points[low : stop // _SPACING + 2]
        return _joined(some, skipped / _SPACING, 1 / _SPACING, stop - start)


class PhaseTimeline:
    """The same phases as functions of time, alike for every receiver of one sample rate.

    Any stretch can be drawn without those before it, so nothing has to be kept.
    """

    def __init__(self, faults: Faults, key: Key, chips: int) -> None:
        self._faults, self._key = faults, key
        self._stretch = lru_cache(16 + 8 * chips)(self._draw_stretch)
        self._milestone = lru_cache(512)(self._draw_milestone)

    def between(
        self, tx: Oscillator, rx: Oscillator, rate_hz: float, from_s: float, to_s: float, count: int
    ) -> Real:
        """The phase that a link picks up, at `count` even steps that stop one short of `to_s`."""
        interval_s = _SPACING / rate_hz
        low, high = int(from_s / interval_s), int(to_s / interval_s) + 2
        points = np.zeros(high - low)
        for sign, name in _processes(self._faults, tx, rx):
            for number in range(max(low - _FADE, 0) // _STRETCH, (high - 1) // _STRETCH + 1):
                stretch, began = self._stretch(name, interval_s, number), number * _STRETCH - low
                part = points[max(began, 0) : max(began + len(stretch), 0)]
                join = np.add if sign > 0 else np.subtract
                join(part, stretch[max(-began, 0) :][: len(part)], out=part)
        step = float(to_s - from_s) / interval_s / count
        return _joined(points, float(from_s) / interval_s - low, step, count)

    def _draw_stretch(self, name: str, interval_s: float, number: int) -> Real:
        """One stretch of phase. A walk is tied to milestones; others overlap and cross-fade."""
        rng = stream(*self._key, name, number)
        if name.startswith("walk"):
            walk = _drawn(self._faults, name, rng, _STRETCH, interval_s)
            scale = _walked(self._faults, _STRETCH * interval_s)
            start, end = (scale * self._milestone(name, k) for k in (number, number + 1))
            walk += np.linspace(start, end - walk[-1], _STRETCH + 1)[1:]
            return walk
        points = _drawn(self._faults, name, rng, _STRETCH + _FADE, interval_s)
        points[:_FADE] *= _FADE_IN
        points[-_FADE:] *= _FADE_IN[::-1]
        return points

    def _draw_milestone(self, name: str, number: int) -> float:
        """A walk of unit steps, by Levy's construction: each point from two coarser ones."""
        if not number:
            return 0.0
        draw = float(stream(*self._key, name, "milestone", number).normal())
        reach = number & -number
        if reach == number:
            return self._milestone(name, number // 2) + draw * math.sqrt(number - number // 2)
        around = self._milestone(name, number - reach) + self._milestone(name, number + reach)
        return around / 2 + draw * math.sqrt(reach / 2)
