"""Water-filling over parallel modes, and the designs of least power that it gives."""

import math
from dataclasses import dataclass

import numpy as np

from solver._design.arrays import EPS, Complex, Real, adjoint
from solver._design.model import LinkConstraints
from solver._design.problem import Infeasible, Limit
from solver._design.roots import ROUNDING

# A Gram matrix gives every gain to within EPS times the largest. Once the best mode is this far
# above the water level, that is too coarse for the weakest mode in use, and an SVD takes over.
_GRAM_RANGE = 1e4

_BINDS = 1 - 1e-4
_TINY = 1e-300
_LOG_HUGE = 690.0


@dataclass(frozen=True)
class Solution:
    """Factors F_l of R_xl, shape (L_C, comm tx, modes), and a lower bound on the optimum.

    `price` is the price of power at which a search found it, or 0. The bound is on the power if
    the solution is `on_target`: the least power that meets a target for the EIP.

    One with a `capacity_gap` has given up on C, and no design carries more by that many bits a
    symbol. It is `at_limit` if the limit on the EIP is why.
    """

    factors: Complex
    nats: float
    power: float
    dual_value: float
    price: float = 0.0
    on_target: bool = False
    capacity_gap: float | None = None
    at_limit: bool = False

    def gap(self, objective: float) -> float:
        """The duality gap, given the interference that the method minimises."""
        if self.capacity_gap is not None:
            return self.capacity_gap
        return abs((self.power if self.on_target else objective) - self.dual_value)

    def limited_by(self, link: LinkConstraints, covariances: Complex) -> Limit:
        """What keeps the interference from being lower, or else the capacity from being C."""
        if self.at_limit:
            return "eip_limit"
        if self.on_target:
            return "eip_target"
        if self.dual_value == 0 and self.capacity_gap is None:  # The radar hears nothing.
            return "capacity"
        if self.power >= link.budget * _BINDS:
            return "power_budget"
        peak = np.trace(covariances, axis1=1, axis2=2).real.max()
        return "symbol_power" if peak >= (link.limit or math.inf) * _BINDS else "capacity"


def _svd_modes(channels: Complex) -> tuple[Real, Complex]:
    """The squared singular values of each channel, and its right singular vectors."""
    _, values, right = np.linalg.svd(channels, full_matrices=False)
    values[values < 8 * EPS * values[:, :1]] = 0
    return np.maximum(values**2, _TINY), adjoint(right)


def modes(
    channels: Complex, nats: float, level: float | None = None
) -> tuple[Real, Complex, float]:
    """Diagonalise the channels, as accurately as the water level needs.

    Returns:
        The gains, the unit transmit directions as columns, and `level` or, if that is None, the
        level that carries `nats`.
    """
    flipped = adjoint(channels)
    gains, left = np.linalg.eigh(channels @ flipped)
    best = float(gains.max())
    gains = np.maximum(gains, max(EPS * best, _TINY))
    found = _water_level(gains, nats) if level is None else level
    if found * best < _GRAM_RANGE:
        return gains, flipped @ (left * gains[:, None, :] ** -0.5), found
    gains, directions = _svd_modes(channels)
    return gains, directions, _water_level(gains, nats) if level is None else level


def _water_level(gains: Real, nats: float) -> float:
    """The level at which sum (ln(level gain))^+ is `nats`, or infinity if there is none.

    Filling exactly the k best modes can only overstate the level, and the right k gives it. So
    the level is the least of those candidates.
    """
    logs = np.log(gains).ravel()
    logs.sort()
    log_level = ((nats - logs[::-1].cumsum()) / np.arange(1.0, logs.size + 1)).min()
    return math.exp(log_level) if log_level < _LOG_HUGE else math.inf


def _ceilings(gains: Real, power: float) -> Real:
    """For each row of gains, the level at which it takes `power`."""
    floors = np.sort(1 / gains, axis=1)
    levels: Real = ((power + floors.cumsum(axis=1)) / np.arange(1, gains.shape[1] + 1)).min(axis=1)
    return levels


def _level_under_ceilings(floors: Real, ceilings: Real, amount: float) -> float:
    """The least x with sum (min(x, ceiling) - floor)^+ = amount, or infinity."""
    ceilings = np.broadcast_to(ceilings, floors.shape)
    usable = floors < ceilings
    if not usable.any():
        return math.inf
    knots = np.concatenate([floors[usable], ceilings[usable]])
    order = np.argsort(knots)
    knots = knots[order]
    slopes = np.where(order < len(order) // 2, 1, -1).cumsum()[:-1]
    totals = np.concatenate([[0], (slopes * np.diff(knots)).cumsum()])
    if amount > totals[-1] * (1 + ROUNDING / 10):
        return math.inf
    return float(np.interp(amount, totals, knots))


def least_power(link: LinkConstraints, channels: Complex) -> Solution | None:
    """Carry the link's nats over `channels` with the least power, whatever the budget.

    Returns None if no power is enough.
    """
    if link.nats == 0:
        return Solution(np.zeros_like(adjoint(channels)), 0.0, 0.0, 0.0)
    levels: Real | float
    if link.limit is None:
        gains, directions, level = modes(channels, link.nats)
        levels = level
    else:
        gains, directions = _svd_modes(channels)
        ceilings = _ceilings(gains, link.limit)[:, None]
        level = math.exp(_level_under_ceilings(-np.log(gains), np.log(ceilings), link.nats))
        levels = np.minimum(level, ceilings)
    if level == math.inf:
        return None
    powers = np.maximum(levels - 1 / gains, 0)
    nats, power = float(np.log1p(powers * gains).sum()), float(powers.sum())
    dual_value = power + level * (link.nats - nats)
    return Solution(directions * np.sqrt(powers)[:, None, :], nats, power, dual_value)


def selfish(link: LinkConstraints) -> Solution:
    """The design of least power. Every method is feasible exactly when this one is."""
    solution = least_power(link, link.channels)
    if solution is not None and solution.power <= link.budget * (1 + ROUNDING):
        return solution
    raise Infeasible(
        link.bits(link.nats),
        link.budget,
        link.bits(_most_nats(link)),
        math.inf if solution is None else solution.power,
        link.limit,
    )


def least_budget(link: LinkConstraints) -> float:
    """`selfish(link).power`, found without the beams unless the budget is close to it."""
    if link.limit is None:
        gains = np.linalg.eigvalsh(link.channels @ adjoint(link.channels))
        gains = np.maximum(gains, _TINY)
        level = _water_level(gains, link.nats)
        if level * float(gains.max()) < _GRAM_RANGE:
            power = float(np.maximum(level - 1 / gains, 0).sum())
            if power < 0.999 * link.budget:
                return power
    return selfish(link).power


def _most_nats(link: LinkConstraints) -> float:
    gains, _ = _svd_modes(link.channels)
    levels = _ceilings(gains.reshape(1, -1), link.budget)[:, None]
    if link.limit is not None:
        ceilings = _ceilings(gains, link.limit)[:, None]
        levels = np.minimum(_level_under_ceilings(1 / gains, ceilings, link.budget), ceilings)
    return float(np.log1p(np.maximum(levels - 1 / gains, 0) * gains).sum())
