"""All the user's functions in one job, and code.json, which records them in a run's folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
from msgspec import Struct

from hil._errors import BadInput
from hil._formats.atomic import write_bytes
from hil._formats.files import check_version, open_input
from hil._records.own.function import Code, Function, OwnFunction

FORMAT = 1
RECORD = "code.json"

Choice = str | Function
"""A name of ours, FILE.py:FUNCTION, MODULE:FUNCTION, or a function."""


class Record(Struct, kw_only=True):
    format: int = FORMAT
    methods: list[Code] = []
    fusion: Code | None = None


@dataclass(frozen=True)
class OwnCode:
    designs: dict[str, OwnFunction] = field(default_factory=dict)
    fusion: OwnFunction | None = None

    def __bool__(self) -> bool:
        return bool(self.designs or self.fusion)

    def functions(self) -> list[OwnFunction]:
        return [*self.designs.values(), *filter(None, [self.fusion])]

    def part(self, from_python: bool) -> "OwnCode":
        """The functions that were passed from Python, or else those that were named."""
        return OwnCode(
            {name: f for name, f in self.designs.items() if f.from_python == from_python},
            self.fusion if self.fusion and self.fusion.from_python == from_python else None,
        )

    def load(self) -> None:
        """Import them here, so that a fault shows before anything has started."""
        for design in self.designs.values():
            design.check("problem", "rng")
        if self.fusion:
            self.fusion.check("samples", "mask", "noise_cov", "waveforms")

    def record(self) -> Record:
        methods = [design.code for design in self.designs.values()]
        return Record(methods=methods, fusion=self.fusion.code if self.fusion else None)


def is_own(choice: object) -> bool:
    return callable(choice) or ":" in str(choice) or str(choice).lower().endswith(".py")


def gather(
    methods: Iterable[Choice], fusion: Choice | None, ours: Iterable[str]
) -> tuple[list[str], OwnCode]:
    """The methods' names, and the functions among them. Nothing is imported."""
    names: list[str] = []
    designs: dict[str, OwnFunction] = {}
    reserved = {plain(name): name for name in ours}
    for choice in methods:
        if not is_own(choice):
            names.append(str(choice))
            continue
        design = _function(choice)
        if clash := reserved.get(plain(design.name)):
            raise BadInput(f"{design.name} would pass for our method {clash}: rename the function")
        for other in designs.values():
            if plain(other.name) == plain(design.name) and not _same(other, design):
                hint = ", or set its __name__" * design.from_python
                raise BadInput(f"two designs are called {design.name}: rename one{hint}")
        names.append(design.name)
        designs[design.name] = design
    if fusion is not None and not is_own(fusion):
        raise BadInput(
            f"fusion {fusion!r}: expected FILE.py:FUNCTION or MODULE:FUNCTION. The key "
            "fusion.method chooses among our own"
        )
    return names, OwnCode(designs, None if fusion is None else _function(fusion))


def plain(name: str) -> str:
    """Names that are equal in this form would share a file, or a variable of `hil solve`."""
    return name.strip().lower().replace("_", "-")


def _same(one: OwnFunction, other: OwnFunction) -> bool:
    return (one.name, one.code.sha256) == (other.name, other.code.sha256)


def _function(choice: Choice) -> OwnFunction:
    return OwnFunction.given(choice) if callable(choice) else OwnFunction.named(str(choice))


def write_record(folder: Path, record: Record) -> None:
    """A run with no code of the user's has no such file."""
    if record != Record():
        write_bytes(folder / RECORD, msgspec.json.format(msgspec.json.encode(record)) + b"\n")


class _Version(Struct):
    format: int


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not os.path.lexists(path):
        return Record()
    with open_input(path, 2**20, "a record of code") as file:
        content = file.read()
    try:
        check_version(path, msgspec.json.decode(content, type=_Version).format, FORMAT)
        return msgspec.json.decode(content, type=Record)
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise BadInput(f"{path}: the file is damaged ({error})") from None
