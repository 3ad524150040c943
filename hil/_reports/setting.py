"""What a figure takes from the scenario: where its data comes from, and its guide lines."""

from msgspec import Struct

from hil._modes.tracked.layout import stream_layout, streams
from hil._scenario.schema import Scenario


class Setting(Struct):
    """`capacity` is C in bits a symbol. `capacity_bits_s` allows for the guard between blocks."""

    backend: str
    capacity: float
    capacity_bits_s: float | None
    true_speeds_m_s: list[float]

    @classmethod
    def of(cls, scenario: Scenario) -> "Setting":
        backend, capacity, bits_s = scenario.radio.backend, scenario.comm.capacity, None
        if streams(scenario):
            layout = stream_layout(scenario)
            bits_s = capacity * layout.symbols / layout.pulse_s
        known = not scenario.radio.real and scenario.room.file is None
        targets = [target for target in scenario.targets if known and not target.path_m]
        return cls(backend, capacity, bits_s, [target.speed_m_s for target in targets])
