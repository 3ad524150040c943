"""Keys that a simulated room leaves without effect, and materials outside their range."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec

from hil._scenario.load import load, presets
from hil._scenario.schema import Scenario, Target

_DRAWN = (
    r"channels\.(h_var|g[12]_var|coherence_time_s|delay_spread_ns|subcarriers)"
    r"|impairments\.(leakage_db|clutter_db|path_delay_ns)"
)
_UNITS = r"radar\.(power|path_loss_db|snr_db|noise_var)|comm\.noise_var"
_LOWEST_HZ = {"wood": 1e6, "glass": 1e8}
"""Where the constants of ITU-R P.2040 begin. For the other materials that is 1 GHz."""


def room_warnings(scenario: Scenario) -> list[str]:
    return [] if scenario.radio.real else _unused_keys(scenario) + _materials(scenario)


def _materials(scenario: Scenario) -> list[str]:
    room, carrier_hz = scenario.room, scenario.radio.carrier_hz
    return [
        f"room.{key}: ITU-R P.2040 gives the constants of {material} from {lowest_hz / 1e9:g} GHz "
        f"up. At {carrier_hz / 1e9:g} GHz they are extrapolated, so its reflections may be off."
        for key, material in (("walls", room.walls), ("floor", room.floor))
        if room.from_measures and carrier_hz < (lowest_hz := _LOWEST_HZ.get(material, 1e9))
    ]


def _unused_keys(scenario: Scenario) -> list[str]:
    """A warning for each reason that a key has no effect.

    A scenario that was saved lists every key. So one counts as set where it differs from the
    preset that is most like the scenario.
    """
    values = _flat(scenario)
    changed = min((_changed(values, preset) for preset in _presets()), key=len)
    warnings = []
    for pattern, reason in _rules(scenario):
        if keys := [key for key in changed if re.fullmatch(pattern, key)]:
            changed = [key for key in changed if key not in keys]
            have = "have" if keys[1:] else "has"
            warnings.append(f"{', '.join(keys)} {have} no effect: {reason}.")
    return warnings


def _rules(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Which keys have no effect, as a pattern, and why."""
    room = scenario.room
    if not room.in_use:
        yield r"room\..*|targets\.\d+\.rcs_m2", "there is no room without room.size_m or room.file"
        return
    yield _DRAWN, "a room has its own channels, leakage, clutter and delays"
    yield (
        _UNITS,
        "in a room, that only sets the units. radio.radar_snr_db and radio.comm_snr_db set levels",
    )
    if room.file is not None:
        yield (
            r"room\.(?!file|start_s).*|targets\..*|channels\.file",
            "room.file holds the whole room, with its people",
        )
        return
    yield r"targets\.\d+\.reflection", "in a room, rcs_m2 sets a target's strength"
    for index, target in enumerate(scenario.targets):
        if target.path_m:
            standing = "|speed_m_s" * (len(set(target.path_m)) == 1)
            yield rf"targets\.{index}\.(angle_deg|speed_deg_s{standing})", "a person follows path_m"


@cache
def _presets() -> list[dict[str, Any]]:
    return [_flat(load(name)) for name in presets()]


def _changed(values: dict[str, Any], preset: dict[str, Any]) -> list[str]:
    """A target's key at its default was not set, whatever the preset's target has."""
    unset = msgspec.to_builtins(Target())
    return [
        key
        for key, value in values.items()
        if value != preset.get(key)
        and not (key.startswith("targets.") and value == unset[key.rpartition(".")[2]])
    ]


def _flat(scenario: Scenario) -> dict[str, Any]:
    table = msgspec.to_builtins(scenario)
    table |= {f"targets.{index}": each for index, each in enumerate(table.pop("targets"))}
    return {
        f"{section}.{name}": value
        for section, keys in table.items()
        if isinstance(keys, dict)
        for name, value in keys.items()
    }
