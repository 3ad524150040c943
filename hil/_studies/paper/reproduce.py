"""The whole job of `hil reproduce`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil._errors import BadInput
from hil._studies import digest
from hil._studies.dispatch import Sweep, completed
from hil._studies.paper.claims import Verdict, judge
from hil._studies.paper.figures import QUICK_TRIALS, Figure
from hil._studies.paper.rules import Evidence
from hil._studies.store import Store
from hil._studies.summary import FIGURES, Summary
from hil._studies.table import write_table
from hil._studies.trial import FORMAT

_SYMBOLS = {"sampling": "p", "capacity": "C", "targets": "K", "power": "power", "g1": "variance"}
_SUPPRESSION = ("suppression_db", "suppression_predicted_db", "suppression_limit_db")


@dataclass(frozen=True)
class Drawn:
    """A figure with its data."""

    figure: Figure
    x: Sequence[float]
    summary: Summary

    def suppression_db(self) -> list[float]:
        """Cooperative's, as measured at each point."""
        means = (self.summary.mean(k, "cooperative", "suppression_db") for k in range(len(self.x)))
        return [mean.value for mean in means]


@dataclass(frozen=True)
class Reproduction:
    folder: Path
    quick: bool
    seed: int
    figures: list[Drawn]
    verdicts: list[Verdict]
    warnings: list[str]

    def score(self) -> str:
        held = sum(verdict.held for verdict in self.verdicts)
        return (
            f"Of {len(self.verdicts)} claims, {held} held and {len(self.verdicts) - held} did not."
        )

    def document(self) -> dict[str, Any]:
        """verdicts.json, and what --json prints."""
        figures = {
            drawn.figure.name: {
                "paper_figure": drawn.figure.number,
                "x": list(drawn.x),
                "points": digest.points_document(
                    drawn.summary,
                    [*FIGURES, *(("eip_share",) if drawn.figure.number else _SUPPRESSION)],
                ),
            }
            for drawn in self.figures
        }
        return {
            "format": FORMAT,
            "out": str(self.folder),
            "quick": self.quick,
            "seed": self.seed,
            "claims": [dataclasses.asdict(verdict) for verdict in self.verdicts],
            "warnings": self.warnings,
            "figures": figures,
        }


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
    with completed(sweeps, workers, scheduler) as (stores, _):
        for figure, sweep, store in zip(figures, sweeps, stores, strict=True):
            write_table(store, sweep.trials)
            x, summary = figure.places(quick), Summary(sweep.grid, store.in_order(sweep.trials))
            drawn.append(Drawn(figure, x, summary))
            warnings += [f"{figure.name}: {text}" for text in store.warnings + summary.warnings()]
            if figure.number:
                symbol = _SYMBOLS[figure.name.partition("-")[0]]
                evidence[figure.name] = Evidence(_paired(store, sweep.trials), np.array(x), symbol)
        done = Reproduction(folder, quick, seed, drawn, judge(evidence), warnings)
        from hil._reports.sweep_paper import write_paper_report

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
