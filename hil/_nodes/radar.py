"""The radar: it sends pulses, samples their echoes, and forwards only what the mask keeps."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hil._dsp.alignment import Blocks, find_blocks, movement
from hil._dsp.estimation import Estimates
from hil._dsp.frames import BurstFrame
from hil._dsp.pulse import EDGE, INTERMEDIATE, Stream, Wideband
from hil._dsp.radar_lock import RadarLock, cancel_radar, find_pulse
from hil._dsp.search import NotHeard
from hil._dsp.spectrum import power_spectrum
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._nodes.messages import Kept, RadarReport, Reception, Reference
from hil._nodes.radio_node import RadioNode, RadioSource
from hil._nodes.sampler import Sampler
from hil._scenario import units
from hil._scenario.frames import burst_frame, sounding_frame
from hil._types import Complex, Index, Mask

_COMPARED_PULSES = 64
_LEAST_PULSES = 32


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
        _, _, found = self._burst(self._frame.brief)
        return float(found.errors.mean())

    @remote
    def receive(self, mask: Mask, estimates: Estimates) -> RadarReport:
        scenario, frame = self._scenario, self._frame
        stream, lock, found = self._burst(frame)
        if len(found.pulses) < 2:
            raise NodeFailure("radar: fewer than two comm blocks lined up; raise burst.passes")
        burst = self._received(stream, lock.start, found.pulses)
        sync = sounding_frame(scenario, "comm_tx").sync
        reception = Reception(
            timing_error=float(np.sqrt(np.mean(found.errors**2))),
            blocks=found.pulses.size,
            share=found.share,
            moved={"G2": movement(found.sync_words, sync, estimates.G2, estimates.g2_error_var)},
            spectrum=power_spectrum(self.last_capture(), scenario.radio.sample_rate_hz),
        )
        rounding_var = units.rounding_var(scenario, self._step)
        return RadarReport(self._state.sampler.take_burst(burst, mask, rounding_var), reception)

    @remote
    def forward(self) -> Kept:
        return self._state.sampler.forward()

    @property
    def _state(self) -> _Pulsing:
        if self._pulsing is None:
            raise NodeFailure("radar: no waveforms have been loaded")
        return self._pulsing

    @property
    def _frame(self) -> BurstFrame:
        return burst_frame(self._scenario)

    @property
    def _pulse(self) -> Complex:
        pulse: Complex = np.sqrt(self._scenario.radar_power) * self._state.S
        return pulse

    def _stream(self, symbols: int) -> Stream:
        return Wideband(self._capture(symbols), self._oversampling).filtered()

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

    def _burst(self, frame: BurstFrame) -> tuple[Stream, RadarLock, Blocks]:
        """Find the comm blocks, and time them against the instants at which the radar samples."""
        scenario = self._scenario
        stream, sync = self._stream(frame.capture), sounding_frame(scenario, "comm_tx").sync
        try:
            lock = cancel_radar(stream, self._pulse, frame.period, frame.blocks)
            lock = replace(lock, start=self._best_sample(stream, lock.start), period=frame.period)
            return stream, lock, find_blocks(lock, frame, sync, scenario.comm.delay_symbols)
        except NotHeard:
            raise self._deaf("both its own pulse and comm_tx in the burst") from None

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
