"""Whole jobs: check the input, start what the backend needs, do the work, and stop everything."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

import solver
from hil import _nodes
from hil._errors import BadInput, NodeFailure
from hil._loop.air import Air
from hil._loop.coordinator import Coordinator, Parts
from hil._loop.journal import Journal, Recording
from hil._loop.model import ModelTestbed
from hil._loop.room import Room, SimulatedRoom
from hil._loop.watcher import Warnings, Watcher
from hil._loop.waveform import WaveformTestbed
from hil._net.contract import Crew, Service
from hil._net.local import Direct, LocalCrew
from hil._records import calibrations
from hil._records.folder import RunWriter
from hil._results import Outcome, Result
from hil._scenario.channel_file import load_channels
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES
from hil._types import Complex

MAX_CYCLES = 10**7


def chosen_methods(scenario: Scenario, names: Sequence[str] | None) -> tuple[str, ...]:
    """The methods asked for, once each. None asks for all that apply to the scheme."""
    known = solver.methods(scenario.scheme)
    names = [names] if isinstance(names, str) else list(() if names is None else names) or known
    for name in names:
        if str(name).lower() not in known:
            near = difflib.get_close_matches(str(name).lower(), known, 1)
            raise BadInput(
                f"method {name!r} is not one of scheme {scenario.scheme}'s: {', '.join(known)}"
                + (f". Did you mean {near[0]}?" if near and name != "partial" else "")
            )
    return tuple(dict.fromkeys(str(name).lower() for name in names))


def check_cycles(cycles: int) -> None:
    if (
        isinstance(cycles, bool)
        or not isinstance(cycles, Integral)
        or not 1 <= cycles <= MAX_CYCLES
    ):
        raise BadInput(f"cycles must be a whole number from 1 to {MAX_CYCLES}; got {cycles!r}")


def empty_outcome(scenario: Scenario) -> Outcome:
    result = Result(seed=scenario.seed, backend=scenario.radio.backend, scheme=scenario.scheme)
    return Outcome(scenario, result)


@dataclass(frozen=True)
class Inputs:
    """A scenario with the files that it names, read before anything is started or written."""

    scenario: Scenario
    given: dict[str, Complex]
    saved: list[calibrations.Calibration] | None

    @classmethod
    def read(cls, scenario: Scenario, calibrated: bool = True) -> "Inputs":
        radio = scenario.radio
        given = {} if radio.backend == "iio" else load_channels(scenario)
        wanted = calibrated and radio.backend != "model"
        saved = calibrations.read_all(Path(radio.calibration)) if wanted else None
        return cls(scenario, given, saved)


@contextmanager
def started(
    inputs: Inputs, journal: Journal, watcher: Watcher, in_process: bool = False, boot: int = 0
) -> Iterator[Parts]:
    """The nodes and the testbed. `in_process` saves start-up on `sim`, and changes no number."""
    scenario, warnings = inputs.scenario, Warnings()
    backend, by_hand = scenario.radio.backend, scenario.network.coordinator is not None
    with _noted(warnings), ExitStack() as stack:
        crew: Crew
        if backend == "model" or (in_process and backend == "sim" and not by_hand):
            crew = stack.enter_context(closing(_local_crew(backend)))
        else:
            from hil._processes.launcher import launch

            if backend != "sim" and not by_hand:
                from hil._radios.iio import require_libraries

                require_libraries(scenario.radio.model)
            watcher.stage("starting the nodes")
            crew = stack.enter_context(launch(scenario))
        if backend == "model":
            model = ModelTestbed(scenario, inputs.given)
            yield Parts(scenario, crew, model, journal, watcher, warnings)
            return
        room = Room(scenario, crew, watcher)
        if backend != "iio":
            room = SimulatedRoom(scenario, crew, watcher, inputs.given, boot)
        testbed = WaveformTestbed(scenario, crew, room, journal, watcher, warnings, inputs.saved)
        yield Parts(scenario, crew, testbed, journal, watcher, warnings)


@contextmanager
def _noted(warnings: Warnings) -> Iterator[None]:
    """A warning often explains the failure that follows it."""
    try:
        yield
    except (NodeFailure, solver.Infeasible) as error:
        for text in warnings.texts():
            error.add_note(f"Warning: {text}")
        raise


def _local_crew(backend: str) -> LocalCrew:
    air = Air()
    roles = ("solver", "fusion", *(RADIO_ROLES if backend == "sim" else ()))
    services: dict[str, Service] = _nodes.build(roles, lambda _: Direct(air.antennas))
    return LocalCrew(services | {"air": air})


def run(
    scenario: Scenario,
    methods: Sequence[str] | None = None,
    *,
    cycles: int = 1,
    watcher: Watcher | None = None,
    in_process: bool = False,
) -> Outcome:
    """Run the loop and write nothing."""
    methods = chosen_methods(scenario, methods)
    check_cycles(cycles)
    outcome = empty_outcome(scenario)
    with started(Inputs.read(scenario), Journal(), watcher or Watcher(), in_process) as parts:
        Coordinator(parts, methods, outcome).run(cycles)
    return outcome


@contextmanager
def _reported(folder: Path, outcome: Outcome, watcher: Watcher) -> Iterator[None]:
    """Draw the report afterwards, also for the cycles of a run that is stopped or fails."""

    def draw() -> None:
        watcher.stage("drawing the report")
        from hil._reports.run import write_run_report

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
) -> tuple[Outcome, Path]:
    """Run the loop into a new folder, by default one under ./runs."""
    methods = chosen_methods(scenario, methods)
    check_cycles(cycles)
    inputs, outcome, watcher = Inputs.read(scenario), empty_outcome(scenario), watcher or Watcher()
    writer = RunWriter(folder, scenario)
    try:
        with (
            _reported(writer.path, outcome, watcher),
            started(inputs, Recording(writer, scenario), watcher) as parts,
        ):
            Coordinator(parts, methods, outcome).run(cycles)
    except BaseException as error:
        writer.fail(str(error) or "interrupted")
        if isinstance(error, KeyboardInterrupt) or outcome.result.methods:
            error.add_note(f"{writer.path} keeps what was finished, and is marked incomplete.")
        raise
    writer.finish()
    return outcome, writer.path
