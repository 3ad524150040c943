"""What the benchmarks share: the command line, verdicts, medians, timers and watched commands.

A benchmark is a few functions, its parts, and a call of `main`:

    def speed(draws: int = 3) -> None:
        ratios = [cpu_seconds(theirs) / cpu_seconds(ours) for _ in range(draws)]
        print(verdict(median(ratios) >= 20, f"{summary(ratios, '.0f', min)}, at least 20"))

    main(__doc__, {"speed": speed}, draws=option(at_least(1), "problems for each row"))
"""

import argparse
import contextlib
import inspect
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from queue import SimpleQueue
from statistics import median
from typing import Any, NamedTuple, NoReturn

import psutil
from threadpoolctl import threadpool_limits

Part = Callable[..., object]

ON_AIR, FUSING = "locked, and on the air", "fusing"
"""The stage lines at the start and the end of a tracked burst."""

SET: dict[str, Any] = {"action": "append", "metavar": "KEY=VALUE", "help": "as for hil run"}
"""The option `--set`, for `main`. Its part passes it through `assignments`."""

_missed: list[str] = []


def option(kind: Callable[[str], object], text: str, **more: object) -> dict[str, Any]:
    """An option for `main`: its type, its help, and any more of argparse's arguments."""
    return {"type": kind, "help": text, **more}


def at_least(least: float) -> Callable[[str], float]:
    """An option's type: a number of the same kind as `least`, and no smaller."""

    def number(text: str) -> float:
        if not (value := type(least)(text)) >= least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return value

    return number


def assignments(texts: Iterable[str]) -> dict[str, object]:
    """The `settings` for `hil`, from texts of the form KEY=VALUE."""
    return {key: value for key, _, value in (text.partition("=") for text in texts)}


def main(
    doc: str | None,
    parts: Mapping[str, Part],
    *,
    default: Sequence[str] = (),
    other: Callable[[str], Part] | None = None,
    **options: dict[str, Any],
) -> NoReturn:
    """Run the parts that the command line names, and exit with 1 if a verdict was a miss.

    A part is given those of the options that were typed and that it has a parameter for. With none
    named, the `default` parts run, or else all. `other` makes the part for any other name.
    BLAS has one thread.
    """
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    listed = f"{', '.join(parts)}; default {', '.join(default) or 'all'}"
    parser.add_argument("parts", nargs="*", metavar="PART", help=listed)
    for name, arguments in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **arguments)
    given = vars(parser.parse_args())
    chosen = given.pop("parts") or default or list(parts)
    for name in set(chosen) - set(parts):
        if other is None:
            parser.error(f"there is no part {name}. Choose from {', '.join(parts)}")
        parts = {**parts, name: other(name)}
    takes = {name: given.keys() & inspect.signature(parts[name]).parameters for name in chosen}
    for name in set(given).difference(*takes.values()):
        parser.error(f"--{name.replace('_', '-')} does nothing in {', '.join(chosen)}")
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    with threadpool_limits(1):
        for name in chosen:
            parts[name](**{key: given[key] for key in takes[name]})
    sys.exit(bool(_missed))


def verdict(met: object, target: str) -> str:
    """`target` with "met" or "MISSED" after it. A miss decides the exit code."""
    if not met:
        _missed.append(target)
    return f"{target}: {'met' if met else 'MISSED'}"


def summary(values: Iterable[float], form: str, worst: Callable[[list[float]], float] = max) -> str:
    """The median, and in brackets the worst."""
    found = list(values)
    return f"{median(found):{form}} ({worst(found):{form}})" if found else "none"


def print_header(title: str, *columns: str) -> None:
    """Begin a Markdown table."""
    print(f"\n{title}\n")
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |")


def cpu_seconds(call: Callable[[], object], batches: int = 5) -> float:
    """The median CPU time of a warm call, over batches of about 30 ms or one call each."""
    timer = timeit.Timer(call, timer=time.process_time)
    call()
    first_s = timer.timeit(1)
    if first_s >= 0.03:
        return median([first_s, *timer.repeat(batches - 1, 1)])
    number = round(0.03 / max(first_s, 1e-4))
    return median(timer.repeat(batches, number)) / number


def peak_bytes(call: Callable[[], object]) -> int:
    """The most that Python and NumPy had allocated during a call."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Usage(NamedTuple):
    """A process's CPU time so far, and its resident memory now."""

    cpu_s: float
    mb: float


class Command:
    """A Python process under watch, with the processes that it starts."""

    def __init__(self, process: Any, out: Path) -> None:
        self.out, self._process = out, process
        self._said: list[str] = []
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def until(self, *texts: str) -> bool:
        """Wait for a stage line with one of `texts` in it. False if the command ended first."""
        while (line := self._lines.get()) is not None:
            if any(text in line for text in texts):
                return True
        self._lines.put(None)
        return False

    def polls(self, every_s: float = 0.05) -> Iterator[None]:
        """Yields at intervals while the command runs."""
        while self._process.poll() is None:
            yield
            time.sleep(every_s)

    def processes(self) -> dict[str, Any]:
        """psutil's processes, by the last word of their commands, which is a node's role."""
        found = {"coordinator": self._process}
        with contextlib.suppress(psutil.Error):
            for child in self._process.children(recursive=True):
                with contextlib.suppress(psutil.Error, IndexError):
                    name = child.cmdline()[-1]
                    found[f"{name} {child.pid}" if name in found else name] = child
        return dict(sorted(found.items()))

    def usage(self) -> dict[str, Usage]:
        """Of each of the `processes` that is still there."""
        found = {}
        for name, process in self.processes().items():
            with contextlib.suppress(psutil.Error):
                found[name] = Usage(sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6)
        return found

    def failure(self) -> str | None:
        """Wait for the end, and return the last that it said if it failed."""
        code = self._process.wait()
        self._reader.join()
        return f"{''.join(self._said[-10:])}Exit code {code}" if code else None

    def wait(self) -> None:
        """Wait for the end. A failure ends the benchmark."""
        if failure := self.failure():
            sys.exit(failure)

    def result(self) -> dict[str, Any]:
        """Wait for a run's end, and return its result.json."""
        self.wait()
        return dict(json.loads((self.out / "result.json").read_text()))

    def _read(self) -> None:
        for line in self._process.stderr:
            self._said.append(line)
            self._lines.put(line)
        self._lines.put(None)


@contextlib.contextmanager
def python(*words: str, out: Path = Path(), variables: Mapping[str, str] = {}) -> Iterator[Command]:
    """Start Python with these environment variables. Leaving the block ends it, if need be."""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    process = psutil.Popen([sys.executable, *words], env={**os.environ, **variables}, **pipes)
    command = Command(process, out)
    try:
        yield command
    finally:
        if process.poll() is None:
            process.terminate()
        command.failure()
        process.stderr.close()


@contextlib.contextmanager
def hil(
    *words: str,
    settings: Mapping[str, object] = {},
    send_bytes: int = 0,
    out: Path | None = None,
    variables: Mapping[str, str] = {},
) -> Iterator[Command]:
    """Start `hil run` or `hil sweep`, into `out` or a folder that lasts as long as the block.

    With `send_bytes`, it sends so many random bytes, from a file named "file" beside that folder.
    """
    with tempfile.TemporaryDirectory() as scratch:
        out, file = out or Path(scratch, "out"), Path(scratch, "file")
        more = [f"--out={out}", *(f"--set={k}={v}" for k, v in settings.items())]
        if send_bytes:
            file.write_bytes(os.urandom(send_bytes))
            more.append(f"--send={file}")
        with python("-m", "hil", *words, *more, out=out, variables=variables) as command:
            yield command
