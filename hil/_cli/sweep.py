"""`hil sweep`."""

import itertools
import json
import sys
from typing import Annotated

import typer

from hil._cli import options
from hil._errors import NodeFailure

WorkersOpt = Annotated[
    int | None, typer.Option(metavar="N", help="Local worker processes; default one per core.")
]
SchedulerOpt = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, tcp://HOST:PORT.")
]

_MOST_ROWS = 60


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
    from hil._reports.sweep import report as digest
    from hil._reports.text import inr
    from hil._reports.text.table import print_lines
    from hil._scenario.load import parse_assignments
    from hil._studies.axes import parse_axes
    from hil._studies.dispatch import Sweep
    from hil._studies.grid import build_grid, fixed_keys

    overrides = fixed_keys(parse_assignments(settings), backend, seed)
    with options.prints_aside():
        grid = build_grid(scenario, overrides, parse_axes(vary), method, fusion, waveforms)
        folder = out or default_folder(scenario, grid)
        finished = run_sweep(Sweep(folder, grid, trials), workers, scheduler)

    summary = finished.summary
    if as_json:
        print(json.dumps(finished.document(), indent=2))
    else:
        rows = digest.rows(summary)
        table = [digest.header(summary), *itertools.islice(rows, _MOST_ROWS)]
        lines = [*digest.aligned(table, len(grid.keys) + 1), *["..."] * any(rows), ""]
        lines += [
            f"Means over the trials: {digest.tally(summary)}.",
            inr.key(point.scenario.inr_limit_db for point in grid.points),
        ]
        lines += [f"Warning: {text}" for text in finished.warnings]
        print_lines([*lines, f"Wrote results.csv, plots and report.html in {folder}"], sys.stdout)
    if finished.every_trial_failed():
        raise NodeFailure(f"every trial failed; {folder / 'results.csv'} gives the reasons")
