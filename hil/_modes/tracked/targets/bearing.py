"""The direction of an echo, by beamforming on the part of D that the mask lets through."""

import numpy as np

from hil._nodes.messages import ArrayGains
from hil._types import Complex, Real

_SINES = np.linspace(-1, 1, 400, endpoint=False)


class Beamformer:
    """`basis` is (rx, tx, terms), and takes a response's terms to the D of least norm.

    A retune may have inverted a TX channel, so each has the sign that has fitted best so far. Where
    the phases are not `known`, they are added in power: the bearing is then off, but steady.
    """

    def __init__(self, basis: Complex, gains: ArrayGains | None, known: bool) -> None:
        rx, tx, _ = basis.shape
        self._signed, self._coherent = gains is not None and rx > 1, known or rx == 1
        gains = gains or ArrayGains(np.ones(rx, complex), np.ones(tx, complex))
        at_rx, at_tx = (
            side * np.exp(1j * np.pi * np.outer(_SINES, np.arange(len(side))))
            for side in (gains.rx, gains.tx)
        )
        self._beams = np.einsum("ur,ut,rtk->tuk", at_rx.conj(), at_tx.conj(), basis, optimize=True)
        self._norms = np.sum(np.abs(self._beams) ** 2, axis=2)
        self._whole = np.sum(np.abs(self._beams.sum(axis=0)) ** 2, axis=1)
        self._votes = np.zeros(tx)

    def bearings(self, responses: Complex) -> tuple[Real, Real]:
        """For (n, terms), strongest first: sin(theta), and the share that no plane wave fits."""
        outputs = self._beams @ responses.T
        if self._signed:
            self._votes += self._agreement(outputs[..., 0])
            outputs[self._votes < 0] *= -1
        if self._coherent:
            power = np.abs(outputs.sum(axis=0)) ** 2 / (self._whole[:, None] + 1e-30)
        else:
            power = np.sum(np.abs(outputs) ** 2 / (self._norms[..., None] + 1e-30), axis=0)
        misfits = 1 - power.max(axis=0) / np.sum(np.abs(responses) ** 2, axis=1)
        return _SINES[power.argmax(axis=0)], misfits.clip(0, 1)

    def _agreement(self, outputs: Complex) -> Real:
        """Of each TX channel with the best seen one, where they add up most with either sign."""
        products: Real = (outputs * outputs[self._norms.sum(axis=1).argmax()].conj()).real
        total = np.where(products < 0, -outputs, outputs).sum(axis=0)
        return products[:, np.abs(total).argmax()]
