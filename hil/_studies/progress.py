"""A sweep's progress and time left, on standard error."""

import contextlib
import sys
import time

from hil._errors import printable

_TERMINAL_EVERY_S, _LOG_EVERY_S = 0.2, 15.0


class Progress:
    """One line that changes on a terminal, and a line now and then in a log."""

    def __init__(self, done: int, total: int) -> None:
        self.done, self.total, self._first = done, total, done + 1
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._first_at = self._shown_at = 0.0
        self._every_s = _TERMINAL_EVERY_S if self._terminal else 2.0
        self._width = 0

    def advance(self) -> None:
        """One more is done. The pace is taken from the first on, which leaves start-up out."""
        self.done += 1
        now = time.monotonic()
        if self.done == self._first:
            self._first_at = self._shown_at = now
        if now < self._shown_at + self._every_s or self.done == self.total:
            return
        left_s = (now - self._first_at) / (self.done - self._first) * (self.total - self.done)
        text = f"{self.done} of {self.total} trials done, about {_duration(left_s)} left"
        self._shown_at = now
        if self._terminal:
            self._write(f"\r{text:{self._width}}")
            self._width = len(text)
        else:
            self.say(text)
            self._every_s = _LOG_EVERY_S

    def say(self, text: str) -> None:
        """A line that stays."""
        wipe = f"\r{'':{self._width}}\r" if self._width else ""
        self._write(f"{wipe}{printable(text)}\n")
        self._width = 0

    def _write(self, text: str) -> None:
        """The sweep does not depend on anyone reading it."""
        if sys.stderr is not None:
            with contextlib.suppress(OSError):
                print(text, end="", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
