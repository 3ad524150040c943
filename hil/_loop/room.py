"""The space between the radios: who changes it, how time passes in it, and what is true of it."""

import time
from collections.abc import Mapping
from concurrent import futures
from typing import Any

from hil._loop.watcher import Watcher
from hil._net.clients import Clients, Reply
from hil._results import Track
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._types import Complex

_POLL_S = 0.1


class Environment:
    """A real room. A person moves the targets, and nobody knows the truth."""

    def __init__(self, scenario: Scenario, clients: Clients, watcher: Watcher) -> None:
        self._scenario, self._clients, self._watcher = scenario, clients, watcher
        self._began_s = time.monotonic()
        self.pace = scenario.radio.clock_pace

    def open(self) -> dict[str, str]:
        """The address of each board."""
        boards = (board for station in stations(self._scenario) for board in station.boards)
        return {board.name: board.uri or "" for board in boards}

    def place_targets(self, present: bool) -> bool:
        """Returns whether it was done."""
        request = "Put the targets in place" if present else "Take the targets out of the scene"
        return self._watcher.ask_operator(request)

    def place_reflector(self, angle_deg: float, moving_s: float | None) -> bool:
        """Have a reflector put in place of the targets. Returns whether it was done."""
        bearing = f"{angle_deg:g} degrees from the radar's broadside"
        if not moving_s:
            return self._watcher.ask_operator(f"To calibrate, put one reflector at {bearing}")
        return self._watcher.ask_operator(
            f"To calibrate, one person walks to and fro at {bearing}, for the {moving_s:g} s after "
            "Enter. Clear the scene"
        )

    def remove_reflector(self) -> None:
        """A background, if one follows, has its own requests."""
        if not self._scenario.radio.background:
            self.place_targets(True)

    def begin(self, cycle: int) -> None:
        """Note that a cycle is about to be sounded."""

    def wait(self, seconds: float) -> None:
        self._clients.pause(seconds / (self.pace or 1))

    def time_s(self) -> float:
        return self._elapsed_s()

    def _elapsed_s(self) -> float:
        """The seconds of air so far, by the wall clock."""
        return (time.monotonic() - self._began_s) * (self.pace or 1)

    def first_done(self, replies: Mapping[str, Reply[Any]]) -> tuple[str, float]:
        """Wait for any of the radios' nodes. Returns which, the earliest listed, and the time."""
        while not (done := [role for role, reply in replies.items() if reply.ready]):
            waiting = [reply.future for reply in replies.values() if reply.future]
            futures.wait(waiting, _POLL_S, futures.FIRST_COMPLETED)
            self._clients.pause(0)
        return done[0], self._elapsed_s()

    def in_time(self, reply: Reply[Any]) -> bool:
        """Whether an answer can be had without holding up the streams. Virtual time waits."""
        return self.pace is None or reply.ready

    def overrun_s(self) -> float:
        """By how much a simulated medium has fallen behind the wall clock since the last call."""
        return 0.0

    def walk_time_s(self, heard: bool = False) -> float | None:
        """The time of a simulated room's walks: now, or in the middle of the radar's last block."""
        return None

    def rewind(self, time_s: float | None) -> None:
        """Have a simulated room's people walk again from that time."""

    def array_is_ideal(self) -> bool:
        """Whether the radar's channels are alike by construction, as no real ones are."""
        return False

    def true_channel(self, link: str) -> Complex | None:
        return None

    def true_angles_deg(self) -> list[float] | None:
        return None

    def true_walks(self) -> list[Track]:
        return []


class PastRoom(Environment):
    """The room of a recorded run."""

    def wait(self, seconds: float) -> None:
        """Do nothing, since that time has passed already."""
