"""What the coordinator asks of a backend, and of a mode."""

from dataclasses import dataclass, field
from typing import Protocol

from hil._dsp.estimation import Estimates
from hil._nodes.messages import (
    ArrayGains,
    CommReport,
    Kept,
    Plan,
    RadarReport,
    Reference,
    TargetReport,
)
from hil._results import Moment, Track
from hil._types import Complex

LINKS = ("H", "G1", "G2")


@dataclass(frozen=True)
class Setup:
    """The radar's waveforms, the gains that were chosen, and the calibration for them."""

    S: Complex
    gains_db: dict[str, float] = field(default_factory=dict)
    array: ArrayGains | None = None


@dataclass(frozen=True)
class Sounding:
    """`nmse_db` is scored against the truth, where there is one. Offsets are from the radar."""

    estimates: Estimates
    time_s: float
    nmse_db: dict[str, float] | None
    offsets_ppm: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Measurement:
    """One burst. `plan` is the design that `kept` met, with its figures averaged over the burst.

    `targets` is None where they are to be found in `kept`, and `reference` where echoes move.
    `busy_s` is the wall time that each streaming node works on a frame. Where designs changed,
    `limits` has the share of the frames for each `Plan.limited_by`.
    """

    plan: Plan
    estimates: Estimates
    reference: Reference | None
    radar: RadarReport
    comm: CommReport
    kept: Kept
    targets: TargetReport | None = None
    moments: list[Moment] = field(default_factory=list)
    busy_s: dict[str, float] = field(default_factory=dict)
    limits: dict[str | None, float] = field(default_factory=dict)


class Steps(Protocol):
    def prepare(self, S: Complex | None, load: bool = True) -> Setup:
        """Open the radios and set their levels. `S` is for calibrating, and perhaps to `load`."""

    def load(self, S: Complex) -> None:
        """Make the radar ready to send these waveforms, which takes a background of their own."""

    def sound(self, cycle: int) -> Sounding: ...

    def wait(self, seconds: float) -> None: ...

    def air_time_s(self) -> dict[str, float]:
        """The radios' time so far, by what they did."""

    def true_angles_deg(self) -> list[float] | None: ...

    def true_walks(self) -> list[Track]: ...


class Mode(Protocol):
    """A way to put a design on the air."""

    def listen_alone(self, setup: Setup) -> Reference:
        """Start the radar's pulses, and capture them with comm off. Once in each cycle."""

    def measure(self, plan: Plan, estimates: Estimates, reference: Reference) -> Measurement: ...
