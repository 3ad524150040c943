"""Pseudo-random choices that both ends make alike.

They come from NumPy's legacy generator, whose stream is frozen, and from a standard hash, so that a
recording made today still decodes in every later release.
"""

import hashlib
from enum import IntEnum

import numpy as np

from hil._link.modem.qam import Bits


class Use(IntEnum):
    SHIFTS = 101
    INTERLEAVER = 102
    REPAIR = 103


def generator(use: Use, number: int, part: int = 0) -> np.random.RandomState:
    return np.random.RandomState([use, number % 2**32, number >> 32, part])


def coins(frame: int, count: int) -> Bits:
    """The first bits of a frame's scrambling sequence."""
    digest = hashlib.shake_128(frame.to_bytes(8, "big")).digest(count // 8 + 1)
    return np.unpackbits(np.frombuffer(digest, np.uint8), count=count)
