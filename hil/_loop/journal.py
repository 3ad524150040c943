"""What a run writes down as it goes, so that a replay can take the same path without radios."""

from collections.abc import Callable
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import asdict

from hil._records.layout import FORMAT
from hil._records.run_writer import RunWriter
from hil._results import Cycle, Result
from hil._scenario.schema import Scenario
from hil._types import Counts

S = TypeVar("S", bound=Struct)


def entry_name(cycle: int | None, name: str) -> str:
    return name if cycle is None else f"cycle{cycle:05d}-{name}"


class Journal:
    """Keeps nothing. Names are within the current cycle; before the first there is none.

    `format` is the run's. A replay of an older one lays its frames out as they were then.
    """

    def __init__(self) -> None:
        self.cycle: int | None = None
        self.format = FORMAT

    def begin(self, cycle: int) -> None:
        self.cycle = cycle

    def fact(self, name: str, kind: type[S], find: Callable[[], S]) -> S:
        """Something that a replay takes from the record instead of finding it again."""
        return find()

    def note(self, name: str, value: Struct) -> None:
        """Something that is kept for the user alone."""

    def cue(self, role: str, name: str) -> None:
        """A node is about to make the capture of this name."""

    def capture(self, role: str, name: str, gain_db: float, fetch: Callable[[], Counts]) -> None:
        """It has made it."""

    def result(self, result: Result, cycle: Cycle | None = None) -> None:
        """The result so far, and the cycle that has just ended, if one has."""

    def interrupted(self) -> None:
        """The loop is leaving its usual path, so what follows cannot be replayed."""


class FolderJournal(Journal):
    """Writes a run folder. Past `record_limit_mb`, further cycles leave only their figures."""

    def __init__(self, writer: RunWriter, scenario: Scenario) -> None:
        super().__init__()
        self._writer, self._captures = writer, scenario.record
        self._room = scenario.record_limit_mb * 1e6
        self._on = True

    def begin(self, cycle: int) -> None:
        super().begin(cycle)
        self._on = self._on and (cycle == 0 or self._room > 0)

    def fact(self, name: str, kind: type[S], find: Callable[[], S]) -> S:
        value = find()
        self.note(name, value)
        return value

    def note(self, name: str, value: Struct) -> None:
        if self._on:
            fields = {key: item for key, item in asdict(value).items() if item is not None}
            self._writer.put(entry_name(self.cycle, name), fields)
            self._room -= sum(getattr(item, "nbytes", 0) + 256 for item in fields.values())

    def capture(self, role: str, name: str, gain_db: float, fetch: Callable[[], Counts]) -> None:
        if self._on and self._captures:
            counts, label = fetch(), entry_name(self.cycle, f"{name}-{role}")
            description = f"{name}, as {role} heard it"
            self._writer.capture(
                label, counts, role=role, rx_gain_db=gain_db, description=description
            )
            self._room -= counts.nbytes

    def result(self, result: Result, cycle: Cycle | None = None) -> None:
        if cycle is not None:
            self.note("done", _Done(cycle.cycle))
            self._writer.cycle(cycle)
        self._writer.result(result)

    def interrupted(self) -> None:
        self._on = False


class _Done(Struct):
    cycle: int
