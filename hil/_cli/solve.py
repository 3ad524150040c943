"""hil solve"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil._cli.options import JsonOpt, MethodOpt, OutFileOpt, check_output, warn
from hil._errors import BadInput

if TYPE_CHECKING:
    from solver import Design

_FIGURES = {"eip": "EIP", "capacity": "capacity", "power": "power", "duality_gap": "duality gap"}


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The problem, as .npz or .mat.")],
    out: OutFileOpt,
    method: MethodOpt = None,
    as_json: JsonOpt = False,
) -> None:
    """Design the link's covariances and the radar's mask from a file.

    FILE holds H, G1, G2, S, mask, scheme, capacity, power_budget, radar_power, jitter_var and
    noise_var, and may hold g2_error_var, rate_ratio and symbol_power.

    The result holds `covariances` and `mask`. With several methods those are from the one with
    the least interference, and each method's are there too, as in `covariances_selfish`.
    """
    import solver
    from hil._formats.arrays import FORMAT, write_arrays
    from hil._formats.variables import Variables
    from hil._records.inputs import offered_methods
    from hil._scenario.problem_file import read_problem

    check_output(out, file)
    variables = Variables(file)
    problem = read_problem(variables)
    names = _chosen(
        method or list(solver.methods(problem.scheme)),
        offered_methods(problem.scheme),
        problem.scheme,
    )
    warnings = variables.unused()
    warn(warnings)
    try:
        designs = {name: solver.solve(problem, name) for name in names}
    except ValueError as error:
        raise variables.refusal(error) from None
    best = _least_interference(list(designs.values()))

    arrays = {"method": best.method, **_arrays(best, "")}
    for name, design in designs.items() if len(designs) > 1 else ():
        arrays |= _arrays(design, "_" + name.replace("-", "_"))
    write_arrays(out, arrays)

    if as_json:
        methods = {name: _figures(design) for name, design in designs.items()}
        report = {"format": FORMAT, "out": str(out), "method": best.method, **_figures(best)}
        print(json.dumps(report | {"methods": methods, "warnings": warnings}, indent=2))
        return
    print(f"{'method':16}" + "".join(f"{title:>13}" for title in _FIGURES.values()))
    for name, design in designs.items():
        print(f"{name:16}" + "".join(f"{value:13.5g}" for value in _figures(design).values()))
    print(f"Wrote {out}: `covariances` and `mask` are those of {best.method}.")


def _chosen(asked: list[str], offered: tuple[str, ...], scheme: int) -> list[str]:
    names = [name.strip().lower().replace("_", "-") for name in asked]
    for name in names:
        if name not in offered:
            raise BadInput(f"--method {name}: Scheme {'I' * scheme} has {', '.join(offered)}")
    return list(dict.fromkeys(names))


def _least_interference(designs: list["Design"]) -> "Design":
    """Among designs that differ only by rounding, the first."""
    eips = [design.eip for design in designs]
    return next(design for design in designs if design.eip <= min(eips) + 1e-12 * max(eips))


def _figures(design: "Design") -> dict[str, float]:
    return {name: float(getattr(design, name)) for name in _FIGURES}


def _arrays(design: "Design", suffix: str) -> dict[str, Any]:
    return {name + suffix: getattr(design, name) for name in ("covariances", "mask", *_FIGURES)}
