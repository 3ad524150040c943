"""What `hil doctor` reports."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    """`radio` is empty for what concerns this host."""

    radio: str
    check: str
    status: Status
    detail: str
    remedy: str = ""
