"""The job of `hil sweep`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil._jobs.trial import run_trial
from hil._reports.text.progress import progress
from hil._studies.dispatch import Sweep, completed
from hil._studies.grid import Grid
from hil._studies.identity import identify
from hil._studies.store import table_rows, write_table
from hil._studies.summary import STATUSES, Summary, points_document
from hil._studies.trial import FORMAT


@dataclass(frozen=True)
class Finished:
    """A sweep that has all its trials. `ran` counts those that were not in the folder already."""

    sweep: Sweep
    summary: Summary
    ran: int
    warnings: list[str]
    rows: list[dict[str, Any]]

    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            "out": str(self.sweep.folder) if self.sweep.kept else None,
            "trials": int(self.sweep.trials),
            "ran": self.ran,
            **{status: self.summary.count(status) for status in STATUSES},
            "points": points_document(self.summary),
            "warnings": self.warnings,
        }

    def every_trial_failed(self) -> bool:
        return self.summary.count("failed") == self.sweep.size and not self.summary.methods_with(
            "ok"
        )


def default_folder(source: str, grid: Grid) -> Path:
    """The same for the same sweep, whatever the number of trials and wherever they run."""
    words = re.sub(r"[^A-Za-z0-9._]+", "-", "-".join([Path(source).stem, *grid.keys]))
    return Path("sweeps", f"{words.strip('.-')[:80]}-{identify(grid).digest()[:8]}".lstrip("-"))


def run_sweep(
    sweep: Sweep,
    workers: int | None = None,
    scheduler: str | None = None,
    *,
    rows: bool = False,
) -> Finished:
    """Run the trials that the folder lacks, then write the table, the plots and the report.

    With `rows` the table is also returned, which takes memory for each trial.
    """
    with progress() as shown, completed([sweep], run_trial, shown, workers, scheduler) as opened:
        [store], ran = opened
        summary = Summary(sweep.grid, store.in_order(sweep.trials))
        warnings = [*sweep.grid.warnings, *store.warnings, *_one_instant(sweep)]
        warnings += [*_left_out(summary), *_stored_earlier(summary), *summary.warnings()]
        if sweep.kept:
            write_table(store, sweep.trials)
            from hil._reports.sweep.report import write_sweep_report

            write_sweep_report(sweep.folder, summary, warnings)
        kept = list(table_rows(store, sweep.trials)) if rows else []
    return Finished(sweep, summary, ran, warnings, kept)


def _one_instant(sweep: Sweep) -> Iterator[str]:
    """Where channels change with time, and yet every trial meets the same ones."""
    if sweep.trials < 2 or "room.start_s" in sweep.grid.keys:
        return
    simulated = [point.inputs for point in sweep.grid.points if not point.scenario.radio.real]
    changing = [
        each.scenario
        for each in simulated
        if len(each.given.get("H", ())) > 1
        or (each.scenario.room.from_measures and any(t.path_m for t in each.scenario.targets))
    ]
    if any(each.room.in_use and each.room.start_s != "drawn" for each in changing):
        yield (
            "Every trial begins at the same instant of the room's walk, so the means and their "
            'bands hold for that instant alone. Set room.start_s = "drawn" to cover the whole walk.'
        )
    if any(not each.room.in_use for each in changing):
        yield (
            "Every trial uses the first of channels.file's sets of channels, so the means and "
            "their bands hold for that set alone. `hil run --cycles` goes through them all."
        )


def _stored_earlier(summary: Summary) -> Iterator[str]:
    if summary.stood_in and summary.grid.has_vernier:
        yield (
            f"{summary.stood_in} trials have no EIP over all pulses. Their EIP over the aligned "
            "blocks stands in for it in the means, and is lower."
        )
    if summary.older:
        yield (
            "The means of sensitivity, detection and the worst window leave out the "
            f"{summary.older} trial(s) of a release that did not measure them."
        )


def _left_out(summary: Summary) -> Iterator[str]:
    """One warning for the methods that were infeasible equally often."""
    methods: dict[int, list[str]] = {}
    for method in summary.methods_with("infeasible"):
        each = (counts for (_, name), counts in summary.by_method.items() if name == method)
        methods.setdefault(sum(counts["infeasible"] for counts in each), []).append(method)
    for count, names in methods.items():
        whose = f" with {', '.join(names)}" * (names != summary.grid.methods)
        yield (
            f"In {count} of {sum(counts.total() for counts in summary.counts)} trials the link "
            f"could not reach its capacity within its limits{whose}. "
            "The means leave those results out, and so favour good channels."
        )
