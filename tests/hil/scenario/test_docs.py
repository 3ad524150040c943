"""docs/scenarios.md against the schema and the presets. A failure prints the rows to put there."""

import json
import re
import tomllib
from pathlib import Path

import msgspec

from hil._scenario.keys import leaves
from hil._scenario.load import load, presets
from hil._scenario.values import describe

PAGE = Path(__file__).parents[3] / "docs/scenarios.md"


def literal(value):
    if value is None:
        return "unset"
    if isinstance(value, float):
        return f"`{value:g}`".replace("e+0", "e")
    return f"`{json.dumps(value)}`"


def row(*cells):
    return f"| {' | '.join(cells)} |"


def key_rows():
    for name, key in leaves():
        default = "required" if key.required else literal(key.default)
        allowed = " or ".join(describe(kind).removeprefix("a number from ") for kind in key.kinds)
        allowed = allowed.replace("a whole number from", "whole,").replace("e+0", "e")
        yield row(f"`{name}`", default, allowed, key.description)


def preset_rows():
    """Each key that some preset moves from its default."""
    tables = [msgspec.to_builtins(load(preset)) for preset in presets_in_order()]
    for name, _ in leaves():
        values = tables
        for part in name.split("."):
            values = [value[0 if part == "N" else part] for value in values]
        if any(value != values[0] for value in values):
            yield row(f"`{name}`", *map(literal, values))


def presets_in_order():
    return sorted(presets(), key=lambda name: (name == "fmcomms5", name))


def rows_under(heading):
    section = PAGE.read_text(encoding="utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")
    return [line for line in section[0].splitlines() if re.match(r"\| `[a-z0-9_.N]+` \|", line)]


def assert_rows(heading, expected):
    expected, found = list(expected), rows_under(heading)
    changes = [f"add:    {line}" for line in expected if line not in found]
    changes += [f"remove: {line}" for line in found if line not in expected]
    assert not changes, "\n".join([f"Under {heading} in {PAGE.name}:", *changes])


def test_the_page_gives_every_key_with_its_default_range_and_meaning():
    assert_rows("Keys", key_rows())


def test_the_page_gives_what_each_preset_sets():
    assert row("Key", *(f"`{name}`" for name in presets_in_order())) in PAGE.read_text("utf-8")
    assert_rows("What the presets set", preset_rows())


def test_the_examples_on_the_page_load():
    examples = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        assert load(tomllib.loads(example)) != load()
