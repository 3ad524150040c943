"""The job of `hil reproduce`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from hil._errors import BadInput
from hil._jobs.trial import run_trial
from hil._reports.sweep.paper import write_paper_report
from hil._reports.text.progress import progress
from hil._studies.dispatch import Sweep, completed
from hil._studies.paper.claims import judge
from hil._studies.paper.evidence import Evidence
from hil._studies.paper.figures import QUICK_TRIALS, SPACE_TIME, Figure
from hil._studies.paper.reproduction import Drawn, Reproduction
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
    """Draw the paper's figures, each a sweep in its own folder that resumes as any other.

    A sweep cannot resume with other methods than it began with. So `space-time` has sweeps of its
    own, on the same seeds, and a folder that lacks them keeps all its trials.
    """
    _check_folder(folder)
    if trials is None and quick:
        trials = QUICK_TRIALS
    sweeps: dict[str, Sweep] = {}
    for figure in figures:
        grids = {figure.name: figure.grid(quick, seed)}
        if figure.has_space_time:
            grids[f"{figure.name}-{SPACE_TIME}"] = figure.grid(quick, seed, [SPACE_TIME])
        count = figure.trials if trials is None else trials
        sweeps |= {name: Sweep(folder / "data" / name, grid, count) for name, grid in grids.items()}

    drawn, evidence, warnings = [], {}, []
    with (
        progress() as shown,
        completed(list(sweeps.values()), run_trial, shown, workers, scheduler) as (opened, _),
    ):
        stores, summaries = dict(zip(sweeps, opened, strict=True)), {}
        for name, store in stores.items():
            write_table(store, sweeps[name].trials)
            summaries[name] = Summary(store.grid, store.in_order(sweeps[name].trials))
            warnings += [f"{name}: {text}" for text in store.warnings + summaries[name].warnings()]
        for figure in figures:
            name, x = figure.name, figure.places(quick)
            store, count, summary = stores[name], sweeps[name].trials, summaries[name]
            if figure.has_space_time:
                summary = _together(store, stores[f"{name}-{SPACE_TIME}"], count)
            drawn.append(Drawn(figure, x, summary))
            if figure.number:
                symbol = _SYMBOLS[name.partition("-")[0]]
                evidence[name] = Evidence(store.grid, store.in_order(count), count, x, symbol)
                if (used := len(evidence[name].trials)) < count:
                    warnings.append(
                        f"{name}: The verdicts rest on the {used} of {count} trials that gave a "
                        "result at every point."
                    )
        done = Reproduction(folder, quick, seed, drawn, judge(evidence), warnings)
        write_paper_report(done)
    return done


def _together(first: Store, second: Store, trials: int) -> Summary:
    """The first's trials, each with the methods of the second's trial on the same draws."""
    points = zip(first.grid.points, second.grid.points, strict=True)
    widened = tuple(replace(one, methods=one.methods + two.methods) for one, two in points)
    joined = (
        msgspec.structs.replace(one, methods=one.methods | two.methods) if one.methods else one
        for one, two in zip(first.in_order(trials), second.in_order(trials), strict=True)
    )
    return Summary(replace(first.grid, points=widened), joined)


def _check_folder(folder: Path) -> None:
    if not folder.is_dir() or any(folder.glob("data/*/trials.jsonl")):
        return
    if any(not path.name.startswith(".") and path.name != "data" for path in folder.iterdir()):
        raise BadInput(f"{folder}: holds files of something else; choose a new or empty --out")
