"""One value as it was typed, turned into the type that its key has, or refused with the reason."""

import cmath
import contextlib
import difflib
import numbers
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from msgspec import inspect

from hil._errors import BadInput
from hil._scenario.keys import PATH_KEYS, Key
from hil._scenario.quantities import readings

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}
_NUMERALS = {"i": "1", "ii": "2"}
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff]")
_ROUNDING = 5e-7
"""Four steps of single precision."""
_Bounded = inspect.IntType | inspect.FloatType


def coerce(value: Any, key: Key) -> object:
    """The value in the key's type. The word "none" unsets a key that may be unset."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    unset = value is None or (isinstance(value, str) and value.strip().lower() in ("none", ""))
    if unset and key.optional:
        return None
    if unset and any(isinstance(kind, inspect.VarTupleType) for kind in key.kinds):
        return ()
    is_list = isinstance(value, list | tuple)
    first, *others = [kind for kind in key.kinds if _is_list(kind) == is_list] or key.kinds[:1]
    for kind in others:
        with contextlib.suppress(BadInput):
            return _coerce(value, kind, key.name)
    try:
        return _coerce(value, first, key.name)
    except BadInput as error:
        raise BadInput(". It may also be ".join([str(error), *map(describe, others)])) from None


def describe(kind: inspect.Type) -> str:
    """The values that a type allows, in words."""
    if isinstance(kind, _Bounded):
        noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
        if kind.ge is not None and kind.le is not None:
            return f"{noun} from {_bound(kind.ge)} to {_bound(kind.le)}"
        limits = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
        words = [f"{word} {_bound(limit)}" for word, limit in limits.items() if limit is not None]
        return f"{noun} {' and '.join(words)}".strip()
    if isinstance(kind, inspect.LiteralType):
        return "one of " * (len(kind.values) > 1) + ", ".join(map(str, kind.values))
    if isinstance(kind, inspect.TupleType):
        return f"a list of {len(kind.item_types)} numbers"
    if isinstance(kind, inspect.VarTupleType):
        return f"a list, each {describe(kind.item_type)}"
    return "true or false" if isinstance(kind, inspect.BoolType) else "text"


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, int) and abs(value) > 10**40:
        return "a number of more than 40 digits"
    text = repr(value) if isinstance(value, str) else str(value)
    text = text.lower() if isinstance(value, bool) else text
    return text if len(text) <= 60 else text[:57] + "..."


def _bound(limit: float) -> str:
    return str(limit) if isinstance(limit, int) else f"{limit:g}"


def _is_list(kind: inspect.Type) -> bool:
    return isinstance(kind, inspect.TupleType | inspect.VarTupleType)


def _refusal(value: object, kind: inspect.Type, advice: str = "") -> BadInput:
    return BadInput(f"expected {describe(kind)}, got {shown(value)}{advice}")


def _coerce(value: object, kind: inspect.Type, name: str) -> object:
    if isinstance(kind, _Bounded):
        return _number(value, kind, name)
    if isinstance(kind, inspect.LiteralType):
        return _choice(value, kind)
    if isinstance(kind, inspect.VarTupleType):
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_coerce(item, kind.item_type, name) for item in items)
    if isinstance(kind, inspect.TupleType):
        return _fixed_list(value, kind, name)
    if isinstance(kind, inspect.BoolType):
        word = shown(value).strip("' ").lower()
        if word in _TRUTHS:
            return _TRUTHS[word]
    elif isinstance(value, os.PathLike):
        return _coerce(os.fsdecode(value), kind, name)
    elif isinstance(value, str):
        if not _UNPRINTABLE.search(value.strip()):
            return value.strip()
        raise _refusal(value, kind, ", which has a control character or is not valid UTF-8")
    raise _refusal(value, kind)


def _number(value: object, kind: _Bounded, name: str) -> int | float:
    candidates: Sequence[Any]
    if isinstance(value, str):
        candidates = readings(value, name)
    elif isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        candidates = [value]
    else:
        raise _refusal(value, kind)
    for number in candidates:
        if number != number or abs(number) > 1e300:
            continue
        typed = _repaired(number, kind)
        if typed is not None and _within(typed, kind):
            return typed
    bare = name.endswith("_hz") and not isinstance(value, str) and (kind.ge or 0) > 0
    raise _refusal(value, kind, '; the unit is Hz, or write one as in "30 MHz"' if bare else "")


def _repaired(number: Any, kind: _Bounded) -> int | float | None:
    """A float that rounding, also in single precision, has put past a limit or a whole number."""
    rounded = isinstance(number, float)
    if isinstance(kind, inspect.IntType):
        whole: int = round(number)
        slack = min(_ROUNDING * max(abs(whole), 1), 1e-3) if rounded else 0
        return whole if abs(number - whole) <= slack else None
    if rounded and not _within(number, kind):
        for limit in (kind.ge, kind.le):
            if limit is not None and abs(number - limit) <= _ROUNDING * (abs(limit) or 1):
                return float(limit)
    return float(number)


def _within(number: float, kind: _Bounded) -> bool:
    return not (
        (kind.ge is not None and number < kind.ge)
        or (kind.gt is not None and number <= kind.gt)
        or (kind.le is not None and number > kind.le)
        or (kind.lt is not None and number >= kind.lt)
    )


def _choice(value: object, kind: inspect.LiteralType) -> object:
    choices = {str(choice).replace("_", "-"): choice for choice in kind.values}
    word = value.strip() if isinstance(value, str) else shown(value)
    word = unicodedata.normalize("NFKC", word).lower().replace("_", "-").removesuffix(".0")
    word = _NUMERALS.get(word, word)
    if word in choices:
        return choices[word]
    near = difflib.get_close_matches(word[:60], choices, 1)
    raise _refusal(value, kind, f"; did you mean {choices[near[0]]}?" if near else "")


def _fixed_list(value: object, kind: inspect.TupleType, name: str) -> tuple[object, ...]:
    items = value
    if name == "reflection" and isinstance(value, str | float | int | complex):
        try:
            number = complex(shown(value).strip("'").replace(" ", "").replace("i", "j"))
        except ValueError:
            raise _refusal(value, kind, '; or write it as "0.2+0.1j"') from None
        if cmath.isfinite(number):
            items = [number.real, number.imag]
    if not isinstance(items, list | tuple) or len(items) != len(kind.item_types):
        raise _refusal(value, kind)
    return tuple(_coerce(*pair, name) for pair in zip(items, kind.item_types, strict=True))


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
