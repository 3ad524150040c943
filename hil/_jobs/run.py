"""The job of `hil run`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path

from hil._errors import BadInput
from hil._jobs.start import started
from hil._loop.coordinator import Coordinator
from hil._loop.journal import FolderJournal, Journal
from hil._loop.steps import Sending
from hil._loop.watcher import Watcher
from hil._records.inputs import Inputs, chosen_methods
from hil._records.own.code import OwnCode, write_record
from hil._records.run_writer import RunWriter
from hil._results import Outcome, Result
from hil._scenario.schema import Scenario
from hil._scenario.values import shown

MAX_CYCLES = 10**7


def check_cycles(cycles: int) -> None:
    if (
        isinstance(cycles, bool)
        or not isinstance(cycles, Integral)
        or not 1 <= cycles <= MAX_CYCLES
    ):
        raise BadInput(f"cycles must be a whole number from 1 to {MAX_CYCLES}; got {shown(cycles)}")


def empty_outcome(scenario: Scenario, own: OwnCode | None = None) -> Outcome:
    result = Result(seed=scenario.seed, backend=scenario.radio.backend, scheme=scenario.scheme)
    result.fusion = own.fusion.name if own and own.fusion else None
    return Outcome(scenario, result)


def _checked(
    scenario: Scenario, methods: Sequence[str] | None, cycles: int, own: OwnCode | None
) -> tuple[Inputs, tuple[str, ...]]:
    own = own or OwnCode()
    chosen = chosen_methods(scenario, methods, own)
    check_cycles(cycles)
    return replace(Inputs.read(scenario), own=own), chosen


def run(
    scenario: Scenario,
    methods: Sequence[str] | None = None,
    *,
    cycles: int = 1,
    watcher: Watcher | None = None,
    in_process: bool = False,
    own: OwnCode | None = None,
    send: Sending | None = None,
) -> Outcome:
    """Run the loop and write nothing. `own` has the user's functions, as `choose` gives them."""
    inputs, methods = _checked(scenario, methods, cycles, own)
    outcome = empty_outcome(scenario, own)
    with started(inputs, Journal(), watcher or Watcher(), in_process) as testbed:
        Coordinator(testbed, methods, outcome, send).run(cycles)
    return outcome


@contextmanager
def _reported(folder: Path, outcome: Outcome, watcher: Watcher) -> Iterator[None]:
    """Draw the report afterwards, also for the cycles of a run that is stopped or fails."""

    def draw() -> None:
        watcher.stage("drawing the report")
        from hil._reports.run.report import write_run_report

        write_run_report(folder, outcome)

    try:
        yield
    except BaseException as error:
        if done := outcome.result.cycles:
            reason = str(error) or "interrupted"
            outcome.result.warnings.append(f"The run ended early, in cycle {done}: {reason}")
            with suppress(BadInput):
                draw()
        raise
    draw()


def run_into(
    folder: Path | None,
    scenario: Scenario,
    methods: Sequence[str] | None = None,
    *,
    cycles: int = 1,
    watcher: Watcher | None = None,
    own: OwnCode | None = None,
    send: Sending | None = None,
) -> tuple[Outcome, Path]:
    """Run the loop into a new folder, by default one under ./runs."""
    inputs, methods = _checked(scenario, methods, cycles, own)
    outcome, watcher = empty_outcome(scenario, own), watcher or Watcher()
    writer = RunWriter(folder, scenario)
    send = send and replace(send, folder=writer.path)
    try:
        write_record(writer.path, inputs.own.record())
        with (
            _reported(writer.path, outcome, watcher),
            started(inputs, FolderJournal(writer, scenario), watcher) as testbed,
        ):
            Coordinator(testbed, methods, outcome, send).run(cycles)
    except BaseException as error:
        writer.fail(str(error) or "interrupted")
        if isinstance(error, KeyboardInterrupt) or outcome.result.methods:
            error.add_note(f"{writer.path} keeps what was finished, and is marked incomplete.")
        raise
    writer.finish()
    return outcome, writer.path
