"""From comm RX's samples to whole frames of symbols, on one board or on several.

Boards with no trigger each hear a frame at another place in their streams, and with another phase.
The pilots number the frames and give that place and phase, so each board is followed by itself,
and their symbols are joined frame by frame.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil._dsp.pulse import unwrapped
from hil._modes.tracked.dsp.canceller import RadarCanceller
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.dsp.frame_sync import Arrival, ExpectedFrame, FrameFollower
from hil._modes.tracked.layout import Layout
from hil._modes.tracked.tuning import HISTORY_FRAMES
from hil._types import Complex, Mask


@dataclass(frozen=True)
class ReceivedFrame:
    """A frame's (blocks, rx, L) `symbols`, less the radar and the phase that the pilots show.

    Block b met `channel + change[b]`, which took `terms` complex numbers to fit. `turned` is the
    phase that was taken out of it. The `pilots` that were sent left a `residual`, under a `radar`
    of (rx, period * RATE) points. Only `clean` blocks count.
    """

    number: int
    timing: float
    symbols: Complex
    clean: Mask
    channel: Complex
    change: Complex
    terms: float
    turned: Complex
    pilots: Complex
    residual: Complex
    radar: Complex

    @classmethod
    def of(cls, arrival: Arrival, radar: Complex, layout: Layout) -> "ReceivedFrame":
        fit, starts, times = arrival.fit, arrival.starts, np.arange(layout.symbols)
        used, cfo = arrival.clean[layout.pilots], 2 * np.pi * fit.offset
        known = starts[layout.pilots][used]
        phases = np.interp(starts, known, unwrapped(fit.phases - cfo * known)) + cfo * starts
        turned = np.exp(1j * phases)
        rotation = np.outer(turned.conj(), np.exp(-1j * cfo * (times - times.mean())))
        symbols = arrival.stream.symbols(starts + fit.timing, layout.symbols) * rotation

        def of_all_pilots(some: Complex) -> Complex:
            every = np.zeros((len(used), some.shape[1], layout.symbols), complex)
            every[used] = some[..., : layout.symbols]
            return every

        return cls(
            arrival.number,
            arrival.timing,
            symbols.swapaxes(0, 1),
            arrival.clean,
            fit.channel,
            fit.change(starts),
            fit.terms,
            turned,
            of_all_pilots(arrival.sent),
            of_all_pilots(fit.residual),
            radar,
        )


def _joined(parts: Sequence[ReceivedFrame]) -> ReceivedFrame:
    """The boards' rows together. The radar's are turned as the link's were, against the first."""
    first = parts[0]
    if len(parts) == 1:
        return first
    turns = [np.exp(-1j * np.angle(np.vdot(first.turned, part.turned))) for part in parts]
    pairs = list(zip(parts, turns, strict=True))
    return replace(
        first,
        symbols=np.hstack([part.symbols for part in parts]),
        clean=np.all([part.clean for part in parts], axis=0),
        channel=np.vstack([part.channel for part in parts]),
        change=np.hstack([part.change for part in parts]),
        terms=sum(part.terms for part in parts),
        residual=np.hstack([part.residual * turn for part, turn in pairs]),
        radar=np.vstack([part.radar * turn for part, turn in pairs]),
    )


@dataclass(frozen=True)
class BoardChain:
    """What follows the antennas of one board, which are these `rows` of the node's."""

    rows: slice
    canceller: RadarCanceller
    follower: FrameFollower


class BoardCombiner:
    """Comm RX's boards as one receiver. A frame that one of them has lost is lost."""

    def __init__(self, layout: Layout, boards: Sequence[BoardChain]) -> None:
        self._layout, self._boards = layout, boards
        self._parts: defaultdict[int, dict[int, ReceivedFrame]] = defaultdict(dict)

    @property
    def position(self) -> float | None:
        """How far into comm TX's stream every board has heard, in frames."""
        known = [at for board in self._boards if (at := board.follower.position) is not None]
        return min(known) if len(known) == len(self._boards) else None

    def announce(self, number: int, frame: ExpectedFrame) -> None:
        for board in self._boards:
            board.follower.announce(number, frame)
        self._parts.pop(number - HISTORY_FRAMES, None)

    def restart(self) -> None:
        for board in self._boards:
            board.follower.restart()

    def take(self, samples: Complex) -> Iterator[ReceivedFrame]:
        """The frames that this block of each board completes."""
        for k, board in enumerate(self._boards):
            if heard := board.canceller.take(samples[board.rows]):
                board.follower.anchored = board.canceller.anchored
                for arrival in board.follower.take(heard):
                    part = ReceivedFrame.of(arrival, board.canceller.template, self._layout)
                    self._parts[arrival.number][k] = part
        for number in sorted(
            k for k, some in self._parts.items() if len(some) == len(self._boards)
        ):
            frame = _joined([part for _, part in sorted(self._parts.pop(number).items())])
            if frame.clean[self._layout.pilots].any():
                yield frame

    def prediction(self, ahead_s: float) -> Prediction:
        followers = [board.follower for board in self._boards]
        each = [one.channel.prediction(one.time_s + ahead_s) for one in followers]
        figures = np.mean([(p.error_var, p.speed, p.scatter, p.spread) for p in each], axis=0)
        return Prediction(np.vstack([p.matrix for p in each]), *figures.tolist())
