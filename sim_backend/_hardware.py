"""The fixed flaws of one simulated board, drawn once from the rig's seed."""

import numpy as np

from sim_backend._draws import Complex, amplitude, stream
from sim_backend._rig import RadioSpec, Rig

_GAIN_STEPS_DB = np.array([3, 15, 25, 32, 50])
"""RX gains at which the phase between a chip's two channels steps."""


class Hardware:
    """Oscillator, delays and per-channel errors. An AD9361 chip holds two channels."""

    def __init__(self, spec: RadioSpec, rig: Rig) -> None:
        faults, channels = rig.faults, len(spec.tx)
        self._spec, self._rig = spec, rig
        self.chip_of = [0 if spec.model == "generic" else k // 2 for k in range(channels)]
        self.clock = "common" if rig.shared else spec.station
        clock = stream(rig.seed, "clock", self.clock)
        self.clock_error = 1e-6 * faults.oscillator_ppm * clock.uniform(-1, 1)
        self.clock_phase_s = 1e-6 * clock.random()
        delays = stream(rig.seed, "delays", spec.station)
        self.tx_delay_s, self.rx_delay_s = faults.delay_s * delays.random(2)

        rng = stream(rig.seed, "hardware", spec.name)
        self.serial = rng.bytes(17).hex()
        self._carrier_phase = 2 * np.pi * rng.random()

        def turned(level_db: float) -> Complex:
            return np.asarray(amplitude(level_db) * np.exp(2j * np.pi * rng.random(channels)))

        def traces() -> Complex:
            gain_db, phase_deg = rng.uniform(-1, 1, (2, channels))
            error: Complex = 10 ** (faults.array_gain_db * gain_db / 20) * np.exp(
                1j * np.radians(faults.array_phase_deg * phase_deg)
            )
            return error

        self.dc_offset = turned(faults.dc_offset_dbfs)
        self.lo_leakage = turned(faults.lo_leakage_dbfs)
        self.tx_image, self.rx_image = turned(faults.iq_image_db), turned(faults.iq_image_db)
        self._tx_traces, self._rx_traces = traces(), traces()
        self._steps_deg = np.append(
            rng.uniform(2.5, 4.4, 4) * rng.choice([-1, 1], 4), rng.uniform(-17, -14)
        )

    def tx_response(self, channel: int, retunes: int) -> complex:
        """The gain and phase of a TX channel after its chip's LO has been set `retunes` times."""
        phase, flipped = self._lo_phase("tx", channel, retunes)
        sign = -1 if flipped and channel % 2 else 1
        return complex(sign * self._tx_traces[channel] * np.exp(1j * phase))

    def rx_response(self, channel: int, retunes: int, gain_db: float) -> complex:
        """Likewise for an RX channel, whose phase also steps with its gain."""
        phase, _ = self._lo_phase("rx", channel, retunes)
        if self._rig.faults.phase_jumps and channel % 2:
            phase += np.pi + np.radians(self._steps_deg[gain_db >= _GAIN_STEPS_DB].sum())
        return complex(self._rx_traces[channel] * np.exp(-1j * phase))

    def _lo_phase(self, side: str, channel: int, retunes: int) -> tuple[float, bool]:
        rig = self._rig
        if not rig.faults.phase_jumps:
            return self._carrier_phase, False
        rng = stream(rig.seed, side, self._spec.name, self.chip_of[channel], rig.boot, retunes)
        return 2 * np.pi * rng.random(), rng.random() < 0.5
