"""From a completed matrix to the targets, for waveforms that need not be orthonormal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solver._effort import within_range
from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import RANK_FLOOR, adjoint, energy, power
from solver._fusion.targets import Targets, angle_spectrum, checked_response, targets_in

# Two directions whose echoes are correlated beyond this, in power, cannot be told apart.
_AMBIGUOUS = 0.98
_PROBES = 64


@dataclass(frozen=True, eq=False)
class Illumination:
    """The transmit directions that S excites, and how well the radar's matrix measures each.

    Attributes:
        mixing: M, shape (radar tx, rank), such that the error in D M is white. The effective
            transmit steering vector is M^T a(theta). For orthonormal waveforms M is unitary.
        inverse: Takes the radar's matrix to the least-squares D, shape (columns, radar tx).
    """

    mixing: Array
    inverse: Array

    @classmethod
    def of(cls, S: Array, scheme: int, mask: Mask | None = None) -> Self:
        """That of a matrix D S in Scheme I, or D S S^H in Scheme II, completed from `mask`."""
        share = 1.0 if mask is None or not mask.any() else float(mask.mean())
        if scheme == 1 and mask is not None and mask.any() and (mask == mask[0]).all():
            # Whole columns are unseen, and what completion puts there adds no information.
            S, gain = S * mask[0], share**-0.5
        else:
            gain = 1.0
        left, values, right = np.linalg.svd(S, full_matrices=False)
        if not values[0]:
            raise ValueError("the waveforms are zero in every symbol that the radar keeps")
        used = values**scheme > RANK_FLOOR * values[0] ** scheme
        left, values, right = left[:, used], values[used], right[used]
        if scheme == 1:
            return cls(gain * left * values, adjoint(left / values @ right))
        # The filters colour the noise by S S^H. What completion fills in errs as if white.
        errors = share * values**2 + (1 - share) * energy(S) / len(S)
        return cls(left * values**2 / np.sqrt(errors), left / values**2 @ adjoint(left))

    def response(self, matrix: Array) -> Array:
        """D U U^H by least squares, for each matrix in a stack. U spans `mixing`."""
        return np.asarray(matrix @ self.inverse)

    @within_range
    def find_targets(
        self,
        response: Array,
        *,
        noise_var: float | None = None,
        count: int | None = None,
        tx_gains: Array | None = None,
        false_alarm: float | None = None,
    ) -> Targets:
        """`solver.find_targets` on a `response`.

        `noise_var` is what the error in each entry of D would be with orthonormal waveforms.
        `tx_gains` are the transmit chains' gains, if the response has been divided by them.
        """
        mixing = self._calibrated(tx_gains).mixing
        if noise_var is not None:
            noise_var /= energy(mixing) / mixing.shape[1]
        return targets_in(
            checked_response(response @ mixing, mixing, false_alarm), noise_var, count
        )

    def angle_spectrum(
        self, response: Array, angles_deg: Array, *, tx_gains: Array | None = None
    ) -> Array:
        """|beta(theta)|^2 times `beampattern`, so noise is level and the peak is the likeliest."""
        lit = self._calibrated(tx_gains)
        spectrum = angle_spectrum(response @ lit.mixing, angles_deg, waveforms=lit.mixing)
        return np.asarray(spectrum * lit.beampattern(angles_deg))

    def beampattern(self, angles_deg: Array) -> Array:
        """The gain |M^T a(theta)|^2 over its mean in sin(theta): 1 for orthonormal waveforms."""
        steering = _steering(np.sin(np.radians(angles_deg)), len(self.mixing))
        return np.asarray(power(steering @ self.mixing).sum(axis=-1) / energy(self.mixing))

    def resolves_angles(self, receivers: int) -> bool:
        """Whether the echo of a lone target tells its angle, in most directions.

        Two receive antennas always do. One needs transmit signatures that differ.
        """
        antennas, rank = self.mixing.shape
        if receivers > 1 or rank == 1:
            return receivers > 1
        sines = np.linspace(-1, 1, _PROBES * antennas, endpoint=False)
        signatures = _steering(sines, antennas) @ self.mixing
        signatures /= np.linalg.norm(signatures, axis=1, keepdims=True) + np.finfo(float).tiny
        alike = power(signatures[::antennas] @ adjoint(signatures)) > _AMBIGUOUS
        apart = abs((sines[::antennas, None] - sines + 1) % 2 - 1) >= 1 / antennas
        return bool(np.mean((alike & apart).any(axis=1)) < 0.5)

    def _calibrated(self, tx_gains: Array | None) -> Self:
        return self if tx_gains is None else replace(self, mixing=tx_gains[:, None] * self.mixing)


def _steering(sines: Array, antennas: int) -> Array:
    return np.asarray(np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(antennas))))
