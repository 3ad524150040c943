"""How a target response D shows in the kept samples, and the way back."""

from collections.abc import Callable

import numpy as np

import solver
from hil._dsp.search import energy
from hil._dsp.sensitivity import BEARING_SINES, mean_db
from hil._modes.tracked.targets.bearing import Beamformer, Resolver
from hil._modes.tracked.targets.disturbance import measure_disturbance
from hil._modes.tracked.targets.doppler import CompletedBin, Echoes, Whitening, find_echoes
from hil._nodes.fusion import echo_rows, illumination, plane_waves, row_space, target_response
from hil._nodes.messages import ArrayGains
from hil._scenario import units
from hil._scenario.frames import burst_frame, echo_band
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask
from solver._fusion.completion import complete_by
from solver._fusion.detection import FALSE_ALARM
from solver._fusion.lowrank import fit_strong_echo

SLOWEST_M_S = 0.15
"""Anything slower counts as still."""
_DIFFUSE = 3e-3
"""The share of a bin's power that no low rank is asked to explain: limbs, walls and motion."""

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
        self.false_alarm = scenario.fusion.false_alarm
        self._shape, self.lit = (len(mask), len(S)), illumination(scenario, S, mask)
        self.error_gain = float(np.mean(np.linalg.norm(self.lit.mixing, axis=0) ** -2))
        """The error in a term of D, over what orthonormal waveforms would leave."""
        rows, columns = np.nonzero(mask)
        self._sent = echo_rows(scenario, S)
        seen = np.zeros((len(rows), *self._shape), complex)
        seen[np.arange(len(rows)), rows] = self._sent.T[columns]
        left, gains, right = np.linalg.svd(seen.reshape(len(rows), -1), full_matrices=False)
        used = gains > 1e-6 * gains[0]
        self._to_entries: Complex = left[:, used] * gains[used]
        self._to_response: Complex = right[used].conj().T
        self._determined = used.sum() >= len(mask) * self.lit.mixing.shape[1]

    @property
    def most_targets(self) -> int:
        """How many in one bin both the arrays and the kept samples can tell apart."""
        (rx, tx), width, terms = self._shape, self.lit.mixing.shape[1], self._to_response.shape[1]
        ranks = range(2, min(rx, width, (rx + tx - 1) // 2) + 1)
        return max(
            (k for k in ranks if self._determined or k * (rx + width - k) < terms), default=1
        )

    @property
    def completes(self) -> bool:
        """Whether bearings need a completion. One target's best fit is to the kept samples."""
        return self.has_array and (self._complete is not None or self.most_targets > 1)

    def search(self, values: Complex, clean: Mask) -> Echoes | None:
        slowest = SLOWEST_M_S / self.m_s_per_cycle
        false_alarm = self.false_alarm or FALSE_ALARM
        return find_echoes(values, clean, self._to_entries, slowest, self.fastest, false_alarm)

    def whitening(self, values: Complex, clean: Mask) -> Whitening | None:
        disturbance = measure_disturbance(values, clean)
        return None if disturbance is None else Whitening(disturbance, self._to_entries)

    def beamformer(self, gains: ArrayGains | None) -> Beamformer:
        """A beamformer for completed responses if the model `completes`, else for their terms."""
        known = gains is not None or self._scenario.radio.model == "generic"
        if self.completes:
            return Resolver(len(self._mask), self.lit.mixing, gains, known, self.most_targets)
        return Beamformer(self._to_response.reshape(*self._shape, -1), gains, known)

    def terms(self, responses: Complex) -> Complex:
        """What the mask lets through of (n, rx, tx) responses D: (terms, n)."""
        return self._to_response.conj().T @ responses.reshape(len(responses), -1).T

    def snr_db(self, whitening: Whitening, gains: ArrayGains) -> float:
        """What one clean pulse gives a unit echo, as the mean over bearings."""
        terms = self.terms(plane_waves(gains, BEARING_SINES))
        return mean_db(whitening.disturbance.snr(self._to_entries @ terms))

    def samples(self, terms: Complex) -> Complex:
        """The radar's matrix, with zeros outside the mask."""
        samples = np.zeros(self._mask.shape, complex)
        samples[self._mask] = self._to_entries @ terms
        return samples

    def least_squares(self, terms: Complex) -> CompletedBin:
        """The D of least norm that has these terms: what can be had without completion."""
        response = (self._to_response @ terms).reshape(self._shape)
        return CompletedBin(response @ self._sent, response)

    def completed(self, terms: Complex, error_root: Complex) -> CompletedBin:
        """A bin's D, from terms of covariance R R^H, with R `error_root`. A determined D stays."""
        scenario, mask = self._scenario, self._mask
        if self._determined and self._complete is None:
            return self.least_squares(terms)
        samples, errors = self.samples(terms), self._to_entries @ error_root
        spread = np.zeros((*mask.shape, len(terms)), complex)
        spread[mask] = errors
        noise_cov = spread.swapaxes(0, 1) @ spread.transpose(1, 2, 0).conj()
        noise_cov += ~mask.T[..., None] * np.eye(len(mask)) * energy(errors) / len(errors)
        waveforms = row_space(scenario, self._S)
        if self._complete is not None:
            done = self._complete(scenario, samples, mask, noise_cov, waveforms)
        else:
            noise_cov += _DIFFUSE * energy(samples) / len(errors) * np.eye(len(mask))
            known = samples, mask, noise_cov, waveforms
            done = complete_by(fit_strong_echo, *known, scenario.fusion.rank)
            if done.rank == 0:  # The bin is known to hold something.
                done = solver.complete(*known, rank=1)
        response = target_response(scenario, done.matrix, self.lit)
        return CompletedBin(done.matrix, response, done.warnings)
