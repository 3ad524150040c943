"""The fusion center. It sees the kept samples, the design and the estimates, and nothing else."""

import numpy as np

import solver
from hil._dsp.estimation import Estimates
from hil._net.crew import remote
from hil._nodes.designer import interference, solver_limits
from hil._nodes.messages import ArrayGains, Completed, Kept, Plan, Targets
from hil._nodes.own import CompletionHost, own_completion
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask

ANGLE_GRID_DEG = np.linspace(-90, 90, 721)
UNEXPLAINED = 0.2


def target_response(scenario: Scenario, matrix: Complex, S: Complex) -> Complex:
    """D, from the radar's data matrix."""
    filtered = matrix @ S.conj().T if scenario.scheme == 1 else matrix
    response: Complex = filtered / (scenario.path_gain * np.sqrt(scenario.radar_power))
    return response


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


class Fusion(CompletionHost):
    @remote
    def complete_pulses(
        self, scenario: Scenario, kept: Kept, plan: Plan, S: Complex, estimates: Estimates
    ) -> Completed:
        """Each on its own."""
        mask = plan.mask
        samples = np.zeros((len(kept.values), *mask.shape), complex)
        samples[:, mask] = kept.values
        noise_cov = interference(scenario, estimates, plan.covariances, S, plan.roots)
        noise_cov = noise_cov + kept.noise_var * np.eye(len(mask))
        waveforms = S if scenario.scheme == 1 else None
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
            error_var=float(disturbance / gathered),
            warnings=tuple(dict.fromkeys(text for each in done for text in each.warnings)),
        )

    @remote
    def locate(
        self, scenario: Scenario, completed: Completed, S: Complex, gains: ArrayGains | None
    ) -> Targets:
        """The targets in the mean of the completed pulses."""
        response = target_response(scenario, completed.matrices.mean(axis=0), S)
        if gains is not None:
            response = corrected(response, gains)
        noise_var, warnings = completed.error_var, list(completed.warnings)
        targets = solver.find_targets(response, noise_var=noise_var)
        unexplained = targets.residual * np.mean(np.abs(response) ** 2)
        if response.size > 1 and targets.residual > UNEXPLAINED and unexplained > 10 * noise_var:
            warnings.append(
                f"{100 * targets.residual:.0f}% of the echo fits no target. Leakage or clutter "
                "is left in it, or the array needs calibrating."
            )
        return Targets(
            angles_deg=targets.angles_deg,
            reflections=targets.reflections,
            angle_grid_deg=ANGLE_GRID_DEG,
            angle_power=solver.angle_spectrum(response, ANGLE_GRID_DEG),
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
            matrix = own_completion(self._chosen, samples, mask, noise_cov, waveforms)
            return solver.Completion(matrix, int(np.linalg.matrix_rank(matrix)))
        if scenario.fusion.method == "nuclear":
            return solver.complete(samples, mask, noise_cov, method="nuclear")
        return solver.complete(samples, mask, noise_cov, waveforms, scenario.fusion.rank)

    def close(self) -> None:
        """It keeps nothing of a burst between calls."""
