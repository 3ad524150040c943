"""The radar: it sends pulses, samples their echoes, and forwards only what the mask keeps."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hil._dsp.frames import GUARD, BurstFrame
from hil._dsp.pulse import BAND_EDGE, EDGE, INTERMEDIATE, Stream, modulate
from hil._dsp.pulse_search import find_pulse
from hil._dsp.search import RANK, NotHeard
from hil._dsp.spectrum import beyond_full_scale
from hil._errors import NodeFailure
from hil._net.clients import remote
from hil._nodes.messages import ArrayGains, Reference
from hil._nodes.radio_node import RadioNode, RadioSource
from hil._nodes.sampler import Sampler
from hil._radios.stack.radio import Stack
from hil._scenario import units
from hil._scenario.frames import burst_frame, long_capture, measuring_capture
from hil._scenario.schema import Scenario
from hil._scenario.waveforms import faint_waveforms
from hil._types import Complex, Index, Mask

_LEAST_PULSES = 32
_INAUDIBLE_DB = 30
"""The gains are set for full power, and a pulse this far under it may be lost."""


@dataclass
class _PulseState:
    """What the radar learns of itself once its gains are set.

    Its TX and RX share a clock, so a pulse returns after whole samples plus a fixed `fraction` of
    one. Holding that fixed keeps the phase of one capture true to the next.
    """

    S: Complex
    sampler: Sampler
    fraction: float | None = None
    own_return: Complex | None = None


class RadarNode(RadioNode):
    def __init__(self, role: str, radios: RadioSource) -> None:
        super().__init__(role, radios)
        self._pulsing: _PulseState | None = None
        self.array: ArrayGains | None = None

    @remote
    def load(self, S: Complex) -> None:
        """Take the waveforms, and forget what was learnt at other gains."""
        sampler = Sampler(self.scenario, S, self.frame.sliding)
        self._pulsing = _PulseState(S, sampler)

    @remote
    def reconfigure(self, scenario: Scenario) -> None:
        super().reconfigure(scenario)
        if self._pulsing is not None:
            self._pulsing.sampler.pulses = scenario.fusion.blocks

    @remote
    def take_calibration(self, array: ArrayGains | None) -> None:
        """Take the gains that a stream is to keep up to date."""
        self.array = array

    @remote
    def leakage(self) -> Complex | None:
        """The (rx, tx) channel by which its pulses last returned, if heard and of full rank."""
        state = self.state
        if state.own_return is None or np.linalg.cond(state.S) > 1 / RANK:
            return None
        return np.asarray(state.own_return @ np.linalg.pinv(self.pulse))

    @remote
    def send_pulses(self) -> float:
        return self.send_waveforms(self.state.S)

    @remote
    def in_line(self, S: Complex) -> bool:
        """Whether pulses of these waveforms can start at once."""
        radio = self.held.radio
        return not isinstance(radio, Stack) or radio.holds(self._for_dac(S))

    @remote
    def send_waveforms(self, S: Complex) -> float:
        """Send pulses of these waveforms, whichever are loaded. A stack lines up on them first."""
        radio, guard = self.held.radio, ((0, 0), (0, GUARD))
        if not isinstance(radio, Stack):
            pulse = np.sqrt(self.scenario.radar_power) * S
            return self.send(np.pad(pulse, guard), repeats=self.frame.radar_pulses)
        radio.send_pulses(pulse := self._for_dac(S))
        return beyond_full_scale(modulate(np.pad(pulse, guard), self.oversampling))

    @remote
    def learn_background(self) -> None:
        """Capture the scene without targets: leakage and clutter, to subtract from now on."""
        with suppress(NotHeard):  # There may be none to hear.
            self.state.sampler.take_background(*self._alone())

    @remote
    def find_own_pulse(self) -> None:
        """A short capture, which is all that a stream needs where no noise is measured."""
        try:
            self._alone()
        except NotHeard:
            raise self.deaf("its own pulse") from None

    @remote
    def listen_alone(self) -> Reference:
        """Capture with comm off: the noise for measuring EIP, and the matrix for scoring."""
        try:
            received, used = self._alone(measuring_capture(self.scenario, self.held.flagged_share))
        except NotHeard:
            raise self.deaf("its own pulse") from None
        recent = long_capture(self.scenario, self.frame.quiet_capture) // self.frame.period
        return self.state.sampler.take_alone(received, used, recent)

    def deaf(self, what: str, rows: slice = slice(None)) -> NodeFailure:
        own = self._pulsing is not None and "own pulse" in what
        if own and (cause := faint_waveforms(self.state.S, _INAUDIBLE_DB)):
            return NodeFailure(f"radar did not hear {what}. {cause}")
        return super().deaf(what, rows)

    @property
    def state(self) -> _PulseState:
        if self._pulsing is None:
            raise NodeFailure("radar: no waveforms have been loaded")
        return self._pulsing

    @property
    def frame(self) -> BurstFrame:
        return burst_frame(self.scenario)

    @property
    def pulse(self) -> Complex:
        pulse: Complex = np.sqrt(self.scenario.radar_power) * self.state.S
        return pulse

    def _for_dac(self, S: Complex) -> Complex:
        scenario = self.scenario
        return np.asarray(S * scenario.radar_power**0.5 / units.dac_full_scale(scenario, self.role))

    def _alone(self, least: int = 0) -> tuple[Complex, Mask]:
        """Every pulse of a capture, and which of them are clean."""
        frame, hearing = self.frame, self.hear(self.frame.quiet_capture, least)
        stream = hearing.wide.filtered()
        searched = hearing.searchable().filtered() if hearing.share else stream
        start, _ = find_pulse(searched, self.pulse, frame.period, frame.quiet_pulses)
        start, pulses = self.on_own_clock(start), self.pulses_in(stream)
        used = hearing.clear(start + frame.period * pulses, frame.symbols)
        if used.sum() < _LEAST_PULSES:
            raise NotHeard
        received = self.received(stream, start, pulses)
        self.state.own_return = received[used].mean(axis=0)
        return received, used

    def slow_leakage(self, received: Complex, used: Mask, mask: Mask) -> float:
        """What comm TX's LO puts into the kept entries and passes for an echo there."""
        frequency = self.held.offsets.get("comm_tx", 0.0) - INTERMEDIATE
        if abs(frequency) > BAND_EDGE:
            return 0.0
        return self.state.sampler.slow_tone(received, used, mask, frequency)

    def pulses_in(self, stream: Stream) -> Index:
        period = self.frame.period
        return np.arange(1 + EDGE // period, int(stream.length - EDGE) // period - 1)

    def on_own_clock(self, start: float) -> float:
        state, samples = self.state, start * self.oversampling
        if state.fraction is None:
            state.fraction = samples % 1
        return (round(samples - state.fraction) + state.fraction) / self.oversampling

    def received(self, stream: Stream, start: float, pulses: Index) -> Complex:
        """(*pulses.shape, rx, L) samples, with the phase of the pulse's own start taken out."""
        frame = self.frame
        received = stream.at(np.add.outer(start + frame.period * pulses, np.arange(frame.symbols)))
        received *= np.exp(2j * np.pi * INTERMEDIATE * start)
        return np.moveaxis(received, 0, -2)
