"""Clients that also run the user's functions.

They run in this process, whose user named them, so no child is ever told what to import. A node
that was started by hand runs those on its own command line, unless one was passed from Python.
"""

import concurrent.futures
import inspect
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, Concatenate

from msgspec.structs import replace

from hil._modes.roles import offering
from hil._net.clients import Clients, Direct, LocalClients, P, R, Reply
from hil._nodes.designer import Designer
from hil._nodes.own import CompletionHost, DesignHost
from hil._records.inputs import Inputs, by_hand
from hil._records.own.code import marked
from hil._records.own.function import Code
from hil._threads import JobThread

_POLL_S = 0.1


def _as_offered(code: Code) -> Code:
    """`code` under the function's own name, as a node that was started by hand has it."""
    return replace(code, name=code.origin.rpartition(":")[2].rpartition(".")[2])


class OwnClients:
    def __init__(self, clients: Clients, inputs: Inputs) -> None:
        self._clients, self._inputs = clients, inputs
        self._by_hand, own = by_hand(inputs.scenario), inputs.own
        self._here = own.part(from_python=True) if self._by_hand else own
        self._services = {role: offering(role, self._here) for role in ("solver", "fusion")}
        self._threads: defaultdict[str, JobThread] = defaultdict(JobThread)
        Direct(self._services["fusion"]).call(CompletionHost.choose, self._here.record().fusion)
        self._introduce()

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Reply[R]:
        if role == "solver" and method.__name__ == Designer.design.__name__:
            bound = inspect.signature(method).bind(None, *args, **kwargs)
            return self._design(method, bound)
        shapes = method.__name__ == Designer.waveforms.__name__ and self._here.waveforms
        if (role == "solver" and shapes) or (role == "fusion" and self._here.fusion):
            call = Direct(self._services[role]).call
            return self._start(role, partial(call, method, *args, **kwargs))
        return self._clients.ask(role, method, *args, **kwargs)

    def pause(self, seconds: float) -> None:
        self._clients.pause(seconds)

    def recover(self) -> None:
        self._clients.recover()
        self._services["fusion"].close()
        self._introduce()

    def _design(self, method: Callable[..., Any], bound: inspect.BoundArguments) -> Reply[Any]:
        """Ask for a design. The solver node knows it by our name or a `marked` one, not a label."""
        label, own = bound.arguments["method"], self._inputs.own
        if label in self._here.designs:
            bound.arguments["method"] = marked(label)
            call = Direct(self._services["solver"]).call
            reply = self._start("solver", partial(call, method, *bound.args[1:], **bound.kwargs))
        else:
            theirs = label in own.designs and marked(_as_offered(own.designs[label].code).name)
            bound.arguments["method"] = theirs or own.aliases.get(label, label)
            reply = self._clients.ask("solver", method, *bound.args[1:], **bound.kwargs)
        return Reply(lambda: replace(reply.result(), method=label), reply.future)

    def _introduce(self) -> None:
        """Tell nodes started by hand what code to use, or none: they may hold an old choice."""
        if self._by_hand:
            there = self._inputs.own.part(from_python=False).record()
            designs = [*map(_as_offered, there.methods)]
            self._clients.ask("solver", DesignHost.expect, designs, there.waveforms).result()
            self._clients.ask("fusion", CompletionHost.choose, there.fusion).result()

    def _start(self, role: str, job: Callable[[], R]) -> Reply[R]:
        """Start a job: beside other processes on a thread, so that the loop can feed them."""
        if isinstance(self._clients, LocalClients):
            value = job()
            return Reply(lambda: value)
        future = self._threads[role].start(job)

        def result() -> R:
            while not concurrent.futures.wait([future], _POLL_S).done:
                self._clients.pause(0)
            return future.result()

        return Reply(result, future)
