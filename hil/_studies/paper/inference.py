"""From paired trials to a verdict on a claim's direction, and an interval for its size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from hil._types import Real

CONFIDENCE = 0.95
ROUNDING = 1e-6
"""The designs' accuracy. Quantities that are this close are equal."""

Word = Literal["supported", "contradicted", "undecided"]
WORDS: tuple[Word, ...] = ("supported", "contradicted", "undecided")


@dataclass(frozen=True)
class Effect:
    """The size of an effect: the `number` that `text` names, within `low` to `high`."""

    word: Word
    text: str
    number: float = math.nan
    low: float = math.nan
    high: float = math.nan
    trials: int = 0


@dataclass(frozen=True)
class Comparison:
    """An assertion that mean(`top`) / mean(`bottom`) is below `bound`, or else `above` it.

    `top` and `bottom` have one value for each trial, and `text` has {} where the ratio goes. A
    comparison that is not `needed` may be a tie: it can only contradict its claim.
    """

    text: str
    top: Real
    bottom: Real
    above: bool = False
    bound: float = 1.0
    needed: bool = True

    @property
    def ratio(self) -> float:
        top, bottom = float(self.top.mean()), float(self.bottom.mean())
        return top / bottom if bottom else math.copysign(math.inf, top) if top else 1.0

    @property
    def margin(self) -> float:
        """How far the ratio is on the claim's side of the bound, as a share of the bound."""
        return (self.ratio / self.bound - 1) * (1 if self.above else -1)

    def side(self, t: float) -> int:
        """The paired t test: 1 for the claim's side, -1 for the other, and 0 if it cannot tell.

        With so few trials that the interval is unbounded, it may hold the bound all the same.
        """
        if len(self.top) < 2:
            return 0
        gaps = (self.top - self.bound * self.bottom) * (1 if self.above else -1)
        scatter = t * gaps.std(ddof=1) / math.sqrt(len(gaps))
        if abs(gaps.mean()) <= scatter + ROUNDING * abs(self.bottom.mean()):
            return 0
        low, high = self.interval(t)
        return 0 if low < self.bound < high else int(np.sign(gaps.mean()))

    def interval(self, t: float) -> tuple[float, float]:
        """Fieller's: it spans every r for which that test cannot tell `top` from r `bottom`."""
        if len(self.top) < 2:
            return math.nan, math.nan
        pairs = np.array([self.top, self.bottom])
        means = pairs.mean(axis=1)
        # The ratios are those with a r^2 - 2 b r + c <= 0.
        (c, b), (_, a) = np.outer(means, means) - t**2 * np.cov(pairs) / len(self.top)
        root = math.sqrt(max(b**2 - a * c, 0))
        least = 0.0 if pairs.min() >= 0 else -math.inf
        if a > 0:
            return max(float((b - root) / a), least), float((b + root) / a)
        if least == 0 and c > 0:
            return float(c / (b + root)) if b + root > 0 else math.inf, math.inf
        return least, math.inf


def decide(comparisons: Sequence[Comparison]) -> Effect:
    """Contradicted if any is clearly wrong, and supported if all that are needed are clearly right.

    The intervals hold together with `CONFIDENCE`, by Bonferroni's rule. So the one that is
    reported may be chosen by looking at them all.
    """
    t = _quantile(len(comparisons[0].top), len(comparisons))
    needed = [each for each in comparisons if each.needed]
    wrong = [each for each in comparisons if each.side(t) < 0]
    unclear = [each for each in needed if not each.side(t)]
    word: Word = "contradicted" if wrong else "undecided" if unclear else "supported"
    among = wrong or unclear or needed
    which = "worst" if wrong else "closest"
    remark = f", the {which} of {len(among)}" if len(among) > 1 else ""
    return _finding(word, min(among, key=lambda each: each.margin), t, remark)


def size_only(comparisons: Sequence[Comparison]) -> Effect:
    """The effect for words with a size and no direction, which only our threshold would decide."""
    t = _quantile(len(comparisons[0].top), len(comparisons))
    closest = min(comparisons, key=lambda each: each.margin)
    return _finding("undecided", closest, t, "; the words give no direction to test")


def _quantile(trials: int, comparisons: int) -> float:
    return float(stdtrit(trials - 1, 1 - (1 - CONFIDENCE) / (2 * comparisons)))


def _finding(word: Word, shown: Comparison, t: float, remark: str) -> Effect:
    ratio, (low, high) = shown.ratio, shown.interval(t)
    # Enough digits to show on which side of the bound each end lies.
    gaps = [abs(end - shown.bound) for end in (low, high)]
    nearest = min((gap for gap in gaps if ROUNDING < gap < 1), default=1)
    digits = max(3, math.ceil(-math.log10(nearest)))
    span = f"{low:.{digits}f} to {high:.{digits}f}"
    if not math.isfinite(high):
        span = f"{low:.{digits}f} or more" if low > 0 else "too few trials for an interval"
    text = shown.text.format(f"{ratio:.{digits}f} ({span})") + remark
    return Effect(word, text, ratio, low, high, len(shown.top))
