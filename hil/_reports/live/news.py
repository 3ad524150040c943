"""What a run tells its live window: MessagePack, each piece of news after its length."""

from collections.abc import Iterator
from typing import IO

import msgspec
import numpy as np

from hil._reports.drawing.setting import Setting
from hil._results import Cycle, Moment, Outcome, Track

READY = "ready"
"""The window's one line of answer, if it has opened. Any other says why it has not."""
_LENGTH_BYTES = 4


class CycleView(msgspec.Struct):
    """A cycle as the window draws it. `powers` holds the angle spectra, on `grid_deg`."""

    cycle: Cycle
    grid_deg: list[float]
    powers: dict[str, list[float]]
    true_angles_deg: list[float]


class News(msgspec.Struct):
    """One message to the window, with whatever is new."""

    setting: Setting | None = None
    frame: CycleView | None = None
    moment: Moment | None = None
    walks: list[Track] = []


def frame_of(cycle: Cycle, outcome: Outcome) -> CycleView:
    details = outcome.details
    return CycleView(
        cycle,
        next(iter(details.values())).angle_grid_deg.tolist(),
        {method: detail.angle_power.tolist() for method, detail in details.items()},
        outcome.true_angles_deg or [],
    )


def encode(news: News) -> bytes:
    body = msgspec.msgpack.encode(news, enc_hook=np.generic.item)
    return len(body).to_bytes(_LENGTH_BYTES) + body


def read_news(stream: IO[bytes]) -> Iterator[News]:
    """Every whole piece, until the stream ends."""
    while size := int.from_bytes(stream.read(_LENGTH_BYTES)):
        body = stream.read(size)
        if len(body) < size:
            return
        yield msgspec.msgpack.decode(body, type=News)
