"""What the RX and TX sample streams have in common: their clients, a size and a latched fault."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from firmware_configs._profiles import PROFILES
from sim_backend._iiod.refusal import EBADF, EBUSY, ENOMEM, Refused
from sim_backend._radio import SimulatedRadio

FPGA_FACTOR = 8
"""A Pluto's FPGA can decimate and interpolate by this."""

_MAX_BLOCKS = 64


@dataclass(frozen=True)
class OpenBuffer:
    """A client's open buffer. `rails` counts I and Q apart: 2 k is the I of channel k."""

    samples: int
    rails: list[int]
    cyclic: bool

    @property
    def sample_bytes(self) -> int:
        return 2 * len(self.rails)

    @property
    def mask(self) -> int:
        return sum(1 << rail for rail in self.rails)


class Dma:
    """A device's DMA. Clients share a buffer that is not cyclic, made anew as one comes or goes.

    `opened` is the request that sets its size. `gap` is the status register's latch.
    """

    gap: bool

    def __init__(self, radio: SimulatedRadio, lock: threading.RLock) -> None:
        self._radio, self._lock = radio, lock
        self.align_bytes = max(8, 4 * radio.channels)
        self.blocks, self.factor = 4, 1
        self.clients: dict[object, OpenBuffer] = {}
        self.opened: OpenBuffer | None = None
        self._buffers = 0

    def set_blocks(self, count: int) -> None:
        """While a buffer exists the count stays, and iiod reports success."""
        if not 0 < count <= _MAX_BLOCKS:
            raise Refused
        if not self.opened:
            self.blocks = count

    def open(self, owner: object, samples: int, mask: int, cyclic: bool) -> None:
        if self.opened and (cyclic or self.opened.cyclic or owner in self.clients):
            raise Refused(EBUSY)
        channels = self._radio.channels
        rails = [rail for rail in range(2 * channels) if mask >> rail & 1]
        size = 2 * samples * len(rails)
        if not size or size % self.align_bytes or mask >> 2 * channels:
            raise Refused
        if max(size, 4 * samples) * self.factor > PROFILES[self._radio.spec.model].block_bytes:
            raise Refused(ENOMEM)
        self.clients[owner] = OpenBuffer(samples, rails, cyclic)
        self._renew()

    def close(self, owner: object) -> None:
        self.held_by(owner)
        del self.clients[owner]
        self._renew()

    def held_by(self, owner: object) -> OpenBuffer:
        if owner not in self.clients:
            raise Refused(EBADF)
        return self.clients[owner]

    def transfer(self, owner: object, size: int) -> OpenBuffer:
        """The request of a client that may move `size` bytes."""
        opened = self.held_by(owner)
        if size % opened.sample_bytes or not 0 < size <= opened.samples * opened.sample_bytes:
            raise Refused
        return opened

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        """Let go of the board while the radio takes its time. Anything may change meanwhile."""
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()

    def _renew(self) -> None:
        self._buffers += 1
        self.opened = max(self.clients.values(), key=lambda asked: asked.samples, default=None)
