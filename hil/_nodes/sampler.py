"""The radar receiver's back end, which the waveform backends and the model share."""

import numpy as np

from hil._dsp.measures import Interference, measure_eip
from hil._errors import NodeFailure
from hil._nodes.messages import Kept, Reference
from hil._types import Complex, Mask


class Sampler:
    """Measures what a burst adds to the kept entries, and keeps the first `pulses` for fusion."""

    def __init__(self, pulses: int) -> None:
        self._pulses = pulses
        self._alone: Complex | None = None
        self._noise_var = 0.0
        self._kept: Kept | None = None

    def take_alone(self, alone: Complex) -> Reference:
        """`alone` is (pulses, *mask.shape), with comm off."""
        self._alone, self._noise_var = alone, float(alone.var(axis=0, ddof=1).mean())
        return Reference(alone.mean(axis=0), self._noise_var / len(alone))

    def take_burst(self, burst: Complex, mask: Mask) -> Interference:
        """`burst` is (blocks, repeats, *mask.shape). Fusion gets single pulses, never a mean."""
        if self._alone is None:
            raise NodeFailure("radar: a burst came before any capture with comm off")
        values = burst[: self._pulses, 0][:, mask].astype(np.complex64)
        self._kept = Kept(values, self._noise_var)
        return measure_eip(burst, self._alone, mask)

    def forward(self) -> Kept:
        if self._kept is None:
            raise NodeFailure("radar: there is no burst to forward")
        return self._kept
