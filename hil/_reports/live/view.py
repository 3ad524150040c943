"""The run's side of `--live`.

The window is a process of its own. So it answers the mouse while the loop waits on a radio, the
loop never waits for it, and whatever becomes of it, the run goes on.
"""

import contextlib
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from hil._reports.drawing.setting import Setting
from hil._reports.live import news as frames
from hil._results import Cycle, Moment, Outcome, Track
from hil._scenario.schema import Scenario

WINDOW = (sys.executable, "-P", "-m", "hil._reports.live.window")
BACKLOG = 256
"""Cycles and moments that wait for a window which is starting or stuck. More are dropped."""
_ANSWER_S = 10.0


class LiveView:
    """A run's end of the live window. It tells `say` if none opens or it is closed."""

    def __init__(self, say: Callable[[str], None], command: Sequence[str] = WINDOW) -> None:
        self._say = say
        self._frames: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answered, self._ending = threading.Event(), threading.Event()
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        if sys.platform == "linux" and not any(map(os.getenv, ("DISPLAY", "WAYLAND_DISPLAY"))):
            self._go_without("there is no screen (DISPLAY is not set)")
            return
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                start_new_session=True,
            )
        except OSError as error:
            self._go_without(f"its process cannot be started ({error})")
            return
        self._feeder.start()

    def describe(self, scenario: Scenario) -> None:
        """Lets the first cycle's bursts have their guide lines, and say what the radios are."""
        self._tell(frames.News(Setting.of(scenario)))

    def show(self, news: Cycle | Moment | list[Track], outcome: Outcome | None = None) -> None:
        """A cycle with the outcome so far, a moment of a burst, or the true walks. Never waits."""
        if isinstance(news, list):
            self._tell(frames.News(walks=news))
        elif isinstance(news, Moment):
            self._tell(frames.News(moment=replace(news, constellations={})))
        elif outcome is not None:
            self._tell(frames.News(Setting.of(outcome.scenario), frames.frame_of(news, outcome)))

    def await_answer(self) -> None:
        """Let a run that was quicker than the window learn why there was none."""
        self._answered.wait(_ANSWER_S)

    def close(self) -> None:
        if self._feeder.ident is None:
            return
        self._ending.set()
        self._process.kill()
        self._frames.put(None)
        self._feeder.join()
        self._process.wait()

    def _tell(self, news: frames.News) -> None:
        if self._feeder.is_alive() and self._frames.qsize() < BACKLOG:
            self._frames.put(frames.encode(news))

    def _feed(self) -> None:
        pipe, answers = self._process.stdin, self._process.stdout
        assert pipe is not None
        assert answers is not None
        with contextlib.suppress(OSError), answers, pipe:
            answer = answers.readline().decode(errors="replace").strip()
            if answer != frames.READY:
                self._go_without(answer or "the GUI toolkit failed to start")
                return
            self._answered.set()
            while (frame := self._frames.get()) is not None:
                pipe.write(frame)
                pipe.flush()
        if not self._ending.is_set():
            self._say("The live view was closed. The run goes on.")

    def _go_without(self, reason: str) -> None:
        if not self._ending.is_set():
            self._say(
                f"No live view: {reason}. The run goes on, and report.html will have the plots."
            )
        self._answered.set()
