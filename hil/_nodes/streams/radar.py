"""The radar as a stream: it measures every pulse, and tells comm TX how its frames arrive."""

from dataclasses import dataclass

import numpy as np

from hil._dsp.estimation import Estimates
from hil._dsp.frames import GUARD
from hil._dsp.measures import radar_matrix
from hil._dsp.pulse import RATE, Stream
from hil._dsp.slow_time import fast_power
from hil._dsp.tracked.channel import FollowedChannel
from hil._dsp.tracked.frames import FrameFollower
from hil._dsp.tracked.layout import Layout
from hil._dsp.tracked.pulses import Heard, OwnPulses, pulse_shapes
from hil._dsp.tracked.steering import Fix
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._nodes.following import Pulses
from hil._nodes.radar import Radar
from hil._nodes.streams.messages import AtRadar, Baseline, Frame, Signalling
from hil._nodes.streams.receiver import StreamReceiver, Timetable
from hil._scenario.frames import echo_band
from hil._scenario.streams import stream_layout
from hil._types import Complex, Mask


@dataclass
class _Listening:
    """`locked_at` is the first steered block's number, and `covering` whether that has come.

    `shift` is the frames' as it last was, to count the pulses that a gap took. `waiting` holds
    pulses that were too few to tell echoes from interference.
    """

    layout: Layout
    mask: Mask
    pulses: OwnPulses
    frames: FrameFollower
    timetable: Timetable
    locked_at: int | None = None
    covering: bool = False
    shift: int | None = None
    waiting: Pulses | None = None


class StreamingRadar(Radar, StreamReceiver):
    _listening: _Listening | None = None
    _watching: OwnPulses | None = None

    @remote
    def begin_stream(
        self, mask: Mask, design: Signalling, estimates: Estimates, tones: bool
    ) -> Baseline:
        """Its pulses must be on, and have been heard alone."""
        scenario, state = self._scenario, self._state
        layout = stream_layout(scenario)
        frames = FrameFollower(
            layout,
            FollowedChannel(estimates.G2, estimates.g2_error_var),
            scenario.comm.delay_symbols,
            tones,
            Stream(pulse_shapes(self._pulse, layout.period)),
        )
        pulses = self._own_pulses()
        self._listening = _Listening(layout, mask, pulses, frames, Timetable(frames, design))
        sampler = state.sampler
        return Baseline(sampler.background[mask], sampler.noise_in(mask), sampler.noise_var)

    @remote
    def listen(self, news: list[Frame], ahead_s: float, record: bool) -> AtRadar:
        """Take one block. G2 is predicted for `ahead_s` after its end."""
        state, delay = self._streaming, self._scenario.comm.delay_symbols
        for frame in news:
            state.timetable.add(frame)
            if frame.restart:
                state.locked_at = state.shift = None
            if frame.steered and state.locked_at is None:
                state.locked_at = frame.number * state.layout.pulses
        samples, overflow, clipped = self._next_block()
        heard, frames = state.pulses.take(samples), state.frames
        arrivals = [] if heard is None else list(frames.take(heard))
        report = AtRadar(
            position=frames.position,
            overflow=overflow,
            clipped=clipped,
            outlook=frames.channel.outlook(frames.time_s + ahead_s),
            counts=self.last_capture() if record else None,
            fixes=[Fix(a.number, a.late - delay, a.fit.offset) for a in arrivals],
        )
        if arrivals and frames.shift is not None:
            if state.covering and state.shift is not None:
                report.lost = max(0, frames.shift - state.shift)
            state.shift = frames.shift
        if heard is not None:
            self._measure(state, heard, report)
        return report

    @remote
    def begin_watching(self) -> None:
        """A stream with the link off, in which every entry is kept."""
        self._watching = self._own_pulses()

    @remote
    def watch(self) -> Pulses | None:
        """Take one block of it. None while the radar's pulse has not been found."""
        if self._watching is None:
            raise NodeFailure("radar: no stream has begun")
        heard = self._watching.take(self._next_block()[0])
        every = np.ones(self._scenario.mask_shape, bool)
        return None if heard is None else self._kept_pulses(heard, every, 0)

    def _own_pulses(self) -> OwnPulses:
        layout, fraction = stream_layout(self._scenario), self._state.fraction
        if fraction is None:
            raise NodeFailure("radar: a stream came before any capture with comm off")
        self._start_receiving(layout)
        return OwnPulses(layout, self._pulse, fraction)

    @property
    def _streaming(self) -> _Listening:
        if self._listening is None:
            raise NodeFailure("radar: no stream has begun")
        return self._listening

    def _measure(self, state: _Listening, heard: Heard, report: AtRadar) -> None:
        layout, count, first = state.layout, len(heard.hit), 0
        if not state.covering:
            if state.locked_at is None or state.shift is None:
                return
            first = max(0, state.locked_at - state.shift - (state.frames.pulses - count))
            if first >= count:
                return
            state.covering = True
        pulses = report.pulses = self._kept_pulses(heard, state.mask, first)
        start, stop = (
            round(heard.sample + (k * layout.period - GUARD / 2) * layout.oversampling)
            for k in (first, count)
        )
        report.samples = start, stop
        if (earlier := state.waiting) is not None:
            values, clean = [earlier.values, pulses.values], [earlier.clean, pulses.clean]
            pulses = Pulses(np.vstack(values), np.hstack(clean), False)
        state.waiting = pulses if len(pulses.clean) < 0.9 * layout.pulses else None
        if state.waiting is None:
            power, report.freedom = fast_power(
                pulses.values, pulses.clean, echo_band(self._scenario)
            )
            report.power = float(power.sum())

    def _kept_pulses(self, heard: Heard, mask: Mask, first: int) -> Pulses:
        received: Complex = heard.points[:, first:, : self._scenario.radar.symbols * RATE : RATE]
        matrices = radar_matrix(received.swapaxes(0, 1), self._state.S, self._scenario.scheme)
        return Pulses(matrices[:, mask].astype(np.complex64), ~heard.hit[first:], heard.gap)
