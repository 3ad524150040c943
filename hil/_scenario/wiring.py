"""Which node's antennas are which channels of which radios."""

from dataclasses import dataclass
from typing import Literal

from firmware_configs._profiles import PROFILES
from hil._errors import BadInput
from hil._scenario.schema import RadioRole, Scenario

RADIO_ROLES: tuple[RadioRole, ...] = ("radar", "comm_tx", "comm_rx")


@dataclass(frozen=True)
class BoardWiring:
    """One radio. `uri` is None where the scenario gives none."""

    name: str
    channels: int
    uri: str | None

    @property
    def label(self) -> str:
        """Its name for a person, who may have to find it on the bench."""
        return f"{self.name} ({self.uri})" if self.uri else self.name


@dataclass(frozen=True)
class Station:
    """Boards that one process drives. `tx` and `rx` count channels across them, in order."""

    roles: tuple[RadioRole, ...]
    boards: tuple[BoardWiring, ...]
    tx: dict[str, range]
    rx: dict[str, range]


def stations(scenario: Scenario) -> list[Station]:
    """Group the nodes by the boards that they share, and give each its channels."""
    together = _sharing_roles(scenario)
    groups = [(role,) for role in RADIO_ROLES if role not in together]
    return [_station(scenario, roles) for roles in ([together] if together else []) + groups]


def station_of(scenario: Scenario, role: str) -> Station:
    return next(station for station in stations(scenario) if role in station.roles)


def board_rows(scenario: Scenario, role: str, side: Literal["tx", "rx"]) -> list[slice]:
    """A node's antennas on one side, in groups that each start and stop by themselves.

    That is one group for each board that has any, unless a trigger starts them all.
    """
    station = station_of(scenario, role)
    count = len(getattr(station, side)[role])
    apart = streams(scenario)
    size = station.boards[0].channels if apart else max(count, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def streams(scenario: Scenario) -> bool:
    """Whether the scenario streams. The model backend takes no notice of `radio.sync`."""
    return scenario.radio.sync == "tracked" and scenario.radio.backend != "model"


def is_stack(scenario: Scenario, role: str) -> bool:
    """Whether a node spans boards that share a reference and no trigger."""
    return any(len(board_rows(scenario, role, side)) > 1 for side in ("tx", "rx"))


def radar_spans_chips(scenario: Scenario) -> bool:
    """Whether the radar's antennas are on several AD9361s, each with LO phases of its own."""
    channels = PROFILES[scenario.radio.model].channels
    return channels is not None and max(scenario.radar.tx, scenario.radar.rx) > min(channels, 2)


def receivers_share_a_board(scenario: Scenario) -> bool:
    """Whether they do. Their captures then take turns in a fixed order, so that a seed repeats.

    So must they beside a stack, which sends a few pulses as it begins to listen.
    """
    return "comm_rx" in station_of(scenario, "radar").roles or is_stack(scenario, "radar")


def _uris(scenario: Scenario, role: str) -> tuple[str, ...]:
    given: str | tuple[str, ...] = getattr(scenario.radio.uris, role)
    return (given,) if isinstance(given, str) else given


def _sharing_roles(scenario: Scenario) -> tuple[RadioRole, ...]:
    """The nodes that `radio.one_board` names, and those that are given the same radio."""
    every = [uri for role in RADIO_ROLES for uri in set(_uris(scenario, role))]
    roles = tuple(
        role
        for role in RADIO_ROLES
        if role in scenario.radio.one_board
        or any(every.count(uri) > 1 for uri in _uris(scenario, role))
    )
    return roles if len(roles) > 1 else ()


def _station(scenario: Scenario, roles: tuple[RadioRole, ...]) -> Station:
    tx = _in_turn(roles, {"radar": scenario.radar.tx, "comm_tx": scenario.comm.tx})
    rx = _in_turn(roles, {"radar": scenario.radar.rx, "comm_rx": scenario.comm.rx})
    needed = max(span.stop for span in [*tx.values(), *rx.values()])
    channels = PROFILES[scenario.radio.model].channels or needed
    count = -(-needed // channels)
    uris = list(dict.fromkeys(uri for role in roles for uri in _uris(scenario, role)))
    if uris and len(uris) != count:
        if len(roles) > 1 and not scenario.radio.one_board:
            raise BadInput(
                f"radio.uris.{roles[-1]}: {' and '.join(roles)} have the same URI, and one "
                f"{scenario.radio.model} radio cannot host them: give each its own"
            )
        raise BadInput(
            f"radio.uris.{roles[0]}: {' and '.join(roles)} need {needed} channel(s), which is "
            f"{count} {scenario.radio.model} radio(s), but {len(uris)} URI(s) are given"
        )
    stem = roles[0] if len(roles) == 1 else "board"
    boards = tuple(
        BoardWiring(stem if count == 1 else f"{stem}-{k + 1}", channels, uris[k] if uris else None)
        for k in range(count)
    )
    return Station(roles, boards, tx, rx)


def _in_turn(roles: tuple[RadioRole, ...], antennas: dict[str, int]) -> dict[str, range]:
    spans: dict[str, range] = {}
    start = 0
    for role in roles:
        spans[role] = range(start, start + antennas.get(role, 0))
        start = spans[role].stop
    return spans
