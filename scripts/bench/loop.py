"""Wall time and memory of whole `hil run` commands, start-up and report included.

Each is set against a yardstick from the same run: starting six Python processes that import NumPy,
SciPy's FFT and pyzmq, which no run with a process for each node can do without.
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cache, partial
from statistics import median

from hil import Lab, estimate
from scripts.bench.harness import Command, at_least, cpu_seconds, hil, main, option, python, verdict

Start = Callable[[], AbstractContextManager[Command]]

RUNS = {
    "paper-a": [],
    "paper-b": [],
    "pluto-2x2": ["--backend=iio-sim", "--method=selfish", "--method=cooperative"],
}


def cost(start: Start, copies: int) -> tuple[float, float]:
    """Seconds until all copies have ended, and the peak of their summed memory in MB."""
    with ExitStack() as stack:
        began, peak = time.perf_counter(), 0.0
        started = [stack.enter_context(start()) for _ in range(copies)]
        for command in started:
            for _ in command.polls():
                peak = max(peak, sum(used.mb for each in started for used in each.usage().values()))
            command.wait()
        return time.perf_counter() - began, peak


def median_cost(start: Start, copies: int, repeats: int) -> tuple[float, float]:
    seconds, peaks = zip(*(cost(start, copies) for _ in range(repeats)), strict=True)
    return median(seconds), median(peaks)


@cache
def yardstick(repeats: int) -> tuple[float, float]:
    seconds, peak = median_cost(partial(python, "-c", "import numpy, scipy.fft, zmq"), 6, repeats)
    print(f"{'yardstick':12}{seconds:6.1f} s {'':8}{peak:7.0f} MB")
    return seconds, peak


def whole_run(preset: str, repeats: int = 3) -> None:
    base_s, base_mb = yardstick(repeats)
    wall_s, mb = median_cost(partial(hil, "run", preset, *RUNS[preset]), 1, repeats)
    print(f"{preset:12}{wall_s:6.1f} s {wall_s / base_s:6.1f} x{mb:7.0f} MB {mb / base_mb:5.1f} x")


def sounding(repeats: int = 3) -> None:
    """A further sounding of an open `Lab` over a whole `estimate`, both warm and on `sim`."""
    for preset in ("paper-a", "pluto-2x2", "pluto-room", "pluto-office"):
        whole_s = cpu_seconds(partial(estimate, preset), repeats)
        with Lab(preset) as lab:
            share = cpu_seconds(lab.sound, repeats) / whole_s
        print(verdict(share <= 0.2, f"{preset:13}{share:.2f} of an estimate's CPU, at most 0.2"))


if __name__ == "__main__":
    parts = {preset: partial(whole_run, preset) for preset in RUNS} | {
        "sounding": partial(sounding)
    }
    main(__doc__, parts, repeats=option(at_least(1), "of each command"))
