"""Telling a target that stands still from a room that has drifted since its background.

The pulses show how fast the room drifts now, and that says how far it may have gone. For a Gaussian
drift of any coherence time, what its slope does not predict has at most half the power of the
slope times the age. That power is known from a few numbers only, so the test is Fisher's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hil._dsp.estimation import rotated_onto
from hil._dsp.search import energy
from hil._modes.tracked.targets.doppler import Echoes
from hil._types import Complex

_FALSE_ALARMS = 0.03, 1e-3
"""By default: of drift at the worst coherence time, about the background's age, and of noise."""
_UNPREDICTED = 0.5
_FORESEEN = 0.9
"""The share of the slope that is carried back over the whole age."""
_STEADY = 1e-5
"""Of the background's power, what a receiver's gain may change by unseen."""
_BACKGROUND_PULSES = 64


@dataclass(frozen=True)
class Change:
    """What is there now and not in the background. It is a target if `found`.

    `error_var` is what drift and noise may leave in each term of `response`, and `least_var` the
    power in each term that a target needs.
    """

    response: Complex
    error_var: float
    least_var: float
    found: bool


def change_since(
    background: Complex, age: float, echoes: Echoes, false_alarm: float | None
) -> Change:
    """The change from `background`: kept entries, taken `age` pulses before the run's first."""
    then, now, age = echoes.reducer @ background, echoes.still, age + echoes.middle
    terms = len(now)
    rotating = np.vdot(now, echoes.slope).imag / max(energy(now), np.finfo(float).tiny)
    drift = (echoes.slope - 1j * rotating * now) * age
    drift_noise = terms * echoes.slope_var * age**2
    noise = terms * echoes.error_var * (1 + echoes.pulses / _BACKGROUND_PULSES)
    steady = noise + _STEADY * energy(then)

    # The LOs may have rotated the whole scene by any phase, which takes one real number away.
    freedom = 2 * terms - 1
    of_drift, of_noise = (false_alarm,) * 2 if false_alarm else _FALSE_ALARMS
    least = _UNPREDICTED * special.fdtri(freedom, freedom, 1 - of_drift) * energy(drift)
    least += special.chdtri(freedom, of_noise) / freedom * steady
    rooms = now - np.linspace(0, 1, 11)[:, None] * drift
    unexplained = min(energy(room - rotated_onto(then, room)) for room in rooms)

    trusted = max(0.0, 1 - drift_noise / max(energy(drift), np.finfo(float).tiny))
    room = now - _FORESEEN * trusted * drift
    foreseen, fitted = room - then * np.exp(1j * rotating * age), room - rotated_onto(then, room)
    # Fitting the phase takes a part of the target with it, so a steady rotation is tried first.
    response = foreseen if energy(foreseen) < 4 * energy(fitted) else fitted
    error = _UNPREDICTED * energy(drift) + steady
    return Change(response, error / terms, float(least / terms), bool(unexplained > least))
