"""Calling the user's functions. Each gets copies, and what it returns is checked and scored."""

import dataclasses
from collections.abc import Sequence

import numpy as np

import solver
from hil._dsp.search import energy
from hil._errors import BadInput
from hil._net.clients import remote
from hil._records.own.code import OwnCode
from hil._records.own.function import Code, OwnFunction
from hil._scenario.schema import Scenario
from hil._scenario.waveforms import checked_waveforms
from hil._types import Complex, Mask
from solver._design import rescore

_SHORT = 1e-4
"""A share of C. It is more than the tolerance of a convex solver."""
_LARGEST_ENTRY = 1e100


class OwnHost:
    """A node that can run functions which the user of its own host has named."""

    offered = OwnCode()

    def _offers(self, wanted: Code, among: Sequence[OwnFunction], command: str) -> OwnFunction:
        """A peer only ever picks from `offered`."""
        found = next((each for each in among if each.name == wanted.name), None)
        if found is None:
            raise BadInput(
                f"the node was not started with {wanted.name}, and takes no code from a peer. "
                f"Copy the code to its host, and start it as `{command} {wanted.origin}`"
            )
        if found.code.sha256 != wanted.sha256:
            raise BadInput(
                f"the node has other code for {wanted.name} than {wanted.origin} has here. "
                f"Copy the code to its host, and start `{command} {found.code.origin}` again"
            )
        return found


class DesignHost(OwnHost):
    @remote
    def expect(self, designs: list[Code], waveforms: Code | None = None) -> None:
        """Refuse a run whose designs or waveforms are not here."""
        for code in designs:
            self._offers(code, list(self.offered.designs.values()), "hil node solver --method")
        if waveforms:
            among = list(filter(None, [self.offered.waveforms]))
            self._offers(waveforms, among, "hil node solver --waveforms")


class CompletionHost(OwnHost):
    _chosen: OwnFunction | None = None

    @remote
    def choose(self, code: Code | None) -> None:
        """Complete with this function of the user's from here on, or else with ours."""
        among = list(filter(None, [self.offered.fusion]))
        self._chosen = self._offers(code, among, "hil node fusion --fusion") if code else None


def own_design(
    function: OwnFunction, problem: solver.Problem, rng: np.random.Generator
) -> solver.Design:
    returned = function(dataclasses.replace(problem), rng)
    try:
        return rescore(problem, returned, function.name)
    except ValueError as error:
        raise BadInput(f"{function.name} is refused: {error}") from None


def own_waveforms(
    function: OwnFunction, scenario: Scenario, problem: solver.Problem, rng: np.random.Generator
) -> Complex:
    most_power = energy(problem.S)
    returned = function(problem, rng)
    try:
        return checked_waveforms(scenario, returned, most_power)
    except BadInput as error:
        raise BadInput(f"{function.name} is refused: {error}") from None


def shortfall(method: str, reached: float, wanted: float) -> str | None:
    """A warning, if a design misses C."""
    if reached >= wanted * (1 - _SHORT):
        return None
    return (
        f"{method} misses the capacity C: it reaches {reached:.5g} of {wanted:g} bits per symbol, "
        "so its EIP is no fair match for that of the other methods."
    )


def own_completion(
    function: OwnFunction,
    samples: Complex,
    mask: Mask,
    noise_cov: Complex,
    waveforms: Complex | None,
) -> Complex:
    copies = (
        None if each is None else each.copy() for each in (samples, mask, noise_cov, waveforms)
    )
    returned = function(*copies)
    if isinstance(returned, solver.Completion):
        returned = returned.matrix
    try:
        matrix = np.asarray(returned)
    except (ValueError, TypeError, RuntimeError):
        matrix = np.asarray(None)
    if matrix.dtype.kind not in "iufc":
        fault = f"be a matrix of numbers, got {type(returned).__name__}"
    elif matrix.shape != samples.shape:
        fault = f"have the shape of the samples, {samples.shape}, got {matrix.shape}"
    else:
        with np.errstate(over="ignore"):
            matrix = matrix.astype(complex)
            if (np.abs(matrix) <= _LARGEST_ENTRY).all():
                return matrix
        fault = f"be finite, with entries of at most {_LARGEST_ENTRY:g}"
    raise BadInput(f"{function.name} is refused: a completion must {fault}")
