"""The comm receiver: it cancels the radar, and measures the rate that is left."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from msgspec import structs

from hil._dsp import sequences
from hil._dsp.estimation import Estimates
from hil._dsp.frames import BurstFrame, capture_symbols
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.measures import measure_rate
from hil._dsp.pulse import RATE, Stream, filtered_at, phasors
from hil._dsp.search import NotHeard, energy
from hil._dsp.sounding import clock_error
from hil._dsp.tones import WINDOW, find_tones, without_tones
from hil._errors import NodeFailure
from hil._modes.cyclic.cancelling import (
    RadarFit,
    RadarLock,
    RadarShape,
    follow_carrier,
    pulse_at,
    without_radar,
)
from hil._modes.cyclic.receiver import capture_burst, comm_blocks, too_few_blocks
from hil._net.clients import remote
from hil._nodes.messages import CommReport, Plan, Reception
from hil._nodes.protection import GAVE_WAY, no_room_for_pilots
from hil._nodes.radio_node import RadioNode
from hil._scenario.frames import burst_frame, free_carrier
from hil._types import Complex, Mask

_ALONE_PULSES = 256
_SEARCHED = 32768
"""Symbols of a burst in which tones are looked for."""


class CyclicCommRx:
    def __init__(self, node: RadioNode) -> None:
        self._node = node
        self._radar_alone: RadarShape | None = None

    @remote
    def learn_radar(self, S: Complex, G1: Complex) -> None:
        """Learn the pulse's shape with comm off, where the clocks are shared.

        A burst has too few different blocks for their mean to show it.
        """
        frame = burst_frame(self._node.scenario, piloted=False)
        hearing = self._node.hear(capture_symbols(_ALONE_PULSES * frame.period))
        frame, pulse = self._on_own_grid(frame, S)
        stream, flagged = self._on_radar_clock(frame, hearing, pulse, 0.0)
        self._radar_alone = None
        with suppress(NotHeard):  # The burst will say so.
            self._radar_alone = RadarFit(stream, pulse, frame, flagged, G1, frame.comm_rate).shape

    @remote
    def receive(
        self, frame: BurstFrame, plan: Plan, S: Complex, estimates: Estimates, radar_offset: float
    ) -> CommReport:
        """Measure a burst. The data is a test sequence, which this end draws too."""
        scenario, hearing = self._node.scenario, capture_burst(self._node, frame)
        if not plan.power:
            return CommReport(0.0, Reception(blocks=0, spectrum=self._node.last_spectrum()))
        frame, pulse = self._on_own_grid(frame, S)
        try:
            lock = self._without_radar(frame, hearing, pulse, estimates, radar_offset)
            found = comm_blocks(scenario, frame, lock, plan, frame.comm_rate)
        except NotHeard:
            if plan.limited_by == GAVE_WAY and plan.capacity < 1:
                why = f"comm_rx does not hear a link that is left {plan.capacity:.2g} bits a symbol"
                raise NodeFailure(no_room_for_pilots(scenario, why)) from None
            raise self._node.deaf("both the radar and comm_tx in the burst") from None
        if not found.starts.size:
            raise too_few_blocks("comm_rx", frame, hearing)

        times = np.arange(len(plan.covariances)) / frame.comm_rate
        symbols = found.spacing * times
        received = lock.residual.at(np.add.outer(found.starts, symbols))
        received = (received * phasors(-np.outer(found.offsets, symbols))).swapaxes(0, 1)
        sent = sequences.precoded(plan.covariances, scenario.seed, frame.blocks, plan.roots)
        sent = sent[found.numbers]
        moved = {"H": found.head.movement(estimates.H, estimates.h_error_var), "G1": lock.moved}
        estimates = structs.replace(estimates, H=found.head.channel(estimates.H))
        rotation = np.angle(((estimates.H @ sent).conj() * received).sum(axis=(1, 2)))
        steady = received * np.exp(-1j * rotation)[:, None, None]
        delay = scenario.comm.delay_symbols / frame.radar_rate + found.errors.mean()
        met = pulse_at(pulse, frame, delay + times)
        # Fitting each block's phase to its own data flatters the rate by half a nat a block.
        rate = measure_rate(steady, sent, plan.covariances, met, estimates, plan.roots)
        rate = max(0.0, rate - 0.5 / np.log(2) / len(times))
        reception = Reception(
            blocks=len(received),
            share=found.share,
            moved=moved,
            spectrum=self._node.last_spectrum(),
        )
        return CommReport(float(rate), reception)

    def _on_own_grid(self, frame: BurstFrame, S: Complex) -> tuple[BurstFrame, Complex]:
        """The frame and the radar's pulse, in steps of time no longer than a comm symbol."""
        finer = math.ceil(frame.comm_rate)
        pulse = np.zeros((len(S), S.shape[1] * finer), complex)
        pulse[:, ::finer] = np.sqrt(self._node.scenario.radar_power) * S
        return frame.finer(finer), pulse

    def _without_radar(
        self,
        frame: BurstFrame,
        hearing: FlaggedCapture,
        pulse: Complex,
        known: Estimates,
        offset: float,
    ) -> RadarLock:
        """The burst on the radar's clock, with the radar and any tones taken out."""
        stream, flagged = self._on_radar_clock(frame, hearing, pulse, offset)
        distinct = frame.blocks * (frame.rounds if frame.sliding else 1)
        alone = self._radar_alone if frame.piloted else None
        try:
            fit = RadarFit(stream, pulse, frame, flagged, known.G1, frame.comm_rate)
            lock = fit.less_all_that_repeats(distinct, alone)
        except NotHeard:
            if energy(known.G1 @ pulse) > known.noise_var * len(known.G1) * frame.symbols:
                raise
            lock = without_radar(stream, flagged, frame.period)
        used = np.repeat(~lock.lost, RATE)
        some = slice(_SEARCHED * RATE)
        tones = find_tones(lock.residual.points[:, some], used[some], RATE)
        residual, calmed = (
            Stream(without_tones(part.points, used, tones, 2 * WINDOW * RATE))
            for part in (lock.residual, lock.calmed)
        )
        return replace(lock, residual=residual, calmed=calmed)

    def _on_radar_clock(
        self, frame: BurstFrame, hearing: FlaggedCapture, pulse: Complex, offset: float
    ) -> tuple[Stream, Mask]:
        """The stream and its flagged symbols. The radar's carrier may have moved since `offset`."""
        wide, carrier = hearing.searchable(), free_carrier(self._node.scenario)
        if carrier is None:
            finer = round(1 / frame.radar_rate)
            stream = filtered_at(wide, frame.comm_rate * finer, finer)
            return stream, np.repeat(hearing.flagged, finer)
        stream = wide.filtered(offset)
        moved, cfo_drift = follow_carrier(stream, pulse, frame.period)
        if moved:
            offset += moved
            stream = wide.filtered(offset)
        crystals = offset - self._node.retuned("radar", "comm_rx")
        step = 1 / (1 + clock_error(crystals, carrier)) / RATE
        times = step * np.arange(int(stream.length / step))
        cycles = cfo_drift / 2 * (times - stream.length / 2) ** 2
        points = stream.at(times - clock_error(1.0, carrier) * cycles)
        if cfo_drift:
            points *= phasors(-cycles)
        return Stream(points), hearing.flagged[times[::RATE].astype(int)]
