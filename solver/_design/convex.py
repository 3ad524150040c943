"""Algorithm 1: the least weighted interference that carries the capacity within the budget."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from solver._design.arrays import EPS, abs2
from solver._design.coupled import CoupledResponse, least_silent_power
from solver._design.limits import LimitedResponse
from solver._design.model import LinkConstraints
from solver._design.roots import ROUNDING, Bracket, settled
from solver._design.segments import block_diagonal
from solver._design.subproblem import Allowance, Basis, Minimiser
from solver._design.waterfill import Solution, least_budget, least_power, selfish

# The search ends once the power left unspent is worth less than this share of the objective.
_GAP = 5e-8

# At this multiple of the highest cost, a price gives the selfish design to rounding error.
HIGHEST_PRICE = 3e7

AnyResponse = Minimiser | LimitedResponse | CoupledResponse


def minimise_in(link: LinkConstraints, basis: Basis) -> Solution:
    """Minimise tr(W R), given the diagonalised weights of each symbol or segment.

    Raises:
        Infeasible: The link cannot carry its capacity.
    """
    if link.limit is not None:
        selfish(link)  # so that an Infeasible accounts for the limit
        relaxed = _minimise(replace(link, limit=None), basis)
        if keeps_limit(link, basis, relaxed):
            return relaxed
        if basis.span > 1:
            link = replace(link, budget=min(link.budget, link.limit * len(link.channels)))
            if relaxed.price:
                return _search(link, basis, relaxed.price)
    return _minimise(link, basis)


def keeps_limit(link: LinkConstraints, basis: Basis, solution: Solution) -> bool:
    by_symbol = solution.factors.reshape(len(basis.costs) * basis.span, 1, -1)
    return link.limit is None or bool(abs2(by_symbol).sum(axis=(1, 2)).max() <= link.limit)


def _minimise(link: LinkConstraints, basis: Basis) -> Solution:
    if basis.costs.all():
        return _search(link, basis, 0.0)
    silent = _silent(link, basis)
    if silent is not None:
        return silent
    # A direction that costs nothing would take unlimited power at a price of 0.
    return _search(link, basis, 0.1 * float(basis.costs.mean()) or 1.0)


def _silent(link: LinkConstraints, basis: Basis) -> Solution | None:
    """The design of least power that the radar does not hear, if the limits allow one."""
    free = basis.costs == 0
    coupled = link.limit if basis.span > 1 else None
    silent = least_power(
        replace(link, limit=None) if coupled else link, basis.channels * free[:, None, :]
    )
    if silent is None or silent.power > link.budget * (1 + ROUNDING):
        return None
    if coupled:
        return least_silent_power(link, coupled, basis)
    factors = basis.vectors @ (silent.factors * free[:, :, None])
    return Solution(factors, silent.nats, silent.power, 0.0)


def selfish_in(link: LinkConstraints, basis: Basis) -> Solution:
    cheapest = selfish(link)
    return replace(cheapest, factors=block_diagonal(cheapest.factors, basis.span))


def _search(link: LinkConstraints, basis: Basis, price: float) -> Solution:
    """Find the price of power, the paper's lambda_1, starting from `price`."""
    response = respond(link, basis, price, None)
    if price == 0 and response.power <= link.budget:
        return _solution(link, response, price)

    floor = least_budget(link)
    budget, room = link.budget, link.budget - floor
    if room <= 4 * EPS * budget:
        return _only_design(basis, selfish_in(link, basis))

    scale = float(basis.costs.max())
    highest = HIGHEST_PRICE * scale
    bracket, curve = Bracket(scale), _PowerCurve()
    error = math.inf
    while True:
        spare = budget - response.power
        window = _GAP * (response.cost() / price - response.power) if price else 0.0
        error, previous = abs(spare) / budget, error
        if 0 <= spare <= window or settled(error, previous):
            break
        if isinstance(response, CoupledResponse) and (
            spare >= 0 and price * spare <= _rounding(basis, response)
        ):
            break
        if isinstance(response, Minimiser) and window > ROUNDING * budget:
            trimmed = response.trimmed(budget * (1 - ROUNDING / 10), price * window)
            if trimmed is not None and 0 <= budget - trimmed.power <= window:
                dual_value = _dual_value(link, response, price)
                return Solution(trimmed.factors(), trimmed.nats(), trimmed.power, dual_value, price)
        if spare < 0 and price >= highest:
            return replace(selfish_in(link, basis), dual_value=_dual_value(link, response, price))
        wanted = room - min(max(window, 0), room) / 2
        guess = curve.guess(price, response.power - floor, response.slope(), wanted)
        following = bracket.step(price, too_low=spare < 0, guess=guess)
        if following is None:
            break
        if isinstance(response, CoupledResponse):
            following = max(following, price / 1e3)  # so that its prices are a useful start
        price = min(following, highest)
        response = respond(link, basis, price, response)
    return _solution(link, response, price)


