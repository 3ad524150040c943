"""What a run finds. `Result` is result.json; the rest feeds figures and files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from msgspec import Struct

from hil._dsp.estimation import Estimates
from hil._dsp.spectrum import Spectrum
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask, Real

FORMAT = 1


class Track(Struct):
    """One mover. Times are from lock, or a simulated room's own. With no array, no angles."""

    times_s: list[float]
    speeds_m_s: list[float]
    angles_deg: list[float]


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
    eip_all_pulses: float | None = None
    eip_all_pulses_floor: float | None = None
    share_of_pulses_set_aside: float = 0.0
    lock_s: float | None = None
    relocks: int = 0
    speeds_m_s: list[float] | None = None
    goodput_bits_s: float | None = None
    share_of_words_in_error: float | None = None
    inr_db: float | None = None
    inr_floor_db: float | None = None
    inr_lock_db: float | None = None
    feedback_delay_s: float | None = None
    headroom: float | None = None
    tracks: list[Track] | None = None
    eip_unfiltered: float | None = None
    inr_worst_db: float | None = None
    share_over_limit: float | None = None
    recovery_error_least_squares: float | None = None
    sensitivity_loss_db: float | None = None
    share_detected: float | None = None
    false_targets: int | None = None
    angle_rmse_deg: float | None = None


def missed_targets(row: Mapping[str, Any]) -> bool:
    """Whether a method found no true target or, where the truth is not known, none at all.

    `row` has the fields of a `MethodResult`, or those that an earlier release stored.
    """
    if (share := row.get("share_detected")) is not None:
        return not share
    return not any(row.get(name) for name in ("angles_deg", "speeds_m_s", "reflections"))


class Detection(Struct):
    """A target as the fusion center saw it around `time_s`. Without an array it has no angle.

    `track` numbers the mover whose echo it is.
    """

    time_s: float
    speed_m_s: float
    angle_deg: float | None
    snr_db: float
    track: int | None = None


class DopplerSpectrum(Struct):
    """One CPI around `time_s`: a byte for each speed, of dB over the noise, centred on zero."""

    time_s: float
    step_m_s: float
    levels_db: bytes


class Moment(Struct, kw_only=True):
    """A stretch of a tracked burst, which ends `time_s` after lock.

    `rate` is in bits a symbol. `delivered` is the share of the file that has arrived so far.
    `constellations` has some of the stretch's equalised symbols, by their bits a symbol.
    `start_s` is the time of the burst's lock on the clock of its tracks.
    """

    method: str
    time_s: float
    eip: float
    eip_predicted: float
    share_set_aside: float
    rate: float
    locked: bool
    start_s: float = 0.0
    inr_db: float | None = None
    feedback_delay_s: float | None = None
    headroom: float | None = None
    detections: list[Detection] = []
    spectra: list[DopplerSpectrum] = []
    goodput_bits_s: float | None = None
    delivered: float | None = None
    constellations: dict[int, list[tuple[float, float]]] = {}


class Series(Struct, kw_only=True):
    """A tracked burst by quarter seconds, whole however long it is, as arrays of one length.

    Each ends `time_s` after lock. `rate` is in bits a symbol, and `power` is summed over a block.
    `inr_db` is measured, and at its floor an upper bound.
    """

    time_s: Real
    inr_db: Real
    inr_predicted_db: Real
    rate: Real
    power: Real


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
    """What a run found. With several cycles, `methods` is the last one's; cycles.jsonl has all.

    `fusion` names the user's completion, if there was one. `air_time_s` divides the radios' time
    among what they did. `emulated` marks an `iio` run on boards that report being emulated.
    """

    format: int = FORMAT
    seed: int
    backend: str
    emulated: bool = False
    scheme: int
    channel_nmse_db: dict[str, float] | None = None
    offsets_ppm: dict[str, float] = {}
    gains_db: dict[str, float] = {}
    methods: dict[str, MethodResult] = {}
    cycles: int = 0
    fusion: str | None = None
    air_time_s: dict[str, float] = {}
    warnings: list[str] = []


class CompletionExample(Struct):
    """The radar's matrix for the strongest echo: as `kept`, with zeros between, and `completed`.

    `angle_power` is the angle spectrum without completion, of least squares on the kept samples.
    """

    kept: Complex
    completed: Complex
    angle_power: Real


@dataclass(frozen=True)
class MethodDetail:
    """A method's data for plots. `interference` is as predicted in each entry, kept or not.

    `moments` and `series` cover a tracked burst. In a long one the moments are merged, so there
    are at most 512.
    """

    mask: Mask
    interference: Real
    angle_grid_deg: Real
    angle_power: Real
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    moments: list[Moment] = field(default_factory=list)
    series: Series | None = None
    example: CompletionExample | None = None


@dataclass
class Outcome:
    """Everything that a report shows. The loop fills it as it goes, so it may be partial.

    Each of `true_walks` is one whole round of a simulated person's, which then repeats.
    """

    scenario: Scenario
    result: Result
    estimates: Estimates | None = None
    details: dict[str, MethodDetail] = field(default_factory=dict)
    true_angles_deg: list[float] | None = None
    true_walks: list[Track] = field(default_factory=list)
