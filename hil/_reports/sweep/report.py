"""A sweep's plots and its report.html."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from hil._reports.drawing import style
from hil._reports.drawing.page import Page
from hil._reports.sweep.figures import MOST_ROWS, rows_of, sweep_figure
from hil._reports.text import inr, wording
from hil._scenario.printing import to_toml
from hil._studies.summary import STATUSES, Summary

REPORT = "report.html"
BANDS = (
    "Markers are means over the trials that gave a result. Bands and bars are 95% confidence "
    "intervals of those means. The methods at a point share their draws, so the differences "
    "between them are surer than the bands suggest."
)
ZERO = 1e-12
"""Of the measurement's floor. A predicted EIP below this is zero but for rounding."""
_COLUMNS = {
    "eip_all_pulses": "EIP all pulses",
    "eip_predicted": "EIP predicted",
    "eip_measured": "EIP measured",
    "power": "power",
    "rate_measured": "rate",
    "recovery_error": "error",
    "recovery_error_nuclear": "nuclear",
}
_MOST_TABLE_ROWS = 600
_PLOTS = {
    "inr": (
        ("inr_db", "power"),
        "Interference over the radar's noise",
        "I/N against its customary limit, as the mean of the trials' decibels, and the power that "
        "the design spent. A measurement on the floor is only an upper bound.",
    ),
    "eip": (
        ("eip_all_pulses", "eip_predicted"),
        "Interference at the radar",
        "EIP as measured over all pulses, and as predicted. A measurement on the floor is only an "
        "upper bound.",
    ),
    "aligned": (
        ("eip_measured", "eip_predicted"),
        "Interference in the aligned blocks",
        "EIP over the few blocks that the vernier lined up with the radar's, and as predicted.",
    ),
    "link": (
        ("rate_measured", "power"),
        "The link",
        "The rate that the link's receiver measured, and the power that the design spent.",
    ),
    "recovery": (
        ("recovery_error_nuclear", "recovery_error"),
        "Recovery at the fusion center",
        "The relative error of the completed matrix.",
    ),
}


def write_sweep_report(folder: Path, summary: Summary, warnings: Sequence[str]) -> None:
    """Write report.html, and each of its figures as a PNG and a PDF file."""
    grid = summary.grid
    page = Page(f"Sweep of {', '.join(grid.keys)}" if grid.keys else "Trials of one scenario")
    backends = dict.fromkeys(point.scenario.radio.backend for point in grid.points)
    page.notice(" ".join(map(wording.origin, backends)))
    page.paragraph(
        f"Points: {len(grid.points)}. Trials at each: {summary.counts[0].total()}. "
        f"In all: {tally(summary)}. results.csv has every one."
    )
    page.warnings(warnings)
    for name, (figures, heading, caption) in _PLOTS.items():
        if (name == "aligned" and not grid.has_vernier) or (
            name == "inr" and not _has_inr(summary)
        ):
            continue
        page.heading(heading)
        png = style.save(sweep_figure(summary, figures), folder / name)
        page.figure(png, f"{caption} ({name}.png, {name}.pdf)")
    page.note(BANDS)
    if (count := len(rows_of(grid))) > MOST_ROWS:
        page.note(f"The figures show the first {MOST_ROWS} of {count} combinations of values.")

    page.heading("Means")
    completion = grid.own.fusion.name if grid.own.fusion else "the scenario's fusion method"
    table = list(itertools.islice(rows(summary), _MOST_TABLE_ROWS + 1))
    page.table(header(summary), table[:_MOST_TABLE_ROWS], len(grid.keys) + 1)
    page.note(
        f"{inr.key(point.scenario.inr_limit_db for point in grid.points)} "
        "EIP is the link's power in the samples that the radar keeps, summed over a block. The "
        "first is over every pulse with the link on the air, and the third over the blocks that "
        "were lined up with the radar's. The power is the link's in a block. The rate is the "
        "measured one, in bits per symbol. The last two columns are the relative recovery errors "
        f"of {completion} and of the paper's nuclear norm."
        + (f" These are the first {_MOST_TABLE_ROWS} rows." * (len(table) > _MOST_TABLE_ROWS))
    )

    page.heading("Settings")
    varied = [(key, ", ".join(map(str, grid.values(k)))) for k, key in enumerate(grid.keys)]
    code = [(f.name, f"{f.code.origin}, SHA-256 {f.code.sha256}") for f in grid.own.functions()]
    page.table((), [*varied, ("Methods", ", ".join(grid.methods)), *code], text_columns=2)
    page.settings(to_toml(grid.points[0].scenario), "Every setting of the first point")
    page.write(folder / REPORT)


def header(summary: Summary) -> list[str]:
    return [*summary.grid.keys, "method", "ok", "I/N dB", *_COLUMNS.values()]


def rows(summary: Summary) -> Iterator[list[str]]:
    for number, point in enumerate(summary.grid.points):
        counts = summary.counts[number]
        for method in point.methods:
            means = {figure: summary.mean(number, method, figure).value for figure in _COLUMNS}
            if means["eip_predicted"] <= ZERO * summary.mean(number, method, "eip_floor").value:
                means["eip_predicted"] = 0.0
            ok = f"{counts['ok']}/{counts.total()}"
            noise = wording.marked_inr(
                summary.mean(number, method, "inr_db").value, point.scenario.inr_limit_db
            )
            yield [*map(str, point.labels), method, ok, noise, *map(wording.number, means.values())]


def _has_inr(summary: Summary) -> bool:
    points = enumerate(summary.grid.points)
    return any(summary.mean(k, m, "inr_db").count for k, point in points for m in point.methods)


def aligned(table: Sequence[Sequence[str]], text_columns: int) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(
            text.ljust(width) if k < text_columns else text.rjust(width)
            for k, (text, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()


def tally(summary: Summary) -> str:
    return ", ".join(f"{summary.count(status)} {status}" for status in STATUSES)
