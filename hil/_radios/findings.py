"""What `hil doctor` reports."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    """The result of one of the doctor's checks. `radio` is empty for what concerns this host."""

    radio: str
    check: str
    status: Status
    detail: str
    remedy: str = ""
