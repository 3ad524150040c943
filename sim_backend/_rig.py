"""The simulated rig: the radios, their wiring and their faults."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

Antenna = tuple[str, int]
"""A node, and which of its antennas."""


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The size of each fault. Levels of -300 dB are off.

    The last three are mistakes in building a rig, which no scenario has: boards that run on their
    own crystals, boards with no antennas, and a shared reference without its trigger.
    """

    oscillator_ppm: float = 0.0
    linewidth_hz: float = 0.0
    phase_noise_deg: float = 0.0
    jitter_var: float = 0.0
    jitter_bandwidth_hz: float = 50e3
    dc_offset_dbfs: float = -300.0
    lo_leakage_dbfs: float = -300.0
    iq_image_db: float = -300.0
    array_phase_deg: float = 0.0
    array_gain_db: float = 0.0
    phase_jumps: bool = False
    delay_s: float = 0.0
    path_delay_s: float = 0.0
    wifi_duty: float = 0.0
    wifi_db: float = 25.0
    tone_db: float = -300.0
    drift_ppm_s: float = 0.0
    lo_drift_deg_s: float = 0.0
    ripple_db: float = 0.0
    skew_s: float = 0.0
    compression_dbc: float = -300.0
    host_delay_s: float = 0.0
    dropouts_per_s: float = 0.0
    link_bytes_s: float | None = None
    stalls_per_s: float = 0.0
    stall_s: float = 0.0
    off_reference: tuple[str, ...] = ()
    unplugged: tuple[str, ...] = ()
    no_trigger: bool = False


@dataclass(frozen=True, kw_only=True)
class RadioSpec:
    """One board. `tx` and `rx` give each channel's antenna, or None where it has none.

    The boards of one `station` have one host and one reference.
    """

    name: str
    model: str
    station: str
    tx: tuple[Antenna | None, ...]
    rx: tuple[Antenna | None, ...]


@dataclass(frozen=True, kw_only=True)
class Rig:
    """The radios and their wiring. A node's `tx_unit` and `rx_unit` are the paper's 1 in sqrt(mW).

    The seed fixes the hardware. `boot` counts power cycles: each draws new phases and starts.
    With `shared`, every board runs on one reference, and several boards on one trigger too.
    `pilot_power` is that of one antenna of a node, with the DAC's full scale as 1. The signal's
    centre is `symbol_rate_hz` above `carrier_hz`. With a `pace`, time follows the wall clock.
    """

    seed: int
    radios: tuple[RadioSpec, ...]
    shared: bool
    tx_unit: Mapping[str, float]
    rx_unit: Mapping[str, float]
    faults: Faults = field(default_factory=Faults)
    boot: int = 0
    pilot_power: Mapping[str, float] = field(default_factory=dict)
    carrier_hz: float = 2.45e9
    symbol_rate_hz: float = 500e3
    pace: float | None = None

    @property
    def triggered(self) -> bool:
        return self.shared and not self.faults.no_trigger

    @cached_property
    def stacked(self) -> bool:
        return any(map(self.untriggered, self.radios))

    def untriggered(self, board: RadioSpec) -> bool:
        """Whether a board shares a reference with others, and nothing else."""
        others = (each for each in self.radios if each is not board)
        return not self.triggered and any(self.shared or o.station == board.station for o in others)
