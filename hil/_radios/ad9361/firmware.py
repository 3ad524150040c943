"""What each Pluto of a scenario needs, and the files that carry it."""

import os
from dataclasses import dataclass
from ipaddress import AddressValueError, IPv4Address, IPv4Interface
from pathlib import Path

import tomli_w

from firmware_configs import _pluto
from hil._errors import BadInput
from hil._formats.atomic import unwritable
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES, BoardWiring, station_of, stations

_SUBNETS = range(11, 255)
"""Of 192.168: clear of a new Pluto's, and of those that home routers use."""


@dataclass(frozen=True)
class Unit:
    name: str
    address: str
    config_txt: str
    boot_script: str


def plan(scenario: Scenario) -> list[Unit]:
    """Empty for boards other than Plutos, which need nothing."""
    radio = scenario.radio
    if radio.model == "generic":
        raise BadInput(
            "radio.model: a generic radio is simulated and has no firmware. Set radio.model, or "
            "start from a Pluto preset such as pluto-2x2"
        )
    if not radio.model.startswith("pluto"):
        return []
    boards = [board for station in stations(scenario) for board in station.boards]
    external = radio.sync == "shared" and len(boards) > 1
    return [
        Unit(
            board.name,
            str(address.ip),
            _pluto.config_txt("pluto-" + board.name.replace("_", "-"), address, external),
            _pluto.boot_script(radio.model == "pluto-2r2t", external),
        )
        for board, address in zip(boards, _addresses(boards), strict=True)
    ]


def uris_toml(scenario: Scenario, units: list[Unit]) -> str:
    """The table that points a scenario at the units."""
    by_name = {unit.name: f"ip:{unit.address}" for unit in units}
    uris = {r: [by_name[b.name] for b in station_of(scenario, r).boards] for r in RADIO_ROLES}
    table = {role: found[0] if len(found) == 1 else found for role, found in uris.items()}
    return tomli_w.dumps({"radio": {"uris": table}})


def write(folder: Path, units: list[Unit]) -> list[Path]:
    """A folder for each unit. If any of the files exists, none is written."""
    files = {
        folder / unit.name / name: text
        for unit in units
        for name, text in (("config.txt", unit.config_txt), ("boot.sh", unit.boot_script))
    }
    for path in files:
        if os.path.lexists(path):
            raise BadInput(f"{path} exists and is never overwritten; choose another --out")
    made = []
    for path, text in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path, "xb") as file:
                made.append(path)
                file.write(text.encode("ascii"))
        except OSError as error:
            for partial in made:
                partial.unlink()
            raise unwritable(path, error) from None
    return list(files)


def _addresses(boards: list[BoardWiring]) -> list[IPv4Interface]:
    """An address for each unit, on a subnet of its own, as each USB link needs."""
    given = {board.name: address for board in boards if (address := _given_address(board))}
    owners: dict[object, str] = {}
    for name, address in given.items():
        if address.ip in (address.network[0], address.network[-1]):
            raise BadInput(f"radio.uris: {address.ip} cannot be a unit's address in its subnet")
        if (other := owners.setdefault(address.network, name)) != name:
            raise BadInput(
                f"radio.uris: {other} and {name} are both in {address.network}, and each Pluto on "
                "USB needs a subnet of its own. Leave the URIs out to have addresses chosen"
            )
    spare = [IPv4Interface(f"192.168.{subnet}.1/24") for subnet in _SUBNETS]
    spare = [address for address in spare if address.network not in owners]
    if len(boards) - len(given) > len(spare):
        raise BadInput(f"radio.uris: {len(boards)} Plutos are too many to choose addresses for")
    return [given.get(board.name) or spare.pop(0) for board in boards]


def _given_address(board: BoardWiring) -> IPv4Interface | None:
    try:
        address = IPv4Address((board.uri or "").removeprefix("ip:"))
    except AddressValueError:
        return None
    return None if address.is_loopback else IPv4Interface(f"{address}/24")
