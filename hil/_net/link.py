"""A conversation with one peer. It lasts as long as one TCP connection, so nothing in it is lost.

A peer that comes back is a new link. Whatever was on its way in the old one is never delivered.
"""

import itertools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

from hil._net import wire
from hil._net.wire import Bye, Packet, Raise, Return


@dataclass(frozen=True)
class Ending:
    """Why a link is over. `reason` completes a sentence that begins with the peer's name."""

    reason: str
    silent: bool = False


class Link:
    """A connection to one peer. Any thread may use it."""

    def __init__(
        self, post: Callable[[list[bytes]], None], on_end: Callable[["Link"], None]
    ) -> None:
        self.ending: Ending | None = None
        self._post, self._on_end = post, on_end
        self._lock = threading.Lock()
        self._numbers = itertools.count(1)
        self._waiting: dict[int, Future[Packet | Ending]] = {}

    def send(self, packet: Packet) -> None:
        frames = wire.frames(packet)
        with self._lock:
            if self.ending is None:
                self._post(frames)

    def request(self, numbered: Callable[[int], Packet]) -> Future[Packet | Ending]:
        """Send the packet that `numbered` makes. The future gets its answer or the link's end."""
        number = next(self._numbers)
        frames = wire.frames(numbered(number))
        future: Future[Packet | Ending] = Future()
        with self._lock:
            if self.ending is None:
                self._waiting[number] = future
                self._post(frames)
            else:
                future.set_result(self.ending)
        return future

    def answered(self, packet: Packet) -> None:
        assert isinstance(packet.message, Return | Raise)
        with self._lock:
            future = self._waiting.pop(packet.message.id, None)
        if future is not None:
            future.set_result(packet)

    def end(self, ending: Ending, farewell: str = "") -> None:
        """End the link, and tell the peer `farewell` as the reason. Only the first call counts."""
        with self._lock:
            if self.ending is not None:
                return
            if farewell:
                self._post(wire.frames(Packet(Bye(farewell))))
            self.ending = ending
            waiting, self._waiting = self._waiting, {}
        self._on_end(self)
        for future in waiting.values():
            future.set_result(ending)

    def leave(self, farewell: str) -> None:
        self.end(Ending("is no longer connected"), farewell)
