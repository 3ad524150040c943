"""How a run talks to whoever is running it."""

import sys

from hil._nodes.causes import Cause
from hil._results import Cycle, Moment, Outcome, Track


class Watcher:
    """Ignores everything. The command line has its own."""

    def stage(self, text: str) -> None:
        """The run has begun a new step."""

    def say(self, text: str) -> None:
        """Something that is worth a line of its own."""

    def expect(self, total: int, unit: str, done: int = 0) -> None:
        """The job consists of so many cycles or trials."""

    def advance(self) -> None:
        """One more of them is complete."""

    def cycle(self, cycle: Cycle, outcome: Outcome) -> None:
        """A cycle is complete."""

    def moment(self, moment: Moment) -> None:
        """A tracked burst has gone on for about a quarter of a second."""

    def true_walks(self, walks: list[Track]) -> None:
        """A simulated room has people in it."""

    def has_operator(self) -> bool:
        return False

    def ask_operator(self, request: str) -> bool:
        """Have someone change the scene around real radios. False if nobody is there to ask."""
        return False


class Attended(Watcher):
    """Asks the person at the terminal, if there is one."""

    def has_operator(self) -> bool:
        return sys.stdin is not None and sys.stdin.isatty()

    def ask_operator(self, request: str) -> bool:
        if not self.has_operator():
            return False
        print(f"{request}, step away, and press Enter.", file=sys.stderr, flush=True)
        return bool(sys.stdin.readline())


Subject = str | Cause | tuple[Cause, str]
"""A cause may come with the node or link that it concerns."""


class Warnings:
    """One warning on each subject, the latest, however many cycles raise it."""

    def __init__(self) -> None:
        self._texts: dict[Subject, str] = {}

    def add(self, subject: Subject, text: str) -> None:
        self._texts[subject] = text

    def withdraw(self, subject: Subject) -> None:
        self._texts.pop(subject, None)

    def first(self, *subjects: Subject) -> str | None:
        """The warning on the earliest of these that has one."""
        return next((self._texts[each] for each in subjects if each in self._texts), None)

    def texts(self) -> list[str]:
        return list(self._texts.values())
