"""A testbed that stays open between a user's calls, and is never left transmitting."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import solver
from hil._errors import BadInput, NodeFailure, NodeLost
from hil._jobs.start import noted, started
from hil._jobs.trial import thread_pools
from hil._loop.journal import Journal
from hil._loop.levels import SENDERS
from hil._loop.testbed import Testbed
from hil._loop.watcher import Attended
from hil._nodes.radio_node import RadioNode
from hil._records.inputs import Inputs


class Session:
    """Keeps a testbed open. After a failure it mutes the radios, and reopens them when needed.

    `openings` counts how often they were opened, each time with new gains and phases.
    """

    def __init__(self, inputs: Inputs) -> None:
        stack = ExitStack()
        self.close = weakref.finalize(self, _end, stack, os.getpid())
        self.testbed = stack.enter_context(started(inputs, Journal(), Attended(), in_process=True))
        self._clients, self._context = self.testbed.context.clients, self.testbed.context
        self._has_radios = inputs.scenario.radio.backend != "model"
        self._open = self._on_the_air = False
        self.openings = 0

    @contextmanager
    def step(self) -> Iterator[Testbed]:
        """One call of the user's, on open radios. Whatever it raises, they are muted first."""
        if not self.close.alive:
            raise BadInput("this Lab is closed: open a new one")
        threads = 1 if self._has_radios else None  # As in a node, or sums would round otherwise.
        with self.guarded(), noted(self._context.warnings), thread_pools().limit(limits=threads):
            self._ready()
            yield self.testbed

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._fail(error)
            raise

    @contextmanager
    def on_the_air(self) -> Iterator[None]:
        """Calls to the radios, which a failure leaves in a state that nobody knows."""
        self._on_the_air = True
        yield
        self._on_the_air = False

    def mute(self) -> None:
        self.tell(SENDERS, RadioNode.mute)

    def tell(self, roles: Sequence[str], method: Callable[..., None], *args: object) -> None:
        """Call these nodes, if they have radios and those are open."""
        if self._open and self._has_radios and self.close.alive:
            for reply in [self._clients.ask(role, method, *args) for role in roles]:
                reply.result()

    def _ready(self) -> None:
        try:
            self._clients.pause(0)
        except NodeLost:  # As when the host has slept for longer than a node's lease.
            self._drop_radios()
        if self._open:
            return
        with self.on_the_air():
            self.testbed.open()
            self.testbed.load(self.testbed.radar.S)
        if self.openings:
            self._context.warnings.add(
                "reopened",
                "The radios were opened again after a failure or an interruption, so their gains "
                "and phases may differ from those of earlier soundings.",
            )
        self._open, self.openings = True, self.openings + 1

    def _fail(self, error: BaseException) -> None:
        if not self._on_the_air and isinstance(error, ValueError | solver.Infeasible):
            with suppress(NodeFailure):
                return self.mute()
        try:
            self._drop_radios()
        except BaseException:  # A node did not come back, or Ctrl-C came again.
            self.close()
            error.add_note("The Lab is closed.")

    def _drop_radios(self) -> None:
        self._open = self._on_the_air = False
        self._clients.recover()


def _end(stack: ExitStack, owner: int) -> None:
    """Close the testbed, even from the garbage collector on a thread that closing needs."""
    if os.getpid() != owner:
        return
    if threading.current_thread().daemon:
        threading.Thread(target=stack.close, daemon=False).start()
    else:
        stack.close()
