"""The radar in a cyclic burst: it finds the comm blocks among its pulses, and measures them."""

from dataclasses import replace

import numpy as np

from hil._dsp.estimation import Estimates
from hil._dsp.frames import ALIGNED, BurstFrame
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import Stream
from hil._dsp.search import NotHeard
from hil._modes.cyclic.alignment import CommBlocks, find_blocks, whole_repeats
from hil._modes.cyclic.cancelling import RadarFit, RadarLock
from hil._modes.cyclic.receiver import capture_burst, comm_blocks, too_few_blocks
from hil._net.clients import remote
from hil._nodes.messages import KeptSamples, Plan, RadarReport, Reception
from hil._nodes.radar import RadarNode
from hil._scenario import units
from hil._scenario.frames import burst_frame, sounding_frame

_COMPARED_PULSES = 64
_SURE = 4.0
"""A timing error is reported where it is known this many times finer than what matters."""


class CyclicRadar:
    def __init__(self, node: RadarNode) -> None:
        self._node = node

    @remote
    def timing_offset(self) -> float:
        """How much later than asked for the comm blocks arrive, in symbols."""
        scenario, frame = self._node.scenario, burst_frame(self._node.scenario).brief
        sync = sounding_frame(scenario, "comm_tx").sync
        try:
            lock = self._lock(frame, self._node.hear(frame.capture))
            return float(find_blocks(lock, frame, sync, scenario.comm.delay_symbols).errors.mean())
        except NotHeard:
            raise self._node.deaf("both its own pulse and the sync words of comm_tx") from None

    @remote
    def receive(self, frame: BurstFrame, plan: Plan, estimates: Estimates) -> RadarReport:
        """Measure a burst. The plan tells the radar its mask and the pilot blocks, not the data."""
        sampler = self._node.state.sampler
        hearing, found = capture_burst(self._node, frame), None
        try:
            lock = self._lock(frame, hearing)
        except NotHeard:
            raise self._node.deaf("its own pulse in the burst") from None
        try:
            found = comm_blocks(self._node.scenario, frame, lock, plan) if plan.power else None
        except NotHeard:
            if not frame.piloted:  # A design may hide its pilot blocks from the radar altogether.
                raise self._node.deaf("comm_tx in the burst") from None
        stream = hearing.wide.filtered()
        pulses = self._node.pulses_in(stream)
        used = hearing.clear(lock.start + frame.period * pulses, frame.symbols)
        if used.sum() < 2:
            raise too_few_blocks("radar", frame, hearing)
        if found is None or frame.piloted:
            chosen = whole_repeats(pulses[used], frame.periods, frame.rounds)
            share = chosen.size / (frame.periods * frame.rounds)
        else:
            chosen, share = found.pulses.reshape(len(set(found.numbers)) or 1, -1), found.share
        if len(chosen) < 2:
            raise too_few_blocks("radar", frame, hearing)

        every = self._node.received(stream, lock.start, pulses)
        rounding_var = units.rounding_var(self._node.scenario, self._node.step)
        leakage = self._node.slow_leakage(every, used, plan.mask)
        overall = sampler.over_all_pulses(every, used, plan.mask, rounding_var, leakage)
        burst = self._node.received(stream, lock.start, chosen)
        burst *= np.exp(-1j * sampler.rotation_since_alone(every[used], plan.mask))
        selected = sampler.take_burst(burst, plan.mask, rounding_var, plan.roots is None)
        if frame.piloted and sampler.echoes_move:
            selected = overall
        reception = self._reception(found, estimates, chosen.size, share)
        return RadarReport(selected, reception, overall, 1 - float(used.mean()), 0.0)

    @remote
    def forward(self) -> KeptSamples:
        return self._node.state.sampler.forward()

    def _lock(self, frame: BurstFrame, hearing: FlaggedCapture) -> RadarLock:
        """Take the radar's own return out, and time it as the radar samples it."""
        stream = hearing.searchable().filtered()
        fit = RadarFit(stream, self._node.pulse, frame, hearing.flagged)
        lock = fit.less_all_that_repeats(frame.blocks) if frame.sliding else fit.less_flat_channel()
        return replace(lock, start=self._best_sample(stream, lock.start), period=frame.period)

    def _reception(
        self, found: CommBlocks | None, estimates: Estimates, blocks: int, share: float
    ) -> Reception:
        spectrum = self._node.last_spectrum()
        reception = Reception(blocks=blocks, share=share, spectrum=spectrum)
        if found is not None and found.errors.size:
            error = float(np.sqrt(np.mean(found.errors**2)))
            if max(error, ALIGNED) > _SURE * found.doubt:
                reception.timing_error = error
            reception.moved = {"G2": found.head.movement(estimates.G2, estimates.g2_error_var)}
            reception.offset = float(found.offsets.mean())
        return reception

    def _best_sample(self, stream: Stream, near: float) -> float:
        """The start at which the radar's return looks most as it did alone, phase included.

        Unlike a search by energy, this holds where the comm signal is far the louder.
        """
        known, pulses = self._node.state.own_return, self._node.pulses_in(stream)
        assert known is not None

        def likeness(start: float) -> float:
            mean = self._node.received(stream, start, pulses[:_COMPARED_PULSES]).mean(axis=0)
            return float(np.vdot(known, mean).real)

        nearest = self._node.on_own_clock(near)
        return max((nearest + k / self._node.oversampling for k in range(-2, 3)), key=likeness)
