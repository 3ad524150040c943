"""A channel from several repeats of the pilots, some of them flagged for interference.

Multipath, ripple and compression do the same to every repeat. So what differs between one repeat
and the next is noise and jitter, and what a flat channel leaves of their mean is distortion.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from hil._dsp import search
from hil._dsp.bias import bias_var
from hil._dsp.estimation import LinkEstimate
from hil._dsp.tones import smoothed
from hil._types import Complex, Mask, Real

_FOLLOWED = 256
"""Symbols over which a receiver follows a sender's phase. What is faster is jitter."""
_REACH = 0.01
"""How far frequency drift may take one repeat's carrier from another's."""
_LEAST = 32
_SURE = 4.0
"""Standard errors by which a frequency drift must stand out."""


@dataclass(frozen=True)
class Repeats:
    """Repeated known symbols: (repeats, rx, n) as `received`, and which (repeats, n) are `used`.

    `period` symbols lie between the starts of two repeats.
    """

    received: Complex
    used: Mask
    known: Complex
    period: int

    def fit(self, received: Complex, chosen: Mask) -> tuple[Complex, float]:
        """The least-squares channel, and the error of one entry for noise of variance 1."""
        gram = (self.known * chosen.sum(axis=0)) @ self.known.conj().T
        if np.linalg.cond(gram) > 1e6:
            raise search.NotHeard
        inverse = np.linalg.inv(gram)
        matrix = (received * chosen[:, None]).sum(axis=0) @ self.known.conj().T @ inverse
        return matrix, float(np.trace(inverse).real) / len(gram)

    def phases(self) -> tuple[Complex, Real, Complex]:
        """The channel, each repeat's carrier offset, and the slow phase of every symbol."""
        best = np.arange(len(self.used)) == self.used.sum(axis=1).argmax()
        matrix, _ = self.fit(self.received, self.used & best[:, None])
        count = self.known.shape[1]
        match = ((matrix @ self.known).conj() * self.received).sum(axis=1) * self.used
        offsets = np.array([_frequency(row) for row in match])
        times = np.arange(count) - count / 2
        cycles = np.outer(offsets, times) + self._trend(offsets)[1] / 2 * times**2
        rotating = np.exp(2j * np.pi * cycles)
        slow = rotating * np.exp(1j * np.angle(smoothed(match * rotating.conj(), _FOLLOWED)))
        return self.fit(self.received * slow.conj()[:, None], self.used)[0], offsets, slow

    def estimate(self, pilots: int, noise_var: float) -> LinkEstimate:
        """The channel, from the last `pilots` symbols of each repeat. Raises `NotHeard`."""
        matrix, offsets, slow = self.phases()
        expected, received = matrix @ self.known, self.received * slow.conj()[:, None]
        strength = np.maximum((np.abs(expected) ** 2).sum(axis=0), 1e-300)
        match = (expected.conj() * received).sum(axis=1)
        pairs = self.used[1:] & self.used[:-1]
        if pairs.sum() < _LEAST:
            raise search.NotHeard
        step = np.diff(match / strength, axis=0)
        jitter_var = _in_phase(step, pairs * strength)
        weaker = pairs[:, 1:] * pairs[:, :-1] * np.minimum(strength[1:], strength[:-1])
        trust = max(0.0, jitter_var) * strength
        share = trust / (trust + noise_var / 2 + 1e-300)
        steady = received * np.exp(-1j * np.angle(match) * share)[:, None]

        # Taking out a symbol's phase takes some of one real dimension of its noise along.
        left = 1 - float(np.mean(share * (2 - share))) / (2 * len(matrix))
        changing = _mean_power(np.diff(steady, axis=0), pairs) / 2 / left
        matrix, gain = self.fit(steady, self.used & (np.arange(len(share)) >= len(share) - pilots))
        rest = steady - self.fit(steady, self.used)[0] @ self.known
        unflat = self._less_own_channels(rest)
        repeating = (unflat[1:] * unflat[:-1].conj()).real.mean(axis=1)[pairs].mean()
        distortion_var = max(0.0, float(repeating))
        unaveraged = distortion_var * len(self.known) / search.energy(self.known[:, -pilots:])
        offset, cfo_drift = self._trend(offsets)
        return LinkEstimate(
            matrix=matrix,
            error_var=max(changing, noise_var) * gain + unaveraged,
            noise_var=noise_var,
            jitter_var=max(0.0, float(jitter_var)),
            jitter_step_var=max(0.0, _in_phase(np.diff(step), weaker)),
            power=float(strength.mean()) / len(matrix),
            residual_var=changing,
            offset=offset,
            cfo_drift=cfo_drift,
            distortion=distortion_var * len(matrix) / float(strength.mean()),
            change=self._change(steady, max(changing, noise_var) + distortion_var),
            bias_var=bias_var(rest, self.used, self.known, matrix, changing),
        )

    def _less_own_channels(self, rest: Complex) -> Complex:
        """Each repeat less its own flat channel, or a walker's path would pass for multipath."""
        known = self.known * self.used[:, None]
        inverse = np.linalg.pinv(known @ known.conj().mT, rtol=search.RANK, hermitian=True)
        unflat: Complex = rest - rest @ known.conj().mT @ inverse @ known
        return unflat

    def _trend(self, offsets: Real) -> tuple[float, float]:
        """The mean offset, and its change in a symbol if that stands out."""
        weights = self.used.mean(axis=1) ** 3
        weights[weights < 0.01 * weights.max()] = 0
        mean, good = float(np.average(offsets, weights=weights)), weights > 0.2 * weights.max()
        if good.sum() < 5:
            return mean, 0.0
        times = self.period * np.flatnonzero(good)
        (cfo_drift, _), errors = np.polyfit(
            times, offsets[good], 1, w=weights[good] ** 0.5, cov=True
        )
        return mean, float(cfo_drift) if cfo_drift**2 > _SURE**2 * errors[0, 0] else 0.0

    def _change(self, steady: Complex, noise_var: float) -> float:
        """How fast the channel moves, from the earlier repeats to the later."""
        counts = self.used.sum(axis=1)
        later = np.cumsum(counts) - counts / 2 > counts.sum() / 2
        times = self.period * np.arange(len(counts))
        try:
            (then, a), (now, b) = (
                self.fit(steady, self.used & half[:, None]) for half in (~later, later)
            )
        except search.NotHeard:
            return 0.0
        apart = np.average(times, weights=counts * later)
        apart -= np.average(times, weights=counts * ~later)
        moved = search.energy(now - then) - _SURE * now.size * noise_var * (a + b)
        return float(np.sqrt(max(0.0, moved) / search.energy(now)) / apart)


def _in_phase(steps: Complex, weights: Real) -> float:
    """The variance of a phase, from relative differences between two repeats of it."""
    return float(np.vdot(weights, steps.imag**2 - steps.real**2) / max(2 * weights.sum(), 1e-300))


def _frequency(values: Complex) -> float:
    """That of the strongest line within reach."""
    size = fft.next_fast_len(4 * len(values))
    near = np.arange(-int(_REACH * size), int(_REACH * size) + 1)
    top = near[np.abs(fft.fft(values, size))[near].argmax()]
    return search.climb(partial(_line, values), top / size, 0.25 / len(values))


def _line(values: Complex, frequency: float) -> float:
    return abs(complex(values @ np.exp(-2j * np.pi * frequency * np.arange(len(values)))))


def _mean_power(values: Complex, used: Mask) -> float:
    return float((np.abs(values) ** 2).mean(axis=1)[used].mean())
