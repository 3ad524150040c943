"""The wandering phases of oscillators during one capture."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from sim_backend._draws import Real, gaussian, stream
from sim_backend._rig import Faults

_SPACING = 4
"""Samples between the points at which a phase is drawn. Straight lines join them."""
_PLL_BANDWIDTH_HZ = 50e3


class PhaseNoise:
    """Phases in radians, by name. Two links that share an oscillator see the same one."""

    def __init__(
        self, faults: Faults, count: int, rate_hz: float, key: tuple[int, *tuple[str | int, ...]]
    ) -> None:
        self._faults, self._key = faults, key
        self._points = fft.next_fast_len(max(count // _SPACING + 2, 1024), real=True)
        self._interval_s = _SPACING / rate_hz
        self._drawn: dict[str, Real] = {}

    def between(self, tx: tuple[str, str, int], rx: tuple[str, str, int]) -> Real:
        """The phase that a link picks up. Each end is (clock, board, chip)."""
        faults = self._faults
        total = np.zeros(self._points)
        for sign, side, (clock, board, chip) in ((1, "tx", tx), (-1, "rx", rx)):
            if faults.linewidth_hz and tx[0] != rx[0]:
                total += sign * self._once(f"walk {clock}", self._walk)
            if faults.jitter_var and tx[1:] != rx[1:]:
                total += sign * self._once(f"jitter {board} {chip}", self._jitter)
            if faults.phase_noise_deg:
                total += sign * self._once(f"pll {board} {chip} {side}", self._pll)
        return total

    @staticmethod
    def at(points: Real, start: int, stop: int) -> Real:
        """The phase at samples start to stop."""
        knots = np.arange(start // _SPACING, stop // _SPACING + 2)
        return np.interp(np.arange(start, stop), knots * _SPACING, points[knots])

    def _once(self, name: str, draw: Callable[[np.random.Generator], Real]) -> Real:
        if name not in self._drawn:
            self._drawn[name] = draw(stream(*self._key, name))
        return self._drawn[name]

    def _walk(self, rng: np.random.Generator) -> Real:
        step = np.sqrt(2 * np.pi * self._faults.linewidth_hz * self._interval_s)
        return np.cumsum(rng.normal(scale=step, size=self._points))

    def _jitter(self, rng: np.random.Generator) -> Real:
        """Half of sigma_alpha squared at each end, flat up to its bandwidth."""
        inside = self._frequencies_hz() <= self._faults.jitter_bandwidth_hz
        return self._coloured(rng, np.ones(max(inside.sum(), 2)), self._faults.jitter_var / 2)

    def _pll(self, rng: np.random.Generator) -> Real:
        """Flat inside the loop's bandwidth, then falling by 20 dB a decade."""
        density = 1 / (1 + (self._frequencies_hz() / _PLL_BANDWIDTH_HZ) ** 2)
        return self._coloured(rng, density, float(np.radians(self._faults.phase_noise_deg)) ** 2)

    def _frequencies_hz(self) -> Real:
        return fft.rfftfreq(self._points, self._interval_s)

    def _coloured(self, rng: np.random.Generator, density: Real, variance: float) -> Real:
        bins = gaussian(rng, density.shape) * np.sqrt(variance * density / (2 * density.sum()))
        return fft.irfft(bins, self._points, norm="forward")
