"""A power limit on each symbol, where the symbols of a segment share one covariance.

As in `limits`, a symbol at its limit pays more for power than the rest. Here one symbol's price
moves the power of all the others, so the prices are found together. With the water level always set
to carry the rate, the dual function is concave in them and its gradient is the power over the
limit. Newton's method climbs it, with the prices held at or above the common one.
"""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from solver._design.arrays import EPS, Complex, Mask, Real, abs2, adjoint
from solver._design.model import LinkConstraints
from solver._design.roots import ROUNDING
from solver._design.subproblem import Allowance, Basis, Minimiser
from solver._design.waterfill import Solution

_NEWTON_STEPS = 60
_BACKTRACKS = 25
_ACTIVE_SETS = 12

# A limit that is missed by no more than this share counts as kept.
TOLERANCE = 1e-9


class _Priced(Minimiser):
    """The minimiser with a price for each symbol, shape (segments, span)."""

    def __init__(self, basis: Basis, prices: Real, nats: float) -> None:
        self.prices = prices
        size = basis.costs.shape[1]
        by_row = prices.repeat(size // basis.span, axis=1)[:, :, None]
        weights = adjoint(basis.vectors) @ (by_row * basis.vectors)
        weights[:, range(size), range(size)] += basis.costs
        # The costs span many decades. With a unit diagonal the factorisation keeps them all.
        scale = weights.diagonal(axis1=1, axis2=2).real[:, :, None] ** -0.5
        weights *= scale * scale.swapaxes(1, 2)
        weights[:, range(size), range(size)] += 4 * size * EPS
        whiten = scale * np.linalg.inv(np.linalg.cholesky(weights)).conj().mT
        white = Basis(np.ones_like(basis.costs), basis.vectors @ whiten, basis.channels @ whiten)
        super().__init__(white, 0.0, nats)
        self._rows = (white.vectors @ self._beams).reshape(*prices.shape, size // basis.span, -1)
        self._shares = abs2(self._rows).sum(axis=2)
        self._add_up()

    def lower(self, allowance: Allowance, credit: float = 0.0) -> None:
        super().lower(allowance, credit)
        self._add_up()

    def _add_up(self) -> None:
        self.symbol_powers: Real = np.vecdot(self._shares, self._depths[:, None, :])
        self.power = float(self.symbol_powers.sum())

    def stiffness(self) -> "_Stiffness":
        """`Response.slope`, between every two symbols."""
        active = self._depths > 0
        span, antennas = self._rows.shape[1:3]
        blocks = np.empty((len(active), span, span))
        kernels = self._kernel(active)
        for index, (rows, whiten) in enumerate(zip(self._rows, self._basis.vectors, strict=True)):
            wet, kernel = active[index], kernels[index]
            beams = rows[:, :, wet].reshape(span * antennas, -1)
            used = beams @ adjoint(beams)
            sent = (beams * self._depths[index, wet]) @ adjoint(beams)
            # Between two modes in use the kernel is their depths less the level, so it sums in
            # closed form. Between two dry modes it is 0.
            inverse = whiten @ adjoint(whiten)
            direct = (2 * (inverse - used) * sent.conj()).real + self.level * abs2(used)
            overlaps = adjoint(rows[:, :, wet]) @ rows[:, :, ~wet]
            weighted = (kernel + kernel.T)[np.ix_(wet, ~wet)] * overlaps
            blocks[index] = direct.reshape(span, antennas, span, antennas).sum(axis=(1, 3))
            blocks[index] -= _as_reals(weighted) @ _as_reals(overlaps).T
        by_level = np.vecdot(self._shares, active[:, None, :])
        return _Stiffness(blocks, by_level * math.sqrt(self.level / max(int(active.sum()), 1)))


def _as_reals(matrices: Complex) -> Real:
    return np.ascontiguousarray(matrices).reshape(len(matrices), -1).view(np.float64)


class _Stiffness:
    """-d powers / d prices: a block for each segment, less the outer product of `shared`."""

    def __init__(self, blocks: Real, shared: Real) -> None:
        self._blocks, self._shared = blocks, shared

    def stiffen(self, diagonal: Real) -> None:
        self._blocks += diagonal[:, :, None] * np.eye(diagonal.shape[1])

    def times(self, change: Real) -> Real:
        direct = np.vecdot(self._blocks, change[:, None, :])
        return np.asarray(direct - self._shared * np.vdot(self._shared, change))

    def solve(self, wanted: Real, moving: Mask) -> Real:
        """The change of the `moving` prices that lowers their symbols' powers by `wanted`."""
        diagonal = self._blocks.diagonal(axis1=1, axis2=2)
        scale = moving / np.sqrt(np.maximum(diagonal, max(1e-30 * diagonal.max(), 1e-300)))
        blocks = self._blocks * scale[:, :, None] * scale[:, None, :]
        blocks += np.eye(scale.shape[1]) * np.where(moving, 1e-11, 1)[:, :, None]
        sides = np.stack([wanted, self._shared], axis=2) * scale[:, :, None]
        plain, along = np.moveaxis(np.linalg.solve(blocks, sides), 2, 0) * scale
        rest = max(1 - float(np.vdot(self._shared, along)), 1e-11)
        return np.asarray(plain + along * (np.vdot(self._shared, plain) / rest))

    def step(self, wanted: Real, room: Real) -> Real:
        """`solve`, where no price may fall by more than `room`."""
        moving = (room > 0) | (wanted > 0)
        for _ in range(_ACTIVE_SETS):
            step = np.where(moving, 0, -room)
            step += self.solve(wanted - self.times(step), moving)
            following = np.where(moving, step > -room, wanted > self.times(step))
            if np.array_equal(following, moving):
                break
            moving = following
        return np.maximum(step, -room)


class CoupledResponse:
    """What `LimitedResponse` is to independent symbols.

    The search for the prices ends early once `enough` says so. With an `allowance`, each step also
    lowers the rate to the most that its prices admit.
    """

    def __init__(
        self,
        basis: Basis,
        price: float,
        nats: float,
        limit: float,
        start: Self | None,
        enough: Callable[[Self], bool],
        allowance: Allowance | None = None,
    ) -> None:
        self._basis, self._price, self._nats, self._limit = basis, price, nats, limit
        prices = np.full((len(basis.costs), basis.span), price)
        if start is not None:
            held = start._point.prices > start._price
            prices = np.where(held, np.maximum(start._point.prices, price), price)
        self._point: _Priced = _Priced(basis, prices, nats)
        for _ in range(_NEWTON_STEPS):
            if allowance is not None:
                self._point.lower(allowance, self._credit(self._point))
                self._nats = self._point.nats()
            if self.error() <= ROUNDING or enough(self) or not self._climb():
                break

    @property
    def level(self) -> float:
        return self._point.level

    @property
    def power(self) -> float:
        return self._point.power

    def error(self) -> float:
        """The largest share by which a symbol is over its limit, or under one that it pays for."""
        return self._error(self._point)

    def nats(self, share: float = 1.0) -> float:
        """The rate of the block, at this share of its power."""
        return self._point.nats(share)

    def cost(self) -> float:
        """sum tr((W + mu I) R), plus the Lagrangian's terms for the limits."""
        return self._value(self._point)

    def factors(self) -> Complex:
        """F of each segment, in the coordinates of the antennas."""
        return self._point.factors()

    def keeps_limits(self) -> bool:
        return bool(self._point.symbol_powers.max() <= self._limit * (1 + TOLERANCE))

    def slope(self) -> float:
        """d power / d mu for the whole block, as the other multipliers follow."""
        stiffness, held = self._point.stiffness(), self._point.prices > self._price
        change = (~held).astype(np.float64)
        change -= stiffness.solve(stiffness.times(change), held)
        return -float(stiffness.times(change).sum())

    def _value(self, point: _Priced) -> float:
        return point.cost() - self._credit(point)

    def _credit(self, point: _Priced) -> float:
        return float((point.prices - self._price).sum()) * self._limit

    def _error(self, point: _Priced) -> float:
        over = point.symbol_powers / self._limit - 1
        return float(np.where(point.prices > self._price, abs(over), over).max())

    def _climb(self) -> bool:
        """Take one step, or say that rounding allows no more."""
        point = self._point
        over, room = point.symbol_powers - self._limit, point.prices - self._price
        stiffness, error = point.stiffness(), self._error(point)
        # A silent symbol has no curvature. This keeps its price from falling all the way at once.
        stiffness.stiffen(np.maximum(-over, 0) / np.where(room > 0, 2 * point.prices, math.inf))
        # Newton's step on 1 / power, which is closer to linear in the price, unless it climbs less.
        step = max(
            stiffness.step(over, room),
            stiffness.step(over * np.maximum(point.symbol_powers / self._limit, 1), room),
            key=lambda step: float(np.vdot(over, step)),
        )
        # Where the dual function is flat, no price goes far beyond the one that halves its power.
        reach = 30 * (point.prices.max() + point.cost() / point.power)
        step *= reach / max(step.max(), reach)
        rise, noise = float(np.vdot(over, step)), 1e-12 * point.cost()
        for _ in range(_BACKTRACKS):
            prices = np.where(step <= -room, self._price, point.prices + step)
            trial = _Priced(self._basis, prices, self._nats)
            gained = self._value(trial) - self._value(point)
            # The function is concave, so it has risen if it is still rising at the end.
            slope = float(np.vdot(trial.symbol_powers - self._limit, step))
            closer = self._error(trial) < error / 2
            if error <= TOLERANCE / 10 and not closer:
                return False
            if gained > max(1e-3 * rise, noise) or slope >= 0 or (closer and gained > -1e3 * noise):
                self._point = trial
                return rise > 0
            share = min(max(rise / (rise - slope), 0.1), 0.5) if rise > 0 else 0.1
            step, rise = step * share, rise * share
        return False


def least_silent_power(link: LinkConstraints, limit: float, basis: Basis) -> Solution | None:
    """The design of least power in the directions of no cost, or None if the limits allow none."""
    free = (basis.costs == 0)[:, None, :]
    silent = Basis(1.0 - free[:, 0], basis.vectors * free, basis.channels * free, basis.span)
    most = min(link.budget, limit * len(link.channels)) * (1 + ROUNDING)
    response = CoupledResponse(
        silent, 1.0, link.nats, limit, None, lambda found: found.cost() > most
    )
    if response.power > most or not response.keeps_limits():
        return None
    return Solution(response.factors(), response.nats(), response.power, 0.0)
