"""What G2 has lately been, and so what a design that must keep a limit has to allow for.

A room that drifts is best followed, with a margin over the prediction's worst recent error. A
walker's scatter cannot be followed but grows slowly, so the null is held at G2's mean, with a
margin over what lately got past it. A shadow is over before feedback can act, and following it
doubles the error: once one has been seen, a design must pass every remembered window.

Everything here is a second moment of G2's rows, so no frame's phase matters.
"""

from collections import deque

import numpy as np

from hil._dsp.search import energy
from hil._modes.tracked import tuning
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.windows import WINDOW_S
from hil._nodes.protection import ERROR_MARGIN, Outlook, row_moments
from hil._types import Complex, Real

_VOTES = 100
"""Blocks that are remembered in telling scatter from drift."""
_ROUNDS, _STEP = 6, 2.0
"""Of the multiplicative weights by which one null is found for many windows."""


class G2History:
    """The frames that the radar has measured in step, and how far their predictions missed.

    After `outlook`, `windows` holds the moments of any past windows that a design must also pass.
    """

    def __init__(self, frame_s: float) -> None:
        self._frame_s, self._span = frame_s, max(round(WINDOW_S / frame_s), 1)
        kept = max(round(tuning.G2_MEMORY_S / frame_s), 2)
        self._moments: deque[Complex] = deque(maxlen=kept)
        self._misses: deque[tuple[float, float]] = deque(maxlen=kept)
        self._foretold: deque[tuple[float, Complex]] = deque()
        self._count = self._scattered = 0
        self.windows: Complex | None = None

    def add(self, G2: Complex, varying_var: float, time_s: float) -> None:
        """One frame's G2, and the variance of its entries within the frame."""
        moments, expected = row_moments(G2, varying_var), None
        self._moments.append(moments)
        self._count += 1
        while self._foretold and self._foretold[0][0] <= time_s:
            expected = self._foretold.popleft()[1]
        if expected is not None:
            along, off = _split(moments[None], expected)
            self._misses.append((float(off.mean()), float(along.sum()) / energy(expected)))

    def outlook(self, prediction: Prediction, due_s: float) -> Outlook:
        """For the time `due_s`, when the prediction will be checked."""
        age_s, self.windows = self._count * self._frame_s, None
        if self._count >= tuning.TRAINING_FRAMES:
            self._foretold.append((due_s, prediction.matrix))
        votes = self._scattered + (1 if prediction.scatter else -1)
        self._scattered = min(max(votes, -_VOTES), _VOTES)
        recent, rise = prediction.error_var, 1.0
        error_var = ERROR_MARGIN * recent
        if self._misses:
            leaks, rises = self._averaged(np.array(self._misses)).T
            recent, rise = self._recent(leaks), max(float(rises.max()), 1.0)
            error_var = max(error_var, tuning.OVER_THE_WORST * float(leaks.max()))
        followed = Outlook(rise**0.5 * prediction.matrix, error_var)
        if not self._count:
            return followed
        moments, settled = self._averaged(np.array(self._moments)), age_s > tuning.G2_SETTLING_S
        if self._shows_a_shadow(moments):
            now = row_moments(prediction.matrix, 0.0)
            windows = tuning.OVER_THE_PAST * np.concatenate([moments, now[None]])
            if settled and (held := _covering(windows)).error_var < error_var:
                self.windows = windows
                return held
            return followed
        found = Outlook(followed.G2, max(error_var, tuning.OVER_THE_RECENT * recent))
        if self._scattered < 0:
            return found
        if settled:
            rows = np.linalg.eigh(moments.mean(axis=0))[1][:, :, -1].conj()
            along, off = _split(moments, rows)
            leak = tuning.OVER_THE_RECENT * self._recent(off.mean(axis=1))
            if leak < found.error_var:
                found = Outlook(np.sqrt(along.max(axis=0))[:, None] * rows, leak)
        if age_s < tuning.G2_LEARNING_S:
            found.error_var = max(found.error_var, _shadow_var(prediction))
        return found

    def _recent(self, windows: Real) -> float:
        """The level of the last half second, unless that is a dip in the last second and a half."""
        return float(max(windows[-self._span :].mean(), 0.8 * windows[-5 * self._span :].mean()))

    def _shows_a_shadow(self, moments: Complex) -> bool:
        powers = np.trace(moments, axis1=2, axis2=3).real[round(tuning.SHADOW_S / self._frame_s) :]
        return bool(len(powers) and (powers.max(axis=0) > tuning.SHADOW * powers.min(axis=0)).any())

    def _averaged(self, frames: Complex) -> Complex:
        """The mean of every run of frames that fills a window."""
        span, sums = min(self._span, len(frames)), np.cumsum([0 * frames[0], *frames], axis=0)
        means: Complex = (sums[span:] - sums[:-span]) / span
        return means


def _shadow_var(prediction: Prediction) -> float:
    """The error to allow for a first shadow. Whoever scatters little is far from the path."""
    power = float(np.mean(np.abs(prediction.matrix) ** 2))
    near = min(prediction.error_var / (tuning.NEAR_THE_PATH * power), 1.0)
    return near**3 * tuning.SHADOW_ERROR * power


def _split(moments: Complex, rows: Complex) -> tuple[Real, Real]:
    """Of (windows, rx, tx, tx) moments: the power along `rows`, and in each other direction."""
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    along = np.einsum("wrij,rij->wr", moments, row_moments(unit, 0.0).conj()).real
    rest = np.trace(moments, axis1=2, axis2=3).real - along
    return along, np.maximum(rest, 0) / max(rows.shape[1] - 1, 1)


def _covering(moments: Complex) -> Outlook:
    """One G2 with one error that covers these windows, as a small ellipsoid covers points.

    It is their weighted mean. Weight moves to the windows that would let most through, if the
    link's covariance were the inverse of that mean.
    """
    weights, flat = np.ones(len(moments)), moments.reshape(len(moments), -1).conj()
    for _ in range(_ROUNDS):
        weights /= weights.sum()
        powers, directions = np.linalg.eigh(np.tensordot(weights, moments, 1))
        rest = powers[:, :-1].sum(axis=1, keepdims=True) / max(powers.shape[1] - 1, 1)
        rows = np.sqrt(np.maximum(powers[:, -1:] - rest, 0)) * directions[:, :, -1].conj()
        error_var = max(float(rest.mean()), 1e-9 * float(powers.max()))
        through = (flat @ np.linalg.inv(row_moments(rows, error_var)).ravel()).real
        worst = float(through.max() / (weights @ through))
        weights *= np.exp(_STEP * through / through.max())
    return Outlook(worst**0.5 * rows, worst * error_var)
