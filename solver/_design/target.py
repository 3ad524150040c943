"""The least power that brings the EIP down to a target.

It lies on the family of `convex`: the minimisers of tr(W R) + mu tr(R), whose EIP rises with the
price mu as their power falls. The search is for the price at which the EIP meets the target. With
g(mu) the value of that minimum, no design that meets it has less power than (g(mu) - target) / mu.
"""

import math
from dataclasses import dataclass, replace

from solver._design.arrays import Complex
from solver._design.convex import (
    HIGHEST_PRICE,
    AnyResponse,
    keeps_limit,
    lagrangian,
    minimise_in,
    respond,
    selfish_in,
)
from solver._design.coupled import CoupledResponse
from solver._design.model import LinkConstraints
from solver._design.roots import ROUNDING, Bracket
from solver._design.subproblem import Basis, Measure
from solver._design.waterfill import Solution

# The search ends once the EIP left under the target is worth less than this share of the power.
_GAP = 1e-7

# Below this multiple of the highest cost, a price is lost in the rounding of W.
_LOWEST_PRICE = 1e-14


@dataclass(frozen=True)
class EipTarget:
    """An EIP to reach. `measure` gives that of some factors, where W weighs something else."""

    eip: float
    measure: Measure | None = None


def reach(link: LinkConstraints, basis: Basis, target: EipTarget | None) -> Solution:
    """The least power that meets the target, or else the least tr(W R).

    Raises:
        Infeasible: The link cannot carry its capacity.
    """
    if target is None:
        return minimise_in(link, basis)
    search = _Search(basis, target, selfish_in(link, basis))
    found = search.cheapest
    if search.loudest <= target.eip:
        return replace(found, on_target=True)
    # The limit on each symbol makes every step dear, and often does not bind.
    met = search.run(replace(link, limit=None), None)
    if met is not None and not keeps_limit(link, basis, met):
        met = search.run(link, met.price)
    elif met is None and link.limit is not None and target.measure is not None:
        met = search.run(link, None)  # The limit raises tr(W R), but it may lower the EIP.
    if met is not None:
        return met
    found = minimise_in(link, basis)
    rounding = _LOWEST_PRICE**2 * float(basis.costs.max()) * found.power
    if search.measure(found.factors) <= target.eip * (1 + ROUNDING) + rounding:
        # A design that the radar does not hear is already the least power among those.
        return replace(
            found, dual_value=search.bound if found.dual_value else found.power, on_target=True
        )
    return found


class _Search:
    """The search for the price that meets a target. `bound` is its least power, as known so far."""

    def __init__(self, basis: Basis, target: EipTarget, cheapest: Solution) -> None:
        self._basis, self._target, self._own = basis, target.eip, target.measure is None
        self._parts = target.measure or basis.objectives
        self.cheapest, self.bound = cheapest, cheapest.dual_value
        self.loudest = self.measure(cheapest.factors)

    def measure(self, factors: Complex) -> float:
        return float(self._parts(factors).sum())

    def run(self, link: LinkConstraints, price: float | None) -> Solution | None:
        """The design at the target, or None if the budget or the capacity keeps it out of reach."""
        basis, target, scale = self._basis, self._target, float(self._basis.costs.max())
        lowest, highest = _LOWEST_PRICE * scale, HIGHEST_PRICE * scale
        most = min(link.budget, (link.limit or math.inf) * len(link.channels)) * (1 + ROUNDING)
        price = price or min(self._first_price(), highest)
        bracket, curve = Bracket(scale), _OddsCurve(self.loudest)
        response: AnyResponse | None = None
        best = None
        while True:
            response = respond(link, basis, price, response, lambda _: False)
            factors, power = response.factors(), response.power
            eip = self.measure(factors)
            # A method that does not know the mask is certified at the objective that it reaches.
            allowed = target if self._own else basis.objective(factors)
            bound = (lagrangian(link, response) - allowed) / price
            if self._own:
                self.bound = max(self.bound, bound)
            window = max(_GAP * min(price * power, 10 * target), ROUNDING * target)
            if isinstance(response, CoupledResponse) and not response.keeps_limits():
                return best
            if eip <= target and power <= most:
                best = Solution(factors, response.nats(), power, bound, price, on_target=True)
            if self.bound > most or (eip > target and (power > most or price <= lowest)):
                return best
            if eip <= target and (target - eip <= window or price >= highest):
                return best

            slope = -price * response.slope() if self._own else math.nan
            guess = curve.guess(price, eip, slope, target - window / 2)
            following = bracket.step(price, too_low=eip <= target, guess=guess)
            if following is None:
                return best
            price = min(following, highest)

    def _first_price(self) -> float:
        """A first guess: a direction of cost c keeps (mu / (c + mu))^2 of its selfish power."""
        costs = self._basis.costs
        typical = float((costs / costs.sum() * costs).sum())
        amplitude = min(max(math.sqrt(self._target / self.loudest), 1e-3), 1 - 1e-9)
        return typical * amplitude / (1 - amplitude)


class _OddsCurve:
    """Predicts the price: its logarithm is close to linear in the log-odds of EIP / `loudest`.

    The prediction is Newton's from one point and Hermite's cubic from the last two, or the
    secant's where the slope is unknown.
    """

    def __init__(self, loudest: float) -> None:
        self._loudest = loudest
        self._last = (math.nan, math.nan, math.nan)

    def guess(self, price: float, eip: float, slope: float, wanted: float) -> float:
        """Record the EIP and its slope at a price, and give the price for `wanted`."""
        if not (0 < eip < self._loudest and wanted > 0):
            return math.nan
        x, y = math.log(price), self._odds(eip)
        rise = eip * (1 - eip / self._loudest) / (price * slope) if slope > 0 else math.nan
        (last_x, last_y, last_rise), self._last = self._last, (x, y, rise)
        ahead, apart = self._odds(wanted) - y, last_y - y or math.nan
        chord, along = (last_x - x) / apart, ahead / apart
        bend = along * (chord - rise + (last_rise + rise - 2 * chord) * (along - 1))
        if abs(bend) < rise / 2:
            rise += bend
        rise = next(each for each in (rise, chord, 2 / 3) if each > 0)
        return price * math.exp(min(max(rise * ahead, -5.0), 5.0))

    def _odds(self, eip: float) -> float:
        return math.log(eip) - math.log(self._loudest - eip)
