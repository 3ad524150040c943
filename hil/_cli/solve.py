"""hil solve"""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil._cli.options import (
    FURTHER_METHODS,
    METHODS,
    JsonOpt,
    OutFileOpt,
    check_output,
    prints_aside,
    warn,
)

_TITLES = {"eip": "EIP", "capacity": "capacity", "power": "power", "duality_gap": "duality gap"}


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The problem, as .npz or .mat.")],
    out: OutFileOpt,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{METHODS} There are also {FURTHER_METHODS}."),
    ] = None,
    as_json: JsonOpt = False,
) -> None:
    """Design the link's covariances and the radar's mask from a file.

    FILE holds H, G1, G2, S, mask, scheme, capacity, power_budget, radar_power, jitter_var and
    noise_var. It may hold any other field of solver.Problem, such as symbol_power, eip_target or
    eip_limit. A design that misses eip_target is written with a warning.

    The result holds `covariances` and `mask`, and `precoder` (or, if that is large, `roots`) if the
    design correlates its symbols. With several methods those are from the one with the least
    interference among those that reach the capacity, or with the most capacity within eip_limit.
    Each method's are there too, as in `covariances_selfish`.
    """
    from hil._formats.arrays import FORMAT, write_arrays
    from hil._jobs.solve import solve_file

    check_output(out, file)
    with prints_aside():
        solved = solve_file(file, method)
    warn(solved.warnings)
    write_arrays(out, solved.arrays())

    best, figures = solved.best, solved.figures()
    if as_json:
        report = {"format": FORMAT, "out": str(out), "method": best, **figures[best]}
        print(json.dumps(report | {"methods": figures, "warnings": solved.warnings}, indent=2))
        return
    width = max(16, *map(len, figures))
    print(f"{'method':{width}}" + "".join(f"{title:>13}" for title in _TITLES.values()))
    for name, row in figures.items():
        cells = ("-" if row[key] is None else f"{row[key]:.5g}" for key in _TITLES)
        print(f"{name:{width}}" + "".join(f"{cell:>13}" for cell in cells))
    print(f"Wrote {out}: `covariances` and `mask` are those of {best}.")
