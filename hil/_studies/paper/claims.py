"""What the paper's text says of its figures, in our words, each with the rule that checks it."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from hil._studies.paper import rules
from hil._studies.paper.evidence import EIP, ERROR, POWER, Evidence
from hil._studies.paper.inference import Effect, Word
from hil._studies.paper.rules import less, order, trend

SELFISH, NONCOOPERATIVE, PARTIAL = "selfish", "noncooperative", "partial"
COOPERATIVE, JOINT = "cooperative", "joint"


@dataclass(frozen=True)
class Claim:
    """A claim of the paper, listed under the last of `figures`, whose evidence `rule` takes."""

    figures: tuple[str, ...]
    text: str
    rule: Callable[..., Effect]


@dataclass(frozen=True)
class Verdict:
    """A claim in verdicts.json. It `held` if it is supported. The rest is as in `Effect`."""

    figure: str
    claim: str
    held: bool
    number: float | None
    evidence: str
    verdict: Word
    low: float | None
    high: float | None
    trials: int


def _claim(figure: str, text: str, rule: rules.Rule) -> Claim:
    return Claim((figure,), text, rule)


def _both(figure: str, text: str, rule: Callable[[str], rules.Rule]) -> Iterator[Claim]:
    """Two claims, for where the paper says one thing of both EIP and recovery."""
    yield _claim(figure, text.format("EIP"), rule(EIP))
    yield _claim(figure, text.format("recovery error"), rule(ERROR))


def _sampling_one(figure: str) -> Iterator[Claim]:
    yield _claim(figure, "Cooperative's EIP falls as p falls", rules.eip_falls_with_p)
    yield _claim(figure, "Recovery fails if p is too small", rules.recovery_fails_at_small_p)
    yield _claim(figure, "Above p = 0.6 recovery improves little", rules.more_samples_do_little)
    yield _claim(
        figure,
        "Joint's EIP is at least 20% below selfish's for p from 0.4 to 0.6",
        less(EIP, [JOINT], [SELFISH], (0.4, 0.6), always=True, bound=0.8),
    )
    yield _claim(figure, "The capacity constraint holds with equality", rules.capacity_is_met)


def _targets(figure: str) -> Iterator[Claim]:
    yield _claim(figure, "EIP does not depend on the number of targets", rules.constant_eip)
    yield _claim(
        figure, "Joint works with a moderate number of targets", rules.joint_copes_with_some_targets
    )


def _stronger_g1(figure: str) -> Iterator[Claim]:
    yield _claim(figure, "A stronger G1 raises the link's power", trend(POWER, True))
    yield from _both(figure, "A stronger G1 raises the {}", lambda f: trend(f, True))


def _scheme_one() -> Iterator[Claim]:
    figure = "sampling-1a"
    yield from _both(
        figure,
        "Cooperative beats noncooperative in {}",
        lambda f: order(f, COOPERATIVE, NONCOOPERATIVE),
    )
    yield _claim(
        figure,
        "Cooperation lowers EIP significantly for p below 0.6",
        less(EIP, [COOPERATIVE], [NONCOOPERATIVE], (0, 0.59), always=True),
    )
    yield _claim(
        figure,
        "Cooperative is almost the same as joint",
        rules.joint_is_like_cooperative,
    )
    yield from _sampling_one(figure)

    marginal = order(EIP, COOPERATIVE, NONCOOPERATIVE)
    figure = "sampling-1b"
    yield _claim(figure, "Cooperative beats noncooperative only marginally", marginal)
    others = [SELFISH, NONCOOPERATIVE, COOPERATIVE]
    yield from _both(figure, "Joint has the least {}", lambda f: less(f, [JOINT], others))
    yield from _sampling_one(figure)

    figure = "capacity-1a"
    yield from _both(
        figure,
        "Selfish's and noncooperative's {} rises with C",
        lambda f: trend(f, True, SELFISH, NONCOOPERATIVE),
    )
    yield from _both(
        figure,
        "Cooperative and joint have a significantly smaller {} at every C",
        lambda f: less(f, [COOPERATIVE, JOINT], [SELFISH, NONCOOPERATIVE], always=True),
    )

    figure = "capacity-1b"
    yield _claim(figure, "Cooperative beats noncooperative only marginally", marginal)
    yield from _both(figure, "Joint lowers the {} further", lambda f: order(f, JOINT, COOPERATIVE))

    figure = "targets-1b"
    yield from _targets(figure)
    yield _claim(figure, "Recovery error rises with the number of targets", trend(ERROR, True))
    yield _claim(figure, "With many targets every error is large", rules.many_targets_defeat_all)

    ranking = "Joint is best in {}, then cooperative, then noncooperative"
    figure = "power-1b"
    yield from _both(figure, ranking, lambda f: order(f, JOINT, COOPERATIVE, NONCOOPERATIVE))
    yield _claim(
        figure, "EIP rises much more slowly than radar power", rules.eip_grows_slower_than_power
    )
    yield _claim(figure, "More radar power lowers the recovery error", trend(ERROR, False))

    figure = "g1-1b"
    yield from _stronger_g1(figure)
    yield from _both(figure, ranking, lambda f: order(f, JOINT, COOPERATIVE, NONCOOPERATIVE))


def _scheme_two() -> Iterator[Claim]:
    sharing = [NONCOOPERATIVE, PARTIAL, COOPERATIVE, JOINT]
    others = [SELFISH, *sharing[:-1]]
    figure = "sampling-2a"
    yield _claim(
        figure,
        "All four sharing methods have significantly less EIP than selfish",
        less(EIP, sharing, [SELFISH]),
    )
    yield _claim(
        figure,
        "In EIP, cooperative and joint beat partial, which beats noncooperative",
        rules.beat(EIP, [(COOPERATIVE, PARTIAL), (JOINT, PARTIAL), (PARTIAL, NONCOOPERATIVE)]),
    )
    yield Claim(
        ("sampling-1a", figure),
        "At small p cooperation gains less than in Scheme I",
        rules.scheme_two_gains_less,
    )
    yield _claim(figure, "The link cannot reach zero EIP, even at small p", rules.eip_is_never_zero)

    yield from _both(
        "sampling-2b",
        "Joint has a much smaller {} than the other four",
        lambda f: less(f, [JOINT], others),
    )
    for figure in ("capacity-2a", "capacity-2b"):
        yield _claim(figure, "Selfish has the most EIP", less(EIP, sharing, [SELFISH]))
        yield from _both(
            figure,
            "Joint always has a considerably smaller {} than partial and noncooperative",
            lambda f: less(f, [JOINT], [PARTIAL, NONCOOPERATIVE], always=True),
        )
    yield from _targets("targets-2b")

    greatly = "Joint greatly outperforms the other sharing methods in {}"
    yield from _both("power-2b", greatly, lambda f: less(f, [JOINT], sharing[:-1]))
    yield _claim(
        "power-2b", "Joint's lead grows with radar power", rules.lead_of_joint_grows(sharing[:-1])
    )
    yield from _stronger_g1("g1-2b")
    yield from _both("g1-2b", greatly, lambda f: less(f, [JOINT], sharing[:-1]))


CLAIMS = (*_scheme_one(), *_scheme_two())


def judge(evidence: Mapping[str, Evidence]) -> list[Verdict]:
    """Every claim whose figures are at hand."""
    verdicts = []
    for claim in CLAIMS:
        if not all(name in evidence for name in claim.figures):
            continue
        data = [evidence[name] for name in claim.figures]
        found = Effect("undecided", "no trial gave a result at every point")
        if all(len(each.trials) for each in data):
            found = claim.rule(*data)
        verdicts.append(
            Verdict(
                figure=claim.figures[-1],
                claim=claim.text,
                held=found.word == "supported",
                number=_finite(found.number),
                evidence=found.text,
                verdict=found.word,
                low=_finite(found.low),
                high=_finite(found.high),
                trials=found.trials,
            )
        )
    return verdicts


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
