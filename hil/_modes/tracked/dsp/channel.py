"""A channel followed through its pilots, and predicted for when a design will be on the air."""

import numpy as np
from msgspec import Struct

from hil._dsp.search import energy
from hil._modes.tracked.dsp.pilots import Fit, excited_inverse
from hil._types import Complex

_FIRST_SPEED = 1e-2
"""Before anything is measured: the share of its power by which a channel may move in a second."""
_LEAST_SPEED = 1e-4
_BENDING_S = 1.0
"""How long a channel's acceleration is taken to last."""
_FADE = 0.9
"""From one frame to the next, of what has been gathered on multipath."""


class Prediction(Struct):
    """A predicted channel, with the variance of an entry's error in the directions that are used.

    `speed` is the share of its power by which it moves in a second, and `spread` the mean square of
    its paths' delays, in symbols.
    """

    matrix: Complex
    error_var: float
    speed: float
    spread: float


class FollowedChannel:
    """A Kalman filter on each row and its rate of change. All rows share one covariance.

    How fast the rate may change follows from the rate that is measured, as it does in a smooth
    stationary process. A design that leaves a direction unexcited leaves it as it was sounded.
    """

    def __init__(self, sounded: Complex, error_var: float) -> None:
        self._size = sounded.shape[1]
        self._state = np.hstack([sounded, np.zeros_like(sounded)]).astype(complex)
        moving = _FIRST_SPEED * float(np.mean(np.abs(sounded) ** 2))
        self._covariance: Complex = np.diag(
            np.repeat([error_var + moving, moving], self._size) + 0j
        )
        self._excited: Complex = np.eye(self._size) + 0j
        self._slope_cross: Complex = np.zeros_like(sounded, complex)
        self._slope_gram: Complex = np.zeros_like(self._excited)
        self._slope_noise: Complex = np.zeros_like(self._excited)
        self._speed = _LEAST_SPEED
        self._time_s: float | None = None

    def at(self, time_s: float) -> Complex:
        matrix, rate = np.hsplit(self._state, 2)
        return np.asarray(matrix + rate * self._span(time_s))

    def take(self, fit: Fit, time_s: float) -> None:
        """`fit` was made against `at(time_s)`, and so shares its phase."""
        size, noise_var = self._size, max(fit.noise_var, 1e-300)
        state, covariance = self._ahead(time_s)
        information = np.linalg.inv(covariance)
        information[:size, :size] += fit.gram / noise_var
        self._covariance = np.linalg.inv(information)
        surprise = (fit.cross - state[:, :size] @ fit.gram) / noise_var
        self._state, self._time_s = state + surprise @ self._covariance[:size], time_s
        # Each frame has a phase of its own, so a common rotation is no change of the channel.
        matrix, rate = np.hsplit(self._state, 2)
        rate -= 1j * matrix * np.vdot(matrix, rate).imag / energy(matrix)
        self._excited = fit.gram
        unsure = rate.size * self._in_use(self._covariance[size:, size:])
        self._speed = max(_LEAST_SPEED, (energy(rate) - unsure) / energy(matrix))
        self._slope_cross = _FADE * self._slope_cross + fit.slope_cross
        self._slope_gram = _FADE * self._slope_gram + fit.slope_gram
        self._slope_noise = _FADE**2 * self._slope_noise + noise_var * fit.slope_gram

    def prediction(self, time_s: float) -> Prediction:
        state, covariance = self._ahead(time_s)
        matrix = state[:, : self._size]
        error_var = self._in_use(covariance[: self._size, : self._size])
        return Prediction(matrix, error_var, self._speed, self._spread(matrix))

    def _spread(self, matrix: Complex) -> float:
        """Twice what noise would explain is left out, so that a quiet room shows none."""
        if not self._slope_gram.any():
            return 0.0
        inverse, cross = excited_inverse(self._slope_gram), self._slope_cross
        explained = np.trace(cross @ inverse @ cross.conj().T)
        explained -= 2 * len(matrix) * np.trace(inverse @ self._slope_noise)
        whole = np.trace(self._slope_gram) * energy(matrix) / self._size
        return max(0.0, float(explained.real / whole.real))

    def _in_use(self, covariance: Complex) -> float:
        return float(np.trace(covariance @ self._excited).real / np.trace(self._excited).real)

    def _span(self, time_s: float) -> float:
        return 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)

    def _ahead(self, time_s: float) -> tuple[Complex, Complex]:
        span, size = self._span(time_s), self._size
        power = float(np.mean(np.abs(self._state[:, :size]) ** 2))
        bending = 3 * self._speed**2 * power * _BENDING_S
        below = np.eye(2 * size, k=-size)
        move = np.eye(2 * size) + span * below
        added = np.diag(np.repeat([span**3 / 3, span], size)) + span**2 / 2 * (below + below.T)
        return self._state @ move, move.T @ self._covariance @ move + bending * added
