"""A wider mask search: swaps that keep every row and column count, and the spectral gap."""

import numpy as np

from solver._design.arrays import Mask, Real
from solver._design.masks import parts, spectral_gap


def swap(mask: Mask, costs: Real, least_gap: float) -> Mask:
    """Lower sum(mask * costs) by swapping the corners of 2 x 2 checkerboards."""
    mask = mask.copy()
    most_parts = parts(mask)
    saving = costs[:, None, :] - costs[None, :, :]
    moves = np.where(mask[:, None, :] & ~mask[None, :, :], saving, -np.inf)
    columns, best = moves.argmax(axis=2), moves.max(axis=2)
    gains = np.triu(best + best.T)
    for flat in np.argsort(-gains, axis=None)[: (gains > 0).sum()]:
        i, j = divmod(int(flat), len(mask))
        corners = ([i, j, j, i], [columns[i, j], columns[j, i], columns[i, j], columns[j, i]])
        if mask[corners].tolist() == [True, True, False, False]:
            mask[corners] ^= True
            if spectral_gap(mask) < least_gap or parts(mask) > most_parts:
                mask[corners] ^= True
    return mask
