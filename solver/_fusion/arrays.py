"""Fit point targets to the response of two half-wavelength uniform linear arrays.

Directions are sines of angles here. The steering vectors have period 2 in the sine.
"""

from dataclasses import dataclass

import numpy as np

from solver._effort import WorkBudget
from solver._fusion.inputs import Array
from solver._fusion.linalg import RANK_FLOOR, adjoint, energy

_GRID_POINTS_PER_BEAM = 8
_MAX_STEPS = 40
_BEAM_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class AngleFit:
    """Targets at ``sines``, their least-squares reflections, and what they leave unexplained."""

    sines: Array
    reflections: Array
    residual: Array
    cost: float


class TargetResponse:
    """The matrix sum_k beta_k a_r(theta_k) a_t(theta_k)^T S, as measured, divided by ``scale``.

    With waveforms, ``data`` is the matrix in an orthonormal basis of the row space of S. That
    drops only what no target can explain, and leaves white noise white.
    """

    def __init__(self, matrix: Array, S: Array | None, false_alarm: float | None = None) -> None:
        self.false_alarm = false_alarm
        self.scale = float(np.abs(matrix).max()) or 1.0
        self.data: Array = matrix.astype(complex) / self.scale
        self._mixing: Array | None = None
        self.receivers, self.transmitters = matrix.shape
        self.noise_gain = 1.0
        if S is not None:
            left, values, right = np.linalg.svd(S, full_matrices=False)
            used = values > RANK_FLOOR * values[0]
            self.data = self.data @ adjoint(right[used])
            self._mixing = left[:, used] * values[used]
            self.transmitters = len(S)
            self.noise_gain = float(np.mean(values[used] ** 2))
        self.aperture = self.receivers + self.transmitters - 1
        self.allowance = WorkBudget()

    def beam_work(self, beams: int) -> float:
        """The work of steering this many beams and applying them to the data."""
        mixing = 0 if self._mixing is None else self._mixing.size
        return beams * float(70 * self.aperture + (self.data.size + mixing) / 3)

    def search_work(self) -> float:
        """The work of one `strongest`."""
        return self.beam_work(_GRID_POINTS_PER_BEAM * self.aperture)

    def fit_work(self, targets: int) -> float:
        """The work of one `fit`, with its share of `refine`."""
        products = targets**2 * (2 * self.aperture + targets + 50)
        return 1e5 + 10 * self.data.size + 2.5 * self.beam_work(targets) + float(products)

    def steering(self, sines: Array, derivative: bool = False) -> tuple[Array, Array]:
        """The receive and transmit signatures, a column for each sine, or their derivatives."""
        rates = 1j * np.pi * np.arange(max(self.receivers, self.transmitters))[:, None]
        vectors = np.exp(rates * sines)
        if derivative:
            vectors *= rates
        transmit = vectors[: self.transmitters]
        if self._mixing is not None:
            transmit = self._mixing.T @ transmit
        return vectors[: self.receivers], transmit

    def beamform(self, data: Array, sines: Array) -> tuple[Array, Array]:
        """The reflection that a lone target at each sine would have, and the energy it explains."""
        batch = max(_BEAM_ENTRIES // self.aperture, 1)
        if len(sines) > batch:
            starts = range(0, len(sines), batch)
            parts = [self.beamform(data, sines[start : start + batch]) for start in starts]
            reflections, energies = map(np.concatenate, zip(*parts, strict=True))
            return reflections, energies
        receive, transmit = self.steering(sines)
        output = np.sum(receive.conj() * (data @ transmit.conj()), axis=0)
        gain = self.receivers * np.sum(np.abs(transmit) ** 2, axis=0)
        lit = gain > 1e-20 * self.noise_gain
        reflections = np.divide(output, gain, out=np.zeros_like(output), where=lit)
        return reflections, np.abs(reflections) ** 2 * gain

    def strongest(self, data: Array) -> float:
        """The sine, on a fine grid, at which one target explains most of ``data``."""
        grid = np.linspace(-1, 1, _GRID_POINTS_PER_BEAM * self.aperture, endpoint=False)
        self._spend(self.search_work())
        return float(grid[np.argmax(self.beamform(data, grid)[1])])

    def fit(self, sines: Array) -> AngleFit:
        """Fit the reflections of targets at these sines."""
        self._spend(self.fit_work(len(sines)))
        receive, transmit = self.steering(sines)
        gram = _gram(receive, transmit)
        output = np.sum(receive.conj() * (self.data @ transmit.conj()), axis=0)
        reflections = np.linalg.solve(gram, output)
        residual = self.data - (receive * reflections) @ transmit.T
        return AngleFit(sines, reflections, residual, energy(residual))

    def refine(self, sines: Array) -> AngleFit:
        """Move all the sines to the nearest maximum of the likelihood, by damped Gauss-Newton."""
        best = self.fit(sines)
        if not len(sines):
            return best
        damping = 1e-6
        curvature, slope = self._linearise(best)
        for _ in range(_MAX_STEPS):
            ridge = damping * np.abs(curvature.diagonal()) + np.finfo(float).tiny
            step = np.linalg.solve(curvature + np.diag(ridge), slope)
            if step @ slope <= 1e-7 * best.cost or np.abs(step).max() < 1e-13:
                break
            step /= max(1.0, np.abs(step).max() * self.aperture)
            trial = self.fit((best.sines + step + 1) % 2 - 1)
            if trial.cost < best.cost:
                best, damping = trial, damping / 10
                curvature, slope = self._linearise(best)
            else:
                damping = max(10 * damping, 0.1)
        return best

    def _spend(self, work: float) -> None:
        if not self.allowance.spend(work):
            raise ValueError(
                f"matrix holds too many targets to fit them all on {self.receivers} x "
                f"{self.transmitters} antennas in reasonable time; give a smaller count"
            )

    def _linearise(self, fit: AngleFit) -> tuple[Array, Array]:
        """Gauss-Newton's equations for the sines, with the reflections projected out."""
        r, t = self.steering(fit.sines)
        dr, dt = self.steering(fit.sines, derivative=True)
        rr, tt, rd, td = adjoint(r) @ r, adjoint(t) @ t, adjoint(r) @ dr, adjoint(t) @ dt
        cross = rd * tt + rr * td
        own = (adjoint(dr) @ dr) * tt + rr * (adjoint(dt) @ dt)
        own += adjoint(rd) * td + rd * adjoint(td)
        own -= adjoint(cross) @ np.linalg.solve(_gram(r, t), cross)
        pull = dr.conj() * (fit.residual @ t.conj()) + r.conj() * (fit.residual @ dt.conj())
        beta = fit.reflections
        return (np.outer(beta.conj(), beta) * own).real, (beta.conj() * pull.sum(axis=0)).real


def _gram(receive: Array, transmit: Array) -> Array:
    """Inner products of the targets' responses, kept invertible when two targets coincide."""
    gram: Array = (adjoint(receive) @ receive) * (adjoint(transmit) @ transmit)
    gram.flat[:: len(gram) + 1] += 1e-14 * gram.trace().real + np.finfo(float).tiny
    return gram
