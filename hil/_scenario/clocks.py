"""Which boards share a clock, and so which `radio.sync` and carriers a rig can have."""

from firmware_configs._profiles import PROFILES
from hil._errors import BadInput
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations

MOST_APART = 100e-6
"""Of two crystals. Sounding searches no further."""


def on_one_reference(scenario: Scenario) -> list[list[str]]:
    """The names of each group of boards that must be fed from one reference."""
    groups = [[board.name for board in station.boards] for station in stations(scenario)]
    if scenario.radio.sync == "shared":
        groups = [[name for group in groups for name in group]]
    return [group for group in groups if len(group) > 1]


def can_run_free(scenario: Scenario) -> bool:
    """Whether each node has one radio to itself, so that "free" may be advised."""
    return all(len(each.roles) == len(each.boards) == 1 for each in stations(scenario))


def shared_needs_trigger(scenario: Scenario) -> bool:
    """Whether "shared" would span several boards of a kind that really exists."""
    boards = sum(len(station.boards) for station in stations(scenario))
    return boards > 1 and scenario.radio.model != "generic"


def without_trigger(scenario: Scenario) -> str:
    """All that a "shared" rig must change to need no trigger."""
    steps = ['set radio.sync = "tracked"']
    if scenario.comm.rate_ratio != 1:
        steps.append("set comm.rate_ratio = 1")
    if any(len(station.roles) > 1 for station in stations(scenario)):
        steps.append("give each node radios of its own")
    return " and ".join(steps)


def check_room_to_retune(scenario: Scenario) -> None:
    """Refuse to start where the link's LOs might have to leave their range to meet the radar's."""
    radio, profile = scenario.radio, PROFILES[scenario.radio.model]
    if profile.trims or radio.sync == "shared" or radio.backend == "model":
        return
    low, high = profile.carrier_hz
    low, high = round(low * (1 + MOST_APART)), round(high * (1 - MOST_APART))
    if not low <= radio.carrier_hz <= high:
        raise BadInput(
            f"radio.carrier_hz: at {radio.carrier_hz / 1e6:.7g} MHz the link's radios may reach "
            f"the radar's carrier only by a trim of xo_correction, which is fixed on {radio.model} "
            f"boards. Keep it from {low / 1e6:.7g}e6 to {high / 1e6:.7g}e6"
        )
