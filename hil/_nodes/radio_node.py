"""What the radar and both ends of the link have in common: gains, pilots and captures."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from msgspec.structs import replace

from firmware_configs._profiles import MIN_TX_GAIN_DB, PROFILES, rx_gain_range_db
from hil import _kernels
from hil._dsp import sounding, spectrum
from hil._dsp.estimation import LinkEstimate
from hil._dsp.hearing import FlaggedCapture
from hil._dsp.pulse import BAND_EDGE, INTERMEDIATE, from_counts, modulate
from hil._dsp.pulse_sounding import sound_pulses
from hil._dsp.search import NotHeard
from hil._dsp.stack_sounding import BoardUnheard, joined, sound_stack
from hil._errors import NodeFailure
from hil._net.clients import remote
from hil._nodes import causes
from hil._nodes.messages import Level, Tuning
from hil._radios.protocol import Radio, RadioInfo, RadioSettings
from hil._scenario import units
from hil._scenario.frames import free_carrier, long_capture, sounding_frame
from hil._scenario.schema import Scenario
from hil._scenario.wiring import board_rows, station_of
from hil._types import Complex, Counts

_QUIET_SAMPLES = 1024
_ALL = slice(None)
_USUAL_PPM = 50
"""With crystals this far apart, a CFO search keeps the signal within the passband."""
_DEAFENING = 1e-3
"""Less clipping than this hides no sender."""
_BANDWIDTH = 16
"""Of the analogue filters, in symbol rates. Narrower ones would tilt the off-centre signal."""
_KERNELS = {"radar": "hil._dsp", "comm_tx": "hil._dsp", "comm_rx": "hil"}


class RadioSource(Protocol):
    def acquire(self, scenario: Scenario, role: str, addresses: dict[str, str]) -> Radio: ...

    def release(self, role: str) -> None: ...


@dataclass
class _OpenRadio:
    scenario: Scenario
    radio: Radio
    tx_gain_db: float = MIN_TX_GAIN_DB
    rx_gain_db: float = 0.0
    tuning: Tuning = field(default_factory=Tuning)
    offsets: dict[str, float] = field(default_factory=dict)
    """Each sender's CFO at the last sounding."""
    captured: Counts | None = None
    busy: bool = False
    """Whether outside packets have been heard."""
    flagged_share: float = 0.0
    """Their share of the time at the last sounding."""
    cfo_searches: Iterator[int] = field(default_factory=itertools.count)


