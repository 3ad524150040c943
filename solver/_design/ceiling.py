"""The most capacity, up to C, whose EIP stays under a limit T.

At a price mu the limit and the budget merge into EIP + mu power <= T + mu P_t. Lemma 1 fills that
allowance, and no design that keeps both limits carries more, which is the certificate. The search
is for the price at which the EIP and the power take equal shares of their limits.
"""

import math
from dataclasses import replace

from solver._design.arrays import Complex, abs2
from solver._design.convex import HIGHEST_PRICE, AnyResponse, keeps_limit, respond, selfish_in
from solver._design.model import LinkConstraints, Model
from solver._design.problem import Infeasible
from solver._design.roots import ROUNDING, Bracket
from solver._design.subproblem import Allowance, Basis, Measure
from solver._design.target import EipTarget, reach
from solver._design.waterfill import Solution

# The search ends once no design could carry more by this share.
_GAP = 1e-7

# An EIP under this share of the loudest direction's is silence, and a limit of 0 stands for it.
_SILENCE = 1e-20


def optimum(
    model: Model, link: LinkConstraints, basis: Basis, measure: Measure | None = None
) -> Solution:
    """The least tr(W R) that the model's target asks for, or else the most that its limit allows.

    `measure` gives the EIP where W weighs something else.

    Raises:
        Infeasible: The link cannot carry its capacity, and there is no limit.
    """
    target = None if model.eip_target is None else EipTarget(model.eip_target, measure)
    if model.eip_limit is None:
        return reach(link, basis, target)
    search = CapacitySearch(link, basis, model.eip_limit, measure)
    try:
        found = reach(link, basis, target)
    except Infeasible as error:
        link = replace(link, nats=link.nats * error.max_capacity / error.capacity * (1 - 1e-10))
        found = replace(selfish_in(link, basis), capacity_gap=1e-10 * link.bits(link.nats))
    eip = search.eip(found.factors)
    if eip <= search.limit * (1 + ROUNDING):
        return found
    return search.solve(link, found.price * math.sqrt(search.limit / eip))


class CapacitySearch:
    """The most capacity within `limit`, up to a rate that the power limits must allow."""

    def __init__(
        self, link: LinkConstraints, basis: Basis, limit: float, measure: Measure | None = None
    ) -> None:
        silence = _SILENCE * float(basis.costs.max()) * link.budget * (not basis.costs.all())
        self._basis, self.limit, self._measure = basis, max(limit, silence), measure

    def eip(self, factors: Complex) -> float:
        return float((self._measure or self._basis.objectives)(factors).sum())

    def solve(self, link: LinkConstraints, price: float) -> Solution:
        """Solve, first without the limit on each symbol, which is dear and often does not bind."""
        relaxed = self._run(replace(link, limit=None), price)
        if keeps_limit(link, self._basis, relaxed):
            return relaxed
        return self._run(link, relaxed.price)

    def _run(self, link: LinkConstraints, price: float) -> Solution:
        """The best design that the search meets on its way from `price`."""
        basis, limit, scale = self._basis, self.limit, float(self._basis.costs.max())
        link = replace(link, budget=min(link.budget, (link.limit or math.inf) * len(link.channels)))
        lowest, highest = _SILENCE * scale * (not basis.costs.all()), HIGHEST_PRICE * scale
        if price < lowest:
            price = max(math.sqrt(limit / link.budget * float(basis.costs.mean())), lowest)
        bracket, last = Bracket(scale), None
        response: AnyResponse | None = None
        found: list[Solution] = []
        while True:
            allowance = Allowance(limit + price * link.budget, price, self._measure)
            response = respond(link, basis, price, response, lambda _: False, allowance)
            factors, power = response.factors(), response.power
            eip = self.eip(factors)
            found.append(self._feasible(link, response, price, factors, eip))
            close = (found[-1].capacity_gap or 0) <= link.bits(_GAP * found[-1].nats) + 1e-13
            too_low = power * limit > eip * link.budget
            if close or not power or (price >= highest if too_low else price <= lowest):
                break
            guess = math.nan
            if eip and limit:
                imbalance = math.log(eip / limit * link.budget / power)
                if self._measure and last and last[1] != imbalance:
                    slope = (imbalance - last[1]) / (price - last[0])
                else:
                    objective = basis.objective(factors) if self._measure else eip
                    slope = -response.slope() * (price / objective + 1 / power)
                guess, last = _newton(price, imbalance, slope), (price, imbalance)
                if guess <= 0 and not lowest and all(each.price for each in found):
                    price = 0.0  # The budget may not bind at all.
                    continue
            following = bracket.step(price, too_low=too_low, guess=guess)
            if following is None:
                break
            price = min(max(following, lowest), highest)
        return min(found, key=lambda each: each.capacity_gap or 0)

    def _feasible(
        self,
        link: LinkConstraints,
        response: AnyResponse,
        price: float,
        factors: Complex,
        eip: float,
    ) -> Solution:
        """The response, scaled down into every limit, with what the dual function leaves over it.

        A method that does not know the mask is certified for its own objective, at the value that
        the limit stands for.
        """
        basis, limit, power = self._basis, self.limit, response.power
        peak = float(abs2(factors).reshape(len(basis.costs) * basis.span, -1).sum(axis=1).max())
        limits = (limit, eip), (link.budget, power), (link.limit or math.inf, peak)
        share = min((most / used for most, used in limits if used > most), default=1.0)
        if self._measure:
            limit = basis.objective(factors) * (limit / eip if eip else 1)
        spare = limit + price * link.budget - response.cost()
        bound, nats = min(response.nats() + spare / response.level, link.nats), response.nats(share)
        return Solution(
            factors * math.sqrt(share),
            nats,
            power * share,
            limit,
            price,
            capacity_gap=link.bits(abs(bound - nats)),
            at_limit=True,
        )


def _newton(price: float, imbalance: float, slope: float) -> float:
    """Newton's step in the price, or in its logarithm where a power law fits better."""
    if not slope > 0:
        return math.nan
    if price * slope < 0.5:
        return price - imbalance / slope
    return price * math.exp(min(max(-imbalance / (price * slope), -9.0), 9.0))
