"""A ZMQ socket, and the one thread that moves its frames and keeps its heartbeats."""

import contextlib
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import zmq

from hil._net import wire
from hil._net.address import Address
from hil._net.link import Ending, Link
from hil._net.wire import Beat, Bye, Call, Close, Malformed, Packet, Ping, Raise, Return

OnRequest = Callable[[Link, Packet], None]
"""Takes a `Call` or a `Close`. It runs on the port's thread, so it must not block."""

_TURN_S = 0.01
"""Reading and writing take turns, so that a long message holds up no heartbeat."""
_LINGER_MS = 200


@dataclass
class Peer:
    link: Link
    reader: wire.Reader = field(default_factory=wire.Reader)
    silent_s: float = 0.0


class Port(ABC):
    """What listening and dialling share. A route is ZMQ's name for one connection."""

    def __init__(
        self,
        kind: int,
        address: Address,
        timeout_s: float,
        on_request: OnRequest | None,
        on_end: Callable[[Link], None] | None,
    ) -> None:
        self.timeout_s = timeout_s
        self._on_request, self._on_end = on_request, on_end
        self._peers: dict[bytes, Peer] = {}
        self._posted: deque[tuple[bytes, list[bytes]]] = deque()
        self._unsent: dict[bytes, deque[bytes]] = {}
        self._told: set[bytes] = set()
        """The peers that need no heartbeat, having had a message since the last tick."""
        self._farewell: str | None = None
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(kind)
        self._routed = kind == zmq.ROUTER
        self._socket.maxmsgsize = wire.MAX_HEADER_BYTES
        self._socket.rcvhwm = 64
        self._socket.sndhwm = 100_000
        self._socket.linger = _LINGER_MS
        self._socket.ipv6 = address.is_ipv6
        self._bell, self._clapper = socket.socketpair()
        self._clapper.setblocking(False)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._bell.fileno(), zmq.POLLIN)
        self._thread = threading.Thread(target=self._run, name=f"hil {address}", daemon=True)

    def close(self, farewell: str = "has stopped") -> None:
        """End every link, telling the peers why, and free the socket."""
        self._farewell = farewell
        self._ring()
        self._thread.join()

    def _greeted(self, packet: Packet) -> None:
        """Take a `Hello` or a `Welcome` from a peer that has a link, or raise `Malformed`."""
        raise Malformed("a greeting came after the link was open")

    @abstractmethod
    def _stranger(self, route: bytes, frames: list[bytes]) -> None:
        """Take frames from a connection that has no link."""

    @abstractmethod
    def _attend(self, ready: set[object]) -> None:
        """Serve any other sockets in the poller."""

    def _hang_up(self) -> Ending:
        return Ending("closed its connection")

    def _add_peer(self, route: bytes) -> Link:
        def ended(link: Link) -> None:
            self._ring()
            if self._on_end is not None:
                self._on_end(link)

        link = Link(lambda frames: self._post(route, frames), ended)
        self._peers[route] = Peer(link)
        return link

    def _post(self, route: bytes, frames: list[bytes]) -> None:
        self._posted.append((route, frames))
        self._ring()

    def _ring(self) -> None:
        with contextlib.suppress(OSError):
            self._clapper.send(b"!")

    def _run(self) -> None:
        ticked = time.monotonic()
        try:
            while self._farewell is None:
                tick_s = min(self.timeout_s / 10, 0.1)
                wait_s = 0 if self._unsent else max(ticked + tick_s - time.monotonic(), 0.001)
                ready = {source for source, _ in self._poller.poll(round(wait_s * 1000))}
                if self._bell.fileno() in ready:
                    self._bell.recv(4096)
                if self._socket in ready:
                    self._receive()
                self._attend(ready)
                if (elapsed_s := time.monotonic() - ticked) >= tick_s:
                    ticked += elapsed_s
                    # Time for which this process itself was held up is not held against a peer.
                    self._tick(min(elapsed_s, 2 * tick_s))
                self._flush(_TURN_S)
        finally:
            try:
                for peer in list(self._peers.values()):
                    peer.link.leave(self._farewell or "has failed")
                self._flush(_LINGER_MS / 1000)
            finally:
                self._release()

    def _release(self) -> None:
        self._context.destroy()
        self._clapper.close()
        self._bell.close()

    def _receive(self) -> None:
        deadline = time.monotonic() + _TURN_S
        while time.monotonic() < deadline:
            try:
                frames = self._socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            route = frames.pop(0) if self._routed else b""
            peer = self._peers.get(route)
            if peer is None or peer.link.ending is not None:
                self._stranger(route, frames)
                continue
            peer.silent_s = 0.0
            try:
                if len(frames) != 1:
                    raise Malformed("a frame has several parts")
                if packet := peer.reader.feed(frames[0]):
                    self._deliver(peer.link, packet)
            except Malformed as error:
                # It may have been a call or an answer, for which someone would wait for ever.
                ending = Ending(f"sent a message that is refused ({error})")
                peer.link.end(ending, f"refused a message ({error})")

    def _deliver(self, link: Link, packet: Packet) -> None:
        match packet.message:
            case Beat():
                pass
            case Bye(reason):
                link.end(Ending("".join(c for c in reason[:500] if c.isprintable())))
            case Ping(number):
                link.send(Packet(Return(number)))
            case Return() | Raise():
                link.answered(packet)
            case Call() | Close():
                if self._on_request is None:
                    raise Malformed("no calls are taken here")
                self._on_request(link, packet)
            case _:
                self._greeted(packet)

    def _tick(self, elapsed_s: float) -> None:
        for route, peer in list(self._peers.items()):
            peer.silent_s += elapsed_s
            if peer.link.ending is not None:
                del self._peers[route]
            elif peer.silent_s >= self.timeout_s:
                span = f"{self.timeout_s:g} s"
                ending = Ending(f"has been silent for {span}", silent=True)
                peer.link.end(ending, f"heard nothing from this process for {span}, and left")
            elif route not in self._told:
                peer.link.send(Packet(Beat()))
        self._flush(0.0)
        self._told.clear()

    def _flush(self, seconds: float) -> None:
        """Send a frame to each peer in turn, for about that long."""
        while self._posted:
            route, frames = self._posted.popleft()
            self._told.add(route)
            self._unsent.setdefault(route, deque()).extend(frames)
        deadline = time.monotonic() + seconds
        while self._unsent:
            for route, queue in list(self._unsent.items()):
                if not self._send(route, queue.popleft()) or not queue:
                    del self._unsent[route]
            if time.monotonic() > deadline:
                return

    def _send(self, route: bytes, frame: bytes) -> bool:
        try:
            self._socket.send_multipart([route, frame] if route else [frame], zmq.NOBLOCK)
        except zmq.ZMQError:
            if peer := self._peers.get(route):
                peer.link.end(self._hang_up())
            return False
        return True
