"""`hil keys`: the keys that a run across several hosts needs."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil._cli.options import JsonOpt


def command(
    out: Annotated[Path, typer.Option("--out", metavar="PATH", help="The folder to write.")] = Path(
        "keys"
    ),
    as_json: JsonOpt = False,
) -> None:
    """Make the keys for a run across several hosts. Existing keys are never overwritten."""
    from hil._net.keys import write_keys

    coordinator, node = write_keys(out)
    if as_json:
        print(json.dumps({"coordinator": str(coordinator), "node": str(node)}))
        return
    print(f"{coordinator}  for the hosts of `hil run` and `hil air`")
    print(f"{node}         for the hosts of `hil node` and `hil air`")
    print("Copy them privately, and set network.keys to their folder.")
