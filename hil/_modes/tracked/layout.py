"""What lies where in comm TX's stream.

Blocks repeat at the radar's period, and are counted in frames. One block in twenty is a pilot:
known symbols through the same precoder as the data. No two are alike, so they number the frames.

A design may null the link at every antenna of the radar. So a pilot also has a probe: two symbols
in the middle of its guard, on all antennas and with no precoder. The radar keeps no sample there.

Out of step, comm TX's boards may each be heard at another time. The second half of each of their
pilots is then the same but for a phase, as a marker by which each board is found.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from hil._dsp.frames import GUARD
from hil._dsp.sequences import legacy_generator, precode
from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._scenario.wiring import board_rows
from hil._types import Complex, Index

PILOT_SPACING = 20

_FRAME_S = 0.047
_QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
_PILOTS, _DATA, _MARKER = 4, 5, 7
"""Keys of the legacy generator, whose stream is frozen, beside those of `sequences`."""


@dataclass(frozen=True)
class Layout:
    """A stream's frame: `pulses` blocks of `symbols` symbols on `antennas` antennas.

    Where comm TX has several boards, each has the antennas of one of `boards`.
    """

    symbols: int
    antennas: int
    pulses: int
    oversampling: int
    symbol_rate_hz: float
    probed: bool = False
    boards: tuple[slice, ...] = ()

    @classmethod
    def of(cls, symbols: int, antennas: int, oversampling: int, symbol_rate_hz: float) -> "Layout":
        groups = round(_FRAME_S * symbol_rate_hz / (symbols + GUARD) / PILOT_SPACING)
        return cls(symbols, antennas, PILOT_SPACING * max(2, groups), oversampling, symbol_rate_hz)

    @property
    def period(self) -> int:
        return self.symbols + GUARD

    @property
    def length(self) -> int:
        """Symbols in a frame."""
        return self.pulses * self.period

    @property
    def samples(self) -> int:
        """Samples in a frame, and in each block that a radio queues."""
        return self.length * self.oversampling

    @property
    def frame_s(self) -> float:
        return self.length / self.symbol_rate_hz

    @property
    def pulse_s(self) -> float:
        return self.period / self.symbol_rate_hz

    @property
    def numbered(self) -> int:
        """The symbols of a pilot that come before any marker."""
        return self.symbols // 2 if self.boards else self.symbols

    def frames(self, seconds: float) -> int:
        return round(seconds / self.frame_s)

    @cached_property
    def pilots(self) -> Index:
        return np.arange(PILOT_SPACING // 2, self.pulses, PILOT_SPACING)

    @cached_property
    def data(self) -> Index:
        return np.setdiff1d(np.arange(self.pulses), self.pilots)

    def pilot_blocks(
        self, frame: int, roots: Complex, compensated: bool = True, floor: float = 0.0
    ) -> Complex:
        """(pilots, antennas, L or more): QPSK through the design, then the probe at its power.

        In step, the probe's amplitude is at least `floor`.
        """
        rng = legacy_generator([_PILOTS, frame])
        quarters = rng.randint(4, size=(len(self.pilots), roots.shape[0] * roots.shape[1]))
        blocks = self.precoded(roots, _QPSK[quarters])
        if self.boards and not compensated:
            phases = _QPSK[rng.randint(4, size=(len(blocks), len(self.boards), 1))]
            phases = phases.repeat([k.stop - k.start for k in self.boards], axis=1)
            marker = self.amplitude(roots) * _marker(self.antennas, self.symbols)
            blocks[..., self.numbered :] = phases * marker
        if not self.probed:
            return blocks
        probe = _QPSK[rng.randint(4, size=(*blocks.shape[:2], GUARD - 1))]
        probe *= max(self.amplitude(roots), floor * compensated)
        probe[..., 0] = 0
        return np.concatenate([blocks, probe], axis=2)

    def amplitude(self, roots: Complex) -> float:
        """The rms of a design on one antenna."""
        return float(np.linalg.norm(roots) / np.sqrt(self.symbols * self.antennas))

    def pilot_roots(self, roots: Complex, compensated: bool) -> Complex:
        """Out of step a null protects nothing and may hide the pilots, so they are white."""
        if compensated or not self.probed:
            return roots
        white = self.amplitude(roots) * np.eye(roots.shape[1])
        return np.broadcast_to(white, roots.shape).astype(complex)

    def test_blocks(self, frame: int, roots: Complex, seed: int) -> Complex:
        """(data, antennas, L): Gaussian symbols through the design. Comm RX draws them too."""
        rng = legacy_generator([_DATA, frame, seed % 2**32, seed >> 32])
        shape = len(self.data), roots.shape[0] * roots.shape[1], 2
        return self.precoded(roots, rng.normal(0, 0.5**0.5, shape).view(np.complex128)[..., 0])

    def precoded(self, precoder: Complex, symbols: Complex) -> Complex:
        return precode(precoder, symbols, self.antennas, self.symbols)


@lru_cache(maxsize=4)
def _marker(antennas: int, symbols: int) -> Complex:
    quarters = np.random.RandomState([_MARKER]).randint(4, size=(antennas, symbols - symbols // 2))
    marker: Complex = _QPSK[quarters]
    return marker


def stream_layout(scenario: Scenario, probed: bool = True) -> Layout:
    """Runs of format 2 had no probes."""
    sizes = scenario.radar.symbols, scenario.comm.tx, scenario.radio.oversampling
    layout = replace(Layout.of(*sizes, units.symbol_rate_hz(scenario)), probed=probed)
    boards = tuple(board_rows(scenario, "comm_tx", "tx"))
    return replace(layout, boards=boards) if len(boards) > 1 else layout
