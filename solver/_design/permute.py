"""The inner loop of Algorithms 2 and 3: the cheapest order of a mask's rows and columns."""

import numpy as np

from solver._design.arrays import Mask, Real

_MOST_LINES = 1024
_GROUP = 256


def assignment_size(lines: int) -> int:
    """How many lines are reordered together. The time for that grows with their cube."""
    return lines if lines <= _MOST_LINES else _GROUP


def permute(mask: Mask, costs: Real) -> Mask:
    """Reorder columns and rows in turn, each optimally, until sum(mask * costs) stops falling."""
    total = costs[mask].sum()
    while True:
        moved = _assign_rows(_assign_rows(mask.T, costs.T).T, costs)
        lower = costs[moved].sum()
        if lower >= total * (1 - 1e-9):
            return mask
        mask, total = moved, lower


def _assign_rows(mask: Mask, costs: Real) -> Mask:
    # scipy.optimize is slow to import, and only the joint methods need it.
    from scipy.optimize import linear_sum_assignment

    groups = -(-len(mask) // assignment_size(len(mask)))
    if groups > 1:
        moved = np.empty_like(mask)
        for first in range(groups):
            moved[first::groups] = _assign_rows(mask[first::groups], costs[first::groups])
        return moved
    _, sources = linear_sum_assignment(costs @ mask.T.astype(np.float64))
    return mask[sources]
