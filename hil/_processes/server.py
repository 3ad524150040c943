"""The life of a node's or the air's process: join, serve under a lease, mute."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from queue import Empty, SimpleQueue
from typing import NoReturn

from hil._net.address import Address
from hil._net.air import AirLines
from hil._net.clients import Service
from hil._net.dialer import Dialer
from hil._net.keys import Keys
from hil._net.link import Ending
from hil._net.services import Services
from hil._net.wire import Hello
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES

STOP_SIGNALS = [getattr(signal, s) for s in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, s)]

_MUTE_S = 15.0
_REDIAL_S = 0.3


class Stop:
    """A request to end the process. Signals only set it, so that muting is never cut short."""

    def __init__(self) -> None:
        self.requested = False
        # Unlike an Event, this may be used in a signal handler.
        self._news: SimpleQueue[None] = SimpleQueue()

    def on_signals(self) -> "Stop":
        for number in STOP_SIGNALS:
            # Under nohup, a hang-up is meant to be ignored.
            if number.name != "SIGHUP" or signal.getsignal(number) is not signal.SIG_IGN:
                signal.signal(number, self.request)
        return self

    def request(self, *_: object) -> None:
        self.requested = True
        self.wake()

    def wake(self, *_: object) -> None:
        self._news.put(None)

    def wait(self, seconds: float) -> None:
        """Sleep until that time has passed or there is news."""
        with contextlib.suppress(Empty):
            self._news.get(timeout=seconds)


def say(text: str) -> None:
    """Tell the user, if anyone is still listening."""
    with contextlib.suppress(OSError, ValueError):
        print(text, file=sys.stderr, flush=True)


def exit_now(code: int) -> NoReturn:
    """End the process without waiting for a call that is still running, or for its threads."""
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(code)


@contextlib.contextmanager
def node_services(
    roles: Sequence[str], keys: Keys | None, timeout_s: float, own: Scenario | None = None
) -> Iterator[Mapping[str, Service]]:
    from hil._modes.roles import build

    with contextlib.closing(AirLines(keys, timeout_s)) as lines:
        yield build(roles, lines.connect, own)


class Server:
    """Offers `services` to the coordinator at `address`."""

    def __init__(self, services: Mapping[str, Service], address: Address, stop: Stop) -> None:
        self._roles, self._address, self._stop = tuple(services), address, stop
        self._services = Services(services, transmitting=RADIO_ROLES)
        self._name = "+".join(services)

    def serve_once(
        self, wait_s: float, ticket: str = "", on_join: Callable[[], None] = lambda: None
    ) -> Ending | None:
        """Serve one link and then mute. Returns its end, or None if nobody answered."""
        dialer = Dialer(
            self._address,
            wait_s,
            Hello(self._roles, ticket),
            on_request=self._services.take,
            on_end=self._stop.wake,
        )
        try:
            joined = False
            while dialer.link.ending is None and not self._stop.requested:
                self._stop.wait(0.1)
                if dialer.welcomed and not joined and dialer.link.ending is None:
                    joined = True
                    on_join()
        finally:
            dialer.link.leave("was stopped")
            self._mute()
            dialer.close()
        ending = dialer.link.ending
        return None if ending and ending.silent and not dialer.welcomed else ending

    def serve_until_stopped(self, timeout_s: float) -> None:
        """Serve run after run, and tell the user of each change."""
        last = ""

        def report(text: str) -> None:
            nonlocal last
            if text != last:
                say(f"{self._name}: {text}")
            last = text

        waiting = f"waiting for the coordinator at {self._address}"
        report(waiting)
        while not self._stop.requested:
            ending = self.serve_once(timeout_s, on_join=lambda: report("joined"))
            if ending is not None and not self._stop.requested:
                report(f"the coordinator {ending.reason}; waiting for the next run")
                time.sleep(_REDIAL_S)
        report("stopped")

    def _mute(self) -> None:
        try:
            self._services.close().result(_MUTE_S)
        except Exception as error:
            say(f"{self._name}: could not mute: {str(error) or 'no answer from the radio'}")
