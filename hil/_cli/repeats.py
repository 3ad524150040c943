"""Options that say the same thing twice. The last counts, and the user is told."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from typer.core import TyperCommand

from hil._cli.options import warn
from hil._errors import printable

_SHORTHANDS = {"--backend": "radio.backend", "--seed": "seed"}


class RepeatCheckingCommand(TyperCommand):
    """A command that warns of each value on its line that a later one displaces."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        given = {option.opts[0]: values.get(option.name or "") for option in order}
        counts = Counter(
            option.opts[0]
            for option in order
            if not (option.multiple or getattr(option, "is_flag", False))
        )
        texts = [
            f"{name} takes one value, and was given {count} times. Only {given[name]} is used."
            for name, count in counts.items()
            if count > 1
        ]
        warn(map(printable, [*texts, *_displaced(given.get("--set") or (), given)]))
        return super().parse_args(ctx, args)


def _displaced(settings: Sequence[str], given: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each --set that gives way to another of its key, or to that key's option."""
    pairs = [[part.strip() for part in text.partition("=")[::2]] for text in settings]
    used = {key: (value, f"--set {key}={value}") for key, value in pairs}
    for name, key in _SHORTHANDS.items():
        if name in given:
            used[key] = given[name], f"{name} {given[name]}"
    for key, value in pairs:
        if value.strip("'\"") != used[key][0].strip("'\""):
            yield f"{used[key][1]} is used, and not --set {key}={value}."
    if "--realtime" in given and "radio.pace" in used:
        yield f"{used['radio.pace'][1]} is used, and not --realtime."
