"""The recovery error of movers: completed Doppler bins against the same bins of all the samples.

The fusion center never sees those. It names each bin by its weights along the pulses.
"""

from collections import deque
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from hil._types import Complex


class ScoredBin(Struct):
    """The sum of `weights` times the pulses from `first` on, as two estimates of the matrix."""

    first: int
    weights: Complex
    completed: Complex
    least_squares: Complex


class RecoveryMeter:
    """Holds the matched filters' outputs Y S^H of each pulse, until its bins have come."""

    def __init__(self, S: Complex, scheme: int) -> None:
        self._to_matrix = np.linalg.pinv(S.conj().T, rtol=1e-6) if scheme == 1 else np.eye(len(S))
        self._blocks: deque[tuple[int, Complex]] = deque()
        self._errors: list[list[float]] = []

    def add(self, first: int, filtered: Complex) -> None:
        """(n, rx, tx) pulses, from the burst's pulse `first` on."""
        self._blocks.append((first, filtered))

    def score(self, bins: Iterable[ScoredBin], needed_from: int) -> None:
        """Score these bins. No later one begins before the pulse `needed_from`."""
        for each in bins:
            if (whole := self._whole(each)) is not None and whole.any():
                misses = np.array([each.completed, each.least_squares]) - whole
                errors = np.linalg.norm(misses, axis=(1, 2)) / np.linalg.norm(whole)
                self._errors.append(errors.tolist())
        while len(self._blocks) > 1 and self._blocks[1][0] <= needed_from:
            self._blocks.popleft()

    def errors(self) -> tuple[float, float] | None:
        """The median relative error of completion, and that of least squares."""
        if not self._errors:
            return None
        completed, least_squares = np.median(self._errors, axis=0).tolist()
        return completed, least_squares

    def _whole(self, scored: ScoredBin) -> Complex | None:
        first, end = scored.first, scored.first + len(scored.weights)
        parts = [block[max(first - at, 0) : end - at] for at, block in self._blocks if at < end]
        if sum(map(len, parts)) != len(scored.weights):
            return None
        filtered = np.tensordot(scored.weights, np.concatenate(parts), 1)
        return np.asarray(filtered @ self._to_matrix, np.complex128)
