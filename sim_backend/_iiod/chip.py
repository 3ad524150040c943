"""One AD9361 as its Linux driver presents it: what it refuses, clamps, rounds and ignores."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from firmware_configs import _profiles as profiles
from sim_backend._iiod import clocks
from sim_backend._iiod.refusal import Refused, choice, flag, number
from sim_backend._radio import SimulatedRadio

GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
STATES = ("sleep", "wait", "alert", "fdd")
CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")
CALIBRATIONS = ("tx_quad", "rf_dc_offs", "rssi_gain_step")
TRACKING_LOOPS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
PORTS = {
    "rx": (
        *(f"{port}_BALANCED" for port in "ABC"),
        *(f"{port}_{pin}" for port in "ABC" for pin in "NP"),
        *(f"TX_MONITOR{which}" for which in ("1", "2", "1_2")),
    ),
    "tx": ("A", "B"),
}
"""Only the first of each is wired to a socket."""

_RECALIBRATE_HZ = 100e6
_SYNC_STEPS = 6


class Chip:
    """One AD9361, with these of the board's `channels`. `changed` hears when its output may be.

    `tones_db` has the TX gain during each recent TX calibration, whose tones reach the antenna.
    """

    def __init__(self, radio: SimulatedRadio, index: int, changed: Callable[[], None]) -> None:
        self.radio, self.index, self._changed = radio, index, changed
        self.channels = [k for k in range(radio.channels) if k // 2 == index]
        self.profile = profiles.PROFILES[radio.spec.model]
        self.rate_hz, self.reference_hz = 30_720_000, clocks.REFERENCE_HZ
        self.filter, self.filtering = clocks.Filter(), False
        self.lo_hz = {"rx": clocks.nearest_lo_hz(2.4e9), "tx": clocks.nearest_lo_hz(2.45e9)}
        self.powered_down = {"rx": False, "tx": False}
        self.bandwidth_hz = {"rx": 18_000_000, "tx": 18_000_000}
        self.ports = {side: ports[0] for side, ports in PORTS.items()}
        self.gain_modes = dict.fromkeys(self.channels, "slow_attack")
        self.tracking = dict.fromkeys(TRACKING_LOOPS, True)
        self.state, self.calibration_mode, self.loopback = "fdd", "auto", 0
        self.tones_db: deque[float] = deque(maxlen=256)
        self._calibrated_at_hz = self.lo_hz["tx"]
        self._sync_step = 0
        for side in self.lo_hz:
            self._lock_lo(side)
            radio.set_bandwidth(side, index, self.bandwidth_hz[side])
        for channel in self.channels:
            radio.set_gain("tx", channel, profiles.BOOT_TX_GAIN_DB)
            radio.set_gain("rx", channel, self.rx_gain_range_db[1])

    @property
    def transmitting(self) -> bool:
        return self.state == "fdd" and self._connected("tx")

    @property
    def converting(self) -> bool:
        """Whether its samples go anywhere: to the antenna, or back to its receiver."""
        return self.transmitting or self.loopback == 1

    @property
    def hearing(self) -> bool:
        return self._connected("rx")

    @property
    def synchronised(self) -> bool:
        return self._sync_step == _SYNC_STEPS

    @property
    def rx_gain_range_db(self) -> tuple[int, int]:
        return profiles.rx_gain_range_db(self._tuned_hz("rx"))

    @property
    def least_rate_hz(self) -> int:
        return clocks.LEAST_UNFILTERED_RATE_HZ // self._factor

    @property
    def clock_chain_hz(self) -> list[int]:
        return clocks.clock_chain_hz(self.rate_hz, self._factor)

    def lo_range_hz(self, side: str) -> tuple[int, int]:
        low, high = self.profile.carrier_hz
        return (46_875_001 if side == "tx" and low == 70e6 else int(low)), int(high)

    def set_rate(self, text: str) -> None:
        self.rate_hz = int(number(text, self.least_rate_hz, self.profile.max_sample_rate_hz))
        self._reclock()

    def load_filter(self, text: str) -> None:
        self.filter = clocks.Filter.parse(text)

    def enable_filter(self, text: str) -> None:
        wanted = flag(text)
        least_hz = clocks.LEAST_UNFILTERED_RATE_HZ // (self.filter.factor if wanted else 1)
        if self.rate_hz < least_hz or (wanted and not self.filter.taps):
            raise Refused
        if wanted != self.filtering:
            self.filtering = wanted
            self._reclock()

    def reference_range_hz(self) -> tuple[int, int]:
        reach_hz = clocks.REFERENCE_HZ // 5000 if self.profile.trims else 0
        return clocks.REFERENCE_HZ - reach_hz, clocks.REFERENCE_HZ + reach_hz

    def set_reference(self, text: str) -> None:
        self.reference_hz = int(number(text, *self.reference_range_hz()))
        for side in self.lo_hz:
            self._lock_lo(side)
        self._reclock()

    def set_lo(self, side: str, text: str) -> None:
        self.lo_hz[side] = clocks.nearest_lo_hz(int(number(text, *self.lo_range_hz(side))))
        self._lock_lo(side)
        self._sync_step = 0
        if side == "rx":
            for channel in self.channels:
                self._set_rx_gain(channel, self.radio.state.rx_gain_db[channel])
        elif (
            self.calibration_mode == "auto"
            and abs(self.lo_hz[side] - self._calibrated_at_hz) > _RECALIBRATE_HZ
        ):
            self._calibrate_tx()
        self._changed()

    def power_down(self, side: str, text: str) -> None:
        was_down, self.powered_down[side] = self.powered_down[side], flag(text)
        if was_down and not self.powered_down[side]:
            self._lock_lo(side)
        self._changed()

    def set_bandwidth(self, side: str, text: str) -> None:
        wanted = number(text, 0, 2**32)
        self.bandwidth_hz[side] = int(np.clip(wanted, 200e3, self.profile.max_bandwidth_hz))
        self.radio.set_bandwidth(side, self.index, self.bandwidth_hz[side])
        if self.calibration_mode != "manual_tx_quad":
            self._calibrate_tx()

    def select_port(self, side: str, text: str) -> None:
        self.ports[side] = choice(text, PORTS[side])
        self._changed()

    def set_tx_gain(self, channel: int, text: str) -> None:
        step = profiles.TX_GAIN_STEP_DB
        steps = math.ceil(number(text, profiles.MIN_TX_GAIN_DB, 0) / step)
        self.radio.set_gain("tx", channel, steps * step)

    def set_rx_gain(self, channel: int, text: str) -> None:
        gain_db = number(text, high=self.rx_gain_range_db[1])
        if self.gain_modes[channel] == "manual":
            self._set_rx_gain(channel, gain_db)

    def set_gain_mode(self, channel: int, text: str) -> None:
        self.gain_modes[channel] = choice(text, GAIN_MODES)

    def follow_level(self, channel: int, gain_db: float) -> None:
        """A step of the automatic gain control."""
        if self.gain_modes[channel] != "manual":
            self._set_rx_gain(channel, gain_db)

    def set_tracking(self, loop: str, text: str) -> None:
        self.tracking[loop] = flag(text)

    def set_state(self, text: str) -> None:
        self.state = choice(text, STATES)
        self._changed()

    def set_loopback(self, text: str) -> None:
        self.loopback = int(choice(text, ("0", "1", "2")))
        self._changed()

    def set_calibration(self, text: str) -> None:
        word = choice(text.partition(" ")[0], CALIBRATION_MODES + CALIBRATIONS)
        if word in CALIBRATION_MODES:
            self.calibration_mode = word
        elif word == "tx_quad":
            self._calibrate_tx()

    def synchronise(self, text: str) -> None:
        """Multichip sync takes its six steps in order, in the alert state."""
        step = int(number(text, 0, _SYNC_STEPS - 1))
        in_order = self.state == "alert" and step in (0, self._sync_step)
        self._sync_step = step + 1 if in_order else 0
        self._changed()

    @property
    def _factor(self) -> int:
        return self.filter.factor if self.filtering else 1

    def _connected(self, side: str) -> bool:
        return not self.powered_down[side] and self.ports[side] == PORTS[side][0]

    def _tuned_hz(self, side: str) -> float:
        """The LO less the synthesiser's rounding, which must not choose the gain table."""
        return round(self.lo_hz[side], -2)

    def _set_rx_gain(self, channel: int, gain_db: float) -> None:
        self.radio.set_gain("rx", channel, float(np.clip(int(gain_db), *self.rx_gain_range_db)))

    def _lock_lo(self, side: str) -> None:
        scale = clocks.REFERENCE_HZ / self.reference_hz
        self.radio.set_lo(side, self.index, self.lo_hz[side] * scale)

    def _reclock(self) -> None:
        if self.index == 0:
            self.radio.set_sample_rate(self.rate_hz * clocks.REFERENCE_HZ / self.reference_hz)
        self._sync_step = 0
        if self.calibration_mode != "manual_tx_quad":
            self._calibrate_tx()
        self._changed()

    def _calibrate_tx(self) -> None:
        self._calibrated_at_hz = self.lo_hz["tx"]
        self.tones_db.append(max(self.radio.state.tx_gain_db[k] for k in self.channels))
