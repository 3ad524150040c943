"""Wall time and memory of whole `hil run` commands, start-up and report included.

Each is set against a yardstick from the same run: starting six Python processes that import NumPy,
SciPy's FFT and pyzmq, which no run with a process for each node can do without.
"""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time

import psutil

TWO = ["--method", "selfish", "--method", "cooperative"]
RUNS = {
    "paper-a": ["paper-a"],
    "paper-b": ["paper-b"],
    "pluto-2x2, iio-sim, two methods": ["pluto-2x2", "--backend", "iio-sim", *TWO],
}
REPEATS = 3


def measure(commands: list[list[str]]) -> tuple[float, float]:
    """Seconds until all have ended, and the peak of their summed resident memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        began, peak = time.perf_counter(), 0
        started = [
            psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            for command in commands
        ]
        while running := [process for process in started if process.poll() is None]:
            with contextlib.suppress(psutil.Error):
                family = running + [child for p in running for child in p.children(recursive=True)]
                peak = max(peak, sum(process.memory_info().rss for process in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - began
    if any(process.returncode for process in started):
        sys.exit(f"failed: {' '.join(commands[0])}")
    return seconds, peak / 1e6


def median_of(commands: list[list[str]]) -> tuple[float, float]:
    seconds, peaks = zip(*(measure(commands) for _ in range(REPEATS)), strict=True)
    return statistics.median(seconds), statistics.median(peaks)


def main() -> None:
    base_s, base_mb = median_of([[sys.executable, "-c", "import numpy, scipy.fft, zmq"]] * 6)
    print(f"{'yardstick':34}{base_s:6.1f} s {'':8}{base_mb:7.0f} MB", flush=True)
    for name, arguments in RUNS.items():
        seconds, peak = median_of([[sys.executable, "-m", "hil", "run", *arguments]])
        print(
            f"{name:34}{seconds:6.1f} s {seconds / base_s:6.1f} x{peak:7.0f} MB "
            f"{peak / base_mb:5.1f} x",
            flush=True,
        )


if __name__ == "__main__":
    main()
