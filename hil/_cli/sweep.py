"""`hil sweep`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from hil._cli import options
from hil._errors import NodeFailure

WorkersOpt = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Local worker processes; default one per core, none for real radios."
    ),
]
SchedulerOpt = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, tcp://HOST:PORT.")
]

_MOST_ROWS = 60
_LEAST_FOR_FIGURES = 50
"""Of a line's characters, however wide the varied values are."""


def command(
    scenario: options.ScenarioArg = options.DEFAULT_SCENARIO,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="A key and its values. Repeat it for a grid."),
    ] = None,
    trials: Annotated[int, typer.Option(metavar="N", help="Trials at each point.")] = 20,
    settings: options.SetOpt = None,
    method: options.MethodOpt = None,
    fusion: options.FusionOpt = None,
    waveforms: options.WaveformsOpt = None,
    backend: options.BackendOpt = None,
    seed: options.SeedOpt = None,
    send: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Carry this file over the link in every trial, where it is verified and not kept. "
            "It needs tracked sync, as in pluto-room.",
        ),
    ] = None,
    workers: WorkersOpt = None,
    scheduler: SchedulerOpt = None,
    out: options.OutFolderOpt = None,
    as_json: options.JsonOpt = False,
) -> None:
    """Run a Monte Carlo study over a grid of scenario keys.

    It writes results.csv, plots and report.html, by default into a folder under ./sweeps. If it is
    stopped, the same command resumes it, and a larger --trials adds to it.
    """
    from hil._processes.children import default_to_one_thread

    default_to_one_thread()
    from hil._jobs.sweep import default_folder, run_sweep
    from hil._reports.text.layout import table_lines, width_of
    from hil._reports.text.means import Means, tally
    from hil._reports.text.table import AT_MOST, line_width, print_lines, wrapped
    from hil._scenario.load import parse_assignments
    from hil._studies.axes import parse_axes
    from hil._studies.dispatch import Sweep
    from hil._studies.grid import build_grid, fixed_keys

    overrides = fixed_keys(parse_assignments(settings), backend, seed)
    with options.prints_aside():
        grid = build_grid(scenario, overrides, parse_axes(vary), method, fusion, waveforms, send)
        folder = out or default_folder(scenario, grid)
        finished = run_sweep(Sweep(folder, grid, trials), workers, scheduler)

    summary = finished.summary
    if as_json:
        print(json.dumps(finished.document(), indent=2))
    else:
        means, width = Means(summary, _MOST_ROWS, AT_MOST), line_width(sys.stdout)
        room = max(width, width_of([means.labels]) + _LEAST_FOR_FIGURES)
        notes = [f"Means over the trials: {tally(summary)}.", *means.key()]
        notes += [f"Warning: {text}" for text in finished.warnings]
        lines = [*table_lines(means.labels, means.groups, room), *wrapped(notes, width)]
        print_lines([*lines, f"Wrote results.csv, plots and report.html in {folder}"], sys.stdout)
    if finished.every_trial_failed():
        raise NodeFailure(f"every trial failed; {folder / 'results.csv'} gives the reasons")
