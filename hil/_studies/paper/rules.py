"""The paper's words as comparisons between a figure's trials.

A rule tests the direction of a claim and reports its size. It puts no number to words such as
"much" or "marginally".
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hil._studies.paper.evidence import EIP, ERROR, EVERYWHERE, POWER, RATE, Evidence, Span
from hil._studies.paper.inference import ROUNDING, Comparison, Effect, decide, size_only
from hil._types import Real

_NOUNS = {EIP: "EIP", ERROR: "error", POWER: "power"}
_BEST_RATES = (0.4, 0.6)
"""The range of p that the paper recommends."""
_SMALL_RATES = (0, 0.5)
_MODERATE_TARGETS = (1, 3)

Rule = Callable[[Evidence], Effect]


def beat(
    quantity: str,
    pairs: Iterable[tuple[str, str]],
    span: Span = EVERYWHERE,
    always: bool = False,
    bound: float = 1.0,
) -> Rule:
    """The rule that in each pair the first is below `bound` times the second.

    That is over the points together, with no point clearly the other way, or `always` at each one.
    """
    listed = list(pairs)

    def comparisons(data: Evidence) -> Iterator[Comparison]:
        for pair in listed:
            text = f"{pair[0]}'s {_NOUNS[quantity]} is {{}} of {pair[1]}'s"
            if not always:
                top, bottom = (data.pooled(method, quantity, span) for method in pair)
                yield Comparison(f"{text} over all points", top, bottom, bound=bound)
            for k in data.within(span):
                top, bottom = (data.table(method, quantity)[:, k] for method in pair)
                yield Comparison(f"{text} at {data.at(k)}", top, bottom, bound=bound, needed=always)

    return lambda data: decide(list(comparisons(data)))


def order(quantity: str, *methods: str) -> Rule:
    """Each method beats the next."""
    return beat(quantity, itertools.pairwise(methods))


def less(
    quantity: str,
    methods: Sequence[str],
    others: Sequence[str],
    span: Span = EVERYWHERE,
    always: bool = False,
    bound: float = 1.0,
) -> Rule:
    """Each of `methods` beats each of `others`."""
    return beat(quantity, itertools.product(methods, others), span, always, bound)


def trend(quantity: str, rising: bool, *methods: str) -> Rule:
    """For each of `methods`, or with none named for all."""
    return lambda data: decide(list(_trends(data, quantity, rising, methods or data.methods)))


def _trends(
    data: Evidence, quantity: str, rising: bool, methods: Sequence[str]
) -> Iterator[Comparison]:
    """Comparisons from the first point to the last, with no step clearly the other way."""
    last = len(data.x) - 1
    for method in methods:
        for start, end in dict.fromkeys([(0, last), *itertools.pairwise(range(last + 1))]):
            change = _change(data, method, quantity, start, end)
            yield Comparison(*change, above=rising, needed=(start, end) == (0, last))


def _change(
    data: Evidence, method: str, quantity: str, start: int, end: int
) -> tuple[str, Real, Real]:
    table = data.table(method, quantity)
    text = f"{method}'s {_NOUNS[quantity]} at {data.at(end)} is {{}} of that at {data.x[start]:g}"
    return text, table[:, end], table[:, start]


def eip_falls_with_p(data: Evidence) -> Effect:
    """Read from p = 1 downwards, since the EIP may end at zero."""
    last = len(data.x) - 1
    steps = [(k + 1, k) for k in range(last)]
    return decide(
        [
            Comparison(*_change(data, "cooperative", EIP, *step), needed=step == (last, 0))
            for step in dict.fromkeys([(last, 0), *steps])
        ]
    )


def recovery_fails_at_small_p(data: Evidence) -> Effect:
    """Whether it does for the cooperative method, as the paper says."""
    text = f"cooperative's error at {data.at(0)} is {{}} of that from 0.4 to 0.6"
    usual = data.pooled("cooperative", ERROR, _BEST_RATES)
    return decide([Comparison(text, data.table("cooperative", ERROR)[:, 0], usual, above=True)])


def eip_grows_slower_than_power(data: Evidence) -> Effect:
    power = data.x[-1] / data.x[0]
    changes = (_change(data, method, EIP, 0, -1) for method in data.methods)
    slower = [Comparison(*change, bound=power) for change in changes]
    return decide([*_trends(data, EIP, True, data.methods), *slower])


def lead_of_joint_grows(others: Sequence[str]) -> Rule:
    def comparisons(data: Evidence) -> Iterator[Comparison]:
        for other in others:
            lead = data.table(other, EIP) - data.table("joint", EIP)
            text = f"its lead in EIP over {other} at {data.at(-1)} is {{}} of that at {data.x[0]:g}"
            yield Comparison(text, lead[:, -1], lead[:, 0], above=True)

    return lambda data: decide(list(comparisons(data)))


def scheme_two_gains_less(one: Evidence, two: Evidence) -> Effect:
    """Whether it does. A gain is the share of noncooperative's EIP that cooperative removes."""
    both = np.intersect1d(one.trials, two.trials)
    if not len(both):
        return Effect("undecided", "no trial gave a result in both schemes")

    def gains(data: Evidence) -> Real:
        left, whole = (data.pooled(m, EIP, _SMALL_RATES) for m in ("cooperative", "noncooperative"))
        shares = np.divide(left, whole, out=np.ones_like(left), where=whole > 0)
        return 1 - shares[np.isin(data.trials, both)]

    text = (
        "for p up to 0.5, the share of noncooperative's EIP that cooperative removes is {} of that "
        "in Scheme I"
    )
    return decide([Comparison(text, gains(two), gains(one))])


