"""The link's modem: words to QAM symbols on parallel modes, and back. See docs/link.md."""

from hil._link.modem.frame import encode_frame
from hil._link.modem.loading import SPARE, Loading, load_bits, words_in
from hil._link.modem.receiver import Receiver
from hil._link.modem.words import WORD_BYTES, Words

__all__ = [
    "SPARE",
    "WORD_BYTES",
    "Loading",
    "Receiver",
    "Words",
    "encode_frame",
    "load_bits",
    "words_in",
]
