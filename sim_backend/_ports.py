"""One end of a link: the channels of one chip that belong to one node, and their antennas."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sim_backend._draws import Complex, Real
from sim_backend._hardware import Hardware
from sim_backend._state import RadioState

_CORNERS = {"tx": (1.6, 5.0), "rx": (1.4, 2.5)}
"""An AD9361's third-order Butterworth and its single pole, in halves of the RF bandwidth."""
_RINGING = 3.0
"""Periods of its corner frequency in which the Butterworth dies away by 80 dB."""


@dataclass(frozen=True)
class Ports:
    """One chip's channels and their antennas, on one `side`, "tx" or "rx"."""

    state: RadioState
    side: str
    chip: int
    channels: list[int]
    antennas: list[int]

    @property
    def oscillator(self) -> tuple[str, str, int]:
        return self.state.hardware.clock, self.state.spec.name, self.chip

    @property
    def rows(self) -> slice:
        return slice(self.channels[0], self.channels[-1] + 1)

    @property
    def tuned_hz(self) -> float:
        state = self.state
        return (state.tx_lo if self.side == "tx" else state.rx_lo)[self.chip].frequency_hz

    def lo_hz(self, time_s: float) -> float:
        return self.tuned_hz * (1 + self.state.hardware.crystal.error_at(time_s))

    def drifted_turns(self, times_s: Real) -> Real:
        """The LO's phase, against that of one which stays at its frequency of time 0."""
        hardware = self.state.hardware
        drift_hz = hardware.lo_drift_hz[self.side]
        return self.tuned_hz * hardware.crystal.gained_s(times_s) + drift_hz * times_s

    def drift(self, time_s: float) -> complex:
        """The factor that the LO's drift against its crystal has put on the channels."""
        turns = self.state.hardware.lo_drift_hz[self.side] * time_s
        return complex(np.exp(2j * np.pi * (turns if self.side == "tx" else -turns)))

    @property
    def gains(self) -> Complex:
        response = self.state.tx_response if self.side == "tx" else self.state.rx_response
        return np.array([response(k) for k in self.channels])

    @property
    def flat(self) -> bool:
        return self.state.spec.model == "generic" and not self.state.hardware.uneven

    @property
    def memory_s(self) -> float:
        """How long `filters` ring."""
        analogue_s = 0.0 if self.state.spec.model == "generic" else _RINGING / self.corners_hz[0]
        return analogue_s + self.state.hardware.memory_s

    def filters(self, baseband_hz: Real) -> Complex:
        """(channels, frequencies): ripple, skew and the analogue filters. One column if flat."""
        if self.flat:
            return np.ones((len(self.channels), 1), np.complex64)
        corners_hz = () if self.state.spec.model == "generic" else self.corners_hz
        axis = np.asarray(baseband_hz, float).tobytes()
        return _filters(self.state.hardware, self.side, tuple(self.channels), corners_hz, axis)

    @property
    def corners_hz(self) -> tuple[float, ...]:
        state = self.state
        bandwidths_hz = state.tx_bandwidth_hz if self.side == "tx" else state.rx_bandwidth_hz
        return tuple(ratio * bandwidths_hz[self.chip] / 2 for ratio in _CORNERS[self.side])


@lru_cache(32)
def _filters(
    hardware: Hardware,
    side: str,
    channels: tuple[int, ...],
    corners_hz: tuple[float, ...],
    axis: bytes,
) -> Complex:
    """A stream asks for the same frequencies in every block."""
    baseband_hz = np.frombuffer(axis)
    response = hardware.unevenness(side, list(channels), baseband_hz)
    if corners_hz:
        s, pole = ((1j / corner * baseband_hz).astype(np.complex64) for corner in corners_hz)
        response /= (1 + s) * (1 + s + s * s) * (1 + pole)
    response.flags.writeable = False
    return response


def ports(state: RadioState, side: str, node: str) -> list[Ports]:
    return [Ports(state, side, *each) for each in _wiring(state.hardware, side, node)]


@lru_cache(128)
def _wiring(hardware: Hardware, side: str, node: str) -> list[tuple[int, list[int], list[int]]]:
    """Each chip that the node uses, with those channels and their antennas."""
    chips: dict[int, tuple[int, list[int], list[int]]] = {}
    for channel, antenna in enumerate(hardware.spec.tx if side == "tx" else hardware.spec.rx):
        if antenna and antenna[0] == node:
            chip = hardware.chip_of[channel]
            _, channels, antennas = chips.setdefault(chip, (chip, [], []))
            channels.append(channel)
            antennas.append(antenna[1])
    return list(chips.values())
