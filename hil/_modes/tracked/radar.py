"""The radar as a stream: it measures every pulse, and tells comm TX how its frames arrive."""

import itertools
from functools import partial

import numpy as np

from hil._dsp.estimation import Estimates
from hil._dsp.frames import GUARD
from hil._dsp.measures import radar_matrix
from hil._dsp.pulse import RATE, Stream
from hil._dsp.search import orthonormal_rows
from hil._dsp.slow_time import fast_power
from hil._errors import NodeFailure
from hil._modes.tracked.dsp.board_sync import StackFollower
from hil._modes.tracked.dsp.channel import FollowedChannel
from hil._modes.tracked.dsp.frame_sync import FrameFollower
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.dsp.pulses import OwnPulses, PulseTrain, mean_pulse, pulse_shapes
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.messages import AtRadar, Baseline, FrameChannel, RxRequest, Signalling
from hil._modes.tracked.receiver import RxStream, Timetable
from hil._modes.tracked.targets.fusion import Pulses
from hil._net.clients import remote
from hil._nodes.calibration import MOST_MISFIT, carried
from hil._nodes.messages import ArrayGains
from hil._nodes.radar import RadarNode
from hil._scenario.frames import echo_band
from hil._scenario.wiring import is_stack
from hil._types import Complex, Mask

_LEAKAGE_S = 1.0
"""In this time LO phases drift by under a degree, and a walker's echo turns many times."""
_PHASE_BLOCKS = 4


