"""An AD9361's synthesisers and FIR filter: which rates exist, and which are only nearly met."""

import math
import re
from dataclasses import dataclass

from sim_backend._iiod.refusal import Refused

REFERENCE_HZ = 40_000_000
LEAST_UNFILTERED_RATE_HZ = 25_000_000 // 12

_RF_STEP_HZ = 2 * REFERENCE_HZ / 8_388_593
_BASEBAND_STEP_HZ = REFERENCE_HZ / 2_088_960
_HEADER = re.compile(r"(RX|TX) [123] GAIN -?[0-9]{1,2} (?:DEC|INT) ([124])")
_TAP = re.compile(r"-?[0-9]{1,5}(?:, ?-?[0-9]{1,5})?")


def nearest_lo_hz(wanted_hz: float) -> float:
    """The VCO runs from 6 to 12 GHz in fractional steps, and is divided by a power of two."""
    divider = 2.0 ** max(1, math.ceil(math.log2(6e9 / wanted_hz)))
    return round(wanted_hz * divider / _RF_STEP_HZ) * _RF_STEP_HZ / divider


def clock_chain_hz(rate_hz: int, factor: int) -> list[int]:
    """The clocks from the baseband PLL down to the sample rate, which can read a hertz low."""
    multiple = 2 ** math.ceil(math.log2(715e6 / rate_hz))
    pll_hz = round(rate_hz * multiple / _BASEBAND_STEP_HZ) * _BASEBAND_STEP_HZ
    ratios = [multiple, *(min(factor * stage, multiple // 2) for stage in (8, 4, 2, 1)), 1]
    return [int(pll_hz * ratio / multiple) for ratio in ratios]


@dataclass(frozen=True)
class Filter:
    taps: int = 0
    factor: int = 1

    @classmethod
    def parse(cls, text: str) -> "Filter":
        """A filter file. The taps are checked, but do not shape the simulated signal."""
        factors, taps = {}, 0
        for line in map(str.strip, text.splitlines()):
            if header := _HEADER.fullmatch(line):
                factors[header[1]] = int(header[2])
            elif _TAP.fullmatch(line):
                taps += 1
            elif line and not line.startswith(("#", "RTX", "RRX", "BWTX", "BWRX")):
                raise Refused
        if len(factors) != 2 or taps % 16 or not 0 < taps <= (64 if factors["TX"] == 1 else 128):
            raise Refused
        return cls(taps, min(factors.values()))
