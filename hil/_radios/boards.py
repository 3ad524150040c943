"""Boards as one pool of channels, from which each node gets a `Radio` of its own."""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import wait
from contextlib import ExitStack
from functools import partial
from itertools import accumulate
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._errors import NodeFailure
from hil._radios.protocol import Radio, RadioInfo, RadioSettings
from hil._threads import JobThread
from hil._types import Complex, Counts

R = TypeVar("R")

_IDLE_SAMPLES = 1024
_IDLE_RX_GAIN_DB = 10.0


class BoardPool:
    """Boards on one clock. A board plays one buffer, so the nodes' buffers are merged into it."""

    def __init__(self, boards: Sequence[Radio]) -> None:
        self.boards = boards
        ends = list(accumulate((board.info.tx_channels for board in boards), initial=0))
        self._spans = [slice(*ends[k : k + 2]) for k in range(len(boards))]
        self._tx_gain_db = [MIN_TX_GAIN_DB] * ends[-1]
        self._rx_gain_db = [_IDLE_RX_GAIN_DB] * ends[-1]
        self._playing: dict[range, Complex] = {}
        self._nodes: set[tuple[range, range]] = set()
        self._lock = threading.Lock()
        self._threads = [JobThread() for _ in boards[1:]]

    def each(self, call: Callable[[Radio], R], chosen: Iterable[int] | None = None) -> list[R]:
        """The results of one call to every board, or to those chosen, made side by side."""
        first, *rest = self.boards if chosen is None else [self.boards[k] for k in chosen]
        pairs = zip(self._threads, rest, strict=False)
        others = [thread.start(partial(call, board)) for thread, board in pairs]
        try:
            return [call(first), *(other.result() for other in others)]
        finally:
            wait(others)

    def spread(self, call: Callable[[Radio, Complex], R], samples: Complex) -> list[R]:
        """Call every board, giving each its rows of `samples`."""
        rows = {id(b): samples[span] for b, span in zip(self.boards, self._spans, strict=True)}
        return self.each(lambda board: call(board, rows[id(board)]))

    def join(self, tx: range, rx: range) -> None:
        self._nodes.add((tx, rx))

    def configure(self, tx: range, rx: range, settings: RadioSettings) -> None:
        if (len(settings.tx_gain_db), len(settings.rx_gain_db)) != (len(tx), len(rx)):
            raise NodeFailure(f"this node needs {len(tx)} TX and {len(rx)} RX gain(s)")
        with self._lock:
            self._tx_gain_db[tx.start : tx.stop] = settings.tx_gain_db
            self._rx_gain_db[rx.start : rx.stop] = settings.rx_gain_db
            for board, span in zip(self.boards, self._spans, strict=True):
                tx_gain, rx_gain = tuple(self._tx_gain_db[span]), tuple(self._rx_gain_db[span])
                board.configure(replace(settings, tx_gain_db=tx_gain, rx_gain_db=rx_gain))

    def transmit(self, tx: range, samples: Complex) -> None:
        _check_channels(tx, samples)
        with self._lock:
            self._playing[tx] = samples
            active = {span: buffer for span, buffer in self._playing.items() if buffer.any()}
            length = math.lcm(*(b.shape[1] for b in active.values())) if active else _IDLE_SAMPLES
            merged = np.zeros((len(self._tx_gain_db), length), np.complex64)
            for channels, buffer in active.items():
                merged[channels] = np.tile(buffer, length // buffer.shape[1])
            for board, span in zip(self.boards, self._spans, strict=True):
                board.transmit(merged[span])

    def capture(self, rx: range, count: int) -> Counts:
        """Every board captures, side by side, so that a common trigger can start them all."""
        with self._lock:
            if len(self.boards) == 1:
                return self.boards[0].capture(count)[rx.start : rx.stop]
            return np.concatenate(self.each(lambda board: board.capture(count)))[rx.start : rx.stop]

    def start_sending(self, length: int, depth: int) -> None:
        self._check_streamer()
        with self._lock:
            self.each(lambda board: board.start_sending(length, depth))
            self._playing = {}

    def send(self, tx: range, samples: Complex) -> bool:
        _check_channels(tx, samples)
        self._check_streamer()
        if spare := len(self._tx_gain_db) - len(tx):
            samples = np.pad(samples, ((tx.start, spare - tx.start), (0, 0)))
        return any(self.spread(lambda board, rows: board.send(rows), samples))

    def start_receiving(self, length: int, depth: int) -> None:
        self._check_streamer()
        with self._lock:
            self.each(lambda board: board.start_receiving(length, depth))

    def ran_dry(self) -> bool:
        self._check_streamer()
        return any(self.each(lambda board: board.ran_dry()))

    def receive(self, rx: range) -> tuple[Counts, bool]:
        """Each board's oldest block. Only a `Timeline` puts several on the same samples."""
        self._check_streamer()
        blocks, dropped = zip(*self.each(lambda board: board.receive()), strict=True)
        counts = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return counts[rx.start : rx.stop], any(dropped)

    def stop_receiving(self) -> None:
        self._reach_all("stop_receiving")

    def mute(self) -> None:
        self._playing = {}
        self._reach_all("mute")

    def close(self) -> None:
        self._reach_all("close")

    def _check_streamer(self) -> None:
        if len(self._nodes) > 1:
            raise NodeFailure(
                "a stream needs a radio to itself, and this one is shared by "
                f"{len(self._nodes)} nodes: give each its own, or use another radio.sync"
            )

    def _reach_all(self, verb: str) -> None:
        """Reach every board, even if one of them fails."""
        with ExitStack() as stack:
            for board in self.boards:
                stack.callback(getattr(board, verb))


def _check_channels(tx: range, samples: Complex) -> None:
    if samples.ndim != 2 or len(samples) != len(tx):
        raise NodeFailure(f"this node has {len(tx)} TX channel(s); got {samples.shape}")


class BoardShare:
    """One node's channels of a pool. Muting or closing it silences the whole pool."""

    def __init__(self, pool: BoardPool, tx: range, rx: range) -> None:
        self._pool, self._tx, self._rx = pool, tx, rx
        pool.join(tx, rx)
        serial = "+".join(board.info.serial for board in pool.boards)
        emulated = any(board.info.emulated for board in pool.boards)
        self.info = RadioInfo(pool.boards[0].info.model, serial, len(tx), len(rx), emulated)

    def configure(self, settings: RadioSettings) -> None:
        self._pool.configure(self._tx, self._rx, settings)

    def transmit(self, samples: Complex) -> None:
        self._pool.transmit(self._tx, samples)

    def capture(self, count: int) -> Counts:
        return self._pool.capture(self._rx, count)

    def start_sending(self, length: int, depth: int) -> None:
        self._pool.start_sending(length, depth)

    def send(self, samples: Complex) -> bool:
        return self._pool.send(self._tx, samples)

    def start_receiving(self, length: int, depth: int) -> None:
        self._pool.start_receiving(length, depth)

    def ran_dry(self) -> bool:
        return self._pool.ran_dry()

    def receive(self) -> tuple[Counts, bool]:
        return self._pool.receive(self._rx)

    def stop_receiving(self) -> None:
        self._pool.stop_receiving()

    def mute(self) -> None:
        self._pool.mute()

    def close(self) -> None:
        self._pool.close()
