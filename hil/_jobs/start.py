"""Starting what a backend needs, and stopping all of it again."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import solver
from hil._errors import NodeFailure
from hil._loop.context import AirTime, Context
from hil._loop.journal import Journal
from hil._loop.radio_backend import RadioBackend
from hil._loop.room import Environment, PastRoom
from hil._loop.steps import Backend
from hil._loop.testbed import Testbed
from hil._loop.watcher import Warnings, Watcher
from hil._modes.cyclic.mode import CyclicMode
from hil._modes.roles import build, with_radios
from hil._modes.tracked.mode import TrackedMode
from hil._net.clients import Clients, Direct, LocalClients, Service
from hil._nodes.radio_node import RadioSource
from hil._processes.launcher import launch
from hil._processes.own_clients import OwnClients
from hil._radios.ad9361.libraries import require_libraries
from hil._records.inputs import Inputs, by_hand
from hil._scenario.room_warnings import room_warnings
from hil._scenario.wiring import RADIO_ROLES
from hil._simulation.air import Air, SimulatedRoom
from hil._simulation.model import ModelBackend


@contextmanager
def started(
    inputs: Inputs,
    journal: Journal,
    watcher: Watcher,
    in_process: bool = False,
    boot: int = 0,
    recorded: RadioSource | None = None,
) -> Iterator[Testbed]:
    """The testbed, with its nodes running and its radios still to `open`.

    `in_process` saves start-up on `sim`, and changes no number. A replay gives `recorded` radios.
    """
    scenario, warnings = inputs.scenario, Warnings()
    radio, waits = scenario.radio, by_hand(scenario) and not recorded
    here = in_process and radio.backend == "sim" and not (waits or radio.pace)
    for text in [*inputs.warnings, *room_warnings(scenario)]:
        warnings.add(text, text)
    with noted(warnings), ExitStack() as stack:
        clients: Clients
        if here or recorded or radio.backend == "model":
            clients = stack.enter_context(closing(_local_clients(radio.backend, recorded)))
        else:
            if radio.backend != "sim" and not waits:
                require_libraries(radio.model)
            watcher.stage("starting the nodes")
            clients = stack.enter_context(launch(scenario))
        if inputs.own or waits:
            clients = OwnClients(clients, inputs)
        room = (PastRoom if recorded else Environment)(scenario, clients, watcher)
        if radio.backend in ("sim", "iio-sim") and not recorded:
            room = SimulatedRoom(scenario, clients, watcher, inputs.given, boot)
        context = Context(scenario, clients, room, journal, watcher, warnings, AirTime(room.time_s))
        backend: Backend
        if radio.backend == "model":
            backend = ModelBackend(scenario, inputs.given)
        else:
            mode = TrackedMode() if radio.sync == "tracked" else CyclicMode()
            backend = RadioBackend(context, mode, inputs.saved)
        yield Testbed(context, backend, inputs.S, inputs.own.waveforms is not None)


@contextmanager
def noted(warnings: Warnings) -> Iterator[None]:
    """Add the warnings to a failure, since one of them often explains it."""
    try:
        yield
    except (NodeFailure, solver.Infeasible) as error:
        for text in warnings.texts():
            error.add_note(f"Warning: {text}")
        raise


def _local_clients(backend: str, recorded: RadioSource | None) -> LocalClients:
    if recorded:
        return LocalClients(with_radios((*RADIO_ROLES, "solver", "fusion"), recorded))
    air = Air()
    roles = ("solver", "fusion", *(RADIO_ROLES if backend == "sim" else ()))
    services: dict[str, Service] = build(roles, lambda _: Direct(air.antennas))
    return LocalClients(services | {"air": air})
