"""The radar receiver's back end, which the waveform backends and the model share."""

from dataclasses import dataclass

import numpy as np

from hil._dsp.leakage import leakage_rotation
from hil._dsp.measures import (
    Interference,
    Power,
    excess,
    measure_eip,
    noise_gains,
    radar_matrix,
    summed_power,
)
from hil._dsp.search import RANK, energy
from hil._dsp.sensitivity import Fluctuation
from hil._dsp.slow_time import fast_power
from hil._errors import NodeFailure
from hil._nodes.messages import KeptSamples, Reference
from hil._scenario.frames import echo_band
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask

_MOVING = 1.5
"""Echoes count as moving where they raise the variance along the pulses by this factor."""
_APART = 0.1
"""The share of a tone that must differ from every echo, for the two to be told apart."""
_MOST_REPEATS, _MOST_VALUES = 4, 2**18
"""Of the pulses from which the sensitivity is measured."""


@dataclass(frozen=True)
class _RadarAlone:
    """Pulses with comm off, which of them are clean, and their mean matrix."""

    received: Complex
    used: Mask
    mean: Complex
    moving: bool


class Sampler:
    """Measures what a burst adds to the radar's (..., rx, L) samples, and keeps some for fusion.

    Pulses follow one another without a gap, and `used` marks the clean ones.
    `noise_var` is the noise in one entry of the matrix, without outside packets and without echoes.

    With `few_blocks`, Scheme II's EIP is measured on the samples and weighted by the matched
    filters (the paper's Lemma 2). That has the same mean as their few outputs, and less scatter,
    but holds for independent symbols only.
    """

    def __init__(self, scenario: Scenario, S: Complex, few_blocks: bool = False) -> None:
        self._scheme, self.pulses, self._S = scenario.scheme, scenario.fusion.blocks, S
        self._by_symbol = few_blocks and scenario.scheme == 2
        self._band = echo_band(scenario)
        self._background = Reference(np.zeros(scenario.mask_shape, np.complex64), 0.0)
        self._rotation = 0.0
        self._alone: _RadarAlone | None = None
        self._kept: KeptSamples | None = None
        self._all_pulses: Fluctuation | None = None
        self.noise_var = 0.0

    @property
    def background(self) -> Complex:
        """Leakage and clutter, at the phase of the last capture with comm off. Zeros if none."""
        return self._background.matrix * complex(np.exp(1j * self._rotation))

    @property
    def echoes_move(self) -> bool:
        return self._last_alone.moving

    def take_background(self, received: Complex, used: Mask | None = None) -> None:
        """Pulses with comm off and no targets. Their mean is subtracted from now on."""
        matrices = self._matrices(received if used is None else received[used])
        error_var = float(matrices.var(axis=0, ddof=1).mean()) / len(matrices)
        self._background = Reference(matrices.mean(axis=0), error_var)
        self._rotation, self._alone = 0.0, None

    def take_alone(self, received: Complex, used: Mask | None = None, recent: int = 0) -> Reference:
        """Pulses with comm off. All give the noise, and the `recent` clean ones the echo."""
        used = np.ones(len(received), bool) if used is None else used
        matrices = self._matrices(received)
        latest = matrices[used][-recent:]
        mean, spread = latest.mean(axis=0), float(latest.var(axis=0, ddof=1).mean())
        fast = Fluctuation.of((matrices - mean).reshape(len(used), -1), used, self._band)
        self.noise_var = energy(fast.rest) / fast.freedom / mean.size
        error_var = self.noise_var / len(latest) + self._background.error_var
        if self._background.error_var:
            self._follow(mean, error_var)
        self._alone = _RadarAlone(received, used, mean, spread > _MOVING * self.noise_var)
        return Reference(mean - self.background, error_var, fast.at_most(_MOST_VALUES))

    def noise_in(self, mask: Mask) -> Power:
        """The noise summed over the kept entries of one pulse, and its standard error."""
        alone = self._last_alone
        return summed_power(self._matrices(alone.received)[:, mask], alone.used, self._band)

    def rotation_since_alone(self, received: Complex, mask: Mask) -> float:
        """The angle by which the radar's own return in these pulses has rotated since."""
        alone = self._last_alone
        if alone.moving:
            return 0.0
        now = self._matrices(received.mean(axis=0))
        return float(np.angle(np.vdot(alone.mean[mask], now[mask])))

    def take_burst(
        self, received: Complex, mask: Mask, rounding_var: float = 0.0, independent: bool = True
    ) -> Interference:
        """(blocks, repeats) pulses with comm on. Fusion gets single ones, never a mean.

        Where noise is too weak to dither the ADC, its `rounding_var` follows the comm data and
        passes for interference, so it raises the floor. `independent` is false where the comm
        symbols of a block are drawn together.
        """
        alone, matrices = self._last_alone, self._matrices(received)
        echoes = matrices[: self.pulses, 0] - self.background
        some = matrices[:, :_MOST_REPEATS][..., mask]
        rest = (some - some.mean(axis=0)).reshape(-1, some.shape[-1])
        self._kept = KeptSamples(
            echoes[:, mask].astype(np.complex64),
            self.noise_var,
            Fluctuation(rest, float(len(rest) - some.shape[1])).at_most(_MOST_VALUES),
            self._background.error_var,
        )
        quiet = alone.received[alone.used]
        if self._by_symbol and independent:
            found = measure_eip(received, quiet, mask @ np.abs(self._S) ** 2)
        else:
            found = measure_eip(matrices, self._matrices(quiet), mask.astype(float))
        return self._above_rounding(found, mask, rounding_var)

    def over_all_pulses(
        self, received: Complex, used: Mask, mask: Mask, rounding_var: float = 0.0, slow: float = 0
    ) -> Interference:
        """What these pulses' kept entries hold beyond echoes and noise, plus a `slow` part."""
        kept = self._matrices(received)[:, mask]
        self._all_pulses = Fluctuation.of(kept, used, self._band) if self.echoes_move else None
        burst = summed_power(kept, used, self._band)
        noise = self.noise_in(mask)
        found = excess(noise.like(burst.power + slow, burst.freedom), noise)
        return self._above_rounding(found, mask, rounding_var)

    def slow_tone(self, received: Complex, used: Mask, mask: Mask, frequency: float) -> float:
        """The power of a tone in one pulse's kept entries, as far as it lies in the echoes' band.

        Along a pulse an echo has the waveforms' shape and a tone has not, which gives its size.
        """
        alone = self._last_alone
        tone = np.exp(2j * np.pi * frequency * np.arange(received.shape[-1]))
        apart = tone - tone @ np.linalg.pinv(self._S, rtol=RANK) @ self._S
        if np.vdot(apart, apart).real < _APART * len(tone) or used.sum() < 2:
            return 0.0
        probe = apart.conj() / np.vdot(apart, tone)
        sizes = received @ probe - (alone.received @ probe)[alone.used].mean(axis=0)
        fast, freedom = fast_power(sizes, used, self._band)
        slow = (np.abs(sizes[used]) ** 2).mean(axis=0) - fast
        return float(slow @ mask @ np.abs(self._matrices(tone)) ** 2) if freedom else 0.0

    def forward(self) -> KeptSamples:
        if self._kept is None:
            raise NodeFailure("radar: there is no burst to forward")
        if self._all_pulses is not None:  # A moving echo varies from block to block too.
            self._kept.fluctuation = self._all_pulses.at_most(_MOST_VALUES)
        return self._kept

    @property
    def _last_alone(self) -> _RadarAlone:
        if self._alone is None:
            raise NodeFailure("radar: a burst came before any capture with comm off")
        return self._alone

    def _above_rounding(self, found: Interference, mask: Mask, rounding_var: float) -> Interference:
        gains = noise_gains(self._S, self._scheme)
        undithered = (rounding_var - self.noise_var / gains.mean()) * (mask * gains).sum()
        floor = max(found.floor, float(undithered))
        return Interference(max(found.eip, floor), floor, found.noise)

    def _follow(self, mean: Complex, error_var: float) -> None:
        """Track the phase by which all of the return has rotated since the last capture."""
        if self._alone is not None and not self._alone.moving:
            self._rotation += float(np.angle(np.vdot(self._alone.mean, mean)))
        now, then = mean, self._background.matrix
        if self._scheme == 1:
            now, then = now @ self._S.conj().T, then @ self._S.conj().T
        self._rotation = leakage_rotation(now, then, error_var, self._rotation)

    def _matrices(self, received: Complex) -> Complex:
        return radar_matrix(received, self._S, self._scheme)
