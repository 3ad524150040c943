"""The medium's door for radios. It tells nothing that a real radio could not know."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hil._errors import NodeFailure
from hil._net.clients import remote
from hil._radios.protocol import RadioInfo, RadioSettings
from hil._types import Complex, Counts
from sim_backend._medium import Medium
from sim_backend._radio import SimulatedRadio

_MAX_DEPTH = 64


class Antennas:
    """Answers the `AirCalls` of every simulated radio."""

    def __init__(self) -> None:
        self.medium: Medium | None = None

    @remote
    def describe(self, board: str) -> RadioInfo:
        radio = self._radio(board)
        return RadioInfo(radio.spec.model, radio.serial, radio.channels, radio.channels)

    @remote
    def configure(self, board: str, settings: RadioSettings) -> None:
        radio = self._radio(board)
        if cause := settings.refusal(radio.spec.model, radio.channels, in_steps=False):
            raise NodeFailure(f"{board}: {cause}")
        trim = 1 + 1e-6 * settings.trim_ppm
        if radio.state.sample_rate_hz != trim * settings.sample_rate_hz:
            radio.set_sample_rate(trim * settings.sample_rate_hz)
        for side, synthesisers, gains in (
            ("tx", radio.state.tx_lo, settings.tx_gain_db),
            ("rx", radio.state.rx_lo, settings.rx_gain_db),
        ):
            for chip, lo in enumerate(synthesisers):
                if lo.frequency_hz != trim * settings.carrier_hz:
                    radio.set_lo(side, chip, trim * settings.carrier_hz)
                radio.set_bandwidth(side, chip, settings.bandwidth_hz)
            for channel, gain_db in enumerate(gains):
                radio.set_gain(side, channel, gain_db)

    @remote
    def transmit(self, board: str, samples: Complex) -> None:
        radio = self._radio(board)
        self._check_samples(board, samples)
        radio.play(samples)
        radio.power_tx(True)

    @remote
    def capture(self, board: str, count: int) -> Counts:
        self._check_length(board, count)
        radio = self._radio(board)
        radio.stop_receiving()
        return radio.capture(count)

    @remote
    def start_sending(self, board: str, length: int, depth: int) -> None:
        self._check_queue(board, length, depth)
        with self._held(board) as radio:
            radio.start_sending(length, depth)
            radio.underflowed = False
            radio.power_tx(True)

    @remote
    def send(self, board: str, samples: Complex) -> bool:
        self._check_samples(board, samples)
        radio = self._radio(board)
        if radio.sending not in (None, samples.shape[1]):
            raise NodeFailure(
                f"{board} streams blocks of {radio.sending} samples, not {samples.shape[1]}"
            )
        with _streaming():
            radio.send(samples)
        return self.ran_dry(board)

    @remote
    def ran_dry(self, board: str) -> bool:
        with self._held(board) as radio:
            dry, radio.underflowed = radio.underflowed, False
        return dry

    @remote
    def start_receiving(self, board: str, length: int, depth: int) -> None:
        self._check_queue(board, length, depth)
        with self._held(board) as radio:
            radio.start_receiving(length, depth)
            radio.overflowed = False

    @remote
    def receive(self, board: str) -> tuple[Counts, bool]:
        with _streaming():
            block = self._radio(board).receive()
        with self._held(board) as radio:
            dropped, radio.overflowed = radio.overflowed, False
        return block(), dropped

    @remote
    def stop_receiving(self, board: str) -> None:
        self._radio(board).stop_receiving()

    @remote
    def mute(self, board: str) -> None:
        with self._held(board) as radio:
            radio.stop_sending()
            radio.power_tx(False)

    @contextmanager
    def _held(self, board: str) -> Iterator[SimulatedRadio]:
        """A radio that no other call can touch meanwhile."""
        radio = self._radio(board)
        assert self.medium is not None
        with self.medium.lock:
            yield radio

    def _check_samples(self, board: str, samples: Complex) -> None:
        channels = self._radio(board).channels
        if samples.ndim != 2 or len(samples) != channels or not samples.size:
            raise NodeFailure(f"{board} has {channels} TX channel(s); got {samples.shape}")
        self._check_length(board, samples.shape[1])
        if not np.isfinite(samples).all():
            raise NodeFailure(f"{board}: the samples to send are not all finite")

    def _check_queue(self, board: str, length: int, depth: int) -> None:
        self._check_length(board, length)
        if not 0 < depth <= _MAX_DEPTH:
            raise NodeFailure(f"{board}: a queue holds 1 to {_MAX_DEPTH} blocks, not {depth}")

    def _check_length(self, board: str, count: int) -> None:
        most = 2**26 // self._radio(board).channels
        if not 0 < count <= most:
            raise NodeFailure(f"{board}: a buffer holds 1 to {most} samples, not {count}")

    def _radio(self, board: str) -> SimulatedRadio:
        if self.medium is None or board not in self.medium.radios:
            raise NodeFailure(f"the air has no radio named {board!r}")
        return self.medium.radios[board]


@contextmanager
def _streaming() -> Iterator[None]:
    try:
        yield
    except NodeFailure:
        raise
    except RuntimeError as error:
        raise NodeFailure(f"{error}: it was never started, or has ended") from None
