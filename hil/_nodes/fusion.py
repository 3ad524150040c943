"""The fusion center. It sees the kept samples, the design and the estimates, and nothing else."""

from dataclasses import replace
from itertools import product

import numpy as np

import solver
from hil._dsp.estimation import Estimates
from hil._dsp.measures import noise_gains
from hil._dsp.sensitivity import BEARING_SINES, mean_db
from hil._net.clients import remote
from hil._nodes.designer import interference, solver_limits
from hil._nodes.messages import ArrayGains, CompletedPulses, KeptSamples, Plan, TargetReport
from hil._nodes.own import CompletionHost, own_completion
from hil._results import CompletionExample
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask, Real
from solver._fusion import Illumination
from solver._fusion.detection import FALSE_ALARM
from solver._fusion.matched import MatchedFilter, precision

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


def echo_rows(scenario: Scenario, S: Complex) -> Complex:
    """What D is multiplied by to give the radar's matrix."""
    scale = float(scenario.path_gain * np.sqrt(scenario.radar_power))
    return scale * np.asarray(S if scenario.scheme == 1 else S @ S.conj().T, np.complex128)


def ideal_gains(rx: int, tx: int) -> ArrayGains:
    return ArrayGains(np.ones(rx, complex), np.ones(tx, complex))


def steering(gains: ArrayGains, sines: Real) -> tuple[Complex, Complex]:
    """What the RX and the TX channels make of each direction, as (sines, antennas)."""
    at_rx, at_tx = (
        side * np.exp(1j * np.pi * np.outer(sines, np.arange(len(side))))
        for side in (gains.rx, gains.tx)
    )
    return at_rx, at_tx


def plane_waves(gains: ArrayGains, sines: Real) -> Complex:
    """The response D of a unit target in each direction, as (sines, rx, tx)."""
    at_rx, at_tx = steering(gains, sines)
    return at_rx[:, :, None] * at_tx[:, None, :]


def calibrated(
    responses: Complex, lit: Illumination, gains: ArrayGains
) -> tuple[Complex, Illumination]:
    """Each D without the array's errors, and the illumination with the TX channels' gains in it."""
    mixing = gains.tx[:, None] * lit.mixing
    return responses / np.outer(gains.rx, gains.tx), replace(lit, mixing=mixing)


def signed(response: Complex, lit: Illumination, gains: ArrayGains) -> ArrayGains:
    """The gains with the signs that this D shows. A retune may have inverted a TX channel.

    Where S lacks full rank, they are those with which one direction fits best.
    """

    def peak(tried: ArrayGains) -> float:
        fixed, aperture = calibrated(response, lit, tried)
        spectrum = aperture.angle_spectrum(np.asarray(fixed, np.complex128), ANGLE_GRID_DEG)
        return float(spectrum.max())

    antennas, rank = lit.mixing.shape
    if rank == antennas:
        agreement = corrected(response, gains).conj() * calibrated(response, lit, gains)[0]
        return ArrayGains(gains.rx, gains.tx * np.where(agreement.real.sum(axis=0) < 0, -1, 1))
    if antennas > _MOST_SIGNS:
        return gains
    choices = product((1, -1), repeat=antennas - 1)
    return max((ArrayGains(gains.rx, gains.tx * (1, *rest)) for rest in choices), key=peak)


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


def _of_the_mean(kept: KeptSamples, mask: Mask, noise_cov: Complex) -> Complex:
    """The covariance of the pulses' mean: as predicted, unless the samples show another level."""
    level = 1.0
    if (spread := kept.fluctuation) is not None:
        rest = np.zeros((len(spread.rest), *mask.shape), complex)
        rest[:, mask] = spread.rest
        weighted = (precision(mask, noise_cov) @ rest.T).T
        freedom = spread.freedom * mask.sum()
        shown = float(np.vdot(rest, weighted).real / freedom)
        level = shown if abs(shown - 1) > 3 / np.sqrt(freedom) else 1.0
    of_background = kept.background_var * np.eye(len(mask), dtype=complex)
    return np.asarray(level * noise_cov / len(kept.values) + of_background, np.complex128)


