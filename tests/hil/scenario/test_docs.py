"""docs/scenarios.md against the schema and the presets. A failure prints the rows to put there."""

import json
import re
import tomllib
from pathlib import Path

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
        allowed = " or ".join(describe(kind).removeprefix("a number from ") for kind in key.kinds)
        allowed = allowed.replace("a whole number from", "whole,").replace("e+0", "e")
        yield row(f"`{name}`", literal(key.default), allowed, key.description)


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


def test_the_page_names_every_preset():
    page = PAGE.read_text(encoding="utf-8")
    assert [name for name in presets() if f"| `{name}` |" not in page] == []


def test_the_examples_on_the_page_load():
    examples = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        assert load(tomllib.loads(example)) != load()
