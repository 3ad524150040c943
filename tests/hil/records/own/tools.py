"""A user's file of functions, and a small scenario to try them on."""

from tests.hil.studies.tools import SMALL

SETTINGS = [f"--set={key}={value}" for key, value in SMALL.items()]

MINE = """\
import dataclasses
import os

import numpy as np

import solver

with open(__file__ + ".imports", "a") as log:
    print(os.getpid(), file=log)


def same(problem, rng):
    print("a remark")
    return solver.solve(problem, "cooperative")


time_division = same


def half(problem, rng):
    honest = solver.evaluate(problem, covariances=solver.solve(problem, "selfish").covariances / 2)
    return dataclasses.replace(honest, eip=0.0, capacity=99.0, power=0.0)


def broken(problem, rng):
    return 1 / 0


def nuclear(samples, mask, noise_cov, waveforms):
    return solver.complete(samples, mask, noise_cov, method="nuclear").matrix
"""


def importers(file):
    log = file.with_name(f"{file.name}.imports")
    return set(map(int, log.read_text().split())) if log.exists() else set()
