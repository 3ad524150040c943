"""The link's modem: words to QAM symbols on parallel modes, and back. See docs/link.md."""

from hil._dsp.modem.frame import decode_frame, encode_frame
from hil._dsp.modem.loading import SPARE, SPARE_WITH_REPAIRS, Loading, load_bits, words_in
from hil._dsp.modem.receiver import Decoded, Receiver
from hil._dsp.modem.words import WORD_BYTES, Words

__all__ = [
    "SPARE",
    "SPARE_WITH_REPAIRS",
    "WORD_BYTES",
    "Decoded",
    "Loading",
    "Receiver",
    "Words",
    "decode_frame",
    "encode_frame",
    "load_bits",
    "words_in",
]
