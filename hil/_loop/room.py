"""The space between the radios: who changes it, how time passes in it, and what is true of it."""

import time

from hil._loop.air import Air
from hil._loop.watcher import Watcher
from hil._net.contract import Crew
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._types import Complex

_OPERATOR_S = 10.0
"""How long a person takes to move the targets on a bench, while the room drifts on."""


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


class SimulatedRoom(Room):
    """`given` holds the channels of `channels.file`. `boot` tells power cycles apart."""

    def __init__(
        self, scenario: Scenario, crew: Crew, watcher: Watcher, given: dict[str, Complex], boot: int
    ) -> None:
        super().__init__(scenario, crew, watcher)
        self._given, self._boot = given, boot
        self._cycle, self._time_s = 0, 0.0

    def open(self) -> dict[str, str]:
        """After a lost node, the world goes on from the time of the last sounding."""
        addresses = self._crew.ask(
            "air", Air.open, self._scenario, self._given, self._boot
        ).result()
        self.wait(self._time_s)
        self.begin(self._cycle)
        return addresses

    def place_targets(self, present: bool) -> bool:
        self._crew.ask("air", Air.arrange, self._cycle, present).result()
        if self._scenario.radio.model != "generic":
            self.wait(_OPERATOR_S)
        return True

    def begin(self, cycle: int) -> None:
        self._cycle = cycle
        self._crew.ask("air", Air.arrange, cycle, True).result()

    def wait(self, seconds: float) -> None:
        self._crew.ask("air", Air.wait, seconds).result()

    def time_s(self) -> float:
        self._time_s = self._crew.ask("air", Air.time_s).result()
        return self._time_s

    def true_channel(self, link: str) -> Complex:
        return self._crew.ask("air", Air.true_channel, link).result()

    def true_angles_deg(self) -> list[float]:
        return self._crew.ask("air", Air.true_angles_deg).result()
