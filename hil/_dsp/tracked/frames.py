"""Following comm TX's frames through what a receiver has left once the radar is taken out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil._dsp.pulse import RATE, Stream
from hil._dsp.tones import WINDOW, find_tones, without_tones
from hil._dsp.tracked.channel import FollowedChannel
from hil._dsp.tracked.layout import PILOT_SPACING, Layout
from hil._dsp.tracked.pilots import Fit, find_pilots, fit_pilots
from hil._dsp.tracked.pulses import Heard
from hil._types import Complex, Mask, Real

_CANDIDATES = 24
"""The latest frames, among which a receiver looks for the one that it hears."""
_BLIND_SYMBOLS, _MATCHED_SYMBOLS = 3600, 64
"""A search over every delay is bounded to this stretch, and any search to this much of a pilot."""


@dataclass(frozen=True)
class Announced:
    """A frame that is on its way. Unless `steered` it holds pilots only, at any delay."""

    steered: bool
    roots: Complex


@dataclass(frozen=True)
class Arrival:
    """A frame whose pilots were found. Its blocks begin at `starts` in `stream`.

    `clean` marks the blocks that outside interference spared, and `sent` holds the pilots among
    them. `late` is counted from the radar's pulses.
    """

    number: int
    steered: bool
    late: float
    fit: Fit
    sent: Complex
    stream: Stream
    starts: Real
    clean: Mask


class FrameFollower:
    """Steered frames are due `delay` symbols after the pulses. `echoes` is for `fit_pilots`.

    With `tones`, steady tones are looked for in each block, and taken out.
    """

    def __init__(
        self,
        layout: Layout,
        channel: FollowedChannel,
        delay: float,
        tones: bool,
        echoes: Stream | None = None,
    ) -> None:
        self._layout, self.channel, self._delay, self._echoes = layout, channel, delay, echoes
        self._tones = tones
        self._announced: dict[int, Announced] = {}
        self._points: Complex = np.zeros((0, 0, 0), np.complex64)
        self._hit: Mask = np.zeros(0, bool)
        self._next, self._arrived = 0, -1
        self._due = {True: (delay, 0.0), False: (0.0, 0.0)}
        self.pulses = 0
        """How many of the radar's pulses have been taken."""
        self.shift: int | None = None
        """What to add to a pulse's count for its block's number. None while that is unknown."""

    @property
    def position(self) -> float | None:
        """How far into comm TX's stream this receiver has heard, in frames."""
        return None if self.shift is None else (self.pulses + self.shift) / self._layout.pulses

    @property
    def time_s(self) -> float:
        return self.pulses * self._layout.pulse_s

    def announce(self, number: int, frame: Announced) -> None:
        self._announced[number] = frame
        for old in [k for k in self._announced if k <= number - _CANDIDATES]:
            del self._announced[old]

    def restart(self) -> None:
        """Comm TX has begun its stream anew, and dropped the frames that it had announced."""
        self._announced.clear()
        self.shift = None

    def take(self, heard: Heard) -> Iterator[Arrival]:
        """The frames that end among these pulses."""
        layout = self._layout
        self.pulses += len(heard.hit)
        residual = self._without_tones(heard) if self._tones else heard.residual
        if heard.gap or not len(self._hit):
            self._points, self._hit, self.shift = residual, heard.hit, None
        else:
            kept = layout.pulses + 2 * PILOT_SPACING
            self._points = np.concatenate([self._points[:, -kept:], residual], axis=1)
            self._hit = np.concatenate([self._hit[-kept:], heard.hit])
        stream = Stream(self._points.reshape(len(self._points), -1))
        if self.shift is None:
            self._search()
        while self.shift is not None:
            number = self._next
            first = number * layout.pulses - self.shift - (self.pulses - len(self._hit))
            if first + layout.pulses + 1 > len(self._hit):
                return
            self._next += 1
            if first >= 1 and number in self._announced:
                yield from self._arrival(stream, number, first)

    def _search(self) -> None:
        """Among steered frames at their known delay, or else among the others at any."""
        layout, count = self._layout, len(self._hit)
        for steered in (True, False):
            frames = {k: f for k, f in self._announced.items() if f.steered == steered}
            if not frames:
                continue
            span, offsets = layout.pulses, np.zeros(1)
            delays = self._delay + np.array([-0.5, 0, 0.5])
            if not steered:
                span = max(PILOT_SPACING, _BLIND_SYMBOLS // layout.period)
                offsets = np.array([0, -0.7, 0.7])
                delays = self._delay + np.arange(-layout.period, layout.period) / 2
            pulses = np.arange(max(1, count - 1 - span), count - 1)
            sent = np.vstack([layout.pilot_blocks(k, f.roots) for k, f in frames.items()])
            found = find_pilots(
                Stream(self._without_echoes(self._points).reshape(len(self._points), -1)),
                pulses * float(layout.period),
                ~self._hit[pulses],
                self.channel.at(self.time_s) @ sent[:, :, :_MATCHED_SYMBOLS],
                np.add.outer(np.array(list(frames)) * layout.pulses, layout.pilots).ravel(),
                delays,
                offsets / min(layout.symbols, _MATCHED_SYMBOLS),
            )
            if found is not None:
                place, delay, offset = found
                self.shift = place - int(self.pulses - count + pulses[0])
                self._due[steered] = delay, offset
                self._next = max(self._arrived + 1, (place - int(pulses[0])) // layout.pulses)
                return

    def _without_echoes(self, points: Complex) -> Complex:
        """A moving target may be far louder than the pilots."""
        if self._echoes is None:
            return points
        basis = np.linalg.qr(self._echoes.points.conj().T)[0].astype(np.complex64)
        calm: Complex = points - points @ basis @ basis.conj().T
        return calm

    def _without_tones(self, heard: Heard) -> Complex:
        """An echo is a comb of lines. Less a few of them, it would no longer fit the pulse."""
        shape = heard.residual.shape
        calm = self._without_echoes(heard.residual).reshape(shape[0], -1)
        used = np.repeat(~heard.hit, shape[2])
        tones = calm - without_tones(calm, used, find_tones(calm, used, RATE), WINDOW * RATE)
        return heard.residual - tones.reshape(shape)

    def _arrival(self, stream: Stream, number: int, first: int) -> Iterator[Arrival]:
        layout, frame = self._layout, self._announced[number]
        late, offset = self._due[frame.steered]
        places = first + np.arange(layout.pulses)
        clean = ~self._hit[places]
        if abs(late) > 1:
            clean &= ~self._hit[places + int(np.sign(late))]
        used = clean[layout.pilots]
        if used.sum() < 2:
            return
        starts = places * float(layout.period) + late
        sent = layout.pilot_blocks(number, frame.roots)[used]
        time_s = (
            self.time_s - (len(self._hit) - places[layout.pilots][used].mean()) * layout.pulse_s
        )
        expected = self.channel.at(time_s)
        fit = fit_pilots(stream, starts[layout.pilots][used], sent, expected, offset, self._echoes)
        if fit is None:
            self.shift = None
            return
        self._arrived = number
        self.channel.take(fit, time_s)
        if frame.steered:
            self._due[True] = late + fit.late * (1 if abs(fit.late) > 0.05 else 0.25), 0.0
        else:
            self._due[False] = late + fit.late, fit.offset
        yield Arrival(number, frame.steered, late + fit.late, fit, sent, stream, starts, clean)
