"""The errors of a board, as the Linux numbers that travel on the wire."""

import re
from collections.abc import Collection

ENOENT, ENXIO, EBADF, ENOMEM, EACCES, EBUSY = 2, 6, 9, 12, 13, 16
ENODEV, EINVAL, EFBIG, ETIMEDOUT = 19, 22, 27, 110

_NUMBER = re.compile(r"([-+]?[0-9]{1,18}(?:\.[0-9]{0,24})?)(?: ?dB)?")


class Refused(Exception):
    def __init__(self, code: int = EINVAL) -> None:
        super().__init__(code)
        self.code = code


def number(text: str, low: float = -1e18, high: float = 1e18) -> float:
    """A decimal in a range. The kernel reads no exponents."""
    match = _NUMBER.fullmatch(text)
    if match is None or not low <= float(match[1]) <= high:
        raise Refused
    return float(match[1])


def choice(text: str, allowed: Collection[str]) -> str:
    if text not in allowed:
        raise Refused
    return text


def flag(text: str) -> bool:
    return bool(number(text, 0, 1))
