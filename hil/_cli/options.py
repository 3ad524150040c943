"""Arguments and options that several commands share."""

import atexit
import ctypes
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated

import typer

from hil._errors import BadInput

ScenarioArg = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A preset's name or a TOML file.")
]
SetOpt = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable."),
]
METHODS = (
    "A design method, or your own as FILE.py:FUNCTION or MODULE:FUNCTION. Repeatable. The default "
    "is selfish, noncooperative, partial (Scheme II), cooperative, joint and joint-swap."
)
FURTHER_METHODS = "space-time and time-division (Scheme I)"
MethodOpt = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help=f"{METHODS} A scenario's design.methods replaces it. There are also link-off, "
        f"{FURTHER_METHODS}.",
    ),
]
FusionOpt = Annotated[
    str | None,
    typer.Option(
        "--fusion", metavar="FILE.py:FUNCTION", help="Your own completion, for fusion.method's."
    ),
]
WaveformsOpt = Annotated[
    str | None,
    typer.Option(
        "--waveforms",
        metavar="FILE.py:FUNCTION",
        help="Your own radar waveforms, from the sounded channels.",
    ),
]
BackendOpt = Annotated[
    str | None, typer.Option("--backend", metavar="NAME", help="model, sim, iio-sim or iio.")
]
SeedOpt = Annotated[int | None, typer.Option("--seed", metavar="N", help="The scenario's seed.")]
OutFolderOpt = Annotated[
    Path | None, typer.Option("--out", metavar="PATH", help="The folder to write.")
]
JsonOpt = Annotated[bool, typer.Option("--json", help="Standard output is one JSON document.")]

DEFAULT_SCENARIO = "paper-a"


OutFileOpt = Annotated[
    Path, typer.Option("--out", metavar="FILE", help="The file to write, .npz or .mat.")
]


def check_output(out: Path, source: Path) -> None:
    from hil._formats.arrays import check_writable

    check_writable(out)
    if os.path.exists(out) and os.path.exists(source) and os.path.samefile(out, source):
        raise BadInput(f"--out {out}: this is the input file, which would be lost; name another")


@contextmanager
def prints_aside() -> Iterator[None]:
    """What the user's code prints goes to standard error, and so stays out of the results.

    So does what its libraries and child processes write, also while this process exits.
    """
    results = _divert_output()
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_output()
        if results is not None:
            os.dup2(results, 1)
            os.close(results)
        atexit.unregister(_divert_output)
        atexit.register(_divert_output)


def _divert_output() -> int | None:
    """Returns a descriptor of what was the standard output, unless either stream is closed."""
    _flush_output()
    with suppress(OSError):
        os.fstat(2)
        results = os.dup(1)
        os.dup2(2, 1)
        return results
    return None


def _flush_output() -> None:
    with suppress(OSError, ValueError):
        if sys.__stdout__:
            sys.__stdout__.flush()
    ctypes.CDLL(None).fflush(None)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
