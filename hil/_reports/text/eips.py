"""Which of a method's EIPs a report leads with, and which it shows beside that."""

import math
from dataclasses import dataclass

from hil._results import MethodResult, Result

_ROUNDING_ERROR = 1e-9
"""Of the measurement's floor. An EIP predicted below this is zero but for rounding."""


@dataclass(frozen=True)
class Eip:
    """A measured EIP, with the least that could have been measured."""

    value: float
    floor: float

    @property
    def at_floor(self) -> bool:
        """Whether the value is only an upper bound."""
        return bool(0 < self.value <= self.floor)

    def against_db(self, baseline: "Eip | None") -> float | None:
        """The ratio to a baseline in dB, or None if that is itself a bound."""
        if baseline is None or not (baseline.value > baseline.floor and self.value > 0):
            return None
        return 10 * math.log10(self.value / baseline.value)


def measured(row: MethodResult) -> Eip:
    """The EIP on the pulses that the radar selected, which may be all of them."""
    return Eip(row.eip_measured, row.eip_floor)


def leading(row: MethodResult) -> Eip:
    """The EIP over all pulses, or over the selected ones in a run that has no other figure."""
    if row.eip_all_pulses is None:
        return measured(row)
    return Eip(row.eip_all_pulses, row.eip_all_pulses_floor or 0.0)


def predicted(row: MethodResult) -> float:
    return 0.0 if row.eip_predicted <= _ROUNDING_ERROR * row.eip_floor else row.eip_predicted


def covers_all(result: Result) -> bool:
    """Whether the leading figure is over all pulses."""
    return all(row.eip_all_pulses is not None for row in result.methods.values())


def is_selection(row: MethodResult) -> bool:
    """Whether the method has a second figure, on a selection of the pulses."""
    return row.eip_all_pulses is not None and abs(row.eip_measured - row.eip_all_pulses) > 0


def has_selection(result: Result) -> bool:
    return any(map(is_selection, result.methods.values()))


def of_selfish(result: Result, selected: bool = False) -> Eip | None:
    row = result.methods.get("selfish")
    return None if row is None else (measured if selected else leading)(row)
