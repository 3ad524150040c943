"""results.csv: a row for each point, trial and method, in that order."""

import csv
import io
import json

from hil._records.atomic import atomic_file
from hil._results import MethodResult
from hil._studies.store import Store
from hil._studies.trial import FORMAT

RESULTS = "results.csv"
_FIGURES = MethodResult.__struct_fields__
_LINKS = ("H", "G1", "G2")


def write_table(store: Store, trials: int) -> None:
    grid = store.grid
    seed = "trial_seed" if "seed" in grid.keys else "seed"
    nmse = [f"channel_nmse_db.{link}" for link in _LINKS]
    header = [*grid.keys, "trial", "method", "status", *_FIGURES, *nmse, seed, "reason"]
    header.append("results_format" if "format" in grid.keys else "format")
    with (
        atomic_file(store.folder / RESULTS) as file,
        io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="") as text,
    ):
        table = csv.writer(text)
        table.writerow(map(cell, header))
        for trial in store.in_order(trials):
            point = grid.points[trial.point]
            errors = [trial.channel_nmse_db.get(link) for link in _LINKS]
            for method in point.methods:
                figures = map(trial.methods.get(method, {}).get, _FIGURES)
                row = [*point.labels, trial.trial, method, trial.status, *figures, *errors]
                table.writerow(map(cell, [*row, trial.seed, trial.reason, FORMAT]))


def cell(value: object) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if value is None:
        return ""
    if not isinstance(value, str):
        return json.dumps(value)
    risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value
