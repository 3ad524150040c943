"""One simulated board: its settings, its converters, and when its buffers start."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from firmware_configs import _profiles as profiles
from sim_backend._draws import Complex, amplitude, stream
from sim_backend._hardware import Hardware
from sim_backend._rig import RadioSpec, Rig
from sim_backend._waveform import Waveform

Counts = NDArray[np.int16]

_USB_BYTES_S = 20e6
_LATENCY_S = (2e-3, 12e-3)


@dataclass(frozen=True)
class Synthesiser:
    """An LO, and how often it has had to lock anew."""

    frequency_hz: float = 2.4e9
    retunes: int = 0


@dataclass(frozen=True)
class RadioState:
    """A board at one moment. Sample number `tx_start` of its clock plays the buffer's first."""

    spec: RadioSpec
    hardware: Hardware
    sample_rate_hz: float
    tx_lo: tuple[Synthesiser, ...]
    rx_lo: tuple[Synthesiser, ...]
    tx_gain_db: tuple[float, ...]
    rx_gain_db: tuple[float, ...]
    waveform: Waveform
    tx_start: int = 0
    powered: bool = True

    @property
    def true_rate_hz(self) -> float:
        return self.sample_rate_hz * (1 + self.hardware.clock_error)

    def tx_response(self, channel: int) -> complex:
        """From DAC full scale to sqrt(mW) at the antenna."""
        level_dbm = profiles.tx_full_scale_dbm(self.sample_rate_hz) + self.tx_gain_db[channel]
        retunes = self.tx_lo[self.hardware.chip_of[channel]].retunes
        return amplitude(level_dbm) * self.hardware.tx_response(channel, retunes)

    def rx_response(self, channel: int) -> complex:
        """The error of an RX channel, apart from the gain that it is set to."""
        retunes = self.rx_lo[self.hardware.chip_of[channel]].retunes
        return self.hardware.rx_response(channel, retunes, self.rx_gain_db[channel])


class Surroundings(Protocol):
    """What a board needs of the medium."""

    rig: Rig
    lock: threading.RLock
    now_s: float

    def settle(self) -> None: ...
    def arrivals(
        self, state: RadioState, first: int, count: int, number: int
    ) -> Callable[[], Complex]: ...


class SimulatedRadio:
    """A board on the medium. It checks no ranges: that is for the driver or the emulated iiod."""

    def __init__(self, spec: RadioSpec, medium: Surroundings) -> None:
        self.spec, self._medium = spec, medium
        hardware = Hardware(spec, medium.rig)
        self.serial, self.channels = hardware.serial, len(spec.tx)
        chips = hardware.chip_of[-1] + 1
        self.state = RadioState(
            spec,
            hardware,
            sample_rate_hz=30.72e6,
            tx_lo=(Synthesiser(),) * chips,
            rx_lo=(Synthesiser(),) * chips,
            tx_gain_db=(profiles.MIN_TX_GAIN_DB,) * self.channels,
            rx_gain_db=(40.0,) * self.channels,
            waveform=Waveform(hardware.lo_leakage[:, None]),
        )
        self.busy_until_s = self.heard_at_s = 0.0
        self._plays = self._captures = 0

    def set_sample_rate(self, rate_hz: float) -> None:
        """Every write makes all the LOs lock anew, even one of the same rate."""
        with self._medium.lock:
            state = self.state
            tx, rx = (
                tuple(replace(lo, retunes=lo.retunes + 1) for lo in side)
                for side in (state.tx_lo, state.rx_lo)
            )
            self.state = replace(state, sample_rate_hz=rate_hz, tx_lo=tx, rx_lo=rx)

    def set_lo(self, side: str, chip: int, frequency_hz: float) -> None:
        """Tune the "tx" or "rx" LO of one chip."""
        with self._medium.lock:
            old = getattr(self.state, f"{side}_lo")
            self._put(f"{side}_lo", chip, Synthesiser(frequency_hz, old[chip].retunes + 1))

    def set_gain(self, side: str, channel: int, gain_db: float) -> None:
        with self._medium.lock:
            self._put(f"{side}_gain_db", channel, gain_db)

    def power_tx(self, on: bool) -> None:
        """With its LO powered down a board radiates nothing, not even leakage."""
        with self._medium.lock:
            self.state = replace(self.state, powered=on)

    def play(self, samples: Complex | None) -> None:
        """Repeat (channels, n) samples of full scale 1 through the 12-bit DAC. None is zeros."""
        if samples is None:
            samples = np.zeros((self.channels, 1), np.complex64)
        hardware, rig = self.state.hardware, self._medium.rig
        counts = _converted(samples.astype(np.complex64))
        sent = counts.astype(np.float32).view(np.complex64)[..., 0] / profiles.ADC_FULL_SCALE
        sent = sent + hardware.tx_image[:, None] * sent.conj() + hardware.lo_leakage[:, None]
        waveform = Waveform(sent)
        with self._medium.lock:
            self._plays += 1
            self._medium.settle()
            triggered = rig.shared and len(rig.radios) > 1
            start = 0 if triggered else self._start("play", self._plays, self._medium.now_s)
            self.state = replace(self.state, waveform=waveform, tx_start=start)

    def reserve(self, count: int) -> Callable[[], Counts]:
        """Start a capture now. The result computes it, as the air was, if it is ever wanted."""
        with self._medium.lock:
            self._captures += 1
            state, number = self.state, self._captures
            first = self._start("capture", number, max(self._medium.now_s, self.busy_until_s))
            self.heard_at_s = (first + count / 2) / state.true_rate_hz
            transfer_s = 0 if self.spec.model == "generic" else 4 * self.channels / _USB_BYTES_S
            self.busy_until_s = (first + count) / state.true_rate_hz + count * transfer_s
            arrivals = self._medium.arrivals(state, first, count, number)
        return lambda: self._digitise(state, arrivals(), number)

    def capture(self, count: int) -> Counts:
        """(channels, count, 2) ADC counts."""
        return self.reserve(count)()

    def _digitise(self, state: RadioState, arriving: Complex, number: int) -> Counts:
        rig, hardware = self._medium.rig, state.hardware
        rng = stream(rig.seed, "noise", self.spec.name, rig.boot, number)
        noise_rms = amplitude(profiles.NOISE_DBM_HZ) * (state.sample_rate_hz / 2) ** 0.5
        for channel, row in enumerate(arriving):
            row += rng.standard_normal(2 * len(row), np.float32).view(np.complex64) * noise_rms
            row *= amplitude(state.rx_gain_db[channel] - profiles.RX_FULL_SCALE_DBM)
            if hardware.rx_image[channel]:
                row += complex(hardware.rx_image[channel]) * row.conj()
            row += complex(hardware.dc_offset[channel])
        return _converted(arriving)

    def _start(self, what: str, number: int, after_s: float) -> int:
        """The sample of this board's clock at which a buffer starts, some milliseconds late."""
        rig = self._medium.rig
        late_s = stream(rig.seed, what, self.spec.station, rig.boot, number).uniform(*_LATENCY_S)
        return int((after_s + late_s) * self.state.true_rate_hz)

    def _put(self, field: str, index: int, value: object) -> None:
        values = list(getattr(self.state, field))
        values[index] = value
        self.state = replace(self.state, **{field: tuple(values)})  # type: ignore[arg-type]


def _converted(samples: Complex) -> Counts:
    """Round to 12 bits, and clip."""
    full = profiles.ADC_FULL_SCALE
    rails = np.ascontiguousarray(samples)[..., None].view(np.float32) * full
    return np.clip(np.rint(rails, out=rails), -full, full - 1, out=rails).astype(np.int16)
