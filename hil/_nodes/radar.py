"""The radar: it sends pulses, samples their echoes, and forwards only what the mask keeps."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hil._dsp.alignment import Blocks, find_blocks, whole_repeats
from hil._dsp.estimation import Estimates
from hil._dsp.frames import ALIGNED
from hil._dsp.hearing import Hearing
from hil._dsp.pulse import EDGE, INTERMEDIATE, Stream
from hil._dsp.radar_lock import RadarLock, cancel_radar, find_pulse
from hil._dsp.search import NotHeard
from hil._dsp.spectrum import power_spectrum
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._nodes.messages import Kept, Plan, RadarReport, Reception, Reference
from hil._nodes.radio_node import RadioNode, RadioSource
from hil._nodes.sampler import Sampler
from hil._scenario import units
from hil._scenario.frames import sounding_frame
from hil._types import Complex, Index, Mask

_COMPARED_PULSES = 64
_LEAST_PULSES = 32
_SURE = 4.0
"""A timing error is reported where it is known this many times finer than what matters."""


@dataclass
class _Pulsing:
    """What the radar learns of itself once its gains are set.

    Its TX and RX share a clock, so a pulse returns after whole samples plus a fixed `fraction` of
    one. Holding that fixed keeps the phase of one capture true to the next.
    """

    S: Complex
    sampler: Sampler
    fraction: float | None = None
    own_return: Complex | None = None


class Radar(RadioNode):
    ROLE = "radar"

    def __init__(self, radios: RadioSource) -> None:
        super().__init__(radios)
        self._pulsing: _Pulsing | None = None

    @remote
    def load(self, S: Complex) -> None:
        """Take the waveforms, and forget what was learnt at other gains."""
        sampler = Sampler(self._scenario, S, self._frame.vernier, still=self._format_1)
        self._pulsing = _Pulsing(S, sampler)

    @remote
    def send_pulses(self) -> float:
        return self._send(self._frame.radar_train(self._pulse))

    @remote
    def learn_background(self) -> None:
        """Capture the scene without targets: leakage and clutter, to subtract from now on."""
        with suppress(NotHeard):  # There may be none to hear.
            self._state.sampler.take_background(*self._alone())

    @remote
    def listen_alone(self) -> Reference:
        """Capture with comm off: the noise for measuring EIP, and the matrix for scoring."""
        try:
            return self._state.sampler.take_alone(*self._alone())
        except NotHeard:
            raise self._deaf("its own pulse") from None

    @remote
    def lateness(self) -> float:
        """How much later than asked for the comm blocks arrive, in symbols."""
        scenario, frame = self._scenario, self._frame.brief
        sync = sounding_frame(scenario, "comm_tx").sync
        try:
            lock = self._lock(self._listen(frame.capture))
            return float(find_blocks(lock, frame, sync, scenario.comm.delay_symbols).errors.mean())
        except NotHeard:
            raise self._deaf("both its own pulse and the sync words of comm_tx") from None

    @remote
    def receive(self, plan: Plan, estimates: Estimates) -> RadarReport:
        """Measure a burst. The plan tells the radar its mask and the pilot blocks, not the data."""
        frame, sampler = self._frame, self._state.sampler
        hearing, found = self._listen_to_burst(frame), None
        try:
            lock = self._lock(hearing)
        except NotHeard:
            raise self._deaf("its own pulse in the burst") from None
        try:
            found = self._find_blocks(lock, plan.covariances, plan.roots)
        except NotHeard:
            if not frame.piloted:  # A design may hide its pilot blocks from the radar altogether.
                raise self._deaf("comm_tx in the burst") from None
        stream = hearing.wide.filtered()
        pulses = self._pulses_in(stream)
        used = hearing.clear(lock.start + frame.period * pulses, frame.symbols)
        if used.sum() < 2:
            raise self._too_few_blocks(hearing)
        if found is None or frame.piloted:
            chosen = whole_repeats(pulses[used], frame.periods, frame.rounds)
            share = chosen.size / (frame.periods * frame.rounds)
        else:
            chosen, share = found.pulses.reshape(len(set(found.numbers)) or 1, -1), found.share
        if len(chosen) < 2:
            raise self._too_few_blocks(hearing)

        every = self._received(stream, lock.start, pulses)
        rounding_var = units.rounding_var(self._scenario, self._step)
        overall = sampler.over_all_pulses(every, used, plan.mask, rounding_var)
        burst = self._received(stream, lock.start, chosen)
        burst *= np.exp(-1j * sampler.turn_since_alone(every[used], plan.mask))
        selected = sampler.take_burst(burst, plan.mask, rounding_var, plan.roots is None)
        if frame.piloted and sampler.echoes_move:
            selected = overall
        reception = self._reception(found, estimates, chosen.size, share)
        return RadarReport(selected, reception, overall, 1 - float(used.mean()), 0.0)

    @remote
    def forward(self) -> Kept:
        return self._state.sampler.forward()

    @property
    def _state(self) -> _Pulsing:
        if self._pulsing is None:
            raise NodeFailure("radar: no waveforms have been loaded")
        return self._pulsing

    @property
    def _pulse(self) -> Complex:
        pulse: Complex = np.sqrt(self._scenario.radar_power) * self._state.S
        return pulse

    def _alone(self) -> tuple[Complex, Mask]:
        """Every pulse of a capture, and which of them outside bursts spared."""
        frame, hearing = self._frame, self._listen(self._frame.quiet_capture)
        stream = hearing.wide.filtered()
        searched = hearing.searchable().filtered() if hearing.share else stream
        start, _ = find_pulse(searched, self._pulse, frame.period, frame.quiet_pulses)
        start, pulses = self._on_own_clock(start), self._pulses_in(stream)
        if self._format_1:
            pulses = pulses[: frame.quiet_pulses]
        used = hearing.clear(start + frame.period * pulses, frame.symbols)
        if used.sum() < _LEAST_PULSES:
            raise NotHeard
        received = self._received(stream, start, pulses)
        self._state.own_return = received[used].mean(axis=0)
        return received, used

    def _pulses_in(self, stream: Stream) -> Index:
        period = self._frame.period
        return np.arange(1 + EDGE // period, int(stream.length - EDGE) // period - 1)

    def _lock(self, hearing: Hearing) -> RadarLock:
        """Take the radar's own return out, and time it as the radar samples it."""
        frame, stream = self._frame, hearing.searchable().filtered()
        whole = frame.vernier and not self._format_1
        lock = cancel_radar(
            stream,
            self._pulse,
            frame.period,
            frame.blocks,
            hit=hearing.hit,
            whole=whole,
            one_clock=frame.piloted,
        )
        return replace(lock, start=self._best_sample(stream, lock.start), period=frame.period)

    def _reception(
        self, found: Blocks | None, estimates: Estimates, blocks: int, share: float
    ) -> Reception:
        spectrum = power_spectrum(self.last_capture(), self._scenario.radio.sample_rate_hz)
        reception = Reception(blocks=blocks, share=share, spectrum=spectrum)
        if found is not None and found.errors.size:
            error = float(np.sqrt(np.mean(found.errors**2)))
            if max(error, ALIGNED) > _SURE * found.doubt:
                reception.timing_error = error
            reception.moved = {"G2": found.head.movement(estimates.G2, estimates.g2_error_var)}
            reception.offset = float(found.offsets.mean())
        return reception

    def _on_own_clock(self, start: float) -> float:
        state, samples = self._state, start * self._oversampling
        if state.fraction is None:
            state.fraction = samples % 1
        return (round(samples - state.fraction) + state.fraction) / self._oversampling

    def _best_sample(self, stream: Stream, near: float) -> float:
        """The start at which the radar's return looks most as it did alone, phase included.

        Unlike a search by energy, this holds where the comm signal is far the louder.
        """
        known, pulses = self._state.own_return, self._pulses_in(stream)
        assert known is not None

        def likeness(start: float) -> float:
            mean = self._received(stream, start, pulses[:_COMPARED_PULSES]).mean(axis=0)
            return float(np.vdot(known, mean).real)

        nearest = self._on_own_clock(near)
        return max((nearest + k / self._oversampling for k in range(-2, 3)), key=likeness)

    def _received(self, stream: Stream, start: float, pulses: Index) -> Complex:
        """(*pulses.shape, rx, L) samples, with the phase of the pulse's own start taken out."""
        frame = self._frame
        received = stream.at(np.add.outer(start + frame.period * pulses, np.arange(frame.symbols)))
        received *= np.exp(2j * np.pi * INTERMEDIATE * start)
        return np.moveaxis(received, 0, -2)
