"""One line of the iiod text protocol, as a typed command."""

import re
from dataclasses import dataclass

from sim_backend._iiod.refusal import Refused

MAX_LINE = 1024

_COUNT = r"([0-9]{1,10})"
_WORD = r"([!-~]+)"
_PLACE = rf"{_WORD} (?:(INPUT|OUTPUT) {_WORD} |(DEBUG|BUFFER) )?{_WORD}"


@dataclass(frozen=True)
class AttributePath:
    """Where an attribute is. `kind` is INPUT or OUTPUT with a channel, else DEBUG, BUFFER or ""."""

    device: str
    kind: str
    channel: str
    name: str


@dataclass(frozen=True)
class Command:
    """A request to iiod. `count` is bytes, samples, milliseconds or blocks, as the verb has it."""

    verb: str
    device: str = ""
    count: int = 0
    place: AttributePath | None = None
    mask: int = 0
    cyclic: bool = False


def parse(line: bytes) -> Command:
    """Raises `Refused` for all but a whole, well-formed line. A blank one has the verb ""."""
    if len(line) > MAX_LINE or not line.endswith(b"\n") or not line.isascii():
        raise Refused
    verb, _, rest = " ".join(line.decode().split()).partition(" ")
    verb = verb.upper()
    match verb:
        case "" | "PRINT" | "VERSION" | "EXIT" | "QUIT":
            _fields("", rest)
            return Command(verb)
        case "TIMEOUT":
            return Command(verb, count=int(_fields(_COUNT, rest)[0]))
        case "CLOSE" | "GETTRIG":
            return Command(verb, _fields(_WORD, rest)[0])
        case "READBUF" | "WRITEBUF":
            device, count = _fields(f"{_WORD} {_COUNT}", rest)
            return Command(verb, device, int(count))
        case "SET":
            device, count = _fields(f"{_WORD} BUFFERS_COUNT {_COUNT}", rest)
            return Command(verb, device, int(count))
        case "OPEN":
            pattern = f"{_WORD} {_COUNT} ([0-9a-fA-F]{{8}})( CYCLIC)?"
            device, count, mask, cyclic = _fields(pattern, rest)
            return Command(verb, device, int(count), mask=int(mask, 16), cyclic=bool(cyclic))
        case "READ":
            return _at(verb, *_fields(_PLACE, rest))
        case "WRITE":
            return _at(verb, *_fields(f"{_PLACE} {_COUNT}", rest))
    raise Refused


def _fields(pattern: str, text: str) -> tuple[str, ...]:
    match = re.fullmatch(pattern, text)
    if match is None:
        raise Refused
    return match.groups("")


def _at(
    verb: str, device: str, direction: str, channel: str, group: str, name: str, count: str = "0"
) -> Command:
    return Command(
        verb, device, int(count), AttributePath(device, direction or group, channel, name)
    )
