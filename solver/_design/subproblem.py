"""Lemma 1: the minimiser of the Lagrangian in each symbol, and how it moves with the multipliers.

With a price mu on power and a water level nu, symbol l minimises

    tr((W_l + mu I) R) - nu ln |I + A_l R A_l^H|.

All of it is done in the eigenvectors of W_l, where W_l + mu I is diagonal for every mu.
"""

from dataclasses import dataclass

import numpy as np

from solver._design.arrays import EPS, Complex, Real, abs2, adjoint
from solver._design.model import Link
from solver._design.waterfill import modes

# An eigenvalue of G2^H Delta G2 below this share of the largest has lost too many digits.
_GRAM_FLOOR = 1e-6


@dataclass(frozen=True)
class Basis:
    """The eigenvalues `costs` and eigenvectors `vectors` of each W_l, and A_l in that basis."""

    costs: Real
    vectors: Complex
    channels: Complex


def diagonalise(link: Link, G2: Complex, weights: Real, error_var: float) -> Basis:
    """Diagonalise W_l = G2^H Delta_l G2 + error_var tr(Delta_l) I.

    A cost is exactly 0 where, and only where, the radar hears nothing and the link something.
    `weights` holds the diagonals of Delta_l, or one row that serves every symbol.
    """
    antennas = G2.shape[1]
    outer = (G2.conj()[:, :, None] * G2[:, None, :]).reshape(len(G2), -1)
    costs, vectors = np.linalg.eigh((weights @ outer).reshape(-1, antennas, antennas))
    small = costs <= _GRAM_FLOOR * costs[:, -1:]
    if small.any():
        unseen = np.arange(antennas, 0, -1) > np.count_nonzero(weights, axis=1)[:, None]
        costs[unseen] = 0
        doubtful = (small & ~unseen).any(axis=1)
        if doubtful.any():
            costs[doubtful], vectors[doubtful] = _by_svd(G2, weights[doubtful])
    if error_var:
        costs += error_var * weights.sum(axis=1, keepdims=True)
    channels = link.channels @ vectors
    if len(costs) < len(channels):
        costs = costs.repeat(len(channels), axis=0)

    if not costs.all():
        # A direction that neither receiver hears is useless. Any positive cost keeps it unused.
        strengths = abs2(channels).sum(axis=1)
        useless = (costs == 0) & (strengths <= 1e-24 * strengths.max())
        if useless.any():
            costs[useless] = costs.max() or 1.0
    return Basis(costs, vectors, channels)


def _by_svd(G2: Complex, weights: Real) -> tuple[Real, Complex]:
    heard = np.sqrt(weights)[:, :, None] * G2
    _, values, right = np.linalg.svd(heard, full_matrices=len(G2) < G2.shape[1])
    values[values < max(G2.shape) * 4 * EPS * values[:, :1]] = 0
    costs = np.zeros((len(weights), G2.shape[1]))
    costs[:, : values.shape[1]] = values**2
    return costs, adjoint(right)


class Response:
    """The minimiser at given multipliers.

    Args:
        basis: The diagonalised problem.
        prices: mu, one number or a column with a row for each symbol.
        nats: The rate to carry, which sets nu if `level` is None.
        level: nu.
    """

    def __init__(
        self, basis: Basis, prices: Real | float, nats: float, level: float | None = None
    ) -> None:
        self._basis = basis
        self._inverse = 1 / (basis.costs + prices)
        root = np.sqrt(self._inverse)
        self._gains, directions, self.level = modes(basis.channels * root[:, None, :], nats, level)
        self._depths = np.maximum(self.level - 1 / self._gains, 0)
        self._active = self._depths > 0
        self._beams = root[:, :, None] * directions
        self._shares = abs2(self._beams)
        self._norms = self._shares.sum(axis=1)
        self.powers: Real = (self._norms * self._depths).sum(axis=1)

    def nats(self) -> float:
        """The rate of the block."""
        return float(np.log1p(self._depths * self._gains).sum())

    def lagrangian(self) -> float:
        """The minimum, summed over the symbols, plus nu times the rate reached."""
        return float(self._depths.sum())

    def factors(self) -> Complex:
        """F_l, in the coordinates of the antennas."""
        return self._basis.vectors @ (self._beams * np.sqrt(self._depths)[:, None, :])

    def slopes(self) -> tuple[Real, Real, Real]:
        """For each symbol, d power / d mu, d power / d nu and d rate / d nu.

        The fourth derivative, d rate / d mu, is minus the second. The first follows from the
        Daleckii-Krein formula for a function of A (W + mu I)^-1 A^H.
        """
        gains, active = self._gains, self._active
        floors = np.where(active, 1 / gains, self.level)
        # Divided differences of f(s) = (nu / s - 1 / s^2)^+, times s_i s_j.
        both = floors[:, :, None] + floors[:, None, :] - self.level
        mixed = active[:, :, None] & ~active[:, None, :]
        apart = np.where(mixed, gains[:, :, None] - gains[:, None, :], 1.0)
        one = 2 * self._depths[:, :, None] * gains[:, None, :] / apart
        kernel = np.where(mixed, one, both * (active[:, :, None] & active[:, None, :]))
        coupling = (kernel * abs2(adjoint(self._beams) @ self._beams)).sum(axis=(1, 2))
        direct = (self._inverse[:, None, :] @ self._shares)[:, 0] * self._depths
        return (
            -2 * direct.sum(axis=1) - coupling,
            (self._norms * active).sum(axis=1),
            active.sum(axis=1) / self.level,
        )
