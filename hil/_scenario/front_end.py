"""What the radios between the link's symbols and the radar's samples add to the paper's model."""

from dataclasses import dataclass

from firmware_configs._profiles import ADC_FULL_SCALE
from hil._dsp.frames import ALIGNED
from hil._scenario import units
from hil._scenario.schema import Scenario

_TIMING_SYMBOLS = {"shared": 0.01, "tracked": 0.02, "free": ALIGNED}


@dataclass(frozen=True)
class FrontEnd:
    """The flaws that a design allows for. The paper's equations have none.

    A block reaches the radar up to `timing` comm symbols early or late, and a sliding delay has a
    timing error of variance `sliding_var`. The comm DAC leaves `rounding_var` in each symbol.
    """

    timing: float = 0.0
    sliding_var: float = 0.0
    rounding_var: float = 0.0


def front_end(scenario: Scenario) -> FrontEnd:
    radio, step = scenario.radio, units.dac_full_scale(scenario, "comm_tx") / ADC_FULL_SCALE
    if radio.backend == "model":
        return FrontEnd()
    timing = _TIMING_SYMBOLS[radio.sync] * units.rate_ratio(scenario)
    sliding_var = (radio.sync == "free") * ALIGNED**2 / 3
    return FrontEnd(timing, sliding_var, units.rounding_var(scenario, step))
