"""`hil run`."""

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
    import msgspec

    from hil._loop.experiment import run_into
    from hil._loop.watcher import Attended
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(settings), backend=backend, seed=seed)
    outcome, _ = run_into(out, loaded, method, cycles=cycles, watcher=Attended())
    print(msgspec.json.encode(outcome.result).decode())
