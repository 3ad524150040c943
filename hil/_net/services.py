"""Runs the services of one process: each role's calls in order, and closing ahead of them all."""

import threading
import time
import weakref
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from hil._errors import NodeFailure
from hil._net import calls
from hil._net.clients import R, Service
from hil._net.link import Link
from hil._net.wire import Call, Close, Malformed, Packet, Return

_SETTLE_S = 1.0


def in_background(job: Callable[[], R]) -> Future[R]:
    """Run `job` on a thread that cannot keep the process alive."""
    future: Future[R] = Future()
    threading.Thread(target=_settle, args=(job, future), daemon=True).start()
    return future


class Helper:
    """One such thread for job after job, where starting one each time would cost too much."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        in_background(partial(_serve_jobs, self._jobs))
        weakref.finalize(self, self._jobs.put, None)

    def start(self, job: Callable[[], R]) -> Future[R]:
        future: Future[R] = Future()
        self._jobs.put((job, future))
        return future


def _serve_jobs(jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]) -> None:
    while pair := jobs.get():
        _settle(*pair)
        del pair  # It holds the helper's owner.


def _settle(job: Callable[[], R], future: Future[R]) -> None:
    try:
        value = job()
    except BaseException as error:
        future.set_exception(error)
    else:
        future.set_result(value)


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
        self._jobs: SimpleQueue[Callable[[], object]] = SimpleQueue()
        in_background(self._work)

    def submit(self, link: Link, call: Call, packet: Packet) -> None:
        self._jobs.put(partial(self._serve, self._era, link, call, packet))

    def close(self) -> tuple[Future[None], threading.Event]:
        """Returns the closing, and an event for when no earlier call is running either."""
        self._era += 1
        closing, settled = in_background(self._service.close), threading.Event()
        self._jobs.put(closing.exception)
        self._jobs.put(settled.set)
        return closing, settled

    def _work(self) -> None:
        while True:
            self._jobs.get()()

    def _serve(self, era: int, link: Link, call: Call, packet: Packet) -> None:
        if era == self._era and link.ending is None:
            answer = calls.answer(self._service, call, packet.arrays)
            if era == self._era:
                reply(link, call, answer)
                return
            # The call overlapped the closing, and may have keyed a transmitter after it.
            in_background(self._service.close).exception()
        error = NodeFailure(f"{call.role} was closed before it could finish {call.method}")
        link.send(calls.failure(call.id, call.role, error))


class Services:
    """Closing waits a moment for a running call of the roles in `transmitting`."""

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

        return in_background(finish)

    def _confirm(self, link: Link, number: int, closed: Future[None]) -> None:
        if error := closed.exception():
            link.send(calls.failure(number, " and ".join(self._workers), error))
        else:
            link.send(Packet(Return(number)))
