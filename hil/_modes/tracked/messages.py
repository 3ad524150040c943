"""What streaming nodes tell one another, by way of the coordinator."""

from msgspec import Struct

from hil._dsp.measures import Power
from hil._link.modem import Loading, Words
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.targets.fusion import Pulses
from hil._types import Complex, Counts


class Signalling(Struct):
    """A design as the streams use it. With a file, QAM goes through `precoder` with `loading`."""

    roots: Complex
    precoder: Complex | None = None
    loading: Loading | None = None


class Frame(Struct):
    """One of comm TX's frames. Until it is `compensated`, only its pilots are sent, at
    the amplitude `level`.

    `design` is given where it changes, and `restart` where the stream begins anew.
    """

    number: int
    compensated: bool
    design: Signalling | None = None
    restart: bool = False
    level: float = 1.0


class Baseline(Struct):
    """The kept entries with the link off: their `background`, and the `noise` in all of them."""

    background: Complex
    noise: Power
    noise_var: float


class Sent(Struct):
    """`clipped` is a share of the frame's samples."""

    underflow: bool
    clipped: float
    drift_ppm_s: float


class Listened(Struct, kw_only=True):
    """One block at a receiver. `position` is how far it has heard, in frames, if it knows.

    `counts` is there for the recording, if that was asked for.
    """

    position: float | None
    overflow: bool
    clipped: float
    prediction: Prediction
    counts: Counts | None


class AtRadar(Listened, kw_only=True):
    """Of the pulses since lock, this block had `pulses`, from `samples[0]` to `samples[1]`.

    `power` is the variance in the kept entries of one pulse, with its degrees of `freedom`. `lost`
    counts pulses that the stream is now known to have dropped.
    """

    measurements: list[SyncMeasurement]
    pulses: Pulses | None = None
    samples: tuple[int, int] = (0, 0)
    power: float = 0.0
    freedom: float = 0.0
    lost: int = 0


class Delivery(Struct):
    """One frame at comm RX, with its information in `bits`. Of `room` words, some `failed`."""

    frame: int
    bits: float
    words: Words | None = None
    room: int = 0
    failed: int = 0


class AtCommRx(Listened, kw_only=True):
    """`wanted` and `margin_db` are the decoder's. `constellations` is by bits a symbol."""

    G1: Complex
    noise_var: float
    jitter_var: float
    deliveries: list[Delivery]
    wanted: dict[int, int]
    margin_db: float
    constellations: dict[int, Complex] = {}
