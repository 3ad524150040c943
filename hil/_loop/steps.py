"""What the testbed asks of a backend and of a mode, and the values that the steps return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from hil._dsp.estimation import Estimates, LinkEstimate
from hil._loop.context import Context
from hil._loop.radios import Radios
from hil._nodes.messages import (
    ArrayGains,
    CommReport,
    KeptSamples,
    Plan,
    RadarReport,
    Reference,
    TargetReport,
)
from hil._records.calibrations import Calibration
from hil._results import Moment, Series
from hil._types import Complex

LINKS = ("H", "G1", "G2")


@dataclass(frozen=True)
class Setup:
    """The radar's waveforms, the gains that were chosen, and the calibration for them.

    `emulated` is whether radios that the scenario takes for real have said that they are not.
    """

    S: Complex
    gains_db: dict[str, float] = field(default_factory=dict)
    array: ArrayGains | None = None
    emulated: bool = False


@dataclass(frozen=True)
class Sounding:
    """One exchange of pilots: each link's estimate with its CFO, and when it was `heard_s`.

    `nmse_db` is scored against the truth, where there is one. Offsets are from the radar.
    `walk_time_s` is where a simulated room's people were, so that each method can meet them there.
    `background_s` is when the radar captured the background that it now subtracts, if it has one.
    """

    cycle: int
    time_s: float
    estimates: Estimates
    links: dict[str, LinkEstimate]
    nmse_db: dict[str, float] | None
    heard_s: dict[str, float] = field(default_factory=dict)
    offsets_ppm: dict[str, float] = field(default_factory=dict)
    walk_time_s: float | None = None
    background_s: float | None = None


@dataclass(frozen=True)
class Sending:
    """A file for the link to carry, which is kept only with a `folder`. A replay has no `path`."""

    path: Path | None
    folder: Path | None = None


@dataclass(frozen=True)
class Measurement:
    """One burst. `plan` is the design that `kept` met, with its figures averaged over the burst.

    `targets` is None where they are to be found in `kept`. `mover_errors` are the recovery
    errors of movers' Doppler bins, by completion and by least squares.
    `busy_s` is the wall time that each streaming node works on a frame. Where designs changed,
    `limits` has the share of the frames for each `Plan.limited_by`.
    """

    plan: Plan
    estimates: Estimates
    reference: Reference
    radar: RadarReport
    comm: CommReport
    kept: KeptSamples
    targets: TargetReport | None = None
    mover_errors: tuple[float, float] | None = None
    moments: list[Moment] = field(default_factory=list)
    series: Series | None = None
    inr_worst_db: float | None = None
    share_over_limit: float | None = None
    busy_s: dict[str, float] = field(default_factory=dict)
    limits: dict[str | None, float] = field(default_factory=dict)


class Backend(Protocol):
    """What carries the signals: radios, or the paper's equations."""

    setup: Setup

    def open(self, S: Complex) -> None:
        """Open the radios, set their levels, and calibrate with these waveforms if that is due."""

    def radios(self, purpose: str) -> Radios:
        """The radios themselves. A backend that has none refuses the purpose by name."""

    def reconfigure(self, context: Context) -> None:
        """Go on in this context, at the gains that it fixes."""

    def load(self, S: Complex) -> None: ...

    def calibrate(self, angle_deg: float, moving_s: float | None, ask: bool) -> Calibration | None:
        """The array's errors, as `reflector.measure` finds them."""

    def sound(self, cycle: int, walk_time_s: float | None) -> Sounding:
        """Exchange pilots, with a simulated room's people at that time, or else where they are."""

    def listen_alone(self, sounding: Sounding) -> Reference: ...

    def measure(
        self, plan: Plan, sounding: Sounding, reference: Reference, sending: Sending | None
    ) -> Measurement: ...

    def wait(self, seconds: float, quiet: bool = True) -> None:
        """Let that much air time pass, with nothing sent or else with the radios as they are."""

    def true_angles_deg(self) -> list[float] | None: ...


class Mode(Protocol):
    """A way to put a design on the air. One that `streams` stays there for seconds."""

    streams: bool

    def listen_alone(self, radios: Radios, setup: Setup, sounding: Sounding) -> Reference:
        """Start the radar's pulses, and capture them with comm off."""

    def measure(
        self,
        radios: Radios,
        setup: Setup,
        sounding: Sounding,
        plan: Plan,
        reference: Reference,
        sending: Sending | None,
    ) -> Measurement: ...

    def moving_reflector(self, radios: Radios, S: Complex, seconds: float) -> tuple[Complex, float]:
        """The response D of one reflector that moves, and the error of an entry."""
