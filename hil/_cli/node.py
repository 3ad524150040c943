"""`hil node`: one node as a process of its own, on any host."""

from typing import Annotated

import typer

from hil._cli.options import (
    DEFAULT_SCENARIO,
    BackendOpt,
    FusionOpt,
    ScenarioArg,
    SetOpt,
    WaveformsOpt,
)
from hil._errors import BadInput
from hil._processes.children import default_to_one_thread


def command(
    role: Annotated[
        str, typer.Argument(metavar="ROLE", help="radar, comm_tx, comm_rx, solver or fusion.")
    ],
    scenario: ScenarioArg = DEFAULT_SCENARIO,
    assignments: SetOpt = None,
    backend: BackendOpt = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py:FUNCTION", help="A design of yours that the solver offers. Repeatable."
        ),
    ] = None,
    fusion: FusionOpt = None,
    waveforms: WaveformsOpt = None,
) -> None:
    """Serve one node to the run at network.coordinator, until stopped.

    The node keeps to this scenario's gain cap and URIs, and mutes whenever it has no coordinator.
    The only code of yours that it runs is what is named here.
    """
    default_to_one_thread()
    from hil._processes.by_hand import ROLES, serve_node
    from hil._scenario.load import load, parse_assignments

    name = role.lower().replace("-", "_")
    if name not in ROLES:
        hint = "; the medium is `hil air`" if name == "air" else ""
        raise BadInput(f"unknown role {role!r}: the roles are {', '.join(ROLES)}{hint}")
    for option, given, takes in (
        ("--method", method, "solver"),
        ("--fusion", fusion, "fusion"),
        ("--waveforms", waveforms, "solver"),
    ):
        if given and name != takes:
            raise BadInput(f"{option} is for `hil node {takes}`")
    loaded = load(scenario, parse_assignments(assignments), backend=backend)
    serve_node(name, loaded, method or [], fusion, waveforms)
