"""A sweep's means as a table for people and as a document for programs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from hil._reports import wording
from hil._studies.summary import FIGURES, Mean, Summary

STATUSES = ("ok", "infeasible", "failed")
ZERO = 1e-12
"""Of the measurement's floor. A predicted EIP below this is zero but for rounding."""
_COLUMNS = {
    "eip_predicted": "EIP predicted",
    "eip_measured": "EIP measured",
    "rate_measured": "rate",
    "recovery_error": "error",
    "recovery_error_nuclear": "nuclear",
}


def header(summary: Summary) -> list[str]:
    return [*summary.grid.keys, "method", "ok", *_COLUMNS.values()]


def rows(summary: Summary) -> Iterator[list[str]]:
    for number, point in enumerate(summary.grid.points):
        counts = summary.counts[number]
        for method in point.methods:
            means = {figure: summary.mean(number, method, figure).value for figure in _COLUMNS}
            if means["eip_predicted"] <= ZERO * summary.mean(number, method, "eip_floor").value:
                means["eip_predicted"] = 0.0
            ok = f"{counts['ok']}/{counts.total()}"
            yield [*map(str, point.labels), method, ok, *map(wording.number, means.values())]


def aligned(table: Sequence[Sequence[str]], text_columns: int) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(
            text.ljust(width) if k < text_columns else text.rjust(width)
            for k, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()


def tally(summary: Summary) -> str:
    return ", ".join(f"{summary.count(status)} {status}" for status in STATUSES)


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
    numbers = (mean.value, *mean.interval(positive=not figure.endswith("_db")))
    pairs = zip(("mean", "low", "high"), numbers, strict=True)
    return {name: number if math.isfinite(number) else None for name, number in pairs}
