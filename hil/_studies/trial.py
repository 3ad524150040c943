"""One trial: every method of one point, on the draws of one seed."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Literal

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

import solver
from hil._errors import BadInput, NodeFailure, NodeLost
from hil._loop.coordinator import Coordinator
from hil._loop.experiment import empty_outcome, started
from hil._loop.journal import Journal
from hil._loop.watcher import Watcher
from hil._scenario.schema import Scenario
from hil._studies.grid import Point

FORMAT = 1
Status = Literal["ok", "infeasible", "failed"]


class Trial(msgspec.Struct, kw_only=True):
    """One line of trials.jsonl. `methods` holds each method's figures, as result.json does."""

    format: int = FORMAT
    point: int
    trial: int
    seed: int
    status: Status
    reason: str = ""
    channel_nmse_db: dict[str, float | None] = {}
    methods: dict[str, dict[str, Any]] = {}
    warnings: list[str] = []


@dataclass(frozen=True)
class Job:
    """A trial to be run. It carries what its files hold, so a worker needs none of them."""

    sweep: int
    number: int
    point: Point
    trial: int


def trial_seed(seed: int, trial: int) -> int:
    """48 bits: enough that sweeps share no draws, and few enough for a spreadsheet to keep."""
    state = np.random.SeedSequence(seed, spawn_key=(trial,)).generate_state(1, np.uint64)
    return int(state[0]) >> 16


def needs_the_rig(scenario: Scenario) -> bool:
    """Whether a trial takes radios or nodes of which there is only one set."""
    backend = scenario.radio.backend
    return backend == "iio" or (backend != "model" and scenario.network.coordinator is not None)


def run_trial(job: Job) -> Trial:
    """What the seed decides is a result, even a failure. What a second try may mend is raised."""
    _use_one_thread()
    seed = trial_seed(job.point.scenario.seed, job.trial)
    scenario = msgspec.structs.replace(job.point.scenario, seed=seed)
    inputs, outcome = replace(job.point.inputs, scenario=scenario), empty_outcome(scenario)
    made = functools.partial(Trial, point=job.number, trial=job.trial, seed=seed)
    try:
        with started(inputs, Journal(), Watcher(), not needs_the_rig(scenario)) as parts:
            Coordinator(parts, job.point.methods, outcome).run(1)
    except solver.Infeasible as error:
        return made(status="infeasible", reason=str(error))
    except (BadInput, NodeLost, OSError, MemoryError, ImportError):
        raise
    except Exception as error:
        if needs_the_rig(scenario):
            raise
        kind = "" if isinstance(error, NodeFailure) else f"{type(error).__name__}: "
        return made(status="failed", reason=f"{kind}{error}")
    result = msgspec.to_builtins(outcome.result, enc_hook=lambda number: number.tolist())
    return made(
        status="ok",
        channel_nmse_db=result["channel_nmse_db"] or {},
        methods=result["methods"],
        warnings=result["warnings"],
    )


@functools.cache
def _use_one_thread() -> None:
    """Sums round differently on different numbers of BLAS threads."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    threadpool_limits(1)
