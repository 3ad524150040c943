"""Whole runs in this process, which give the same numbers as separate ones."""

from pathlib import Path

import numpy as np
import pytest

from hil._jobs import run as experiment
from hil._scenario.load import load

BOTH = ("selfish", "cooperative")
DATA = Path(__file__).parents[4] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the measured data is not here")


def outcome_of(preset, overrides=None, methods=BOTH, seed=0, **options):
    scenario = load(preset, overrides, seed=seed)
    return experiment.run(scenario, methods, in_process=True, **options)


def results_of(preset, overrides=None, methods=BOTH, seeds=range(3)):
    return [outcome_of(preset, overrides, methods, seed).result for seed in seeds]


def db(ratio):
    return 10 * np.log10(ratio)


def median(results, method, figure):
    return np.median([getattr(result.methods[method], figure) for result in results])


def suppression_db(results, figure="eip_measured"):
    pairs = [[getattr(result.methods[name], figure) for name in BOTH] for result in results]
    return np.median([db(selfish / cooperative) for selfish, cooperative in pairs])


def misprediction_db(results, method):
    rows = [result.methods[method] for result in results]
    return np.median([abs(db(r.eip_measured / r.eip_predicted)) for r in rows])
