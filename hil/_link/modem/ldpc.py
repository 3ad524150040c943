"""A quasi-cyclic LDPC code of any length, and any rate from 8/9 down.

Each x of the base graph stands for a `lift` x `lift` identity, turned by a shift of its own. The
first 16 columns are the message and the next 4 the parity of the first 4 rows, the core. Every
later row adds one more column of parity, which no other row touches, so sending fewer of them
raises the rate. The first 2 columns are never sent: the many checks on them restore them.

The graph was found by simulated annealing on the thresholds of 32 layered iterations, in the
reciprocal channel approximation. Recordings depend on it and on the shifts: change neither.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hil._link.modem.checks import Checks, Layers, sureness
from hil._link.modem.frozen import SeedPurpose, generator
from hil._link.modem.qam import Bits, Soft
from hil._types import Index

_GRAPH = (
    "x.xxxx.x.xxxxx.xxx..",
    "xxxxxxxxxxxx.xxxxxx.",
    "xxx.x.xxx.x.xxx...xx",
    "xx.x.xx.xx.xx.xxx..x",
    "xx.........x..x.....",
    "xx....x....x........",
    "xx.......x.x...xx...",
    "xx..x..x.x.x..x.x...",
    "xx.x......x....xx...",
    ".x..x..x..xx....x...",
    "xx.........x.x.....x",
    "xx.....x.....x..x...",
    "x...x...x....x.x....",
    "xx.x..x......x......",
    "xx.........xx.......",
    "x..x....xx..x.......",
    "xx...x.....x....x...",
    "x.xx....x....xx.....",
    "xx.........x...x....",
    "x.x...x.........x...",
    "xx.x........x.......",
    "x.x.......x..x......",
    "xx...x..x...........",
    "xx........x.........",
    "x....x..xxx.........",
    ".x......x....x.....x",
    "x.......x.......xx..",
    "xx.....x............",
    ".x.x.........x..x...",
    ".x......x.....x.....",
    "xx.........x......x.",
    "x.x.....x.x.........",
    "x..x.......x........",
    "...x..x..x..xx......",
)
COLUMNS = 16
"""A message is this many times `lift` bits."""
HIDDEN = 2
_CORE = 4
LOWEST_RATE = COLUMNS / (COLUMNS - HIDDEN + len(_GRAPH))
"""Below this, bits are repeated."""
MAX_ITERATIONS = 40
_NEARLY = 0.99
_STALLED, _PATIENCE = 0.003, 3


def encode(message: Bits, length: int) -> Bits:
    """The `length` bits to send. Past the code's full length they repeat."""
    lift = len(message) // COLUMNS
    rows = layers(lift, length)
    word = np.zeros((COLUMNS + len(rows)) * lift, np.uint8)
    word[: len(message)] = message
    columns = word.reshape(-1, lift)
    # In the sum of the core's rows, all parity but the first column's cancels.
    columns[COLUMNS] = np.bitwise_xor.reduce([row.sums(word) for row in rows[:_CORE]])
    for at, row in enumerate(rows):
        if at != _CORE - 1:
            columns[COLUMNS + at + (at < _CORE)] = row.sums(word)
    return np.resize(word[HIDDEN * lift :], length)


def gather(soft: Soft, lift: int) -> Soft:
    """Soft bits as sent, as soft bits of the codeword: 0 where none was sent, repeats summed."""
    word = np.zeros((COLUMNS + len(layers(lift, len(soft)))) * lift, np.float32)
    sent = word[HIDDEN * lift :]
    for start in range(0, len(soft), len(sent)):
        lap = soft[start : start + len(sent)]
        sent[: len(lap)] += lap
    return word


@np.errstate(over="ignore", under="ignore")
def decode(
    word: Soft, lift: int, more: Sequence[tuple[Checks, Bits]] = ()
) -> tuple[Bits | None, int]:
    """The message in the soft bits of `gather`, or None, and the iterations that it took.

    `more` is further checks on the message, with their sums. This is layered sum-product, on a
    whole row of checks at a time. It stops when the core's checks hold, which cover every bit of
    the message, or when it gains no more.
    """
    odds = np.exp(word[: (COLUMNS + _CORE) * lift])
    later = np.tanh(word[len(odds) :] / 2).reshape(-1, lift)
    parity = np.concatenate([np.ones((_CORE, lift), np.float32), later])
    rows = _lifted(lift)[: len(parity)]
    schedule = [Layers(rows[::-1], parity[::-1], odds)]
    if more:
        checks, sums = zip(*more, strict=True)
        schedule.insert(0, Layers(checks, 1 - 2 * np.array(sums, np.float32), odds))
    sure = [-1.0] * _PATIENCE
    for iteration in range(1, MAX_ITERATIONS + 1):
        for each in schedule:
            each.update()
        sure.append(sureness(odds[: COLUMNS * lift]))
        if sure[-1] > _NEARLY:
            if schedule[-1].hold(_CORE):
                return (odds[: COLUMNS * lift] < 1).view(np.uint8), iteration
        elif sure[-1] - sure[-1 - _PATIENCE] < _STALLED:
            break
    return None, iteration


def layers(lift: int, length: int) -> Sequence[Checks]:
    """The rows whose parity is among the first `length` bits sent."""
    return _lifted(lift)[: max(_CORE, -(-length // lift) + HIDDEN - COLUMNS)]


@lru_cache(maxsize=128)
def _lifted(lift: int) -> tuple[Checks, ...]:
    """Each row, without the parity bits that only it touches."""
    return tuple(
        Checks(lift, tuple((at * lift, shift) for at, shift in enumerate(row) if shift >= 0))
        for row in _shifts(lift).tolist()
    )


def _shifts(lift: int) -> Index:
    """A shift for each x, and -1 elsewhere: drawn among those that close no cycle of 4 edges."""
    rng = generator(SeedPurpose.SHIFTS, lift)
    graph = np.array([[mark == "x" for mark in row] for row in _GRAPH])
    shifts = np.full(graph.shape, -1)
    shifts[:_CORE, COLUMNS:][graph[:_CORE, COLUMNS:]] = 0
    shifts[[0, _CORE - 1], COLUMNS] = 1
    for row, column in np.argwhere(graph & (shifts < 0)):
        known = shifts >= 0
        corners = known & known[row] & known[:, [column]]
        closing = (shifts[row] - shifts + shifts[:, [column]])[corners] % lift
        cycles = np.bincount(closing, minlength=lift)
        best = np.flatnonzero(cycles == cycles.min())
        shifts[row, column] = best[rng.randint(len(best))]
    return shifts
