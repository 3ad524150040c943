"""The text that Octave's `save` writes unless it is told otherwise."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._formats.budget import Budget, Tree, unread

_NUMERIC = re.compile(
    r"null_matrix|bool|(bool |u?int\d+ |sparse (bool )?|float )?(complex )?"
    r"(scalar|(diagonal )?matrix)"
)
_MAX_DEPTH = 32


def is_octave_text(head: bytes) -> bool:
    return re.search(rb"^# name: .*\n# type: ", head, re.MULTILINE) is not None


def read_octave_text(data: bytes, budget: Budget) -> Tree:
    text = data.decode(errors="replace").replace("\r\n", "\n")
    blocks = (found[1] for found in re.finditer(r"(?ms)^# name: (.*?)(?=^# name: |\Z)", text))
    return dict(_variable(block, blocks, budget, 0) for block in blocks)


def _variable(block: str, rest: Iterator[str], budget: Budget, depth: int) -> tuple[str, Any]:
    """One variable. The fields of a struct and the entries of a cell are taken from `rest`."""
    budget.claim((), 0)
    name, _, block = block.partition("\n")
    header = dict(re.findall(r"(?m)^# (\w+): (.*)$", block))
    words = re.sub(r"(?m)^#.*$", "", block).split()
    kind = header["type"].removeprefix("global ")
    axes = int(header.get("ndims", 0))
    sizes = words[:axes] or [header.get("rows", 1), header.get("columns", 1)]
    shape, words = tuple(map(int, sizes)), words[axes:]
    if kind.endswith("struct") or kind == "cell":
        if depth > _MAX_DEPTH:
            raise ValueError("a variable is nested too deeply")
        count = math.prod(shape) if kind == "cell" else int(header["length"])
        fields = dict(_variable(next(rest), rest, budget, depth + 1) for _ in range(count))
        return name, fields if kind == "scalar struct" else unread()
    if kind.endswith("string") and header.get("elements") == "1":
        return name, np.array([block.split("\n")[3]])
    if kind.endswith("range"):
        first, last, step = map(float, words[:3])
        count = max(0, math.floor((last - first) / step + 1e-9) + 1)
        budget.claim([count], 8)
        return name, first + step * np.arange(count)[None]
    if not _NUMERIC.fullmatch(kind):
        return name, unread()
    budget.claim(shape, 16 if "complex" in kind else 8)
    array = _array(kind, shape, _numbers(words, "complex" in kind), by_column=axes > 0)
    return name, array != 0 if "bool" in kind else array


def _numbers(words: list[str], paired: bool) -> NDArray[Any]:
    def number(word: str) -> complex:
        return complex(*map(float, word.replace("NA", "nan").strip("()").split(",")))

    values = np.array([number(word) for word in words], complex)
    return values if paired else values.real


def _array(
    kind: str, shape: tuple[int, ...], values: NDArray[Any], by_column: bool
) -> NDArray[Any]:
    if "sparse" not in kind and "diagonal" not in kind:
        return values.reshape(shape, order="F" if by_column else "C")
    dense = np.zeros(shape, values.dtype)
    if "diagonal" in kind:
        dense[np.diag_indices(min(shape))] = values
    else:
        rows, columns, entries = values.reshape(-1, 3).T
        dense[rows.real.astype(int) - 1, columns.real.astype(int) - 1] = entries
    return dense
