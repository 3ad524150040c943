"""The job of `hil solve`: designs for the problem in a file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import solver
from hil._errors import BadInput
from hil._formats.variables import Variables
from hil._nodes.own import own_design, shortfall
from hil._records.inputs import named
from hil._records.own.code import plain
from hil._scenario.problem_file import read_problem
from solver._design import block_roots, offered
from solver._design.problem import held_precoder

_FIGURES = ("eip", "capacity", "power", "duality_gap")
_REMEDIES = {
    "power_budget": " Raise power_budget, or lower capacity.",
    "symbol_power": " Raise symbol_power, or lower capacity.",
    "capacity": " Lower capacity, or give eip_limit, to which the capacity yields.",
}
_LONGEST_PRECODER = 2048
"""In symbols times antennas. The array grows with the square of that, and is then 64 MiB."""


@dataclass(frozen=True)
class Solved:
    designs: dict[str, solver.Design]
    best: str
    warnings: list[str]

    def figures(self) -> dict[str, dict[str, float | None]]:
        return {
            name: {key: _number(getattr(design, key)) for key in _FIGURES}
            for name, design in self.designs.items()
        }

    def arrays(self) -> dict[str, Any]:
        arrays = {"method": self.best, **_arrays(self.designs[self.best])}
        for name, design in self.designs.items() if len(self.designs) > 1 else ():
            ending = _variable(name)
            while ending != name and ending in self.designs:  # A user's function keeps its name.
                ending += "_builtin"
            arrays |= {f"{key}_{ending}": v for key, v in _arrays(design).items()}
        return arrays


def solve_file(file: Path, methods: Sequence[str] | None) -> Solved:
    variables = Variables(file)
    problem = read_problem(variables)
    spelt = [plain(m) if plain(m) in offered(problem.scheme) else m for m in methods or ()]
    asked, own = named(spelt or solver.methods(problem.scheme))
    names = dict.fromkeys(name if name in own.designs else _ours(name, problem) for name in asked)
    own.load()
    designs = {}
    for name in names:
        if name in own.designs:
            designs[name] = own_design(own.designs[name], problem, np.random.default_rng(0))
            continue
        try:
            designs[name] = solver.solve(problem, name)
        except ValueError as error:
            raise variables.refusal(error) from None
    short = {
        name: shortfall(name, designs[name].capacity, problem.capacity) for name in own.designs
    }
    fair = [design for name, design in designs.items() if not short.get(name)]
    if problem.eip_limit is not None:
        fair = _most_capacity(list(designs.values()), problem.eip_limit)
    best = _least_interference(fair or list(designs.values()))
    doubts = [*short.values(), *(_missed(design, problem, best) for design in designs.values())]
    return Solved(designs, best.method, [*variables.warnings(), *filter(None, doubts)])


def _missed(design: solver.Design, problem: solver.Problem, best: solver.Design) -> str | None:
    """A warning for a design above `eip_target`. As a baseline, selfish is expected to be."""
    target = problem.eip_target
    if target is None or (design.method == "selfish" and design is not best):
        return None
    rounding = 1e-20 * design.power * float(np.sum(np.abs(problem.G2) ** 2))
    if design.eip <= target * (1 + 1e-6) + rounding:
        return None
    limit = design.limited_by if design.method != "selfish" else None
    return (
        f"{design.method} misses eip_target = {target:.4g}: its EIP is {design.eip:.4g}."
        + _REMEDIES.get(limit or "", "")
    )


def _variable(name: str) -> str:
    """A name as MATLAB can hold it in the name of a variable."""
    return "".join(c if c.isascii() else f"u{ord(c):x}" for c in name).replace("-", "_")


def _ours(name: str, problem: solver.Problem) -> str:
    known = offered(problem.scheme)
    if plain(name) not in known:
        raise BadInput(
            f"--method {plain(name)}: Scheme {'I' * problem.scheme} has {', '.join(known)}"
        )
    return plain(name)


def _most_capacity(designs: list[solver.Design], eip_limit: float) -> list[solver.Design]:
    """The designs that carry the most among those that keep the limit, to within rounding."""
    rounding = 1e-12 * max(design.eip for design in designs)
    kept = [design for design in designs if design.eip <= eip_limit * (1 + 1e-6) + rounding]
    most = max((design.capacity for design in kept), default=0.0)
    return [design for design in kept if design.capacity >= most * (1 - 1e-6)]


def _least_interference(designs: list[solver.Design]) -> solver.Design:
    """Among designs that differ only by rounding, the first."""
    eips = [design.eip for design in designs]
    return next(design for design in designs if design.eip <= min(eips) + 1e-12 * max(eips))


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _arrays(design: solver.Design) -> dict[str, Any]:
    arrays = {name: getattr(design, name) for name in ("covariances", "mask", *_FIGURES)}
    if design.duality_gap is None:
        arrays["duality_gap"] = math.nan
    if held_precoder(design) is None:
        return arrays
    if math.prod(design.covariances.shape[:2]) <= _LONGEST_PRECODER:
        return arrays | {"precoder": design.precoder}
    return arrays | {"roots": block_roots(design)}
