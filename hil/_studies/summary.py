"""Means over the trials, gathered in one pass and in constant memory."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from scipy.special import ndtri, stdtrit

from hil._results import missed_targets
from hil._studies.grid import Grid
from hil._studies.trial import Trial

STATUSES = ("ok", "infeasible", "failed")
FIGURES = (
    "eip_all_pulses",
    "eip_all_pulses_floor",
    "share_of_pulses_set_aside",
    "eip_predicted",
    "eip_measured",
    "eip_floor",
    "rate_predicted",
    "rate_measured",
    "power",
    "recovery_error",
    "recovery_error_nuclear",
    "inr_db",
    "inr_floor_db",
    "inr_lock_db",
    "inr_worst_db",
    "share_over_limit",
    "sensitivity_loss_db",
    "share_detected",
    "false_targets",
    "angle_rmse_deg",
    "recovery_error_least_squares",
    "goodput_bits_s",
    "share_of_words_in_error",
)
FLOORS = {
    "inr_db": "inr_floor_db",
    "eip_all_pulses": "eip_all_pulses_floor",
    "eip_measured": "eip_floor",
}
"""The figures that are only an upper bound when they equal another."""
OF_THE_TARGETS = (
    "recovery_error",
    "recovery_error_nuclear",
    "recovery_error_least_squares",
    "angle_rmse_deg",
)
"""The figures that say nothing of a target which was missed."""
_MOST_REMARKS = 20
_NUMBERS = re.compile(r"[-+]?\b\d[\d.]*(e[-+]?\d+)?(, \d+)*")


@dataclass(slots=True)
class Mean:
    """One figure's mean over trials, with Welford's running sum of squares.

    `marked` counts the trials in which one of `FLOORS` was at its floor or, for one
    `OF_THE_TARGETS`, in which those were missed.
    """

    count: int = 0
    marked: int = 0
    value: float = math.nan
    least: float = math.inf
    most: float = -math.inf
    _squares: float = 0.0

    def add(self, sample: float) -> None:
        before = self.value if self.count else sample
        self.count += 1
        self.value = before + (sample - before) / self.count
        self._squares += (sample - before) * (sample - self.value)
        self.least, self.most = min(self.least, sample), max(self.most, sample)

    def interval(self, positive: bool = True) -> tuple[float, float]:
        """Student's 95% confidence interval. NaN with fewer than two samples.

        For a quantity that is never negative it is that of the mean's logarithm, by the delta
        method. That stays above zero, and leans upwards as skewed samples call for.
        """
        if self.count < 2:
            return math.nan, math.nan
        error = math.sqrt(max(self._squares, 0) / (self.count - 1) / self.count)
        half = float(stdtrit(self.count - 1, 0.975)) * error
        if not positive or self.least < 0 or self.value <= 0:
            return self.value - half, self.value + half
        factor = math.exp(half / self.value)
        return self.value / factor, self.value * factor

    def band(self, figure: str) -> tuple[float, float]:
        """The interval that suits a figure: Wilson's if targets were found all or not at all."""
        low, high = self.interval(positive=not figure.endswith("_db"))
        spread = self.value * (1 - self.value)
        all_or_none = math.isclose(self._squares, self.count * spread, abs_tol=1e-12)
        if figure != "share_detected" or self.count < 2 or not all_or_none:
            return low, min(high, 1.0) if figure.startswith("share_") else high
        pull = float(ndtri(0.975)) ** 2 / self.count
        middle, half = self.value + pull / 2, math.sqrt(pull * spread + pull**2 / 4)
        return (middle - half) / (1 + pull), (middle + half) / (1 + pull)


