"""Messages as frames: a versioned, typed header, then the raw bytes of its arrays.

Arrays travel in small pieces. Every piece is a sign of life, so a long capture on a slow link is
not mistaken for silence, and every size is known and checked before anything is allocated.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import msgspec
import numpy as np
from msgspec import Meta, Raw, Struct
from numpy.typing import NDArray

VERSION = 4
MAX_HEADER_BYTES = 4 * 2**20
MAX_ARRAY_BYTES = 512 * 2**20
"""For all the arrays of one message together. The longest capture takes half of it."""
MAX_ARRAYS = 4096
PIECE_BYTES = 2**18

_MAGIC = b"RHIL"
_PREFIX = _MAGIC + VERSION.to_bytes(2, "big")

Array = NDArray[Any]
_Name = Annotated[str, Meta(max_length=255)]
_Dtype = Literal[
    "|b1", "|i1", "<i2", "<i4", "<i8", "|u1", "<u2", "<u4", "<u8", "<f4", "<f8", "<c8", "<c16"
]


class Malformed(ValueError):
    """A message that is refused."""


class _Message(Struct, frozen=True, tag=True, forbid_unknown_fields=True):
    pass


class Hello(_Message, frozen=True):
    """Opens a link. `ticket` tells a coordinator's own child from any other process."""

    roles: Annotated[tuple[_Name, ...], Meta(max_length=8)] = ()
    ticket: _Name = ""


class Welcome(_Message, frozen=True):
    """Accepts a link, and sets the silence after which either side gives it up."""

    timeout_s: Annotated[float, Meta(ge=0.1, le=3600)]


class Beat(_Message, frozen=True):
    """A sign of life."""


class Bye(_Message, frozen=True):
    """Ends or refuses a link."""

    reason: str


class Call(_Message, frozen=True):
    id: int
    role: _Name
    method: _Name
    arguments: Raw


class Close(_Message, frozen=True):
    """Asks for every service to be closed now, ahead of any call."""

    id: int


class Ping(_Message, frozen=True):
    """Asks for an answer now, whatever the services are doing."""

    id: int


class Return(_Message, frozen=True):
    id: int
    value: Raw = Raw(b"\xc0")


class Raise(_Message, frozen=True):
    id: int
    kind: Literal["BadInput", "Infeasible", "NodeFailure", "NodeLost"]
    text: str
    role: _Name = ""
    figures: tuple[float, float, float, float, float | None] | None = None


Message = Hello | Welcome | Beat | Bye | Call | Close | Ping | Return | Raise


class _Layout(Struct, array_like=True):
    dtype: _Dtype
    shape: Annotated[tuple[Annotated[int, Meta(ge=0)], ...], Meta(max_length=8)]


class _Header(Struct, array_like=True):
    message: Message
    arrays: Annotated[list[_Layout], Meta(max_length=MAX_ARRAYS)]


_HEADER = msgspec.msgpack.Decoder(_Header)
_WHOLE = msgspec.msgpack.Decoder(Raw)


@dataclass(frozen=True)
class Packet:
    """A message, and the arrays that its values refer to by position."""

    message: Message
    arrays: Sequence[Array] = ()


def frames(packet: Packet) -> list[bytes]:
    """The frames to send, in order. They are copies: the arrays may change afterwards."""
    layouts = [_layout(array) for array in packet.arrays]
    _check_size(layouts)
    header = _PREFIX + msgspec.msgpack.encode(_Header(packet.message, layouts))
    _check_header_size(header)
    arrays = [np.ascontiguousarray(a, b.dtype) for a, b in zip(packet.arrays, layouts, strict=True)]
    return [header, *(b"".join(piece) for piece in _pieces(arrays))]


class Reader:
    """Puts one peer's frames together again."""

    def __init__(self) -> None:
        self._packet: Packet | None = None
        self._unfilled: deque[list[memoryview]] = deque()

    def feed(self, frame: bytes) -> Packet | None:
        """Returns the packet that this frame completes, if any. Raises only `Malformed`."""
        packet, self._packet = self._packet, None
        if packet is None:
            header = _header(frame)
            packet = Packet(header.message, _allocate(header.arrays))
            self._unfilled = deque(_pieces(packet.arrays))
        else:
            piece, rest = self._unfilled.popleft(), memoryview(frame)
            if len(frame) != (size := sum(map(len, piece))):
                raise Malformed(f"an array frame has {len(frame)} bytes, not {size}")
            for part in piece:
                part[:], rest = rest[: len(part)], rest[len(part) :]
        if self._unfilled:
            self._packet = packet
            return None
        return packet


def _header(frame: bytes) -> _Header:
    _check_header_size(frame)
    if len(frame) < len(_PREFIX) or not frame.startswith(_MAGIC):
        raise Malformed("not a radcom-hil message")
    if not frame.startswith(_PREFIX):
        version = int.from_bytes(frame[len(_MAGIC) : len(_PREFIX)], "big")
        raise Malformed(
            f"message format {version} met format {VERSION}; "
            "install the same radcom-hil on every host"
        )
    body = frame[len(_PREFIX) :]
    try:
        # Skimming allocates nothing, and proves that each list is as long as it claims to be.
        _WHOLE.decode(body)
        header = _HEADER.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Malformed(f"unreadable header: {str(error)[:200]!a}") from None
    if header.arrays and not isinstance(header.message, Call | Return):
        raise Malformed("only a call or its answer may carry arrays")
    _check_size(header.arrays)
    return header


def _allocate(layouts: Sequence[_Layout]) -> list[Array]:
    try:
        return [np.empty(layout.shape, layout.dtype) for layout in layouts]
    except MemoryError:
        raise Malformed("there is no memory for its arrays") from None


def _layout(array: Array) -> _Layout:
    dtype: Any = array.dtype.newbyteorder("<").str
    if dtype not in get_args(_Dtype):
        raise Malformed(f"an array of {array.dtype} cannot be sent")
    return _Layout(dtype, array.shape)


def _check_header_size(frame: bytes) -> None:
    if len(frame) > MAX_HEADER_BYTES:
        raise Malformed(f"a header is over the limit of {MAX_HEADER_BYTES >> 20} MiB")


def _check_size(layouts: Sequence[_Layout]) -> None:
    if len(layouts) > MAX_ARRAYS:
        raise Malformed(f"a message is over the limit of {MAX_ARRAYS} arrays")
    # An axis of length 0 must not hide absurd lengths of the others.
    size = sum(math.prod(n or 1 for n in a.shape) * np.dtype(a.dtype).itemsize for a in layouts)
    if size > MAX_ARRAY_BYTES:
        raise Malformed(f"a message is over the limit of {MAX_ARRAY_BYTES >> 20} MiB of arrays")


def _pieces(arrays: Sequence[Array]) -> list[list[memoryview]]:
    """The arrays' bytes in a row, cut into frames. Each frame costs several threads a wake-up."""
    pieces: list[list[memoryview]] = []
    room = 0
    for array in arrays:
        data = array.reshape(-1).view(np.uint8).data
        while len(data):
            if not room:
                pieces.append([])
                room = PIECE_BYTES
            part, data = data[:room], data[room:]
            pieces[-1].append(part)
            room -= len(part)
    return pieces