def joint_is_like_cooperative(data: Evidence) -> Effect:
    top, bottom = (data.pooled(method, EIP) for method in ("joint", "cooperative"))
    return size_only(
        [Comparison("joint's EIP is {} of cooperative's over all points", top, bottom)]
    )


def more_samples_do_little(data: Evidence) -> Effect:
    start = data.within(_BEST_RATES)[-1]
    return size_only([Comparison(*_change(data, "joint", ERROR, start, -1))])


def many_targets_defeat_all(data: Evidence) -> Effect:
    text = "the least error, {}'s, is {{}} at " + data.at(-1)
    return size_only([_error(text.format(m), data, m, -1) for m in data.methods])


def joint_copes_with_some_targets(data: Evidence) -> Effect:
    point = data.within(_MODERATE_TARGETS)[-1]
    return size_only([_error(f"joint's error is {{}} at {data.at(point)}", data, "joint", point)])


def _error(text: str, data: Evidence, method: str, point: int) -> Comparison:
    errors = data.table(method, ERROR)[:, point]
    return Comparison(text, errors, np.ones_like(errors), above=True)


def constant_eip(data: Evidence) -> Effect:
    eips = np.array([data.table(method, EIP) for method in data.methods])
    change = float((np.ptp(eips, axis=2) / data.pooled("selfish", EIP)).max())
    text = f"its largest change in any trial is {change:.1g} of selfish's"
    return _in_every_trial(data, change <= ROUNDING, change, text)


def capacity_is_met(data: Evidence) -> Effect:
    asked = [point.scenario.comm.capacity for point in data.grid.points]
    off = float(max(np.abs(data.table(method, RATE) - asked).max() for method in data.methods))
    text = f"no design is more than {off:.1g} bit/symbol from C"
    return _in_every_trial(data, off <= ROUNDING, off, text)


def eip_is_never_zero(data: Evidence) -> Effect:
    zeros = (data.table("cooperative", EIP) == 0).sum(axis=0)
    point, trials = int(zeros.argmax()), len(data.trials)
    share = float(zeros[point] / trials)
    where = data.at(point) if share else "any point"
    text = f"cooperative leaves none in {zeros[point]} of {trials} trials ({share:.2f}) at {where}"
    return _in_every_trial(data, not share, share, text)


def _in_every_trial(data: Evidence, true: bool, number: float, text: str) -> Effect:
    """The verdict on a claim about every draw, which one trial against it contradicts."""
    return Effect("supported" if true else "contradicted", text, number, trials=len(data.trials))
