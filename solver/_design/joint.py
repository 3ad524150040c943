"""Algorithms 2 and 3: design the covariances and the mask in turn."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver._design.arrays import Mask, Real
from solver._design.ceiling import CapacitySearch, optimum
from solver._design.masks import draw_mask, spectral_gap
from solver._design.model import Model
from solver._design.permute import permute
from solver._design.problem import Infeasible
from solver._design.subproblem import Measure, diagonalise
from solver._design.swap import swap
from solver._design.waterfill import Solution, selfish

# The paper's delta_2, as a share of the EIP.
_SMALL_CHANGE = 1e-5

_DRAWS_PER_START = 20


@dataclass(frozen=True)
class MaskCandidate:
    """A mask with the covariances that are optimal for it."""

    mask: Mask
    solution: Solution
    eip: float

    def rank(self, margin: float = 0.0) -> tuple[int, float]:
        """A sort key, best first: power if on target, else EIP, and last rate if short of C."""
        if self.solution.capacity_gap is not None:
            return 2, -self.solution.nats * (1 + margin)
        met = self.solution.on_target
        return not met, (self.solution.power if met else self.eip) * (1 - margin)


_Designer = Callable[[Mask, float], MaskCandidate]
"""The design for a mask, given the price of power at the last one."""


def minimise(model: Model, weights: Real, measure: Measure | None = None) -> Solution:
    """Minimise sum_l tr(W_l R_xl), as far as the problem's target asks and within its limit.

    `weights` is as for `diagonalise`. `measure` gives the EIP if that is not this objective.
    """
    link, problem = model.link, model.problem
    if link.nats == 0:
        return replace(selfish(link), on_target=model.eip_target is not None)
    return optimum(
        model, link, diagonalise(link, problem.G2, weights, problem.g2_error_var), measure
    )


def cooperative(model: Model, mask: Mask) -> MaskCandidate:
    """P1 or P4 for one mask."""
    weights = model.weights(mask)
    solution = minimise(model, weights)
    return MaskCandidate(
        mask, solution, float(np.vdot(weights, model.interference(solution.factors)))
    )


def _short_of_capacity(model: Model, limit: float, mask: Mask, price: float) -> MaskCandidate:
    """`cooperative`, and faster where C is within the power limits but likely breaks `limit`."""
    link, problem, weights = model.link, model.problem, model.weights(mask)
    basis = diagonalise(link, problem.G2, weights, problem.g2_error_var)
    search = CapacitySearch(link, basis, limit)
    solution = search.solve(link, price)
    if solution.nats >= link.nats * (1 - _SMALL_CHANGE):
        return cooperative(model, mask)
    return MaskCandidate(mask, solution, search.eip(solution.factors))


def joint(model: Model, starts: int, rng: np.random.Generator, *, swaps: bool) -> MaskCandidate:
    """P2 or P5: the best result from the problem's mask and `starts` - 1 random ones.

    A limit on the EIP changes nothing unless the design for C breaks it. The search then goes on
    from that design's mask, or from the problem's if that carries more.
    """
    first = model.problem.mask
    gap = spectral_gap(first) if swaps or starts > 1 else 0.0
    masks = [first, *(_another_start(first, gap, rng) for _ in range(starts - 1))]
    searches: list[Callable[[Mask, Real], Mask]] = [permute]
    if swaps:
        searches.append(lambda mask, costs: permute(swap(mask, costs, gap), costs))

    def best_of(found: list[MaskCandidate], design: _Designer) -> MaskCandidate:
        for search in searches:
            found = [_alternate(model, start, search, design) for start in found]
        return min(found, key=MaskCandidate.rank)

    def from_every_start(model: Model) -> MaskCandidate:
        found = [cooperative(model, mask) for mask in masks]
        return best_of(found, lambda mask, _: cooperative(model, mask))

    if model.eip_limit is None:
        return from_every_start(model)
    unlimited = copy.copy(model)
    unlimited.eip_limit = None
    try:
        best = from_every_start(unlimited)
    except Infeasible:
        return from_every_start(model)
    if best.eip <= model.eip_limit:
        return best
    short = partial(_short_of_capacity, model, model.eip_limit)
    start = short(best.mask, best.solution.price * (model.eip_limit / best.eip) ** 0.5)
    if not np.array_equal(best.mask, first):
        start = min(start, short(first, start.solution.price), key=MaskCandidate.rank)
    return best_of([start], short)


def _another_start(first: Mask, gap: float, rng: np.random.Generator) -> Mask:
    """A random mask as fit for completion as `first`, or a shuffle of it if those are rare."""
    rows, columns = first.shape
    for _ in range(_DRAWS_PER_START):
        mask = draw_mask(rows, columns, int(first.sum()), rng)
        if spectral_gap(mask) >= gap:
            return mask
    return first[np.ix_(rng.permutation(rows), rng.permutation(columns))]


def _alternate(
    model: Model, best: MaskCandidate, search: Callable[[Mask, Real], Mask], design: _Designer
) -> MaskCandidate:
    # A dual value of 0 means that the radar already hears nothing.
    while best.solution.dual_value > 0:
        mask = search(best.mask, model.entry_costs(best.solution.factors))
        if np.array_equal(mask, best.mask):
            break
        previous, trial = best, design(mask, best.solution.price)
        best = min(previous, trial, key=MaskCandidate.rank)
        if trial.rank() >= previous.rank(_SMALL_CHANGE):
            break
    return best