class FusionCenter(CompletionHost):
    @remote
    def complete_pulses(
        self, scenario: Scenario, kept: KeptSamples, plan: Plan, S: Complex, estimates: Estimates
    ) -> CompletedPulses:
        """The forwarded pulses, each completed on its own."""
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
        rows = echo_rows(scenario, S)
        least_norm = samples.swapaxes(0, 1) @ np.linalg.pinv(rows * mask[:, None], rtol=1e-6)
        return CompletedPulses(
            kept=kept,
            matrices=np.array([completion.matrix for completion in done]),
            nuclear=np.array([completion.matrix for completion in nuclear]),
            least_squares=least_norm.swapaxes(0, 1) @ rows,
            noise_cov=noise_cov,
            error_var=float(disturbance / gains.mean() / gathered),
            warnings=tuple(dict.fromkeys(text for each in done for text in each.warnings)),
        )

    @remote
    def locate(
        self,
        scenario: Scenario,
        completed: CompletedPulses,
        S: Complex,
        mask: Mask,
        gains: ArrayGains | None,
    ) -> TargetReport:
        """The targets in the mean of the completed pulses, and those too weak to be completed."""
        kept, lit = completed.kept, illumination(scenario, S, mask)
        samples = np.zeros(mask.shape, complex)
        samples[mask], matrix = kept.values.mean(axis=0), completed.matrices.mean(axis=0)
        both = target_response(scenario, np.array([matrix, completed.least_squares.mean(0)]), lit)
        gains = signed(both[0], lit, gains) if gains else ideal_gains(len(mask), len(S))
        (response, uncompleted), lit = calibrated(both, lit, gains)
        noise_var, warnings = completed.error_var, list(completed.warnings)
        false_alarm = scenario.fusion.false_alarm
        targets = lit.find_targets(response, noise_var=noise_var, false_alarm=false_alarm)
        unexplained = unexplained_power(response, lit, targets.residual)
        if response.size > 1 and targets.residual > UNEXPLAINED and unexplained > 10 * noise_var:
            warnings.append(
                f"{100 * targets.residual:.0f}% of the echo fits no target. Leakage or clutter "
                "is left in it, or the array needs calibrating."
            )
        sines, reflections = np.sin(np.radians(targets.angles_deg)), targets.reflections
        whitens = self.has_own or scenario.fusion.method == "auto"
        noise_cov = _of_the_mean(kept, mask, completed.noise_cov)
        rows = gains.tx[:, None] * echo_rows(scenario, S)
        matched = MatchedFilter(mask, noise_cov, gains.rx, rows)
        # By default it looks no further beside a target, whose misfit may be as weak as noise.
        if whitens and not self.has_own and (false_alarm or not len(sines)):
            more, sizes = matched.search(samples, sines, false_alarm or FALSE_ALARM)
            if len(more) and not len(sines):
                response = uncompleted
            sines, reflections = np.append(sines, more), np.append(reflections, sizes)
        echoes = matched.signatures(BEARING_SINES)
        filters = matched.weighted(echoes) if whitens else echoes
        snr = None
        if kept.fluctuation is not None:
            snr = kept.fluctuation.filtered_snr(echoes[:, mask].T, filters[:, mask].T)
        order, without = np.argsort(sines), lit.angle_spectrum(uncompleted, ANGLE_GRID_DEG)
        return TargetReport(
            angles_deg=np.degrees(np.arcsin(sines[order])),
            reflections=reflections[order],
            angle_grid_deg=ANGLE_GRID_DEG,
            angle_power=lit.angle_spectrum(response, ANGLE_GRID_DEG),
            warnings=tuple(warnings),
            snr_db=None if snr is None else mean_db(snr),
            gains=gains,
            example=CompletionExample(samples, matrix, without) if matrix.any() else None,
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
        """Do nothing, since it keeps nothing of a burst between calls."""
