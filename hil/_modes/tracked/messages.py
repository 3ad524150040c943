"""What streaming nodes tell one another, by way of the coordinator."""

import numpy as np
from msgspec import Struct

from hil._dsp.measures import Power
from hil._link.modem import Loading, Words
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.targets.fusion import Pulses
from hil._types import Complex, Counts


class Signalling(Struct):
    """A design as the streams use it. With a file, QAM goes through `precoder` with `loading`.

    With a `probe`, the pilots have a floor: that amplitude on each antenna, whatever the design's.
    """

    roots: Complex
    precoder: Complex | None = None
    loading: Loading | None = None
    probed: bool = True
    probe: float = 0.0

    def pilot_roots(self, level: float, compensated: bool) -> Complex:
        """What a frame's pilots go through. Out of step, `level` scales any floor instead."""
        if compensated or not self.probe:
            return level * self.roots
        white = level * self.probe * np.eye(self.roots.shape[1], dtype=complex)
        return np.broadcast_to(white, self.roots.shape)


class Frame(Struct):
    """One of comm TX's frames. Without `data` it holds only pilots, at the amplitude `level`.

    `design` is given where it changes, and `restart` where the stream begins anew.
    """

    number: int
    compensated: bool
    data: bool
    design: Signalling | None = None
    restart: bool = False
    level: float = 1.0


class Baseline(Struct):
    """The kept entries with the link off: their `background`, and the `noise` in all of them."""

    background: Complex
    noise: Power
    noise_var: float


class RxRequest(Struct):
    """A request for a block, and for the channel as predicted `ahead_s` after it.

    `news` are the frames that comm TX was asked for since the last. `restart` drops the queue.
    """

    news: list[Frame]
    ahead_s: float
    record: bool = False
    restart: bool = False


class Answer(Struct, kw_only=True):
    """A node's answer: the radio's underflow or overflow `fault`, and the share `clipped`.

    `busy_s` is the wall time that the node worked, or its CPU time if that is more.
    """

    fault: bool = False
    clipped: float = 0.0
    busy_s: float = 0.0


class TxReport(Answer, kw_only=True):
    drift_ppm_s: float


class RxReport(Answer, kw_only=True):
    """A receiver's answer. `position` is how far it has heard, in frames, if it knows.

    `counts` is the block that it has just downloaded, for the recording. All else is of the last.
    """

    position: float | None
    prediction: Prediction
    counts: Counts | None = None
    holes_s: dict[str, float] = {}
    """By board, where there are several: how much of that block it has lost."""


class FrameChannel(Struct):
    """G2 in one frame that was in step, and the variance of its entries within the frame."""

    frame: int
    matrix: Complex
    varying_var: float


class AtRadar(RxReport, kw_only=True):
    """The radar's answer. The block had `pulses` since lock, from `samples[0]` to `samples[1]`.

    `power` is the variance in the kept entries of one pulse, with its degrees of `freedom`. Before
    lock it covers the blocks since comm TX was first heard. `filtered` is Y S^H of the pulses, with
    no mask, as (n, rx, tx). It is for scoring, and never reaches the fusion center.
    """

    measurements: list[SyncMeasurement]
    channels: list[FrameChannel] = []
    pulses: Pulses | None = None
    filtered: Complex | None = None
    samples: tuple[int, int] = (0, 0)
    power: float = 0.0
    freedom: float = 0.0
    leakage_misfit: float = 0.0


class Delivery(Struct):
    """One frame at comm RX, with its information in `bits`. Of `room` words, some `failed`."""

    frame: int
    bits: float
    words: Words | None = None
    room: int = 0
    failed: int = 0


class AtCommRx(RxReport, kw_only=True):
    """Comm RX's answer. `wanted` and `margin_db` are the decoder's, `constellations` by bits."""

    G1: Complex
    noise_var: float
    jitter_var: float
    deliveries: list[Delivery]
    wanted: dict[int, int]
    margin_db: float
    constellations: dict[int, Complex] = {}
