"""The radar's pulse in raw samples: when it comes, and through what channel. Times are samples."""

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.frames import GUARD
from hil._dsp.pulse import INTERMEDIATE, band, modulate
from hil._types import Complex, Real

_SWEEPS = 4
_BESIDE, _DROP = 16, 10.0
"""Pulses have ended where so many have this much more power than the next. A fade is slower."""


def periods(samples: Complex, period: int) -> Complex:
    """(channels, n) samples as (channels, pulses, period), as far as they go."""
    count = samples.shape[1] // period
    return samples[:, : count * period].reshape(len(samples), count, period)


def folded(pulses: Complex) -> Complex:
    """The mean period, in which a pulse that is louder than most counts for less."""
    rails = pulses.view(pulses.real.dtype)
    power = np.vecdot(rails, rails).sum(axis=0) + 1e-9
    weights = np.minimum(np.sort(power)[len(power) // 2] / power, 1) ** 2
    mean: Complex = ((weights / weights.sum()) @ rails).view(pulses.dtype)
    return mean


class PulseMatch:
    """A matched filter for (antennas, L) waveforms that repeat, behind any flat channel.

    It works on `lines`, the harmonics of the pulse rate that lie in the signal's band.
    """

    def __init__(self, pulse: Complex, oversampling: int) -> None:
        symbols = int(pulse.shape[1]) + GUARD
        self.period, self.bins = symbols * oversampling, band(symbols)[0] + INTERMEDIATE * symbols
        self.sent = self.lines(modulate(np.pad(pulse, ((0, 0), (0, GUARD))), oversampling))
        self._basis = search.orthonormal_rows(self.sent)[0]
        self._unsend = np.linalg.pinv(self.sent, rtol=search.RANK)
        self._advances = self.advance(np.arange(self.period, dtype=float)[:, None]).T

    def lines(self, samples: Complex, above: int = 0) -> Complex:
        """The spectral lines of one period, whose carrier is `above` ours in pulse rates."""
        found: Complex = fft.fft(samples, norm="forward").take(self.bins + above, -1, mode="wrap")
        return found

    def advance(self, time: Real | float) -> Complex:
        """What lines are multiplied by to make them come so much earlier."""
        return np.asarray(np.exp(2j * np.pi / self.period * self.bins * time))

    def explained(self, lines: Complex, basis: Complex | None = None) -> Real:
        """Their energy that a pulse explains, for each sample at which it may begin.

        `basis` holds orthonormal responses, as (n, channels, lines), where the channel is known.
        """
        if basis is None:
            products = (lines[:, None] * self._basis.conj()).reshape(-1, len(self.bins))
        else:
            products = (lines * basis.conj()).sum(axis=1)
        matches = products @ self._advances
        return np.asarray((matches.real**2 + matches.imag**2).sum(axis=0))

    def start(self, lines: Complex) -> float:
        """When the pulse begins, to a small fraction of a sample."""

        def explained(time: float) -> float:
            return search.energy(lines * self.advance(time) @ self._basis.conj().T)

        return search.climb(explained, int(self.explained(lines).argmax()), 0.5)

    def channel(self, lines: Complex, start: float) -> Complex:
        """(channels, antennas), by least squares."""
        return np.asarray(lines * self.advance(start) @ self._unsend)

    def end(self, samples: Complex, late: float, on: int) -> tuple[int, float] | None:
        """The first pulse's start, and how many there are before they stop. None if they go on.

        They come a fraction of a sample `late`, and for at least `on` samples. The last one, cut
        short, counts for its share.
        """
        lines = self.lines(folded(periods(samples[:, :on], self.period))) * self.advance(late)
        start = int(self.explained(lines).argmax())
        shape = np.zeros(self.period, np.complex64)
        shape[self.bins] = self.sent[0] * self.advance(-late)
        sizes = periods(samples[:, start:], self.period) @ fft.ifft(shape).conj()

        means = np.lib.stride_tricks.sliding_window_view(sizes, _BESIDE, axis=1).mean(axis=2)
        steps = (np.abs(means[:, _BESIDE:] - means[:, :-_BESIDE]) ** 2).sum(axis=0)
        count = _BESIDE + int(steps.argmax())
        if not _BESIDE + 2 <= count <= sizes.shape[1] - 2 * _BESIDE:
            return None
        full, after = means[:, count - _BESIDE - 2], means[:, count + 2]
        if search.energy(full) < _DROP * max(
            search.energy(after), search.energy(means[:, 0]) / 1e3
        ):
            return None
        last = (full.conj() @ sizes[:, count - 2 : count + 2]).real / search.energy(full)
        return start, count - 2 + float(last.sum())

    def joint_starts(self, lines: Complex, senders: list[Complex]) -> list[int]:
        """The sample at which each of several senders begins, where all are heard at once.

        A sender is its responses, as (n, channels, lines), each of which has an unknown gain. Each
        is fitted in turn to what the others leave, since their sidelobes would mislead it.
        """
        bases = [search.orthonormal_rows(each.reshape(len(each), -1))[0] for each in senders]
        order = sorted(range(len(senders)), key=lambda k: -search.energy(senders[k]))
        starts, parts, rest = (
            [-1] * len(senders),
            np.zeros((len(senders), *lines.shape), "D"),
            lines,
        )
        for _ in range(_SWEEPS):
            before = starts.copy()
            for k in order:
                rest, basis = rest + parts[k], bases[k]
                starts[k] = int(self.explained(rest, basis.reshape(-1, *lines.shape)).argmax())
                advance = self._advances[:, starts[k]]
                fit = (basis.conj() @ (rest * advance).ravel()) @ basis
                parts[k] = fit.reshape(lines.shape) * advance.conj()
                rest = rest - parts[k]
            if starts == before:
                break
        return starts
