"""A simulated board at one moment. States never change, so samples can be computed later."""

from dataclasses import dataclass

from firmware_configs import _profiles as profiles
from sim_backend._draws import Reals, amplitude
from sim_backend._hardware import Hardware
from sim_backend._rig import RadioSpec
from sim_backend._waveform import SampleBlocks, Waveform


@dataclass(frozen=True)
class Synthesiser:
    """An LO, and how often it has had to lock anew."""

    frequency_hz: float = 2.4e9
    retunes: int = 0


@dataclass(frozen=True)
class RadioState:
    """A board's settings. Sample `tx_start` of its clock plays the first of `waveform`.

    That is silent until it has been uploaded, at `uploaded_s`. A stream's `blocks` take its place.
    LOs and bandwidths are for each chip, and gains for each channel.
    """

    spec: RadioSpec
    hardware: Hardware
    sample_rate_hz: float
    clock_phase_s: float
    tx_lo: tuple[Synthesiser, ...]
    rx_lo: tuple[Synthesiser, ...]
    tx_bandwidth_hz: tuple[float, ...]
    rx_bandwidth_hz: tuple[float, ...]
    tx_gain_db: tuple[float, ...]
    rx_gain_db: tuple[float, ...]
    waveform: Waveform
    tx_start: int = 0
    uploaded_s: float = 0.0
    blocks: SampleBlocks | None = None
    powered: bool = True

    @property
    def true_rate_hz(self) -> float:
        """The sample rate with the crystal's error, but without its ramp."""
        return self.sample_rate_hz * (1 + self.hardware.clock_error)

    @property
    def rx_edge_s(self) -> float:
        """When the air is sampled, after the clock's count.

        A stack's board has its delay here, since it is behind the mixer for all that it hears.
        """
        hardware = self.hardware
        return self.clock_phase_s - (hardware.rx_delay_s if hardware.untriggered else 0.0)

    @property
    def radiating(self) -> bool:
        return self.powered and (self.blocks is not None or not self.waveform.silent)

    def samples_at(self, times_s: Reals) -> Reals:
        """How far the sample clock has counted."""
        gained = self.sample_rate_hz * self.hardware.crystal.gained_s(times_s)
        return gained + times_s * self.true_rate_hz

    def times_s(self, samples: Reals) -> Reals:
        """The inverse of `samples_at`."""
        crystal = self.hardware.crystal
        times_s = steady_s = samples / self.true_rate_hz
        for _ in range(2 if crystal.ramp_per_s else 0):
            times_s = steady_s - crystal.gained_s(times_s) / (1 + crystal.error)
        return times_s

    def tx_response(self, channel: int) -> complex:
        """The gain from DAC full scale to sqrt(mW) at the antenna."""
        level_dbm = profiles.tx_full_scale_dbm(self.sample_rate_hz) + self.tx_gain_db[channel]
        retunes = self.tx_lo[self.hardware.chip_of[channel]].retunes
        return amplitude(level_dbm) * self.hardware.tx_response(channel, retunes)

    def rx_response(self, channel: int) -> complex:
        """The error of an RX channel, apart from the gain that it is set to."""
        retunes = self.rx_lo[self.hardware.chip_of[channel]].retunes
        return self.hardware.rx_response(channel, retunes, self.rx_gain_db[channel])