def _only_design(basis: Basis, cheapest: Solution) -> Solution:
    """The budget admits the selfish design alone.

    No finite price is optimal then. The dual function rises towards that design's objective as
    the price grows, and the dual value is this limit.
    """
    return replace(cheapest, dual_value=basis.objective(cheapest.factors))


class _PowerCurve:
    """Predicts the price from the power that a design takes above the selfish one.

    That excess decays as price^-2, so the price is close to linear in y = excess^(-1/2), as in
    the secular equation of a trust region. The prediction is Newton's from one point and
    Hermite's cubic from the last two.
    """

    def __init__(self) -> None:
        self._last: tuple[float, float, float] | None = None

    def guess(self, price: float, excess: float, slope: float, wanted: float) -> float:
        """Record the excess and its slope at a price, and give the price for `wanted`."""
        if not slope < 0 < excess:
            return math.nan
        y, target = 1 / math.sqrt(excess), 1 / math.sqrt(wanted)
        rise = -2 * excess / (y * slope)
        step = rise * (target - y)
        last, self._last = self._last, (price, y, rise)
        if step < -price / 2:
            # The line would come near a price of 0, where a power law fits better.
            return price * math.exp(math.log(wanted / excess) * excess / (slope * price))
        if last is not None and last[1] != y:
            last_price, last_y, last_rise = last
            chord = (last_price - price) / (last_y - y)
            along = (target - y) / (last_y - y)
            bend = chord - rise + (last_rise + rise - 2 * chord) * (along - 1)
            if abs(along * bend) < rise / 2:
                step += along * bend * (target - y)
        return price + step


def respond(
    link: LinkConstraints,
    basis: Basis,
    price: float,
    previous: AnyResponse | None,
    enough: Callable[[CoupledResponse], bool] | None = None,
    allowance: Allowance | None = None,
) -> AnyResponse:
    """The minimiser at a price. By default it is rough where the budget is plainly missed."""
    if link.limit is not None and basis.span > 1:
        last = previous if isinstance(previous, CoupledResponse) else None
        enough = enough or partial(_is_far_off, link, basis, price)
        return CoupledResponse(basis, price, link.nats, link.limit, last, enough, allowance)
    if link.limit is not None:
        start = previous if isinstance(previous, LimitedResponse) else None
        return LimitedResponse(basis, price, link.nats, link.limit, start, allowance)
    response = Minimiser(basis, price, link.nats)
    if allowance is not None:
        response.lower(allowance)
    return response


def _is_far_off(
    link: LinkConstraints, basis: Basis, price: float, response: CoupledResponse
) -> bool:
    """Whether the price is plainly wrong already, so that the limits need not be kept exactly."""
    spare = link.budget - response.power
    doubt = 10 * max(response.error(), 0) * response.power
    if spare > 0:
        worth = price * (spare - doubt)
        return worth > 2 * max(_GAP * response.cost(), _rounding(basis, response))
    return -spare > doubt


def _rounding(basis: Basis, response: CoupledResponse) -> float:
    """What the objective is worth once it is lost in the rounding of W."""
    return 1e-14 * float(basis.costs.max()) * response.power


def _solution(link: LinkConstraints, response: AnyResponse, price: float) -> Solution:
    dual_value = _dual_value(link, response, price)
    return Solution(response.factors(), response.nats(), response.power, dual_value, price)


def _dual_value(link: LinkConstraints, response: AnyResponse, price: float) -> float:
    """g(lambda_1, lambda_2): the Lagrangian at its minimiser."""
    return lagrangian(link, response) - price * link.budget


def lagrangian(link: LinkConstraints, response: AnyResponse) -> float:
    """The least tr(W R) + mu tr(R) that carries the rate, from below."""
    return response.cost() + response.level * (link.nats - response.nats())
