"""A sweep's plots and its report.html."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from hil._reports.drawing import style
from hil._reports.drawing.page import Page
from hil._reports.sweep.figures import FALSE_ALARM, MOST_ROWS, roc_figure, rows_of, sweep_figure
from hil._reports.text import wording
from hil._reports.text.means import Means, tally
from hil._scenario.printing import to_toml
from hil._scenario.schema import Scenario
from hil._studies.summary import Summary

REPORT = "report.html"
BANDS = (
    "Markers are means over the trials that gave a result. Bands and bars are 95% confidence "
    "intervals of those means. The methods at a point share their draws, so the differences "
    "between them are surer than the bands suggest."
)
_MOST_TABLE_ROWS = 600
_ONLY_IF_MEASURED = ("inr", "limit", "detection", "angles", "file")
_PLOTS = {
    "inr": (
        ("inr_db", "sensitivity_loss_db"),
        "Interference over the radar's noise",
        f"I/N against its limit, and what it costs the radar. {wording.SENSITIVITY} Both are "
        "means of the trials' decibels.",
    ),
    "limit": (
        ("inr_worst_db", "share_over_limit"),
        "The limit",
        "I/N in each burst's worst window of 0.25 s, and the share of windows above the limit.",
    ),
    "detection": (
        ("share_detected", "false_targets"),
        "Detection",
        "The share of the true targets, or of a mover's time, that the radar found, and the "
        "other targets that it reported.",
    ),
    "angles": (
        ("angle_rmse_deg", "share_detected"),
        "Angles",
        "The error in the angles of the targets that were found, and their share.",
    ),
    "eip": (
        ("eip_all_pulses", "eip_predicted"),
        "Interference at the radar",
        "EIP as measured over all pulses, and as predicted.",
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
    "file": (
        ("goodput_bits_s", "share_of_words_in_error"),
        "The file",
        "The file's bits over the air time until it had arrived, and the code's words that did "
        "not decode at once.",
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
    for name, heading, figure, caption in _figures(summary):
        page.heading(heading)
        page.figure(style.save(figure, folder / name), f"{caption} ({name}.png, {name}.pdf)")
    page.note(BANDS)
    if all(_fixed_channels(point.scenario) for point in grid.points):
        page.note("All trials begin on the same channels, so the bands have none of their spread.")
    if (count := len(rows_of(grid))) > MOST_ROWS:
        page.note(f"The figures show the first {MOST_ROWS} of {count} combinations of values.")

    page.heading("Means")
    completion = grid.own.fusion.name if grid.own.fusion else "the scenario's fusion method"
    means = Means(summary, _MOST_TABLE_ROWS)
    page.grouped_tables(means.labels, means.groups)
    page.note(
        f"{' '.join(means.key())} "
        "EIP is the link's power in the samples that the radar keeps, summed over a block: over "
        "all pulses with the link on the air, or over the selected ones that lined up with the "
        "radar's. The power is the link's in a block. The recovery errors are relative errors of "
        f"{completion} and of the paper's nuclear norm."
    )

    page.heading("Settings")
    varied = [(key, ", ".join(map(str, grid.values(k)))) for k, key in enumerate(grid.keys)]
    code = [(f.name, f"{f.code.origin}, SHA-256 {f.code.sha256}") for f in grid.own.functions()]
    page.table((), [*varied, ("Methods", ", ".join(grid.methods)), *code], text_columns=2)
    page.settings(to_toml(grid.points[0].scenario), "Every setting of the first point")
    page.write(folder / REPORT)


def _figures(summary: Summary) -> Iterator[tuple[str, str, Figure, str]]:
    """The name, heading, figure and caption of each plot that these trials call for."""
    grid = summary.grid
    if FALSE_ALARM in grid.keys and summary.has("share_detected"):
        caption = (
            "Detection against the false-alarm probability that was set, and against the false "
            "targets that were counted at each setting."
        )
        yield "roc", "Receiver operating characteristic", roc_figure(summary), caption
    for name, ((left, right), heading, caption) in _PLOTS.items():
        unmeasured = name in _ONLY_IF_MEASURED and not summary.has(left)
        if not unmeasured and (name != "aligned" or grid.has_vernier):
            yield name, heading, sweep_figure(summary, (left, right)), caption


def _fixed_channels(scenario: Scenario) -> bool:
    if scenario.room.in_use:
        return not scenario.radio.real and scenario.room.start_s != "drawn"
    return not scenario.radio.real and scenario.channels.file is not None
