"""Algorithms 2 and 3: design the covariances and the mask in turn."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solver._design.arrays import Complex, Mask, Real
from solver._design.masks import draw_mask, spectral_gap
from solver._design.model import Model
from solver._design.permute import permute
from solver._design.subproblem import diagonalise
from solver._design.swap import swap
from solver._design.target import EipTarget, reach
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

    def rank(self, margin: float = 0.0) -> tuple[bool, float]:
        """Lower is better: the power of those that meet the target, then the EIP of the rest."""
        met = self.solution.on_target
        return not met, (self.solution.power if met else self.eip) * (1 - margin)


def minimise(
    model: Model, weights: Real, measure: Callable[[Complex], float] | None = None
) -> Solution:
    """Minimise sum_l tr(W_l R_xl), as far as the problem's target asks.

    `weights` is as for `diagonalise`. `measure` gives the EIP if that is not this objective.
    """
    link, problem = model.link, model.problem
    target = None if problem.eip_target is None else EipTarget(problem.eip_target, measure)
    if link.nats == 0:
        return replace(selfish(link), on_target=target is not None)
    return reach(link, diagonalise(link, problem.G2, weights, problem.g2_error_var), target)


def cooperative(model: Model, mask: Mask) -> MaskCandidate:
    """P1 or P4 for one mask."""
    weights = model.weights(mask)
    solution = minimise(model, weights)
    return MaskCandidate(
        mask, solution, float(np.vdot(weights, model.interference(solution.factors)))
    )


def joint(model: Model, starts: int, rng: np.random.Generator, *, swaps: bool) -> MaskCandidate:
    """P2 or P5: the best result from the problem's mask and `starts` - 1 random ones."""
    first = model.problem.mask
    gap = spectral_gap(first) if swaps or starts > 1 else 0.0
    masks = [first, *(_another_start(first, gap, rng) for _ in range(starts - 1))]
    found = [_alternate(model, cooperative(model, mask), permute) for mask in masks]
    if swaps:
        found = [
            _alternate(model, start, lambda mask, costs: permute(swap(mask, costs, gap), costs))
            for start in found
        ]
    return min(found, key=MaskCandidate.rank)


def _another_start(first: Mask, gap: float, rng: np.random.Generator) -> Mask:
    """A random mask as fit for completion as `first`, or a shuffle of it if those are rare."""
    rows, columns = first.shape
    for _ in range(_DRAWS_PER_START):
        mask = draw_mask(rows, columns, int(first.sum()), rng)
        if spectral_gap(mask) >= gap:
            return mask
    return first[np.ix_(rng.permutation(rows), rng.permutation(columns))]


def _alternate(
    model: Model, best: MaskCandidate, search: Callable[[Mask, Real], Mask]
) -> MaskCandidate:
    # A dual value of 0 means that the radar already hears nothing.
    while best.solution.dual_value > 0:
        mask = search(best.mask, model.entry_costs(best.solution.factors))
        if np.array_equal(mask, best.mask):
            break
        previous, trial = best, cooperative(model, mask)
        best = min(previous, trial, key=MaskCandidate.rank)
        if trial.rank() >= previous.rank(_SMALL_CHANGE):
            break
    return best
