"""What every step of the loop works with."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hil._loop.journal import Journal
from hil._loop.room import Environment
from hil._loop.watcher import Warnings, Watcher
from hil._net.clients import Clients
from hil._scenario.schema import Scenario


class AirTime:
    """The radios' time, divided among what they did."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._whole = clock, ""
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._doing: tuple[str, float] | None = None

    def doing(self, activity: str) -> None:
        """Count the time for this from now on."""
        now_s = self._clock()
        if self._doing and now_s > self._doing[1]:
            self._seconds[self._doing[0]] += now_s - self._doing[1]
        self._doing = self._whole or activity, now_s

    @contextmanager
    def all_for(self, activity: str) -> Iterator[None]:
        """Count all steps of the block as this one."""
        outer, self._whole = self._whole, activity
        try:
            self.doing(activity)
            yield
        finally:
            self._whole = outer
            if outer:
                self.doing(outer)

    def seconds(self) -> dict[str, float]:
        if self._doing:
            self.doing("waiting")
        return dict(self._seconds)


@dataclass(frozen=True)
class Context:
    """The scenario, the nodes and the room, and where a step reports what it does and finds."""

    scenario: Scenario
    clients: Clients
    room: Environment
    journal: Journal
    watcher: Watcher
    warnings: Warnings
    air_time: AirTime
