"""Incremental redundancy: a frame that fell a little short is made up for, not sent again.

An increment is a word like any other, in a later frame. It holds a mark, the number of the frame
that it is for, a serial number, and the parity of pseudo-random sets of that frame's message bits.
Any increments will do, in any order.
"""

import math
import struct
from collections.abc import Iterable

import numpy as np

from hil._link.modem import ldpc, qam
from hil._link.modem.checks import Checks
from hil._link.modem.frozen import SeedPurpose, generator
from hil._link.modem.qam import Bits, Soft
from hil._link.modem.words import WORD_BYTES, Words, lift_for, pack, unpack
from hil._types import Mask

_MARK = b"\xff\xff\xff"
_HEAD = struct.Struct(">3sIH")
_CHECKS = 8 * (WORD_BYTES - _HEAD.size)
_DEGREE = 4
_LEAST_LOSS = 0.02
"""With less information to spare than this for each bit of the codeword, decoding is not tried."""
_USUAL_LOSS = 0.035
_WORTH = 0.85
"""The information that a check of an increment adds."""


def increments(frame: int, words: Words, serials: Iterable[int]) -> Words:
    """Increments for a frame that was full with `words`."""
    message = pack(frame, len(words), words)
    made = b"".join(
        _HEAD.pack(_MARK, frame, serial % 2**16)
        + np.packbits(_checks(frame, len(words), serial % 2**16).sums(message)).tobytes()
        for serial in serials
    )
    return np.frombuffer(made, np.uint8).reshape(-1, WORD_BYTES)


def is_increment(words: Words) -> Mask:
    """Which words are HARQ increments. No other may begin with three bytes of 255."""
    marked: Mask = np.all(words[:, : len(_MARK)] == _MARK[0], axis=1)
    return marked


def incremented_frames(words: Words) -> list[int]:
    """The frame that each increment among `words` is for."""
    data, starts = words.tobytes(), range(0, words.size, WORD_BYTES)
    return [_HEAD.unpack_from(data, at)[1] for at in starts if data.startswith(_MARK, at)]


class SoftBuffer:
    """All that is known of one frame: its codeword's soft bits, and the increments so far."""

    def __init__(self, frame: int, room: int, soft: Soft) -> None:
        self.frame, self.room = frame, room
        self._soft = soft
        self._lift = lift_for(room)
        self._heard = np.count_nonzero(soft)
        self._surplus = qam.knowledge(soft) - ldpc.COLUMNS * self._lift
        self._increments: dict[int, tuple[Checks, Bits]] = {}
        self._needed = self._increments_for(_USUAL_LOSS)
        self._failures = 0

    @property
    def wanted(self) -> int:
        """The further increments that should make the frame decode."""
        return max(0, self._needed - len(self._increments))

    @property
    def worth_keeping(self) -> bool:
        """False if sending the words again costs little more."""
        return self.wanted < 0.75 * self.room and self._needed <= self.room

    def add(self, increment: Words) -> None:
        _, _, serial = _HEAD.unpack_from(increment.tobytes())
        parity = np.unpackbits(increment[_HEAD.size :])
        self._increments[serial] = _checks(self.frame, self.room, serial), parity

    def decode(self) -> Words | None:
        """The frame's words, or None. A frame that holds too little information costs no work."""
        if not self.room or len(self._increments) < self._increments_for(_LEAST_LOSS):
            return None
        message, _ = ldpc.decode(self._soft, self._lift, list(self._increments.values()))
        words = None if message is None else unpack(self.frame, message)
        if words is None:
            # The noise may be stronger than stated, by any amount: ask for more each time.
            step = math.ceil(0.04 * self.room * 2**self._failures)
            self._needed = max(self._needed, len(self._increments) + step)
            self._failures += 1
        return words

    def _increments_for(self, loss: float) -> int:
        return math.ceil((loss * self._heard - self._surplus) / (_WORTH * _CHECKS))


def _checks(frame: int, room: int, serial: int) -> Checks:
    """Runs of the message that do not overlap, from places that the serial number draws."""
    rng = generator(SeedPurpose.REPAIR, frame, serial)
    slots, slack = divmod(ldpc.COLUMNS * lift_for(room), _CHECKS)
    # One run lies among the bits that were never sent, of which the decoder is least sure.
    hidden = rng.randint(max(1, slots * ldpc.HIDDEN // ldpc.COLUMNS))
    order = rng.permutation(slots)
    starts = np.r_[hidden, order[order != hidden]][:_DEGREE] * _CHECKS + rng.randint(slack + 1)
    shifts = rng.randint(_CHECKS, size=len(starts))
    return Checks(_CHECKS, tuple(zip(starts.tolist(), shifts.tolist(), strict=True)))
