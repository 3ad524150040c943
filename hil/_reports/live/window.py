"""The process that shows the live view. It reads news on standard input, and ends when that does.

It alone uses pyplot, to find a GUI toolkit.
"""

import os
import sys
import threading
import time

from matplotlib import pyplot
from matplotlib.figure import Figure

from hil._reports.drawing import style
from hil._reports.live import news as frames
from hil._reports.live.dashboard import Dashboard

_TICK_MS = 100
_DRAWING_SHARE = 0.1
"""Of one core. The loop may need the rest."""


class _Window:
    """The open window, which takes news in one thread and draws it in another."""

    def __init__(self, figure: Figure) -> None:
        self._canvas, self._dashboard = figure.canvas, Dashboard(figure)
        self._lock = threading.Lock()
        self._rest_until = 0.0

    def listen(self) -> None:
        try:
            for news in frames.read_news(sys.stdin.buffer):
                with self._lock:
                    self._dashboard.add(news)
        finally:
            os._exit(0)

    def tick(self) -> None:
        now, began = time.monotonic(), time.thread_time()
        if now < self._rest_until:
            return
        with self._lock:
            changed = self._dashboard.refresh()
        if changed:
            self._canvas.draw()
            self._rest_until = now + min((time.thread_time() - began) / _DRAWING_SHARE, 3.0)


def _open() -> Figure:
    figure = pyplot.figure("hil run", figsize=(8.4, 6.4), dpi=115)
    if figure.canvas.required_interactive_framework is not None:
        return figure
    if chosen := os.environ.get("MPLBACKEND"):
        raise RuntimeError(f"MPLBACKEND is {chosen}, which has no windows")
    raise RuntimeError(
        "no screen answers, or Python has no GUI toolkit (pip install PySide6-Essentials)"
    )


@style.paper()
def main() -> None:
    try:
        figure = _open()
    except Exception as error:
        print(" ".join(str(error).split()), flush=True)
        return
    window = _Window(figure)
    threading.Thread(target=window.listen, daemon=True).start()
    timer = figure.canvas.new_timer(interval=_TICK_MS)
    timer.add_callback(window.tick)
    timer.start()
    print(frames.READY, flush=True)
    pyplot.show()
    # An orderly exit would wait for the thread that holds standard input.
    os._exit(0)


if __name__ == "__main__":
    main()
