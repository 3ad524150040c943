"""The job of `hil reproduce`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil._errors import BadInput
from hil._jobs.trial import run_trial
from hil._reports.sweep_paper import write_paper_report
from hil._studies.dispatch import Sweep, completed
from hil._studies.paper.claims import judge
from hil._studies.paper.figures import QUICK_TRIALS, Figure
from hil._studies.paper.reproduction import Drawn, Reproduction
from hil._studies.paper.rules import Evidence
from hil._studies.store import Store, write_table
from hil._studies.summary import Summary

_SYMBOLS = {"sampling": "p", "capacity": "C", "targets": "K", "power": "power", "g1": "variance"}


def default_folder(quick: bool, seed: int) -> Path:
    return Path("sweeps", "reproduce" + "-quick" * quick + f"-seed{seed}" * bool(seed))


def reproduce(
    figures: Sequence[Figure],
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 0,
    trials: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Reproduction:
    """Each figure is a sweep in a folder of its own, so it resumes as any other does."""
    _check_folder(folder)
    if trials is None and quick:
        trials = QUICK_TRIALS
    sweeps = [
        Sweep(folder / "data" / f.name, f.grid(quick, seed), f.trials if trials is None else trials)
        for f in figures
    ]
    drawn, evidence, warnings = [], {}, []
    with completed(sweeps, run_trial, workers, scheduler) as (stores, _):
        for figure, sweep, store in zip(figures, sweeps, stores, strict=True):
            write_table(store, sweep.trials)
            x, summary = figure.places(quick), Summary(sweep.grid, store.in_order(sweep.trials))
            drawn.append(Drawn(figure, x, summary))
            warnings += [f"{figure.name}: {text}" for text in store.warnings + summary.warnings()]
            if figure.number:
                symbol = _SYMBOLS[figure.name.partition("-")[0]]
                evidence[figure.name] = Evidence(_paired(store, sweep.trials), np.array(x), symbol)
        done = Reproduction(folder, quick, seed, drawn, judge(evidence), warnings)
        write_paper_report(done)
    return done


def _paired(store: Store, trials: int) -> Summary:
    """Of the trials that gave a result at every point, so that a trend compares like with like."""
    spoilt = {trial.trial for trial in store.in_order(trials) if trial.status != "ok"}
    return Summary(store.grid, (t for t in store.in_order(trials) if t.trial not in spoilt))


def _check_folder(folder: Path) -> None:
    if not folder.is_dir() or any(folder.glob("data/*/trials.jsonl")):
        return
    if any(not path.name.startswith(".") and path.name != "data" for path in folder.iterdir()):
        raise BadInput(f"{folder}: holds files of something else; choose a new or empty --out")
