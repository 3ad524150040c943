"""Lemma 1: the minimiser of the Lagrangian in each symbol, and how it moves with the multipliers.

With a price mu on power and a water level nu, symbol l minimises

    tr((W_l + mu I) R) - nu ln |I + A_l R A_l^H|.

All of it is done in the eigenvectors of W_l, where W_l + mu I is diagonal for every mu.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver._design.arrays import EPS, Complex, Mask, Real, abs2, adjoint
from solver._design.model import LinkConstraints
from solver._design.waterfill import modes

# An eigenvalue of G2^H Delta G2 below this share of the largest has lost too many digits.
_GRAM_FLOOR = 1e-6

Measure = Callable[[Complex], Real]
"""The EIP that each column of the factors F_l causes, shape (L_C, modes)."""


@dataclass(frozen=True)
class Allowance:
    """The most that EIP + `price` * power may be. With no `measure`, the EIP is tr(W R)."""

    amount: float
    price: float
    measure: Measure | None = None


@dataclass(frozen=True)
class Basis:
    """The eigenvalues `costs` and eigenvectors `vectors` of each W_l, and A_l in that basis.

    With a `span` above 1, each l stands for a segment of that many symbols.
    """

    costs: Real
    vectors: Complex
    channels: Complex
    span: int = 1

    def objective(self, factors: Complex) -> float:
        """tr(W R)."""
        return float(self.objectives(factors).sum())

    def objectives(self, factors: Complex) -> Real:
        """The part of tr(W R) in each column of the factors."""
        return (self.costs[:, None, :] @ abs2(adjoint(self.vectors) @ factors))[:, 0]


def diagonalise(link: LinkConstraints, G2: Complex, weights: Real, error_var: float) -> Basis:
    """Diagonalise W_l = G2^H Delta_l G2 + error_var tr(Delta_l) I.

    A cost is exactly 0 where, and only where, the radar hears nothing and the link something.
    `weights` holds the diagonals of Delta_l, or one row that serves every symbol.
    """
    antennas = G2.shape[1]
    outer = (G2.conj()[:, :, None] * G2[:, None, :]).reshape(len(G2), -1)
    summed = (weights @ outer.view(np.float64)).view(np.complex128)
    costs, vectors = np.linalg.eigh(summed.reshape(-1, antennas, antennas))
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
    mark_useless(costs, channels)
    return Basis(costs, vectors, channels)


def mark_useless(costs: Real, channels: Complex) -> None:
    """Give a positive cost to each direction that neither receiver hears, to keep it unused."""
    if not costs.all():
        strengths = abs2(channels).sum(axis=1)
        useless = (costs == 0) & (strengths <= 1e-24 * strengths.max())
        if useless.any():
            costs[useless] = costs.max() or 1.0


def _by_svd(G2: Complex, weights: Real) -> tuple[Real, Complex]:
    heard = np.sqrt(weights)[:, :, None] * G2
    _, values, right = np.linalg.svd(heard, full_matrices=len(G2) < G2.shape[1])
    values[values < max(G2.shape) * 4 * EPS * values[:, :1]] = 0
    costs = np.zeros((len(weights), G2.shape[1]))
    costs[:, : values.shape[1]] = values**2
    return costs, adjoint(right)


class Minimiser:
    """The minimiser at given multipliers.

    Args:
        basis: The diagonalised problem.
        prices: mu, as one number or as a column with a row for each symbol.
        nats: The rate to carry, which sets nu if `level` is None.
        level: nu.
    """

    def __init__(
        self, basis: Basis, prices: Real | float, nats: float, level: float | None = None
    ) -> None:
        self._basis = basis
        self._inverse = 1 / (basis.costs + prices)
        root = np.sqrt(self._inverse)
        self._gains, directions, level = modes(basis.channels * root[:, None, :], nats, level)
        self._floors = 1 / self._gains
        self._beams = root[:, :, None] * directions
        self._overlaps = adjoint(self._beams) @ self._beams
        self._norms = self._overlaps.diagonal(axis1=1, axis2=2).real
        self._fill(level)

    def _fill(self, level: float) -> None:
        self.level, self._depths = level, np.maximum(level - self._floors, 0)
        self.power = float(np.vdot(self._norms, self._depths))

    def lower(self, allowance: Allowance, credit: float = 0.0) -> None:
        """Lower the level until the allowance, and `credit` more, covers what is spent."""
        order = np.argsort(self._floors, axis=None)
        floors, rates = self._floors.ravel()[order], self._rates(allowance).ravel()[order]
        wet = rates.cumsum()
        counts = (floors < self.level) & (wet > 0)
        filled = (rates[counts] * floors[counts]).cumsum()
        levels = (allowance.amount + credit + filled) / wet[counts]
        self._fill(float(levels.min(initial=self.level)))

    def spent(self, allowance: Allowance) -> float:
        """What the allowance is charged."""
        return float(np.vdot(self._rates(allowance), self._depths))

    def _rates(self, allowance: Allowance) -> Real:
        """The charge for each mode's depth."""
        if allowance.measure is None:
            return np.ones_like(self._floors)
        return allowance.measure(self._basis.vectors @ self._beams) + allowance.price * self._norms

    def powers(self) -> Real:
        """tr R_xl for each symbol."""
        powers: Real = np.vecdot(self._norms, self._depths)
        return powers

    def nats(self, share: float = 1.0) -> float:
        """The rate of the block, at this share of its power."""
        return float(np.log1p(share * self._depths * self._gains).sum())

    def cost(self) -> float:
        """sum_l tr((W_l + mu I) R_xl)."""
        return float(self._depths.sum())

    def factors(self) -> Complex:
        """F_l, in the coordinates of the antennas."""
        return self._basis.vectors @ (self._beams * np.sqrt(self._depths)[:, None, :])

    def trimmed(self, power: float, allowance: float) -> Self | None:
        """Move rate between the modes in use, keeping their beams, so as to spend `power`.

        The Lagrangian rises only with the square of the change, so near the optimal price this
        saves a diagonalisation. Returns None if the rise would exceed `allowance`.
        """
        active = self._depths > 0
        norms = self._norms[active]
        mean = float(norms.sum()) / max(len(norms), 1)
        # Each mode's rate changes by amount * tilt, and these changes sum to 0.
        tilt = norms - mean
        stiffness = self.level * float(tilt @ tilt)
        change = power - self.power
        if stiffness <= 1e-10 * self.level * mean * mean or change**2 > 2 * stiffness * allowance:
            return None
        amount = change / stiffness
        for _ in range(2):
            added = self.level * np.expm1(amount * tilt)
            amount += (change - float(norms @ added)) / (stiffness + float(norms @ (tilt * added)))
        result = copy.copy(self)
        result._depths = self._depths.copy()
        result._depths[active] += self.level * np.expm1(amount * tilt)
        result.power = float(np.vdot(self._norms, result._depths))
        return result if result._depths.min() >= 0 else None

    def slope(self) -> float:
        """d power / d mu for the whole block, as nu moves to hold the rate."""
        active = self._depths > 0
        by_level = float(np.vdot(self._norms, active))
        by_price = float(self._by_price(active).sum())
        return by_price + by_level**2 * self.level / max(int(np.count_nonzero(active)), 1)

    def slopes(self) -> tuple[Real, Real, Real]:
        """For each symbol: d power / d mu, d power / d nu and d rate / d nu.

        The fourth derivative, d rate / d mu, is minus the second.
        """
        active = self._depths > 0
        return (
            self._by_price(active),
            np.vecdot(self._norms, active),
            active.sum(axis=1) / self.level,
        )

    def _by_price(self, active: Mask) -> Real:
        """d power / d mu, by the Daleckii-Krein formula for a function of A (W + mu I)^-1 A^H."""
        coupling = np.vecdot(_flat(self._kernel(active) * self._overlaps), _flat(self._overlaps))
        scaled = self._beams * (self._inverse[:, :, None] * self._depths[:, None, :])
        slopes: Real = (coupling - 2 * np.vecdot(_flat(scaled), _flat(self._beams))).real
        return slopes

    def _kernel(self, active: Mask) -> Real:
        """The divided difference by which that formula weighs each pair of modes.

        It is proportional to the share of the interval between their floors that lies under water.
        """
        depths, floors = self._depths, self._floors
        wet = np.minimum(floors, self.level)
        width = floors[:, :, None] - floors[:, None, :]
        level_pair = width == 0
        share = (wet[:, :, None] - wet[:, None, :] + (level_pair & active[:, :, None])) / (
            width + level_pair
        )
        kernel: Real = share * (depths[:, :, None] - wet[:, None, :])
        return kernel


def _flat(matrices: Complex) -> Complex:
    return matrices.reshape(len(matrices), -1)
