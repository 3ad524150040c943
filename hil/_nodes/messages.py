"""What the nodes tell one another, by way of the coordinator."""

from msgspec import Struct

from hil._dsp.measures import Interference
from hil._dsp.sensitivity import Fluctuation
from hil._dsp.spectrum import Spectrum
from hil._results import CompletionExample, Track
from hil._types import Complex, Mask, Real


class Level(Struct):
    """A receiver's level: its `peak` as a share of full scale, and `snr` as a ratio of powers."""

    peak: float
    snr: float


class Tuning(Struct):
    """How far the link's LOs are set above the radar's, or else how their references are trimmed.

    It is `done` once all three lie on one carrier.
    """

    comm_tx_hz: int = 0
    comm_rx_hz: int = 0
    comm_tx_ppm: float = 0.0
    comm_rx_ppm: float = 0.0
    done: bool = False

    def trim_ppm(self, role: str) -> float:
        return {"comm_tx": self.comm_tx_ppm, "comm_rx": self.comm_rx_ppm}.get(role, 0.0)

    def shift_hz(self, role: str) -> int:
        return {"comm_tx": self.comm_tx_hz, "comm_rx": self.comm_rx_hz}.get(role, 0)

    def between(self, sender: str, receiver: str, symbol_rate_hz: float) -> float:
        """The part of a link's CFO that was set and is not its crystals', in symbol rates."""
        return (self.shift_hz(sender) - self.shift_hz(receiver)) / symbol_rate_hz


class Plan(Struct, kw_only=True):
    """A design. `interference` is its predicted power in each entry of the radar's matrix.

    Where symbols are drawn together, `roots` holds the Hermitian square roots of the segments of
    the block's covariance: (segments, n * tx, n * tx), indexed l * tx + t, the last padded.
    `limited_by` is that of `solver.Design`. At unequal symbol rates on the air, `eip` is behind
    the filters, and `eip_unfiltered` by the paper's formula.

    A design that `design.inr_limit_db` binds has an `exposure`: for each of the radar's antennas,
    the covariance of what is sent into its kept entries, before G2.
    """

    method: str
    covariances: Complex
    mask: Mask
    interference: Real
    eip: float
    capacity: float
    power: float
    duality_gap: float | None = None
    roots: Complex | None = None
    limited_by: str | None = None
    eip_unfiltered: float | None = None
    exposure: Complex | None = None


class Reception(Struct, kw_only=True):
    """How a burst arrived. `moved` is the normalised change of each channel since sounding.

    `offset` is how far the comm carrier lay above the radar's, in cycles a symbol, and
    `distortion` the sounding's of G2, where the design did not allow for it.
    """

    timing_error: float | None = None
    blocks: int
    share: float = 1.0
    moved: dict[str, float] = {}
    spectrum: Spectrum | None = None
    offset: float = 0.0
    distortion: float = 0.0


class RadarReport(Struct):
    """What the radar measured. `all_pulses` covers all air time but the share `set_aside`."""

    interference: Interference
    reception: Reception
    all_pulses: Interference
    set_aside: float = 0.0
    lock_s: float | None = None
    relocks: int = 0
    inr_lock_db: float | None = None
    feedback_delay_s: float | None = None
    headroom: float | None = None


class CommReport(Struct):
    rate: float
    reception: Reception
    goodput_bits_s: float | None = None
    share_of_words_in_error: float | None = None


class KeptSamples(Struct):
    """All that the radar forwards: (pulses, samples) of what the mask keeps, and its noise.

    `fluctuation` is that of the same entries over the burst. The background that was subtracted
    errs by `background_var` in each.
    """

    values: Complex
    noise_var: float
    fluctuation: Fluctuation | None = None
    background_var: float = 0.0


class Reference(Struct):
    """The radar's full matrix with comm off, for scoring, and the error of one entry."""

    matrix: Complex
    error_var: float
    fluctuation: Fluctuation | None = None

    @property
    def has_echo(self) -> bool:
        return bool((abs(self.matrix) ** 2).mean() > 4 * self.error_var)


class ArrayGains(Struct):
    """The complex gain of each radar antenna's channel, relative to the first.

    On several chips they hold only while the radar's (rx, tx) `leakage` has these phases.
    """

    rx: Complex
    tx: Complex
    leakage: Complex | None = None


class CompletedPulses(Struct, kw_only=True):
    """Completed `matrices`, and `nuclear`'s, as (pulses, *mask.shape) in the samples' units.

    `least_squares` fits the `kept` samples with no completion. `error_var` is what noise and
    interference leave in an entry of the mean's response D, and `noise_cov` in a pulse's columns.
    """

    kept: KeptSamples
    matrices: Complex
    nuclear: Complex
    least_squares: Complex
    noise_cov: Complex
    error_var: float
    warnings: tuple[str, ...]


class TargetReport(Struct, kw_only=True):
    """The targets found. With Doppler they come by rising speed; a mover's phase means nothing.

    `snr_db` is what one pulse would give a unit echo, as the mean over `BEARING_SINES`, with the
    channels' `gains` that were used.
    """

    angles_deg: Real
    reflections: Complex
    angle_grid_deg: Real
    angle_power: Real
    warnings: tuple[str, ...]
    speeds_m_s: Real | None = None
    tracks: list[Track] | None = None
    snr_db: float | None = None
    gains: ArrayGains | None = None
    example: CompletionExample | None = None
