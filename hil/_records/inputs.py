"""All that a job reads and checks before it starts."""

import difflib
import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import solver
from hil._errors import BadInput
from hil._records import calibrations
from hil._records.own.code import Choice, OwnCode, gather
from hil._records.own.function import checked_name
from hil._scenario.clocks import check_room_to_retune
from hil._scenario.room_file import load_given
from hil._scenario.schema import Scenario
from hil._scenario.values import shown
from hil._scenario.waveforms import load_waveforms
from hil._types import Complex
from solver._design import offered

MAX_METHODS = 64
LINK_OFF = "link-off"
"""The method that sends nothing. It is the testbed's, and no design of the solver."""
EVERY_METHOD = (*dict.fromkeys([*offered(2), *offered(1)]), LINK_OFF)

Choices = Mapping[str, Choice] | Iterable[Choice] | Choice | None


@dataclass(frozen=True)
class Inputs:
    """A scenario with the files that it names, and the user's code, read before anything starts."""

    scenario: Scenario
    given: dict[str, Complex]
    saved: list[calibrations.Calibration] | None
    own: OwnCode = field(default_factory=OwnCode)
    warnings: list[str] = field(default_factory=list)
    S: Complex | None = None

    @classmethod
    def read(cls, scenario: Scenario, calibrated: bool = True) -> "Inputs":
        check_room_to_retune(scenario)
        radio = scenario.radio
        warnings: list[str] = []
        given = {} if radio.real else load_given(scenario, warnings)
        if radio.real and scenario.channels.file:
            warnings.append("channels.file is not used: real radios have their own channels.")
        wanted = calibrated and radio.backend != "model"
        saved = calibrations.read_all(Path(radio.calibration)) if wanted else None
        return cls(scenario, given, saved, warnings=warnings, S=load_waveforms(scenario, warnings))


def offered_methods(scheme: int) -> tuple[str, ...]:
    """Ours. Those past `solver.methods` run only when they are asked for."""
    return (*offered(scheme), LINK_OFF)


def by_hand(scenario: Scenario) -> bool:
    """Whether the user starts the nodes."""
    return scenario.radio.backend != "model" and scenario.network.coordinator is not None


def named(
    methods: Choices, fusion: Choice | None = None, waveforms: Choice | None = None
) -> tuple[list[str], OwnCode]:
    """The names of the methods as given, and the user's functions. Nothing is imported yet."""
    if methods is None or isinstance(methods, str | os.PathLike) or callable(methods):
        methods = [] if methods is None else [methods]
    if not isinstance(methods, Iterable):
        raise BadInput(f"methods must be a list of names and functions, got {shown(methods)}")
    pairs: Iterable[tuple[str | None, Choice]] = ((None, choice) for choice in methods)
    if isinstance(methods, Mapping):
        pairs = ((checked_name(label), choice) for label, choice in methods.items())
    choices = list(itertools.islice(pairs, MAX_METHODS + 1))
    if len(choices) > MAX_METHODS:
        raise BadInput(f"methods: the limit is {MAX_METHODS} at a time")
    return gather(choices, fusion, waveforms)


def choose(
    scenario: Scenario,
    methods: Choices,
    fusion: Choice | None = None,
    waveforms: Choice | None = None,
) -> tuple[tuple[str, ...], OwnCode]:
    """The checked names, and the user's functions, with those that run in this process loaded."""
    names, own = named(methods, fusion, waveforms)
    chosen = chosen_methods(scenario, names, own)
    (own.part(from_python=True) if by_hand(scenario) else own).load()
    return chosen, own


def chosen_methods(
    scenario: Scenario,
    names: Sequence[str] | None,
    own: OwnCode | None = None,
    any_scheme: bool = False,
) -> tuple[str, ...]:
    """The methods asked for, once each. None asks for `design.methods`, or else the scheme's."""
    own, known = own or OwnCode(), EVERY_METHOD if any_scheme else offered_methods(scenario.scheme)
    defaults = scenario.design.methods or solver.methods(scenario.scheme)
    names = [names] if isinstance(names, str) else list(() if names is None else names) or defaults
    chosen = tuple(
        dict.fromkeys(name if name in own.names else str(name).lower() for name in names)
    )
    for name in (own.aliases.get(each, each) for each in chosen if each not in own.designs):
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {near[0]}?" if near else "Give your own as FILE.py:FUNCTION"
            raise BadInput(
                f"method {name!r} is not one of scheme {scenario.scheme}'s: {', '.join(known)}"
                + (f". {hint}" if name != "partial" else "")
            )
    return chosen
