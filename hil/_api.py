"""The commands, from Python. Each imports what it needs when called: nodes import `hil` too."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil._errors import BadInput, NodeFailure
from hil._formats.files import typed_path

if TYPE_CHECKING:
    from hil._jobs.load import Run

File = str | os.PathLike[str]
Source = File | Mapping[str, Any]
Function = str | Callable[..., Any]
Methods = Sequence[Function] | Mapping[str, Function]


def run(
    scenario: Source = "paper-a",
    *,
    overrides: Mapping[str, Any] | None = None,
    methods: Methods | None = None,
    fusion: Function | None = None,
    waveforms: Function | None = None,
    backend: str | None = None,
    seed: int | None = None,
    cycles: int = 1,
    send: File | None = None,
    out: File | None = None,
) -> dict[str, Any]:
    """Sound, solve, transmit, sub-sample and fuse, as `hil run` does.

    Args:
        scenario: A preset's name, a TOML file, or such a file's content as a mapping.
        overrides: Dotted keys and their values, as for ``--set``.
        methods: The designs to try; by default `design.methods`, or else `solver.methods`. Each is
            a method's name, a function ``design(problem, rng)`` that returns a `solver.Design`, or
            such a function's place as "FILE.py:FUNCTION" or "MODULE:FUNCTION". Results carry the
            function's name, or the label if this is a mapping from labels to methods.
        fusion: A function ``fuse(samples, mask, noise_cov, waveforms)`` that returns the completed
            matrix, or its place. It is used instead of our completion.
        waveforms: A function ``waveforms(problem, rng)`` that returns the radar's S for the sounded
            channels, or its place. S has the shape of ``problem.S``, and no more power.
        backend: "model", "sim", "iio-sim" or "iio"; by default the scenario's.
        seed: By default the scenario's.
        cycles: How many times to go round the loop.
        send: A file for the link to carry, which needs ``radio.sync = "tracked"``. It arrives as
            received/METHOD/NAME in `out`. Without `out` it is verified, and not kept.
        out: A new folder for the result, recordings and report. Without it nothing is written.

    Returns:
        What result.json holds.

    Raises:
        ValueError: Bad input, or a function of yours returned what cannot be used. What such a
            function raises itself is raised as it is, once the radios are muted.
        solver.Infeasible: The power budget cannot buy the capacity.
        NodeFailure: A radio or a node failed.

    Example:
        >>> result = run(backend="model", methods=["selfish", "cooperative"])
        >>> eip = {name: row["eip_measured"] for name, row in result["methods"].items()}
        >>> eip["cooperative"] < eip["selfish"] / 100
        True
    """
    from hil._jobs import run as job
    from hil._jobs.load import as_json
    from hil._loop.watcher import Attended
    from hil._modes.tracked.sending import checked_sending
    from hil._records.inputs import choose
    from hil._scenario.load import load as load_scenario

    loaded, watcher = load_scenario(scenario, overrides, backend=backend, seed=seed), Attended()
    cycles = _count(cycles)
    _warn_of_overruled(overrides, backend, seed)
    sending = None if send is None else checked_sending(loaded, _path("send", send))
    with _own_exceptions():
        names, own = choose(loaded, methods, fusion, waveforms)
        options: dict[str, Any] = {
            "cycles": cycles,
            "watcher": watcher,
            "own": own,
            "send": sending,
        }
        if out is None:
            outcome = job.run(loaded, names, **options)
        else:
            outcome, _ = job.run_into(_path("out", out), loaded, names, **options)
    return dict(as_json(outcome.result))


def sweep(
    scenario: Source = "paper-a",
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    trials: int = 20,
    overrides: Mapping[str, Any] | None = None,
    methods: Methods | None = None,
    fusion: Function | None = None,
    waveforms: Function | None = None,
    backend: str | None = None,
    seed: int | None = None,
    send: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: File | None = None,
) -> dict[str, Any]:
    """Run a Monte Carlo study over a grid of scenario keys, as `hil sweep` does.

    The other arguments are those of `run`. Functions need not be importable: each trial gets a
    fresh copy. If one raises there, its traceback is in the text of a `ValueError`.

    Args:
        vary: Dotted keys, and the values of each. The grid has every combination.
        trials: How many at each point.
        send: A file for the link to carry in every trial. It is verified, and not kept.
        workers: Local worker processes; by default one for each core.
        scheduler: The tcp://HOST:PORT of a Dask scheduler, to run there instead.
        out: The folder for the table, plots and report. The same call resumes in it. Without it
            nothing is kept.

    Returns:
        What ``hil sweep --json`` prints. Each of its ``points`` has the ``values`` of the varied
        keys, and for each of its ``methods`` and figures the ``mean``, with ``low`` and ``high``
        of a 95% interval, over so many ``trials``. ``rows`` is added: those of results.csv, as
        dictionaries.

    Example:
        >>> study = sweep(
        ...     vary={"comm.capacity": [4, 8]}, trials=2, methods=["selfish"], backend="model"
        ... )
        >>> low, high = (point["methods"]["selfish"]["power"]["mean"] for point in study["points"])
        >>> low < high, len(study["rows"])
        (True, 4)
    """
    import tempfile

    from hil._jobs.sweep import run_sweep
    from hil._studies.axes import axes_of
    from hil._studies.dispatch import Sweep, check_trials
    from hil._studies.grid import MAX_POINTS, build_grid, fixed_keys

    axes, kept = axes_of(vary, MAX_POINTS), out is not None
    trials, workers = _count(trials), _count(workers)
    _warn_of_overruled(overrides, backend, seed)
    check_trials(trials, math.prod(len(axis.values) for axis in axes))
    place = tempfile.TemporaryDirectory() if out is None else nullcontext(_path("out", out))
    with place as folder, _own_exceptions():
        fixed = fixed_keys(overrides, backend, seed)
        file = None if send is None else _path("send", send)
        grid = build_grid(scenario, fixed, axes, methods, fusion, waveforms, file)
        job = Sweep(Path(folder), grid, trials, kept)
        finished = run_sweep(job, workers, scheduler, rows=True)
    if finished.every_trial_failed():
        raise NodeFailure(f"every trial failed, the first because {finished.rows[0]['reason']}")
    return finished.document() | {"rows": finished.rows}


def load(folder: File, *, cycle: int | None = None) -> "Run":
    """Open the folder of a run, finished or not. It is only read, and no code in it is run.

    Args:
        folder: As `hil run` wrote it, or `run` with `out`.
        cycle: Whose estimates, designs and series to give; by default the last that was recorded.

    Returns:
        An object with these attributes.

        - ``result``: what `run` returned, or None if the run ended before it had any.
        - ``cycles``: the figures of every cycle, as a list.
        - ``estimates``: ``H``, ``G1``, ``G2`` and the variances, as `estimate` names them.
        - ``designs``: for each method its ``covariances``, ``mask``, ``eip``, ``capacity`` and
          ``power``, and ``roots`` if it correlates its symbols.
        - ``radar``: the waveforms ``S``, and the ``mask`` that the designs start from.
        - ``series``: for each method's tracked burst, by quarter seconds, the arrays ``time_s``,
          ``inr_db``, ``inr_predicted_db``, ``rate`` and ``power``.
        - ``true_tracks``: the simulated movers, as a result's ``tracks`` and on their clock. None
          without simulated radios, or if the folder does not hold a room's walks.
        - ``captures``: by name, such as "cycle00000-alone-radar", complex arrays of shape
          (channels, samples) in the converter's counts. Each is read when it is asked for.
        - ``scenario``: every setting, as a mapping that `run` takes.
        - ``code``: the names, origins and hashes of your own ``methods`` and ``fusion``, and of
          ``waveforms`` if the run had such a function.
        - ``complete``, ``path``: whether the run finished, and where it is.

    Raises:
        ValueError: It is no run's folder, or is damaged, or lacks that cycle.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result = run(backend="model", methods=["cooperative"], out=folder)
        ...     again = load(folder)
        >>> again.result == result, again.designs["cooperative"]["covariances"].shape
        (True, (32, 8, 8))
    """
    from hil._jobs.load import load_run

    return load_run(_path("folder", folder), _count(cycle))


def estimate(
    scenario: Source = "paper-a",
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str | None = None,
    seed: int | None = None,
    cycles: int = 1,
    captures: Mapping[str, File | Sequence[File]] | None = None,
    datatype: str | None = None,
    out: File | None = None,
) -> dict[str, Any]:
    """Exchange pilots and estimate the channels, as `hil estimate` does.

    The arguments and errors are those of `run`, except that `out` is a .npz or .mat file.
    `captures` maps any of "H", "G1" and "G2" to a SigMF or raw recording of that link's pilots, or
    to one for each antenna, in order. No radio is then used, and only those links are estimated.
    `datatype` is a raw recording's type by its SigMF name, such as "ci16_le".

    Returns:
        ``H``, ``G1`` and ``G2``; the error variance of one entry of each, ``h_error_var``,
        ``g1_error_var`` and ``g2_error_var``; and ``noise_var``, ``radar_noise_var`` and
        ``jitter_var``. With several cycles, ``burst.pause_s`` apart, each has a leading axis of
        time, and ``time_s`` says when.

    Example:
        >>> found = estimate(backend="model", overrides={"pilots.in_model": True})
        >>> found["G2"].shape, found["g2_error_var"] < 1e-4
        ((8, 8), True)
    """
    from hil._jobs import estimate as job
    from hil._loop.watcher import Watcher
    from hil._scenario.load import load as load_scenario

    loaded = load_scenario(scenario, overrides, backend=backend, seed=seed)
    if captures is not None and not (
        isinstance(captures, Mapping) and all(isinstance(link, str) for link in captures)
    ):
        raise BadInput('captures must map "H", "G1" or "G2" to recordings')
    _warn_of_overruled(overrides, backend, seed)
    if captures and (
        unused := [k for k, v in (("backend", backend), ("seed", seed)) if v is not None]
    ):
        warnings.warn(
            f"A recording needs no {' or '.join(unused)}, so that is not used.", stacklevel=2
        )
    file = None if out is None else _path("out", out)
    survey = job.estimate(loaded, _count(cycles), captures, file, Watcher(), datatype=datatype)
    for text in survey.warnings:
        warnings.warn(text, stacklevel=2)
    return survey.arrays


def _path(name: str, value: object) -> Path:
    if not isinstance(value, str | bytes | os.PathLike) or "\0" in os.fsdecode(value):
        raise BadInput(f"{name} must be a path, got {value!r:.60}")
    return typed_path(value)


def _count(value: Any) -> Any:
    """NumPy's scalars and floats such as 1e3 as Python's integers. The job refuses all else."""
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _warn_of_overruled(overrides: object, backend: str | None, seed: int | None) -> None:
    given = overrides if isinstance(overrides, Mapping) else {}
    for name, key, value in (("backend", "radio.backend", backend), ("seed", "seed", seed)):
        if value is not None and key in given and str(given[key]) != str(value):
            warnings.warn(f"{name}={value} is used, and not {key} of overrides.", stacklevel=3)


@contextmanager
def _own_exceptions() -> Iterator[None]:
    """The user's exception itself, which they can catch and a debugger can enter."""
    from hil._records.own.function import UserError

    try:
        yield
    except UserError as error:
        original = error.__cause__
    else:
        return
    assert original is not None
    raise original
