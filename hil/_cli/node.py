"""`hil node`: one node as a process of its own, on any host."""

from typing import Annotated

import typer

from hil._cli.options import DEFAULT_SCENARIO, BackendOpt, ScenarioArg, SetOpt
from hil._errors import BadInput
from hil._processes.children import default_to_one_thread


def command(
    role: Annotated[
        str, typer.Argument(metavar="ROLE", help="radar, comm_tx, comm_rx, solver or fusion.")
    ],
    scenario: ScenarioArg = DEFAULT_SCENARIO,
    assignments: SetOpt = None,
    backend: BackendOpt = None,
) -> None:
    """Serve one node to the run at network.coordinator, until stopped.

    The node keeps to this scenario's gain cap and URIs, and mutes whenever it has no coordinator.
    """
    default_to_one_thread()
    from hil._processes.by_hand import ROLES, serve_node
    from hil._scenario.load import load, parse_assignments

    name = role.lower().replace("-", "_")
    if name not in ROLES:
        hint = "; the medium is `hil air`" if name == "air" else ""
        raise BadInput(f"unknown role {role!r}: the roles are {', '.join(ROLES)}{hint}")
    serve_node(name, load(scenario, parse_assignments(assignments), backend=backend))
