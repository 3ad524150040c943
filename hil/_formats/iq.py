"""IQ files exchanged with other tools: SigMF, WAV, or raw samples with the channels interleaved."""

import hashlib
import json
import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hil._errors import BadInput
from hil._formats.archives import write_archive
from hil._formats.atomic import check_destination, write_bytes, write_text
from hil._formats.files import open_input
from hil._formats.iq_samples import Recording, WrongType, checked_datatype, decode, encode
from hil._formats.sigmf_pair import DATA, MAX_DATA_BYTES, META, read_meta, write_pair
from hil._formats.sigmf_reader import COLLECTION, read_archive, read_collection, read_pair
from hil._formats.wav import is_wav, read_wav, write_wav
from hil._types import Complex

DEFAULT_DATATYPE = "cf32_le"

_SUFFIXES = {
    "cf32_le": "cf32 fc32 cfile complex",
    "cf64_le": "cf64 fc64",
    "ci32_le": "ci32 cs32 sc32",
    "ci16_le": "ci16 cs16 sc16 c16 s16 i16 int16 iq16 complex32s sc16q11",
    "cu16_le": "cu16 u16 uint16 complex32u",
    "ci8": "ci8 cs8 sc8 c8 s8 i8 int8 complex16s sc8q7",
    "cu8": "cu8 u8 uint8 complex16u",
}
_DATATYPES = {f".{end}": name for name, ends in _SUFFIXES.items() for end in ends.split()}
_Q11, _Q11_GAIN = ".sc16q11", 16
"""A bladeRF's 12 bits lie in the low end of 16."""
_WAV = (".wav", ".wave", ".rf64")
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_PACKED = re.compile(r"\.(sigmf|tar|t[gx]z|tbz2?|zip|gz|xz|bz2|zst|7z|rar|lz4)$")
_NO_SAMPLES = re.compile(r"\.(np[yz]|mat|csv|txt|toml|json)$")
_OTHER = re.compile(rf"{_NO_SAMPLES.pattern}|\.(h5|hdf5|sdriq|flac|(c[siuf]|[sf]c)\d+)$")
_GNU_RADIO_KEYS = (b"\x02\x00\x04strt", b"\x02\x00\x07rx_rate")
_RATE_IN_NAME = re.compile(r"(?:(\d+)([._,p-]))?(\d+) ?([km]?)sps|^gqrx_.*_(\d+)_fc\.")


def read_iq(
    path: str | os.PathLike[str], *, channels: int = 1, datatype: str | None = None
) -> Recording:
    """The recording in a file. Integer samples are scaled to a full scale of 1.

    `channels` and `datatype` are for a raw file, and other files state their own.
    """
    path = Path(path)
    name = path.name.lower()
    archive = next((each for each in path.parents if os.path.isfile(each)), None)
    if archive is not None:
        return read_archive(archive, path.relative_to(archive).as_posix())
    if name.endswith(COLLECTION):
        return read_collection(path)
    if _PACKED.search(name):
        return read_archive(path)
    if (meta := _metadata(path)) is not None:
        return read_pair(meta)
    with open_input(path, MAX_DATA_BYTES, "an IQ file") as file:
        data = file.read()
    if name.endswith(_WAV) or is_wav(data):
        return read_wav(path, data)
    return _read_raw(path, data, channels, datatype)


def is_raw(path: Path) -> bool:
    """Whether a file says nothing of its type and channels, except by its name."""
    name = path.name.lower()
    if name.endswith((COLLECTION, *_WAV)) or _PACKED.search(name) or not os.path.isfile(path):
        return False
    with open_input(path, MAX_DATA_BYTES, "an IQ file") as file:
        return _metadata(path) is None and not is_wav(file.read(12))


def promised_datatype(path: Path) -> str | None:
    """The type of raw samples that a name stands for."""
    suffix = path.suffix.lower()
    if re.fullmatch(r"\.c[fiu]\d+_[lb]e", suffix):
        return checked_datatype(suffix[1:], path)
    return _DATATYPES.get(suffix)


