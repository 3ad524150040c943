"""One trial: every method of one point, on the draws of one seed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import msgspec
import numpy as np

from hil._records.inputs import by_hand
from hil._scenario.schema import Scenario
from hil._studies.grid import Point

FORMAT = 1
Status = Literal["ok", "infeasible", "failed"]


class Trial(msgspec.Struct, kw_only=True):
    """One line of trials.jsonl. `methods` holds each method's figures, as result.json does."""

    format: int = FORMAT
    point: int
    trial: int
    seed: int
    status: Status
    reason: str = ""
    channel_nmse_db: dict[str, float | None] = {}
    methods: dict[str, dict[str, Any]] = {}
    warnings: list[str] = []


@dataclass(frozen=True)
class Job:
    """A trial to be run. It carries what its files hold, so a worker needs none of them."""

    sweep: int
    number: int
    point: Point
    trial: int


def trial_seed(seed: int, trial: int) -> int:
    """48 bits: enough that sweeps share no draws, and few enough for a spreadsheet to keep."""
    state = np.random.SeedSequence(seed, spawn_key=(trial,)).generate_state(1, np.uint64)
    return int(state[0]) >> 16


def needs_the_rig(scenario: Scenario) -> bool:
    """Whether a trial takes radios or nodes of which there is only one set."""
    return scenario.radio.real or by_hand(scenario)


Runner = Callable[[Job], Trial]
"""A module's own function, so that a worker can find it by its name."""
