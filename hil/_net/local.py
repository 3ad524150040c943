"""A crew inside this process, for replay and for sweeps. It gives the same numbers as any other."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Concatenate, Generic

from hil._net.contract import P, R, Service


@dataclass(frozen=True)
class _Done(Generic[R]):
    value: R

    def result(self) -> R:
        return self.value


@dataclass(frozen=True)
class Direct:
    """Calls one object's methods, with no message in between."""

    target: object

    def call(
        self, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        value: R = getattr(self.target, method.__name__)(*args, **kwargs)
        return value


class LocalCrew:
    def __init__(self, services: Mapping[str, Service]) -> None:
        self._services = services

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> _Done[R]:
        return _Done(Direct(self._services[role]).call(method, *args, **kwargs))

    def pause(self, seconds: float) -> None:
        time.sleep(seconds)

    def recover(self) -> None:
        self.close()

    def close(self) -> None:
        for service in self._services.values():
            service.close()
