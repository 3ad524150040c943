"""Numbers written as text, with or without a unit. A key's suffix says which units it takes."""

import math
import re
import unicodedata
from decimal import Decimal

from hil._errors import BadInput

_SECONDS = {"s": "1", "sec": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9"}
_SECONDS |= {"min": "60", "h": "3600"}
_HERTZ = {"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9", "mHz": "1e-3"}
_HERTZ |= {"k": "1e3", "M": "1e6", "G": "1e9"}
_SAMPLES = {"S/s": "1", "kS/s": "1e3", "MS/s": "1e6", "sps": "1", "ksps": "1e3", "Msps": "1e6"}
_DEGREES = {"deg": "1", "degree": "1", "degrees": "1", "°": "1", "rad": repr(180 / math.pi)}

_UNITS = {
    "rate_hz": _HERTZ | _SAMPLES,
    "_hz": _HERTZ,
    "_db": {"dB": "1"},
    "_dbc": {"dBc": "1", "dB": "1"},
    "_dbfs": {"dBFS": "1", "dB": "1"},
    "_deg_s": {f"{unit}/s": factor for unit, factor in _DEGREES.items()},
    "_deg": _DEGREES,
    "_ns": {unit: str(Decimal(factor) * 10**9) for unit, factor in _SECONDS.items()},
    "_m_s": {"m/s": "1", "cm/s": "0.01", "km/h": repr(1 / 3.6)},
    "_ppm_s": {"ppm/s": "1", "ppb/s": "1e-3"},
    "_per_s": {"/s": "1", "Hz": "1"},
    "_s": _SECONDS,
    "seconds": _SECONDS,
    "_m": {"m": "1", "cm": "0.01", "mm": "1e-3", "ft": "0.3048", "in": "0.0254"},
    "_mb": {"MB": "1", "kB": "1e-3", "GB": "1e3"},
    "_ppm": {"ppm": "1", "ppb": "1e-3"},
    "symbols": {"symbols": "1", "symbol": "1"},
    "_samples": {"samples": "1", "sample": "1"},
    "sampling": {"%": "0.01"},
    "_duty": {"%": "0.01"},
}
"""For each ending of a key, the first that fits: what one of each unit is in the key's own."""

_NUMBER = re.compile(r"([+-]?(?:\d[\d_]*(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(\D*)")
_FRACTION = re.compile(r"([+-]?\d{1,18}) ?/ ?([1-9]\d{0,17})")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def readings(text: str, name: str) -> list[Decimal]:
    """What `text` can mean for the key `name`: one value, or two where case would tell, as in mhz.

    >>> [float(value) for value in readings("2.4 GHz", "carrier_hz")]
    [2400000000.0]
    """
    plain = unicodedata.normalize("NFKC", text).strip()
    plain = plain.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if fraction := _FRACTION.fullmatch(plain):
        return [Decimal(fraction[1]) / Decimal(fraction[2])]
    match = _NUMBER.fullmatch(plain.replace("\N{GREEK SMALL LETTER MU}", "u"))
    if not match or len(plain) > 100:
        raise BadInput(f"expected a number, got {text[:60]!r}")
    digits, unit = match[1].replace("_", ""), match[2].replace(" ", "")
    if _THOUSANDS.fullmatch(digits):
        either = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise BadInput(f"{text!r} is ambiguous: write {either}")
    number = Decimal(digits.replace(",", "."))
    if not unit:
        return [number]
    units = next((table for ending, table in _UNITS.items() if name.endswith(ending)), {})
    if unit in units:
        return [number * Decimal(units[unit])]
    factors = [factor for known, factor in units.items() if known.lower() == unit.lower()]
    if not factors:
        takes = f"the units are {', '.join(units)}" if units else "this key is a plain number"
        raise BadInput(f"{text[:60]!r} has a unit that does not fit: {takes}")
    return [number * Decimal(factor) for factor in factors]
