"""Starting what a backend needs, and stopping all of it again."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import solver
from hil._errors import NodeFailure
from hil._loop.coordinator import Parts
from hil._loop.journal import Journal
from hil._loop.room import Environment
from hil._loop.steps import Mode
from hil._loop.watcher import Warnings, Watcher
from hil._loop.waveform import WaveformSteps
from hil._modes.cyclic.mode import CyclicMode
from hil._modes.reflector import calibrate_first
from hil._modes.roles import build
from hil._modes.tracked.mode import TrackedMode
from hil._modes.tracked.sending import Sending
from hil._net.clients import Clients, Direct, LocalClients, Service
from hil._processes.launcher import launch
from hil._processes.own_clients import OwnClients
from hil._radios.ad9361.libraries import require_libraries
from hil._records.inputs import Inputs, by_hand
from hil._scenario.wiring import RADIO_ROLES
from hil._simulation.air import Air, SimulatedRoom
from hil._simulation.model import ModelSteps


@contextmanager
def started(
    inputs: Inputs,
    journal: Journal,
    watcher: Watcher,
    in_process: bool = False,
    boot: int = 0,
    send: Sending | None = None,
) -> Iterator[Parts]:
    """The nodes and the steps. `in_process` saves start-up on `sim`, and changes no number."""
    scenario, warnings = inputs.scenario, Warnings()
    backend, waits = scenario.radio.backend, by_hand(scenario)
    for text in inputs.warnings:
        warnings.add(text, text)
    with _noted(warnings), ExitStack() as stack:
        clients: Clients
        if backend == "model" or (
            in_process and backend == "sim" and not (waits or scenario.radio.pace)
        ):
            clients = stack.enter_context(closing(_local_clients(backend)))
        else:
            if backend != "sim" and not waits:
                require_libraries(scenario.radio.model)
            watcher.stage("starting the nodes")
            clients = stack.enter_context(launch(scenario))
        if inputs.own or waits:
            clients = OwnClients(clients, inputs)
        waveforms = inputs.S, inputs.own.waveforms is not None
        if backend == "model":
            model = ModelSteps(scenario, inputs.given)
            yield Parts(scenario, clients, model, model, journal, watcher, warnings, *waveforms)
            return
        room = Environment(scenario, clients, watcher)
        if not scenario.radio.real:
            room = SimulatedRoom(scenario, clients, watcher, inputs.given, boot)
        steps = WaveformSteps(scenario, clients, room, journal, watcher, warnings, inputs.saved)
        steps.calibrate = calibrate_first
        yield Parts(
            scenario, clients, steps, mode_for(steps, send), journal, watcher, warnings, *waveforms
        )


def mode_for(steps: WaveformSteps, sending: Sending | None = None) -> Mode:
    tracked = steps.scenario.radio.sync == "tracked"
    return TrackedMode(steps, sending) if tracked else CyclicMode(steps)


@contextmanager
def _noted(warnings: Warnings) -> Iterator[None]:
    """A warning often explains the failure that follows it."""
    try:
        yield
    except (NodeFailure, solver.Infeasible) as error:
        for text in warnings.texts():
            error.add_note(f"Warning: {text}")
        raise


def _local_clients(backend: str) -> LocalClients:
    air = Air()
    roles = ("solver", "fusion", *(RADIO_ROLES if backend == "sim" else ()))
    services: dict[str, Service] = build(roles, lambda _: Direct(air.antennas))
    return LocalClients(services | {"air": air})
