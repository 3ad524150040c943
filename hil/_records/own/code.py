"""All the user's functions in one job, and code.json, which records them in a run's folder."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec
from msgspec import Struct

from hil._errors import BadInput
from hil._formats.documents import decode_document, write_document
from hil._formats.files import open_input
from hil._records.own.function import Code, Function, OwnFunction, checked_name

FORMAT = 1
RECORD = "code.json"

Choice = str | Function
"""A name of ours, FILE.py:FUNCTION, MODULE:FUNCTION, or a function."""

RESERVED = (
    "selfish",
    "noncooperative",
    "partial",
    "cooperative",
    "joint",
    "joint-swap",
    "space-time",
)
"""The names that a user's design could never take. This never grows: a later method's name is
free to users, so it does not show that a method is ours."""


class Record(Struct, kw_only=True):
    format: int = FORMAT
    methods: list[Code] = []
    fusion: Code | None = None
    waveforms: Code | None = None

    def functions(self) -> list[Code]:
        return [*self.methods, *filter(None, [self.fusion, self.waveforms])]


@dataclass(frozen=True)
class OwnCode:
    """The user's functions in one job. `aliases` are the user's labels for methods of ours."""

    designs: dict[str, OwnFunction] = field(default_factory=dict)
    fusion: OwnFunction | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    waveforms: OwnFunction | None = None

    def __bool__(self) -> bool:
        return bool(self.functions() or self.aliases)

    @property
    def names(self) -> list[str]:
        """The names of the methods that are not ours."""
        return [*self.designs, *self.aliases]

    def functions(self) -> list[OwnFunction]:
        return [*self.designs.values(), *filter(None, [self.fusion, self.waveforms])]

    def part(self, from_python: bool) -> "OwnCode":
        """The functions that were passed from Python, or else those that were named."""
        fusion, waveforms = (
            f if f and f.from_python == from_python else None for f in (self.fusion, self.waveforms)
        )
        designs = {name: f for name, f in self.designs.items() if f.from_python == from_python}
        return OwnCode(designs, fusion, waveforms=waveforms)

    def for_a_node(self) -> "OwnCode":
        """The same functions, with the designs under their `marked` names."""
        return replace(self, designs={marked(name): f for name, f in self.designs.items()})

    def load(self) -> None:
        """Import them here, so that a fault shows before anything has started."""
        for design in filter(None, [*self.designs.values(), self.waveforms]):
            design.check("problem", "rng")
        if self.fusion:
            self.fusion.check("samples", "mask", "noise_cov", "waveforms")

    def record(self) -> Record:
        methods = [design.code for design in self.designs.values()]
        for label, ours in self.aliases.items():
            methods.append(Code(label, ours, hashlib.sha256(ours.encode()).hexdigest()))
        fusion, waveforms = (f.code if f else None for f in (self.fusion, self.waveforms))
        return Record(methods=methods, fusion=fusion, waveforms=waveforms)


def marked(name: str) -> str:
    """What the solver node calls a user's design, so that it never passes for one of ours."""
    return f"your {name}"


def is_own(choice: object) -> bool:
    return callable(choice) or ":" in str(choice) or str(choice).lower().endswith(".py")


def gather(
    methods: Iterable[tuple[str | None, Choice]],
    fusion: Choice | None,
    waveforms: Choice | None = None,
) -> tuple[list[str], OwnCode]:
    """The names of these (label, method) pairs, and the functions in them. Nothing is imported."""
    names: list[str] = []
    designs: dict[str, OwnFunction] = {}
    aliases: dict[str, str] = {}
    unlabelled: set[str] = set()
    reserved = {plain(name): name for name in RESERVED}
    for label, choice in methods:
        if not is_own(choice) and label in (None, str(choice).lower()):
            names.append(str(choice))
            unlabelled.add(str(choice).lower())
            continue
        design = _function(choice, label) if is_own(choice) else None
        name = design.name if design else checked_name(label)
        if clash := reserved.get(plain(name)):
            what = "label" if label else "function"
            raise BadInput(f"{name} would pass for our method {clash}: rename the {what}")
        repeated = design and name in designs and design.same_as(designs[name])
        if not repeated and plain(name) in map(plain, [*designs, *aliases]):
            hint = ', or in Python label them, as in methods={"a": ..., "b": ...}' * (not label)
            raise BadInput(f"two designs are called {name}: rename one{hint}")
        names.append(name)
        if design:
            designs[name] = design
        else:
            aliases[name] = str(choice).lower()
    for name in (*designs, *aliases):
        # Only a label can meet a later method of ours, since each of those has a hyphen.
        if "-" in name and name.lower() in unlabelled:
            raise BadInput(f"two designs are called {name}, and one is ours: label one otherwise")
    if fusion is not None and not is_own(fusion):
        raise BadInput(
            f"fusion {fusion!r}: expected FILE.py:FUNCTION or MODULE:FUNCTION. The key "
            "fusion.method chooses among our own"
        )
    if waveforms is not None and not (callable(waveforms) or _names_code(waveforms)):
        raise BadInput(
            f"waveforms {waveforms!r:.60}: expected a function, FILE.py:FUNCTION or "
            "MODULE:FUNCTION. The key radar.waveforms reads S from a file"
        )
    completion, radar = (None if each is None else _function(each) for each in (fusion, waveforms))
    return names, OwnCode(designs, completion, aliases, radar)


def _names_code(choice: object) -> bool:
    return isinstance(choice, str | os.PathLike) and is_own(choice)


def plain(name: str) -> str:
    """A name without its case, and with - for _. The user's designs must differ in this form."""
    return name.strip().lower().replace("_", "-")


def _function(choice: Choice, label: str | None = None) -> OwnFunction:
    if callable(choice):
        return OwnFunction.given(choice, label)
    return OwnFunction.named(str(choice), label)


def write_record(folder: Path, record: Record) -> None:
    """Write code.json, unless the run has no code of the user's."""
    if record != Record():
        write_document(folder / RECORD, record)


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not os.path.lexists(path):
        return Record()
    with open_input(path, 2**20, "a record of code") as file:
        content = file.read()
    try:
        return decode_document(path, content, Record, FORMAT)
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise BadInput(f"{path}: the file is damaged ({error})") from None
