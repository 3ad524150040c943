"""The processes of a run: starting or awaiting them, bringing them back, and leaving all muted."""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Concatenate

from hil._errors import BadInput, NodeLost
from hil._net.address import Address, parse_address
from hil._net.calls import debugging
from hil._net.client_links import ClientLinks, Group, named
from hil._net.clients import Clients, P, R, Reply
from hil._net.keys import LISTENER_FILE, read_keys
from hil._net.link import Ending
from hil._processes.children import Child
from hil._processes.server import STOP_SIGNALS, say
from hil._radios.ad9361.driver import mute_uri
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._threads import JobThread

MAX_RESTARTS = 3
"""For each process, in one run."""

_AIR = ("air",)
_CLOSE_S = 10.0
_GRACE_S = 2.0
_RESCUE_S = 15.0


@contextmanager
def launch(scenario: Scenario) -> Iterator[Clients]:
    """The nodes of a run. Leaving, in any way, mutes them and ends those that were started here."""
    clients = _ProcessClients(scenario)
    try:
        clients.assemble()
        yield clients
    finally:
        with _signals_held():
            clients.disband()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put off Ctrl-C and its kin until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in STOP_SIGNALS
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _address(scenario: Scenario) -> Address:
    network = scenario.network
    if network.coordinator is None:
        if network.air is not None:
            raise BadInput("network.air is for processes started by hand: set network.coordinator")
        return Address()
    keys = read_keys(network.keys, LISTENER_FILE)
    if network.air is not None:
        parse_address(network.air, keys, "network.air")
    return parse_address(network.coordinator, keys, "network.coordinator")


class _ProcessClients:
    def __init__(self, scenario: Scenario) -> None:
        self._network, self._radio = scenario.network, scenario.radio
        self._by_hand = scenario.network.coordinator is not None
        self._stations = {tuple[str, ...](s.roles): s for s in stations(scenario)}
        self._nodes: list[Group] = [*self._stations, ("solver",), ("fusion",)]
        self._air: list[Group] = [] if scenario.radio.real else [_AIR]
        self._children: dict[Group, Child] = {}
        self._starts: Counter[Group] = Counter()
        self._used: set[str] = set()
        self._links = ClientLinks(
            self._air + self._nodes,
            _address(scenario),
            self._network.timeout_s,
            self._admits,
            self._explain,
        )

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Reply[R]:
        self._used.add(role)
        return self._links.ask(role, method, *args, **kwargs)

    def pause(self, seconds: float) -> None:
        self._links.pause(seconds)

    def recover(self) -> None:
        with _signals_held():
            self._close_services()
        self.assemble()

    def assemble(self) -> None:
        """Start whoever is missing, unless that is the user's to do, and wait for them all."""
        deadline = time.monotonic() + self._network.join_s
        started: set[Group] = set()
        announced = ""
        while not self._links.forgive():
            absent = self._links.absent()
            if not absent:
                continue
            names = named("+".join(group) for group in absent)
            if time.monotonic() > deadline:
                raise NodeLost(
                    f"{names} did not join within {self._network.join_s:g} s (network.join_s)",
                    next(iter(absent))[0],
                )
            if self._by_hand and names != announced:
                say(f"waiting at {self._links.address} for {names}")
                announced = names
            for group in () if self._by_hand else absent:
                if group in started:
                    self._check_start(group, absent[group])
                else:
                    self._start(group)
                    started.add(group)
            self._links.wait_for(lambda: not self._links.absent(), 0.1)

    def disband(self) -> None:
        try:
            self._close_services()
        finally:
            absent = self._links.absent()
            self._links.close()
            for child in self._children.values():
                child.dismiss()
            deadline = time.monotonic() + _GRACE_S
            for group, child in self._children.items():
                child.end(0 if group in absent else max(deadline - time.monotonic(), 0))

    def _start(self, group: Group) -> None:
        if self._starts[group] > MAX_RESTARTS:
            raise NodeLost(
                f"{'+'.join(group)} was lost again after {MAX_RESTARTS} restarts", group[0]
            )
        self._starts[group] += 1
        with _signals_held():
            self._remove(group)
            endpoint = str(self._links.address)
            self._children[group] = Child(group, endpoint, self._network.timeout_s, debugging())

    def _check_start(self, group: Group, ending: Ending | None) -> None:
        child, timeout_s = self._children[group], self._network.timeout_s
        fate = self._explain(group, ending) if ending else child.death()
        if fate is None and child.frozen_s() > timeout_s:
            fate = f"has been suspended for {timeout_s:g} s"
        if fate is not None:
            raise NodeLost(f"{'+'.join(group)} {fate}", group[0])

    def _remove(self, group: Group) -> None:
        if group in self._children:
            self._links.dismiss(group)
            self._children[group].end(0)

    def _admits(self, group: Group, ticket: str) -> bool:
        return self._by_hand or (group in self._children and self._children[group].ticket == ticket)

    def _explain(self, group: Group, ending: Ending) -> str:
        child = None if ending.silent else self._children.get(group)
        death = child and child.death(0.5)
        return death if death and death != "was stopped" else ending.reason

    def _close_services(self) -> None:
        """Mute the nodes, then the radios of those that cannot do it themselves, then the air."""
        links = self._links
        answers = links.close_services(self._nodes)
        self._end_the_lost()
        # Without the air nothing radiates, and a node can only time out trying to mute.
        wait_s = 0.5 if _AIR in links.absent() else _CLOSE_S
        muted = links.confirmed(answers, wait_s)
        self._end_the_lost()
        self._rescue([g for g in self._stations if g not in muted and self._used.intersection(g)])
        self._used.clear()
        links.confirmed(links.close_services(self._air), wait_s)

    def _end_the_lost(self) -> None:
        """End the children that were lost, so that a frozen one cannot wake and transmit."""
        for group, ending in self._links.absent().items():
            if group in self._children:
                self._children[group].end(_GRACE_S if ending and not ending.silent else 0)

    def _rescue(self, groups: list[Group]) -> None:
        """Mute real radios from here. The air mutes its own when it is closed."""
        if self._air or not groups:
            return
        for group in groups:
            self._remove(group)
        uris = [b.uri for group in groups for b in self._stations[group].boards if b.uri]
        jobs = {uri: JobThread().start(partial(mute_uri, uri, self._radio.model)) for uri in uris}
        deadline = time.monotonic() + _RESCUE_S
        for uri, job in jobs.items():
            try:
                job.result(max(deadline - time.monotonic(), 0))
            except Exception as error:
                cause = str(error) or "no answer"
                say(f"hil: the radio at {uri} may still be transmitting: {cause}")
