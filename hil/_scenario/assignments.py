"""KEY=VALUE on the command line."""

import tomllib
from collections.abc import Iterable

from hil._errors import BadInput
from hil._scenario.keys import PATH_KEYS


def parse_value(text: str) -> object:
    """A TOML value. Anything else is text, and so are the bare words of a list.

    >>> parse_value("2.4e9"), parse_value("free"), parse_value("[radar, comm_rx]")
    (2400000000.0, 'free', ['radar', 'comm_rx'])
    """
    text = text.strip()
    try:
        table = tomllib.loads(f"value = [{text}]")
        if len(table) == len(table["value"]) == 1 and not text.endswith(","):
            return table["value"][0]
    except (ValueError, RecursionError):
        pass
    inner = text[1:-1]
    if text[:1] + text[-1:] == "[]" and not set(inner) & set("[]{}"):
        return [parse_value(item) for item in inner.split(",")]
    return text


def parse_assignments(texts: Iterable[str] | None) -> dict[str, object]:
    """The overrides that `--set KEY=VALUE` options ask for, in the order in which they apply."""
    overrides: dict[str, object] = {}
    for text in texts or ():
        key, equals, raw = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise BadInput(f"--set {text!r}: expected KEY=VALUE, such as radar.sampling=0.6")
        key = key.replace("[", ".").replace("]", "")
        is_bare_path = key in PATH_KEYS and not raw.startswith(("'", '"'))
        overrides.pop(key, None)
        overrides[key] = raw if is_bare_path else parse_value(raw)
    return overrides
