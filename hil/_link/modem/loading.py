"""Which QAM each mode carries, and how many words a frame then holds."""

import math

import numpy as np
from msgspec import Struct

from hil._link.modem import qam
from hil._link.modem.ldpc import LOWEST_RATE
from hil._link.modem.words import FRAMING_BITS, WORD_BYTES
from hil._types import Index, Real

CODE_LOSS = 0.035
"""The information that the code needs beyond its message, for each bit sent."""
MARGIN_DB = 0.75
SPARE = 0.05
"""The best `spare` with HARQ, under Wi-Fi that ruins 7% of the blocks."""
_HIGHEST_RATE = 0.86


class Loading(Struct, frozen=True):
    bits: Index
    """(modes,) in each symbol: 0 for a mode that carries nothing, or 2, 4, ... 12."""
    rate: float
    """The share of those bits that a long frame can give to its words."""


def load_bits(snr: Real, margin_db: float = MARGIN_DB, spare: float = SPARE) -> Loading:
    """The loading for modes of these SNRs, as ratios.

    A frame decodes if the SNRs are `margin_db` lower and the share `spare` of its blocks is
    ruined. One codeword spans all modes, so only the sum of their information counts: each takes
    the QAM that adds most to it, and the code's rate follows from the sum.
    """
    if snr.ndim != 1 or not np.isfinite(snr).all():
        raise ValueError("snr must be one finite ratio for each mode")
    if not (math.isfinite(margin_db) and 0 <= spare < 1):
        raise ValueError("margin_db must be finite, and spare from 0 to under 1")
    lowered = snr * 10 ** (-margin_db / 10)
    worth = np.zeros((1 + len(qam.DEPTHS), len(snr)))
    for depth in qam.DEPTHS:
        worth[depth] = (1 - spare) * qam.information(depth, lowered) - 2 * depth * CODE_LOSS
    bits = 2 * worth.argmax(axis=0)
    rate = float(worth.max(axis=0).sum() / max(bits.sum(), 1))
    if rate < LOWEST_RATE:
        # Repeats add up SNR, which is less than adding up information.
        rate = min(rate, LOWEST_RATE * _snr_for(rate) / _snr_for(LOWEST_RATE))
    return Loading(bits.astype(np.uint8), min(rate, _HIGHEST_RATE))


def words_in(loading: Loading, blocks: int) -> int:
    """The words that a frame of `blocks` data blocks holds. It may be 0."""
    sent = bits_in(loading, blocks)
    # The information in a frame varies from draw to draw, by the root of its length.
    message = loading.rate * sent - math.sqrt(sent)
    return max(0, int((message - FRAMING_BITS) // (8 * WORD_BYTES)))


def bits_in(loading: Loading, blocks: int) -> int:
    return blocks * int(loading.bits.sum())


def _snr_for(rate: float) -> float:
    return math.pow(4, rate + CODE_LOSS) - 1
