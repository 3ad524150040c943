"""The figures, verdicts.json and report.html of `hil reproduce`."""

import json
import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil._formats.atomic import write_text
from hil._reports.drawing import style
from hil._reports.drawing.page import Page
from hil._reports.sweep.panel import Abscissa, draw, finish, guide
from hil._reports.sweep.report import BANDS, REPORT
from hil._reports.text import wording
from hil._studies.paper.figures import SPACE_TIME
from hil._studies.paper.inference import CONFIDENCE
from hil._studies.paper.reproduction import Drawn, Reproduction

VERDICTS = "verdicts.json"
QUICK = "This is a quick run. It has too few points and trials for its verdicts to be trusted."
KEY = (
    'A verdict is on the direction of a claim, and not on words such as "much". The number beside '
    f"it is the size, with its {CONFIDENCE:.0%} confidence interval in brackets."
)
_OF_THE_PAPER = ("eip_predicted", "eip_share", "recovery_error_nuclear", "recovery_error")
_OF_THE_TESTBED = ("suppression_db", "rate_measured")


def write_paper_report(done: "Reproduction") -> None:
    write_text(done.folder / VERDICTS, json.dumps(done.document(), indent=2) + "\n")
    page = Page("The paper's figures and claims")
    page.notice(
        "No radio was used. The paper's figures come from its matrix model, and the others from "
        "waveforms on simulated radios." + f" {QUICK}" * done.quick
    )
    if done.verdicts:
        page.paragraph(
            f"{done.score()} {KEY} Claims are judged on the paper's own methods and its "
            "nuclear-norm recovery, with the trials paired by their draws. A claim is supported "
            "if every comparison that it needs is clearly its way, and contradicted if any is "
            "clearly the other way. The intervals of one claim's comparisons hold together."
        )
    page.note(f"{BANDS} The seed is {done.seed}.")
    for drawn in done.figures:
        figure = drawn.figure
        page.heading(heading(drawn))
        png = style.save(_figure(drawn), done.folder / figure.name)
        files = f"{figure.name}.png, {figure.name}.pdf, data/{figure.name}/results.csv"
        files += f", data/{figure.name}-{SPACE_TIME}/results.csv" * figure.has_space_time
        page.figure(png, f"{_caption(drawn)} ({files})")
        if figure.has_space_time:
            page.paragraph(space_time(drawn))
        rows = [(v.verdict, v.claim, v.evidence) for v in done.verdicts if v.figure == figure.name]
        if rows:
            page.table(("Verdict", "Claim", "Size"), rows, text_columns=3)
        elif not figure.number:
            levels = [wording.fixed(level, 1) for level in drawn.suppression_db()]
            header = [figure.label, *(f"{x:g}" for x in drawn.x)]
            page.table(header, [["Cooperative's suppression (dB)", *levels]])
    page.warnings(done.warnings)
    page.write(done.folder / REPORT)


def heading(drawn: "Drawn") -> str:
    figure = drawn.figure
    origin = f"the paper's Fig. {figure.number}" if figure.number else "beyond the paper"
    return f"{figure.name}, {origin}: {figure.title}"


def space_time(drawn: "Drawn") -> str:
    """What it leaves and what it spends, from the least to the most of the points' means."""

    def span(values: list[float]) -> str:
        found = [value for value in values if math.isfinite(value)] or [math.nan]
        ends = (wording.fixed(end, 1) for end in (min(found), max(found)))
        return " to ".join(dict.fromkeys(ends))

    shares = drawn.means(SPACE_TIME, "eip_share")
    powers = zip(drawn.means(SPACE_TIME, "power"), drawn.means("selfish", "power"), strict=True)
    return (
        f"Not the paper's, and in no verdict: {SPACE_TIME}'s EIP is "
        f"{span([-10 * math.log10(share) for share in shares if share > 0])} dB below selfish's, "
        f"with {span([own / selfish for own, selfish in powers])} times its power."
    )


def _caption(drawn: "Drawn") -> str:
    if drawn.figure.number:
        return (
            "EIP and recovery error. On the left is what the paper plots. On the right are each "
            "trial's EIP over selfish's, and the error of the interference-aware fit to the same "
            f"samples. Not the paper's: {' and '.join(drawn.added_methods)}."
        )
    return (
        "Measured suppression and rate. Suppression is selfish's EIP over the method's, and "
        "cannot be measured above the dotted line."
    )


@style.paper()
def _figure(drawn: "Drawn") -> Figure:
    figure, summary = drawn.figure, drawn.summary
    along = Abscissa(figure.label, range(len(drawn.x)), drawn.x, log=figure.log)
    panels = _OF_THE_PAPER if figure.number else _OF_THE_TESTBED
    rows = len(panels) // 2
    made, axes = style.figure(rows, 2, (style.PAGE_IN, 0.5 + 2.4 * rows))
    made.suptitle(figure.title, size=8, weight="bold")
    for each, panel in zip(axes, panels, strict=True):
        draw(each, summary, along, panel)
    if figure.has_space_time and axes[1].get_yscale() == "log":
        _linear_shares(axes[1])
    if figure.number and axes[2].get_yscale() == axes[3].get_yscale() == "linear":
        axes[3].set_ylim(0, max(each.get_ylim()[1] for each in axes[2:]))
    if not figure.number:
        predicted = "cooperative, as predicted"
        guide(axes[0], summary, along, "cooperative", "suppression_predicted_db", predicted, "--")
        guide(axes[0], summary, along, "cooperative", "suppression_limit_db", "floor", ":")
    finish(made)
    return made


def _linear_shares(axes: Axes) -> None:
    """Make the axis linear: on a log one down to space-time, the paper's curves run together."""
    axes.set_yscale("linear")
    axes.set_ylim(0, 1.06)
    for note in [text for text in axes.texts if text.get_transform() is axes.transAxes]:
        note.remove()
