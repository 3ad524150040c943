"""What the RX and TX sample streams have in common: one owner, a channel mask and a size."""

from dataclasses import dataclass

from sim_backend._iiod.refusal import EBADF, EBUSY, ENOMEM, Refused

MAX_BLOCK_BYTES = 2**26
FPGA_FACTOR = 8
"""A Pluto's FPGA can decimate and interpolate by this."""

_MAX_BLOCKS = 64


@dataclass(frozen=True)
class Opened:
    """`rails` counts I and Q apart: 2 k is the I of channel k."""

    owner: object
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
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self.align_bytes = max(8, 4 * channels)
        self.blocks, self.factor = 4, 1
        self.opened: Opened | None = None

    def set_blocks(self, count: int) -> None:
        if self.opened:
            raise Refused(EBUSY)
        if not 0 < count <= _MAX_BLOCKS:
            raise Refused
        self.blocks = count

    def open(self, owner: object, samples: int, mask: int, cyclic: bool) -> None:
        if self.opened:
            raise Refused(EBUSY)
        rails = [rail for rail in range(2 * self._channels) if mask >> rail & 1]
        size = 2 * samples * len(rails)
        if not size or size % self.align_bytes or mask >> 2 * self._channels:
            raise Refused
        if max(size, 4 * samples) * self.factor > MAX_BLOCK_BYTES:
            raise Refused(ENOMEM)
        self.opened = Opened(owner, samples, rails, cyclic)

    def close(self, owner: object) -> None:
        self.held_by(owner)
        self.opened = None

    def held_by(self, owner: object) -> Opened:
        if self.opened is None or self.opened.owner is not owner:
            raise Refused(EBADF)
        return self.opened
