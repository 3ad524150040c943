"""The Lagrangian's minimiser when each symbol has a power limit of its own.

The limit adds a multiplier for each symbol, so a symbol that would exceed it pays a higher price
for power than the rest. Newton's method finds those prices, all symbols at once, inside a search
for the water level that carries the capacity.
"""

import math

import numpy as np

from solver._design.arrays import Complex, Real
from solver._design.model import Link
from solver._design.roots import Bracket
from solver._design.subproblem import Basis, Response

_TOLERANCE = 1e-12
_MAX_STEPS = 100


class LimitedResponse:
    def __init__(self, link: Link, basis: Basis, price: float, start: object) -> None:
        assert link.limit is not None
        self._link, self._basis, self._price, self._limit = link, basis, price, link.limit
        scale = float(basis.costs.mean())
        self._least = np.where(basis.costs.all(axis=1), price, price or 1e-30 * scale)
        prices = np.where(basis.costs.all(axis=1), price, price or scale)
        level = Response(basis, prices[:, None], link.nats).level
        bracket = Bracket(level)
        for _ in range(_MAX_STEPS):
            response, prices, (by_price, by_level, rate_slope) = self._fit_prices(level, prices)
            held = (prices > self._least) & (by_price < 0)
            drift = np.divide(by_level, -by_price, out=np.zeros(len(prices)), where=held)
            slope = float((rate_slope - by_level * drift).sum())
            missing = link.nats - response.nats()
            if abs(missing) <= 4 * _TOLERANCE * link.nats:
                break
            guess = level * math.exp(min(missing / (slope * level), 50)) if slope > 0 else math.nan
            following = bracket.step(level, too_low=missing > 0, guess=guess)
            if following is None:
                break
            prices = np.maximum(
                prices + drift * (following - level),
                np.maximum(self._least, prices * min(following / level, 1) / 4),
            )
            level = following
        self._response = response
        self.level = response.level
        self.powers = response.powers
        self.slope = float(by_price[~held].sum())
        if slope > 0:
            self.slope += float(by_level[~held].sum()) ** 2 / slope
        self.value = response.lagrangian() - float((prices - price).sum()) * link.limit

    def nats(self) -> float:
        return self._response.nats()

    def factors(self) -> Complex:
        return self._response.factors()

    def _fit_prices(
        self, level: float, prices: Real
    ) -> tuple[Response, Real, tuple[Real, Real, Real]]:
        least, limit = self._least, self._limit
        low = np.zeros(len(prices))
        high = np.maximum(least, level * self._basis.channels.shape[1] / limit)
        prices = np.minimum(prices, high)
        tried_least = np.zeros(len(prices), dtype=bool)
        for step in range(_MAX_STEPS):
            response = Response(self._basis, prices[:, None], self._link.nats, level)
            slopes = response.slopes()
            powers = response.powers
            over = powers > limit
            tried_least |= over
            low, high = np.where(over, prices, low), np.where(over, high, prices)
            done = (
                (abs(powers - limit) <= _TOLERANCE * limit)
                | (~over & (prices <= least))
                | (low >= high * (1 - 1e-15))
            )
            if done.all() or step == _MAX_STEPS - 1:
                break
            with np.errstate(divide="ignore", invalid="ignore"):
                guess = prices + powers * (1 - powers / limit) / slopes[0]
            inside = (
                (guess > np.maximum(low, least)) & (guess < high) & ((step < 8) | (step % 2 == 0))
            )
            middle = np.where(low > 0, np.sqrt(low * high), high / 16)
            free = ~self._basis.costs.all(axis=1) & (self._price == 0)
            fallback = np.where(tried_least | free, np.maximum(middle, least), least)
            prices = np.where(done, prices, np.where(inside, guess, fallback))
        return response, prices, slopes
