"""What follows from a room's keys: where its antennas and people are, and what must hold."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil._errors import BadInput
from hil._scenario import units
from hil._scenario.schema import Scenario, Target
from hil._types import Real

_WALKING_M_S = 1.2
_SPEEDS_M_S = (0.1, 5.0)
_PERSON_M2 = 0.73
"""-1.4 dBsm, the human of 3GPP TR 38.901."""
_MOST_WALK_M = 200.0
_MOST_TRIP_S = 600.0
_LEAST_WALK_M = 1e-4
"""Whoever goes less far stands still."""
_MOST_TRIPS, _PACE_TOLERANCE = 4, 0.05
_INSTANTS_PER_WAVELENGTH = 2 * math.pi * 1.8976 / 0.3
"""For each trip along a path. A leg reaches 1.8976 times the torso's top speed, and its Doppler
shift is to be 0.3 of the rate in time."""
_INSTANTS_PER_TRIP = 64
_LONGEST_RAY = 4
"""In diagonals of the room."""
MAX_GAINS, _WORKSPACE = 2**26, 128
"""The limit on a sampled room. Tracing takes as much memory as so many more rows and columns."""
_PLACES = {
    "radar_tx": "radar_m",
    "radar_rx": "radar_m",
    "comm_tx": "comm_tx_m",
    "comm_rx": "comm_rx_m",
}
"""The key that places each array."""


@dataclass(frozen=True)
class Walker:
    """A person who walks to and fro along `path_m`, of (points, 2), at up to `speed_m_s`."""

    path_m: Real
    speed_m_s: float
    rcs_m2: float

    @property
    def length_m(self) -> float:
        return float(np.linalg.norm(np.diff(self.path_m, axis=0), axis=1).sum())

    @property
    def trip_s(self) -> float:
        """The time for there and back, as a sinusoid."""
        return math.pi * self.length_m / self.speed_m_s


@dataclass(frozen=True)
class FloorPlan:
    """Where a room's walls, antennas and people are.

    `antennas_m` holds radar_tx, radar_rx, comm_tx and comm_rx, each as (antennas, 3).
    """

    size_m: tuple[float, float, float]
    antennas_m: dict[str, Real]
    walkers: tuple[Walker, ...]


@dataclass(frozen=True)
class RoomSampling:
    """When and at which frequencies a room is traced, and each walker's trips in its period."""

    period_s: float
    trips: list[int]
    instants: int
    offsets_hz: Real


def floor_plan(scenario: Scenario) -> FloorPlan | None:
    """The room's layout, or None unless the scenario simulates a room from its measures."""
    room, radar, comm = scenario.room, scenario.radar, scenario.comm
    if room.size_m is None or room.file is not None or scenario.radio.real:
        return None

    def array(name: str, count: int, turn_deg: float = 0.0) -> Real:
        """Antennas count to the left, so a positive angle advances the phase along them."""
        along_m = (np.arange(count) - (count - 1) / 2) * units.wavelength_m(scenario) / 2
        left = [-math.sin(math.radians(turn_deg)), math.cos(math.radians(turn_deg)), 0.0]
        return np.asarray(np.array(getattr(room, _PLACES[name])) + np.outer(along_m, left))

    tx_to_rx_m = np.array([0.0, room.radar_gap_m, room.radar_above_m])
    antennas_m = {
        "radar_tx": array("radar_tx", radar.tx) - tx_to_rx_m / 2,
        "radar_rx": array("radar_rx", radar.rx) + tx_to_rx_m / 2,
        "comm_tx": array("comm_tx", comm.tx, room.comm_tx_turn_deg),
        "comm_rx": array("comm_rx", comm.rx, room.comm_rx_turn_deg),
    }
    walkers = tuple(_walker(target) for target in scenario.targets if target.path_m)
    return FloorPlan(room.size_m, antennas_m, walkers)


def _walker(target: Target) -> Walker:
    points = [point for point, _ in itertools.groupby(target.path_m)]
    walker = Walker(np.array(points), target.speed_m_s or _WALKING_M_S, target.rcs_m2 or _PERSON_M2)
    return walker if walker.length_m >= _LEAST_WALK_M else replace(walker, path_m=walker.path_m[:1])


def common_period(walkers: Sequence[Walker]) -> tuple[float, list[int]]:
    """A time after which all are back at the start, and the trips that each makes in it.

    Whoever takes longest keeps their speed. The others' are fitted, to 5% if four trips allow it.
    """
    longest_s = max((walker.trip_s for walker in walkers), default=0.0)
    choices = []
    for period_s in longest_s * np.arange(1, _MOST_TRIPS + 1):
        wanted = [period_s / walker.trip_s if walker.trip_s else 1.0 for walker in walkers]
        misfit = max([_PACE_TOLERANCE, *(abs(round(trips) / trips - 1) for trips in wanted)])
        choices.append((round(misfit, 6), float(period_s), [round(trips) for trips in wanted]))
    return min(choices)[1:]


