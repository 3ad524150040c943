"""Pseudo-random choices that both ends make alike.

They come from NumPy's legacy generator, whose stream is frozen, so that a recording made today
still decodes in every later release.
"""

from enum import IntEnum

import numpy as np

from hil._dsp.sequences import legacy_generator


class SeedPurpose(IntEnum):
    SHIFTS = 101
    FRAME = 102
    REPAIR = 103


def generator(use: SeedPurpose, number: int, part: int = 0) -> np.random.RandomState:
    return legacy_generator([use, number % 2**32, number >> 32, part])
