"""The comm receiver as a stream: it cancels the radar, follows H, and measures or decodes."""

import math
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from hil._dsp.estimation import Estimates
from hil._dsp.measures import measure_rate
from hil._dsp.modem import Receiver, words_in
from hil._dsp.pulse import Stream
from hil._dsp.tracked import link
from hil._dsp.tracked.channel import FollowedChannel
from hil._dsp.tracked.frames import Arrival, FrameFollower
from hil._dsp.tracked.layout import Layout
from hil._dsp.tracked.pulses import OtherPulses, pulse_shapes
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._net.services import in_background
from hil._nodes.comm_rx import CommRx
from hil._nodes.streams.messages import AtCommRx, Delivery, Frame, Signalling
from hil._nodes.streams.receiver import StreamReceiver, Timetable
from hil._scenario import units
from hil._scenario.streams import stream_layout
from hil._types import Complex

_MEMORY = 4
"""Frames over which noise and jitter are averaged."""
_FAILING = 0.08
"""Of the frames, at the first try. More would carry 3% more, and a fifth longer to decode."""
_SHOWN = 192
"""Symbols of each constellation that a frame passes on, for drawing."""


@dataclass
class _Listening:
    layout: Layout
    shapes: Stream
    unshape: Complex
    pulses: OtherPulses
    frames: FrameFollower
    timetable: Timetable
    estimates: Estimates
    waiting: Complex | None = None
    arrivals: int = 0
    decoder: Receiver = field(default_factory=lambda: Receiver(_FAILING))
    constellations: dict[int, Complex] = field(default_factory=dict)


class StreamingCommRx(CommRx, StreamReceiver):
    _listening: _Listening | None = None

    @remote
    def begin_stream(
        self, S: Complex, design: Signalling, estimates: Estimates, radar_offset: float, tones: bool
    ) -> None:
        scenario = self._scenario
        layout, pulse = stream_layout(scenario), np.sqrt(scenario.radar_power) * S
        channel = FollowedChannel(estimates.H, estimates.h_error_var)
        frames = FrameFollower(layout, channel, scenario.comm.delay_symbols, tones)
        pulses = OtherPulses(layout, pulse, units.carrier(scenario), radar_offset)
        timetable = Timetable(frames, design)
        shapes = pulse_shapes(pulse, layout.period)
        self._listening = _Listening(
            layout, Stream(shapes), np.linalg.pinv(shapes), pulses, frames, timetable, estimates
        )
        self._start_receiving(layout)

    @remote
    def listen(self, news: list[Frame], ahead_s: float, record: bool) -> AtCommRx:
        """Take one block, and meanwhile work on the last. H is predicted for `ahead_s` later.

        Downloading and decoding, one after the other, would take longer than a block lasts.
        """
        state = self._listening
        if state is None:
            raise NodeFailure("comm_rx: no stream has begun")
        for frame in news:
            state.timetable.add(frame)
        coming, frames = in_background(self._next_block), state.frames
        heard = None if state.waiting is None else state.pulses.take(state.waiting)
        state.constellations = {}
        deliveries = []
        for arrival in frames.take(heard) if heard else ():
            met = self._follow(state, arrival)
            if arrival.steered:
                deliveries.append(self._deliver(state, arrival, met))
        state.waiting, overflow, clipped = coming.result()
        return AtCommRx(
            position=None if frames.position is None else frames.position + 1,
            overflow=overflow,
            clipped=clipped,
            outlook=frames.channel.outlook(frames.time_s + state.layout.frame_s + ahead_s),
            counts=self.last_capture() if record else None,
            G1=state.estimates.G1,
            noise_var=state.estimates.noise_var,
            jitter_var=state.estimates.jitter_var,
            deliveries=deliveries,
            wanted=state.decoder.wanted,
            margin_db=state.decoder.margin_db,
            constellations=state.constellations,
        )

    def _deliver(self, state: _Listening, arrival: Arrival, met: Complex) -> Delivery:
        """Pilots, and blocks that outside interference hit, count as carrying nothing."""
        layout, design = state.layout, state.timetable.designs[arrival.number]
        received, clean = link.data_blocks(arrival, layout), arrival.clean[layout.data]

        def bits_in_a_block(received: Complex, sent: Complex) -> float:
            rate = measure_rate(received, sent, None, met, state.estimates, design.roots)
            return rate * layout.symbols

        if design.loading is None or design.precoder is None:
            sent = layout.test_blocks(arrival.number, design.roots, self._scenario.seed)
            bits = bits_in_a_block(received[clean], sent[clean]) if clean.any() else 0.0
            return Delivery(arrival.number, bits * int(clean.sum()))

        # A file's symbols are not known here, so its rate is measured on the pilots. Fitting each
        # one's phase flatters that by half a nat.
        bits = max(0.0, bits_in_a_block(arrival.fit.received, arrival.sent) - 0.5 / math.log(2))
        bits *= int(clean.sum())
        symbols, noise_var = link.equalised(received, state.estimates, met, design.precoder)
        noise_var = np.where(clean[:, None], noise_var, np.inf)
        decoded = state.decoder.decode(design.loading, arrival.number, symbols, noise_var)
        for depth in set(design.loading.bits.tolist()) - {0}:
            some = symbols[clean][:_SHOWN, design.loading.bits == depth]
            state.constellations[depth] = some.ravel()[:_SHOWN]
        room = words_in(design.loading, len(layout.data))
        return Delivery(arrival.number, bits, decoded.words, room, decoded.failed)

    @staticmethod
    def _follow(state: _Listening, arrival: Arrival) -> Complex:
        """Bring the estimates up to this frame. Returns the radar symbols that its blocks met."""
        layout, old, template = state.layout, state.estimates, state.pulses.template
        assert template is not None
        times = arrival.late + np.arange(layout.symbols)
        noise_var, jitter_var = link.disturbance(arrival.fit.residual, Stream(template).at(times))
        state.arrivals += 1
        weight = 1 / min(state.arrivals, _MEMORY)
        state.estimates = replace(
            old,
            H=state.frames.channel.at(0.0),
            G1=template @ state.unshape,
            noise_var=old.noise_var + weight * (noise_var - old.noise_var),
            jitter_var=old.jitter_var + weight * (jitter_var - old.jitter_var),
        )
        return state.shapes.at(times)
