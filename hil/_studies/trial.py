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
"""Of results.csv and of what --json prints, which only gain columns and keys."""
TRIAL_FORMAT = 2
"""Of a line of trials.jsonl. In format 1 a trial had the figures of all its methods, or of none."""
Status = Literal["ok", "infeasible", "failed"]


class Loss(msgspec.Struct):
    """Why a method has no figures in a trial."""

    status: Status
    reason: str


class Trial(msgspec.Struct, kw_only=True):
    """One line of trials.jsonl. `methods` holds each method's figures, as result.json does.

    `lost` has the other methods. `status` and `reason` are those of the worst loss.
    """

    format: int = TRIAL_FORMAT
    point: int
    trial: int
    seed: int
    status: Status
    reason: str = ""
    channel_nmse_db: dict[str, float | None] = {}
    methods: dict[str, dict[str, Any]] = {}
    lost: dict[str, Loss] = {}
    warnings: list[str] = []

    def outcome(self, method: str) -> tuple[Status, str]:
        """One method's status, and its reason if that is not "ok"."""
        if method in self.methods:
            return "ok", ""
        loss = self.lost.get(method) or Loss(self.status, self.reason)
        return loss.status, loss.reason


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
