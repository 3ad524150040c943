"""Making the cyclic buffers of a radar's boards begin their pulses together.

Pushing a buffer draws its start anew, so a delay that was measured cannot be taken out. Streaming
could, but it halves a USB link and may run dry. So each board pushes again until its start falls
on the right sample, which takes a period's samples in tries on average, and then holds for good.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil._dsp.delay import board_fractions
from hil._dsp.frames import GUARD
from hil._dsp.pulse import INTERMEDIATE, from_counts, modulate, phasors
from hil._dsp.pulse_code import FEWEST_PULSES, PulseCode
from hil._dsp.pulse_match import PulseMatch, folded, periods
from hil._errors import NodeFailure
from hil._radios.boards import BoardPool
from hil._radios.stack.coupling import Coupling, check_couplings
from hil._types import Complex

_CODE_SNR = 1.5
"""Of one symbol of the code, at the board that hears it worst."""
_TRY_PULSES, _CHECK_PULSES = 6, 48
_MOST_TRIES = 16
"""For one board, in periods' samples. Chance needs more once in nine million times."""
_AT_ONCE = 3
"""Boards that try together, for each channel of the board that listens."""


@dataclass(frozen=True)
class Boards:
    """The boards of a `pool`. The first `receivers` have RX antennas, and `tx` says which TX."""

    pool: BoardPool
    names: list[str]
    tx: list[slice]
    receivers: int

    def play(self, buffers: dict[int, Complex]) -> None:
        """Push buffers to some boards. A spare channel gets zeros."""
        channels, boards = self.pool.boards[0].info.tx_channels, self.pool.boards
        padded = {
            id(boards[k]): np.pad(some, ((0, channels - len(some)), (0, 0)))
            for k, some in buffers.items()
        }
        if buffers:
            self.pool.each(lambda board: board.transmit(padded[id(board)]), buffers)

    def hear(self, chosen: Sequence[int], pulses: int, period: int) -> list[Complex]:
        """What each of the chosen captures, as (channels, pulses, period)."""
        captures = self.pool.each(lambda board: board.capture(pulses * period), chosen)
        return [periods(from_counts(counts, 1.0), period) for counts in captures]


@dataclass(frozen=True)
class Lineup:
    """Pulses that are on the air together, and the `fractions` by which RX boards hear late."""

    code: PulseCode
    fractions: list[float]


def line_up(boards: Boards, pulse: Complex, oversampling: int, most_samples: int) -> Lineup:
    """Put the (antennas, L) `pulse` on the air, with a code of up to `most_samples`."""
    period = (pulse.shape[1] + GUARD) * oversampling
    couplings = _couplings(boards, pulse, oversampling)
    check_couplings(couplings, boards.names)
    snr = np.array([np.hstack([each.snr * each.heard for each in row]) for row in couplings])
    strengths = np.add.reduceat(snr, [rows.start for rows in boards.tx], axis=1)
    starts = np.array([[each.start for each in row] for row in couplings])
    rx_late, tx_late = board_fractions(starts, np.log1p(strengths))

    antenna = int(snr.min(axis=0).argmax())
    leader = next(k for k, rows in enumerate(boards.tx) if antenna < rows.stop)
    count = 2 * fft.prev_fast_len(most_samples // period // 2, real=True)
    code = PulseCode(pulse, oversampling, count, antenna)
    amplitude = min((_CODE_SNR / snr[:, antenna].min()) ** 0.5, float(np.abs(pulse).max()))
    trains = [np.tile(np.pad(pulse[rows], ((0, 0), (0, GUARD))), 2) for rows in boards.tx]
    trains[leader] = code.train(boards.tx[leader], amplitude)
    buffers = [
        modulate(train * phasors(INTERMEDIATE * early), oversampling, delay=-float(early))
        for train, early in zip(trains, tx_late / oversampling, strict=True)
    ]
    listener = int(strengths.min(axis=1).argmax())
    responses = np.array([each.response for each in couplings[listener]])
    responses *= code.match.advance(-rx_late[listener])
    _Tries(boards, buffers, listener, responses, code.match).join(leader)
    return Lineup(code, rx_late.tolist())


def _couplings(boards: Boards, pulse: Complex, oversampling: int) -> list[list[Coupling]]:
    """The couplings from each TX board in turn to every RX board, a row for each of those."""
    columns, silence = [], np.zeros((1, 2 * GUARD * oversampling), np.complex64)
    boards.play(dict.fromkeys(range(len(boards.names)), silence))
    for k, rows in enumerate(boards.tx):
        match = PulseMatch(pulse[rows], oversampling)
        train = np.tile(np.pad(pulse[rows], ((0, 0), (0, GUARD))), 2)
        boards.play({k: modulate(train, oversampling)})
        heard = boards.hear(range(boards.receivers), FEWEST_PULSES, match.period)
        columns.append([Coupling.of(pulses, match, pulse[rows]) for pulses in heard])
        boards.play({k: silence})
    return [list(row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class _Tries:
    """Each board's buffer, and its `responses` at the `listener` for a pulse at sample 0."""

    boards: Boards
    buffers: list[Complex]
    listener: int
    responses: Complex
    match: PulseMatch

    def join(self, leader: int) -> None:
        """Start the leader's buffer, and then the others' until each begins with it.

        Each try allows for the last one's miss, in case a board's starts are not all random.
        """
        self.boards.play({leader: self.buffers[leader]})
        joined, waiting = [leader], [k for k in range(len(self.buffers)) if k != leader]
        tries = dict.fromkeys(waiting, 0)
        while trying := waiting[: _AT_ONCE * self.responses.shape[1]]:
            self.boards.play({k: self.buffers[k] for k in trying})
            misses = self._misses(joined, trying, _TRY_PULSES)
            for k, miss in misses.items():
                self.buffers[k], tries[k] = np.roll(self.buffers[k], -miss, axis=1), tries[k] + 1
                if tries[k] > _MOST_TRIES * self.match.period:
                    raise NodeFailure(
                        f"radar: the pulses of {self.boards.names[k]} never began with the others' "
                        f"in {tries[k]} tries. Something drowns the radar's own signal, or the "
                        "board's clock is not steady: `hil doctor` checks both"
                    )
            for k in [k for k, miss in misses.items() if not miss][:1]:
                self.boards.play({other: 0 * self.buffers[other] for other in trying if other != k})
                if not self._misses(joined, [k], _CHECK_PULSES)[k]:
                    joined.append(k)
                    waiting.remove(k)

    def _misses(self, joined: list[int], trying: list[int], pulses: int) -> dict[int, int]:
        """The samples by which each board that is trying is later than those that have joined."""
        (heard,) = self.boards.hear([self.listener], pulses, self.match.period)
        senders = [self.responses[joined], *(self.responses[[k]] for k in trying)]
        first, *starts = self.match.joint_starts(self.match.lines(folded(heard)), senders)
        return {k: start - first for k, start in zip(trying, starts, strict=True)}
