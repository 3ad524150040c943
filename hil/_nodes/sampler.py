"""The radar receiver's back end, which the waveform backends and the model share."""

import numpy as np

from hil._dsp.measures import Interference, measure_eip, radar_matrix
from hil._errors import NodeFailure
from hil._nodes.messages import Kept, Reference
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask


class Sampler:
    """Takes (..., rx, L) samples. Measures what a burst adds to them, and keeps some for fusion.

    With `few_blocks`, Scheme II's EIP is measured on the samples and weighted by the matched
    filters (the paper's Lemma 2). That has the same mean as their few outputs, and less scatter.
    """

    def __init__(self, scenario: Scenario, S: Complex, few_blocks: bool = False) -> None:
        self._scheme, self._pulses, self._S = scenario.scheme, scenario.fusion.blocks, S
        self._by_symbol = few_blocks and scenario.scheme == 2
        self._background = Reference(np.zeros(scenario.mask_shape, np.complex64), 0.0)
        self._alone: Complex | None = None
        self._noise_var = 0.0
        self._kept: Kept | None = None

    def take_background(self, received: Complex) -> None:
        """Pulses with comm off and no targets. Their mean is subtracted from now on."""
        matrices = self._matrices(received)
        error_var = float(matrices.var(axis=0, ddof=1).mean()) / len(matrices)
        self._background = Reference(matrices.mean(axis=0), error_var)

    def take_alone(self, received: Complex) -> Reference:
        """Pulses with comm off."""
        matrices, background = self._matrices(received), self._background
        self._alone = received if self._by_symbol else matrices
        self._noise_var = float(matrices.var(axis=0, ddof=1).mean())
        return Reference(
            matrices.mean(axis=0) - background.matrix,
            self._noise_var / len(matrices) + background.error_var,
        )

    def take_burst(self, received: Complex, mask: Mask, rounding_var: float = 0.0) -> Interference:
        """(blocks, repeats) pulses with comm on. Fusion gets single ones, never a mean.

        Where noise is too weak to dither the ADC, its `rounding_var` follows the comm data and
        passes for interference, so it raises the floor.
        """
        if self._alone is None:
            raise NodeFailure("radar: a burst came before any capture with comm off")
        matrices = self._matrices(received)
        echoes = matrices[: self._pulses, 0] - self._background.matrix
        self._kept = Kept(echoes[:, mask].astype(np.complex64), self._noise_var)
        if self._by_symbol:
            found = measure_eip(received, self._alone, mask @ np.abs(self._S) ** 2)
        else:
            found = measure_eip(matrices, self._alone, mask.astype(float))
        floor = max(found.floor, float((rounding_var - self._noise_var) * mask.sum()))
        return Interference(max(found.eip, floor), floor)

    def forward(self) -> Kept:
        if self._kept is None:
            raise NodeFailure("radar: there is no burst to forward")
        return self._kept

    def _matrices(self, received: Complex) -> Complex:
        return radar_matrix(received, self._S, self._scheme)
