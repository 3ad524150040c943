"""Processes that the user starts: `hil node` and `hil air`. They serve until they are stopped."""

import os
import select
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NoReturn

from hil._errors import BadInput
from hil._net.address import Address, parse_address
from hil._net.clients import Service
from hil._net.keys import DIALER_FILE, LISTENER_FILE, read_keys
from hil._processes.server import Server, Stop, exit_now, node_services, say
from hil._scenario.schema import Network, Scenario
from hil._scenario.wiring import RADIO_ROLES, station_of

ROLES = (*RADIO_ROLES, "solver", "fusion")
_INTERRUPTED = 130


def serve_node(
    role: str,
    scenario: Scenario,
    designs: Sequence[str] = (),
    fusion: str | None = None,
    waveforms: str | None = None,
) -> NoReturn:
    """Serve `role`, and any other role that shares its board, with the user's named functions."""
    network = scenario.network
    coordinator = _coordinator(network)
    roles = station_of(scenario, role).roles if role in RADIO_ROLES else (role,)
    with node_services(roles, coordinator.keys, network.timeout_s, scenario) as services:
        if designs or fusion or waveforms:
            services = {role: _with_own_code(role, designs, fusion, waveforms)}
        Server(services, coordinator, Stop().on_signals()).serve_until_stopped(network.timeout_s)
        exit_now(_INTERRUPTED)


def _with_own_code(
    role: str, designs: Sequence[str], fusion: str | None, waveforms: str | None
) -> Service:
    from hil._modes.roles import offering
    from hil._records.inputs import named

    names, own = named(designs, fusion, waveforms)
    for name in set(names) - set(own.designs):
        raise BadInput(
            f"--method {name}: expected FILE.py:FUNCTION or MODULE:FUNCTION. "
            "Our own methods are always offered"
        )
    own.load()
    return offering(role, own)


def serve_air(scenario: Scenario) -> NoReturn:
    """Serve the medium. Each run's coordinator says what is in it."""
    from hil._simulation.air import air_services

    network = scenario.network
    coordinator = _coordinator(network)
    keys = read_keys(network.keys, LISTENER_FILE)
    if network.air is not None:
        address = parse_address(network.air, keys, "network.air")
    elif coordinator.is_loopback or scenario.radio.backend == "iio-sim":
        address = Address(keys=keys)
    else:
        raise BadInput("network.air: give this host's tcp://HOST:PORT, for the nodes to dial")
    with air_services(address, network.timeout_s) as services:
        Server(services, coordinator, Stop().on_signals()).serve_until_stopped(network.timeout_s)
        exit_now(_INTERRUPTED)


def serve_radios(
    scenario: Scenario, first_port: int, announce: Callable[[dict[str, str]], None]
) -> NoReturn:
    """Serve the scenario's boards as emulated radios, to any libiio client on this host."""
    from hil._simulation.air import emulate

    medium, emulator = emulate(scenario, first_port)
    with closing(emulator):
        stop = Stop().on_signals()
        announce(emulator.uris)
        present = True
        while not stop.requested:
            stop.wait(0.2)
            if _enter_pressed():
                present = not present
                medium.arrange(0, present)
                say("the targets are " + ("in place" if present else "out of the scene"))
    exit_now(_INTERRUPTED)


def _enter_pressed() -> bool:
    """Whether Enter was pressed. Only a foreground process reads: any other is suspended."""
    try:
        ours = os.tcgetpgrp(0) == os.getpgrp()
        return ours and bool(select.select([0], [], [], 0)[0]) and bool(os.read(0, 4096))
    except OSError:
        return False


def _coordinator(network: Network) -> Address:
    if network.coordinator is None:
        raise BadInput(
            "network.coordinator is not set: give the tcp://HOST:PORT at which `hil run` waits, "
            "in the scenario or with --set"
        )
    keys = read_keys(network.keys, DIALER_FILE)
    return parse_address(network.coordinator, keys, "network.coordinator")
