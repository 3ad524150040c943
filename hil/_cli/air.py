"""`hil air`: the simulated medium as a process of its own."""

import json
import sys
from functools import partial
from typing import Annotated

import typer

from hil._cli.options import DEFAULT_SCENARIO, BackendOpt, JsonOpt, ScenarioArg, SeedOpt, SetOpt
from hil._errors import BadInput
from hil._processes.children import default_to_one_thread


def command(
    scenario: ScenarioArg = DEFAULT_SCENARIO,
    assignments: SetOpt = None,
    backend: BackendOpt = None,
    seed: SeedOpt = None,
    port: Annotated[
        int | None,
        typer.Option(
            "--port",
            metavar="N",
            min=1,
            max=65535,
            help="The first emulated radio's port; the others follow. Default: any free ones.",
        ),
    ] = None,
    as_json: JsonOpt = False,
) -> None:
    """Serve the simulated medium, until stopped.

    With network.coordinator set, it joins the run there. Without, --backend iio-sim serves the
    scenario's emulated radios to any pyadi-iio script on this host, and prints their URIs.
    """
    default_to_one_thread()
    from hil._processes.by_hand import serve_air, serve_radios
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(assignments), backend=backend, seed=seed)
    if loaded.radio.backend not in ("sim", "iio-sim"):
        raise BadInput(f"the {loaded.radio.backend} backend has no air; sim and iio-sim do")
    if loaded.network.coordinator is not None:
        if port is not None or as_json:
            raise BadInput("--port and --json are for radios served without network.coordinator")
        serve_air(loaded)
    if loaded.radio.backend != "iio-sim":
        raise BadInput(
            "set network.coordinator to join a run, or serve emulated radios alone, "
            "as in: hil air pluto-2x2 --backend iio-sim"
        )
    serve_radios(loaded, port or 0, partial(_announce, as_json))


def _announce(as_json: bool, uris: dict[str, str]) -> None:
    lines = "\n".join(f"{board:<12}{uri}" for board, uri in uris.items())
    print(json.dumps({"uris": uris}) if as_json else lines, flush=True)
    hint = "Enter takes the targets out or puts them back, and Ctrl-C stops"
    print(f"serving emulated radios; {hint}", file=sys.stderr, flush=True)