def write_iq(
    path: str | os.PathLike[str], samples: ArrayLike, sample_rate_hz: float, carrier_hz: float
) -> str:
    """Write (channels, n) or (n,) in the form that the name promises. Returns that in words."""
    path, rows = Path(path), np.atleast_2d(np.asarray(samples, complex))
    name = path.name.lower()
    check_destination(path)
    if rows.ndim != 2:
        raise BadInput(f"samples must have shape (channels, n), got {np.shape(samples)}")
    if name.endswith(_WAV):
        write_wav(path, rows, sample_rate_hz)
        return "16-bit WAV with I and Q for each channel in turn"
    if name.endswith(COLLECTION):
        _write_collection(path, rows, sample_rate_hz, carrier_hz)
        return f"one {DEFAULT_DATATYPE} recording for each channel"
    datatype = promised_datatype(path) or DEFAULT_DATATYPE
    values = encode(rows / (_Q11_GAIN if name.endswith(_Q11) else 1), datatype)
    if name.endswith(_ARCHIVES):
        stem = path.name[: name.rindex(".sigmf")] or "recording"
        with tempfile.TemporaryDirectory() as folder:
            write_pair(Path(folder, stem), values, datatype, sample_rate_hz, carrier_hz, {})
            pair = {end: Path(folder, stem + end).read_bytes() for end in (META, DATA)}
        write_archive(path, {f"{stem}/{stem}{end}": data for end, data in pair.items()})
    elif name.endswith((META, DATA)):
        write_pair(path.with_suffix(""), values, datatype, sample_rate_hz, carrier_hz, {})
    elif _PACKED.search(name):
        raise BadInput(f"{path}: the archives that can be written are {', '.join(_ARCHIVES)}")
    else:
        _check_suffix(path)
        write_bytes(path, (values.clip(-2048, 2047) if name.endswith(_Q11) else values).tobytes())
    return f"interleaved {datatype}"


def _write_collection(path: Path, rows: Complex, rate_hz: float, carrier_hz: float) -> None:
    streams = []
    for number, row in enumerate(rows):
        stem, values = path.with_name(f"{path.stem}-{number}"), encode(row[None], DEFAULT_DATATYPE)
        fields = {"core:collection": path.stem}
        write_pair(stem, values, DEFAULT_DATATYPE, rate_hz, carrier_hz, fields)
        digest = hashlib.sha512(Path(f"{stem}{META}").read_bytes()).hexdigest()
        streams.append({"name": stem.name, "hash": digest})
    collection = {"collection": {"core:version": "1.2.0", "core:streams": streams}}
    write_text(path, json.dumps(collection, indent=2) + "\n")


def _metadata(path: Path) -> Path | None:
    """The SigMF metadata that a name stands for, or that describes this file."""
    if path.suffix.lower() in (META, DATA):
        return path if path.suffix.lower() == META else path.with_suffix(META)
    if os.path.exists(f"{path}{META}"):
        return Path(f"{path}{META}")
    beside = path.parent / f"{path.stem}{META}"
    if path.suffix.lower() in _WAV or not os.path.isfile(beside):
        return None
    with suppress(BadInput):
        return beside if read_meta(beside)["global"].get("core:dataset") == path.name else None
    return None


def _check_suffix(path: Path) -> None:
    if promised_datatype(path) is None and _OTHER.search(path.name.lower()):
        raise BadInput(
            f"{path}: IQ files are SigMF ({META}), WAV or raw samples (such as .cf32, .cs16, .cs8 "
            f"or .cu8), not {path.suffix}"
        )


def _read_raw(path: Path, data: bytes, channels: int, datatype: str | None) -> Recording:
    if _NO_SAMPLES.search(path.name.lower()) or data.startswith((b"\x89HDF", b"fLaC")):
        _check_suffix(path)
    if all(key in data[:256] for key in _GNU_RADIO_KEYS):
        raise BadInput(
            f"{path}: holds the headers of GNU Radio's File Meta Sink. Use a File Sink, or set "
            "Detached to On and give the data file"
        )
    datatype = datatype or promised_datatype(path) or DEFAULT_DATATYPE
    found = decode(path, data, datatype, channels)
    some = found.samples[:, :: 1 + found.samples.shape[1] // 2**16].real
    if not datatype.startswith("cf") and np.quantile(np.abs(some), 0.2) > 0.6:
        raise WrongType(
            f"{path}: read as {datatype}, nearly every sample is close to full scale. Either "
            "signed and unsigned are mixed up, or the recorder was overloaded"
        )
    if path.suffix.lower() == _Q11 and datatype == _DATATYPES[_Q11]:
        found = found._replace(samples=found.samples * _Q11_GAIN)
    if promised_datatype(path) is None and _OTHER.search(path.name.lower()):
        doubt = (
            f"{path}: {path.suffix} is not a type that can be read, so it is taken as {datatype}."
        )
        found = found._replace(warnings=(*found.warnings, doubt))
    rates = _rates_in_name(path.name.lower())
    return found._replace(rate_hz=rates[0] if rates else None, named_rates_hz=rates)


def _rates_in_name(name: str) -> tuple[float, ...]:
    """The rates that a name may mean: in rx_2_5Msps the 2 may also be a serial number."""
    found = _RATE_IN_NAME.search(name)
    if found is None:
        return ()
    whole, point, digits, prefix, plain = found.groups()
    numbers = [f"{whole}.{digits}"] * bool(whole) + [plain or digits] * (point != ".")
    rates = (float(number) * {"k": 1e3, "m": 1e6}.get(prefix, 1) for number in numbers)
    return tuple(filter(None, rates))
