"""The steps that the coordinator asks of a backend."""

from dataclasses import dataclass, field
from typing import Protocol

from hil._dsp.estimation import Estimates
from hil._nodes.messages import ArrayGains, CommReport, Kept, Plan, RadarReport, Reference
from hil._types import Complex

LINKS = ("H", "G1", "G2")


@dataclass(frozen=True)
class Setup:
    """The gains that were chosen, and the calibration that goes with them."""

    gains_db: dict[str, float] = field(default_factory=dict)
    array: ArrayGains | None = None


@dataclass(frozen=True)
class Sounding:
    """`nmse_db` is scored against the truth, where there is one. Offsets are from the radar."""

    estimates: Estimates
    time_s: float
    nmse_db: dict[str, float] | None
    offsets_ppm: dict[str, float] = field(default_factory=dict)


class Steps(Protocol):
    def prepare(self, S: Complex | None) -> Setup:
        """Open the radios and set their levels. Given waveforms, make the radar ready too."""

    def sound(self, cycle: int) -> Sounding: ...

    def listen_alone(self) -> Reference:
        """Start the radar's pulses, and capture them with comm off."""

    def burst(self, plan: Plan, estimates: Estimates) -> tuple[RadarReport, CommReport, Kept]: ...

    def wait(self, seconds: float) -> None: ...

    def true_angles_deg(self) -> list[float] | None: ...
