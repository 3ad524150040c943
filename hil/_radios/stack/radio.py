"""The `Radio` of a radar on several boards, whose channels all hear the same samples."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from msgspec.structs import astuple, replace

from firmware_configs._profiles import MIN_TX_GAIN_DB, PROFILES
from hil._dsp.delay import REACH, holes, resampled
from hil._dsp.pulse import from_counts
from hil._dsp.pulse_code import FEWEST_PULSES
from hil._dsp.pulse_match import PulseMatch
from hil._dsp.search import energy
from hil._errors import NodeFailure
from hil._radios.boards import BoardPool, BoardShare
from hil._radios.protocol import RadioSettings
from hil._radios.stack.starts import Boards, Lineup, line_up
from hil._radios.timeline import Timeline, Unplaced
from hil._scenario.schema import Scenario
from hil._scenario.wiring import board_rows, station_of
from hil._types import Complex, Counts

_CODE_S = 1.1
"""The code lasts longer than a queue, so no board can be a whole code behind another."""
_SAME_GAIN_DB = 3.0
_CAPTURE_DEPTH, _CAPTURE_TRIES = 32, 24
_SETTLING = 6
"""Pulses from their end to the start of a capture."""
_CLEARLY = 10.0
_MOST_LAG = 64
"""Blocks from turning the pulses off to hearing that."""


class Stack(BoardShare):
    """From `send_pulses` on, its boards are lined up, in sending and in hearing.

    Zeros and muting then only turn the TX gains down, so that the buffers keep their starts. Other
    samples and a retune end that, and each board is by itself until the next pulses.
    """

    def __init__(self, pool: BoardPool, scenario: Scenario) -> None:
        station = station_of(scenario, "radar")
        super().__init__(pool, station.tx["radar"], station.rx["radar"])
        tx, rx = (board_rows(scenario, "radar", side) for side in ("tx", "rx"))
        self._boards = Boards(pool, [board.label for board in station.boards], tx, len(rx))
        self._oversampling = scenario.radio.oversampling
        self._settings: RadioSettings | None = None
        self._lineup: Lineup | None = None
        self._sent: tuple[Complex, float] = np.zeros(0, complex), 0.0
        self._on = True
        self._read: Callable[[], Counts] | None = None

    def holds(self, pulse: Complex) -> bool:
        """Whether the boards are lined up on this pulse, with a code that suits the TX gain."""
        last, gain_db = self._sent
        near = abs(self._configured.tx_gain_db[0] - gain_db) < _SAME_GAIN_DB
        return self._lineup is not None and near and np.array_equal(pulse, last)

    def send_pulses(self, pulse: Complex) -> None:
        """Repeat (tx_channels, L) symbols of full scale 1, each time followed by a guard."""
        self._switch(True)
        if not self.holds(pulse):
            settings, most = self._configured, PROFILES[self.info.model].max_samples()
            most = min(most, round(_CODE_S * settings.sample_rate_hz))
            self._lineup, self._sent = None, (pulse, settings.tx_gain_db[0])
            self._lineup = line_up(self._boards, pulse, self._oversampling, most)

    def configure(self, settings: RadioSettings) -> None:
        if self._settings and _tuning(settings) != _tuning(self._settings):
            self._lineup = None
        self._settings = settings
        self._apply(self._on)

    def transmit(self, samples: Complex) -> None:
        if self._lineup is not None and not samples.any():
            self._switch(False)
            return
        self._lineup = None
        super().transmit(samples)
        self._switch(True)

    def capture(self, count: int) -> Counts:
        self._read = None
        if (lineup := self._lineup) is None:
            return super().capture(count)
        for _ in range(_CAPTURE_TRIES):
            try:
                counts, whole = (self._with_pulses if self._on else self._between)(lineup, count)
            finally:
                self.stop_receiving()
            if all(whole):
                return counts[: self.info.rx_channels]
        raise NodeFailure(
            f"radar: {self._boards.names[whole.index(False)]} lost samples, or the radar's own "
            f"signal, in each of {_CAPTURE_TRIES} captures. Check its antennas, give it a USB "
            "controller of its own, or lower radio.sample_rate_hz"
        )

    def start_sending(self, length: int, depth: int) -> None:
        self._lineup = None
        super().start_sending(length, depth)
        self._switch(True)

    def start_receiving(self, length: int, depth: int) -> None:
        if self._lineup is None:
            super().start_receiving(length, depth)
            self._read = None
        else:
            self._read = self._stream(self._lineup, length, length, depth)

    def receive(self) -> tuple[Counts, bool]:
        """Lined up, the stream has no gaps: what a board has lost is zeros in its channels."""
        if self._read is None:
            return super().receive()
        return self._read()[: self.info.rx_channels], False

    def mute(self) -> None:
        if self._lineup is not None:
            self._on = False
            with suppress(NodeFailure):
                self._apply(False)
                return
        self._lineup = None
        super().mute()

    @property
    def _configured(self) -> RadioSettings:
        if self._settings is None:
            raise NodeFailure("radar: its boards have not been configured")
        return self._settings

    def _switch(self, on: bool) -> None:
        if on != self._on:
            self._on = on
            self._apply(on)

    def _apply(self, on: bool, but: int | None = None) -> None:
        """Give the boards their settings, with the TX gains down unless `on`, `but` for one."""
        settings = self._configured
        gains = [g if on or k == but else MIN_TX_GAIN_DB for k, g in enumerate(settings.tx_gain_db)]
        super().configure(replace(settings, tx_gain_db=tuple(gains)))

    def _stream(self, lineup: Lineup, count: int, length: int, depth: int) -> Callable[[], Counts]:
        """Start the boards' streams. The result reads `count` samples of them all."""
        code, first = lineup.code, list[int]()

        def locate(board: int, counts: Counts, due: int | None, on_time: bool) -> int | None:
            samples, fraction = from_counts(counts, 1.0), lineup.fractions[board]
            place = code.place(samples, fraction, due if on_time else None)
            if place is None:
                return None
            first[:] = first or [place]
            earliest = first[0] - code.length // 2 if due is None else due
            return int(earliest + (place - earliest) % code.length)

        def read() -> Counts:
            try:
                return timeline.read(count)
            except Unplaced as lost:
                raise NodeFailure(
                    f"radar: {self._boards.names[lost.board]} no longer makes out the radar's own "
                    "signal, so it cannot be kept in line. Check its antennas and its cable to the "
                    "reference, and whether something far louder has come on"
                ) from None

        timeline = Timeline(self._pool, lineup.fractions, locate)
        timeline.start(length * -(-FEWEST_PULSES * code.match.period // length), depth)
        return read

    def _with_pulses(self, lineup: Lineup, count: int) -> tuple[Counts, list[bool]]:
        """A capture, and for each board whether it is whole."""
        length = 2 * FEWEST_PULSES * lineup.code.match.period
        counts = self._stream(lineup, count, length, _CAPTURE_DEPTH)()
        lost = holes(from_counts(counts, 1.0)).reshape(self._boards.receivers, -1)
        return counts, [not some.any() for some in lost]

    def _between(self, lineup: Lineup, count: int) -> tuple[Counts, list[bool]]:
        """A capture with the pulses off. One antenna sends a few, and boards go by their end.

        That stands out even from a sender that would drown the code.
        """
        pool, chosen, antenna = self._pool, range(self._boards.receivers), lineup.code.antenna
        match = PulseMatch(self._sent[0][[antenna]], self._oversampling)
        length = FEWEST_PULSES * match.period
        try:
            self._apply(False, but=antenna)
            pool.each(lambda board: board.start_receiving(length, _CAPTURE_DEPTH), chosen)
            heard, overflows = zip(*pool.each(lambda board: board.receive(), chosen), strict=True)
        finally:
            self._apply(False)
        tapes, whole = list(heard), [not overflow for overflow in overflows]

        def download() -> None:
            for k, (counts, overflow) in enumerate(pool.each(lambda b: b.receive(), chosen)):
                tapes[k] = np.concatenate([tapes[k], counts], axis=1)
                whole[k] &= not overflow and tapes[k].shape[1] < _MOST_LAG * length + count

        firsts, first_end = list[int](), 0.0
        for k, fraction in enumerate(lineup.fractions):
            while (end := match.end(from_counts(tapes[k], 1.0), fraction, length)) is None:
                if not all(whole):
                    return tapes[0], whole
                download()
            start, pulses = end
            first_end = pulses if k == 0 else first_end
            firsts.append(start + match.period * (round(pulses - first_end % 1) + _SETTLING))
        needed = max(count, length) + _SETTLING * match.period
        while all(whole) and any(
            t.shape[1] < k + needed for t, k in zip(tapes, firsts, strict=True)
        ):
            download()
        if not all(whole):
            return tapes[0], whole
        parts, like = [], tapes[0][:, firsts[0] :][:, :length]
        for tape, first, fraction in zip(tapes, firsts, lineup.fractions, strict=True):
            first = _most_alike(like, tape, first, match.period)
            parts.append(resampled(tape[:, first : first + count + 2 * REACH], fraction))
        return np.concatenate(parts), whole


def _most_alike(like: Counts, tape: Counts, first: int, period: int) -> int:
    """Where `tape` holds what another board heard: at `first`, or clearly a pulse or two beside it.

    A sender that is loud enough to blur the pulses' end is itself a clear mark.
    """

    def varying(counts: Counts) -> Complex:
        samples = from_counts(counts[:, : like.shape[1]], 1.0)
        return np.asarray(samples - samples.mean(axis=1, keepdims=True))

    other, tried = varying(like).conj().T, [first + k * period for k in range(-2, 3)]
    likeness = {start: energy(varying(tape[:, start:]) @ other) for start in tried}
    second, best = sorted(tried, key=likeness.__getitem__)[-2:]
    return best if likeness[best] > _CLEARLY * likeness[second] else first


def _tuning(settings: RadioSettings) -> tuple[object, ...]:
    return astuple(replace(settings, tx_gain_db=(), rx_gain_db=()))
