"""What the radar and both ends of the link have in common: gains, pilots and captures."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from firmware_configs._profiles import MIN_TX_GAIN_DB, PROFILES
from hil._dsp import sequences, sounding, spectrum
from hil._dsp.alignment import Blocks, find_blocks, find_piloted
from hil._dsp.estimation import LinkEstimate
from hil._dsp.frames import BurstFrame, capture_symbols
from hil._dsp.hearing import Hearing
from hil._dsp.pulse import from_counts, modulate
from hil._dsp.radar_lock import RadarLock
from hil._dsp.search import NotHeard
from hil._errors import NodeFailure
from hil._net.crew import remote
from hil._nodes import causes
from hil._nodes.messages import Level
from hil._radios.protocol import Radio, RadioInfo, RadioSettings
from hil._records.layout import FORMAT
from hil._scenario import units
from hil._scenario.frames import burst_frame, free_carrier, long_capture, sounding_frame
from hil._scenario.schema import Scenario
from hil._types import Complex, Counts

_QUIET_SAMPLES = 1024
_USUAL_PPM = 50
_DEAFENING = 1e-3
"""Less clipping than this hides no sender."""
_BANDWIDTH = 16
"""Of the analogue filters, in symbol rates. Narrower ones would tilt the off-centre signal."""


class RadioSource(Protocol):
    def acquire(self, scenario: Scenario, role: str, addresses: dict[str, str]) -> Radio: ...

    def release(self, role: str) -> None: ...


@dataclass
class _Open:
    scenario: Scenario
    radio: Radio
    format: int = FORMAT
    rx_gain_db: float = 0.0
    captured: Counts | None = None
    busy: bool = False
    """Whether outside bursts have been heard."""
    hit_share: float = 0.0
    """Their share of the time at the last sounding."""


class RadioNode:
    """A node with antennas."""

    ROLE: ClassVar[str]

    def __init__(self, radios: RadioSource) -> None:
        self._radios = radios
        self._open: _Open | None = None

    @remote
    def open(
        self, scenario: Scenario, addresses: dict[str, str], format: int = FORMAT
    ) -> RadioInfo:
        """Take the radio and tune it, at the least TX gain. `format` is the run's."""
        radio = self._radios.acquire(scenario, self.ROLE, addresses)
        self._open = _Open(scenario, radio, format)
        self.set_gains(MIN_TX_GAIN_DB, 20.0)
        return radio.info

    def close(self) -> None:
        self._open = None
        self._radios.release(self.ROLE)

    @remote
    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        held, settings = self._held, self._scenario.radio
        if not tx_gain_db <= settings.max_tx_gain_db:
            raise NodeFailure(f"{self.ROLE}: {tx_gain_db:g} dB is above radio.max_tx_gain_db")
        rate_hz = round(settings.sample_rate_hz)
        wide_hz = max(rate_hz, _BANDWIDTH * units.symbol_rate_hz(self._scenario))
        held.radio.configure(
            RadioSettings(
                carrier_hz=round(settings.carrier_hz),
                sample_rate_hz=rate_hz,
                bandwidth_hz=round(min(wide_hz, PROFILES[settings.model].max_bandwidth_hz)),
                tx_gain_db=(tx_gain_db,) * held.radio.info.tx_channels,
                rx_gain_db=(rx_gain_db,) * held.radio.info.rx_channels,
            )
        )
        held.rx_gain_db = rx_gain_db

    @remote
    def quiet(self) -> None:
        """Send zeros. Unlike muting, this touches no gain, so no phase moves."""
        radio = self._held.radio
        radio.transmit(np.zeros((radio.info.tx_channels, _QUIET_SAMPLES), np.complex64))

    @remote
    def send_pilots(self) -> float:
        """Like every `send_`, this returns the share of samples that the DAC clips."""
        return self._send(sounding_frame(self._scenario, self.ROLE).train())

    @remote
    def level(self, sender: str) -> Level:
        frame, carrier = sounding_frame(self._scenario, sender), free_carrier(self._scenario)
        hearing = self._listen(frame.capture)
        counts = self.last_capture()
        if hearing.share < 1 and not self.clipped():
            counts = hearing.spared(counts)
        return Level(spectrum.peak(counts), sounding.signal_to_noise(hearing, frame, carrier))

    @remote
    def sound(self, sender: str) -> LinkEstimate:
        frame, carrier = sounding_frame(self._scenario, sender), free_carrier(self._scenario)
        try:
            if self._format_1:
                samples = self._capture(frame.capture)
                return sounding.sound(samples, self._oversampling, frame, carrier)
            hearing = self._listen(frame.capture, long=carrier is not None)
            self._held.hit_share = hearing.share
            return sounding.sound_repeats(hearing, frame, carrier)
        except NotHeard:
            raise self._deaf(f"the pilots of {sender}") from None

    @remote
    def clipped(self) -> float:
        """The share of the last capture that the ADC clipped, outside other people's bursts."""
        counts = self.last_capture()
        if not spectrum.clipped_share(counts):
            return 0.0
        return self._hearing(from_counts(counts, self._step)).own_clipping(counts)

    @remote
    def last_capture(self) -> Counts:
        """For the recording. The fusion center never sees it."""
        if self._held.captured is None:
            raise NodeFailure(f"{self.ROLE} has captured nothing yet")
        return self._held.captured

    @property
    def _held(self) -> _Open:
        held = self._open
        if held is None:
            raise NodeFailure(f"{self.ROLE} has no radio: its lease ended, or no run opened it")
        return held

    @property
    def _scenario(self) -> Scenario:
        return self._held.scenario

    @property
    def _format_1(self) -> bool:
        """A run of that format took every sample for clean, and every channel for flat."""
        return self._held.format == 1

    @property
    def _frame(self) -> BurstFrame:
        return burst_frame(self._scenario, self._format_1)

    @property
    def _step(self) -> float:
        return units.adc_count(self._scenario, self.ROLE, self._held.rx_gain_db)

    @property
    def _oversampling(self) -> int:
        return self._scenario.radio.oversampling

    def _send(self, train: Complex, ticks: int = 1, delay: float = 0, offset: float = 0) -> float:
        samples = modulate(train, self._oversampling, ticks, delay, offset)
        samples /= units.dac_full_scale(self._scenario, self.ROLE)
        self._held.radio.transmit(samples)
        return spectrum.beyond_full_scale(samples)

    def _capture(self, symbols: int) -> Complex:
        """(antennas, n) samples in the paper's units."""
        held = self._held
        held.captured = held.radio.capture(symbols * self._oversampling)
        return from_counts(held.captured, self._step)

    def _hearing(self, samples: Complex) -> Hearing:
        return Hearing(samples, self._oversampling, self._step, trusting=self._format_1)

    def _listen(self, symbols: int, long: bool = False) -> Hearing:
        """Capture `symbols`, or several times as many once outside bursts have been heard."""
        held, more = self._held, long_capture(self._scenario, symbols)
        hearing = self._hearing(self._capture(more if long or held.busy else symbols))
        held.busy = held.busy or (hearing.share > 0 and not self.clipped())
        if held.busy and hearing.wide.length < more:
            return self._hearing(self._capture(more))
        return hearing

    def _listen_to_burst(self, frame: BurstFrame) -> Hearing:
        """Twice as long where outside bursts would take many of a vernier's few blocks."""
        symbols = frame.capture
        if frame.vernier and self._held.hit_share > causes.HEAVY:
            symbols = min(capture_symbols(2 * symbols), long_capture(self._scenario, symbols))
        return self._hearing(self._capture(symbols))

    def _find_blocks(self, lock: RadarLock, covariances: Complex, roots: Complex | None) -> Blocks:
        """The comm blocks of a burst with this design. Raises `NotHeard`."""
        frame, delay = self._frame, self._scenario.comm.delay_symbols
        if frame.piloted:
            pilots = sequences.pilot_blocks(covariances, frame.periods - frame.blocks, roots)
            return find_piloted(lock, frame, frame.pilot_word(pilots), delay)
        sync = sounding_frame(self._scenario, "comm_tx").sync
        return find_blocks(lock, frame, sync, delay, frame.vernier and not self._format_1)

    def _too_few_blocks(self, hearing: Hearing) -> NodeFailure:
        cause = f". {causes.outside(hearing.share)}" if hearing.share > causes.HEAVY else ""
        key = "burst.passes" if self._frame.vernier else "burst.repeats"
        return NodeFailure(f"{self.ROLE}: too few comm blocks met a pulse; raise {key}{cause}")

    def _deaf(self, what: str) -> NodeFailure:
        if (clipped := self.clipped()) > _DEAFENING:
            return NodeFailure(
                f"{self.ROLE} did not hear {what}, because its ADC clipped {100 * clipped:.2g}% of "
                "the capture: something grew louder after the levels were set"
            )
        carrier, hint = free_carrier(self._scenario), ""
        if carrier is not None and sounding.reach_ppm(carrier) < _USUAL_PPM:
            hint = (
                f". Also, oscillators more than {sounding.reach_ppm(carrier):.0f} ppm apart are "
                "out of reach at this carrier: raise radio.sample_rate_hz"
            )
        hearing = self._hearing(from_counts(self.last_capture(), self._step))
        if cause := causes.in_capture(self._scenario, hearing):
            return NodeFailure(f"{self.ROLE} could not make out {what}. {cause[:-1]}{hint}")
        if hearing.holds_a_signal():
            return NodeFailure(
                f"{self.ROLE} hears a signal, but could not make out {what} in it. A sender may "
                "be drowned by a louder one (lower its level), a cold crystal may have drifted "
                "(let the radios warm up), or the room may change too fast (keep it still)" + hint
            )
        return NodeFailure(
            f"{self.ROLE} did not hear {what}: check the antennas and cables, and whether "
            f"radio.max_tx_gain_db ({self._scenario.radio.max_tx_gain_db:g} dB) allows enough power"
            + hint
        )
