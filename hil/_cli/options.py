"""Arguments and options that several commands share."""

import os
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, redirect_stdout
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
MethodOpt = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="A design method, or your own as FILE.py:FUNCTION or MODULE:FUNCTION. Repeatable; "
        "default all but space-time.",
    ),
]
FusionOpt = Annotated[
    str | None,
    typer.Option(
        "--fusion", metavar="FILE.py:FUNCTION", help="Your own completion, in place of ours."
    ),
]
BackendOpt = Annotated[
    str | None, typer.Option("--backend", metavar="NAME", help="model, sim, iio-sim or iio.")
]
SeedOpt = Annotated[int | None, typer.Option("--seed", metavar="N", help="The scenario's seed.")]
OutFolderOpt = Annotated[
    Path | None, typer.Option("--out", metavar="PATH", help="The folder to write.")
]
JsonOpt = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]

DEFAULT_SCENARIO = "paper-a"


OutFileOpt = Annotated[
    Path, typer.Option("--out", metavar="FILE", help="The file to write, .npz or .mat.")
]


def check_output(out: Path, source: Path) -> None:
    from hil._formats.arrays import check_writable

    check_writable(out)
    if os.path.exists(out) and os.path.exists(source) and os.path.samefile(out, source):
        raise BadInput(f"--out {out}: this is the input file, which would be lost; name another")


def prints_aside() -> AbstractContextManager[object]:
    """What the user's code prints goes to standard error, and so stays out of the results."""
    return redirect_stdout(sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
