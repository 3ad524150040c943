"""What a run finds. `Result` is result.json; the rest feeds figures and files."""

from dataclasses import dataclass, field

from msgspec import Struct

from hil._dsp.estimation import Estimates
from hil._dsp.spectrum import Spectrum
from hil._scenario.schema import Scenario
from hil._types import Mask, Real

FORMAT = 1


class MethodResult(Struct, kw_only=True):
    """One design, predicted and measured. docs/results.md defines each figure."""

    eip_predicted: float
    eip_measured: float
    eip_floor: float
    rate_predicted: float
    rate_measured: float
    power: float
    duality_gap: float | None
    forwarded_fraction: float
    recovery_error: float | None
    recovery_error_nuclear: float | None
    angles_deg: list[float]
    reflections: list[tuple[float, float]]
    timing_error_symbols: float | None = None
    blocks_used: int = 0
    share_of_blocks_used: float = 1.0


class Cycle(Struct, kw_only=True):
    """One turn of the loop.

    `time_s` is when it was sounded, on the medium's clock if that is simulated. `seconds` is wall
    time in sound, solve, transmit and fuse.
    """

    cycle: int
    time_s: float
    methods: dict[str, MethodResult]
    seconds: dict[str, float]


class Result(Struct, kw_only=True):
    """With several cycles, `methods` is the last one's, and cycles.jsonl holds every `Cycle`."""

    format: int = FORMAT
    seed: int
    backend: str
    scheme: int
    channel_nmse_db: dict[str, float] | None = None
    offsets_ppm: dict[str, float] = {}
    gains_db: dict[str, float] = {}
    methods: dict[str, MethodResult] = {}
    cycles: int = 0
    warnings: list[str] = []


@dataclass(frozen=True)
class MethodDetail:
    """`interference` is the predicted power in each entry of the radar's matrix, kept or not."""

    mask: Mask
    interference: Real
    angle_grid_deg: Real
    angle_power: Real
    spectra: dict[str, Spectrum] = field(default_factory=dict)


@dataclass
class Outcome:
    """Everything that a report shows. The loop fills it as it goes, so it may be partial."""

    scenario: Scenario
    result: Result
    estimates: Estimates | None = None
    details: dict[str, MethodDetail] = field(default_factory=dict)
    true_angles_deg: list[float] | None = None
