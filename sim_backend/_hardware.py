"""The fixed flaws of one simulated board, drawn once from the rig's seed."""

from functools import lru_cache

import numpy as np

from sim_backend._crystal import Crystal
from sim_backend._draws import Complex, Real, amplitude, phasors, stream
from sim_backend._rig import RadioSpec, Rig

_GAIN_STEPS_DB = np.array([3, 15, 25, 32, 50])
"""RX gains at which the phase between a chip's two channels steps."""
_RIPPLE_ECHO_S = 400e-9
"""Ripple is the mark of an echo. This one gives a cycle in 2.5 MHz."""
_LONGEST_SAMPLE_S = 1 / 521e3


class Hardware:
    """Oscillator, delays and per-channel errors. An AD9361 chip holds two channels.

    Boards with the same `clock` share a crystal, and those with the same `timing` their starts
    and delays. `lo_drift_hz` has each side's LO against the crystal.
    """

    def __init__(self, spec: RadioSpec, rig: Rig) -> None:
        faults, channels = rig.faults, len(spec.tx)
        self.spec, self._rig = spec, rig
        self.chip_of = [0 if spec.model == "generic" else k // 2 for k in range(channels)]
        self.clock = "common" if rig.shared else spec.station
        if spec.name in faults.off_reference:
            self.clock = f"inside {spec.name}"
        self.untriggered = rig.untriggered(spec)
        self.timing = spec.name if self.untriggered else spec.station
        clock = stream(rig.seed, "clock", self.clock)
        self.clock_error = 1e-6 * faults.oscillator_ppm * clock.uniform(-1, 1)
        self._clock_phase_s = 1e-6 * clock.random()
        self.crystal = Crystal(self.clock_error, 1e-6 * faults.drift_ppm_s * clock.uniform(-1, 1))
        delays = stream(rig.seed, "delays", self.timing)
        self.tx_delay_s, self.rx_delay_s = (faults.delay_s * delays.random() for _ in range(2))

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
            return error * (spec.name not in faults.unplugged)

        self.dc_offset = turned(faults.dc_offset_dbfs)
        self.lo_leakage = turned(faults.lo_leakage_dbfs)
        self.tx_image, self.rx_image = turned(faults.iq_image_db), turned(faults.iq_image_db)
        self._tx_traces, self._rx_traces = traces(), traces()
        self._steps_deg = np.append(
            rng.uniform(2.5, 4.4, 4) * rng.choice([-1, 1], 4), rng.uniform(-17, -14)
        )

        self.tx_response = lru_cache(64)(self._tx_response)
        self.rx_response = lru_cache(256)(self._rx_response)
        drift_hz = faults.lo_drift_deg_s / 360 * float(rng.choice([-1, 1]))
        rx_share = delays.random() if self.untriggered else 0.0
        self.lo_drift_hz = {"tx": (1 - rx_share) * drift_hz, "rx": -rx_share * drift_hz}
        self.uneven = bool(faults.ripple_db or faults.skew_s)
        self.memory_s = faults.skew_s + (4 * _RIPPLE_ECHO_S if faults.ripple_db else 0.0)
        self._ripple_rad = {side: 2 * np.pi * rng.random((channels, 1)) for side in ("tx", "rx")}
        lags_s = faults.skew_s * np.linspace(0, 1, channels)[:, None]
        self._lags_s = {side: rng.permutation(lags_s) for side in ("tx", "rx")}

        distortion = amplitude(faults.compression_dbc) / 2**0.5
        self.compression = distortion / (1 + 2 * distortion)
        powers = [rig.pilot_power.get(antenna[0], 1.0) if antenna else 1.0 for antenna in spec.tx]
        self.per_pilot_power = 1 / np.array(powers, np.float32)

    def clock_phase_s(self, retunes: int) -> float:
        """The sample clock's edge. With no trigger it moves whenever the baseband PLL locks."""
        if not self.untriggered:
            return self._clock_phase_s
        rng = stream(self._rig.seed, "edge", self.spec.name, self._rig.boot, retunes)
        return _LONGEST_SAMPLE_S * rng.random()

    def unevenness(self, side: str, channels: list[int], baseband_hz: Real) -> Complex:
        """(channels, frequencies): ripple, with the phase that goes with it, and skew."""
        nepers = self._rig.faults.ripple_db / 2 * float(np.log(10)) / 20
        rad_s = 2 * np.pi * baseband_hz
        echo = nepers * phasors(self._ripple_rad[side][channels] - _RIPPLE_ECHO_S * rad_s)
        response = phasors(echo.imag - self._lags_s[side][channels] * rad_s)
        response *= np.exp(echo.real)
        return response

    def _tx_response(self, channel: int, retunes: int) -> complex:
        """The gain and phase of a TX channel after its chip's LO has been set `retunes` times."""
        phase, flipped = self._lo_phase("tx", channel, retunes)
        sign = -1 if flipped and channel % 2 else 1
        return complex(sign * self._tx_traces[channel] * np.exp(1j * phase))

    def _rx_response(self, channel: int, retunes: int, gain_db: float) -> complex:
        """The gain and phase of an RX channel. Its phase steps with retunes and with its gain."""
        phase, _ = self._lo_phase("rx", channel, retunes)
        if self._rig.faults.phase_jumps and channel % 2:
            phase += np.pi + np.radians(self._steps_deg[gain_db >= _GAIN_STEPS_DB].sum())
        return complex(self._rx_traces[channel] * np.exp(-1j * phase))

    def _lo_phase(self, side: str, channel: int, retunes: int) -> tuple[float, bool]:
        rig = self._rig
        if not rig.faults.phase_jumps:
            return self._carrier_phase, False
        rng = stream(rig.seed, side, self.spec.name, self.chip_of[channel], rig.boot, retunes)
        return 2 * np.pi * rng.random(), rng.random() < 0.5
