"""The side that waits for peers: the coordinator for its nodes, and the air for its radios."""

import hmac
import os
from collections.abc import Callable
from dataclasses import replace

import zmq

from hil._errors import BadInput
from hil._net import wire
from hil._net.address import Address
from hil._net.link import Link
from hil._net.port import OnRequest, Port
from hil._net.wire import Bye, Hello, Malformed, Packet, Welcome


class Listener(Port):
    """Accepts links, with keys only their holders'. `on_join` sees each, and may `leave` it."""

    def __init__(
        self,
        address: Address,
        timeout_s: float,
        *,
        on_join: Callable[[Link, Hello], None] | None = None,
        on_request: OnRequest | None = None,
        on_end: Callable[[Link], None] | None = None,
    ) -> None:
        super().__init__(zmq.ROUTER, address, timeout_s, on_request, on_end)
        self._on_join, self._keys = on_join, address.keys
        self._socket.router_mandatory = True
        # ZMQ asks whoever serves this name about each client key, and without one accepts all.
        self._gate = self._context.socket(zmq.REP)
        self._gate.linger = 0
        self._gate.bind("inproc://zeromq.zap.01")
        self._poller.register(self._gate, zmq.POLLIN)
        if address.keys is not None:
            self._socket.curve_server = True
            self._socket.curve_secretkey = address.keys.secret
            self._socket.zap_domain = b"hil"
        try:
            self._socket.bind(str(address.interface()))
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            self._release()
            cause = os.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else error
            raise BadInput(
                f"cannot listen on {address}: {cause}; it must be a free port of this host"
            ) from None
        port = self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        self.address = replace(address, port=int(port))
        self._thread.start()

    def _stranger(self, route: bytes, frames: list[bytes]) -> None:
        try:
            packet = wire.Reader().feed(frames[0]) if len(frames) == 1 else None
            if packet is None or not isinstance(packet.message, Hello):
                raise Malformed("this connection has not joined")
        except Malformed as error:
            self._post(route, wire.frames(Packet(Bye(f"refused a message ({error})"))))
            return
        link = self._add_peer(route)
        if self._on_join is not None:
            self._on_join(link, packet.message)
        link.send(Packet(Welcome(self.timeout_s)))

    def _attend(self, ready: set[object]) -> None:
        if self._gate not in ready:
            return
        version, number, *_, mechanism, key = self._gate.recv_multipart()
        known = self._keys is not None and hmac.compare_digest(key, self._keys.peer)
        status = b"200" if known and mechanism == b"CURVE" else b"400"
        self._gate.send_multipart([version, number, status, b"", b"", b""])
