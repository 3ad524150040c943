"""`hil run`."""

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil._cli import options

if TYPE_CHECKING:
    from hil._reports.text.progress import Progress
    from hil._scenario.schema import Scenario


def command(
    scenario: options.ScenarioArg = options.DEFAULT_SCENARIO,
    settings: options.SetOpt = None,
    method: options.MethodOpt = None,
    fusion: options.FusionOpt = None,
    waveforms: options.WaveformsOpt = None,
    backend: options.BackendOpt = None,
    seed: options.SeedOpt = None,
    cycles: Annotated[int, typer.Option(metavar="N", help="Go round the loop N times.")] = 1,
    send: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Carry this file over the link, to received/METHOD/ in the run's folder. "
            "It needs tracked sync, as in pluto-room.",
        ),
    ] = None,
    realtime: Annotated[
        bool,
        typer.Option("--realtime", help="Simulated radios follow the wall clock: radio.pace = 1."),
    ] = False,
    live: Annotated[bool, typer.Option("--live", help="Plot the cycles as they come.")] = False,
    out: options.OutFolderOpt = None,
    json: options.JsonOpt = False,
) -> None:
    """Sound, solve, transmit, sub-sample, fuse and report.

    The result, the recordings and report.html go into --out, which must be new or empty, or else
    into a folder under ./runs.
    """
    from hil._jobs.run import check_cycles, run_into
    from hil._modes.tracked.sending import checked_sending
    from hil._records import layout
    from hil._records.inputs import choose
    from hil._reports.text.progress import progress
    from hil._reports.text.table import print_lines, print_result
    from hil._scenario.load import load, parse_assignments

    overrides = ({"radio.pace": 1.0} if realtime else {}) | dict(parse_assignments(settings))
    loaded = load(scenario, overrides, backend=backend, seed=seed)
    check_cycles(cycles)
    sending = None if send is None else checked_sending(loaded, send)
    with options.prints_aside():
        methods, own = choose(loaded, method, fusion, waveforms)
    if loaded.radio.backend != "model":
        # This process mostly waits for the nodes, and Matplotlib is slow to import.
        threading.Thread(target=_import_report).start()
    with (
        options.prints_aside(),
        progress(cycles) as watcher,
        _live_view(watcher, loaded) if live else nullcontext(),
    ):
        outcome, folder = run_into(
            out, loaded, methods, cycles=cycles, watcher=watcher, own=own, send=sending
        )
    if json:
        sys.stdout.buffer.write((folder / layout.RESULT).read_bytes())
    else:
        print_result(outcome.result, loaded.inr_limit_db)
        if own.fusion:
            print_lines(
                [f"The recovery error and angles are those of {own.fusion.name}."], sys.stdout
            )
    print_lines([f"Run folder: {folder} (open report.html)"], sys.stderr if json else sys.stdout)


def _import_report() -> None:
    """A failure shows itself later, where the report is written."""
    with suppress(Exception):
        importlib.import_module("hil._reports.run.report")


@contextmanager
def _live_view(watcher: "Progress", scenario: "Scenario") -> Iterator[None]:
    from hil._reports.live.view import LiveView

    with closing(LiveView(watcher.say)) as view:
        watcher.on_cycle = view.show
        view.describe(scenario)
        yield
        view.await_answer()
