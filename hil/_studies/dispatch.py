"""Running the trials that folders still lack."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from hil._errors import BadInput, NodeFailure, NodeLost
from hil._loop.watcher import Watcher
from hil._records.own.function import CannotTravel
from hil._scenario.values import shown
from hil._studies.cluster import Cluster
from hil._studies.grid import MAX_POINTS, Grid, describe
from hil._studies.pool import WorkerPool, usable_cores
from hil._studies.store import MAX_TRIALS, Store
from hil._studies.trial import Job, Runner, Trial, needs_the_rig, trial_seed
from hil._studies.workers import InProcess, Workers

MAX_WORKERS = 1024
MAX_TRIES = 3
_POLL_S = 0.5


@dataclass(frozen=True)
class Sweep:
    """A grid, its trials at each point, and their folder, which is temporary unless `kept`."""

    folder: Path
    grid: Grid
    trials: int
    kept: bool = True

    @property
    def size(self) -> int:
        return self.trials * len(self.grid.points)


@contextmanager
def completed(
    sweeps: Sequence[Sweep],
    run: Runner,
    progress: Watcher,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[list[Store], int]]:
    """The sweeps' folders, locked and with every trial in them, and how many had to be run."""
    for sweep in sweeps:
        check_trials(sweep.trials, len(sweep.grid.points))
    with ExitStack() as folders:
        with closing(_hire(sweeps, run, workers, scheduler)) as hired:
            stores = [folders.enter_context(closing(Store(s.folder, s.grid))) for s in sweeps]
            total, missing = sum(s.size for s in sweeps), _missing(sweeps, stores)
            progress.expect(total, "trials", total - missing)
            if missing < total:
                progress.say(f"Resuming: {total - missing} of {total} trials are done already.")
            else:
                progress.say(f"Running {total} trial{'s' * (total > 1)}.")
            try:
                try:
                    _run(sweeps, stores, hired, progress)
                except CannotTravel as error:
                    if scheduler is not None:
                        raise
                    hired.close()
                    for store in stores:
                        store.warnings.append(
                            f"The trials ran one by one in this process. {error}."
                        )
                    _run(sweeps, stores, InProcess(run), progress)
            except (KeyboardInterrupt, BadInput, NodeFailure):
                resumes = " The same command resumes." * all(sweep.kept for sweep in sweeps)
                done = total - _missing(sweeps, stores)
                progress.say(f"Stopped with {done} of {total} trials done.{resumes}")
                raise
        yield stores, missing


def check_trials(trials: int, points: int) -> None:
    """Too many points are for the grid to refuse."""
    most = MAX_TRIALS // points
    if points <= MAX_POINTS and not _counts(trials, most):
        raise BadInput(f"--trials must be from 1 to {most} on this grid, got {shown(trials)}")


def _counts(value: object, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and 1 <= int(value) <= most


def _hire(
    sweeps: Sequence[Sweep], run: Runner, workers: int | None, scheduler: str | None
) -> Workers:
    if workers is not None and not _counts(workers, MAX_WORKERS):
        raise BadInput(f"--workers must be from 1 to {MAX_WORKERS}, got {shown(workers)}")
    if any(needs_the_rig(point.scenario) for sweep in sweeps for point in sweep.grid.points):
        if scheduler is not None or (workers or 1) > 1:
            raise BadInput(
                "real radios, and nodes that are started by hand, run one trial at a time; "
                "leave out --workers and --scheduler"
            )
        return InProcess(run)
    runner = f"{run.__module__}:{run.__name__}"
    if scheduler is None:
        return WorkerPool(workers or usable_cores(), runner)
    if workers is not None:
        raise BadInput("--workers counts local processes; leave it out with --scheduler")
    return Cluster(scheduler, runner)


def _jobs(sweeps: Sequence[Sweep], stores: Sequence[Store]) -> Iterator[Job]:
    """Trial by trial, so that a sweep which is stopped has as many at every point."""
    for index, (sweep, store) in enumerate(zip(sweeps, stores, strict=True)):
        for trial in range(sweep.trials):
            for number, point in enumerate(sweep.grid.points):
                if not store.has(number, trial):
                    yield Job(index, number, point, trial)


def _missing(sweeps: Sequence[Sweep], stores: Sequence[Store]) -> int:
    return sum(1 for _ in _jobs(sweeps, stores))


def _run(
    sweeps: Sequence[Sweep], stores: Sequence[Store], hired: Workers, progress: Watcher
) -> None:
    losses: Counter[tuple[int, int, int]] = Counter()
    jobs, left, under_way, waiting = _jobs(sweeps, stores), _missing(sweeps, stores), 0, False
    while left:
        room = hired.room()
        if not room and not waiting:
            progress.say("The scheduler has no workers. Waiting for one to join.")
        waiting = not room
        while under_way < room and (job := next(jobs, None)):
            hired.submit(job)
            under_way += 1
        reply = hired.collect(_POLL_S)
        if reply is None:
            continue
        job, outcome = reply.job, reply.outcome
        key = job.sweep, job.number, job.trial
        if isinstance(outcome, Trial):
            stores[job.sweep].add(outcome)
            losses.pop(key, None)
            left, under_way = left - 1, under_way - 1
            progress.advance()
            continue
        where = describe(stores[job.sweep].grid.keys, job.point.labels)
        name = f"trial {job.trial}" + (f" at {where}" if where else "")
        if not isinstance(outcome, NodeLost):
            if job.point.inputs.own:
                seed = trial_seed(job.point.scenario.seed, job.trial)
                progress.say(f"It went wrong in {name}, whose seed is {seed}.")
            raise outcome
        losses[key] += 1
        if losses[key] == MAX_TRIES:
            raise NodeFailure(f"{name} was lost {MAX_TRIES} times; the last time, {outcome}")
        hired.submit(job)
        progress.say(f"Running {name} again: {outcome}.")
