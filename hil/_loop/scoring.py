"""What a burst found, scored against the simulator's truth. No node sees any of this."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import astuple

from hil._results import Track
from hil._scenario.schema import Scenario
from hil._types import Index, Mask, Real

WALKING_M_S = 0.3
"""A person's time counts while they are faster than this."""
LISTED_S = 2.5
"""A stream lists the targets of its last so many seconds."""
_SPEED_GATE_M_S = 0.25
_LEAST_GATE, _MOST_TRACK_GATE = np.sin(np.radians([5, 10]))
_NEAR_S, _STEP_S, _MOST_INSTANTS = 0.13, 0.02, 20_000


@dataclass(frozen=True)
class Truth:
    """Where the people, and then the far-field targets, were at the radar's last capture.

    Each of `walks` is one round of a person's, which then repeats.
    """

    angles_deg: Real
    walks: Sequence[Track] = ()


@dataclass(frozen=True)
class Found:
    """One true target: the `share` of its time for which it was found, and the errors then."""

    share: float
    angle_errors_deg: Real
    speed_errors_m_s: Real


@dataclass(frozen=True)
class Score:
    """Detections against the truth. `targets` leaves out a person who never walked."""

    targets: list[Found] = field(default_factory=list)
    false_targets: int = 0

    @property
    def share_detected(self) -> float | None:
        return float(np.mean([each.share for each in self.targets])) if self.targets else None

    @property
    def angle_rmse_deg(self) -> float | None:
        errors = (each.angle_errors_deg for each in self.targets)
        squares = [np.mean(each**2) for each in errors if len(each) and np.isfinite(each).all()]
        return float(np.sqrt(np.mean(squares))) if squares else None


def score_angles(scenario: Scenario, truth: Truth, angles_deg: Real) -> Score:
    """The score of targets that were found with no Doppler processing."""
    found, true = (_points(np.zeros(len(a)), a)[..., None] for a in (angles_deg, truth.angles_deg))
    pairs = _paired(found, true, _gate(scenario))
    counted = np.ones(pairs.shape, bool)
    return Score(_found(found, true, pairs, counted), len(angles_deg) - int(np.sum(pairs >= 0)))


def score_stream(
    scenario: Scenario,
    truth: Truth,
    tracks: Sequence[Track],
    speeds_m_s: Real,
    angles_deg: Real,
    span_s: tuple[float, float],
) -> Score:
    """A burst's score. People are found by `tracks`, steady targets by speed and angle.

    A track is false if it follows nothing for most of its time. So is a listed target that lies on
    no true one and on no such track.
    """
    start_s, end_s = span_s
    times_s = np.linspace(*span_s, 1 + min(round((end_s - start_s) / _STEP_S), _MOST_INSTANTS))
    people, gate = len(truth.walks), _gate(scenario)
    true = true_courses(scenario, truth, times_s)
    drawn = np.array([_sampled(track, times_s) for track in tracks]).reshape(-1, 2, len(times_s))
    pairs = _paired(drawn, true, min(gate, _MOST_TRACK_GATE))
    walking = ~(np.abs(true[:people, 0]) <= WALKING_M_S)
    targets = _found(drawn, true[:people], pairs[:people], walking)
    followed = [np.sum(pairs == k) / max(np.isfinite(t[0]).sum(), 1) for k, t in enumerate(drawn)]
    false_tracks = drawn[np.array(followed) < 0.5]

    late = np.flatnonzero(times_s >= end_s - LISTED_S)
    listed, steady = _points(speeds_m_s, angles_deg)[..., None], true[people:, :, late]
    steady = steady.mean(axis=2, keepdims=True)
    pairs = _paired(listed, steady, gate)
    targets += _found(listed, steady, pairs, np.ones(pairs.shape, bool))
    others = np.concatenate([true[:people], false_tracks])[..., late]
    explained = np.isfinite(_distances(np.delete(listed, pairs[pairs >= 0], 0), others, gate))
    return Score(targets, len(false_tracks) + int(np.sum(~explained.any(axis=(1, 2)))))


