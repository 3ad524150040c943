"""The comm receiver as a stream: it cancels the radar, follows H, and measures or decodes."""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from hil._dsp.estimation import Estimates
from hil._dsp.measures import measure_rate
from hil._dsp.pulse import Stream
from hil._dsp.search import RANK
from hil._link.modem import Receiver, words_in
from hil._modes.tracked.dsp import equaliser
from hil._modes.tracked.dsp.canceller import RadarCanceller
from hil._modes.tracked.dsp.channel import FollowedChannel
from hil._modes.tracked.dsp.frame_sync import FrameFollower
from hil._modes.tracked.dsp.front_end import BoardChain, BoardCombiner, ReceivedFrame
from hil._modes.tracked.dsp.pulses import pulse_shapes
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.messages import AtCommRx, Delivery, RxRequest, Signalling
from hil._modes.tracked.receiver import RxStream, Timetable
from hil._modes.tracked.tuning import FAILING, NOISE_FRAMES, SELF_NOISE
from hil._net.clients import remote
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
from hil._scenario.wiring import board_rows
from hil._types import Complex

_SHOWN = 192
"""Symbols of each constellation that a frame passes on, for drawing."""


class TrackedCommRx:
    def __init__(self, node: RadioNode) -> None:
        self._node = node

    @remote
    def begin_stream(
        self, S: Complex, design: Signalling, estimates: Estimates, radar_offset: float, tones: bool
    ) -> None:
        scenario = self._node.scenario
        layout, pulse = stream_layout(scenario, design.probed), np.sqrt(scenario.radar_power) * S
        self._layout, self._estimates, self._decoder = layout, estimates, Receiver(FAILING)
        cfo = units.carrier(scenario), radar_offset, self._node.retuned("radar", "comm_rx")
        delay = scenario.comm.delay_symbols

        def chain(rows: slice) -> BoardChain:
            channel = FollowedChannel(estimates.H[rows], estimates.h_error_var)
            canceller = RadarCanceller(layout, pulse, estimates.G1[rows], *cfo)
            return BoardChain(rows, canceller, FrameFollower(layout, channel, delay, tones))

        boards = board_rows(scenario, "comm_rx", "rx")
        self._frames, self._boards = BoardCombiner(layout, list(map(chain, boards))), len(boards)
        self._timetable = Timetable(self._frames, design)
        shapes = pulse_shapes(pulse, layout.period)
        self._shapes, self._unshape = Stream(shapes), np.linalg.pinv(shapes, rtol=RANK)
        self._arrivals = 0
        self._downloads = RxStream(self._node, layout)

    @remote
    def listen(self, listen: RxRequest) -> AtCommRx:
        for frame in listen.news:
            self._timetable.add(frame)
        return self._downloads.overlapped(listen, partial(self._process, listen.ahead_s))

    def _process(self, ahead_s: float, samples: Complex | None) -> AtCommRx:
        self._constellations: dict[int, Complex] = {}
        deliveries = []
        for frame in () if samples is None else self._frames.take(samples):
            met = self._follow(frame)
            if frame.number in self._timetable.designs:
                deliveries.append(self._deliver(frame, met))
        return AtCommRx(
            position=self._frames.position,
            prediction=self._frames.prediction(ahead_s),
            G1=self._estimates.G1,
            noise_var=self._estimates.noise_var,
            jitter_var=self._estimates.jitter_var,
            deliveries=deliveries,
            wanted=self._decoder.wanted,
            margin_db=self._decoder.margin_db,
            constellations=self._constellations,
        )

    def _deliver(self, frame: ReceivedFrame, met: Complex) -> Delivery:
        """Pilots, and blocks flagged for interference, count as carrying nothing."""
        layout, design = self._layout, self._timetable.designs[frame.number]
        covariance = equaliser.mean_covariance(design.roots, layout)
        blocks = equaliser.steadied(frame.symbols, frame.change, self._estimates, covariance)
        received, clean = blocks[layout.data], frame.clean[layout.data]

        def bits_in_a_block(received: Complex, sent: Complex) -> float:
            rate = measure_rate(received, sent, None, met, self._estimates, design.roots)
            return rate * layout.symbols

        if design.loading is None or design.precoder is None:
            sent = layout.test_blocks(frame.number, design.roots, self._node.scenario.seed)
            bits = bits_in_a_block(received[clean], sent[clean]) if clean.any() else 0.0
            return Delivery(frame.number, bits * int(clean.sum()))

        # A file's symbols are not known here, so its rate is measured on the pilots. Fitting each
        # one's phase flatters that by half a nat, and each term of the channel by two in a frame.
        used = frame.clean[layout.pilots]
        flattery = (0.5 * self._boards + 2 * frame.terms / used.sum()) / math.log(2)
        bits = max(0.0, bits_in_a_block(blocks[layout.pilots[used]], frame.pilots[used]) - flattery)
        bits *= int(clean.sum())
        symbols, noise_var = equaliser.equalised(received, self._estimates, met, design.precoder)
        noise_var = np.where(clean[:, None], noise_var, np.inf)
        decoded = self._decoder.decode(design.loading, frame.number, symbols, noise_var)
        for depth in set(design.loading.bits.tolist()) - {0}:
            modes = np.flatnonzero(design.loading.bits == depth)
            some = symbols[np.flatnonzero(clean)[: -(-_SHOWN // len(modes)), None], modes]
            self._constellations[depth] = some.ravel()[:_SHOWN]
        room = words_in(design.loading, len(layout.data))
        return Delivery(frame.number, bits, decoded.words, room, decoded.failed)

    def _follow(self, frame: ReceivedFrame) -> Complex:
        """Bring the estimates up to this frame. Returns the radar symbols that its blocks met."""
        layout, old = self._layout, self._estimates
        used = frame.clean[layout.pilots]
        residual, clean_pilots = frame.residual[used], layout.pilots[used]
        radar = Stream(frame.radar).symbols(frame.timing, layout.symbols)
        noise_var, jitter_var = equaliser.disturbance(residual, radar)
        # The fit takes noise out of the pilots and puts as much into the data.
        noise_var *= 1 + (2 * frame.terms + self._boards * len(residual)) / residual.size
        # Between two pilots the phase walks off their line, by a sixth of its step's variance.
        turns = frame.turned[layout.pilots]
        steps = turns[1:] * turns[:-1].conj()
        unseen = float(np.var(np.angle(steps * steps.sum().conj()))) / 6
        unseen += SELF_NOISE * (frame.number not in self._timetable.designs)
        noise_var += unseen * float(np.mean(np.abs(frame.symbols[clean_pilots]) ** 2))
        self._arrivals += 1
        weight = 1 / min(self._arrivals, NOISE_FRAMES)
        self._estimates = replace(
            old,
            H=frame.channel,
            G1=frame.radar @ self._unshape,
            noise_var=old.noise_var + weight * (noise_var - old.noise_var),
            jitter_var=old.jitter_var + weight * (jitter_var - old.jitter_var),
        )
        return self._shapes.symbols(frame.timing, layout.symbols)
