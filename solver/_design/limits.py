"""The Lagrangian's minimiser when each symbol has a power limit of its own.

The limit adds a multiplier for each symbol: one that would exceed it pays more for power than
the rest. Newton's method finds those prices, all symbols at once, inside a search for the water
level that carries the capacity.
"""

import math
from typing import Self

import numpy as np

from solver._design.arrays import EPS, Complex, Real
from solver._design.roots import ROUNDING, Bracket, settled
from solver._design.subproblem import Allowance, Basis, Minimiser

_NEWTON_STEPS = 8


class LimitedResponse:
    """What `Minimiser` is to the problem without limits, at the common price `price`.

    Args:
        basis: The diagonalised problem.
        price: mu, which may be 0 only if no cost in `basis` is.
        nats: The rate to carry.
        limit: The most power in one symbol.
        start: The response at another price, to start from.
        allowance: What lowers the rate, if that would cost more.
    """

    level: float
    _prices: Real

    def __init__(
        self,
        basis: Basis,
        price: float,
        nats: float,
        limit: float,
        start: Self | None,
        allowance: Allowance | None = None,
    ) -> None:
        self._basis, self._price, self._nats, self._limit = basis, price, nats, limit
        self._prices = np.full(len(basis.costs), price)
        if start is not None:
            self._prices = np.where(start._prices > start._price, start._prices, price)
        self._prices = np.maximum(self._prices, price)
        first = Minimiser(basis, self._prices[:, None], nats)
        if allowance is not None:
            first.lower(allowance, self._credit() * (allowance.measure is None))
        self.level, self._last = first.level, (0.0, 0.0)
        bracket = Bracket(self.level)
        error = math.inf
        while True:
            self._response, (by_price, by_level, rate_by_level) = self._fit_prices()
            held = (self._prices > price) & (by_price < 0)
            # How fast the price of a symbol at its limit must rise with the level.
            drift = np.divide(by_level, -by_price, out=np.zeros_like(by_level), where=held)
            rate_slope = float((rate_by_level - by_level * drift).sum())
            missing = nats - self.nats()
            if allowance is not None:
                missing = min(missing, self._affordable(allowance))
            error, previous = abs(missing) / nats, error
            if settled(error, previous):
                break
            guess = math.nan
            if rate_slope > 0:
                guess = self.level * math.exp(min(missing / (rate_slope * self.level), 50))
            level = bracket.step(self.level, too_low=missing > 0, guess=guess)
            if level is None:
                break
            growth = drift * self.level / np.where(held, self._prices, 1)
            self._prices *= np.maximum(
                1 + growth * (level / self.level - 1), level / self.level / 4
            )
            self.level = level

        self.power = self._response.power
        self._slope = float(by_price[~held].sum())
        if rate_slope > 0:
            self._slope += float(by_level[~held].sum()) ** 2 / rate_slope

    def nats(self, share: float = 1.0) -> float:
        """The rate of the block, at this share of its power."""
        return self._response.nats(share)

    def cost(self) -> float:
        """sum_l tr((W_l + mu I) R_xl), plus the Lagrangian's terms for the limits."""
        return self._response.cost() - self._credit()

    def factors(self) -> Complex:
        """F_l, in the coordinates of the antennas."""
        return self._response.factors()

    def slope(self) -> float:
        """d power / d mu for the whole block, as the other multipliers follow."""
        return self._slope

    def _credit(self) -> float:
        return float((self._prices - self._price).sum()) * self._limit

    def _affordable(self, allowance: Allowance) -> float:
        """The further nats that the allowance pays for, at the level or at their last cost."""
        if allowance.measure is None:
            return (allowance.amount - self.cost()) / self.level
        nats, spent = self.nats(), self._response.spent(allowance)
        (last_nats, last_spent), self._last = self._last, (nats, spent)
        each = self.level * spent / self.cost() if spent else self.level
        if last_nats and (spent - last_spent) * (nats - last_nats) > 0:
            each = (spent - last_spent) / (nats - last_nats)
        return (allowance.amount - spent) / each

    def _fit_prices(self) -> tuple[Minimiser, tuple[Real, Real, Real]]:
        """Give each symbol the least price, from the common one up, that keeps its limit."""
        least, limit = self._price, self._limit
        # A symbol's power is below modes * level / price, which bounds the price from above.
        high = np.full_like(
            self._prices, self._basis.channels.shape[1] * self.level / limit + least
        )
        low = np.full_like(high, -1.0)  # negative until some price has proved too low
        prices = np.clip(self._prices, least, high)
        step, error = 0, math.inf
        while True:
            response = Minimiser(self._basis, prices[:, None], self._nats, self.level)
            powers, slopes = response.powers(), response.slopes()
            over = powers > limit
            low, high = np.where(over, prices, low), np.where(over, high, prices)
            pinned = (high <= least) | (low >= high * (1 - 4 * EPS))
            errors = np.where(pinned, 0, abs(powers / limit - 1))
            error, previous = float(errors.max()), error
            if settled(error, previous):
                self._prices = prices
                return response, slopes
            # Newton's step on 1 / power, which is close to linear in the price.
            with np.errstate(divide="ignore", invalid="ignore"):
                guess = prices + powers * (1 - powers / limit) / slopes[0]
            step += 1
            trusted = (guess > np.maximum(low, least)) & (guess < high)
            trusted &= step <= _NEWTON_STEPS or step % 2 == 0
            middle = np.where(low > 0, np.sqrt(abs(low)) * np.sqrt(high), high / 16)
            # Within rounding of the limit, Newton's step may leave the bracket: stay there.
            fallback = np.where(errors <= ROUNDING, prices, np.where(low < 0, least, middle))
            prices = np.where(errors <= 4 * EPS, prices, np.where(trusted, guess, fallback))
