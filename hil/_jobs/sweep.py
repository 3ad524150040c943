"""The job of `hil sweep`."""

import re
from dataclasses import dataclass
from pathlib import Path

from hil._jobs.trial import run_trial
from hil._reports.sweep import write_sweep_report
from hil._studies.dispatch import Sweep, completed
from hil._studies.grid import Grid
from hil._studies.identity import identify
from hil._studies.store import write_table
from hil._studies.summary import Summary


@dataclass(frozen=True)
class Finished:
    """`ran` counts the trials that were not in the folder already."""

    summary: Summary
    ran: int
    warnings: list[str]


def default_folder(source: str, grid: Grid) -> Path:
    """The same for the same sweep, whatever the number of trials and wherever they run."""
    words = re.sub(r"[^A-Za-z0-9._]+", "-", "-".join([Path(source).stem, *grid.keys]))
    return Path("sweeps", f"{words.strip('.-')[:80]}-{identify(grid).digest()[:8]}".lstrip("-"))


def run_sweep(sweep: Sweep, workers: int | None = None, scheduler: str | None = None) -> Finished:
    """Run the trials that the folder lacks, then write the table, the plots and the report."""
    with completed([sweep], run_trial, workers, scheduler) as ([store], ran):
        write_table(store, sweep.trials)
        summary = Summary(sweep.grid, store.in_order(sweep.trials))
        warnings = [*store.warnings, *_left_out(summary), *summary.warnings()]
        write_sweep_report(sweep.folder, summary, warnings)
    return Finished(summary, ran, warnings)


def _left_out(summary: Summary) -> list[str]:
    if not (count := summary.count("infeasible")):
        return []
    return [
        f"In {count} of {sum(counts.total() for counts in summary.counts)} trials the link could "
        "not reach its capacity within its power limits. The means leave those out, and so "
        "favour good channels."
    ]
