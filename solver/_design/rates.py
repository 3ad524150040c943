"""Which radar symbol meets which comm symbol when the two symbol rates differ."""

import math
from fractions import Fraction

import numpy as np

from solver import _checks
from solver._design.arrays import Index

_LARGEST_DENOMINATOR = 10**6


def exact_ratio(rate_ratio: float | Fraction) -> Fraction:
    """The fraction that a ratio stands for, so that 0.1 is 1/10 and 1 / 3 is a third."""
    value = _checks.number("rate_ratio", rate_ratio, positive=True)
    if isinstance(rate_ratio, Fraction):
        return rate_ratio
    simple = Fraction(value).limit_denominator(1000)
    if (
        float(np.float32(min(float(simple), _LARGEST_DENOMINATOR))) == value
    ):  # from single precision
        return simple
    return Fraction(value).limit_denominator(_LARGEST_DENOMINATOR) or Fraction(value)


def symbol_map(radar_symbols: int, rate_ratio: float | Fraction) -> tuple[Index, Index]:
    """Pair the symbols of the two systems.

    Both blocks start together, and a receiver that samples its symbol sees whichever symbol of
    the other system is on the air at the instant when its own begins. The comm block has
    L_C = ceil(L_R f_C / f_R) symbols.

    Args:
        radar_symbols: L_R.
        rate_ratio: f_C / f_R.

    Returns:
        `comm_of_radar`, shape (L_R,): the comm symbol that each radar sample sees.
        `radar_of_comm`, shape (L_C,): the radar symbol that disturbs each comm symbol.

    Examples:
        >>> symbol_map(4, 1.5)
        (array([0, 1, 3, 4]), array([0, 0, 1, 2, 2, 3]))
    """
    radar_symbols = _checks.count("radar_symbols", radar_symbols)
    ratio = exact_ratio(rate_ratio)
    comm, radar = ratio.as_integer_ratio()
    comm_symbols = math.ceil(radar_symbols * ratio)
    return (
        np.array([index * comm // radar for index in range(radar_symbols)], dtype=np.intp),
        np.array([index * radar // comm for index in range(comm_symbols)], dtype=np.intp),
    )