def room_sampling(plan: FloorPlan, wavelength_m: float, band_hz: float) -> RoomSampling:
    """Fine enough for the fastest limb's Doppler shift, and for the longest ray's delay."""
    period_s, trips = common_period(plan.walkers)
    needed = [
        count * max(_INSTANTS_PER_WAVELENGTH * walker.length_m / wavelength_m, _INSTANTS_PER_TRIP)
        for walker, count in zip(plan.walkers, trips, strict=True)
    ]
    longest_s = _LONGEST_RAY * math.hypot(*plan.size_m) / 299_792_458
    offsets_hz = band_hz * np.linspace(-0.5, 0.5, 5 + math.floor(1.5 * band_hz * longest_s))
    instants = math.ceil(max(needed)) if period_s else 1
    return RoomSampling(period_s or 1.0, trips, instants, offsets_hz)


def check_room(scenario: Scenario) -> None:
    room = scenario.room
    if scenario.radio.real or room.file is not None:
        return
    for index, target in enumerate(scenario.targets):
        if target.path_m and room.size_m is None:
            raise BadInput(
                f"targets.{index}.path_m: a walk needs a room. Set room.size_m, or start from "
                "pluto-office"
            )
        if target.angle_deg is None and not target.path_m:
            other = ", or path_m for a person" if room.in_use else ""
            raise BadInput(f"targets.{index}: angle_deg is missing{other}")
    for key in _PLACES.values():
        if room.size_m is not None and getattr(room, key) is None:
            raise BadInput(f"room.{key}: a room from its measures needs it, as [x, y, height]")
    if room.size_m is None and all(getattr(room, key) for key in _PLACES.values()):
        raise BadInput("room.size_m: the radios have places, so the room needs a size")
    if plan := floor_plan(scenario):
        _check_antennas(plan, units.wavelength_m(scenario))
        for index, target in enumerate(scenario.targets):
            if target.path_m:
                _check_walk(f"targets.{index}", _walker(target), plan)
        _check_size(scenario, plan)


def _inside(points_m: Real, plan: FloorPlan, key: str, what: str) -> None:
    outside = ((points_m <= 0) | (points_m >= plan.size_m[: points_m.shape[1]])).any(axis=1)
    if outside.any():
        raise BadInput(
            f"{key}: {what} at {points_m[outside][0].round(2).tolist()} is not inside the room, "
            f"which reaches from 0 to room.size_m = {list(plan.size_m)}"
        )


def _check_antennas(plan: FloorPlan, wavelength_m: float) -> None:
    for name, antennas_m in plan.antennas_m.items():
        _inside(antennas_m, plan, f"room.{_PLACES[name]}", "an antenna")
    for (one, here), (other, there) in itertools.combinations(plan.antennas_m.items(), 2):
        apart_m = np.linalg.norm(here[:, None] - there, axis=2).min()
        if apart_m < wavelength_m / 2:
            key = "radar_gap_m" if other == "radar_rx" else _PLACES[other]
            stacked = ". Widen it, or raise room.radar_above_m" if other == "radar_rx" else ""
            raise BadInput(
                f"room.{key}: antennas of {one} and {other} are {apart_m:.2f} m apart, and rays "
                f"need at least half a wavelength, {wavelength_m / 2:.2f} m{stacked}"
            )


def _check_walk(key: str, walker: Walker, plan: FloorPlan) -> None:
    _inside(walker.path_m, plan, f"{key}.path_m", "the point")
    slowest, fastest = _SPEEDS_M_S
    if not slowest <= walker.speed_m_s <= fastest:
        raise BadInput(
            f"{key}.speed_m_s: a person's top speed is from {slowest:g} to {fastest:g} m/s, got "
            f"{walker.speed_m_s:g}. One who stands still has one point in path_m"
        )
    most_m = min(_MOST_WALK_M, _MOST_TRIP_S * walker.speed_m_s / math.pi)
    if walker.length_m > most_m:
        raise BadInput(
            f"{key}.path_m: the walk is {walker.length_m:.0f} m long, and at this speed the limit "
            f"is {most_m:.0f} m"
        )


def _check_size(scenario: Scenario, plan: FloorPlan) -> None:
    radar, comm = scenario.radar, scenario.comm
    sampling = room_sampling(plan, units.wavelength_m(scenario), scenario.radio.sample_rate_hz)
    instants, frequencies = sampling.instants, len(sampling.offsets_hz)
    pairs = (radar.rx + comm.rx) * (radar.tx + comm.tx)
    size = (instants + _WORKSPACE) * (frequencies * pairs + _WORKSPACE)
    if size <= MAX_GAINS:
        return
    key, remedy = "radio.sample_rate_hz", "Lower it, or use fewer antennas"
    if instants > _WORKSPACE:
        people = [index for index, target in enumerate(scenario.targets) if target.path_m]
        walked_m = [k * each.length_m for k, each in zip(sampling.trips, plan.walkers, strict=True)]
        who, remedy = np.argmax(walked_m), "Shorten the walk, or use fewer antennas"
        if instants == _INSTANTS_PER_TRIP * max(sampling.trips):
            who = np.argmax(sampling.trips)
            remedy = (
                f"This walk of {plan.walkers[who].length_m:.2g} m repeats {sampling.trips[who]:,} "
                "times during the others'. One who stands still has one point in path_m"
            )
        key = f"targets.{people[who]}.path_m"
    raise BadInput(
        f"{key}: the room needs {instants:,} instants at {frequencies} frequencies for {pairs} "
        f"pairs of antennas, which is {size / MAX_GAINS:.3g} times the limit. {remedy}"
    )
