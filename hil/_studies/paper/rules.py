"""The paper's words as tests on a figure's means. Each gives a verdict and the number behind it.

The paper's text has one number, 20%, and its other claims are in words. The thresholds here put
numbers to those words, and are the same for every figure.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil._studies.summary import Summary
from hil._types import Real

MUCH = 0.2
"""What significantly, considerably, much and greatly smaller mean: the paper's own 20%."""
MARGINAL = 0.1
FAILS = 2.0
"""Recovery fails where its error is this many times that at p = 0.4 to 0.6."""
LARGE_ERROR = 0.5
MODERATE_TARGETS = 3
_ROUNDING = 1e-6

EIP, ERROR, POWER = "eip_predicted", "recovery_error_nuclear", "power"
_NOUNS = {EIP: "EIP", ERROR: "error", POWER: "power"}
Span = tuple[float, float]
EVERYWHERE = (-math.inf, math.inf)


@dataclass(frozen=True)
class Evidence:
    """One figure's means. `symbol` is what the text calls its x."""

    summary: Summary
    x: Real
    symbol: str

    @property
    def methods(self) -> list[str]:
        """The paper's own."""
        return [method for method in self.summary.grid.methods if method != "joint-swap"]

    def means(self, method: str, figure: str) -> Real:
        return np.array([self.summary.mean(k, method, figure).value for k in range(len(self.x))])

    def within(self, span: Span) -> list[int]:
        return [k for k, place in enumerate(self.x) if span[0] <= place <= span[1]]

    def ratios(self, method: str, other: str, figure: str) -> Real:
        """1 where both are zero but for rounding."""
        least = 1e-9 * self.means("selfish", figure)
        top, bottom = (np.maximum(self.means(name, figure), least) for name in (method, other))
        ratios: Real = top / bottom
        return ratios

    def at(self, point: int) -> str:
        return f"{self.symbol} = {self.x[point]:g}"


@dataclass(frozen=True)
class Finding:
    held: bool
    number: float
    text: str


Rule = Callable[[Evidence], Finding]


def order(figure: str, *methods: str) -> Rule:
    """Each method beats the next."""
    return lambda data: _beat(data, figure, list(itertools.pairwise(methods)))


def beat(figure: str, *pairs: tuple[str, str]) -> Rule:
    return lambda data: _beat(data, figure, list(pairs))


def best(figure: str, method: str) -> Rule:
    return lambda data: _beat(data, figure, [(method, m) for m in data.methods if m != method])


def worst(figure: str, method: str) -> Rule:
    return lambda data: _beat(data, figure, [(m, method) for m in data.methods if m != method])


def _beat(data: Evidence, figure: str, pairs: list[tuple[str, str]]) -> Finding:
    """In each pair the first is no worse at any point, and is better on average."""
    ratios = np.array([data.ratios(*pair, figure) for pair in pairs])
    averages = ratios.mean(axis=1)
    closest = f"{'/'.join(pairs[averages.argmax()])} is {averages.max():.3f}"
    text = f"{closest} on average" + ", the closest pair" * (len(pairs) > 1)
    if ratios.max() <= 1 + _ROUNDING:
        return Finding(bool(averages.max() < 1 - _ROUNDING), float(averages.max()), text)
    pair, point = np.unravel_index(ratios.argmax(), ratios.shape)
    where = f"{'/'.join(pairs[pair])} is {ratios.max():.4f} at {data.at(int(point))}"
    return Finding(False, float(ratios.max()), f"{text}; but {where}")


def much_less(
    figure: str,
    methods: Sequence[str],
    others: Sequence[str],
    span: Span = EVERYWHERE,
    always: bool = False,
) -> Rule:
    """By `MUCH`, for the closest pair: on average over the points, or `always` at every one."""

    def rule(data: Evidence) -> Finding:
        points, cuts = data.within(span), []
        for method, other in itertools.product(methods, others):
            each = 1 - data.ratios(method, other, figure)[points]
            where = f"at {data.at(points[each.argmin()])}" if always else "on average"
            cuts.append((float(each.min() if always else each.mean()), method, other, where))
        cut, method, other, where = min(cuts)
        text = f"{method}'s {_NOUNS[figure]} is {_less(cut)} {other}'s {where}"
        return Finding(cut >= MUCH, cut, f"{text} (needs {MUCH:.0%})")

    return rule


def marginally_less(method: str, other: str) -> Rule:
    def rule(data: Evidence) -> Finding:
        cut = float(1 - data.ratios(method, other, EIP).mean())
        text = f"EIP is {_less(cut)} {other}'s on average (needs 0 to {MARGINAL:.0%})"
        return Finding(0 < cut <= MARGINAL, cut, text)

    return rule


def almost_equal(method: str, other: str, scale: str) -> Rule:
    """Both may be zero, so their difference is set against a third method's EIP."""

    def rule(data: Evidence) -> Finding:
        gaps = np.abs(data.means(method, EIP) - data.means(other, EIP)) / data.means(scale, EIP)
        gap = float(gaps.max())
        text = f"their EIPs differ by at most {gap:.1%} of {scale}'s (allows {MARGINAL:.0%})"
        return Finding(gap <= MARGINAL, gap, text)

    return rule


