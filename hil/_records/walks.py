"""A simulated room's true walks, as a run folder keeps them."""

import math
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from hil._results import Track
from hil._types import Real

TRUE_WALKS = "true-walks"


class Walks(Struct):
    """One round of each person's walk. `person` says whose each point of the other arrays is."""

    person: Real
    times_s: Real
    speeds_m_s: Real
    angles_deg: Real

    @classmethod
    def of(cls, walks: list[Track]) -> Self | None:
        parts = [[np.full(len(w.times_s), k), *astuple(w)] for k, w in enumerate(walks)]
        return cls(*np.hstack(parts)) if parts else None

    def tracks(self) -> list[Track]:
        points = np.array([self.times_s, self.speeds_m_s, self.angles_deg])
        return [Track(*points[:, self.person == k].tolist()) for k in np.unique(self.person)]


def repeated(walk: Track, from_s: float, to_s: float) -> Track:
    """As many whole rounds of a walk as cover these times."""
    begin_s, period_s = walk.times_s[0], walk.times_s[-1] - walk.times_s[0]
    first = math.floor((from_s - begin_s) / period_s)
    rounds = np.arange(first, max(first + 1, math.ceil((to_s - begin_s) / period_s)))
    points = np.array(astuple(walk))
    unrolled = np.hstack([np.tile(points[:, :-1], len(rounds)), points[:, -1:]])
    unrolled[0] += period_s * np.append(np.repeat(rounds, len(walk.times_s) - 1), rounds[-1])
    return Track(*unrolled.tolist())
