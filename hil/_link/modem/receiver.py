"""A receiver with a memory: it keeps the frames that failed until their increments arrive."""

import numpy as np
from msgspec import Struct

from hil._link.modem.frame import demodulate_frame
from hil._link.modem.harq import SoftBuffer, incremented_frames, is_increment
from hil._link.modem.loading import MARGIN_DB, Loading
from hil._link.modem.words import Words, no_words
from hil._types import Complex, Real

MAX_HELD = 64
_STEP_DB = 0.08
_MARGINS_DB = (-1.0, 12.0)


class Decoded(Struct, frozen=True):
    words: Words
    """From this frame, and from earlier ones that it completed. No increments are among them."""
    failed: int
    """The words of this frame that did not decode at once: none, or all that it holds."""


class Receiver:
    """The modem's decoder with its HARQ memory, for one run of frame numbers under 2**32.

    `failing` is the share of frames that should need HARQ. Less saves CPU and costs goodput.
    """

    def __init__(self, failing: float = 0.2) -> None:
        self._failing = failing
        self._held: dict[int, SoftBuffer] = {}
        self.margin_db = MARGIN_DB
        """What to give `load_bits`. Increments travel in frames too, so some frames must decode at
        once: each one that fails raises the margin, and each one that does not lowers it."""

    @property
    def wanted(self) -> dict[int, int]:
        """For each frame that is held, the increments that it still lacks."""
        return {frame: attempt.wanted for frame, attempt in self._held.items()}

    def decode(self, loading: Loading, frame: int, equalised: Complex, noise_var: Real) -> Decoded:
        """The words that this frame yields. The arguments are those of `demodulate_frame`."""
        first = demodulate_frame(loading, frame, equalised, noise_var)
        found, failed = [no_words()], first.room
        ready = {frame: first}
        while ready:
            # The latest first, since it may hold increments for the others.
            attempt = ready.pop(max(ready))
            self._held.pop(attempt.frame, None)
            words = attempt.decode()
            if words is None:
                if attempt.worth_keeping:
                    self._held[attempt.frame] = attempt
                continue
            if attempt is first:
                failed = 0
            increments = is_increment(words)
            found.append(words[~increments])
            for earlier, increment in zip(
                incremented_frames(words), words[increments], strict=True
            ):
                if held := self._held.get(earlier):
                    held.add(increment)
                    if not held.wanted:
                        ready[earlier] = held
        if len(self._held) > MAX_HELD:
            del self._held[min(self._held)]
        step_db = _STEP_DB * (bool(failed) - self._failing)
        self.margin_db = float(np.clip(self.margin_db + step_db, *_MARGINS_DB))
        return Decoded(np.concatenate(found), failed)
