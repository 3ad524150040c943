"""Algorithm 1: the least weighted interference that carries the capacity within the budget."""

import math

import numpy as np

from solver._design.arrays import Complex, Real
from solver._design.limits import LimitedResponse
from solver._design.model import Link
from solver._design.roots import Bracket
from solver._design.subproblem import Basis, Response, diagonalise
from solver._design.waterfill import ROUNDING, Solution, least_power, selfish

# The search stops once the unspent power is worth less than this share of the objective.
_GAP = 1e-8
_MAX_STEPS = 200


def minimise(link: Link, G2: Complex, weights: Real, error_var: float) -> Solution:
    """Minimise sum_l tr(W_l R_xl), with W_l = G2^H Delta_l G2 + error_var tr(Delta_l) I.

    Raises:
        Infeasible: The link cannot carry its capacity.
    """
    basis = diagonalise(link, G2, weights, error_var)
    free = basis.costs == 0
    if free.any():
        silent = least_power(link, basis.channels * free[:, None, :])
        if silent is not None and silent.power <= link.budget * (1 + ROUNDING):
            factors = basis.vectors @ (silent.factors * free[:, :, None])
            return Solution(factors, silent.nats, silent.power, 0.0)
    return _search(link, basis, bool(free.any()))


def _search(link: Link, basis: Basis, has_free: bool) -> Solution:
    cheapest = selfish(link)
    floor = cheapest.power
    budget = max(link.budget, floor)
    scale = float(basis.costs.mean())
    price = 0.1 * scale if has_free else 0.0
    bracket = Bracket(scale)
    response: Response | LimitedResponse | None = None
    for _ in range(_MAX_STEPS):
        if link.limit is None:
            response = Response(basis, price, link.nats)
            by_price, by_level, rate_slope = (float(s.sum()) for s in response.slopes())
            slope = by_price + by_level**2 / rate_slope
            value = response.lagrangian()
        else:
            response = LimitedResponse(link, basis, price, response)
            slope, value = response.slope, response.value
        power = float(response.powers.sum())
        objective = value - price * power
        spare = budget - power
        if spare >= -ROUNDING * budget and price * spare <= _GAP * objective:
            break
        aim = (
            budget - min(0.5 * _GAP * objective / price, 0.5 * (budget - floor))
            if price
            else budget
        )
        excess, wanted = power - floor, max(aim - floor, 0.25 * ROUNDING * budget)
        guess = math.nan
        if slope < 0 < excess:
            guess = price + 2 * excess * (1 - math.sqrt(excess / wanted)) / slope
        following = bracket.step(price, too_low=spare < 0, guess=guess)
        if following is None:
            break
        price = following
    assert response is not None
    nats = response.nats()
    return Solution(
        response.factors(),
        nats,
        power,
        value + response.level * (link.nats - nats) - price * budget,
    )
