"""How the coordinator calls nodes, wherever they run."""

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)
F = TypeVar("F", bound=Callable[..., Any])


def remote(method: F) -> F:
    """Let other processes call this method. Its annotations are the types of its messages."""
    method.is_remote = True  # type: ignore[attr-defined]
    return method


class Service(Protocol):
    """What a process hosts for a role."""

    def close(self) -> None:
        """Mute and forget the run. Called from any thread, at any time, any number of times."""


class Reply(Protocol[R_co]):
    def result(self) -> R_co:
        """Wait for the answer. Raises what the node raised, or `NodeLost` if any node is lost."""


class Crew(Protocol):
    """The nodes of one run. Calls to one role run in order; roles work side by side."""

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Reply[R]: ...

    def pause(self, seconds: float) -> None:
        """Let real time pass, raising `NodeLost` as soon as a node is."""

    def recover(self) -> None:
        """After `NodeLost`: close every service, and wait until all roles are back or raise."""