def true_courses(scenario: Scenario, truth: Truth, times_s: Real) -> Real:
    """The speeds and angles of people, then of far-field targets, as (targets, 2, times).

    The last time is that of the radar's last capture. What a room's file does not give is NaN.
    """
    courses = [
        [np.interp(times_s, at_s[:-1], each[:-1], period=at_s[-1] - at_s[0]) for each in series]
        for at_s, *series in map(astuple, truth.walks)
    ]
    far = [] if scenario.room.file else [each for each in scenario.targets if not each.path_m]
    for target, angle_deg in zip(far, truth.angles_deg[-len(far) :], strict=False):
        turned_deg = target.speed_deg_s * (times_s - times_s[-1])
        courses.append([np.full(len(times_s), target.speed_m_s), angle_deg + turned_deg])
    return np.array(courses).reshape(-1, 2, len(times_s))


def _gate(scenario: Scenario) -> float:
    """How far a sine may be from the truth: half of what the arrays resolve, or 5 degrees."""
    return float(max(1 / (scenario.radar.rx + scenario.radar.tx - 1), _LEAST_GATE))


def _points(speeds_m_s: Real, angles_deg: Real) -> Real:
    """(n, 2). Without an array the angles are NaN."""
    angles_deg = angles_deg if len(angles_deg) else np.full(len(speeds_m_s), np.nan)
    return np.column_stack([speeds_m_s, angles_deg])


def _sampled(track: Track, times_s: Real) -> Real:
    """Its speeds and angles as (2, times). The speed is infinite where it has no point nearby."""
    own_s = np.array(track.times_s)
    nearest = np.round(np.interp(times_s, own_s, np.arange(len(own_s)))).astype(int)
    near_s = max(_NEAR_S, float(np.median(np.diff(own_s)))) if len(own_s) > 1 else _NEAR_S
    points = _points(np.array(track.speeds_m_s), np.array(track.angles_deg))
    speeds, angles = (np.interp(times_s, own_s, series) for series in points.T)
    return np.array([np.where(np.abs(times_s - own_s[nearest]) <= near_s, speeds, np.inf), angles])


def _distances(found: Real, true: Real, gate: float) -> Real:
    """(found, true, times), infinite outside the gates. What is not known is not compared."""
    speeds = np.abs(found[:, None, 0] - true[:, 0]) / _SPEED_GATE_M_S
    sines = np.sin(np.radians(found[:, None, 1])) - np.sin(np.radians(true[:, 1]))
    worse = np.fmax(speeds, np.abs((sines + 1) % 2 - 1) / gate)
    return np.where((worse <= 1) & np.isfinite(found[:, None, 0]), worse, np.inf)


def _paired(found: Real, true: Real, gate: float) -> Index:
    """For each true target and time, the one that is found there, or -1. The nearest pair first."""
    distances, pairs = _distances(found, true, gate), np.full((len(true), true.shape[2]), -1)
    for _ in range(min(len(found), len(true))):
        flat = distances.reshape(-1, true.shape[2])
        at = np.flatnonzero(np.isfinite(flat.min(axis=0)))
        ours, theirs = np.divmod(flat[:, at].argmin(axis=0), len(true))
        pairs[theirs, at] = ours
        distances[ours, :, at] = distances[:, theirs, at] = np.inf
    return pairs


def _found(found: Real, true: Real, pairs: Index, counted: Mask) -> list[Found]:
    targets = []
    for course, paired, times in zip(true, pairs, counted, strict=True):
        if times.any():
            at = np.flatnonzero(times & (paired >= 0))
            speeds, angles = found[paired[at], :, at].T - course[:, at]
            targets.append(Found(len(at) / int(times.sum()), (angles + 90) % 180 - 90, speeds))
    return targets
