"""I/N, the link's interference over the radar's noise, against its limit."""

import math
from collections.abc import Iterable

from hil._results import MethodResult


def key(limits_db: Iterable[float]) -> str:
    """What a table's I/N and its mark mean, where the rows have these limits."""
    first, *others = set(limits_db)
    limit = "its row's limit" if others else f"the limit of {first:g} dB"
    return f"I/N is the link over the radar's noise. ! marks one above {limit}."


def at_floor(row: MethodResult) -> bool:
    """Whether the figure is only an upper bound."""
    level, floor = row.inr_db, row.inr_floor_db
    return level is not None and floor is not None and level <= floor


def over_limit(inr_db: float | None, limit_db: float) -> bool:
    return inr_db is not None and inr_db > limit_db


def noise_db(eip: float, inr_db: float | None) -> float:
    """The radar's noise in the kept samples, on the EIP's scale. NaN without an I/N."""
    return 10 * math.log10(eip) - inr_db if inr_db is not None and eip > 0 else math.nan
