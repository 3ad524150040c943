"""A `solver.Problem` from a file that holds its fields under the same names."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

import solver
from hil._formats.variables import Variables
from hil._scenario.checks import MAX_ENTRIES
from hil._scenario.schema import MAX_ANTENNAS, MAX_SYMBOLS

MAX_RATE_RATIO = 64
MAX_SCALE = 1e30

_MATRICES = ("H", "G1", "G2", "S", "mask")


def read_problem(file: Variables) -> solver.Problem:
    fields = dataclasses.fields(solver.Problem)
    file.require(field.name for field in fields if field.default is dataclasses.MISSING)
    given: dict[str, Any] = {
        name: file.joined(name, 2) if name in _MATRICES else file.scalar(name)
        for name in (field.name for field in fields)
        if name in file
    }
    _check_sides(file, given)
    try:
        problem = solver.Problem(**given)
    except ValueError as error:
        raise file.refusal(f"{error}{_transposed(given, error)}") from None
    _check_memory(file, problem)
    _check_scales(file, given)
    return problem


def _check_sides(file: Variables, given: dict[str, Any]) -> None:
    for name in _MATRICES:
        shape = given[name].shape
        longest = MAX_SYMBOLS if name in ("S", "mask") else MAX_ANTENNAS
        if len(shape) == 2 and (min(shape) > MAX_ANTENNAS or max(shape) > longest):
            raise file.refusal(
                f"{name} has shape {shape}, and the limits are {MAX_ANTENNAS} antennas "
                f"and {MAX_SYMBOLS} symbols"
            )


def _check_memory(file: Variables, problem: solver.Problem) -> None:
    if not 1 / MAX_RATE_RATIO <= problem.rate_ratio <= MAX_RATE_RATIO:
        raise file.refusal(
            f"rate_ratio must be from 1/{MAX_RATE_RATIO} to {MAX_RATE_RATIO}, "
            f"got {problem.rate_ratio}"
        )
    symbols = math.ceil(problem.S.shape[1] * max(problem.rate_ratio, 1))
    antennas = max(*problem.H.shape, len(problem.G2))
    if symbols * antennas**2 > MAX_ENTRIES:
        raise file.refusal(
            f"{symbols} covariances of {antennas} x {antennas} are past the limit of "
            f"{MAX_ENTRIES:,} entries"
        )


def _check_scales(file: Variables, given: dict[str, Any]) -> None:
    """A design multiplies several of these together, which must stay within double precision."""
    for name, value in given.items():
        largest = float(np.abs(value).max())
        if largest and not 1 / MAX_SCALE <= largest <= MAX_SCALE:
            raise file.refusal(
                f"{name} has a magnitude of {largest:.3g}, outside {1 / MAX_SCALE:g} to "
                f"{MAX_SCALE:g}; choose other units"
            )


def _transposed(given: dict[str, Any], error: ValueError) -> str:
    """The fewest matrices whose transposes would make the shapes agree, as a sentence."""
    if "must have shape" not in str(error):
        return ""
    for count in range(1, len(_MATRICES) + 1):
        for names in itertools.combinations(_MATRICES, count):
            try:
                solver.Problem(**given | {name: given[name].T for name in names})
            except ValueError:
                continue
            return f". {' and '.join(names)} look{'s' * (count == 1)} transposed"
    return ""
