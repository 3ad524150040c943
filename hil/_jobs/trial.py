"""Running one trial of a study."""

import functools
from dataclasses import replace

import msgspec
from threadpoolctl import ThreadpoolController

import solver
from hil._errors import BadInput, NodeFailure, NodeLost
from hil._jobs.run import empty_outcome
from hil._jobs.start import started
from hil._loop.coordinator import Coordinator
from hil._loop.journal import Journal
from hil._loop.watcher import Watcher
from hil._studies.trial import Job, Trial, needs_the_rig, trial_seed


def run_trial(job: Job) -> Trial:
    """What the seed decides is a result, even a failure. What a second try may mend is raised."""
    seed = trial_seed(job.point.scenario.seed, job.trial)
    scenario = msgspec.structs.replace(job.point.scenario, seed=seed)
    inputs, outcome = replace(job.point.inputs, scenario=scenario), empty_outcome(scenario)
    made = functools.partial(Trial, point=job.number, trial=job.trial, seed=seed)
    try:
        with (
            thread_pools().limit(limits=1),
            started(inputs, Journal(), Watcher(), not needs_the_rig(scenario)) as testbed,
        ):
            Coordinator(testbed, job.point.methods, outcome).run(1)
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
def thread_pools() -> ThreadpoolController:
    """The BLAS libraries, whose sums round differently on different numbers of threads."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()
