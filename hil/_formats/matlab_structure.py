"""A check of a MATLAB v5 to v7 file's structure.

SciPy trusts the sizes and type codes in a file: a wrong one can crash the interpreter or claim all
memory. So every element is visited first, and counted against the budget, without keeping any.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from hil._formats.budget import Budget

_HEADER_BYTES = 128
_MAX_DEPTH = 32
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800

_DATA_ELEMENTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _CHAR: 4, _SPARSE: 6, _FUNCTION: 3, _OPAQUE: 4}
"""For each class, the elements before any nested matrix, flags, dimensions and name included."""


def check_structure(data: bytes, budget: Budget) -> None:
    """Raise ValueError if SciPy could not safely read the file."""
    order = "<" if data[126:128] == b"IM" else ">"
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            kind, body = next(_elements(_inflate(body, order, budget), order), (0, body))
        _check_matrix(kind, body, order, budget, 0)


def _inflate(packed: memoryview, order: str, budget: Budget) -> memoryview:
    _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(packed[:4096], 8))
    budget.unpack(size)
    return memoryview(zlib.decompressobj().decompress(packed, size + 8))


def _elements(
    view: memoryview, order: str, *, padded: bool = True
) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(view):
        kind, size = struct.unpack_from(order + "II", view, position)
        start, after = position + 8, position + 8 + size + (-size % 8 if padded else 0)
        if kind >> 16:  # Four bytes or fewer share the tag's eight.
            kind, size, start, after = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if start + size > min(after, len(view)):
            raise ValueError("a variable runs past the end")
        yield kind, view[start : start + size]
        position = after


def _check_matrix(kind: int, body: memoryview, order: str, budget: Budget, depth: int) -> None:
    if kind != _MATRIX or depth > _MAX_DEPTH:
        raise ValueError("a variable is of no known type, or nested too deeply")
    if not body and depth:
        budget.claim((), 0)
        return
    elements = _elements(body, order)
    header = [_data(elements)]
    flags, _ = struct.unpack(order + "II", header[0])
    group, is_complex = flags & 0xFF, bool(flags & _COMPLEX_FLAG)
    if group not in _DATA_ELEMENTS and group not in _NUMERIC:
        raise ValueError("a variable is of no known class")
    count = _DATA_ELEMENTS.get(group, 4) + (is_complex and (group in _NUMERIC or group == _SPARSE))
    header += [_data(elements) for _ in range(count - 1)]
    shape = () if group == _OPAQUE else _integers(header[1], order)
    budget.claim(shape, 16 if is_complex else 8)

    nested = {_CELL: math.prod(shape), _FUNCTION: 1, _OPAQUE: 1}.get(group, 0)
    if group in (_STRUCT, _OBJECT):
        (name_length,) = _integers(header[-2], order)
        nested = math.prod(shape) * (len(header[-1]) // max(name_length, 1))
    for element in elements:
        _check_matrix(*element, order, budget, depth + 1)
        nested -= 1
    if nested:
        raise ValueError("a struct or cell array does not hold what its size says")


def _data(elements: Iterator[tuple[int, memoryview]]) -> memoryview:
    kind, body = next(elements, (0, memoryview(b"")))
    if kind not in _DATA_TYPES:
        raise ValueError("a part of a variable is missing, or of no known type")
    return body


def _integers(body: memoryview, order: str) -> tuple[int, ...]:
    if len(body) > 4 * _MAX_DEPTH:
        raise ValueError("a variable has too many dimensions")
    return struct.unpack(f"{order}{len(body) // 4}i", body)
