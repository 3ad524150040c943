"""A capture, with what other people's packets did to it."""

from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from firmware_configs._profiles import ADC_FULL_SCALE
from hil._dsp.outside import flagged_symbols
from hil._dsp.pulse import EDGE, INTERMEDIATE, RATE, Wideband
from hil._types import Complex, Counts, Mask, Real

_WINDOW = 32
_AS_LOUD = 0.25
"""Outside interference is as loud on the empty side as on ours. What we spill there is not."""
_STRAY = 0.02
"""Of the samples that outside packets clip, up to this share may lie at their unmarked ends."""
_LOUDER = 3.0
_BINS, _PASSBAND = 8, 0.45
"""Of a coarse spectrum: bins in a symbol rate, and the share of the sample rate that is flat."""


def is_clear(flagged: Mask, starts: Real, symbols: int) -> Mask:
    """Whether each span of `symbols` has no `flagged` symbol time in it."""
    before = np.concatenate([[0], np.cumsum(flagged)])
    first, last = (np.clip(np.rint(starts + k).astype(int), 0, len(flagged)) for k in (0, symbols))
    clear: Mask = before[last] == before[first]
    return clear


class FlaggedCapture:
    """A capture, with each symbol time `flagged` at which outside interference was there.

    `step` is the size of one ADC count, and our signals lie within `cfo` of their nominal place.
    """

    def __init__(
        self, samples: Complex, oversampling: int, step: float = 0.0, cfo: float = 0.0
    ) -> None:
        self.samples, self.oversampling, self.cfo = samples, oversampling, cfo
        self.wide = Wideband(samples, oversampling)
        self.flagged = flagged_symbols(self.wide, cfo, step**2 / 6 / oversampling)

    @property
    def share(self) -> float:
        return float(self.flagged[EDGE:-EDGE].mean())

    @cached_property
    def blanked(self) -> Complex:
        """The samples with silence where they are flagged. For searching, not for measuring."""
        if not self.flagged.any() or self.flagged.all():
            return self.samples
        clean = np.repeat(~self.flagged, self.oversampling)
        samples = self.samples[:, : len(clean)]
        blanked: Complex = (samples - samples[:, clean].mean(axis=1, keepdims=True)) * clean
        return blanked

    def searchable(self) -> Wideband:
        return Wideband(self.blanked, self.oversampling) if self.flagged.any() else self.wide

    def clear(self, starts: Real, symbols: int = 1) -> Mask:
        """Whether each span of `symbols` is clean."""
        return is_clear(self.flagged, starts, symbols)

    def own_clipping(self, counts: Counts) -> float:
        """The share of the samples that the ADC clipped with no outside packet to blame."""
        ours, empty = self._sides
        blamed = ndimage.maximum_filter1d(self.flagged & (empty > _AS_LOUD * ours), _WINDOW)
        clipped = (counts >= ADC_FULL_SCALE - 1) | (counts <= -ADC_FULL_SCALE)
        own = clipped[:, self._of_samples(~blamed)].sum()
        return float(own / counts.size) if own > _STRAY * clipped.sum() else 0.0

    def holds_a_signal(self) -> bool:
        """Whether our side of the LO is clearly the louder, between the packets."""
        ours, empty = self._sides
        return bool(ours[~self.flagged].sum() > _LOUDER * empty[~self.flagged].sum())

    def signal_to_noise(self) -> float:
        """The mean power on our side of the LO over a symbol's noise, from the spectrum alone.

        The noise is the density of the emptiest part of the passband.
        """
        size, wanted = _BINS * self.oversampling, self.samples
        count = len(self.flagged) // _BINS
        segments = wanted[:, : count * size].reshape(len(wanted), count, size)
        segments = segments.compress(self.clear(np.arange(0.0, count) * _BINS, _BINS), axis=1)
        if not segments.size:
            return 0.0
        segments = segments - segments.mean(axis=(1, 2), keepdims=True)
        density = (np.abs(fft.fft(segments * np.hanning(size).astype("f"))) ** 2).sum(axis=(0, 1))
        top = int(_PASSBAND * size)
        noise = max(float(ndimage.uniform_filter1d(density[-top:-1], 3).min()), 1e-30)
        return max(0.0, float((density[2 : top + 1] / noise - 1).sum()) / _BINS)

    def clean_counts(self, counts: Counts) -> Counts:
        return counts[:, self._of_samples(~self.flagged)]

    def _of_samples(self, symbols: Mask) -> Mask:
        rest = self.samples.shape[1] - len(symbols) * self.oversampling
        return np.pad(np.repeat(symbols, self.oversampling), (0, rest))

    @cached_property
    def _sides(self) -> tuple[Real, Real]:
        """The smoothed power in our band, and in its mirror image, on one antenna."""
        first = Wideband(self.samples[:1], self.oversampling)
        ours, empty = (
            ndimage.uniform_filter1d(
                np.abs(first.filtered(offset).points[0, ::RATE]).astype(float) ** 2, _WINDOW
            )
            for offset in (0.0, -2.1 * INTERMEDIATE)
        )
        return ours, empty
