"""The `Radio` of the sim backend: a board on the simulated medium, usually in another process."""

from collections.abc import Callable
from typing import Any, Concatenate, Protocol

import numpy as np

from hil._errors import NodeFailure
from hil._net.clients import P, R
from hil._radios.protocol import RadioInfo, RadioSettings
from hil._types import Complex, Counts


class AirCalls(Protocol):
    """What a simulated radio may ask of the air."""

    def describe(self, board: str) -> RadioInfo: ...
    def configure(self, board: str, settings: RadioSettings) -> None: ...
    def transmit(self, board: str, samples: Complex) -> None: ...
    def capture(self, board: str, count: int) -> Counts: ...
    def start_sending(self, board: str, length: int, depth: int) -> None: ...
    def send(self, board: str, samples: Complex) -> bool: ...
    def ran_dry(self, board: str) -> bool: ...
    def start_receiving(self, board: str, length: int, depth: int) -> None: ...
    def receive(self, board: str) -> tuple[Counts, bool]: ...
    def stop_receiving(self, board: str) -> None: ...
    def mute(self, board: str) -> None: ...


class Caller(Protocol):
    """A way to make `AirCalls`: over ZMQ, or directly."""

    def call(
        self, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R: ...


class SimRadio:
    """One board of the medium. Whoever made `air` closes it."""

    def __init__(self, air: Caller, board: str) -> None:
        self._air, self._board = air, board
        self.info = air.call(AirCalls.describe, board)
        self._closed = False

    def configure(self, settings: RadioSettings) -> None:
        self._open().call(AirCalls.configure, self._board, settings)

    def transmit(self, samples: Complex) -> None:
        self._open().call(AirCalls.transmit, self._board, samples.astype(np.complex64))

    def capture(self, count: int) -> Counts:
        return self._open().call(AirCalls.capture, self._board, count)

    def start_sending(self, length: int, depth: int) -> None:
        self._open().call(AirCalls.start_sending, self._board, length, depth)

    def send(self, samples: Complex) -> bool:
        return self._open().call(AirCalls.send, self._board, np.asarray(samples, np.complex64))

    def ran_dry(self) -> bool:
        return self._open().call(AirCalls.ran_dry, self._board)

    def start_receiving(self, length: int, depth: int) -> None:
        self._open().call(AirCalls.start_receiving, self._board, length, depth)

    def receive(self) -> tuple[Counts, bool]:
        return self._open().call(AirCalls.receive, self._board)

    def stop_receiving(self) -> None:
        if not self._closed:
            self._air.call(AirCalls.stop_receiving, self._board)

    def mute(self) -> None:
        if not self._closed:
            self._air.call(AirCalls.mute, self._board)

    def close(self) -> None:
        try:
            self.mute()
            self.stop_receiving()
        finally:
            self._closed = True

    def _open(self) -> Caller:
        if self._closed:
            raise NodeFailure(f"{self._board} is closed")
        return self._air
