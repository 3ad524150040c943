"""The radar's figures of a burst: its sensitivity, its recovery errors, and what it found."""

from typing import TypedDict

import numpy as np
from msgspec.structs import replace

from hil._dsp.sensitivity import BEARING_SINES, mean_db
from hil._loop.scoring import Score, Truth, score_angles, score_stream
from hil._loop.steps import Measurement
from hil._nodes.fusion import echo_rows, plane_waves
from hil._nodes.messages import CompletedPulses, Reference, TargetReport
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask


class RadarFigures(TypedDict):
    """These fields of a `MethodResult`."""

    recovery_error: float | None
    recovery_error_nuclear: float | None
    recovery_error_least_squares: float | None
    share_detected: float | None
    false_targets: int | None
    angle_rmse_deg: float | None


def radar_figures(
    scenario: Scenario,
    burst: Measurement,
    fused: CompletedPulses,
    targets: TargetReport,
    truth: Truth | None,
) -> RadarFigures:
    score = _score(scenario, burst, targets, truth)
    error = nuclear = least_squares = None
    if burst.mover_errors and not (score and not score.share_detected):
        error, least_squares = burst.mover_errors
        nuclear = error if scenario.fusion.method == "nuclear" else None
    elif burst.reference.has_echo and _stands_still(scenario, targets, truth):
        error, nuclear, least_squares = (
            _relative_error(matrices, burst.reference.matrix)
            for matrices in (fused.matrices, fused.nuclear, fused.least_squares)
        )
    return RadarFigures(
        recovery_error=error,
        recovery_error_nuclear=nuclear,
        recovery_error_least_squares=least_squares,
        share_detected=score.share_detected if score else None,
        false_targets=score.false_targets if score else None,
        angle_rmse_deg=score.angle_rmse_deg if score else None,
    )


def sensitivity_loss_db(
    scenario: Scenario, S: Complex, mask: Mask, alone: Reference, targets: TargetReport
) -> float | None:
    """A unit echo's SNR with the link off and the radar's own `mask`, over that in the burst."""
    if targets.snr_db is None or targets.gains is None or alone.fluctuation is None:
        return None
    echoes = (plane_waves(targets.gains, BEARING_SINES) @ echo_rows(scenario, S))[:, mask].T
    noise = replace(alone.fluctuation, rest=alone.fluctuation.rest[:, mask.ravel()])
    streamed = targets.tracks is not None
    snr = noise.adaptive_snr(echoes) if streamed else noise.filtered_snr(echoes, echoes)
    return mean_db(snr) - targets.snr_db


def _score(
    scenario: Scenario, burst: Measurement, targets: TargetReport, truth: Truth | None
) -> Score | None:
    """A burst's score, or None with no truth, or if the radar has neither angle nor speed."""
    if truth is None:
        return None
    if targets.tracks is None or targets.speeds_m_s is None:
        blind = scenario.radar.rx * scenario.radar.tx == 1
        unknown = scenario.room.file is not None and not len(truth.angles_deg)
        return None if blind or unknown else score_angles(scenario, truth, targets.angles_deg)
    if scenario.room.file is not None and not truth.walks:
        return None
    last = burst.moments[-1]
    found = targets.tracks, targets.speeds_m_s, targets.angles_deg
    return score_stream(scenario, truth, *found, (last.start_s, last.start_s + last.time_s))


def _stands_still(scenario: Scenario, targets: TargetReport, truth: Truth | None) -> bool:
    """Whether the mean of the pulses with comm off holds the targets. It lacks a moving echo."""
    if targets.speeds_m_s is None:
        return True
    if targets.speeds_m_s.any() or truth is None:
        return len(targets.speeds_m_s) > 0 and not targets.speeds_m_s.any()
    walking = any(np.any(walk.speeds_m_s) for walk in truth.walks)
    moving = walking or any(each.speed_m_s for each in scenario.targets if not each.path_m)
    return not moving and len(truth.angles_deg) + len(targets.speeds_m_s) > 0


def _relative_error(matrices: Complex, reference: Complex) -> float:
    """The median over the pulses."""
    errors = np.linalg.norm(matrices - reference, axis=(1, 2))
    return float(np.median(errors) / np.linalg.norm(reference))
