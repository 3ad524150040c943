"""A scenario's open radios, and which of their ports it uses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from firmware_configs._profiles import MIN_TX_GAIN_DB, PROFILES
from hil._radios.protocol import Radio, RadioSettings
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._types import Complex, Counts


@dataclass(frozen=True)
class RfPort:
    """A connector: `side` is TX or RX, and `channel` counts on its board."""

    board: str
    role: str
    side: str
    channel: int

    def __str__(self) -> str:
        return f"{self.side}{self.channel + 1}"


class Bench:
    """The open radios of a survey. Whoever opened them closes them."""

    def __init__(self, scenario: Scenario, radios: Mapping[str, Radio]) -> None:
        self.scenario, self.radios = scenario, radios
        self.ports = [
            RfPort(station.boards[k // width].name, role, side, k % width)
            for station in stations(scenario)
            for width in [station.boards[0].channels]
            for side, spans in (("TX", station.tx), ("RX", station.rx))
            for role, span in spans.items()
            for k in span
        ]

    def on(self, side: str, board: str | None = None) -> list[RfPort]:
        return [p for p in self.ports if p.side == side and board in (None, p.board)]

    def boards(self, side: str) -> list[str]:
        return list(dict.fromkeys(port.board for port in self.on(side)))

    def tune(
        self,
        board: str,
        rate_hz: float,
        rx_gain_db: float,
        tx_gain_db: float = MIN_TX_GAIN_DB,
        carrier_hz: float | None = None,
    ) -> Radio:
        radio, wanted = self.radios[board], self.scenario.radio
        settings = RadioSettings(
            carrier_hz=round(carrier_hz or wanted.carrier_hz),
            sample_rate_hz=round(rate_hz),
            bandwidth_hz=round(min(rate_hz, PROFILES[wanted.model].max_bandwidth_hz)),
            tx_gain_db=(tx_gain_db,) * radio.info.tx_channels,
            rx_gain_db=(rx_gain_db,) * radio.info.rx_channels,
        )
        radio.configure(settings)
        return radio

    def heard(self, board: str, counts: Counts) -> Complex:
        """The RX ports that the scenario uses, in counts, without their DC offsets."""
        used = counts[[port.channel for port in self.on("RX", board)]]
        samples = used.astype(np.float32).view(np.complex64)[..., 0]
        centred: Complex = samples - samples.mean(axis=1, keepdims=True)
        return centred
