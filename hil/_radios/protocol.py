"""All that a node may ask of a radio: nothing that an AD9361 lacks."""

from typing import Protocol

from msgspec import Struct

from firmware_configs import _profiles as profiles
from hil._types import Complex, Counts


class RadioInfo(Struct, frozen=True):
    """What a radio is. `emulated` is what a board behind the driver reports of itself."""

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

    def refusal(self, model: str, channels: int | None, in_steps: bool) -> str | None:
        """Why such a radio cannot be set so, if it cannot. A simulated one has no steps."""
        profile = profiles.PROFILES[model]
        if {len(self.tx_gain_db), len(self.rx_gain_db)} != {channels}:
            return f"it needs a TX and an RX gain for each of {channels} channel(s)"
        if self.trim_ppm and not profile.trims:
            return "its reference is fixed, and cannot be trimmed"
        for name, values, (low, high), step in (
            ("carrier", [self.carrier_hz], profile.carrier_hz, 1),
            ("sample rate", [self.sample_rate_hz], (521e3, profile.max_sample_rate_hz), 1),
            ("bandwidth", [self.bandwidth_hz], (200e3, profile.max_bandwidth_hz), 1),
            ("TX gain", self.tx_gain_db, (profiles.MIN_TX_GAIN_DB, 0), profiles.TX_GAIN_STEP_DB),
            ("RX gain", self.rx_gain_db, profiles.rx_gain_range_db(self.carrier_hz), 1),
        ):
            for value in values:
                if not low <= value <= high:
                    return f"{name} {value:g} is outside {low:g} to {high:g}"
                if in_steps and value % step:
                    return f"{name} {value} is not a multiple of {step}"
        return None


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
