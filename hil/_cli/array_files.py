"""What the commands that turn one array file into another share."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from hil._errors import BadInput

OutFileOpt = Annotated[
    Path, typer.Option("--out", metavar="FILE", help="The file to write, .npz or .mat.")
]


def check_output(out: Path, source: Path) -> None:
    from hil._records.arrays import check_writable

    check_writable(out)
    if os.path.exists(out) and os.path.exists(source) and os.path.samefile(out, source):
        raise BadInput(f"--out {out}: this is the input file, which would be lost; name another")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
