"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArg = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A preset's name or a TOML file.")
]
SetOpt = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key. Repeatable."),
]
MethodOpt = Annotated[
    list[str] | None,
    typer.Option("--method", metavar="NAME", help="A design method. Repeatable; default all."),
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