class Summary:
    """Each method's means at each point, over the trials in which it gave a result.

    `counts` has each point's trials by their status, and `by_method` each method's. `stood_in`
    counts those in which `eip_measured` stands in for `eip_all_pulses`, and `older` those that
    were stored before sensitivity and detection were measured.
    """

    def __init__(self, grid: Grid, trials: Iterable[Trial]) -> None:
        self.grid = grid
        self.counts: list[Counter[str]] = [Counter() for _ in grid.points]
        self._means: dict[tuple[int, str, str], Mean] = defaultdict(Mean)
        self.by_method: dict[tuple[int, str], Counter[str]] = defaultdict(Counter)
        self.stood_in = self.older = 0
        self._remarks: dict[str, tuple[str, int]] = {}
        for trial in trials:
            self._add(trial)

    def mean(self, point: int, method: str, figure: str) -> Mean:
        """The mean of one of `FIGURES`, or of a figure that `_against_selfish` names."""
        return self._means.get((point, method, figure)) or Mean()

    def has(self, figure: str) -> bool:
        """Whether any trial gave this figure."""
        return any(mean.count for key, mean in self._means.items() if key[2] == figure)

    def methods_with(self, status: str) -> list[str]:
        """The methods that had this status in any trial."""
        found = {method for (_, method), counts in self.by_method.items() if counts[status]}
        return [method for method in self.grid.methods if method in found]

    def count(self, status: str) -> int:
        return sum(counts[status] for counts in self.counts)

    def warnings(self) -> list[str]:
        """The trials' warnings. Those that differ only in their numbers are told once."""
        total = sum(counts.total() for counts in self.counts)
        return [f"In {count} of {total} trials: {text}" for text, count in self._remarks.values()]

    def _add(self, trial: Trial) -> None:
        self.counts[trial.point][trial.status] += 1
        for method in self.grid.points[trial.point].methods:
            self.by_method[trial.point, method][trial.outcome(method)[0]] += 1
        self.older += any("sensitivity_loss_db" not in row for row in trial.methods.values())
        self.stood_in += any(row.get("eip_all_pulses") is None for row in trial.methods.values())
        rows = {method: _over_all_pulses(row) for method, row in trial.methods.items()}
        for method, row in rows.items():
            samples = {figure: row.get(figure) for figure in FIGURES}
            samples |= _against_selfish(row, rows.get("selfish", {}))
            for figure, sample in samples.items():
                if isinstance(sample, int | float):
                    self._means[trial.point, method, figure].add(sample)
            for figure in _marked(row):
                self._means[trial.point, method, figure].marked += 1
        failed = [method for method, loss in trial.lost.items() if loss.status == "failed"]
        whose = ", ".join(failed) if failed and trial.methods else "The trial"
        failure = [f"{whose} failed: {trial.reason}"] if trial.status == "failed" else []
        remarks = {_NUMBERS.sub("#", text): text for text in [*failure, *trial.warnings]}
        for kind, text in remarks.items():
            room = _MOST_REMARKS * (2 if failure else 1)
            if kind in self._remarks or len(self._remarks) < room:
                first, count = self._remarks.get(kind, (text, 0))
                self._remarks[kind] = first, count + 1


def at_floor(row: Mapping[str, Any], figure: str) -> bool | None:
    """Whether one of `FLOORS` is only an upper bound. None if the row lacks it."""
    value, floor = row.get(figure), row.get(FLOORS[figure])
    return None if value is None or floor is None else bool(value <= floor)


def _marked(row: Mapping[str, Any]) -> Iterator[str]:
    yield from (figure for figure in FLOORS if at_floor(row, figure))
    if missed_targets(row):
        scored = row.get("share_detected") is not None
        yield from (figure for figure in OF_THE_TARGETS if scored or row.get(figure) is not None)


def _over_all_pulses(row: dict[str, Any]) -> dict[str, Any]:
    """A row with that figure. Where a stored trial lacks it, that of the used blocks stands in."""
    if row.get("eip_all_pulses") is not None:
        return row
    stand_in = {"eip_all_pulses": "eip_measured", "eip_all_pulses_floor": "eip_floor"}
    return row | {name: row.get(other) for name, other in stand_in.items()}


def _against_selfish(row: dict[str, Any], selfish: dict[str, Any]) -> Iterator[tuple[str, float]]:
    """Ratios within one trial, from which most of the luck of the draw cancels."""
    for figure, own, baseline in (
        ("eip_share", "eip_predicted", "eip_predicted"),
        ("suppression_all_pulses_db", "eip_all_pulses", "eip_all_pulses"),
        ("suppression_db", "eip_measured", "eip_measured"),
        ("suppression_predicted_db", "eip_predicted", "eip_predicted"),
        ("suppression_limit_db", "eip_floor", "eip_measured"),
    ):
        value, reference = row.get(own), selfish.get(baseline)
        if not (isinstance(value, float) and isinstance(reference, float) and reference > 0):
            continue
        if not figure.endswith("_db"):
            yield figure, value / reference
        elif value > 0:
            yield figure, 10 * (math.log10(reference) - math.log10(value))


def points_document(summary: Summary, figures: Sequence[str] = FIGURES) -> list[dict[str, Any]]:
    grid = summary.grid
    return [
        {
            "values": dict(zip(grid.keys, point.labels, strict=True)),
            **{status: summary.counts[number][status] for status in STATUSES},
            "methods": {
                method: {
                    name: _estimate(summary.mean(number, method, name), name) for name in figures
                }
                for method in point.methods
            },
        }
        for number, point in enumerate(grid.points)
    ]


def _estimate(mean: Mean, figure: str) -> dict[str, float | None]:
    numbers = dict(zip(("mean", "low", "high"), (mean.value, *mean.band(figure)), strict=True))
    numbers["trials"] = mean.count
    if figure in FLOORS or figure in OF_THE_TARGETS:
        numbers["at_floor" if figure in FLOORS else "missed"] = mean.marked
    return {name: number if math.isfinite(number) else None for name, number in numbers.items()}
