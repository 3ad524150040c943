"""What a command shows on standard error while it works."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Protocol

from hil._errors import printable
from hil._loop.watcher import Attended
from hil._reports.text import wording
from hil._reports.text.table import print_lines
from hil._results import Cycle, Moment, Outcome, Track

_QUIET_S = 10.0
"""Between a log's lines of progress. In a long job it grows to a tenth of the time so far."""
_BAR_CELLS = 14


class Viewer(Protocol):
    """What draws a run's news as it comes."""

    def __call__(
        self, news: Cycle | Moment | list[Track], outcome: Outcome | None = None
    ) -> None: ...


class _BurstProgress:
    """How far a tracked burst has got. The time left is wall time, at the pace so far."""

    def __init__(self, first: Moment) -> None:
        self._first = self.latest = first
        self._began = time.monotonic()

    def text(self) -> str:
        moment, share = self.latest, self.latest.delivered
        on_air = f"{_duration(moment.time_s)} on the air"
        if share is None or share >= 1:
            parts = [on_air] if share is None else [wording.delivered(share), on_air]
        else:
            parts = [wording.delivered(share)]
            if moment.locked:
                parts.append(wording.link(moment.rate, moment.goodput_bits_s))
            if (gained := share - (self._first.delivered or 0)) > 0:
                left_s = (time.monotonic() - self._began) * (1 - share) / gained
                parts.append(f"about {_duration(left_s)} left")
        parts += wording.real_time(moment) if moment.locked else ["relocking"]
        return f"{moment.method}: {', '.join(parts)}"


class Progress(Attended):
    """A job's progress and time left, as lines for a pipe or a log.

    They give the first cycle's stages, what is unusual, and now and then how far the job has got.
    `on_cycle` is given each cycle, and each moment of the tracked bursts within it.
    """

    def __init__(self, cycles: int = 1) -> None:
        self.on_cycle: Viewer | None = None
        self._burst: _BurstProgress | None = None
        self._began = self._said_at = self._first_done_at = time.monotonic()
        self._routine: set[str] = set()
        self.expect(cycles, "cycles")

    def expect(self, total: int, unit: str, done: int = 0) -> None:
        self._total, self._unit, self._done, self._first = total, unit, done, done + 1

    def stage(self, text: str) -> None:
        self._burst = None
        self._show_stage(text)

    def moment(self, moment: Moment) -> None:
        self._burst = self._burst or _BurstProgress(moment)
        self._burst.latest = moment
        self._show_burst(self._burst)
        if self.on_cycle is not None:
            self.on_cycle(moment)

    def true_walks(self, walks: list[Track]) -> None:
        if self.on_cycle is not None:
            self.on_cycle(walks)

    def cycle(self, cycle: Cycle, outcome: Outcome) -> None:
        self.advance()
        if self.on_cycle is not None:
            self.on_cycle(cycle, outcome)

    def advance(self) -> None:
        """Count one more as done. The pace is taken from the first on, without start-up."""
        self._done += 1
        if self._done == self._first:
            self._first_done_at = time.monotonic()
        if self._total > 1:
            self._show_count()

    def say(self, text: str) -> None:
        """A line that stays. The run does not depend on anyone reading it."""
        with contextlib.suppress(OSError):
            print_lines([text], sys.stderr)

    def _show_stage(self, text: str) -> None:
        if text not in self._routine:
            self.say(text)
        if not self._done:
            self._routine.add(text)

    def _show_burst(self, burst: _BurstProgress) -> None:
        if self._due():
            self.say(burst.text())

    def _show_count(self) -> None:
        if self._due() or self._done == self._total:
            self.say(self._count())

    def _due(self) -> bool:
        now = time.monotonic()
        if due := now - self._said_at >= max(_QUIET_S, (now - self._began) / 10):
            self._said_at = now
        return due

    def _count(self) -> str:
        count = f"{self._done} of {self._total} {self._unit} done"
        if not self._first < self._done < self._total:
            return count
        each_s = (time.monotonic() - self._first_done_at) / (self._done - self._first)
        return f"{count}, about {_duration(each_s * (self._total - self._done))} left"


class _Spinner(Progress):
    """Progress on a terminal: one line that changes, and is gone at the end."""

    def __init__(self, cycles: int) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
        from rich.progress import Progress as Display

        super().__init__(cycles)
        console = Console(stderr=True)
        self.display = Display(
            SpinnerColumn("dots" if console.encoding.startswith("utf") else "line"),
            TimeElapsedColumn(),
            TextColumn("{task.fields[count]}{task.description}", markup=False),
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._bar = BarColumn(_BAR_CELLS)
        # Rich stops the spinner and the clock of a task that has reached its total.
        self._task = self.display.add_task("", total=100.001, count="")

    def say(self, text: str) -> None:
        self.display.console.print(printable(text), markup=False, emoji=False, highlight=False)

    def ask_operator(self, request: str) -> bool:
        self.display.stop()
        try:
            return super().ask_operator(request)
        finally:
            self.display.start()

    def _show_stage(self, text: str) -> None:
        self._show(text, None)

    def _show_burst(self, burst: _BurstProgress) -> None:
        self._show(burst.text(), burst.latest.delivered)

    def _show(self, text: str, share: float | None) -> None:
        """Show a text, with a bar only while there is a share to show."""
        columns = [column for column in self.display.columns if column is not self._bar]
        columns[-1:-1] = [] if share is None else [self._bar]
        self.display.update(self._task, description=printable(text), completed=100 * (share or 0))
        self.display.columns = tuple(columns)

    def _show_count(self) -> None:
        self.display.update(self._task, count=f"{self._count()}  ")


@contextlib.contextmanager
def progress(cycles: int = 1) -> Iterator[Progress]:
    """A watcher for a job of this many cycles. Print the result after leaving the block."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield Progress(cycles)
        return
    spinner = _Spinner(cycles)
    if not spinner.display.console.is_interactive:
        yield Progress(cycles)
        return
    with spinner.display:
        yield spinner


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
