"""Following comm TX's frames through what a receiver has left once the radar is taken out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp.pulse import RATE, Stream
from hil._dsp.tones import WINDOW, find_tones, without_tones
from hil._modes.tracked.dsp.channel import FollowedChannel
from hil._modes.tracked.dsp.pilots import PilotFit, find_pilots, fit_pilots
from hil._modes.tracked.dsp.pulses import PulseTrain
from hil._modes.tracked.layout import PILOT_SPACING, Layout
from hil._modes.tracked.tuning import HISTORY_FRAMES
from hil._types import Complex, Mask, Real

_CANDIDATES = 32
"""The latest frames, among which a receiver looks for the one that it hears."""
_BLIND_SYMBOLS, _MATCHED_SYMBOLS = 3600, 64
"""A search at any delay is bounded to this stretch, and any search to this much of a pilot."""
_NONCOHERENT_EVERY = 4
"""One search for white pilots in so many does without the channel."""
_COASTING = 8
_NEAR_SYMBOLS = 3
"""The pilots' energy places them this well, and only those delays are tried."""


@dataclass(frozen=True)
class ExpectedFrame:
    """A frame that is on its way. Unless `compensated` it holds pilots only, at any delay."""

    compensated: bool
    roots: Complex
    probe: float = 0.0


@dataclass(frozen=True)
class Arrival:
    """A frame whose pilots were found. Its blocks begin at `starts` in `stream`.

    `clean` marks the blocks free of outside interference, and `sent` holds the pilots among
    them. `timing` is counted from the radar's pulses. `earlier` and `slipped` are as for a
    `SyncMeasurement`.
    """

    number: int
    compensated: bool
    timing: float
    fit: PilotFit
    sent: Complex
    stream: Stream
    starts: Real
    clean: Mask
    earlier: tuple[float, ...] = ()
    slipped: bool = False


