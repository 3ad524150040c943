"""A channel followed through its pilots, and predicted for when a design will be on the air.

A room that drifts smoothly is best extrapolated. A walker's path rotates many times within the
feedback delay, so there an average is best, and extrapolating does harm. So several Kalman filters
run side by side. Each prediction is later checked against the pilots, the filter that has erred
least of late is used, and its measured error is the allowance.
"""

from collections import deque
from functools import lru_cache

import numpy as np
from msgspec import Struct

from hil._dsp.estimation import rotated_onto
from hil._dsp.search import energy
from hil._modes.tracked.dsp.pilots import PilotFit, excited_inverse
from hil._types import Complex, Real

_MEMORIES_S = np.array([0.02, 0.25, 1.0, 4.0])
_SPEEDS = np.array([0, 0, 0, 0, 2e-3, 2e-2, 0.2, 1.5])
"""The filters: four averages, and four with a rate of change, for coherence times of 26 to 1 s.

A speed is the share of its power by which a channel moves in a second.
"""
_LATEST, _IF_MOVING, _IF_STILL = 0, 2, 4
_MOVING = 2e-4
"""Until a prediction has been checked, this share of change within a frame makes the choice."""
_EVIDENCE = 8.0
"""Otherwise each step in speed must have cut the chi-square of the next frame's pilots by this."""
_SINCE_SOUNDING = 1e-2
"""The share of its power by which a channel may have moved before the first pilots."""
_BENDING_S = 1.0
"""How long a channel's acceleration is taken to last."""
_FADE = 0.9
"""From one frame to the next, of what has been gathered on multipath."""
_LOUDER, _SETTLING = 8.0, 4
"""When pilots rise by this much, predictions count again only so many frames later."""
_SCORE_FADE = 0.97
"""Likewise of the filters' errors: 1.5 s, in which a walker's path changes its strength."""


class Prediction(Struct):
    """A predicted channel, with the variance of an entry's error in the directions that are used.

    `speed` is that of a smooth drift, and `scatter` the share of its power that was seen to change
    where there is none, beyond what noisy pilots explain. `spread` is the mean square of its paths'
    delays, in symbols.
    """

    matrix: Complex
    error_var: float
    speed: float
    scatter: float
    spread: float


