"""A wider mask search: swaps that keep every row and column count, and the spectral gap.

Exchanging the corners of a checkerboard, [[1, 0], [0, 1]] for [[0, 1], [1, 0]], reaches masks
that no permutation does. The counts stay, so no antenna or instant is starved of samples.
"""

import math

import numpy as np

from solver._design.arrays import Mask, Real
from solver._design.masks import parts


def swap(mask: Mask, costs: Real, least_gap: float) -> Mask:
    """Lower sum(mask * costs) by one round of swaps.

    The best swap for each pair of rows is tried, largest saving first. It stays if the spectral
    gap is still at least `least_gap` and the mask has not fallen into more parts.
    """
    if mask.shape[0] > mask.shape[1]:
        return np.ascontiguousarray(swap(mask.T, costs.T, least_gap).T)
    mask, most_parts = mask.copy(), parts(mask)
    ones = mask.astype(np.float64)
    gram = ones @ ones.T
    for i, j, a, b in _savings(mask, costs):
        if not (mask[i, a] and mask[j, b]) or mask[j, a] or mask[i, b]:
            continue  # an earlier swap took one of the corners
        # Only rows and columns i and j of mask mask^T change, and not where they cross.
        change = mask[:, b].astype(np.float64) - mask[:, a]
        change[i] = change[j] = 0
        trial = gram.copy()
        trial[i] = trial[:, i] = gram[i] + change
        trial[j] = trial[:, j] = gram[j] - change
        second, first = np.linalg.eigvalsh(trial)[-2:]
        if math.sqrt(first) - math.sqrt(max(second, 0)) < least_gap * (1 - 1e-13):
            continue
        corners = ([i, i, j, j], [a, b, a, b])
        mask[corners] ^= True
        if parts(mask) <= most_parts:
            gram = trial
        else:
            mask[corners] ^= True
    return mask


def _savings(mask: Mask, costs: Real) -> list[list[int]]:
    """Swaps (i, j, a, b) that move the samples (i, a) and (j, b) to (j, a) and (i, b)."""
    columns = np.empty((len(mask), len(mask)), dtype=np.intp)
    best = np.empty(columns.shape)
    for i, row in enumerate(mask):
        moves = np.where(row & ~mask, costs[i] - costs, -np.inf)
        columns[i], best[i] = moves.argmax(axis=1), moves.max(axis=1)
    savings = np.triu(best + best.T)
    first, second = np.nonzero(savings > 0)
    swaps = np.column_stack([first, second, columns[first, second], columns[second, first]])
    ordered: list[list[int]] = swaps[np.argsort(-savings[first, second], kind="stable")].tolist()
    return ordered
