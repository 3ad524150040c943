"""How a target response D shows in the kept samples, and the way back."""

from collections.abc import Callable

import numpy as np

import solver
from hil._modes.tracked.targets.bearing import Beamformer
from hil._modes.tracked.targets.disturbance import measure_disturbance
from hil._modes.tracked.targets.doppler import Echoes, Whitening, find_echoes
from hil._nodes.fusion import illumination, row_space, target_response
from hil._nodes.messages import ArrayGains
from hil._scenario import units
from hil._scenario.frames import burst_frame, echo_band
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask

SLOWEST_M_S = 0.15
"""Anything slower counts as still."""

Completer = Callable[[Scenario, Complex, Mask, Complex, Complex | None], solver.Completion]


class EchoModel:
    """A response has one term for each direction of D that the mask lets through.

    `complete`, if given, is used on every response in place of the best completion at hand.
    """

    def __init__(
        self, scenario: Scenario, mask: Mask, S: Complex, complete: Completer | None = None
    ) -> None:
        self._scenario, self._mask, self._S, self._complete = scenario, mask, S, complete
        self.pulses_s = units.symbol_rate_hz(scenario) / burst_frame(scenario).period
        self.m_s_per_cycle = self.pulses_s / units.hz_per_m_s(scenario)
        self.fastest, self.has_array = echo_band(scenario), len(mask) * len(S) > 1
        self._scale = scenario.path_gain * np.sqrt(scenario.radar_power)
        self._shape, self.lit = (len(mask), len(S)), illumination(scenario, S, mask)
        self.error_gain = float(np.mean(np.linalg.norm(self.lit.mixing, axis=0) ** -2))
        """The error in a term of D, over what orthonormal waveforms would leave."""
        rows, columns = np.nonzero(mask)
        sent = S if scenario.scheme == 1 else S @ S.conj().T
        seen = np.zeros((len(rows), *self._shape), complex)
        seen[np.arange(len(rows)), rows] = self._scale * sent.T[columns]
        left, gains, right = np.linalg.svd(seen.reshape(len(rows), -1), full_matrices=False)
        used = gains > 1e-6 * gains[0]
        self._to_entries: Complex = left[:, used] * gains[used]
        self._to_response: Complex = right[used].conj().T

    def search(self, values: Complex, clean: Mask) -> Echoes | None:
        slowest = SLOWEST_M_S / self.m_s_per_cycle
        return find_echoes(values, clean, self._to_entries, slowest, self.fastest)

    def whitening(self, values: Complex, clean: Mask) -> Whitening | None:
        disturbance = measure_disturbance(values, clean)
        return None if disturbance is None else Whitening(disturbance, self._to_entries)

    def beamformer(self, gains: ArrayGains | None) -> Beamformer:
        known = gains is not None or self._scenario.radio.model == "generic"
        return Beamformer(self._to_response.reshape(*self._shape, -1), gains, known)

    def completed(self, terms: Complex, error_var: float) -> tuple[Complex, tuple[str, ...]]:
        """D, and reasons to distrust it. Where the kept samples determine D, nothing is guessed."""
        scenario, mask = self._scenario, self._mask
        if len(terms) >= len(mask) * self.lit.mixing.shape[1] and self._complete is None:
            return (self._to_response @ terms).reshape(self._shape), ()
        samples = np.zeros(mask.shape, complex)
        samples[mask] = self._to_entries @ terms
        noise_var = error_var * np.sum(np.abs(self._to_entries) ** 2) / mask.sum()
        noise_cov = np.tile(noise_var * np.eye(len(mask)), (mask.shape[1], 1, 1))
        waveforms = row_space(scenario, self._S)
        if self._complete is not None:
            done = self._complete(scenario, samples, mask, noise_cov, waveforms)
        else:
            done = solver.complete(samples, mask, noise_cov, waveforms, scenario.fusion.rank)
            if done.rank == 0:  # The bin is known to hold something.
                done = solver.complete(samples, mask, noise_cov, waveforms, rank=1)
        return target_response(scenario, done.matrix, self.lit), done.warnings
