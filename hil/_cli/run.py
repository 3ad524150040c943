"""`hil run`."""

import sys
from typing import Annotated

import typer

from hil._cli import options


def command(
    scenario: options.ScenarioArg = options.DEFAULT_SCENARIO,
    settings: options.SetOpt = None,
    method: options.MethodOpt = None,
    backend: options.BackendOpt = None,
    seed: options.SeedOpt = None,
    cycles: Annotated[int, typer.Option(metavar="N", help="Go round the loop N times.")] = 1,
    out: options.OutFolderOpt = None,
    json: options.JsonOpt = False,
) -> None:
    """Sound, solve, transmit, sub-sample, fuse and report."""
    from hil._cli.progress import progress
    from hil._loop.experiment import run_into
    from hil._records import layout
    from hil._reports.table import print_lines, print_result
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(settings), backend=backend, seed=seed)
    with progress(cycles) as watcher:
        outcome, folder = run_into(out, loaded, method, cycles=cycles, watcher=watcher)
    if json:
        sys.stdout.buffer.write((folder / layout.RESULT).read_bytes())
    else:
        print_result(outcome.result)
    print_lines([f"Run folder: {folder} (open report.html)"], sys.stderr if json else sys.stdout)