class TrackedRadar:
    """The radar's part in a stream. `_covering`: the first data block, `_locked_at`, has come.

    `_waiting` holds pulses that were too few to tell echoes from interference.
    """

    def __init__(self, node: RadarNode) -> None:
        self._node = node

    @remote
    def begin_stream(
        self, mask: Mask, design: Signalling, estimates: Estimates, tones: bool
    ) -> Baseline:
        """Prepare for a burst. The pulses must be on, and have been heard alone."""
        scenario, sampler = self._node.scenario, self._node.state.sampler
        self.begin_watching()
        layout = stream_layout(scenario, design.probed)
        self._frames = (StackFollower if layout.boards else FrameFollower)(
            layout,
            FollowedChannel(estimates.G2, estimates.g2_error_var),
            scenario.comm.delay_symbols,
            tones,
            Stream(pulse_shapes(orthonormal_rows(self._node.pulse)[0], layout.period)),
        )
        self._mask, self._timetable = mask, Timetable(self._frames, design)
        self._locked_at: int | None = None
        self._found = self._covering = not design.roots.any()  # Silence has nothing to lock to.
        self._waiting: Pulses | None = None
        return Baseline(sampler.background[mask], sampler.noise_in(mask), sampler.noise_var)

    @remote
    def listen(self, listen: RxRequest) -> AtRadar:
        for frame in listen.news:
            self._timetable.add(frame)
            if frame.restart:
                self._locked_at = None
            if frame.data and self._locked_at is None:
                self._locked_at = frame.number * self._layout.pulses
        return self._downloads.overlapped(listen, partial(self._process, listen.ahead_s))

    def _process(self, ahead_s: float, samples: Complex | None) -> AtRadar:
        delay, frames = self._node.scenario.comm.delay_symbols, self._frames
        heard = None if samples is None else self._pulses.take(samples)
        arrivals = [] if heard is None else list(frames.take(heard))
        report = AtRadar(
            position=frames.position,
            prediction=frames.channel.prediction(frames.time_s + ahead_s),
            measurements=[
                SyncMeasurement(a.number, a.timing - delay, a.fit.offset, a.earlier, a.slipped)
                for a in arrivals
            ],
            channels=[
                FrameChannel(a.number, a.fit.channel, a.fit.varying_var)
                for a in arrivals
                if a.compensated and not a.slipped
            ],
        )
        self._found |= bool(arrivals)
        if heard is not None and self._node.array and self._node.array.leakage is not None:
            self._follow_return(heard)
            if next(self._blocks) % _PHASE_BLOCKS == 0:
                report.leakage_misfit = self._follow_phases(self._node.array)
        if heard is not None and self._found:
            self._measure(heard, report)
        return report

    @remote
    def begin_watching(self) -> None:
        """A stream with the link off, in which every entry is kept."""
        node = self._node
        if node.state.fraction is None:
            raise NodeFailure("radar: a stream came before any capture with comm off")
        node.load_kernels()
        self._layout = stream_layout(node.scenario)
        patched = is_stack(node.scenario, node.role)
        self._pulses = OwnPulses(self._layout, node.pulse, node.state.fraction, patched)
        self._averaged, self._blocks = 0, itertools.count()
        self._gains: ArrayGains | None = None
        self._downloads = RxStream(node, self._layout)

    @remote
    def watch(self) -> Pulses | None:
        """Take one block of it. None while the radar's pulse has not been found."""
        heard = self._pulses.take(self._downloads.next()[0])
        every = np.ones(self._node.scenario.mask_shape, bool)
        if heard is None:
            return None
        self._follow_return(heard)
        return self._kept_pulses(heard, every, 0)

    def _follow_return(self, heard: PulseTrain) -> None:
        """Average the radar's own return for so long that movers drop out of it."""
        state, count = self._node.state, int(np.sum(~heard.flagged))
        if count and state.own_return is not None:
            self._averaged += count
            weight = count / min(self._averaged, max(_LEAKAGE_S / self._layout.pulse_s, count))
            mean = mean_pulse(heard.points, ~heard.flagged)[:, : state.S.shape[1] * RATE : RATE]
            state.own_return = state.own_return + weight * (mean - state.own_return)

    def _follow_phases(self, array: ArrayGains) -> float:
        """Take the chips' drift into the gains, and return the share of leakage that misfits."""
        if (leakage := self._node.leakage()) is None:
            return 0.0
        gains, misfit = carried(array, leakage)
        if misfit <= MOST_MISFIT or self._gains is None:
            self._gains = ArrayGains(gains.rx, gains.tx)
        return misfit if self._averaged * self._layout.pulse_s > _LEAKAGE_S else 0.0

    def _measure(self, heard: PulseTrain, report: AtRadar) -> None:
        layout, count, first, shift = self._layout, len(heard.flagged), 0, self._frames.shift
        if not self._covering:
            first = count
            if self._locked_at is not None and shift is not None:
                first = max(0, self._locked_at - shift - (self._frames.pulses - count))
            if first >= count:
                self._add_power(self._kept_pulses(heard, self._mask, 0), heard, report)
                return
            self._covering = True
        pulses = report.pulses = self._kept_pulses(heard, self._mask, first)
        pulses.gains = self._gains
        filtered = radar_matrix(self._received(heard, first), self._node.state.S, 2)
        report.filtered = filtered.astype(np.complex64)
        start, stop = (
            round(heard.sample + (k * layout.period - GUARD / 2) * layout.oversampling)
            for k in (first, count)
        )
        report.samples = start, stop
        if (earlier := self._waiting) is not None:
            values, clean = [earlier.values, pulses.values], [earlier.clean, pulses.clean]
            pulses = Pulses(np.vstack(values), np.hstack(clean), False)
        self._waiting = pulses if len(pulses.clean) < 0.9 * layout.pulses else None
        if self._waiting is None:
            self._add_power(pulses, heard, report)

    def _add_power(self, pulses: Pulses, heard: PulseTrain, report: AtRadar) -> None:
        band = echo_band(self._node.scenario)
        power, report.freedom = fast_power(pulses.values, pulses.clean, band)
        leakage = self._node.slow_leakage(self._received(heard, 0), ~heard.flagged, self._mask)
        report.power = float(power.sum()) + leakage

    def _received(self, heard: PulseTrain, first: int) -> Complex:
        symbols = self._node.scenario.radar.symbols
        return heard.points[:, first:, : symbols * RATE : RATE].swapaxes(0, 1)

    def _kept_pulses(self, heard: PulseTrain, mask: Mask, first: int) -> Pulses:
        matrices = radar_matrix(
            self._received(heard, first), self._node.state.S, self._node.scenario.scheme
        )
        return Pulses(matrices[:, mask].astype(np.complex64), ~heard.flagged[first:], heard.gap)
