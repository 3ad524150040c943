"""The fusion center. It sees the kept samples, the design and the estimates, and nothing else."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

import solver
from hil._dsp.estimation import Estimates
from hil._dsp.measures import noise_gains
from hil._net.clients import remote
from hil._nodes.designer import interference, solver_limits
from hil._nodes.messages import ArrayGains, Completed, Kept, Plan, TargetReport
from hil._nodes.own import CompletionHost, own_completion
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask
from solver._fusion import Illumination

ANGLE_GRID_DEG = np.linspace(-90, 90, 721)
UNEXPLAINED = 0.2
_SILENT = 1e-6
"""The least noise that a matched filter is taken to have, over their mean."""
_MOST_SIGNS = 6
"""Up to so many TX channels, every choice of their signs is tried."""


def illumination(scenario: Scenario, S: Complex, mask: Mask | None = None) -> Illumination:
    with solver_limits("no target can be found"):
        return Illumination.of(np.asarray(S, np.complex128), scenario.scheme, mask)


def target_response(scenario: Scenario, matrix: Complex, lit: Illumination) -> Complex:
    """D, from the radar's data matrix, as far as the waveforms excite it."""
    scale = scenario.path_gain * np.sqrt(scenario.radar_power)
    return lit.response(np.asarray(matrix / scale, np.complex128))


def row_space(scenario: Scenario, S: Complex) -> Complex | None:
    """What the rows of the radar's matrix are combinations of, unless that could be anything."""
    if scenario.scheme == 1:
        return S
    gram = S @ S.conj().T
    return None if np.allclose(gram, np.eye(len(S))) else gram


def calibrated(
    response: Complex, lit: Illumination, gains: ArrayGains | None
) -> tuple[Complex, Illumination]:
    """D without the array's errors, and the illumination with the TX channels' gains in it.

    Where S lacks full rank, a retune's signs are those with which one direction fits best.
    """
    if gains is None:
        return response, lit

    def signed(signs: ArrayLike) -> tuple[Complex, Illumination]:
        tx = gains.tx * np.asarray(signs)
        return response / np.outer(gains.rx, tx), replace(lit, mixing=tx[:, None] * lit.mixing)

    def peak(tried: tuple[Complex, Illumination]) -> float:
        fixed, aperture = tried
        spectrum = aperture.angle_spectrum(np.asarray(fixed, np.complex128), ANGLE_GRID_DEG)
        return float(spectrum.max())

    antennas, rank = lit.mixing.shape
    if rank == antennas:
        agreement = (corrected(response, gains).conj() * signed(1)[0]).real.sum(axis=0)
        return signed(np.where(agreement < 0, -1, 1))
    if antennas > _MOST_SIGNS:
        return signed(1)
    return max((signed((1, *rest)) for rest in product((1, -1), repeat=antennas - 1)), key=peak)


def unexplained_power(response: Complex, lit: Illumination, residual: float) -> float:
    """What a fit leaves in an entry, on the scale of `Completed.error_var`."""
    return residual * float(np.mean(np.abs(response @ lit.mixing) ** 2))


def corrected(response: Complex, gains: ArrayGains) -> Complex:
    """D without the array's errors.

    A retune may invert a TX channel. Whatever the targets, each column of D is the one before it
    moved up by a row, and that tells the sign.
    """
    fixed: Complex = response / np.outer(gains.rx, gains.tx)
    for k in range(1, fixed.shape[1]):
        if np.vdot(fixed[1:, k - 1], fixed[:-1, k]).real < 0:
            fixed[:, k] *= -1
    return fixed


class FusionCenter(CompletionHost):
    @remote
    def complete_pulses(
        self, scenario: Scenario, kept: Kept, plan: Plan, S: Complex, estimates: Estimates
    ) -> Completed:
        """Each on its own."""
        mask = plan.mask
        samples = np.zeros((len(kept.values), *mask.shape), complex)
        samples[:, mask] = kept.values
        noise_cov = interference(scenario, estimates, plan.covariances, S, plan.roots)
        gains, waveforms = noise_gains(S, scenario.scheme), row_space(scenario, S)
        noise_vars = kept.noise_var * np.maximum(gains / gains.mean(), _SILENT)
        noise_cov = noise_cov + noise_vars[:, None, None] * np.eye(len(mask))
        with solver_limits("the radar's matrix cannot be completed"):
            nuclear = [solver.complete(y, mask, noise_cov, method="nuclear") for y in samples]
            done = nuclear
            if self._chosen or scenario.fusion.method == "auto":
                done = [self.complete(scenario, y, mask, noise_cov, waveforms) for y in samples]
        disturbance = np.diagonal(noise_cov, axis1=1, axis2=2).real.T[mask].mean()
        gathered = scenario.path_gain**2 * scenario.radar_power * mask.mean() * len(samples)
        return Completed(
            matrices=np.array([completion.matrix for completion in done]),
            nuclear=np.array([completion.matrix for completion in nuclear]),
            error_var=float(disturbance / gains.mean() / gathered),
            warnings=tuple(dict.fromkeys(text for each in done for text in each.warnings)),
        )

    @remote
    def locate(
        self,
        scenario: Scenario,
        completed: Completed,
        S: Complex,
        mask: Mask,
        gains: ArrayGains | None,
    ) -> TargetReport:
        """The targets in the mean of the completed pulses."""
        lit = illumination(scenario, S, mask)
        response = target_response(scenario, completed.matrices.mean(axis=0), lit)
        response, lit = calibrated(response, lit, gains)
        noise_var, warnings = completed.error_var, list(completed.warnings)
        targets = lit.find_targets(response, noise_var=noise_var)
        unexplained = unexplained_power(response, lit, targets.residual)
        if response.size > 1 and targets.residual > UNEXPLAINED and unexplained > 10 * noise_var:
            warnings.append(
                f"{100 * targets.residual:.0f}% of the echo fits no target. Leakage or clutter "
                "is left in it, or the array needs calibrating."
            )
        return TargetReport(
            angles_deg=targets.angles_deg,
            reflections=targets.reflections,
            angle_grid_deg=ANGLE_GRID_DEG,
            angle_power=lit.angle_spectrum(response, ANGLE_GRID_DEG),
            warnings=tuple(warnings),
        )

    @property
    def has_own(self) -> bool:
        """Whether the run has a completion of the user's."""
        return self._chosen is not None

    def complete(
        self,
        scenario: Scenario,
        samples: Complex,
        mask: Mask,
        noise_cov: Complex,
        waveforms: Complex | None,
    ) -> solver.Completion:
        """One matrix, by the user's function if the run has one, and else by `fusion.method`."""
        if self._chosen:
            S = waveforms if scenario.scheme == 1 else None
            matrix = own_completion(self._chosen, samples, mask, noise_cov, S)
            return solver.Completion(matrix, int(np.linalg.matrix_rank(matrix)))
        if scenario.fusion.method == "nuclear":
            return solver.complete(samples, mask, noise_cov, method="nuclear")
        return solver.complete(samples, mask, noise_cov, waveforms, scenario.fusion.rank)

    def close(self) -> None:
        """It keeps nothing of a burst between calls."""
