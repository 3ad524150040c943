"""The medium's door for radios. It tells nothing that a real radio could not know."""

import numpy as np

from firmware_configs import _profiles as profiles
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._radios.protocol import RadioInfo, RadioSettings
from hil._types import Complex, Counts
from sim_backend._medium import Medium
from sim_backend._radio import SimulatedRadio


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
        _check(board, radio.spec.model, radio.channels, settings)
        if radio.state.sample_rate_hz != settings.sample_rate_hz:
            radio.set_sample_rate(settings.sample_rate_hz)
        for side, synthesisers, gains in (
            ("tx", radio.state.tx_lo, settings.tx_gain_db),
            ("rx", radio.state.rx_lo, settings.rx_gain_db),
        ):
            for chip, lo in enumerate(synthesisers):
                if lo.frequency_hz != settings.carrier_hz:
                    radio.set_lo(side, chip, settings.carrier_hz)
            for channel, gain_db in enumerate(gains):
                radio.set_gain(side, channel, gain_db)

    @remote
    def transmit(self, board: str, samples: Complex) -> None:
        radio = self._radio(board)
        if samples.ndim != 2 or len(samples) != radio.channels or not samples.size:
            raise NodeFailure(f"{board} has {radio.channels} TX channel(s); got {samples.shape}")
        self._check_length(board, samples.shape[1])
        if not np.isfinite(samples).all():
            raise NodeFailure(f"{board}: the samples to send are not all finite")
        radio.play(samples)
        radio.power_tx(True)

    @remote
    def capture(self, board: str, count: int) -> Counts:
        self._check_length(board, count)
        return self._radio(board).capture(count)

    @remote
    def mute(self, board: str) -> None:
        self._radio(board).power_tx(False)

    def _check_length(self, board: str, count: int) -> None:
        most = 2**26 // self._radio(board).channels
        if not 0 < count <= most:
            raise NodeFailure(f"{board}: a buffer holds 1 to {most} samples, not {count}")

    def _radio(self, board: str) -> SimulatedRadio:
        if self.medium is None or board not in self.medium.radios:
            raise NodeFailure(f"the air has no radio named {board!r}")
        return self.medium.radios[board]


def _check(board: str, model: str, channels: int, settings: RadioSettings) -> None:
    profile = profiles.PROFILES[model]
    if {len(settings.tx_gain_db), len(settings.rx_gain_db)} != {channels}:
        raise NodeFailure(f"{board} needs a TX and an RX gain for each of {channels} channel(s)")
    for name, values, (low, high) in (
        ("carrier", [settings.carrier_hz], profile.carrier_hz),
        ("sample rate", [settings.sample_rate_hz], (521e3, profile.max_sample_rate_hz)),
        ("bandwidth", [settings.bandwidth_hz], (200e3, profile.max_bandwidth_hz)),
        ("TX gain", settings.tx_gain_db, (profiles.MIN_TX_GAIN_DB, 0)),
        ("RX gain", settings.rx_gain_db, profiles.rx_gain_range_db(settings.carrier_hz)),
    ):
        for value in values:
            if not low <= value <= high:
                raise NodeFailure(f"{board}: {name} {value:g} is outside {low:g} to {high:g}")
