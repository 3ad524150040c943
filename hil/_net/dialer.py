"""The side that opens a link: a node to its coordinator, and a radio to the air."""

import sys
from collections.abc import Callable

import zmq
from zmq.utils import z85

from hil._errors import BadInput
from hil._net.address import Address
from hil._net.link import Ending, Link
from hil._net.port import OnRequest, Port
from hil._net.wire import Hello, Packet, Welcome

_REJECTED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Dialer(Port):
    """One link, which frees its socket when it ends. It waits `timeout_s` for a welcome."""

    def __init__(
        self,
        address: Address,
        timeout_s: float,
        hello: Hello,
        *,
        on_request: OnRequest | None = None,
        on_end: Callable[[Link], None] | None = None,
    ) -> None:
        super().__init__(zmq.DEALER, address, timeout_s, on_request, on_end)
        self.welcomed = False
        if address.keys is not None:
            secret = z85.encode(address.keys.secret)
            self._socket.curve_publickey = zmq.curve_public(secret)
            self._socket.curve_secretkey = secret
            self._socket.curve_serverkey = address.keys.peer
        events = zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED | _REJECTED
        self._monitor = self._socket.get_monitor_socket(events)
        self._monitor.linger = 0
        self._poller.register(self._monitor, zmq.POLLIN)
        try:
            self._socket.connect(str(address))
        except zmq.ZMQError as error:
            self._release()
            raise BadInput(f"cannot dial {address}: {error}") from None
        self.link = self._add_peer(b"")
        self.link.send(Packet(hello))
        self._thread.start()

    def _greeted(self, packet: Packet) -> None:
        if isinstance(packet.message, Welcome) and not self.welcomed:
            self.timeout_s, self.welcomed = packet.message.timeout_s, True
        else:
            super()._greeted(packet)

    def _stranger(self, route: bytes, frames: list[bytes]) -> None:
        """Ignore frames that come after the link has ended."""

    def _attend(self, ready: set[object]) -> None:
        # What the peer said before it hung up comes first.
        if self._monitor in ready and not self._socket.poll(0):
            event = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
            if event == zmq.EVENT_CONNECTED:
                # A listener that appears just as patience runs out gets the full time to answer.
                for peer in self._peers.values():
                    peer.silent_s = 0.0
            else:
                self.link.end(self._hang_up())
        if self.link.ending is not None and self._farewell is None:
            self._farewell = "has stopped"

    def _hang_up(self) -> Ending:
        if self.welcomed:
            return super()._hang_up()
        return Ending("refused the connection (is network.keys the same there?)")

    def _release(self) -> None:
        # ZMQ's own thread would block on an event for a monitor that has been closed.
        self._socket.disable_monitor()
        if not self.welcomed:
            self._socket.linger = 0
        super()._release()
