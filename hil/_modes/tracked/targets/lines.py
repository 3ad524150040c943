"""Spectral lines in series with missing or unequal samples.

A plain transform would smear each strong line over all bins wherever pulses are missing, and a
taper would cost 3 dB. So the strongest bin is fitted to the pulses that are there and taken out,
and what is left is transformed again, until it is noise. A slow polynomial stands for leakage and
clutter. Each line has a quadratic envelope, and a speed that varies takes several lines, which are
then joined. Frequencies are in cycles a pulse.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, ndimage, special

from hil._types import Complex, Index, Real

_MOST_LINES = 20
_ENVELOPE = 3
_FIRST_SLOW, _MOST_SLOW = 3, 15
"""Terms of the polynomial at zero Doppler."""
_DYNAMIC_RANGE = 1e-11
_JOINED_BINS = 4.0
_ALIKE = 0.8
_REMNANT = 1e-2
"""A line this much weaker than its neighbour is a part of it, whatever its direction."""
_NEARBY_BINS, _SIDEBAND_BINS = 24, 6
_SIDEBAND = 2e-5
"""A line this much weaker than a neighbour from the same direction is taken for its phase noise.

Further off, the limit falls by 20 dB a decade.
"""
_LEEWAY = 30.0
"""A line's terms are held to about this many times its peak's power, lest neighbours cancel."""


class LineFit:
    """Weighted least squares of (channels, n) whitened series on a growing set of atoms.

    `false_alarm` is the chance that white noise passes for a line anywhere in the band.
    """

    def __init__(
        self, series: Complex, weights: Real, slowest: float, fastest: float, false_alarm: float
    ) -> None:
        count = len(weights)
        self._series, self._weights = series, weights
        self._times = np.arange(count) - (count - 1) / 2
        self._shapes = legendre.legvander(2 * self._times / count, _MOST_SLOW).T
        spread = weights @ (self._times - weights @ self._times) ** 2
        self._bin = float(1 / np.sqrt(12 * spread))
        self._slowest = slowest
        self._size = fft.next_fast_len(2 * count)
        reach = min(int((fastest + 2 * self._bin) * self._size), self._size // 2 - 1)
        self._bins = np.arange(-reach, reach + 1)
        self._threshold = float(special.gammainccinv(len(series), false_alarm / len(self._bins)))
        self._floor = _DYNAMIC_RANGE * float(np.sum(np.abs(series) ** 2 @ weights))

        self._store = np.empty((_MOST_SLOW + _ENVELOPE * _MOST_LINES, count), complex)
        self.atoms = self._store[:0]
        self._gram = np.empty((0, 0), complex)
        self._overlaps = np.empty((0, len(series)), complex)
        self._ridges: list[float] = []
        self.slow: list[int] = []
        self._lines: list[tuple[float, list[int], Complex]] = []
        self._whitening = np.eye(len(series), dtype=complex)
        self._left: Real = np.zeros(len(self._bins))

    @property
    def blind(self) -> float:
        """The blind speed, as a frequency: the polynomial holds all that is slower."""
        return max(self._slowest, (0.36 * len(self.slow) + 0.7) * self._bin)

    def pursue(self) -> None:
        self.slow += self._add(self._shapes[:_FIRST_SLOW])
        while (peak := self._strongest()) is not None and len(self._lines) < _MOST_LINES:
            frequency, direction = peak
            known = len(self.slow)
            if abs(frequency) < self.blind and known < _MOST_SLOW:
                self.slow += self._add(self._shapes[known : known + 1])
            else:
                tone = np.exp(2j * np.pi * frequency * self._times)
                ridge = 1 / (_LEEWAY * np.vdot(direction, direction).real)
                self._lines.append(
                    (frequency, self._add(self._shapes[:_ENVELOPE] * tone, ridge), direction)
                )

    def solve(self, pulses: Complex) -> Complex:
        """Each atom's share of (n, entries) pulses: (atoms, entries)."""
        return self._solved((self.atoms.conj() * self._weights) @ pulses)

    def groups(self) -> list[list[int]]:
        """The lines of each target: neighbours that come from one direction."""
        reach = max(_JOINED_BINS * self._bin, 2 * self._slowest)
        groups: list[list[int]] = []
        for k, (frequency, _, direction) in enumerate(self._lines):
            near = [
                group
                for group in groups
                if any(abs(self._lines[j][0] - frequency) < reach for j in group)
                and _belongs(direction, self._lines[group[0]][2])
            ]
            if not near:
                if not any(self._is_sideband(k, group[0], reach) for group in groups):
                    groups.append([k])
                continue
            near[0].append(k)
            for other in near[1:]:
                if _belongs(self._lines[other[0]][2], self._lines[near[0][0]][2]):
                    near[0] += other
                    groups.remove(other)
        return groups

    def rows(self, lines: list[int]) -> Index:
        return np.concatenate([self._lines[k][1] for k in lines])

    def principal(
        self, rows: Index, terms: Complex, whitener: Complex
    ) -> tuple[float, Complex, float]:
        """What these atoms hold: its mean frequency, its rms entries, and its share in one tone."""
        atoms, weights = self.atoms[rows], self._weights
        gram, whitened = self._gram[np.ix_(rows, rows)], terms @ whitener.T
        direction = np.linalg.eigh(whitened.conj().T @ gram @ whitened)[1][:, -1]
        shape = whitened @ direction
        correction = shape @ atoms
        rotation = np.vdot(correction[:-1] * np.minimum(weights[:-1], weights[1:]), correction[1:])
        entries = shape.conj() @ gram @ terms / np.sqrt(np.vdot(shape, gram @ shape).real)
        tone = np.exp(-1j * np.angle(rotation) * self._times) * weights
        purity = abs(tone @ correction) ** 2 / (weights @ np.abs(correction) ** 2)
        return float(np.angle(rotation) / (2 * np.pi)), entries, float(purity)

    def stands_out(self, lines: list[int], whitened: Complex) -> bool:
        """Whether lines stand out from zero Doppler, and from nearby noise that is not white."""
        frequencies = [self._lines[k][0] for k in lines]
        if np.max(np.abs(frequencies)) < self.blind:
            return False
        near = np.abs(self._bins / self._size - frequencies[0]) < _NEARBY_BINS * self._bin
        level = np.median(self._left[near]) / special.gammainccinv(len(whitened), 0.5)
        return bool(np.sum(np.abs(self._whitening @ whitened) ** 2) > 0.8 * level * self._threshold)

    def _is_sideband(self, line: int, stronger: int, reach: float) -> bool:
        """Phase noise of the stronger line, or the leakage's, whose opposite bin that line took."""
        frequency, _, direction = self._lines[line]
        other_frequency, _, other = self._lines[stronger]
        carriers = [(other, frequency - other_frequency)]
        if abs(frequency + other_frequency) < reach:
            carriers.append((self._overlaps[0], frequency))
        for carrier, offset in carriers:
            ratio, likeness = _compared(direction, carrier)
            if likeness > _ALIKE and ratio * max(1, (offset / reach) ** 2) < _SIDEBAND:
                return True
        return False

    def _add(self, atoms: Complex | Real, ridge: float = 0.0) -> list[int]:
        old, new = len(self.atoms), len(self.atoms) + len(atoms)
        self._store[old:new] = atoms
        self.atoms = self._store[:new]
        weighted = self.atoms[old:].conj() * self._weights
        gram = np.pad(self._gram, (0, len(atoms)))
        gram[old:] = weighted @ self.atoms.T
        gram[:old, old:] = gram[old:, :old].conj().T
        self._gram = gram
        self._ridges += [max(ridge, 1e-12)] * len(atoms)
        self._overlaps = np.vstack([self._overlaps, weighted @ self._series.T])
        return list(range(old, new))

    def _solved(self, overlaps: Complex) -> Complex:
        return np.linalg.solve(self._gram + np.diag(self._ridges), overlaps)

    def _strongest(self) -> tuple[float, Complex] | None:
        """The highest line that is left, if noise as strong as all that is left cannot make it."""
        rest = (self._series - self._solved(self._overlaps).T @ self.atoms) * self._weights
        covariance = rest @ rest.conj().T
        covariance += (1e-9 * covariance.trace().real + 1e-6) * np.eye(len(rest))
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        spectrum = fft.fft(rest.astype(np.complex64), self._size)[:, self._bins]
        self._left = self._without_sidebands(self._whitening @ spectrum)
        power = np.sum(np.abs(spectrum) ** 2, axis=0) * (self._left > self._threshold)
        peak = int(np.argmax(power))
        if power[peak] <= self._floor:
            return None
        frequency = float(self._bins[peak] / self._size)
        for _ in range(2):
            rotated = rest * np.exp(-2j * np.pi * frequency * self._times)
            value, first, second = (rotated @ self._times**k for k in range(3))
            bend = np.vdot(value, second).real - np.vdot(first, first).real
            if bend > 0:
                step = np.vdot(value, first).imag / bend / (2 * np.pi)
                frequency += float(np.clip(step, -0.5 / self._size, 0.5 / self._size))
        return frequency, value

    def _without_sidebands(self, spectrum: Complex) -> Real:
        """The power in each bin of a whitened spectrum, less the leakage's phase noise.

        That comes from the direction of the still echo, and each bin of it is the conjugate of the
        opposite one, but for a sign.
        """
        still = self._whitening @ self._overlaps[0]
        along = still.conj() @ spectrum / (np.linalg.norm(still) + 1e-30)
        edge = min(int(self.blind * self._size), self._bins[-1])
        mirrored = (along * along[::-1]).real[self._bins >= edge]
        width = 2 * round(_SIDEBAND_BINS * self._bin * self._size) + 1
        level = 5 * np.abs(ndimage.median_filter(mirrored, width))
        level = level.clip(min=1)[(np.abs(self._bins) - edge).clip(min=0)]
        sizes = np.abs(along)
        counted = np.maximum(sizes**2 / level, (sizes - sizes[::-1]).clip(min=0) ** 2 / 2)
        power: Real = np.sum(np.abs(spectrum) ** 2, axis=0) - sizes**2 + counted
        return power


def _belongs(line: Complex, stronger: Complex) -> bool:
    ratio, likeness = _compared(line, stronger)
    return ratio < _REMNANT or likeness > _ALIKE


def _compared(line: Complex, other: Complex) -> tuple[float, float]:
    """The ratio of their powers, and the squared cosine between their directions."""
    own, others = float(np.vdot(line, line).real), float(np.vdot(other, other).real)
    return own / others, float(abs(np.vdot(line, other)) ** 2) / (own * others)
