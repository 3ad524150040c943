"""A process that the coordinator starts. It serves one link, mutes and ends.

Its arguments are the coordinator's address, the time-out and its roles. Its standard input gives
its ticket, and closes when the coordinator is gone, however that came about.
"""

import os
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager

from hil._net.address import Address, parse_address
from hil._net.clients import Service
from hil._processes.server import Server, Stop, exit_now, node_services
from hil._threads import JobThread

_WELCOME_S = 60.0


def _services(roles: list[str], timeout_s: float) -> AbstractContextManager[Mapping[str, Service]]:
    if roles != ["air"]:
        return node_services(roles, None, timeout_s)
    from hil._simulation.air import air_services

    return air_services(Address(), timeout_s)


def main(endpoint: str, timeout_s: str, *roles: str) -> None:
    stop = Stop().on_signals()
    ticket = sys.stdin.readline().strip()
    JobThread().start(lambda: os.read(0, 1)).add_done_callback(stop.request)
    with _services(list(roles), float(timeout_s)) as services:
        if not stop.requested:
            address = parse_address(endpoint, None, "the coordinator's address")
            Server(services, address, stop).serve_once(_WELCOME_S, ticket)
        exit_now(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
