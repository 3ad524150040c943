"""I/N, the link's interference over the radar's noise, against the customary limit."""

import math

from hil._results import MethodResult

LIMIT_DB = -6.0
"""It raises the radar's noise floor by 1 dB."""
KEY = f"I/N is the link over the radar's noise. ! marks one above the limit of {LIMIT_DB:g} dB."


def at_floor(row: MethodResult) -> bool:
    """Whether the figure is only an upper bound."""
    level, floor = row.inr_db, row.inr_floor_db
    return level is not None and floor is not None and level <= floor


def over_limit(inr_db: float | None) -> bool:
    return inr_db is not None and inr_db > LIMIT_DB


def noise_db(eip: float, inr_db: float | None) -> float:
    """The radar's noise in the kept samples, on the EIP's scale. NaN without an I/N."""
    return 10 * math.log10(eip) - inr_db if inr_db is not None and eip > 0 else math.nan
