"""Numbering the radar's pulses, which are otherwise all alike.

One antenna sends a long pseudo-random sequence of signs, one in the guard of each pulse. It is as
faint as the noise, so that it disturbs nobody, and a few hundred pulses tell where in it they lie.
"""

import numpy as np
from scipy import fft

from hil._dsp.frames import GUARD
from hil._dsp.pulse import modulate
from hil._dsp.pulse_match import PulseMatch, folded, periods
from hil._dsp.search import energy
from hil._dsp.sequences import legacy_generator
from hil._types import Complex, Real

SLOT = 1
"""The symbol of the guard that holds the code."""
FEWEST_PULSES = 128
"""In a block that is to be numbered."""
_CODE = 6
"""A key of the legacy generator, beside those of `sequences` and the stream's layout."""
_SURE = 6.0
"""Standard deviations. Noise reaches this at one of 6,000 places once in 170,000 searches."""
_HEARD = 0.5
"""The share of a mean period that the pulse must explain."""


class PulseCode:
    """The (antennas, L) `pulse`, numbered by `count` signs on one `antenna`."""

    def __init__(self, pulse: Complex, oversampling: int, count: int, antenna: int) -> None:
        self._pulse, self._oversampling, self.antenna = pulse, oversampling, antenna
        self.match = PulseMatch(pulse, oversampling)
        self.length = count * self.match.period
        """The samples after which the code repeats."""
        self._signs = 1.0 - 2 * legacy_generator([_CODE]).randint(2, size=count)
        self._spectrum = fft.rfft(self._signs)
        symbol = np.eye(1, pulse.shape[1] + GUARD, pulse.shape[1] + SLOT, complex)
        self._symbol = self.match.lines(modulate(symbol, oversampling))[0]
        self._middle = (int(pulse.shape[1]) + SLOT) * oversampling - self.match.period // 2

    def train(self, rows: slice, amplitude: float) -> Complex:
        """All the symbols of some antennas, the code's among them."""
        pulse = np.pad(self._pulse[rows], ((0, 0), (0, GUARD))).astype(np.complex64)
        train = np.tile(pulse[:, None], (1, len(self._signs), 1))
        train[self.antenna - rows.start, :, SLOT - GUARD] = amplitude * self._signs
        return train.reshape(len(train), -1)

    def place(self, samples: Complex, fraction: float, likely: int | None) -> int | None:
        """Where in the code a block begins, in samples, or None if it does not show.

        The block's board hears `fraction` of a sample late. A `likely` place stands if the pulses
        fit it and the code speaks for no other, so a link that drowns the code costs nothing.
        """
        match, period = self.match, self.match.period
        lines = match.lines(folded(periods(samples, period))) * match.advance(fraction)
        explained = match.explained(lines)
        start = int(explained.argmax())
        if explained[start] <= _HEARD * energy(lines):
            return None
        first = (start + self._middle) % period
        channel = match.channel(lines, start)[:, self.antenna]
        shape = np.zeros(period, complex)
        shape[match.bins] = self._symbol * match.advance(self._middle - fraction)
        kernel = fft.ifft(shape).conj().astype(np.complex64)
        signs = _soft_signs(channel.conj() @ (periods(samples[:, first:], period) @ kernel))
        if likely is not None and (likely + start) % period:
            likely = None
        if likely is not None:
            number = (likely + first - self._middle) // period
            if signs @ self._signs.take(number + np.arange(len(signs)), mode="wrap") > _SURE:
                return likely
        size = len(self._signs)
        scores = fft.irfft(self._spectrum * fft.rfft(signs, size).conj(), size)
        if scores.max() > _SURE:
            return (int(scores.argmax()) * period + self._middle - first) % self.length
        return likely


def _soft_signs(heard: Complex) -> Real:
    """The code's symbols as heard, scaled to a norm of 1. Loud ones, being hit, count little."""
    heard = heard - folded(heard[None, :, None])[0]
    power = heard.real**2 + heard.imag**2
    soft = heard.real / (power + 8 * np.sort(power)[len(power) // 4] + 1e-30)
    soft -= soft.mean()
    return np.asarray(soft / (np.sqrt(soft @ soft) + 1e-30))
