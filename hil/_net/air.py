"""Radios' calls to the air. They overlap, so that muting never waits behind a capture."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Concatenate

from hil._errors import NodeFailure, NodeLost
from hil._net import calls
from hil._net.address import Address, parse_address
from hil._net.clients import P, R
from hil._net.dialer import Dialer
from hil._net.keys import Keys
from hil._net.link import Ending, Link
from hil._net.listener import Listener
from hil._net.services import reply
from hil._net.wire import Call, Hello, Malformed, Packet

_ROLE = "air"


class AirServer:
    """Serves the `@remote` methods of `antennas`."""

    def __init__(self, antennas: object, address: Address, timeout_s: float) -> None:
        self._antennas = antennas
        self._pool = ThreadPoolExecutor(64, "hil air")
        self._listener = Listener(address, timeout_s, on_request=self._take)
        self.endpoint = str(self._listener.address)

    def close(self) -> None:
        self._listener.close()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _take(self, link: Link, packet: Packet) -> None:
        call = packet.message
        if not isinstance(call, Call):
            raise Malformed("only the coordinator may close the air")
        self._pool.submit(self._serve, link, call, packet)

    def _serve(self, link: Link, call: Call, packet: Packet) -> None:
        if link.ending is None:
            reply(link, call, calls.answer(self._antennas, call, packet.arrays))


class AirCaller:
    """Calls the air from any thread. A call waits for as long as the air shows signs of life."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        self.dialer = Dialer(address, timeout_s, Hello())

    def call(
        self, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        link = self.dialer.link
        try:
            answer = link.request(lambda n: calls.request(n, _ROLE, method, args, kwargs)).result()
        except Malformed as error:
            raise NodeFailure(f"cannot send to the air: {error}") from None
        if isinstance(answer, Ending):
            raise NodeLost(f"{_ROLE} {answer.reason}", _ROLE)
        value: R = calls.result(_ROLE, method, answer)
        return value


class AirLines:
    """A process's links to the air: one for each address, dialled anew once it is lost."""

    def __init__(self, keys: Keys | None, timeout_s: float) -> None:
        self._keys, self._timeout_s = keys, timeout_s
        self._lock = threading.Lock()
        self._callers: dict[str, AirCaller] = {}

    def connect(self, endpoint: str) -> AirCaller:
        address = parse_address(endpoint, self._keys, "network.air")
        with self._lock:
            self._callers = {k: c for k, c in self._callers.items() if not c.dialer.link.ending}
            if endpoint not in self._callers:
                self._callers[endpoint] = AirCaller(address, self._timeout_s)
            return self._callers[endpoint]

    def close(self) -> None:
        with self._lock:
            callers, self._callers = self._callers, {}
        for caller in callers.values():
            caller.dialer.close()
