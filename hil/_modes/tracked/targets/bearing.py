"""The directions of the targets in a Doppler bin, by beamforming. Directions are sines here."""

from dataclasses import dataclass

import numpy as np

from hil._dsp.search import energy
from hil._nodes.fusion import ideal_gains, plane_waves, steering
from hil._nodes.messages import ArrayGains
from hil._types import Complex, Real

_SINES = np.linspace(-1, 1, 400, endpoint=False)
_WEAKEST_DB = 15.0
"""A singular value of D this far under the largest stands for no further target."""
_PARALLAX = 0.1
"""Arrays that stand apart each see a near target up to so far from its bearing."""
_PASSES = 2


@dataclass(frozen=True)
class Bearing:
    """A target with this `share` of its bin's power. `misfit` is 0 for a plane wave."""

    sine: float
    misfit: float
    share: float = 1.0


class Beamformer:
    """Finds one target in each response. `basis` is (rx, tx, terms), and takes one to its D.

    A retune may have inverted a TX channel, so each has the sign that has fitted best so far. Where
    the phases are not `known`, they are added in power: the bearing is then off, but steady.
    `gains` are those in use.
    """

    def __init__(self, basis: Complex, gains: ArrayGains | None, known: bool) -> None:
        rx, tx, _ = basis.shape
        self._basis, self._coherent = basis, known or rx == 1
        self._voting = gains is not None and min(rx, tx) > 1
        self._steer(gains or ideal_gains(rx, tx))
        at_rx, at_tx = steering(self.gains, _SINES)
        self._beams = np.einsum("ur,ut,rtk->tuk", at_rx.conj(), at_tx.conj(), basis, optimize=True)
        by_sine = self._beams.swapaxes(0, 1)
        self._grams = np.ascontiguousarray((by_sine @ by_sine.conj().mT).real)
        self._votes, self._signs = np.zeros(tx), np.ones(tx)

    def calibrate(self, gains: ArrayGains) -> None:
        """Take gains that have just been measured, signs and all."""
        self._voting, self._coherent = False, True
        self._steer(gains)

    def bearings(self, responses: Complex) -> list[list[Bearing]]:
        """The targets in each of (n, terms) responses, of which the first is the strongest."""
        if self._voting:
            self._vote(self._beams @ responses[0])
        return [self._targets(response) if response.any() else [] for response in responses]

    def _targets(self, response: Complex) -> list[Bearing]:
        """The best plane wave, with the share of the power that it leaves as its misfit."""
        if self._coherent:
            power = np.abs(self._whole @ response) ** 2
        else:
            norms = np.einsum("utt->tu", self._grams) + 1e-30
            power = np.sum(np.abs(self._beams @ response) ** 2 / norms, axis=0)
        misfit = float(np.clip(1 - power.max() / energy(response), 0, 1))
        return [Bearing(float(_SINES[power.argmax()]), misfit)]

    def _steer(self, gains: ArrayGains) -> None:
        """Form the whole array's beams, of norm 1, as (sines, terms)."""
        self.gains, whole = gains, np.tensordot(plane_waves(gains, _SINES).conj(), self._basis, 2)
        self._whole = whole / (np.linalg.norm(whole, axis=1, keepdims=True) + 1e-30)

    def _vote(self, outputs: Complex) -> None:
        """Climb to the signs with which a plane wave fits the (tx, sines) outputs best.

        They count by how much better they fit than the next best.
        """
        products = (outputs * outputs[np.einsum("utt->t", self._grams).argmax()].conj()).real
        agreeing = np.where(products < 0, -1.0, 1.0)
        guess = agreeing[:, np.abs(np.sum(agreeing * outputs, axis=0)).argmax()]
        flips = np.vstack([np.ones(len(guess)), 1 - 2 * np.eye(len(guess))])
        starts = np.array([self._signs, guess])
        signs = starts[self._fits(starts, outputs).argmax()]
        for _ in flips:
            fits = self._fits(flips * signs, outputs)
            if fits.max() <= fits[0]:
                break
            signs = signs * flips[fits.argmax()]
        self._votes += signs * signs[0] * (fits[0] - fits[1:].max())
        changes = np.where(self._votes * self._signs < 0, -1.0, 1.0)
        if changes.min() < 0:
            self._signs *= changes
            self._steer(ArrayGains(self.gains.rx, self.gains.tx * changes))

    def _fits(self, signs: Real, outputs: Complex) -> Real:
        """The power of the best plane wave, for each row of signs."""
        norms = np.sum(signs @ self._grams * signs, axis=2).T
        power: Real = np.max(np.abs(signs @ outputs) ** 2 / (norms + 1e-30), axis=1)
        return power


class Resolver(Beamformer):
    """Finds up to `most` targets in each completed D, given as D `mixing` in one row.

    There are as many as D has rank, a beamwidth or more apart. A person is no point, and a fit
    that may come closer spends two targets on one.
    """

    def __init__(
        self, rx: int, mixing: Complex, gains: ArrayGains | None, known: bool, most: int
    ) -> None:
        basis = np.einsum("rs,tk->rtsk", np.eye(rx), mixing.conj())
        super().__init__(basis.reshape(rx, len(mixing), -1), gains, known)
        self._mixing, self._most = mixing, most
        self._beamwidth = 2 / (rx + len(mixing) - 1)

    def _targets(self, response: Complex) -> list[Bearing]:
        if self._most == 1 or not self._coherent:
            return super()._targets(response)
        matrix = response.reshape(-1, self._mixing.shape[1])
        strengths = np.linalg.svd(matrix, compute_uv=False)[: self._most]
        rank = int(np.sum(strengths > strengths[0] * 10 ** (-_WEAKEST_DB / 20)))
        places, echoes = np.full(rank, -1), np.zeros((rank, len(response)), complex)
        for k in list(range(rank)) * (1 + _PASSES * (rank > 1)):
            places[k], echoes[k] = -1, 0
            outputs = self._whole @ (response - echoes.sum(axis=0))
            apart = _apart(_SINES[places[places >= 0]]) >= self._beamwidth
            places[k] = np.argmax(np.abs(outputs) * apart.all(axis=0))
            echoes[k] = outputs[places[k]] * self._whole[places[k]].conj()
        rest = response - echoes.sum(axis=0)
        return [
            Bearing(
                sine,
                self._misfit((rest + echo).reshape(matrix.shape), sine),
                max(energy(echo) / energy(response), 1e-12),
            )
            for sine, echo in zip(_SINES[places].tolist(), echoes, strict=True)
        ]

    def _misfit(self, matrix: Complex, sine: float) -> float:
        """How far the target falls short of the best echo that has only one leg on its bearing.

        A ghost by way of one wall leaves and returns in different directions. Beside a direct echo
        it is the weaker, and costs that nothing.
        """
        at_rx, at_tx = steering(self.gains, _SINES[::4])
        at_tx = at_tx @ self._mixing
        at_tx /= np.linalg.norm(at_tx, axis=1, keepdims=True) + 1e-30
        near = _apart(np.array([sine]))[0, ::4] <= _PARALLAX
        arriving = np.abs(at_rx[near].conj() @ matrix @ at_tx.conj().T)
        leaving = np.abs(at_rx.conj() @ (matrix @ at_tx[near].conj().T))
        best = max(arriving.max(), leaving.max()) + 1e-300
        return float(1 - (arriving[:, near].max() / best) ** 2)


def _apart(sines: Real) -> Real:
    """The distance from each of these to each of the grid's, which wraps around at end-fire."""
    return np.abs((sines[:, None] - _SINES + 1) % 2 - 1)
