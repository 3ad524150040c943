"""Running one trial of a study."""

import functools
from contextlib import nullcontext
from dataclasses import replace

import msgspec
from threadpoolctl import ThreadpoolController

import solver
from hil._errors import BadInput, NodeFailure, NodeLost
from hil._jobs.run import empty_outcome
from hil._jobs.start import started
from hil._loop.coordinator import Coordinator
from hil._loop.journal import Journal
from hil._loop.steps import Sending
from hil._loop.watcher import Watcher
from hil._records.inputs import Inputs
from hil._records.run_writer import as_builtin
from hil._results import Result
from hil._studies.trial import Job, Loss, Trial, needs_the_rig, trial_seed


def run_trial(job: Job) -> Trial:
    """The figures of each method, or why it has none. What a second try may mend is raised.

    A method that is infeasible or fails is left out, and the trial begins again for those that
    were still to come.
    """
    point, seed = job.point, trial_seed(job.point.scenario.seed, job.trial)
    inputs = replace(point.inputs, scenario=msgspec.structs.replace(point.scenario, seed=seed))
    trial = Trial(point=job.number, trial=job.trial, seed=seed, status="ok")
    on_disk = point.send.on_disk() if point.send else nullcontext()
    with thread_pools().limit(limits=1), on_disk as file:
        while left := [m for m in point.methods if m not in trial.methods | trial.lost]:
            found, lost = _attempt(inputs, left, Sending(file) if file else None)
            result = msgspec.to_builtins(found, enc_hook=as_builtin)
            trial.methods |= result["methods"]
            trial.lost |= lost
            if found.methods:
                trial.channel_nmse_db = result["channel_nmse_db"] or {}
                trial.warnings = list(dict.fromkeys(trial.warnings + found.warnings))
    if worst := max(trial.lost.values(), key=lambda loss: loss.status == "failed", default=None):
        trial.status, trial.reason = worst.status, worst.reason
    return trial


def _attempt(
    inputs: Inputs, methods: list[str], sending: Sending | None
) -> tuple[Result, dict[str, Loss]]:
    """What one turn of the loop finished, and the methods that it lost."""
    outcome, coordinator = empty_outcome(inputs.scenario), None
    one_rig = needs_the_rig(inputs.scenario)
    try:
        with started(inputs, Journal(), Watcher(), not one_rig) as testbed:
            coordinator = Coordinator(testbed, methods, outcome, sending)
            coordinator.run(1)
    except (BadInput, NodeLost, OSError, MemoryError, ImportError):
        raise
    except Exception as error:
        if one_rig and not isinstance(error, solver.Infeasible):
            raise
        unfinished = (method for method in methods if method not in outcome.result.methods)
        culprits = (coordinator and coordinator.culprits) or dict.fromkeys(unfinished, error)
        return outcome.result, {method: _loss(cause) for method, cause in culprits.items()}
    return outcome.result, {}


def _loss(error: Exception) -> Loss:
    if isinstance(error, solver.Infeasible):
        return Loss("infeasible", str(error))
    kind = "" if isinstance(error, NodeFailure) else f"{type(error).__name__}: "
    return Loss("failed", f"{kind}{error}")


@functools.cache
def thread_pools() -> ThreadpoolController:
    """The BLAS libraries, whose sums round differently on different numbers of threads."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()
