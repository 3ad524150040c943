"""A safeguard that turns Newton's guesses into a search that always ends."""

import math

# A constraint that is missed by no more than this share counts as met.
ROUNDING = 1e-11

_NEGLIGIBLE = 2e-15


def settled(error: float, previous: float) -> bool:
    """Whether a relative error is negligible, or is rounding noise that has stopped falling."""
    return error <= (ROUNDING if error > previous / 2 else _NEGLIGIBLE)


class Bracket:
    """Brackets the root of a monotone function of a positive number.

    Args:
        scale: Where to look first if the only point tried is 0.
    """

    def __init__(self, scale: float) -> None:
        self._scale = scale
        self._low, self._high = 0.0, math.inf
        self._stride = 4.0
        self._moves = (math.inf, math.inf)

    def step(self, point: float, *, too_low: bool, guess: float) -> float | None:
        """Record a trial and give the next, or None if the bracket cannot shrink.

        The next is `guess` if that lies inside the bracket and the guesses are converging.
        Otherwise it is the geometric middle, or a growing stride if one end is still open.
        """
        if too_low:
            self._low = point
        else:
            self._high = point
        low, high = self._low, self._high
        if low >= high * (1 - 1e-15):
            return None
        closed = low > 0 and high < math.inf
        if point == 0:
            return guess if 0 < guess < math.inf else self._scale
        if closed:
            if not (low < guess < high and abs(math.log(guess / point)) < self._moves[0] / 2):
                guess = math.sqrt(low) * math.sqrt(high)
            self._moves = (self._moves[1], abs(math.log(guess / point)))
        elif not max(low, point / self._stride**4) < guess < min(high, point * self._stride**4):
            guess = point * self._stride if too_low else point / self._stride
            self._stride = min(self._stride**2, 1e4)
        return guess
