"""hil init"""

from typing import Annotated

import typer

from hil._cli.options import DEFAULT_SCENARIO
from hil._errors import BadInput


def command(
    preset: Annotated[
        str, typer.Argument(metavar="PRESET", help="The preset to start from.")
    ] = DEFAULT_SCENARIO,
) -> None:
    """Print a commented scenario file to start from.

    Save it with `hil init > lab.toml`, edit it, and run it with `hil run lab.toml`.
    """
    import difflib

    from hil._scenario.load import load, preset_file, presets
    from hil._scenario.printing import template

    path = preset_file(preset)
    if path is None:
        near = difflib.get_close_matches(preset.lower(), presets(), 1)
        advice = f" Did you mean {near[0]}?" if near else ""
        raise BadInput(f"{preset!r} is not one of the presets: {', '.join(presets())}.{advice}")
    print(template(load(path.stem), path.stem), end="")