class FrameFollower:
    """Finds comm frames in a stream. Compensated ones are due `delay` symbols after the pulses.

    `echoes` is for `fit_pilots`. With `tones`, steady tones are looked for in each block, and
    taken out. Pulses that are not `anchored` to the radar's may begin at any time. Out of step,
    several boards of comm TX send no one frame, and are left to `BoardFollower`s.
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
        self._tones, self.anchored = tones, True
        self._announced: dict[int, ExpectedFrame] = {}
        self._points: Complex = np.zeros((0, 0, 0), np.complex64)
        self._flagged: Mask = np.zeros(0, bool)
        self._next, self._arrived, self._held = 0, -1, -math.inf
        self._due = {True: (delay, 0.0), False: (0.0, 0.0)}
        self._searches = 0
        self.pulses = 0
        """How many of the radar's pulses have been taken."""
        self.shift: int | None = None
        """What to add to a pulse's count for its block's number. None while that is unknown."""
        self.restart()

    @property
    def position(self) -> float | None:
        """How far into comm TX's stream this receiver has heard, in frames."""
        return None if self.shift is None else (self.pulses + self.shift) / self._layout.pulses

    @property
    def time_s(self) -> float:
        return self.pulses * self._layout.pulse_s

    def announce(self, number: int, frame: ExpectedFrame) -> None:
        if not self._follows(frame):
            return
        roots = self._layout.pilot_roots(frame.roots, frame.compensated)
        self._announced[number] = ExpectedFrame(frame.compensated, roots, frame.probe)
        for old in [k for k in self._announced if k <= number - HISTORY_FRAMES]:
            del self._announced[old]

    def restart(self) -> None:
        """Forget the announced frames, which comm TX dropped on starting its stream anew."""
        self._announced.clear()
        self.shift = None

    def take(self, heard: PulseTrain) -> Iterator[Arrival]:
        """The frames that end among these pulses."""
        layout = self._layout
        self.pulses += len(heard.flagged)
        residual = self._without_tones(heard) if self._tones else heard.residual
        if heard.gap or not len(self._flagged):
            self._points, self._flagged, self.shift = residual, heard.flagged, None
        else:
            kept = layout.pulses + 2 * PILOT_SPACING
            self._points = np.concatenate([self._points[:, -kept:], residual], axis=1)
            self._flagged = np.concatenate([self._flagged[-kept:], heard.flagged])
        stream = Stream(self._points.reshape(len(self._points), -1))
        if self.shift is None:
            self._search()
        while self.shift is not None:
            number = self._next
            first = number * layout.pulses - self.shift - (self.pulses - len(self._flagged))
            if first + layout.pulses + 1 > len(self._flagged):
                return
            self._next += 1
            if first >= 1 and number in self._announced:
                yield from self._arrival(stream, number, first)

    def _follows(self, frame: ExpectedFrame) -> bool:
        return frame.compensated or not self._layout.boards

    def _pilots(self, number: int) -> Complex:
        frame = self._announced[number]
        return self._layout.pilot_blocks(number, frame.roots, frame.compensated, frame.probe)

    def _search(self) -> None:
        """Among compensated frames at their known delay, or else among the others at any.

        Its cost is bounded, however long the lock has been lost. The channel may have changed
        beyond recognition, so some searches for white pilots do without it.
        """
        self._searches += 1
        layout, count = self._layout, len(self._flagged)
        latest = list(self._announced.items())[-_CANDIDATES:]
        for compensated in (True, False):
            frames = [k for k, f in latest if f.compensated == compensated and k > self._arrived]
            if not frames:
                continue
            points = self._without_echoes(self._points)
            sent = np.vstack([self._pilots(number) for number in frames])
            expected = self.channel.latest @ sent
            whole = compensated or layout.boards
            span = layout.pulses if whole else _BLIND_SYMBOLS // layout.period
            pulses = np.arange(max(1, count - 1 - max(span, PILOT_SPACING)), count - 1)
            matched = min(layout.symbols if compensated else layout.numbered, _MATCHED_SYMBOLS)
            coherent = compensated or not layout.probed or self._searches % _NONCOHERENT_EVERY > 0
            for places, delays in self._guesses(compensated, points, expected):
                found = find_pilots(
                    Stream(points.reshape(len(points), -1)),
                    pulses * float(layout.period),
                    (places & ~self._flagged)[pulses],
                    (expected if coherent else sent)[:, :, :matched],
                    np.add.outer(np.array(frames) * layout.pulses, layout.pilots).ravel(),
                    delays,
                    np.array([0] if compensated else [0, -0.7, 0.7]) / matched,
                    coherent,
                )
                if found is not None:
                    place, delay, offset = found
                    self.shift = place - int(self.pulses - count + pulses[0])
                    self._due[compensated], self._held = (float(delay), float(offset)), -math.inf
                    self._next = max(self._arrived + 1, (place - int(pulses[0])) // layout.pulses)
                    return

    def _guesses(
        self, compensated: bool, points: Complex, expected: Complex
    ) -> Iterator[tuple[Mask, Real]]:
        """Which pulses may hold pilots, and at which delays."""
        period, pulses = self._layout.period, np.arange(len(self._flagged))
        if compensated:
            near = self._delay + np.array([-0.5, 0, 0.5])
            yield pulses >= 0, near if self.anchored else np.arange(-period, period) / 2
            return
        for start, doubt in self._starts(points, expected):
            pulse = round((start - self._delay) / period)
            delays = start - pulse * period + np.arange(-doubt, doubt + 0.25, 0.5)
            yield (pulses - pulse) % PILOT_SPACING == 0, delays

    def _starts(self, points: Complex, expected: Complex) -> list[tuple[float, float]]:
        """Where pilots with nothing between them begin, modulo their spacing, and how well."""
        clean, places = ~self._flagged, np.arange(len(self._flagged)) % PILOT_SPACING
        weights = (places == np.arange(PILOT_SPACING)[:, None]) * clean
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
        power = weights @ (np.abs(points[:, :, ::RATE]) ** 2).sum(axis=0)
        power = (power - np.median(power, axis=0)).ravel()
        profile = (np.abs(expected) ** 2).sum(axis=(0, 1))
        match = fft.irfft(fft.rfft(power) * fft.rfft(profile, len(power)).conj(), len(power))
        return [(float(match.argmax()), _NEAR_SYMBOLS)]

    def _without_echoes(self, points: Complex) -> Complex:
        """`points` less the targets' echoes, which may be far louder than the pilots."""
        if self._echoes is None:
            return points
        basis = np.linalg.qr(self._echoes.points.conj().T)[0].astype(np.complex64)
        calm: Complex = points - points @ basis @ basis.conj().T
        return calm

    def _without_tones(self, heard: PulseTrain) -> Complex:
        """The residual less its spurs, sought apart from the echoes, which are combs of lines."""
        shape = heard.residual.shape
        calm = self._without_echoes(heard.residual).reshape(shape[0], -1)
        used = np.repeat(~heard.flagged, shape[2])
        tones = calm - without_tones(calm, used, find_tones(calm, used, RATE), WINDOW * RATE)
        return heard.residual - tones.reshape(shape)

    def _slipped(self, fit: PilotFit, held: bool) -> bool:
        """Whether the pilots show that comm TX's boards have come apart. Only the radar asks."""
        return False

    def _arrival(self, stream: Stream, number: int, first: int) -> Iterator[Arrival]:
        layout, frame = self._layout, self._announced[number]
        timing, offset = self._due[frame.compensated]
        places = first + np.arange(layout.pulses)
        clean = ~self._flagged[places]
        if abs(timing) > 1:
            clean &= ~self._flagged[places + int(np.sign(timing))]
        used = clean[layout.pilots]
        if used.sum() < 2:
            return
        starts = places * float(layout.period) + timing
        sent = self._pilots(number)[used]
        time_s = (
            self.time_s - (len(self._flagged) - places[layout.pilots][used].mean()) * layout.pulse_s
        )
        expected = self.channel.latest
        held = frame.compensated and number - self._held <= _COASTING
        pilots = starts[layout.pilots][used]
        fit = fit_pilots(stream, pilots, sent, expected, offset, self._echoes, held)
        if fit is None:
            # In a fade the frames stay in their places, so a place that has held is kept a while.
            if not held:
                self.shift = None
            return
        if self._slipped(fit, held):
            yield Arrival(number, True, timing, fit, sent, stream, starts, clean, slipped=True)
            return
        self._arrived = self._held = number
        self.channel.take(fit, time_s)
        if frame.compensated:
            self._due[True] = timing + fit.timing * (1 if abs(fit.timing) > 0.05 else 0.25), 0.0
        else:
            self._due[False] = timing + fit.timing, fit.offset
        yield Arrival(
            number, frame.compensated, timing + fit.timing, fit, sent, stream, starts, clean
        )
