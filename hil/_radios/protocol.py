"""All that a node may ask of a radio: nothing that an AD9361 lacks."""

from typing import Protocol

from msgspec import Struct

from hil._types import Complex, Counts


class RadioInfo(Struct, frozen=True):
    """`emulated` is what a board behind the driver reports of itself."""

    model: str
    serial: str
    tx_channels: int
    rx_channels: int
    emulated: bool = False


class RadioSettings(Struct, frozen=True):
    """A radio's tuning and each channel's gains: TX in steps of 0.25 dB, RX in whole dB.

    `trim_ppm` makes the LOs and the sample clock that much faster, by way of `xo_correction`.
    """

    carrier_hz: int
    sample_rate_hz: int
    bandwidth_hz: int
    tx_gain_db: tuple[float, ...]
    rx_gain_db: tuple[float, ...]
    trim_ppm: float = 0.0


class Radio(Protocol):
    """A multi-channel radio. Every failure, a refused setting too, raises `NodeFailure`."""

    @property
    def info(self) -> RadioInfo: ...

    def configure(self, settings: RadioSettings) -> None:
        """Apply what differs from the last call, since a retune moves phases, and verify it."""

    def transmit(self, samples: Complex) -> None:
        """Repeat (tx_channels, n) samples, in place of any earlier ones, from an unknown start.

        Full scale is 1 in I and in Q, and anything beyond it is clipped. n is even.
        """

    def capture(self, count: int) -> Counts:
        """Return `count` contiguous samples of every channel, all taken after this call began."""

    def start_sending(self, length: int, depth: int) -> None:
        """Queue up to `depth` blocks of `length` samples, in place of whatever was being sent.

        The first block plays from an unknown start, and `transmit` or `mute` ends the stream.
        """

    def send(self, samples: Complex) -> bool:
        """Queue (tx_channels, length) samples behind the last, waiting while the queue is full.

        Returns whether the queue has run dry since the last call, and so left a gap of unknown
        length.
        """

    def ran_dry(self) -> bool:
        """The same flag, without queueing anything. A block sent after a gap is out of step."""

    def start_receiving(self, length: int, depth: int) -> None:
        """Queue up to `depth` blocks of `length` samples from now on. `capture` ends the stream."""

    def receive(self) -> tuple[Counts, bool]:
        """The oldest block, and whether samples have been dropped since the last call.

        Blocks are contiguous, and so is the stream but for such gaps. A gap is of unknown length,
        and may lie behind blocks that are still queued.
        """

    def stop_receiving(self) -> None:
        """Drop the queue. Safe to call with no stream."""

    def mute(self) -> None:
        """Stop radiating, until the next `transmit` or stream. Safe to call from another thread."""

    def close(self) -> None:
        """Mute and let go of the radio. Safe to call twice."""
