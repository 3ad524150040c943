"""The commands, from Python. Each imports what it needs when called: nodes import `hil` too."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

Source = str | os.PathLike[str] | Mapping[str, Any]


def run(
    scenario: Source = "paper-a",
    *,
    overrides: Mapping[str, Any] | None = None,
    methods: Sequence[str] | None = None,
    backend: str | None = None,
    seed: int | None = None,
    cycles: int = 1,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Sound, solve, transmit, sub-sample and fuse, as `hil run` does.

    Args:
        scenario: A preset's name, a TOML file, or such a file's content as a mapping.
        overrides: Dotted keys and their values, as for ``--set``.
        methods: The designs to try; by default all that apply.
        backend: "model", "sim", "iio-sim" or "iio"; by default the scenario's.
        seed: By default the scenario's.
        cycles: How many times to go round the loop.
        out: A new folder for the result, recordings and report. Without it nothing is written.

    Returns:
        What result.json holds.

    Raises:
        ValueError: Bad input.
        solver.Infeasible: The power budget cannot buy the capacity.
        NodeFailure: A radio or a node failed.

    Example:
        >>> result = run(backend="model", methods=["selfish", "cooperative"])
        >>> eip = {name: row["eip_measured"] for name, row in result["methods"].items()}
        >>> eip["cooperative"] < eip["selfish"] / 100
        True
    """
    import msgspec

    from hil._jobs import run as job
    from hil._loop.watcher import Attended
    from hil._scenario.load import load

    loaded, watcher = load(scenario, overrides, backend=backend, seed=seed), Attended()
    if out is None:
        outcome = job.run(loaded, methods, cycles=cycles, watcher=watcher)
    else:
        outcome, _ = job.run_into(Path(out), loaded, methods, cycles=cycles, watcher=watcher)
    return msgspec.json.decode(msgspec.json.encode(outcome.result), type=dict[str, Any])


def estimate(
    scenario: Source = "paper-a",
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str | None = None,
    seed: int | None = None,
    cycles: int = 1,
    captures: Mapping[str, str | os.PathLike[str]] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Exchange pilots and estimate the channels, as `hil estimate` does.

    The arguments and errors are those of `run`, except that `out` is a .npz or .mat file.
    `captures` maps any of "H", "G1" and "G2" to a SigMF or raw complex64 recording of that link's
    pilots. No radio is then used, and only those links are estimated.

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
    from hil._scenario.load import load

    loaded = load(scenario, overrides, backend=backend, seed=seed)
    survey = job.estimate(loaded, cycles, captures, None if out is None else Path(out), Watcher())
    for text in survey.warnings:
        warnings.warn(text, stacklevel=2)
    return survey.arrays
