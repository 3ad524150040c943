"""Runs the services of one process: each role's calls in order, and closing ahead of them all."""

import threading
import time
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from functools import partial

from hil._errors import NodeFailure
from hil._net import calls
from hil._net.clients import Service
from hil._net.link import Link
from hil._net.wire import Call, Close, Malformed, Packet, Return
from hil._threads import JobThread

_SETTLE_S = 1.0


def reply(link: Link, call: Call, answer: Packet) -> None:
    try:
        link.send(answer)
    except (Malformed, MemoryError) as error:
        link.send(calls.failure(call.id, call.role, error))


class _RoleThread:
    """One role's thread. Each closing starts a new era, and voids the calls of the last."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._era = 0
        self._thread = JobThread()

    def submit(self, link: Link, call: Call, packet: Packet) -> None:
        self._thread.start(partial(self._serve, self._era, link, call, packet))

    def close(self) -> tuple[Future[None], threading.Event]:
        """Returns the closing, and an event for when no earlier call is running either."""
        self._era += 1
        closing, settled = JobThread().start(self._service.close), threading.Event()
        self._thread.start(closing.exception)
        self._thread.start(settled.set)
        return closing, settled

    def _serve(self, era: int, link: Link, call: Call, packet: Packet) -> None:
        if era == self._era and link.ending is None:
            answer = calls.answer(self._service, call, packet.arrays)
            if era == self._era:
                reply(link, call, answer)
                return
            # The call overlapped the closing, and may have keyed a transmitter after it.
            JobThread().start(self._service.close).exception()
        error = NodeFailure(f"{call.role} was closed before it could finish {call.method}")
        link.send(calls.failure(call.id, call.role, error))


class Services:
    """A process's roles, each on a thread. Closing waits a moment for those `transmitting`."""

    def __init__(self, services: Mapping[str, Service], transmitting: Collection[str] = ()) -> None:
        self._workers = {role: _RoleThread(service) for role, service in services.items()}
        self._transmitting = transmitting

    def take(self, link: Link, packet: Packet) -> None:
        """Start on a `Call` or a `Close`, without blocking."""
        message = packet.message
        if isinstance(message, Close):
            self.close().add_done_callback(partial(self._confirm, link, message.id))
        elif isinstance(message, Call):
            if worker := self._workers.get(message.role):
                worker.submit(link, message, packet)
            else:
                error = Malformed("this process does not have that role")
                link.send(calls.failure(message.id, message.role, error))

    def close(self) -> Future[None]:
        """Close all services side by side, so that one that hangs or fails holds up no other."""
        closings = {role: worker.close() for role, worker in self._workers.items()}

        def finish() -> None:
            deadline = time.monotonic() + _SETTLE_S
            for role, (closing, settled) in closings.items():
                closing.exception()
                if role in self._transmitting:
                    settled.wait(deadline - time.monotonic())
            for closing, _ in closings.values():
                closing.result()

        return JobThread().start(finish)

    def _confirm(self, link: Link, number: int, closed: Future[None]) -> None:
        if error := closed.exception():
            link.send(calls.failure(number, " and ".join(self._workers), error))
        else:
            link.send(Packet(Return(number)))
