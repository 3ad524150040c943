"""The space between the radios: who changes it, how time passes in it, and what is true of it."""

import time

from hil._loop.watcher import Watcher
from hil._net.crew import Crew
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._types import Complex


class Room:
    """A real room. A person moves the targets, and nobody knows the truth."""

    def __init__(self, scenario: Scenario, crew: Crew, watcher: Watcher) -> None:
        self._scenario, self._crew, self._watcher = scenario, crew, watcher
        self._began_s = time.monotonic()

    def open(self) -> dict[str, str]:
        """The address of each board."""
        boards = (board for station in stations(self._scenario) for board in station.boards)
        return {board.name: board.uri or "" for board in boards}

    def place_targets(self, present: bool) -> bool:
        """Returns whether it was done."""
        request = "Put the targets in place" if present else "Take the targets out of the scene"
        return self._watcher.ask_operator(request)

    def begin(self, cycle: int) -> None:
        """A cycle is about to be sounded."""

    def wait(self, seconds: float) -> None:
        self._crew.pause(seconds)

    def time_s(self) -> float:
        return time.monotonic() - self._began_s

    def true_channel(self, link: str) -> Complex | None:
        return None

    def true_angles_deg(self) -> list[float] | None:
        return None
