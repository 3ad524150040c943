"""`hil reproduce`."""

import json
import sys
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from hil._cli import options
from hil._cli.sweep import SchedulerOpt, WorkersOpt

if TYPE_CHECKING:
    from hil._studies.paper.reproduction import Reproduction


def command(
    figures: Annotated[
        list[str] | None,
        typer.Argument(metavar="FIGURE", help="Names, as above; default all."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Few points and trials: a test, not a result.")
    ] = False,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Trials at each point; default 32 in the paper's figures, else 12."
        ),
    ] = None,
    seed: options.SeedOpt = None,
    workers: WorkersOpt = None,
    scheduler: SchedulerOpt = None,
    out: options.OutFolderOpt = None,
    as_json: options.JsonOpt = False,
) -> None:
    """Draw the paper's figures, and give a verdict on each of its claims.

    The paper's figures are sampling, capacity, targets, power and g1. A suffix picks one scheme and
    one scenario, as in sampling-1a or power-2b. The testbed adds pilots, timing and age.

    A claim's direction is supported, contradicted or undecided, and its size is given with a 95%
    confidence interval. space-time is drawn beside Scheme II's designs, and is in no verdict.

    The exit code is 0 whatever the verdicts. If it is stopped, the same command resumes it.
    """
    from hil._processes.children import default_to_one_thread

    default_to_one_thread()
    from hil._jobs.reproduce import default_folder, reproduce
    from hil._reports.text.table import print_lines
    from hil._studies.paper.figures import chosen_figures

    done = reproduce(
        chosen_figures(figures),
        out or default_folder(quick, seed or 0),
        quick=quick,
        seed=seed or 0,
        trials=trials,
        workers=workers,
        scheduler=scheduler,
    )
    if as_json:
        print(json.dumps(done.document(), indent=2))
    else:
        print_lines(_lines(done), sys.stdout)


def _lines(done: "Reproduction") -> Iterator[str]:
    from hil._reports.sweep.paper import KEY, QUICK, heading, space_time

    for drawn in done.figures:
        yield heading(drawn)
        for verdict in done.verdicts:
            if verdict.figure == drawn.figure.name:
                yield from _beside(verdict.verdict, f"{verdict.claim}: {verdict.evidence}.")
        if drawn.figure.has_space_time:
            yield from _beside("added", space_time(drawn))
        if not drawn.figure.number:
            pairs = zip(drawn.x, drawn.suppression_db(), strict=True)
            levels = ", ".join(f"{level:.1f} dB at {x:g}" for x, level in pairs)
            text = f"Cooperative's suppression against {drawn.figure.key}: {levels}."
            yield from _beside("measured", text)
        yield ""
    if done.verdicts:
        yield done.score()
        yield from textwrap.wrap(KEY, 100)
    if done.quick:
        yield QUICK
    if done.warnings:
        yield f"Warnings, which the report lists: {len(done.warnings)}."
    yield f"Wrote the figures, verdicts.json and report.html in {done.folder}"


def _beside(word: str, text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=f"  {word:14}", subsequent_indent=" " * 16)