class FollowedChannel:
    """A bank of Kalman filters on a channel's rows and their rates, one covariance for all rows.

    A design that leaves a direction unexcited leaves it as it was sounded.
    """

    def __init__(self, sounded: Complex, error_var: float) -> None:
        self._size, self._power = sounded.shape[1], float(np.mean(np.abs(sounded) ** 2))
        state = np.hstack([sounded, np.zeros_like(sounded)]).astype(complex)
        self._states: Complex = np.stack([state] * len(_SPEEDS))
        level = np.full(len(_SPEEDS), error_var + _SINCE_SOUNDING * self._power)
        variances = np.stack([level, (5 * _SPEEDS + 1e-12) * self._power], axis=1)
        self._covariances: Complex = variances.repeat(self._size, axis=1)[:, None] * np.eye(
            2 * self._size, dtype=complex
        )
        self._excited: Complex = np.eye(self._size) + 0j
        self._slope_cross: Complex = np.zeros_like(sounded, complex)
        self._slope_gram: Complex = np.zeros_like(self._excited)
        self._slope_noise: Complex = np.zeros_like(self._excited)
        self._time_s: float | None = None
        self._foretold: deque[tuple[float, float, Complex]] = deque(maxlen=64)
        self._errors: Real = np.zeros(len(_SPEEDS))
        self._misfits: Real = np.zeros(len(_SPEEDS))
        self._checked = self._varying = self._sent = 0.0
        self._settled = 0

    @property
    def latest(self) -> Complex:
        return self._states[_LATEST, :, : self._size]

    def take(self, fit: PilotFit, time_s: float) -> None:
        size, noise_var = self._size, max(fit.noise_var, 1e-300)
        self._settled += 1
        if fit.gram.trace().real > _LOUDER * self._excited.trace().real:
            self._foretold.clear()
            self._settled = 0
        self._check(fit, time_s)
        states, covariances = self._ahead(time_s)
        information = np.linalg.inv(covariances)
        information[:, :size, :size] += fit.gram / noise_var
        self._covariances = np.linalg.inv(information)
        matrices = states[..., :size]
        surprise = (fit.cross * _phases(fit.cross, matrices) - matrices @ fit.gram) / noise_var
        if not self._checked:
            self._misfits += noise_var * _inner(surprise, surprise @ fit.inverse).real.ravel()
        self._states, self._time_s = states + surprise @ self._covariances[:, :size], time_s
        # Each frame has a phase of its own, so a common rotation is no change of the channel.
        matrices, rates = self._states[..., :size], self._states[..., size:]
        rates -= 1j * matrices * _inner(matrices, rates).imag / _inner(matrices, matrices).real
        self._excited = fit.gram
        self._slope_cross = _FADE * self._slope_cross + fit.slope_cross
        self._slope_gram = _FADE * self._slope_gram + fit.slope_gram
        self._slope_noise = _FADE**2 * self._slope_noise + noise_var * fit.slope_gram

    def prediction(self, time_s: float) -> Prediction:
        """The channel at `time_s`. It is remembered, to be checked when its time comes."""
        size, (states, covariances) = self._size, self._ahead(time_s)
        varying = max(self._varying, 0.0) / max(self._sent, 1e-300)
        misfits = (self._misfits + _EVIDENCE * np.arange(len(_SPEEDS)))[_IF_STILL:]
        best = _IF_MOVING if varying > _MOVING * self._power else _IF_STILL + int(misfits.argmin())
        best = int(self._errors.argmin()) if self._checked else best
        matrix, rate = states[best, :, :size], states[best, :, size:]
        error_var, missed = self._in_use(covariances[best, :size, :size]), 0.0
        if self._checked:
            error_var = max(self._errors[best] / self._checked, 0.0)
            missed = max(error_var - self._in_use(self._covariances[best, :size, :size]), 0.0)
        elif best == _IF_MOVING:
            wrong = rotated_onto(self.latest, matrix) - matrix
            error_var += self._in_use(wrong.conj().T @ wrong) / len(matrix)
        error_var += varying
        if self._time_s is not None and self._settled >= _SETTLING:
            self._foretold.append((time_s, self._time_s, self._states))
        unsure = rate.size * self._in_use(covariances[best, size:, size:])
        speed = max(0.0, energy(rate) - unsure) / energy(matrix)
        scatter = (not _SPEEDS[best]) * (missed + varying) * matrix.size / energy(matrix)
        return Prediction(matrix, float(error_var), speed, float(scatter), self._spread(matrix))

    def _check(self, fit: PilotFit, time_s: float) -> None:
        """Add each filter's error in this frame's pilots, less what noise explains of it."""
        size, rows = self._size, len(fit.cross)
        sent = rows * float(fit.gram.trace().real)
        self._varying = _FADE * self._varying + fit.varying
        self._sent = _FADE * self._sent + sent
        due = None
        while self._foretold and self._foretold[0][0] <= time_s:
            due = self._foretold.popleft()
        if due is None:
            return
        foretold = due[2][..., :size] + due[2][..., size:] * (time_s - due[1])
        wrong = fit.cross * _phases(fit.cross, foretold) - foretold @ fit.gram
        noise = fit.noise_var * (rows * np.vdot(fit.inverse, fit.gram).real - 0.5)
        self._errors = _SCORE_FADE * self._errors + _inner(wrong, wrong @ fit.inverse).real.ravel()
        self._errors -= noise
        self._checked = _SCORE_FADE * self._checked + sent

    def _spread(self, matrix: Complex) -> float:
        """Twice what noise would explain is left out, so that a quiet room shows none."""
        if not self._slope_gram.any():
            return 0.0
        inverse, cross = excited_inverse(self._slope_gram), self._slope_cross
        explained = np.vdot(cross, cross @ inverse)
        explained -= 2 * len(matrix) * np.vdot(inverse, self._slope_noise)
        whole = self._slope_gram.trace() * energy(matrix) / self._size
        return max(0.0, float(explained.real / whole.real))

    def _in_use(self, covariance: Complex) -> float:
        return float(np.vdot(self._excited, covariance).real / self._excited.trace().real)

    def _ahead(self, time_s: float) -> tuple[Complex, Complex]:
        span, size = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0), self._size
        move, added, kept = _motion(round(span, 9), size)
        covariances = move.T @ self._covariances @ move + self._power * added
        # An average forgets, though never more than all that is known of the channel.
        levels = covariances[:_IF_STILL, :size, :size]
        forgotten = kept * np.linalg.inv(levels) + (1 - kept) / self._power * move[:size, :size]
        levels[:] = np.linalg.inv(forgotten)
        return self._states @ move, covariances


@lru_cache(maxsize=64)
def _motion(span: float, size: int) -> tuple[Real, Real, Real]:
    """The transition over `span` seconds, each filter's added covariance, what averages keep."""
    below = np.eye(2 * size, k=-size)
    added = np.diag(np.repeat([span**3 / 3, span], size)) + span**2 / 2 * (below + below.T)
    return (
        np.eye(2 * size) + span * below,
        (3 * _SPEEDS**2 * _BENDING_S)[:, None, None] * added,
        np.exp(-span / _MEMORIES_S)[:, None, None],
    )


def _inner(left: Complex, right: Complex) -> Complex:
    """The inner product of each filter's matrices: (filters, 1, 1)."""
    shape = -1, 1, 1, left.shape[-2] * left.shape[-1]
    total: Complex = np.vecdot(left.reshape(shape), right.reshape(shape))
    return total


def _phases(cross: Complex, matrices: Complex) -> Complex:
    """What rotates a frame's fit onto each of these."""
    phases: Complex = np.exp(1j * np.angle(_inner(cross, matrices)))
    return phases
