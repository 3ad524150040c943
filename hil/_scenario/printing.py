"""A scenario as TOML: resolved for the record, or commented to start from."""

from collections.abc import Iterator
from typing import Any

import tomli_w

from hil._scenario.keys import PATH_KEYS, Key, keys_of
from hil._scenario.schema import Scenario

_EXAMPLES: dict[str, object] = {
    "channels.file": "channels.mat",
    "channels.subcarriers": (2, 15, 27),
    "channels.coherence_time_s": 120.0,
    "comm.symbol_power": 2.0,
    "design.inr_db": -10.0,
    "fusion.rank": 1,
    "radar.waveforms": "waveforms.mat",
    "radio.pace": 1.0,
    "radio.radar_snr_db": 42.0,
    "radio.comm_snr_db": 20.0,
    "room.file": "room.npz",
    "room.size_m": (8.0, 6.0, 3.0),
    "room.radar_m": (0.6, 3.0, 1.2),
    "room.comm_tx_m": (2.2, 0.6, 1.1),
    "room.comm_rx_m": (6.8, 0.9, 1.3),
    "radio.attenuation_db": 30.0,
    "network.coordinator": "tcp://HOST:PORT",
    "network.air": "tcp://HOST:PORT",
    "network.keys": "keys",
}
_COMMENT_COLUMN = 28


def derived(scenario: Scenario) -> dict[str, object]:
    """The value in use for each key that, when unset, follows from the others."""
    values: dict[str, object] = {
        "radar.sampling": scenario.sampling,
        "radar.power": scenario.radar_power,
        "radar.noise_var": scenario.radar_noise_var,
        "comm.power_budget": scenario.power_budget,
    }
    for index, reflection in enumerate(() if scenario.room.in_use else scenario.reflections):
        values[f"targets.{index}.reflection"] = [reflection.real, reflection.imag]
    return values


def to_toml(scenario: Scenario) -> str:
    """Every key. It loads back to an equal scenario; unset and derived keys are comments."""
    return "\n".join(_table(scenario, "", derived(scenario), explain=False)) + "\n"


def template(scenario: Scenario, base: str) -> str:
    """Every key with its meaning. Derived keys are comments, so that they follow later edits."""
    lines = [
        "# Edit this, then: hil run FILE. A line that you delete falls back to the base.",
        '# A key that is commented out is unset, or follows from the others. "none" unsets a key.',
        _line(f"base = {_literal(base)}", "a preset, or another scenario file"),
        *_table(scenario, "", derived(scenario), explain=True),
    ]
    return "\n".join(lines) + "\n"


def _table(section: Any, prefix: str, in_use: dict[str, object], explain: bool) -> Iterator[str]:
    keys = keys_of(section.__class__)
    for name, key in keys.items():
        value = getattr(section, name)
        if not (key.table or (key.rows and value)):
            yield _entry(key, prefix + name, value, in_use, explain)
    for name, key in keys.items():
        value, full = getattr(section, name), prefix + name
        if key.table:
            yield from _header(f"[{full}]", key.table, explain)
            yield from _table(value, f"{full}.", in_use, explain)
        for index, row in enumerate(value if key.rows else ()):
            yield from _header(f"[[{full}]]", type(row), explain)
            yield from _table(row, f"{full}.{index}.", in_use, explain)


def _header(header: str, section: type, explain: bool) -> Iterator[str]:
    yield ""
    if explain and section.__doc__:
        yield f"# {section.__doc__.splitlines()[0]}"
    yield header


def _entry(key: Key, full: str, value: object, in_use: dict[str, object], explain: bool) -> str:
    if full in PATH_KEYS and value is not None and value == key.default:
        text, note = f"# {key.name} = {_literal(value)}", "in the working folder"
    elif value is not None:
        text, note = f"{key.name} = {_literal(value)}", ""
    elif full in in_use:
        text, note = f"# {key.name} = {_literal(in_use[full])}", "derived"
    elif explain and full in _EXAMPLES:
        text, note = f"# {key.name} = {_literal(_EXAMPLES[full])}", ""
    else:
        text, note = f"# {key.name} is not set", ""
    return _line(text, key.description if explain else note)


def _line(text: str, comment: str) -> str:
    return f"{text:{_COMMENT_COLUMN}}  # {comment}" if comment else text


def _literal(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
