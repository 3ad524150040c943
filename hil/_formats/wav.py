"""IQ in WAV files: I is the left channel and Q the right, and each further pair is an antenna."""

import io
import struct
import warnings
from pathlib import Path

from hil._errors import BadInput
from hil._formats.atomic import atomic_path
from hil._formats.iq_samples import Recording, encode, scaled
from hil._types import Complex


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


def read_wav(path: Path, data: bytes) -> Recording:
    from scipy.io import wavfile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            rate, values = wavfile.read(io.BytesIO(_closed(data)))
        except Exception as error:  # SciPy raises almost anything on a damaged file.
            raise BadInput(f"{path}: not a readable WAV file ({error})") from None
    tracks = values.shape[1] if values.ndim == 2 else 1
    if tracks % 2:
        raise BadInput(
            f"{path}: holds {tracks} audio channel(s), and IQ needs two for each antenna. "
            "Record the baseband, not the audio"
        )
    return Recording(scaled(path, values, tracks // 2), float(rate) or None)


def write_wav(path: Path, samples: Complex, rate_hz: float) -> None:
    from scipy.io import wavfile

    tracks = encode(samples, "ci16_le").reshape(samples.shape[1], -1)
    if round(rate_hz) * tracks[0].nbytes >= 2**32:
        raise BadInput(f"{path}: a WAV header cannot hold so many bytes a second; write SigMF")
    with atomic_path(path) as partial:
        wavfile.write(partial, round(rate_hz), tracks)


def _closed(data: bytes) -> bytes:
    """Recorders fill in the sizes last, so a file whose recorder was killed lacks them."""
    position, block = 12, 1
    while data[:4] == b"RIFF" and position + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, position)
        position += 8
        if name == b"fmt ":
            (block,) = struct.unpack_from("<H", data, position + 12)
        if name == b"data":
            left = len(data) - position
            size = size if 0 < size <= left else left - left % block
            sizes = struct.pack("<I", position + size - 8), struct.pack("<I", size)
            body = memoryview(data)[position : position + size]
            return b"".join([b"RIFF", sizes[0], data[8 : position - 4], sizes[1], body])
        position += size + size % 2
    return data
