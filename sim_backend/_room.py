"""A room that is sampled in time and frequency, played as a scene."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sim_backend._draws import Complex, Real
from sim_backend._interpolation import InterpolatedLink
from sim_backend._scene import DopplerPath, Scene, SceneSpec, Walk

_LEAST_MEMORY_S = 1e-12
"""The medium holds a path with no memory still for a while, and a room is to move smoothly."""


@dataclass(frozen=True, kw_only=True)
class SampledRoom:
    """A room as each link's amplitude gains from port to port: (time, frequency, rx, tx).

    They are taken every `step_s` from the room's time 0, and `offsets_hz` above the carrier.
    The series repeats. `empty` has one instant, of the room with nobody in it.
    """

    gains: Mapping[str, Complex]
    empty: Mapping[str, Complex]
    offsets_hz: Real
    step_s: float
    walks: tuple[Walk, ...] = ()


class RoomScene(Scene):
    """The scene of a sampled room, whose gains `scales` take to the paper's units.

    Of `spec`, the shapes, the far-field targets, `path_gain` and `centre_hz` apply.
    """

    def __init__(self, spec: SceneSpec, room: SampledRoom, scales: Mapping[str, float]) -> None:
        super().__init__(spec)
        self.walks = room.walks
        self._links = {
            (link, occupied): InterpolatedLink(scales[link] * gains, room.step_s, room.offsets_hz)
            for occupied, links in ((True, room.gains), (False, room.empty))
            for link, gains in links.items()
        }

    def matrix(self, link: str, time_s: float, cycle: int = 0, targets: bool = True) -> Complex:
        matrix = self._snapshot(link, time_s, targets)
        if link == "return" and targets:
            matrix += self.spec.path_gain * super().response(time_s)
        return matrix

    def response(self, time_s: float) -> Complex:
        """All that the radar's return has over the empty room's."""
        added = self.matrix("return", time_s) - self.matrix("return", time_s, targets=False)
        return added / self.spec.path_gain

    def angles_deg(self, time_s: float) -> list[float]:
        now_s = self.room_time_s(time_s)
        people = [
            float(np.interp(now_s, walk.times_s, walk.angles_deg, period=walk.period_s))
            for walk in (self.walks if self._occupied else ())
        ]
        return [angle for angle in people if not math.isnan(angle)] + super().angles_deg(time_s)

    @property
    def _occupied(self) -> bool:
        """People leave while the operator holds a reflector."""
        return self._targets is self.spec.targets

    def _snapshot(self, link: str, time_s: float, targets: bool) -> Complex:
        at = self._scattered(link, 0, targets).over(np.array([self.spec.centre_hz]))
        return at(time_s)[..., 0].astype(complex)

    def _scattered(self, link: str, cycle: int, targets: bool) -> DopplerPath:
        gains = self._links[link, targets and self._occupied]

        def over(frequencies_hz: Real) -> Callable[[float], Complex]:
            at = gains.over(frequencies_hz)
            return lambda time_s: at(self.room_time_s(time_s))

        return DopplerPath(over, gains.straight_s, max(gains.memory_s, _LEAST_MEMORY_S))