class RadioNode:
    """A node with antennas. What is public and not remote is for the modes' parts of it."""

    def __init__(self, role: str, radios: RadioSource) -> None:
        self.role, self._radios = role, radios
        self._open: _OpenRadio | None = None

    @remote
    def open(self, scenario: Scenario, addresses: dict[str, str]) -> RadioInfo:
        """Take the radio and tune it, at the least TX gain."""
        radio = self._radios.acquire(scenario, self.role, addresses)
        self._open = _OpenRadio(scenario, radio)
        self.set_gains(MIN_TX_GAIN_DB, 20.0)
        if scenario.radio.sync == "tracked":
            _kernels.load_meanwhile(_KERNELS[self.role])
        return radio.info

    @remote
    def reconfigure(self, scenario: Scenario) -> None:
        """Take other keys, but keep those of the radio and so its limits."""
        self.held.scenario = replace(scenario, radio=self.scenario.radio)

    @remote
    def load_kernels(self) -> None:
        """Wait until this node has all that a stream needs."""
        _kernels.load(_KERNELS[self.role])

    def close(self) -> None:
        self._open = None
        self._radios.release(self.role)

    @remote
    def set_gains(self, tx_gain_db: float, rx_gain_db: float) -> None:
        if not tx_gain_db <= self.scenario.radio.max_tx_gain_db:
            raise NodeFailure(f"{self.role}: {tx_gain_db:g} dB is above radio.max_tx_gain_db")
        self.held.tx_gain_db, self.held.rx_gain_db = tx_gain_db, rx_gain_db
        self._configure()

    @remote
    def retune(self, tuning: Tuning) -> None:
        """Move this radio's LOs, which draws new phases, and note where the others' are."""
        self.held.tuning = tuning
        self._configure()

    @remote
    def find_cfo_hz(self, sender: str) -> float | None:
        """The CFO of a sender's pilots, if heard. It samples faster if they need the room."""
        scenario, frame = self.scenario, sounding_frame(self.scenario, sender)
        carrier, radio = units.carrier(scenario), scenario.radio
        top = 1e-6 * _USUAL_PPM * carrier + INTERMEDIATE + 0.5
        fastest = int(PROFILES[radio.model].max_sample_rate_hz / round(radio.sample_rate_hz))
        faster = min(math.ceil(top / units.PASSBAND / self.oversampling), fastest)
        self._configure(faster)
        counts = self.held.radio.capture(frame.capture * self.oversampling * faster)
        counts = counts[board_rows(scenario, self.role, "rx")[0]]
        self._configure()
        if len(boards := board_rows(scenario, sender, "tx")) > 1:  # Each has a start of its own.
            frame = frame.of_board(boards[next(self.held.cfo_searches) % len(boards)])
        try:
            cfo = sounding.find_cfo(
                from_counts(counts, 1.0), self.oversampling * faster, frame, carrier
            )
        except NotHeard:
            return None
        return cfo * units.symbol_rate_hz(scenario)

    @remote
    def quiet(self) -> None:
        """Send zeros. Unlike muting, this touches no gain, so no phase moves."""
        radio = self.held.radio
        radio.transmit(np.zeros((radio.info.tx_channels, _QUIET_SAMPLES), np.complex64))

    @remote
    def mute(self) -> None:
        self.held.radio.mute()

    @remote
    def play(self, samples: Complex) -> None:
        """Repeat the user's samples, whose full scale is 1."""
        self.held.radio.transmit(samples)

    @remote
    def record(self, count: int) -> Counts:
        """So many samples of every channel, as they are."""
        return self.held.radio.capture(count)

    @remote
    def send_pilots(self) -> float:
        """Send the pilots. Like every `send_`, return the share of samples that the DAC clips."""
        return self.send(sounding_frame(self.scenario, self.role).train())

    @remote
    def level(self, sender: str) -> Level:
        frame, carrier = sounding_frame(self.scenario, sender), free_carrier(self.scenario)
        hearing = self.hear(frame.capture)
        counts = self.last_capture()
        if hearing.share < 1 and not self.clipped():
            counts = hearing.clean_counts(counts)
        ends = board_rows(self.scenario, sender, "tx"), board_rows(self.scenario, self.role, "rx")
        if max(map(len, ends)) > 1:  # The boards have no silence in common.
            snr = hearing.signal_to_noise() * frame.length / frame.known.shape[1]
        else:
            snr = sounding.signal_to_noise(hearing, frame, carrier)
        return Level(spectrum.peak(counts), snr)

    @remote
    def sound(self, sender: str, S: Complex | None = None) -> LinkEstimate:
        """The channel from a sender's pilots, or from the radar's pulses if it sends `S`."""
        scenario, frame = self.scenario, sounding_frame(self.scenario, sender)
        least = 0 if free_carrier(scenario) is None else long_capture(scenario, frame.capture)
        hearing = self.hear(frame.capture, least)
        self.held.flagged_share = hearing.share
        boards = board_rows(scenario, self.role, "rx")
        if self.role == "radar" or len(boards) == 1:  # The radar's boards have lined up.
            found = self._sounded(hearing, sender, S, f"the pilots of {sender}")
        else:
            names = [board.label for board in station_of(scenario, self.role).boards]
            links = [
                self._sounded(self._last_hearing(rows), sender, S, f"{sender} on {name}", rows)
                for rows, name in zip(boards, names, strict=True)
            ]
            causes.check_one_reference(scenario, names, [link.offset for link in links])
            found = joined(links)
        self.held.offsets[sender] = found.offset
        return found

    def _sounded(
        self, hearing: FlaggedCapture, sender: str, S: Complex | None, what: str, rows: slice = _ALL
    ) -> LinkEstimate:
        scenario, retune = self.scenario, self.retuned(sender, self.role)
        frame, carrier = sounding_frame(scenario, sender), free_carrier(scenario)
        boards = board_rows(scenario, sender, "tx")
        try:
            if carrier is not None and S is not None:
                return sound_pulses(hearing, np.sqrt(scenario.radar_power) * S, carrier, retune)
            if carrier is not None and len(boards) > 1:
                return sound_stack(hearing, frame, boards, carrier, retune)
            return sounding.sound(hearing, frame, carrier, retune)
        except BoardUnheard as unheard:
            raise NodeFailure(
                f"{self.role} hears the other boards of {sender}, but not "
                f"{station_of(scenario, sender).boards[unheard.board].label}. Check its antennas. "
                f"If they are sound, it is on another carrier: {causes.ONE_REFERENCE}"
            ) from None
        except NotHeard:
            raise self.deaf(what, rows) from None

    @remote
    def clipped(self) -> float:
        """The share of the last capture that the ADC clipped, outside other people's packets."""
        counts = self.last_capture()
        if not spectrum.clipped_share(counts):
            return 0.0
        return self._last_hearing().own_clipping(counts)

    @remote
    def last_spectrum(self) -> spectrum.Spectrum | None:
        """The spectrum of the last capture or block, between other people's packets."""
        flagged = self._last_hearing(samples=spectrum.SPAN).flagged.repeat(self.oversampling)
        rate_hz = self.scenario.radio.sample_rate_hz
        return spectrum.power_spectrum(self.last_capture(), rate_hz, flagged)

    @remote
    def stop_receiving(self) -> None:
        self.held.radio.stop_receiving()

    @remote
    def last_capture(self) -> Counts:
        """The last capture or block, for the recording. The fusion center never sees it."""
        if self.held.captured is None:
            raise NodeFailure(f"{self.role} has captured nothing yet")
        return self.held.captured

    @property
    def held(self) -> _OpenRadio:
        held = self._open
        if held is None:
            raise NodeFailure(f"{self.role} has no radio: its lease ended, or no run opened it")
        return held

    @property
    def scenario(self) -> Scenario:
        return self.held.scenario

    @property
    def step(self) -> float:
        """One ADC count, in the paper's units."""
        return units.adc_count(self.scenario, self.role, self.held.rx_gain_db)

    @property
    def oversampling(self) -> int:
        return self.scenario.radio.oversampling

    def retuned(self, sender: str, receiver: str) -> float:
        """How far a sender's LO is set above a receiver's, in symbol rates."""
        return self.held.tuning.between(sender, receiver, units.symbol_rate_hz(self.scenario))

    def send(
        self,
        train: Complex,
        ticks: int = 1,
        delay: float = 0,
        offset: float = 0,
        rate: float = 1,
        repeats: int = 1,
    ) -> float:
        samples = modulate(train, self.oversampling, ticks, delay, offset, rate)
        samples /= units.dac_full_scale(self.scenario, self.role)
        self.held.radio.transmit(np.tile(samples, repeats))
        return spectrum.beyond_full_scale(samples)

    def capture(self, symbols: int) -> FlaggedCapture:
        held = self.held
        held.captured = held.radio.capture(symbols * self.oversampling)
        return self._last_hearing()

    def _last_hearing(self, rows: slice = _ALL, samples: int | None = None) -> FlaggedCapture:
        heard = from_counts(self.last_capture()[rows, :samples], self.step)
        return FlaggedCapture(heard, self.oversampling, self.step, self._largest_cfo())

    def _largest_cfo(self) -> float:
        """The largest CFO known here, in symbol rates. A faster link reaches as far out."""
        held = self.held
        if free_carrier(self.scenario) is None:
            return BAND_EDGE * max(units.rate_ratio(self.scenario) - 1, 0.0)
        if not held.tuning.done:
            return sounding.MOST_OFFSET
        return max(map(abs, held.offsets.values()), default=0.0)

    def _configure(self, faster: int = 1) -> None:
        held, settings = self.held, self.scenario.radio
        rate_hz = faster * round(settings.sample_rate_hz)
        carrier_hz = round(settings.carrier_hz) + held.tuning.shift_hz(self.role)
        wide_hz = max(rate_hz, _BANDWIDTH * units.symbol_rate_hz(self.scenario))
        low, high = rx_gain_range_db(carrier_hz)  # A retune may cross into another gain table.
        held.rx_gain_db = min(high, max(low, held.rx_gain_db))
        held.radio.configure(
            RadioSettings(
                carrier_hz=carrier_hz,
                sample_rate_hz=rate_hz,
                bandwidth_hz=round(min(wide_hz, PROFILES[settings.model].max_bandwidth_hz)),
                tx_gain_db=(held.tx_gain_db,) * held.radio.info.tx_channels,
                rx_gain_db=(held.rx_gain_db,) * held.radio.info.rx_channels,
                trim_ppm=held.tuning.trim_ppm(self.role),
            )
        )

    def hear(self, symbols: int, least: int = 0) -> FlaggedCapture:
        """Capture `symbols`, or several times as many once outside packets have been heard."""
        held, more = self.held, long_capture(self.scenario, symbols)
        hearing = self.capture(max(least, more if held.busy else symbols))
        held.busy = held.busy or (hearing.share > 0 and not self.clipped())
        if held.busy and hearing.wide.length < more:
            return self.capture(more)
        return hearing

    def deaf(self, what: str, rows: slice = _ALL) -> NodeFailure:
        if (clipped := self.clipped()) > _DEAFENING:
            return NodeFailure(
                f"{self.role} did not hear {what}, because its ADC clipped {100 * clipped:.2g}% of "
                f"the capture: {causes.clipping(self.scenario, self.role)}"
            )
        hearing = self._last_hearing(rows)
        if cause := causes.in_capture(self.scenario, hearing, self.held.offsets.values()):
            return NodeFailure(f"{self.role} could not make out {what}. {cause[:-1]}")
        if hearing.holds_a_signal():
            return NodeFailure(
                f"{self.role} hears a signal, but could not make out {what} in it. A sender may "
                "be drowned by a louder one (lower its level), a cold crystal may have drifted "
                "(let the radios warm up), or the room may change too fast (keep it still)"
            )
        return NodeFailure(
            f"{self.role} did not hear {what}: the path may be blocked, an antenna or a cable "
            f"loose, or radio.max_tx_gain_db ({self.scenario.radio.max_tx_gain_db:g} dB) too low"
        )
