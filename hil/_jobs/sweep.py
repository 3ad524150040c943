"""The job of `hil sweep`."""

import re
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
    """`ran` counts the trials that were not in the folder already."""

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
        return bool(self.summary.count("failed") == self.sweep.size)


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
        warnings = [*sweep.grid.warnings, *store.warnings, *_left_out(summary), *_stood_in(summary)]
        warnings += summary.warnings()
        if sweep.kept:
            write_table(store, sweep.trials)
            from hil._reports.sweep.report import write_sweep_report

            write_sweep_report(sweep.folder, summary, warnings)
        kept = list(table_rows(store, sweep.trials)) if rows else []
    return Finished(sweep, summary, ran, warnings, kept)


def _stood_in(summary: Summary) -> list[str]:
    if not (summary.stood_in and summary.grid.has_vernier):
        return []
    return [
        f"{summary.stood_in} trials have no EIP over all pulses. Their EIP over the aligned blocks "
        "stands in for it in the means, and is lower."
    ]


def _left_out(summary: Summary) -> list[str]:
    if not (count := summary.count("infeasible")):
        return []
    return [
        f"In {count} of {sum(counts.total() for counts in summary.counts)} trials the link could "
        "not reach its capacity within its power limits. The means leave those out, and so "
        "favour good channels."
    ]
