"""IQ files exchanged with other tools: SigMF, or raw complex64 with the channels interleaved."""

import os
import tarfile
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil._errors import BadInput
from hil._formats.atomic import atomic_file, check_destination, write_bytes
from hil._formats.files import check_size, open_input
from hil._formats.sigmf_pair import DATA, MAX_DATA_BYTES, META, read_meta, write_pair
from hil._types import Complex

MAX_SAMPLES = 2**26
"""Over all channels."""

_ARCHIVE = ".sigmf"
_OTHER_FORMATS = (".npy", ".npz", ".mat", ".wav", ".csv", ".txt", ".toml", ".json", ".gz", ".zip")
_OTHER_SAMPLES = (".cs8", ".cu8", ".cs16", ".sc16", ".ci16", ".cf64", ".fc64")


def read_iq(
    path: str | os.PathLike[str], *, channels: int | None = None
) -> tuple[Complex, float | None]:
    """Samples as (channels, n), and the sample rate if the file states one.

    Integer samples are scaled to a full scale of 1. `channels` is the number expected; a raw file
    does not say, and is taken to have one.
    """
    path = Path(path)
    if channels is not None and not (isinstance(channels, int | np.integer) and channels >= 1):
        raise BadInput(f"channels must be a whole number of at least 1, got {channels!r}")
    stem = path.with_suffix("") if path.suffix in (META, DATA) else path
    if path.suffix == _ARCHIVE:
        frames, rate = _read_sigmf(path)
    elif stem != path or os.path.exists(f"{stem}{META}"):
        frames, rate = _read_sigmf(Path(f"{stem}{META}"))
    else:
        frames, rate = _read_raw(path, channels or 1), None
    if channels not in (None, frames.shape[1]):
        raise BadInput(f"{path}: holds {frames.shape[1]} channel(s), expected {channels}")
    if not frames.size:
        raise BadInput(f"{path}: holds no samples")
    if not np.isfinite(frames).all():
        raise BadInput(f"{path}: holds NaN or infinity; are its samples of another type?")
    return np.array(frames.T, dtype=complex, order="C"), rate


def write_iq(
    path: str | os.PathLike[str], samples: ArrayLike, sample_rate_hz: float, carrier_hz: float
) -> None:
    """Write (channels, n) or (n,): a SigMF pair or archive if the suffix says so, or else raw."""
    path = Path(path)
    _check_suffix(path)
    check_destination(path)
    frames = np.ascontiguousarray(np.atleast_2d(samples).T, dtype="<c8")
    if frames.ndim != 2:
        raise BadInput(f"samples must have shape (channels, n), got {np.shape(samples)}")
    if path.suffix == _ARCHIVE:
        with tempfile.TemporaryDirectory() as folder, atomic_file(path) as file:
            write_pair(Path(folder, path.stem), frames, "cf32_le", sample_rate_hz, carrier_hz, {})
            with tarfile.open(fileobj=file, mode="w") as archive:
                archive.add(folder, path.stem)
    elif path.suffix in (META, DATA):
        write_pair(path.with_suffix(""), frames, "cf32_le", sample_rate_hz, carrier_hz, {})
    else:
        write_bytes(path, frames.tobytes())


def _check_suffix(path: Path) -> None:
    if path.suffix.lower() in _OTHER_FORMATS + _OTHER_SAMPLES:
        raise BadInput(
            f"{path}: IQ files are SigMF ({META}) or raw complex64 (such as .cf32), "
            f"not {path.suffix}"
        )


def _read_raw(path: Path, channels: int) -> NDArray[Any]:
    _check_suffix(path)
    with open_input(path, 8 * MAX_SAMPLES, "an IQ file") as file:
        data = file.read()
    if len(data) % (8 * channels):
        raise BadInput(
            f"{path}: {len(data)} bytes are not a whole number of complex64 samples "
            f"on {channels} channel(s)"
        )
    return np.frombuffer(data, "<c8").reshape(-1, channels)


def _read_sigmf(path: Path) -> tuple[NDArray[Any], float | None]:
    """From a metadata file or an archive."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            recording = _open_sigmf(path)
            channels = recording.get_global_field("core:num_channels", 1)
            datatype = recording.get_global_field("core:datatype")
            if not datatype.startswith("c"):
                raise BadInput(f"{path}: the datatype {datatype} is real, and IQ is complex")
            if recording.sample_count * channels > MAX_SAMPLES:
                raise BadInput(f"{path}: too large: the limit is {MAX_SAMPLES:,} samples")
            rate = recording.get_global_field("core:sample_rate")
            frames = np.asarray(recording.read_samples()).reshape(-1, channels)
            return frames, None if rate is None else float(rate)
        except BadInput:
            raise
        except Exception as error:  # The library raises almost anything on a damaged file.
            raise BadInput(f"{path}: not a readable SigMF recording ({error})") from None


def _open_sigmf(path: Path) -> Any:
    import sigmf

    if path.suffix == _ARCHIVE:
        # Mode "r:" refuses a compressed archive, whose size on disk says nothing.
        with (
            open_input(path, MAX_DATA_BYTES, "an IQ file") as file,
            tarfile.open(fileobj=file, mode="r:") as archive,
        ):
            check_size(path, sum(member.size for member in archive), MAX_DATA_BYTES, "an IQ file")
        return sigmf.fromarchive(str(path))
    meta = read_meta(path)
    named = meta["global"].get("core:dataset")
    data = path.with_name(named) if named else path.with_suffix(DATA)
    open_input(data, MAX_DATA_BYTES, "an IQ file").close()
    return sigmf.SigMFFile(metadata=meta, data_file=str(data))
