"""What a command shows on standard error while it works."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from hil._errors import printable
from hil._loop.watcher import Attended
from hil._reports.table import print_lines
from hil._results import Cycle, Outcome

OnCycle = Callable[[Cycle, Outcome], None]

_PLAIN_STEPS = 10


class Progress(Attended):
    """For a pipe or a log: the first cycle's stages, then each tenth and what is unusual."""

    def __init__(self, cycles: int = 1) -> None:
        self.on_cycle: OnCycle | None = None
        self._cycles, self._done = cycles, 0
        self._first_done_at = 0.0
        self._routine: set[str] = set()

    def stage(self, text: str) -> None:
        if text not in self._routine:
            self.say(text)
        if not self._done:
            self._routine.add(text)

    def cycle(self, cycle: Cycle, outcome: Outcome) -> None:
        self.advance()
        if self.on_cycle is not None:
            self.on_cycle(cycle, outcome)

    def advance(self) -> None:
        """One more cycle is complete."""
        self._done += 1
        if self._done == 1:
            self._first_done_at = time.monotonic()
        if self._cycles > 1:
            self._show_count()

    def say(self, text: str) -> None:
        """A line that stays. The run does not depend on anyone reading it."""
        with contextlib.suppress(OSError):
            print_lines([text], sys.stderr)

    def _show_count(self) -> None:
        before, now = (n * _PLAIN_STEPS // self._cycles for n in (self._done - 1, self._done))
        if now > before:
            self.say(self._count())

    def _count(self) -> str:
        count = f"{self._done} of {self._cycles} cycles done"
        if not 1 < self._done < self._cycles:
            return count
        each_s = (time.monotonic() - self._first_done_at) / (self._done - 1)
        return f"{count}, about {_duration(each_s * (self._cycles - self._done))} left"


class _Spinner(Progress):
    """For a terminal: one line that changes, and is gone at the end."""

    def __init__(self, cycles: int) -> None:
        from rich.console import Console
        from rich.progress import Progress as Display
        from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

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
        self._task = self.display.add_task("", total=None, count="")

    def stage(self, text: str) -> None:
        self.display.update(self._task, description=printable(text))

    def say(self, text: str) -> None:
        self.display.console.print(printable(text), markup=False, emoji=False, highlight=False)

    def ask_operator(self, request: str) -> bool:
        self.display.stop()
        try:
            return super().ask_operator(request)
        finally:
            self.display.start()

    def _show_count(self) -> None:
        self.display.update(self._task, count=f"{self._count()} | ")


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
