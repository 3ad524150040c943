"""How the coordinator calls nodes, and the clients of nodes inside its own process."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


def remote(method: F) -> F:
    """Let other processes call this method. Its annotations are the types of its messages."""
    method.is_remote = True  # type: ignore[attr-defined]
    return method


class Service(Protocol):
    """What a process hosts for a role."""

    def close(self) -> None:
        """Mute and forget the run. Called from any thread, at any time, any number of times."""


@dataclass(frozen=True)
class Composed:
    """A service whose `parts` add remote methods to those of its `node`."""

    node: Service
    parts: Sequence[object]

    def close(self) -> None:
        self.node.close()


def owner(target: object, name: str) -> object:
    """What answers the remote method of this name."""
    if not isinstance(target, Composed):
        return target
    return next((part for part in target.parts if hasattr(type(part), name)), target.node)


@dataclass(frozen=True)
class Reply(Generic[R]):
    """An answer to come. `result` waits, and raises what the node did, or any `NodeLost`."""

    result: Callable[[], R]
    future: Future[Any] | None = None

    @property
    def ready(self) -> bool:
        return self.future is None or self.future.done()


class Clients(Protocol):
    """The nodes of one run. Calls to one role run in order; roles work side by side."""

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Reply[R]: ...

    def pause(self, seconds: float) -> None:
        """Let real time pass, raising `NodeLost` as soon as a node is."""

    def recover(self) -> None:
        """After `NodeLost`: close every service, and wait until all roles are back or raise."""


@dataclass(frozen=True)
class Direct:
    """Calls one object's methods, with no message in between."""

    target: object

    def call(
        self, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        value: R = getattr(owner(self.target, method.__name__), method.__name__)(*args, **kwargs)
        return value


class LocalClients:
    """Clients in this process, for replay and sweeps. They give the same numbers as any others."""

    def __init__(self, services: Mapping[str, Service]) -> None:
        self._services = services

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Reply[R]:
        value = Direct(self._services[role]).call(method, *args, **kwargs)
        return Reply(lambda: value)

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def recover(self) -> None:
        self.close()

    def close(self) -> None:
        for service in self._services.values():
            service.close()
