"""The whitened matched filter on the kept samples, which finds echoes too weak to be completed.

With P the samples' inverse covariance and s(u) a target's samples at the sine u, the statistic is
|s^H P y|^2 / s^H P s. Under noise it has a unit exponential law at each u.
"""

import numpy as np

from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import adjoint

_GRID_POINTS_PER_BEAM = 16
_DEVIATIONS = 4.0
"""What is left counts as noise if its energy is within so many of the noise's."""


class MatchedFilter:
    """A detector for ``mask`` o (``rx_gains`` D ``sent``), with a covariance for each column."""

    def __init__(self, mask: Mask, noise_cov: Array, rx_gains: Array, sent: Array) -> None:
        self._precision = precision(mask, noise_cov)
        self._mask, self._rx_gains, self._sent = mask, rx_gains, sent

    def signatures(self, sines: Array) -> Array:
        """Each direction's whole matrix, as (sines, rows, columns)."""
        receive, transmit = self._steering(sines)
        return np.asarray(receive[:, :, None] * transmit[:, None, :])

    def weighted(self, matrices: Array) -> Array:
        """P times each of a stack of matrices. Entries outside the mask become zero."""
        return np.asarray((self._precision @ matrices.T).T)

    def search(self, samples: Array, known: Array, false_alarm: float) -> tuple[Array, Array]:
        """The sines and reflections of further targets, beside those at the ``known`` sines.

        Noise makes ``false_alarm`` of them on average. There are none if more than noise is left
        in the end, since clutter and a strong target's misfit would pass for them too.
        """
        rx, tx = len(self._mask), len(self._sent)
        grid = np.linspace(-1, 1, _GRID_POINTS_PER_BEAM * (rx + tx - 1), endpoint=False)
        receive, transmit = self._steering(grid)
        gains, least = self._gains(grid), threshold(rx, tx, false_alarm)
        sines, most = known, min(rx + tx - 1, int(self._mask.sum())) // 2
        if len(known) >= most:
            return np.empty(0), np.empty(0, complex)
        while True:
            # Two directions a step apart take up the error in a target's angle.
            basis = self._orthonormal(np.append(sines, sines + 2 / len(grid)))
            weighted = self.weighted(np.concatenate([basis, samples[None]]))
            shares = np.tensordot(basis.conj(), weighted[-1], 2)
            outputs = np.sum(receive.conj().T * (weighted @ adjoint(transmit)), axis=1)
            free = gains - np.sum(np.abs(outputs[:-1]) ** 2, axis=0)
            power = np.abs(outputs[-1] - shares @ outputs[:-1]) ** 2
            power /= np.maximum(free, 1e-3 * gains.mean())
            if power.max() <= least or len(sines) == most:
                break
            sines = np.append(sines, grid[power.argmax()])
        left = np.vdot(samples, weighted[-1]).real - np.vdot(shares, shares).real
        freedom = self._mask.sum() - len(basis)
        if len(sines) == len(known) or left > freedom + _DEVIATIONS * np.sqrt(freedom + 1):
            return np.empty(0), np.empty(0, complex)
        echoes = self.signatures(sines)
        filters = self.weighted(echoes).reshape(len(sines), -1).conj()
        fit = np.linalg.lstsq(filters @ echoes.reshape(len(sines), -1).T, filters @ samples.ravel())
        return sines[len(known) :], fit[0][len(known) :]

    def _steering(self, sines: Array) -> tuple[Array, Array]:
        """What the rows and the columns hold of each direction."""
        rx, tx = len(self._mask), len(self._sent)
        phases = np.exp(1j * np.pi * np.outer(sines, np.arange(max(rx, tx))))
        return phases[:, :rx] * self._rx_gains, phases[:, :tx] @ self._sent

    def _gains(self, sines: Array) -> Array:
        """s^H P s. The receive side needs only the sums along each diagonal of P."""
        lags = np.arange(1 - len(self._mask), len(self._mask))
        precision = self._precision * np.outer(self._rx_gains.conj(), self._rx_gains)
        sums = np.array([np.trace(precision, lag, 1, 2) for lag in lags])
        receive = (np.exp(1j * np.pi * np.outer(sines, lags)) @ sums).real
        return np.asarray(np.sum(receive * np.abs(self._steering(sines)[1]) ** 2, axis=1))

    def _orthonormal(self, sines: Array) -> Array:
        """Matrices that span these directions' signatures, and are orthonormal under P."""
        echoes = self.signatures(sines)
        if not len(sines):
            return echoes
        gram = np.tensordot(echoes.conj(), self.weighted(echoes), ((1, 2), (1, 2)))
        levels, modes = np.linalg.eigh(gram)
        used = levels > 1e-10 * levels[-1]
        return np.tensordot((modes[:, used] / np.sqrt(levels[used])).T, echoes, 1)


def precision(mask: Mask, noise_cov: Array) -> Array:
    """The inverse covariance of each column's kept entries, with zeros for the others."""
    both = mask.T[:, :, None] & mask.T[:, None, :]
    scale = float(np.abs(noise_cov).max()) or 1.0
    others = np.eye(len(mask)) * (~mask.T[:, None] + 1e-12)
    return np.asarray(both * np.linalg.inv(both * noise_cov / scale + others) / scale)


def threshold(rx: int, tx: int, false_alarm: float) -> float:
    """The level that noise crosses ``false_alarm`` times in the field of view, by Rice's formula.

    That count is 2 sqrt(b t / pi) exp(-t), with b the variance of the elements' phase slopes.
    One antenna has no field of view, and one look.
    """
    slopes = np.pi**2 * (rx**2 + tx**2 - 2) / 12
    level = 1.0
    for _ in range(16):
        looks = max(2 * np.sqrt(slopes * level / np.pi), 1.0)
        level = max(0.5, float(np.log(looks / false_alarm)))
    return level
