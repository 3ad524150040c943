"""All that a job reads and checks before it starts."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import solver
from hil._errors import BadInput
from hil._records import calibrations
from hil._scenario.channel_file import load_channels
from hil._scenario.schema import Scenario
from hil._types import Complex
from solver._design import FURTHER_METHODS


@dataclass(frozen=True)
class Inputs:
    """A scenario with the files that it names, read before anything is started or written."""

    scenario: Scenario
    given: dict[str, Complex]
    saved: list[calibrations.Calibration] | None

    @classmethod
    def read(cls, scenario: Scenario, calibrated: bool = True) -> "Inputs":
        radio = scenario.radio
        given = {} if radio.backend == "iio" else load_channels(scenario)
        wanted = calibrated and radio.backend != "model"
        saved = calibrations.read_all(Path(radio.calibration)) if wanted else None
        return cls(scenario, given, saved)


def offered_methods(scheme: int) -> tuple[str, ...]:
    """Ours. Those past `solver.methods` run only when they are asked for."""
    return solver.methods(scheme) + FURTHER_METHODS


def chosen_methods(scenario: Scenario, names: Sequence[str] | None) -> tuple[str, ...]:
    """The methods asked for, once each. None asks for the scheme's defaults."""
    known, defaults = offered_methods(scenario.scheme), solver.methods(scenario.scheme)
    names = [names] if isinstance(names, str) else list(() if names is None else names) or defaults
    for name in names:
        if str(name).lower() not in known:
            near = difflib.get_close_matches(str(name).lower(), known, 1)
            raise BadInput(
                f"method {name!r} is not one of scheme {scenario.scheme}'s: {', '.join(known)}"
                + (f". Did you mean {near[0]}?" if near and name != "partial" else "")
            )
    return tuple(dict.fromkeys(str(name).lower() for name in names))