def trend(figure: str, rising: bool, *methods: str) -> Rule:
    """At every step along x, for each of `methods`, or with none named for all."""

    def rule(data: Evidence) -> Finding:
        names = methods or data.methods
        curves = np.array([data.means(method, figure) for method in names])
        steps, whole = curves[:, 1:] / curves[:, :-1], curves[:, -1] / curves[:, 0]
        wrong = -steps if rising else steps
        method, step = np.unravel_index(wrong.argmax(), wrong.shape)
        worst = float(steps[method, step])
        factors = dict.fromkeys(f"{factor:.2f}" for factor in (whole.min(), whole.max()))
        text = (
            f"{_NOUNS[figure]} changes by a factor of {' to '.join(factors)} "
            f"from {data.at(0)} to {data.x[-1]:g}"
        )
        if worst > 1 if rising else worst < 1:
            return Finding(True, float(whole.min() if rising else whole.max()), text)
        where = f"{names[method]}'s by {worst:.4f} on the step to {data.at(int(step) + 1)}"
        return Finding(False, worst, f"{text}; but {where}")

    return rule


def constant_eip(data: Evidence) -> Finding:
    curves = np.array([data.means(method, EIP) for method in data.methods])
    change = float((np.ptp(curves, axis=1) / curves.max(axis=1)).max())
    return Finding(change <= _ROUNDING, change, f"the largest relative change is {change:.1g}")


def capacity_is_met(data: Evidence) -> Finding:
    """In every single trial."""
    off = max(
        abs(rate - point.scenario.comm.capacity)
        for number, point in enumerate(data.summary.grid.points)
        for method in data.methods
        for mean in [data.summary.mean(number, method, "rate_predicted")]
        for rate in (mean.least, mean.most)
    )
    return Finding(off <= _ROUNDING, off, f"no design is more than {off:.1g} bit/symbol from C")


def eip_falls_with_p(data: Evidence) -> Finding:
    """Zero cannot fall any further, so a step may be level."""
    eips = data.means("cooperative", EIP)
    shares = eips / eips[-1]
    held = bool((shares[:-1] <= shares[1:] + 1e-9).all() and shares[0] < 1)
    text = f"at {data.at(0)} it is {shares[0]:.1%} of that at {data.at(-1)}"
    return Finding(held, float(shares[0]), text if held else f"{text}, but not by every step")


def recovery_fails_at_small_p(data: Evidence) -> Finding:
    """The paper says so of the cooperative method."""
    errors = data.means("cooperative", ERROR)
    usual = errors[data.within((0.4, 0.6))].mean()
    ratio = float(errors[0] / usual)
    text = f"cooperative's error is {errors[0]:.2f} at {data.at(0)} and {usual:.2f} from 0.4 to 0.6"
    return Finding(ratio >= FAILS, ratio, f"{text}: {ratio:.2f} times (needs {FAILS:g})")


def more_samples_do_little(data: Evidence) -> Finding:
    errors = data.means("joint", ERROR)[data.within((0.6, 1))]
    cut = float(1 - errors[1:].min() / errors[0])
    text = f"joint's least error above p = 0.6 is {_less(cut)} that at 0.6 (allows {MUCH:.0%})"
    return Finding(cut < MUCH, cut, text)


def many_targets_defeat_all(data: Evidence) -> Finding:
    least = min(float(data.means(method, ERROR)[-1]) for method in data.methods)
    text = f"the least error at {data.at(-1)} is {least:.2f} (needs over {LARGE_ERROR})"
    return Finding(least > LARGE_ERROR, least, text)


def joint_copes_with_some_targets(data: Evidence) -> Finding:
    point = data.within((1, MODERATE_TARGETS))[-1]
    error = float(data.means("joint", ERROR)[point])
    text = f"joint's error at {data.at(point)} is {error:.3f} (allows {LARGE_ERROR})"
    return Finding(error <= LARGE_ERROR, error, text)


def eip_grows_much_slower(data: Evidence) -> Finding:
    growth = [float(eip[-1] / eip[0]) for eip in (data.means(m, EIP) for m in data.methods)]
    power = float(data.x[-1] / data.x[0])
    text = (
        f"{power:g} times the power gives {min(growth):.1f} to {max(growth):.1f} times the EIP "
        f"(allows {(1 - MUCH) * power:g})"
    )
    return Finding(min(growth) > 1 and max(growth) <= (1 - MUCH) * power, max(growth), text)


def gap_to_joint_widens(data: Evidence) -> Finding:
    others = [data.means(method, EIP) for method in data.methods if method != "joint"]
    gaps = np.min(others, axis=0) - data.means("joint", EIP)
    text = f"joint's lead in EIP goes from {gaps[0]:.2f} to {gaps[-1]:.2f}"
    return Finding(bool((np.diff(gaps) > 0).all()), float(gaps[-1] - gaps[0]), text)


def eip_is_never_zero(data: Evidence) -> Finding:
    """In no single trial."""
    shares = [data.summary.mean(k, "cooperative", "eip_share").least for k in range(len(data.x))]
    point = int(np.argmin(shares))
    text = f"cooperative's EIP is as little as {shares[point]:.1g} of selfish's at {data.at(point)}"
    return Finding(shares[point] > 1e-9, shares[point], text)


def scheme_two_gains_less(one: Evidence, two: Evidence) -> Finding:
    first, second = (
        float(1 - data.ratios("cooperative", "noncooperative", EIP)[data.within((0, 0.5))].mean())
        for data in (one, two)
    )
    text = (
        f"for p up to 0.5, cooperative's EIP is {second:.1%} below noncooperative's, "
        f"against {first:.1%} in Scheme I"
    )
    return Finding(second < first, first - second, text)


def _less(cut: float) -> str:
    return f"{abs(cut):.1%} {'below' if cut >= 0 else 'above'}"
