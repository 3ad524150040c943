"""A sweep's plots and its report.html."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from hil._reports import style, wording
from hil._reports.page import Page
from hil._reports.sweep_figures import MOST_ROWS, rows_of, sweep_figure
from hil._scenario.printing import to_toml
from hil._studies import digest
from hil._studies.summary import Summary

REPORT = "report.html"
BANDS = (
    "Markers are means over the trials that gave a result. Bands and bars are 95% confidence "
    "intervals of those means. The methods at a point share their draws, so the differences "
    "between them are surer than the bands suggest."
)
_MOST_TABLE_ROWS = 600
_PLOTS = {
    "eip": (
        ("eip_predicted", "eip_measured"),
        "Interference at the radar",
        "Predicted and measured EIP. A measurement on the floor is only an upper bound.",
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
        f"In all: {digest.tally(summary)}. results.csv has every one."
    )
    page.warnings(warnings)
    for name, (figures, heading, caption) in _PLOTS.items():
        page.heading(heading)
        png = style.save(sweep_figure(summary, figures), folder / name)
        page.figure(png, f"{caption} ({name}.png, {name}.pdf)")
    page.note(BANDS)
    if (rows := len(rows_of(grid))) > MOST_ROWS:
        page.note(f"The figures show the first {MOST_ROWS} of {rows} combinations of values.")

    page.heading("Means")
    table = list(itertools.islice(digest.rows(summary), _MOST_TABLE_ROWS + 1))
    page.table(digest.header(summary), table[:_MOST_TABLE_ROWS], len(grid.keys) + 1)
    page.note(
        "EIP is the link's power in the samples that the radar keeps, summed over a block. The "
        "rate is the measured one, in bits per symbol. The last two columns are the relative "
        "recovery errors of the scenario's fusion method and of the paper's nuclear norm."
        + (f" These are the first {_MOST_TABLE_ROWS} rows." * (len(table) > _MOST_TABLE_ROWS))
    )

    page.heading("Settings")
    varied = [(key, ", ".join(map(str, grid.values(k)))) for k, key in enumerate(grid.keys)]
    page.table((), [*varied, ("Methods", ", ".join(grid.methods))], text_columns=2)
    page.settings(to_toml(grid.points[0].scenario), "Every setting of the first point")
    page.write(folder / REPORT)
