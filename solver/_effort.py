"""Bounds on memory, time and magnitude, so that every call answers or is refused.

Work is estimated from sizes, in operations that take about a nanosecond each. No clock is read, so
a call has the same result on every machine.
"""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

MOST_ENTRIES = 2**26
"""In one array: 1 GiB of complex numbers."""

MOST_WORK = 1.2e10

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def check_entries(what: str, entries: int, most: int = MOST_ENTRIES) -> None:
    """Refuse an array that is too large. `what` names it."""
    if entries > most:
        count = f"{entries:,}" if entries < 10**18 else "more than 1e18"
        raise ValueError(f"{what} would have {count} entries, and the limit is {most:,}")


def check_work(what: str, work: float, remedy: str, most: float = MOST_WORK) -> None:
    """Refuse a task that is too long. `what` names it."""
    if work > most:
        raise ValueError(
            f"{what} would take about {work:.1e} operations, and the limit is {most:.1e}; {remedy}"
        )


class WorkBudget:
    """The work that is left to a search whose length depends on the data."""

    def __init__(self) -> None:
        self.left = MOST_WORK
        self.ran_out = False

    def spend(self, work: float) -> bool:
        """Take `work` if that much is left."""
        if work > self.left:
            self.ran_out = True
            return False
        self.left -= work
        return True


class _Alarm:
    """Takes NumPy's reports of floating-point faults."""

    def write(self, report: str) -> None:
        # Apple's BLAS reports faults in products that have none.
        if not (sys.platform == "darwin" and "matmul" in report):
            raise FloatingPointError(report.removeprefix("Warning:").strip())


def within_range(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Refuse a call at its first overflow, since a search that is fed NaN may never end."""

    @wraps(function)
    def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            with np.errstate(all="log", under="ignore", call=_Alarm()):
                return function(*args, **kwargs)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            raise ValueError(
                "the magnitudes of the arguments are too large, too small or too far apart for "
                f"double precision ({error}); choose units that bring them nearer to 1"
            ) from error

    return guarded
