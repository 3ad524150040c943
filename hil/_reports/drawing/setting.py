"""What a figure takes from the scenario: where its data comes from, and its guide lines."""

import math

from msgspec import Struct

from hil._modes.tracked.layout import stream_layout
from hil._scenario.schema import Scenario
from hil._scenario.wiring import streams


class Setting(Struct):
    """What a figure needs of the scenario.

    `capacity` is C in bits a symbol. `capacity_bits_s` allows for the guard between blocks.
    `true_targets` has each far-field target's speed, and its angle or NaN if that moves.
    """

    backend: str
    capacity: float
    capacity_bits_s: float | None
    true_targets: list[tuple[float, float]]
    has_array: bool
    inr_limit_db: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Setting":
        backend, capacity, bits_s = scenario.radio.backend, scenario.comm.capacity, None
        if streams(scenario):
            layout = stream_layout(scenario)
            bits_s = capacity * layout.symbols / layout.pulse_s
        known = not scenario.radio.real and scenario.room.file is None
        targets = [
            (target.speed_m_s, math.nan if target.speed_deg_s else target.angle_deg)
            for target in scenario.targets
            if known and not target.path_m and target.angle_deg is not None
        ]
        has_array = scenario.radar.tx * scenario.radar.rx > 1
        return cls(backend, capacity, bits_s, targets, has_array, scenario.inr_limit_db)
