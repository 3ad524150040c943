"""What `hil doctor` reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """`radio` is empty for what concerns this host."""

    radio: str
    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    remedy: str = ""
