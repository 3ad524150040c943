"""A scenario's room, from its file or its measures, as the simulator's sampled room."""

from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from hil._scenario import units
from hil._scenario.room import floor_plan, room_sampling
from hil._scenario.room_file import SIDES, TRUTHS, load_room
from hil._scenario.schema import Scenario
from hil._types import Complex
from sim_backend._rays import Box
from sim_backend._room import SampledRoom
from sim_backend._scene import Walk
from sim_backend._tracing import trace
from sim_backend._walking import Person


def sampled_room(scenario: Scenario, given: dict[str, Complex]) -> SampledRoom:
    """The scenario's room. `given` has the variables of `room.file`, or is empty to read it."""
    if scenario.room.file is not None:
        return _from_file(given or load_room(scenario), scenario.radio.carrier_hz)
    return _from_measures(replace(scenario, seed=0, room=replace(scenario.room, start_s=0.0)))


@lru_cache(maxsize=1)
def _from_measures(scenario: Scenario) -> SampledRoom:
    """The seed and the start play no part, so the trials of a sweep share one room."""
    room, plan = scenario.room, floor_plan(scenario)
    assert plan is not None
    box = Box(plan.size_m, room.walls, room.floor, room.thickness_m, units.wavelength_m(scenario))
    grid = room_sampling(plan, box.wavelength_m, scenario.radio.sample_rate_hz)
    people = [
        Person(walker.path_m, trips, walker.rcs_m2)
        for walker, trips in zip(plan.walkers, grid.trips, strict=True)
    ]
    return trace(box, plan.antennas_m, people, grid.period_s, grid.instants, grid.offsets_hz)


def _from_file(variables: dict[str, Complex], carrier_hz: float) -> SampledRoom:
    """A file's room, whose time counts from its first instant, whatever clock stamped it.

    A file's people cannot be taken out, so its mean over time stands for the empty room.
    """
    stamps_s = variables["times_s"].real
    step_s = float(np.ptp(stamps_s)) / (len(stamps_s) - 1) if len(stamps_s) > 1 else 1.0
    times_s = step_s * np.arange(len(stamps_s))
    gains = {"return" if name == "D" else name: variables[name] for name in SIDES}
    people = max((variables[name].shape[1] for name in TRUTHS if name in variables), default=0)
    unknown = np.full((len(times_s), people), np.nan)
    truths = (variables.get(name, unknown).real.T for name in TRUTHS)
    return SampledRoom(
        gains=gains,
        empty={
            link: each.mean(0, complex)[None].astype(each.dtype) for link, each in gains.items()
        },
        offsets_hz=variables["frequencies_hz"].real - carrier_hz,
        step_s=step_s,
        walks=tuple(
            Walk(times_s, step_s * len(times_s), *each) for each in zip(*truths, strict=True)
        ),
    )
