"""The kept samples as independent measurements of a matrix with a known row space."""

from bisect import bisect

import numpy as np

from solver._checks import SOLVER_ROUNDING
from solver._effort import MOST_WORK, WorkBudget
from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import mix, power, times_rows

FLOOR = 1e-12
"""The least noise variance that a fit assumes, for samples of unit power."""

_FEWEST_SWEEPS = 8


class Observation:
    """The samples, with each column turned onto the eigenvectors of its disturbance's covariance.

    After the turn the disturbances are independent, so whitening is one weight for each
    measurement, and stays so when white noise is added to the covariance.

    The unknown is a matrix of shape (rows, width). Times ``basis`` it gives the signal.

    Attributes:
        values: The measurements, of shape (columns, slots).
        present: Which slots hold a measurement.
        variances: Their variances according to ``noise_cov``, or zero without it.
        noise_level: The harmonic mean of those: the variance in the quiet directions.
    """

    def __init__(
        self, samples: Array, mask: Mask, noise_cov: Array | None, basis: Array | None
    ) -> None:
        self.rows, self.columns = samples.shape
        self.width = self.columns if basis is None else len(basis)
        self.count = int(mask.sum())
        self.sampling = self.count / mask.size
        self.coloured = noise_cov is not None
        self._basis = basis
        self._basis_power = None if basis is None else power(basis)
        self.present: Mask = np.ascontiguousarray(mask.T)
        self.variances: Array = np.zeros(self.present.shape)
        if noise_cov is not None:
            self.present, self.variances, modes = _diagonalise(noise_cov, mask)
            self._modes = modes.astype(samples.dtype, copy=False)
            self._synthesis = self._modes.reshape(-1, self.rows)
            self._analysis = self._synthesis.conj()
            self._turn = self._analysis.reshape(modes.shape).swapaxes(1, 2)
            self._mode_power = np.abs(modes) ** 2
        self.variances_kept = self.variances[self.present]
        self.noise_level = float(1 / np.mean(1 / (self.variances_kept + FLOOR)))
        self._rows_seen = int(mask.any(axis=1).sum())
        self._width_seen = min(self.width, int(mask.any(axis=0).sum()))
        self.values = self.measure(samples.T)
        self.allowance = WorkBudget()

    def sweep_work(self, rank: int) -> float:
        """The work of one sweep at this rank, with its misfit."""
        entries, lines = self.rows * self.columns, self.rows + self.columns
        work = entries * (40 + rank**2 / 4) + lines * (300 + rank**2 * (100 + 2 * rank))
        if self.coloured:
            slots = self.present.size
            work += slots * (100 + self.rows * (6 + 2 * rank) + 2 * rank**2) + self.rows**3 / 2
        if self._basis is not None:
            work += self._basis.size * (20 + 4 * rank + rank**2 / 4)
        return float(work)

    def growth_work(self) -> float:
        """The work of one search for further components."""
        work = 2 * self.rows * self.width * (min(self.rows, self.width) + 30)
        return float(work + self.coloured * self.rows**2 * (self.present.size / 3 + 2 * self.rows))

    def highest_rank(self) -> int:
        """The highest rank at which the allowance pays for a useful number of sweeps."""
        ranks = range(1, min(self.rows, self.width) + 1)
        return max(bisect(ranks, MOST_WORK / _FEWEST_SWEEPS, key=self.sweep_work), 1)

    def unknowns(self, rank: int) -> int:
        """The degrees of freedom of a matrix of this rank, leaving out empty rows and columns."""
        rank = min(rank, self._rows_seen, self._width_seen)
        return rank * (self._rows_seen + self._width_seen - rank)

    def weights(self, excess: float) -> Array:
        """One over each measurement's variance, with ``excess`` white noise added."""
        return self.present / (self.variances + excess)

    def measure(self, signal: Array) -> Array:
        """The measurements of a signal that is given transposed, as (columns, rows)."""
        return times_rows(signal, self._turn) if self.coloured else signal * self.present

    def scatter(self, measurements: Array) -> Array:
        """The adjoint of `measure`, for measurements that are zero in the absent slots."""
        return times_rows(measurements, self._modes) if self.coloured else measurements

    def expand(self, coordinates: Array) -> Array:
        """A row for each column, from a row for each basis vector."""
        return coordinates if self._basis is None else self._basis.T @ coordinates

    def reduce(self, by_column: Array) -> Array:
        """The adjoint of `expand`."""
        return by_column if self._basis is None else self._basis.conj() @ by_column

    def expand_blocks(self, blocks: Array) -> Array:
        """The covariances of `expand`'s rows, given those of independent coordinates."""
        return blocks if self._basis_power is None else mix(self._basis_power.T, blocks)

    def reduce_blocks(self, blocks: Array) -> Array:
        """The adjoint of `expand_blocks`."""
        return blocks if self._basis_power is None else mix(self._basis_power, blocks)

    def entry_weights(self, weights: Array) -> Array:
        """The diagonal of each column's inverse covariance, as (columns, rows)."""
        return times_rows(weights, self._mode_power) if self.coloured else weights

    def column_grams(self, left: Array, weights: Array) -> Array:
        """``left.T @ W.T @ left.conj()`` for each column's inverse covariance W."""
        if not self.coloured:
            return mix(weights, left[:, :, None] * left.conj()[:, None, :])
        turned = (self._analysis @ left).reshape(*weights.shape, -1)
        grams: Array = turned.swapaxes(1, 2) @ (weights[:, :, None] * turned.conj())
        return grams

    def weigh_rows(self, left: Array, weights: Array, moments: Array) -> Array:
        """The sum over columns of ``W @ left @ moment``. Needs a covariance."""
        turned = (self._analysis @ left).reshape(*weights.shape, -1)
        weighed = weights[:, :, None] * (turned @ moments)
        total: Array = self._synthesis.T @ weighed.reshape(weights.size, -1)
        return total

    def total_weight(self, weights: Array) -> Array:
        """The sum of the columns' inverse covariances. Needs a covariance."""
        total: Array = self._synthesis.T @ (weights.reshape(-1, 1) * self._analysis)
        return total

    def row_levels(self, weights: Array) -> tuple[Array, Array | None]:
        """Eigenvalues and eigenvectors of the mean inverse covariance; None stands for I."""
        if not self.coloured:
            return weights.mean(axis=0), None
        levels, modes = np.linalg.eigh(self.total_weight(weights) / self.columns)
        return levels, modes


def _diagonalise(noise_cov: Array, mask: Mask) -> tuple[Mask, Array, Array]:
    """Return the slots in use, their variances, and eigenvectors as (columns, slots, rows)."""
    rows, columns = mask.shape
    counts = mask.sum(axis=0)
    present = np.arange(counts.max()) < counts[:, None]
    variances = np.zeros(present.shape)
    vectors = np.zeros((columns, counts.max(), rows), noise_cov.dtype)
    for count in np.unique(counts[counts > 0]):
        group = np.flatnonzero(counts == count)[:, None]
        kept = np.nonzero(mask.T[group[:, 0]])[1].reshape(-1, count)
        levels, modes = np.linalg.eigh(noise_cov[group[:, None], kept[:, :, None], kept[:, None]])
        variances[group[:, 0], :count] = levels
        vectors[group, :count, kept] = modes
    if variances.min() < -SOLVER_ROUNDING * variances.max():
        column = int(np.argmin(variances.min(axis=1)))
        raise ValueError(f"noise_cov must be positive semidefinite; noise_cov[{column}] is not")
    return present, np.maximum(variances, 0.0), vectors
