"""What each Pluto of a scenario needs, and the files that carry it."""

import math
import os
from dataclasses import dataclass
from ipaddress import AddressValueError, IPv4Address, IPv4Interface
from pathlib import Path

import tomli_w

from firmware_configs import _pluto
from firmware_configs._profiles import PROFILES
from hil._errors import BadInput
from hil._formats.atomic import unwritable
from hil._scenario.clocks import on_one_reference
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES, BoardWiring, station_of, stations

_SUBNETS = range(11, 255)
"""Of 192.168: clear of a new Pluto's, and of those that home routers use."""
_BUS_BYTES_S = 26e6
"""Three quarters of the 35 MB/s that bulk transfers commonly reach on one USB 2.0 bus."""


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
    external = {name for group in on_one_reference(scenario) for name in group}
    return [
        Unit(
            name,
            str(address.ip),
            _pluto.config_txt("pluto-" + name.replace("_", "-"), address, name in external),
            _pluto.boot_script(radio.model == "pluto-2r2t", name in external),
        )
        for name, address in zip((b.name for b in boards), _addresses(boards), strict=True)
    ]


def cabling(scenario: Scenario) -> list[str]:
    """What the units need besides their settings, in sentences."""
    radio, groups = scenario.radio, on_one_reference(scenario)
    notes = [
        f"Feed {', '.join(group)} from one {_pluto.REFERENCE_HZ / 1e6:g} MHz reference before "
        "step 2: without it they boot with no radio."
        for group in groups
    ]
    if groups and radio.sync == "shared":
        notes.append('radio.sync = "shared" also assumes a trigger, which nothing here sets up.')
    count = sum(len(station.boards) for station in stations(scenario))
    bytes_s = 4 * (PROFILES[radio.model].channels or 0) * radio.sample_rate_hz
    most = max(int(_BUS_BYTES_S / bytes_s), 1)
    if radio.sync == "tracked" and count > most:
        notes.append(
            f"Each unit streams {bytes_s / 1e6:g} MB/s. Put at most {most} on a USB controller, "
            f"which takes {math.ceil(count / most)} controllers."
        )
    return notes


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
